//! The command's own files: problems that it reads, and rows that it writes.

pub mod problem;
pub mod rows;

use std::path::Path;

use crate::{Error, Result};

pub fn has_ending(path: &Path, ending: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(ending))
}

pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    std::fs::write(path, bytes).map_err(|cause| Error::Write { path: path.into(), cause })
}
