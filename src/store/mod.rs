//! Checkpoints, with a reader for each version.

mod checkpoint;
mod v1;
mod v2;

pub use checkpoint::Checkpoint;

/// Turns the bytes of a frame into a record of the latest version.
type Reader = fn(&[u8]) -> Option<crate::record::Value>;

/// For each version from 1 on, the readers of its head and of a row.
const READERS: [[Reader; 2]; 2] = [[v1::head, v1::row], [v2::decode, v2::decode]];
