//! The builders that users hold.

mod integral;
pub mod options;
pub mod parse;
mod sweep;

pub use integral::Integral;
pub use sweep::{Row, Sweep};
