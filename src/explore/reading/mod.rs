//! Reads a formula term by term. A term that even points do not see well is climbed, to tops that no sample would hit.

mod bent;
mod boxes;
mod findings;
mod need;
mod newton;
mod objective;
mod ridge;
mod rivals;
mod search;

pub use bent::Bent;
pub use findings::Reading;
pub use need::Need;
pub use newton::Site;
pub use objective::Objective;
pub use search::tops;
