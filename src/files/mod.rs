//! Tables as people save them, for sweeps and for data.

mod cells;
pub mod data;
mod matrix;
mod numbers;
mod summary;
pub mod table;
pub mod text;

pub use numbers::Decimal;
