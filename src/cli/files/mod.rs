//! The files that the command reads and writes.

mod cells;
mod numbers;
pub mod problem;
pub mod rows;
pub mod table;
pub mod text;
