//! What a formula says of where its mass is: its terms, and its switches.

mod followers;
mod reader;
mod switches;
mod terms;
mod traits;

pub use followers::{conditionals, followed, followers};
pub use switches::{Switches, margin_of};
pub use terms::{Term, Terms, with_gradients};
