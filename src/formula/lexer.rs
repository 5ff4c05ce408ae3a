//! Text to tokens. Signs pasted from papers and other languages are read here.

use super::{Mistake, Parsed, Span};
use crate::limits;

#[derive(Debug, Clone, PartialEq)]
pub enum Token {
    Number(f64),
    /// As in `2.5j`.
    Imaginary(f64),
    Name(String),
    /// An exponent in superscript digits.
    Superscript(f64),
    Sign(&'static str),
    End,
}

/// Spellings and what they mean; longer ones first.
const SIGNS: &[(&str, &str)] = &[
    ("**", "^"),
    ("..", ".."),
    ("<=", "<="),
    (">=", ">="),
    ("==", "=="),
    ("!=", "!="),
    ("&&", "and"),
    ("||", "or"),
    (".*", "*"),
    ("./", "/"),
    (".^", "^"),
    ("+", "+"),
    ("-", "-"),
    ("*", "*"),
    ("/", "/"),
    ("@", "@"),
    ("^", "^"),
    ("<", "<"),
    (">", ">"),
    ("=", "="),
    ("(", "("),
    (")", ")"),
    ("[", "["),
    ("]", "]"),
    (",", ","),
    (";", ";"),
    ("~", "~"),
    ("−", "-"),
    ("–", "-"),
    ("‐", "-"),
    ("‑", "-"),
    ("×", "*"),
    ("·", "*"),
    ("⋅", "*"),
    ("∙", "*"),
    ("∗", "*"),
    ("÷", "/"),
    ("∕", "/"),
    ("⁄", "/"),
    ("≤", "<="),
    ("≥", ">="),
    ("≠", "!="),
    ("∼", "~"),
    ("√", "√"),
];
const SUPERSCRIPTS: &str = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻";
const RAISED_LETTERS: &str = "ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻ";
const MODULES: &[&str] = &["np.", "numpy.", "math.", "Math.", "scipy.special.", "special.", "jnp.", "torch.", "std::"];

pub fn starts_name(c: char) -> bool {
    c.is_alphabetic() && !RAISED_LETTERS.contains(c) || c == '_'
}

pub fn continues_name(c: char) -> bool {
    starts_name(c) || c.is_ascii_digit() || ('₀'..='₉').contains(&c)
}

fn run_length(text: &str, belongs: impl Fn(char) -> bool) -> usize {
    text.find(|c| !belongs(c)).unwrap_or(text.len())
}

pub fn tokens(text: &str) -> Parsed<Vec<(Token, Span)>> {
    if text.len() > limits::FORMULA_BYTES {
        return Err(Mistake::new(
            format!("the formula is longer than the limit of {} bytes", limits::FORMULA_BYTES),
            &(0..0),
        ));
    }
    let mut tokens = Vec::new();
    let mut at = 0;
    while let Some(c) = text[at..].chars().next() {
        let rest = &text[at..];
        let (token, length) = if c.is_whitespace() || matches!(c, '\u{200b}' | '\u{2060}' | '\u{feff}') {
            (None, c.len_utf8())
        } else if c == '#' {
            (None, run_length(rest, |c| c != '\n' && c != '\r'))
        } else {
            let (token, length) = token(rest).ok_or_else(|| stray(c, &(at..at + c.len_utf8())))?;
            if matches!(token, Token::Number(n) | Token::Imaginary(n) if n.is_infinite() && c != '∞') {
                return Err(Mistake::new("this number is beyond the range of f64", &(at..at + length)));
            }
            (Some(token), length)
        };
        tokens.extend(token.map(|token| (token, at..at + length)));
        at += length;
    }
    let end = tokens.last().map_or(0, |(_, span): &(Token, Span)| span.end);
    tokens.push((Token::End, end..end));
    Ok(tokens)
}

fn token(rest: &str) -> Option<(Token, usize)> {
    let first = rest.chars().next()?;
    if rest.strip_prefix('.').unwrap_or(rest).starts_with(|c: char| c.is_ascii_digit()) {
        return number(rest);
    }
    if first == '∞' {
        return Some((Token::Number(f64::INFINITY), first.len_utf8()));
    }
    if SUPERSCRIPTS.contains(first) {
        let length = run_length(rest, |c| SUPERSCRIPTS.contains(c));
        // A raised fraction would otherwise divide the whole power.
        if rest[length..].starts_with('⁄') {
            return None;
        }
        let plain =
            |c: char| SUPERSCRIPTS.chars().zip("0123456789-".chars()).find(|pair| pair.0 == c).map(|pair| pair.1);
        return Some((
            Token::Superscript(rest[..length].chars().filter_map(plain).collect::<String>().parse().ok()?),
            length,
        ));
    }
    if starts_name(first) {
        let start =
            MODULES.iter().find(|module| rest.strip_prefix(**module).is_some_and(|name| name.starts_with(starts_name)));
        let start = start.map_or(0, |module| module.len());
        let end = start + run_length(&rest[start..], continues_name);
        let token = match &rest[start..end] {
            "and" => Token::Sign("and"),
            "or" => Token::Sign("or"),
            "not" => Token::Sign("not"),
            name => Token::Name(name.into()),
        };
        return Some((token, end));
    }
    SIGNS.iter().find(|(typed, _)| rest.starts_with(typed)).map(|(typed, sign)| (Token::Sign(sign), typed.len()))
}

fn number(rest: &str) -> Option<(Token, usize)> {
    let digits = |from: usize| from + run_length(&rest[from..], |c| c.is_ascii_digit() || c == '_');
    let mut end = digits(0);
    if rest[end..].starts_with('.') && !rest[end..].starts_with("..") {
        end = digits(end + 1);
    }
    if let Some(exponent) = rest[end..].strip_prefix(['e', 'E', 'd', 'D']) {
        let unsigned = exponent.strip_prefix(['+', '-', '−']).unwrap_or(exponent);
        if unsigned.starts_with(|c: char| c.is_ascii_digit()) {
            end = digits(rest.len() - unsigned.len());
        }
    }
    let plain = rest[..end].replace('_', "").replace(['d', 'D'], "e").replace('−', "-");
    let is_imaginary = rest[end..].strip_prefix(['j', 'J']).is_some_and(|after| !after.starts_with(continues_name));
    let value = plain.parse().ok()?;
    Some(if is_imaginary { (Token::Imaginary(value), end + 1) } else { (Token::Number(value), end) })
}

fn stray(c: char, span: &Span) -> Mistake {
    let mistake = Mistake::new(format!("unexpected character {c:?}"), span);
    mistake.help(match c {
        '{' | '}' => "group with round brackets, as in `e^(-x)`",
        '\\' => "LaTeX is not read: write `\\frac{a}{b}` as `a/b` and `\\sin x` as `sin(x)`",
        '|' => "write an absolute value as `abs(x)`, and a logical or as `or`",
        '&' => "write `and`",
        '!' => "write a factorial as `gamma(n+1)`, and a negation as `not`",
        '%' => "write a remainder as `mod(a, b)`",
        '?' | ':' => "write a choice as `if(condition, a, b)`, and a range as `0..1` or `x[2..4]`",
        '\'' | '"' | '‘' | '’' | '“' | '”' => {
            "leave the quotes out; on Windows, quote arguments with plain double quotes"
        }
        '∫' => "type the integrand alone, and each variable's limits after it, as in `x=0..1`",
        '∑' | '∏' => "write `sum(EXPR, i=1..n)` or `prod(EXPR, i=1..n)`",
        _ if RAISED_LETTERS.contains(c) || SUPERSCRIPTS.contains(c) || c == '⁄' => {
            "write this power with `^`, as in `e^(-x/2)`"
        }
        _ => "formulas are made of numbers, names, brackets and + - * / ^",
    })
}
