//! A value and its error, rounded for people.

use std::fmt;

use super::{Estimate, Quantity};

impl fmt::Display for Quantity {
    /// The error gets two digits, and the value ends at the same place.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { value, error, .. } = *self;
        if !(error > 0.0 && error.is_finite() && value.is_finite()) {
            return f.pad(&format!("{value} ± {error}"));
        }
        let exponent =
            |x: f64| format!("{x:.1e}").split_once('e').and_then(|parts| parts.1.parse::<i32>().ok()).unwrap_or(0);
        let (last, leading) = (exponent(error) - 1, exponent(value.abs().max(error)));
        if (-4..7).contains(&leading) && last <= 0 {
            let decimals = -last as usize;
            return f.pad(&format!("{value:.decimals$} ± {error:.decimals$}"));
        }
        let (decimals, unit) = ((leading - last) as usize, libm::exp10(leading.into()));
        f.pad(&format!("({:.decimals$} ± {:.decimals$})e{leading}", value / unit, error / unit))
    }
}

impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = self.results.iter().map(Quantity::to_string).collect::<Vec<_>>().join(", ");
        f.pad(&if self.is_array { format!("[{parts}]") } else { parts })
    }
}
