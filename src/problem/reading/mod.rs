//! What a formula says of where its mass is: its terms, and its switches.

mod followers;
mod reader;
mod switches;
mod terms;
mod traits;

pub use followers::{conditionals, followed, followers};
pub(super) use reader::{Part, Reader};
pub use terms::with_gradients;
pub(super) use traits::study;

use super::shape::Shape;
pub use super::terms::{Switches, Term, Terms};

impl Shape {
    pub fn terms(&self) -> &Terms {
        self.relatives.terms.get_or_init(|| Terms::of(self))
    }

    pub fn switches(&self) -> &Switches {
        self.relatives.switches.get_or_init(|| Switches::of(self))
    }
}
