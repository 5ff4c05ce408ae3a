//! Sites: the nodes of a formula that can hide mass, by taking values that even points do not show.
//!
//! They come from the graph's operations alone, whatever shape those make.

mod cases;
mod drafts;
mod joint;
mod leads;
mod list;
mod split;
mod ties;

pub use drafts::{Kind, Side};
pub use joint::Hidden;
pub use leads::Lead;

pub use super::terms::{Clamp, Site};
