//! What a method is to the driver: a declaration, and a planner.

use serde::{Deserialize, Serialize};

use super::Strategy;
use super::context::{Context, Outcome, Plan};
use crate::backend::Batch;
use crate::failure::Result;
use crate::limits::DIMENSIONS;
use crate::message::Message;
use crate::problem::Definition;
use crate::record::{Stored, Value};
use crate::sampling::Coordinate;
use crate::stats::{Moments, Summary};

/// How a method places its points, and so where its error comes from and how that falls.
#[derive(Clone, Copy, PartialEq)]
pub enum Design {
    /// The variance of independent points, falling as 1/√N.
    Independent,
    /// The variance within strata.
    Strata,
    /// The scatter of replicates of a low-discrepancy sequence, falling up to as 1/N and beyond.
    Replicates,
    /// The change from a coarser rule, which is not statistical.
    Rule,
    /// The scatter between Markov chains, for a mean under a weight. They cannot redo a step.
    Chains,
}

/// All that the driver and the checks know of a method.
pub struct Declaration {
    pub design: Design,
    /// Whether it moves its points towards what it has seen. If so, whether it starts from the survey, and whether its
    /// points go far out along a rising tail.
    pub adapts: bool,
    pub reads_survey: bool,
    pub follows_tails: bool,
    pub most_axes: usize,
    /// Its own, of those in `Tuning`.
    pub options: &'static [&'static str],
    /// In so many axes, whether it starts in f64 wherever the device has that.
    pub prefers_f64: fn(usize) -> bool,
    /// Why it cannot take this problem, if it cannot.
    pub refusal: fn(&Definition) -> Option<Message>,
    pub start: fn() -> Box<dyn Planner>,
    pub load: fn(&Value) -> Option<Box<dyn Planner>>,
}

impl Declaration {
    pub const fn of<P: Planner + Default + 'static>(design: Design) -> Self {
        Self {
            design,
            adapts: false,
            reads_survey: true,
            follows_tails: false,
            most_axes: 2 * DIMENSIONS,
            options: &[],
            prefers_f64: |_| false,
            refusal: |_| None,
            start: || Box::new(P::default()),
            load: |value| Some(Box::new(P::load(value)?)),
        }
    }
}

/// A line in the unit cube that shows how a method laid out its points, on the first two axes.
pub type Outline = Vec<[f64; 2]>;

/// The density of a method's points, at a point of the unit cube.
pub type Density<'a> = Box<dyn Fn(&[Coordinate]) -> f64 + 'a>;

pub trait Planner: Stored + dyn_clone::DynClone + Send + Sync {
    /// The next step, within `context.remaining` points; `None` when nothing useful fits.
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>>;

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()>;

    /// One for each output; none until there is an estimate.
    fn summaries(&self) -> Vec<Summary>;

    /// Batches of about `context.round` points, spread as the estimate's are, whose sums add up to the integral.
    fn layout(&self, _context: &mut Context) -> Vec<Batch> {
        Vec::new()
    }

    /// For a method that has adapted.
    fn density(&self) -> Option<Density<'_>> {
        None
    }

    /// The effective number of samples that its adaptation rests on.
    fn support(&self) -> Option<f64> {
        None
    }

    /// Whether much of the integral lies right beside a place that its points hardly reach.
    fn cuts_a_peak(&self) -> bool {
        false
    }

    /// What a picture shows beside the map or the cells of `layout`.
    fn outlines(&self) -> Vec<Outline> {
        Vec::new()
    }

    /// For `Design::Chains`, once there is an estimate.
    fn chains(&self) -> Option<Chains> {
        None
    }

    /// Who goes on, once this one has no more plans.
    fn successor(&self) -> Option<Strategy> {
        None
    }
}

dyn_clone::clone_trait_object!(Planner);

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

/// What the checks need to know of Markov chains.
pub struct Chains {
    pub report: ChainReport,
    /// For each result, its moments in each independent chain or population.
    pub parts: Vec<Vec<Moments>>,
    /// Kish's effective number of those parts.
    pub effective_parts: f64,
    /// The most, in nats, by which tempered particles lagged behind a power of the weight.
    pub lag: f64,
    /// In the cube: where some of the walkers are now, and where some have been.
    pub positions: Vec<Vec<Coordinate>>,
    pub trail: Vec<Vec<Coordinate>>,
}
