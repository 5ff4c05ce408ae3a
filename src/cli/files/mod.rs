//! The files that the command reads and writes.

mod cells;
mod numbers;
pub mod problem;
pub mod rows;
mod summary;
pub mod table;
pub mod text;

use std::path::Path;

pub fn has_ending(path: &Path, ending: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(ending))
}
