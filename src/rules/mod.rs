//! The arithmetic of rules that use smoothness: nodes, panels, tensor trains and cubature rules.

mod cell;
pub mod legendre;
mod nodes;
mod panel;
mod reading;
mod skeleton;
mod symmetric;
mod tensor;
mod train;

pub use cell::CellRule;
pub use legendre::MOST_ORDER;
pub use panel::Panel;
pub use reading::Reading;
pub use skeleton::{Factors, Skeleton};
pub use train::{Core, Spots};
