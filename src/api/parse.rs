//! Options' values as people type them.

use std::ops::RangeInclusive;

use crate::error::unknown_word;
use crate::failure::{Failure, Result};
use crate::formula;

/// `1e9`, `1_000_000`, `1,000,000` or `2^30`.
pub fn count(text: &str) -> Result<u64> {
    let refuse =
        || Failure::input(format!("`{text}` is not a count; write a whole number such as 1000000, 1e6 or 2^20"));
    let groups: Vec<&str> = text.split(',').collect();
    if groups[1..].iter().any(|group| group.len() != 3) {
        return Err(refuse());
    }
    let plain = groups.concat().replace(['_', '\u{a0}', '\u{202f}'], "");
    plain.parse().or_else(|_| {
        let value = formula::constant(&plain).map_err(|_| refuse())?;
        // `1.1e9` is a whole number, though its nearest f64 need not be.
        let whole = value >= 0.0 && (value - value.round()).abs() <= 4.0 * f64::EPSILON * value;
        if whole { Ok(value.round() as u64) } else { Err(refuse()) }
    })
}

pub fn count_in(text: &str, range: RangeInclusive<u64>) -> Result<u64> {
    within(count(text)?, text, range)
}

/// A number, or a formula of constants such as `pi/2`.
pub fn number(text: &str) -> Result<f64> {
    text.parse()
        .ok()
        .filter(|value: &f64| !value.is_nan())
        .map_or_else(|| formula::constant(text).map_err(|_| Failure::input(format!("`{text}` is not a number"))), Ok)
}

pub fn number_in(text: &str, range: RangeInclusive<f64>) -> Result<f64> {
    within(number(text)?, text, range)
}

fn within<T: PartialOrd + std::fmt::Display>(value: T, text: &str, range: RangeInclusive<T>) -> Result<T> {
    if range.contains(&value) {
        Ok(value)
    } else {
        Err(Failure::input(format!("`{text}` is not between {} and {}", range.start(), range.end())))
    }
}

/// `30`, `30s`, `500ms`, `2m`, `1.5h` or `1d`.
pub fn seconds(text: &str) -> Result<f64> {
    let units = [("ms", 1e-3), ("sec", 1.0), ("min", 60.0), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86_400.0)];
    let (amount, unit) =
        units.iter().find_map(|&(suffix, unit)| Some((text.strip_suffix(suffix)?, unit))).unwrap_or((text, 1.0));
    let amount = amount.trim().parse::<f64>().ok().filter(|amount| (0.0..1e12).contains(amount));
    amount
        .map(|amount| amount * unit)
        .ok_or_else(|| Failure::input(format!("`{text}` is not a time; write it as 30s, 500ms, 2m or 1.5h")))
}

pub fn choice<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T> {
    let found = choices.iter().find(|choice| choice.0.eq_ignore_ascii_case(text)).map(|choice| choice.1);
    found.ok_or_else(|| {
        Failure::input(unknown_word("value", text, &choices.iter().map(|choice| choice.0).collect::<Vec<_>>()))
    })
}

pub fn flag(text: &str) -> Result<bool> {
    choice(text, &[("true", true), ("false", false)])
}

/// `NAME=REST`.
pub fn assignment<'t>(text: &'t str, example: &str) -> Result<(&'t str, &'t str)> {
    let (name, rest) =
        text.split_once('=').ok_or_else(|| Failure::input(format!("`{text}` has no `=`; write it as `{example}`")))?;
    formula::check_name(name.trim())?;
    Ok((name.trim(), rest.trim()))
}

/// `1,2,3`, `2..9`, `0.1..2:20` or `1e-3..1e3:15:log`.
pub fn sweep_values(text: &str) -> Result<Vec<f64>> {
    const MOST: u64 = 10_000_000;
    let mut parts = text.split(':').map(str::trim);
    let Some((low, high)) = parts.next().and_then(|range| range.split_once("..")) else {
        return text.split(',').map(|value| number(value.trim())).collect();
    };
    let (low, high) = (number(low)?, number(high)?);
    let (steps, logarithmic) = match parts.collect::<Vec<_>>()[..] {
        _ if !(high - low).is_finite() => return Err(Failure::input(format!("the range `{text}` must be finite"))),
        [] if low.fract() == 0.0 && high.fract() == 0.0 => {
            (within((high - low).abs() as u64, "the range's length", 0..=MOST)? + 1, false)
        }
        [] => return Err(Failure::input(format!("`{text}` needs a number of points, as in `{text}:20`"))),
        [steps] => (count_in(steps, 1..=MOST)?, false),
        [steps, scale] => (count_in(steps, 1..=MOST)?, choice(scale, &[("log", true), ("lin", false)])?),
        _ => {
            return Err(Failure::input(format!(
                "`{text}` is not a range; write LOW..HIGH:POINTS or LOW..HIGH:POINTS:log"
            )));
        }
    };
    if logarithmic && (low == 0.0 || high == 0.0 || (low < 0.0) != (high < 0.0)) {
        return Err(Failure::input(format!("the logarithmic range `{text}` cannot reach or cross 0")));
    }
    let value = |step: u64| {
        let between = |low: f64, high: f64| (low * (steps - 1 - step) as f64 + high * step as f64) / (steps - 1) as f64;
        let inner = if logarithmic {
            libm::exp10(between(low.abs().log10(), high.abs().log10())).copysign(low)
        } else {
            between(low, high)
        };
        // 0.3, not 0.30000000000000004, unless the grid is so fine that the last digits matter.
        let tidy = format!("{inner:.14e}")
            .parse()
            .ok()
            .filter(|tidy: &f64| (tidy - inner).abs() * (steps as f64) < 1e-6 * (high - low).abs());
        if step == 0 {
            low
        } else if step == steps - 1 {
            high
        } else {
            tidy.unwrap_or(inner)
        }
    };
    Ok((0..steps).map(value).collect())
}
