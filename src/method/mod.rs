//! Methods plan batches and read back tallies, in f64 on the host. None names a device.
//!
//! Each is a state machine that can be copied and saved between steps. That is what lets a sweep run many side by
//! side, a step be redone in another precision, and a checkpoint resume. This file is the table of them all.

mod aim;
mod auto;
mod context;
mod cross;
mod cubature;
mod cuts;
mod fallback;
mod lattice;
pub mod markov;
mod midpoint;
mod miser;
mod plain;
mod planner;
pub mod pmc;
mod qmc;
mod replicates;
mod rules;
mod start;
pub mod strata;
mod stratified;
mod tuning;
pub mod vegas;
mod witness;

pub use aim::POINTS_BESIDE_THE_ACCOUNT;
pub use auto::implied_method;
pub use context::{
    Context, Iteration, Ledger, Logged, Outcome, Partial, Phase, Plan, Refit, Tolerance, evenness_power,
};
pub use planner::{ChainReport, Chains, Declaration, Design, Outline, Planner};
use serde::{Deserialize, Serialize};
pub use start::SETTLED;
pub use tuning::{Allocation, Tuning};
pub use witness::Sighting;

use crate::error::{Error, unknown_word};
use crate::failure::{Failure, Result};
use crate::record::{Stored, Value, field, record};

macro_rules! methods {
    ($($(#[$about:meta])* $variant:ident $name:literal => $declaration:expr,)*) => {
        /// How to place the samples.
        ///
        /// ```
        /// assert_eq!("vegas-qmc".parse::<montegrate::Method>()?, montegrate::Method::VegasQmc);
        /// # Ok::<(), montegrate::Error>(())
        /// ```
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Method { $($(#[$about])* $variant),* }

        pub const METHODS: &[(Method, &str, Declaration)] = &[$((Method::$variant, $name, $declaration)),*];
        pub const HELP: &str = concat!("One of", $(" ", $name, ","),*, " by default auto, and for expect metropolis");
    };
}

// A new method goes at the end, since serde may count the variants.
methods! {
    /// Chooses from a short pilot.
    #[default]
    Auto "auto" => auto::AUTO,
    /// Independent uniform points.
    Plain "plain" => plain::PLAIN,
    /// Recursive stratified sampling.
    Miser "miser" => miser::MISER,
    /// VEGAS+: an adaptive map with adaptive strata.
    Vegas "vegas" => vegas::VEGAS,
    /// Scrambled Sobol points.
    Qmc "qmc" => qmc::QMC,
    /// Scrambled Sobol points through a trained VEGAS map.
    VegasQmc "vegas-qmc" => qmc::VEGAS_QMC,
    /// A fixed grid of strata.
    Stratified "stratified" => stratified::STRATIFIED,
    /// Counts points under the graph; needs a bound.
    HitOrMiss "hit-or-miss" => plain::HIT_OR_MISS,
    /// The regular grid. Its error is not statistical.
    Midpoint "midpoint" => midpoint::MIDPOINT,
    /// Population Monte Carlo, for several peaks or tilted ridges.
    Pmc "pmc" => pmc::PMC,
    /// Parallel Markov chains, for a mean under a weight.
    Metropolis "metropolis" => markov::METROPOLIS,
    /// Tempered sequential Monte Carlo, for a mean under a weight and the weight's integral.
    Smc "smc" => markov::SMC,
    /// A tensor-train surrogate as a control variate, for many digits of a smooth integrand.
    Cross "cross" => cross::CROSS,
    /// Adaptive subdivision, checked by random points. Its error is not statistical.
    Cubature "cubature" => cubature::CUBATURE,
    /// Randomly shifted rank-1 lattices, through a transform that makes the integrand periodic.
    Lattice "lattice" => lattice::LATTICE,
}

impl Method {
    pub(crate) fn declaration(self) -> &'static Declaration {
        &METHODS[self as usize].2
    }

    pub(crate) fn named(text: &str) -> Result<Self> {
        let name = text.trim().to_lowercase().replace('_', "-");
        let names = || Vec::from_iter(METHODS.iter().map(|known| known.1));
        let found = METHODS.iter().find(|known| known.1 == name);
        found.map(|known| known.0).ok_or_else(|| Failure::input(unknown_word("method", text, &names())))
    }
}

impl std::fmt::Display for Method {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(METHODS[*self as usize].1)
    }
}

impl std::str::FromStr for Method {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self, Error> {
        Ok(Self::named(text)?)
    }
}

/// Fewer points are too few for replicates of Sobol's to gain anything.
const LEAST_FOR_REPLICATES: u64 = 64;

/// A method under way.
#[derive(Clone)]
pub struct Strategy {
    method: Method,
    pub planner: Box<dyn Planner>,
}

impl Strategy {
    /// The strategy, and a note if it is not the one asked for.
    pub fn new(method: Method, budget: u64) -> (Self, Option<String>) {
        let Declaration { adapts, least_budget, .. } = *method.declaration();
        if !adapts || budget >= least_budget {
            return (Self::fresh(method), None);
        }
        let stand_in = if budget < LEAST_FOR_REPLICATES { Method::Plain } else { Method::Qmc };
        let note = format!("{method} needs {least_budget} samples to adapt, so {stand_in} was used");
        (Self::fresh(stand_in), Some(note).filter(|_| method != Method::Auto))
    }

    fn fresh(method: Method) -> Self {
        Self { method, planner: (method.declaration().start)() }
    }

    /// Until `auto` has chosen, it is doing what `vegas-qmc` would.
    pub fn method(&self) -> Method {
        if self.method == Method::Auto { Method::VegasQmc } else { self.method }
    }

    pub fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        let plan = self.planner.plan(context)?;
        let Some(successor) = plan.is_none().then(|| self.planner.successor()).flatten() else { return Ok(plan) };
        *self = successor;
        self.plan(context)
    }
}

impl Stored for Strategy {
    fn store(&self) -> Value {
        record([("method", self.method.to_string().store()), ("state", self.planner.store())])
    }

    fn load(value: &Value) -> Option<Self> {
        let method = Method::named(field(value, "method").as_text()?).ok()?;
        Some(Self { method, planner: (method.declaration().load)(field(value, "state"))? })
    }
}

impl Tuning {
    /// Sobol points through a map that is trained so often, from this one.
    pub fn trained_from(map: crate::sampling::Map, iterations: u64) -> (Method, Self) {
        (Method::VegasQmc, Self { grid: Some(map.into()), iterations: Some(iterations), ..Self::default() })
    }
}
