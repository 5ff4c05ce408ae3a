//! The account: can the part of the domain that a run's points did not resolve hold more than its error?
//!
//! It asks the same of every method, in three steps. `suspects` finds the sites that bounds allow to go far beyond what
//! even points see. `trail` follows each one to where it does. `verdict` weighs the mass there against the density of the
//! run's points, or against what a rule's model explains, there and at the points of `nodes`. For a site that the run
//! misses, `mixture` and `marginals` fit proposals.

mod brief;
mod cloud;
mod clusters;
mod descent;
mod marginals;
mod mixture;
mod nodes;
mod ranges;
mod remainder;
mod search;
mod suspects;
mod trail;
mod twins;
mod verdict;

pub use brief::Brief;
pub use marginals::marginal_map;
pub use mixture::{look_closely, mixture};
pub use nodes::look_between_nodes;
pub use remainder::Remainder;
pub use search::Search;
pub use verdict::{Coverage, Verdict};
