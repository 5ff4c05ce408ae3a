//! Methods plan batches and read back tallies, in f64 on the host. None names a device.
//!
//! Each is a state machine that can be copied and saved between steps. That is what lets a sweep run many side by
//! side, a step be redone in another precision, and a checkpoint resume.

mod auto;
mod context;
pub mod markov;
mod midpoint;
mod miser;
mod peaks;
mod plain;
pub mod pmc;
mod qmc;
mod replicates;
mod start;
pub mod strata;
mod stratified;
mod tuning;
pub mod vegas;

use std::sync::Arc;

pub use context::{Context, Iteration, Ledger, Outcome, Phase, Plan, Tolerance};
use serde::{Deserialize, Serialize};
pub use tuning::{Allocation, Method, Tuning};

use crate::backend::Batch;
use crate::error::{Error, Result};
use crate::sampling::Map;
use crate::stats::{Summary, Warning};

/// A line in the unit cube that shows how a method laid out its points, on the first two axes.
pub type Outline = Vec<[f64; 2]>;

/// At a point of the unit cube, the density of even points over that of a method's.
pub type Jacobian<'a> = Box<dyn Fn(&[f64]) -> f64 + 'a>;

pub trait Planner {
    /// The next step, within `context.remaining` points; `None` when nothing useful fits.
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>>;

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome);

    fn method(&self) -> Method;

    /// One for each output; none until there is an estimate.
    fn summaries(&self) -> Vec<Summary>;

    /// Batches of about `context.round` points, spread as the estimate's are, whose sums add up to the integral.
    fn layout(&self, context: &mut Context) -> Vec<Batch>;

    fn warning(&self) -> Option<Warning> {
        None
    }

    fn map(&self) -> Option<Arc<Map>> {
        None
    }

    /// What the estimate's samples are weighed by, if the method has adapted.
    fn jacobian(&self) -> Option<Jacobian<'_>> {
        let map = self.map()?;
        Some(Box::new(move |point| map.jacobian_at(0, point)))
    }

    fn outlines(&self) -> Vec<Outline> {
        self.map().map(|map| vegas::outlines(&map)).unwrap_or_default()
    }
}

/// The order of the variants and of their fields is part of the checkpoint format.
#[derive(Clone, Serialize, Deserialize)]
pub enum Strategy {
    Plain(plain::Plain),
    Stratified(stratified::Stratified),
    Midpoint(midpoint::Midpoint),
    Miser(miser::Miser),
    Vegas(vegas::Vegas),
    Qmc(qmc::Qmc),
    Pmc(pmc::Pmc),
    Auto(Box<auto::Auto>),
}

/// With fewer points than this there is nothing to adapt from.
const ADAPTIVE_BUDGET: u64 = 1000;

impl Strategy {
    /// The strategy, and a note if it is not the one asked for.
    pub fn new(method: Method, tuning: &Tuning, budget: u64) -> Result<(Self, Option<String>)> {
        let adapts = matches!(method, Method::Auto | Method::Miser | Method::Vegas | Method::VegasQmc | Method::Pmc);
        if adapts && budget < ADAPTIVE_BUDGET {
            let note = (method != Method::Auto)
                .then(|| format!("{method} needs {ADAPTIVE_BUDGET} samples to adapt, so plain sampling was used"));
            return Ok((Self::Plain(plain::Plain::new(Method::Plain)), note));
        }
        let trainer = || vegas::Trainer::new(tuning);
        let strategy = match method {
            Method::Plain | Method::HitOrMiss => Self::Plain(plain::Plain::new(method)),
            Method::Stratified => Self::Stratified(Default::default()),
            Method::Midpoint => Self::Midpoint(Default::default()),
            Method::Miser => Self::Miser(Default::default()),
            Method::Vegas => Self::Vegas(vegas::Vegas::new(trainer())),
            Method::Qmc => Self::Qmc(qmc::Qmc::new(None)),
            Method::VegasQmc => Self::Qmc(qmc::Qmc::new(Some(trainer()))),
            Method::Pmc => Self::Pmc(Default::default()),
            Method::Auto => Self::Auto(Box::new(auto::Auto::new(trainer()))),
            Method::Metropolis | Method::Smc => {
                return Err(Error::input(format!("{method} is a method of `expect`, and needs a weight")));
            }
        };
        Ok((strategy, None))
    }
}

macro_rules! planner_of {
    ($strategy:expr, $auto:ident => $unboxed:expr) => {
        match $strategy {
            Strategy::Plain(planner) => planner,
            Strategy::Stratified(planner) => planner,
            Strategy::Midpoint(planner) => planner,
            Strategy::Miser(planner) => planner,
            Strategy::Vegas(planner) => planner,
            Strategy::Qmc(planner) => planner,
            Strategy::Pmc(planner) => planner,
            Strategy::Auto($auto) => $unboxed,
        }
    };
}

impl std::ops::Deref for Strategy {
    type Target = dyn Planner;
    fn deref(&self) -> &Self::Target {
        planner_of!(self, auto => &**auto)
    }
}

impl std::ops::DerefMut for Strategy {
    fn deref_mut(&mut self) -> &mut Self::Target {
        planner_of!(self, auto => &mut **auto)
    }
}
