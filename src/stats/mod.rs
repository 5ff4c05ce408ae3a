//! Mergeable moments and their averages. Spreads are kept as roots, since squares leave the range of f64.

mod average;
mod bins;
mod marginals;
mod moments;
mod student;
pub mod student_component;
mod sum;
pub mod triangle;
mod warning;
pub mod weights;

pub use average::{Consistency, Rounds, Summary, mean_and_error};
pub use bins::Bin;
pub use marginals::{MarginalKind, Marginals};
pub use moments::{Moments, Spread};
pub use student::{ONE_SIGMA, student_factor};
pub use sum::Sum;
pub use warning::{Code, Warning};

/// √(a² + b²), quickly where the squares are in range.
#[inline]
pub fn quadrature(a: f64, b: f64) -> f64 {
    let square = a * a + b * b;
    if (1e-290..1e290).contains(&square) || (a == 0.0 && b == 0.0) { square.sqrt() } else { a.hypot(b) }
}

#[inline]
pub fn finite_or_zero(value: f64) -> f64 {
    if value.is_finite() { value } else { 0.0 }
}

/// `a / b`, and 0 where `b` is.
#[inline]
pub fn ratio(a: f64, b: f64) -> f64 {
    if b == 0.0 { 0.0 } else { a / b }
}
