//! What a method is to the driver: a declaration, and a planner.

use serde::{Deserialize, Serialize};

use super::Strategy;
use super::context::{Context, Outcome, Plan};
use super::witness::Sighting;
use crate::backend::Batch;
use crate::failure::Result;
use crate::limits::DIMENSIONS;
use crate::message::Message;
use crate::problem::Definition;
use crate::record::{Stored, Value};
use crate::sampling::Coordinate;
use crate::stats::{Moments, Sum, Summary, Warning};

/// With fewer points than this, no map, tree or mixture can be trained (calibration).
pub const ADAPTIVE_BUDGET: u64 = 1000;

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
    /// The scatter of replicates of what a surrogate leaves.
    Surrogate,
    /// The sum of the null rules of many boxes, which is not statistical.
    Subdivision,
    /// The scatter between Markov chains, for a mean under a weight. They cannot redo a step.
    Chains,
}

impl Design {
    /// Whether it fits a model of the integrand, which it keeps in memory, and follows a singular end all the way.
    pub fn has_model(self) -> bool {
        matches!(self, Self::Surrogate | Self::Subdivision)
    }

    pub fn is_statistical(self) -> bool {
        !matches!(self, Self::Rule | Self::Subdivision)
    }
}

/// All that the driver and the checks know of a method.
pub struct Declaration {
    pub design: Design,
    /// Whether it moves its points towards what it has seen. If so, whether it starts from the survey, and whether its
    /// points go far out along a rising tail.
    pub adapts: bool,
    pub reads_survey: bool,
    pub follows_tails: bool,
    /// Whether its error on a smooth integrand can fall faster than any power, so that a tiny one is no sign of a jump.
    pub is_spectral: bool,
    /// Whether its samples may be values times the Jacobian of a map, which has steps of its own.
    pub has_map: bool,
    pub most_axes: usize,
    /// If it adapts, the points below which it has too little to adapt from.
    pub least_budget: u64,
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
            is_spectral: false,
            has_map: false,
            most_axes: 2 * DIMENSIONS,
            least_budget: ADAPTIVE_BUDGET,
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

    /// The results as far as it has them before any iteration or estimate.
    fn provisional(&self) -> Vec<Sum> {
        Vec::new()
    }

    /// Batches of about `context.round` points, spread as the estimate's are, whose sums add up to the integral.
    fn layout(&self, _context: &mut Context) -> Vec<Batch> {
        Vec::new()
    }

    /// For a method that has adapted.
    fn density(&self) -> Option<Density<'_>> {
        None
    }

    /// Takes from the results at these points what its model explains. Both have a column for each point.
    fn subtract_model(&self, _points: &[Vec<Coordinate>], _values: &mut [Vec<f64>]) {}

    /// For each result, the mass of a site that could lie between its nodes, where its model would not show that.
    fn overlooked(&self, _site: &Sighting) -> Vec<f64> {
        Vec::new()
    }

    /// Takes up points that its model does not explain, the heaviest last. Returns whether it has withdrawn its estimate
    /// to make a better one. If not, it is to be put back as it was.
    fn heed(&mut self, _context: &Context, _sightings: Vec<Sighting>) -> bool {
        false
    }

    /// Whether its estimate has a check still to pass.
    fn is_checking(&self) -> bool {
        false
    }

    /// What its own checks have against its estimate.
    fn objection(&self) -> Option<Warning> {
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
