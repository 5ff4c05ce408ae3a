//! The arrays of numbers that a problem is given.

use std::sync::Arc;

use serde::{Serialize, Serializer};

use crate::failure::{Failure, Result};

/// The file that an array came from, and the line of each of its rows.
#[derive(Debug)]
pub struct Origin {
    pub path: String,
    pub lines: Vec<usize>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Data {
    pub name: String,
    /// Its length, or its rows and its columns.
    pub shape: Vec<usize>,
    /// Row after row.
    #[serde(serialize_with = "digest")]
    pub values: Arc<[f64]>,
    #[serde(skip)]
    pub origin: Option<Arc<Origin>>,
}

fn digest<S: Serializer>(values: &[f64], serializer: S) -> Result<S::Ok, S::Error> {
    let mut hasher = crc32fast::Hasher::new();
    values.iter().for_each(|value| hasher.update(&value.to_le_bytes()));
    serializer.serialize_u32(hasher.finalize())
}

impl Data {
    /// Where a row is, for a message.
    pub fn place(&self, row: usize) -> String {
        match &self.origin {
            Some(origin) => format!("{}, line {}", origin.path, origin.lines[row]),
            None if self.shape.len() == 2 => format!("row {} of `{}`", row + 1, self.name),
            None => format!("element {} of `{}`", row + 1, self.name),
        }
    }

    pub fn check(&self) -> Result<()> {
        let (name, count) = (&self.name, self.values.len());
        super::check_name(name)?;
        let fault = match self.values.iter().position(|value| value.is_nan()) {
            _ if count == 0 => format!("the array `{name}` is empty"),
            _ if count > crate::limits::DATA => {
                format!("`{name}` has {count} numbers, past the limit of {}", crate::limits::DATA)
            }
            _ if self.shape.iter().product::<usize>() != count => format!("the rows of `{name}` differ in length"),
            Some(gap) => format!("{} is not a number", self.place(gap / (count / self.shape[0]))),
            None => return Ok(()),
        };
        Err(Failure::input(fault))
    }
}
