//! Means under a weight, by Markov chains. They move over the logits of the unit cube, so any limits will do.

mod metropolis;
mod smc;
mod step;
mod walkers;

use serde::{Deserialize, Serialize};

pub use self::walkers::Walkers;
use super::{Method, Tuning};
use crate::backend::Walk;
use crate::error::Result;
use crate::stats::Warning;

/// How the chains behaved.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ChainReport {
    /// The number of chains or, for `smc`, of independent populations.
    pub chains: u64,
    /// The share of proposals that were accepted.
    pub acceptance: f64,
    /// How many independent samples would give the same error.
    pub effective_samples: f64,
    /// Gelman and Rubin's R-hat, the worst over the results and the variables. Only for `metropolis`.
    pub r_hat: Option<f64>,
}

pub struct Findings {
    /// Each result's mean and standard error.
    pub means: Vec<(f64, f64)>,
    /// The logarithm of the weight's integral over the cube, and its relative error.
    pub log_integral: Option<(f64, f64)>,
    pub report: ChainReport,
    pub warning: Option<Warning>,
}

/// The chains between two stretches of steps. Its layout is part of the checkpoint format.
#[derive(Clone, Serialize, Deserialize)]
pub struct Snapshot {
    walkers: walkers::Saved,
    stage: Stage,
}

#[derive(Clone, Serialize, Deserialize)]
enum Stage {
    Metropolis(metropolis::Chains),
    Smc(smc::Passes),
}

/// Runs the chains to their end, from their start or from where they were.
pub fn run(
    walkers: &mut Walkers,
    host: &mut dyn Host,
    (method, tuning): (Method, &Tuning),
    earlier: Option<Snapshot>,
) -> Result<Findings> {
    let stage = match earlier {
        Some(snapshot) => {
            walkers.restore(snapshot.walkers);
            snapshot.stage
        }
        None if method == Method::Smc => Stage::Smc(smc::Passes::start(walkers, host)?),
        None => Stage::Metropolis(metropolis::Chains::start(walkers, host, tuning)?),
    };
    match stage {
        Stage::Metropolis(chains) => chains.run(walkers, host),
        Stage::Smc(passes) => passes.run(walkers, host),
    }
}

/// What the chains need of their run.
pub trait Host {
    fn walk(&mut self, walk: &Walk) -> Result<Vec<Vec<f64>>>;

    /// Evaluations that the budget still allows.
    fn remaining(&self) -> u64;

    /// If the run may end before its budget does, the evaluations to size its chains for.
    fn opening_budget(&self) -> Option<u64>;

    /// Notes what a part of the latest pass found, which leaves out so many of its evaluations.
    fn retrace(&mut self, findings: &Findings, left_out: u64);

    /// Offers a place to resume from.
    fn keep(&mut self, snapshot: &dyn Fn() -> Snapshot) -> Result<()>;

    /// Shows the findings so far, if there are any, and asks whether to go on.
    fn goes_on(&mut self, findings: Option<&Findings>) -> bool;
}
