//! Numbers as a user would type them. The text reads back as the very number that a closed form was given.

pub fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap()
}

/// `value` to a tenth of `width` or so, and to at least two decimals.
pub fn placed(value: f64, width: f64) -> f64 {
    format!("{value:.*}", (1.0 - width.log10()).max(2.0) as usize).parse().unwrap()
}

pub fn ten_to(power: f64) -> f64 {
    libm::pow(10.0, power)
}

pub fn number(value: f64) -> String {
    if value == 0.0 {
        "0".into()
    } else if (1e-3..1e5).contains(&value.abs()) {
        format!("{value}")
    } else {
        format!("{value:e}")
    }
}

pub fn list(values: &[f64]) -> String {
    values.iter().map(|&value| number(value)).collect::<Vec<_>>().join(",")
}

/// `text − value`, in brackets where it needs them.
pub fn minus(text: &str, value: f64) -> String {
    if value == 0.0 {
        text.into()
    } else {
        format!("({text}{}{})", if value < 0.0 { '+' } else { '-' }, number(value.abs()))
    }
}

/// The arguments as a line for a shell.
pub fn command_line(arguments: &[String]) -> String {
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_.,=:".contains(letter);
    let quoted = |word: &String| if word.chars().all(is_plain) { word.clone() } else { format!("'{word}'") };
    format!("montegrate {}", arguments.iter().map(quoted).collect::<Vec<_>>().join(" "))
}
