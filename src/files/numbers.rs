//! Numbers as spreadsheets in any country write them.

use crate::message::{Message, setting};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Decimal {
    Point,
    Comma,
}

/// The cell without the spaces and apostrophes that group digits, and with a plain minus and exponent.
fn tidy(cell: &str) -> String {
    let ungrouped = cell.trim().chars().filter(|c| !matches!(c, '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’' | '_'));
    let text: String = ungrouped
        .map(|c| {
            if matches!(c, '−' | '–') {
                '-'
            } else if matches!(c, 'D' | 'd') {
                'e'
            } else {
                c
            }
        })
        .collect();
    let is_grouped =
        text.split(' ').skip(1).all(|group| group.split(['.', ',']).next().is_some_and(|digits| digits.len() == 3));
    if is_grouped { text.replace(' ', "") } else { text }
}

/// The cell's value if this is the decimal mark. The other mark may only group thousands.
pub fn read(cell: &str, decimal: Decimal) -> Option<f64> {
    // Nearly every cell of a long table is this plain.
    if decimal == Decimal::Point
        && let Ok(value) = cell.parse::<f64>()
    {
        return Some(value).filter(|value| !value.is_nan());
    }
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let text = tidy(cell);
    let (whole, fraction) = text.split_once(mark).unwrap_or((&text, ""));
    let mut groups = whole.trim_start_matches(['-', '+']).split(other);
    let first = groups.next()?;
    let well_grouped = (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && groups.all(|group| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit()));
    if fraction.contains(other) || whole.contains(other) && !well_grouped {
        return None;
    }
    text.replace(other, "").replace(mark, ".").parse().ok().filter(|value: &f64| !value.is_nan())
}

/// The mark that a cell proves, if only one of the two makes it a number.
pub fn proven_mark(cell: &str) -> Option<Decimal> {
    if !cell.contains(['.', ',']) {
        return None;
    }
    match (read(cell, Decimal::Point), read(cell, Decimal::Comma)) {
        (Some(_), None) => Some(Decimal::Point),
        (None, Some(_)) => Some(Decimal::Comma),
        _ => None,
    }
}

pub fn is_number(cell: &str) -> bool {
    read(cell, Decimal::Point).or_else(|| read(cell, Decimal::Comma)).is_some()
}

/// What to say of a cell whose comma could mark either.
pub fn ambiguous(line: usize, cell: &str) -> Message {
    let seen = format!("line {line}: the comma in `{cell}` could mark decimals or thousands; say which with ");
    seen.as_str() + setting("decimal", "comma") + " or " + setting("decimal", "point")
}
