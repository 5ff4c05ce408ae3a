//! The account: can the part of the domain that a run's points did not resolve hold more than its error?
//!
//! It asks the same of every method, in three steps. `ranges` finds the sites that bounds allow to go far beyond what even
//! points see. `descent` follows each one down to where it does. `verdict` weighs the mass there against the density of
//! the run's points. For a site that they miss, `mixture` and `marginals` fit proposals. A rule has no density, so it
//! answers for what its model leaves at the same points, and at those of `nodes`.

mod cloud;
mod descent;
mod marginals;
mod mixture;
mod nodes;
mod ranges;
mod remainder;
mod search;
mod twins;
mod verdict;

pub use marginals::marginal_map;
pub use mixture::{look_closely, mixture};
pub use nodes::look_between_nodes;
pub use remainder::Remainder;
pub use search::{Brief, Search, calls};
pub use verdict::{Coverage, Verdict};
