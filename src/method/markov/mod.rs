//! Means under a weight, by Markov chains. They move over the logits of the unit cube, so any limits will do.

mod metropolis;
mod smc;
mod step;
mod walkers;

pub use metropolis::METROPOLIS;
pub use smc::SMC;
