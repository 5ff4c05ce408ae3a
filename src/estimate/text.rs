//! A value and its error, rounded for people.

use std::fmt;

use super::{Estimate, Quantity};

/// Like `Formatter::pad`, which would take a precision for a length and cut the number short.
fn padded(text: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let room = f.width().unwrap_or(0).saturating_sub(text.chars().count());
    let before = match f.align() {
        Some(fmt::Alignment::Right) => room,
        Some(fmt::Alignment::Center) => room / 2,
        _ => 0,
    };
    let fill = f.fill().to_string();
    write!(f, "{}{text}{}", fill.repeat(before), fill.repeat(room - before))
}

impl Quantity {
    /// Unless the decimals are given, the error gets two digits, and the value ends at the same place.
    fn text(&self, decimals: Option<usize>) -> String {
        let Self { value, error, .. } = *self;
        if let Some(decimals) = decimals {
            return format!("{value:.decimals$} ± {error:.decimals$}");
        }
        if !(error > 0.0 && error.is_finite() && value.is_finite()) {
            return format!("{value} ± {error}");
        }
        let exponent =
            |x: f64| format!("{x:.1e}").split_once('e').and_then(|parts| parts.1.parse::<i32>().ok()).unwrap_or(0);
        let (last, leading) = (exponent(error) - 1, exponent(value.abs().max(error)));
        if (-4..7).contains(&leading) && last <= 0 {
            return self.text(Some(-last as usize));
        }
        let (decimals, unit) = ((leading - last) as usize, libm::exp10(leading.into()));
        format!("({:.decimals$} ± {:.decimals$})e{leading}", value / unit, error / unit)
    }
}

impl fmt::Display for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        padded(&self.text(f.precision()), f)
    }
}

impl Estimate {
    /// One for each element.
    pub(crate) fn texts(&self, decimals: Option<usize>) -> Vec<String> {
        match self.logarithm().filter(|_| !self.error.is_normal() || !self.value.is_normal()) {
            Some(log) => {
                vec![format!("{}exp({})", if self.value.is_sign_negative() { "-" } else { "" }, log.text(decimals))]
            }
            None => self.texts_of(&self.results, decimals),
        }
    }

    pub(crate) fn logarithm(&self) -> Option<Quantity> {
        Some(Quantity::new(self.log_value.filter(|own| own.is_finite())?, self.log_error?, 0.0))
    }

    /// The same for these in place of its results.
    pub(crate) fn texts_of(&self, results: &[Quantity], decimals: Option<usize>) -> Vec<String> {
        let parts = Vec::from_iter(results.iter().map(|result| result.text(decimals)));
        if self.is_complex {
            parts.chunks(2).map(|own| format!("({}) + ({})j", own[0], own[1])).collect()
        } else {
            parts
        }
    }

    /// Which element and which part one of `results` is. Each is there only if there are others.
    #[cfg(feature = "cli")]
    pub(crate) fn place_of(&self, result: usize) -> (Option<usize>, Option<&'static str>) {
        let element = result / (1 + usize::from(self.is_complex)) + 1;
        (self.is_array.then_some(element), self.is_complex.then_some(["re", "im"][result % 2]))
    }
}

impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = self.texts(f.precision()).join(", ");
        padded(&if self.is_array { format!("[{parts}]") } else { parts }, f)
    }
}
