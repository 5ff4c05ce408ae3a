//! One integral or a sweep of them. A single run is a sweep of one point.

use std::borrow::Cow;

use super::settings::Settings;
use crate::backend::{Device, Pool};
use crate::failure::{Failure, Result};
use crate::problem::{ChangeOfVariable, Definition, Problem};

/// These are from the sweeps' benchmark. A window aims at this work, in points times a cost of at least so much. It has
/// at most so many outputs, counting one for so many axes. A tolerance is taken to need so many points.
const WINDOW_WORK: u64 = 1 << 33;
const LEAST_COST: u64 = 32;
const MOST_OUTPUTS: u64 = 1024;
const AXES_PER_OUTPUT: usize = 8;
const POINTS_TO_A_TOLERANCE: u64 = 1 << 21;
/// A model may take tens of megabytes.
const MOST_MODELS: u64 = 16;
/// A mistake at so many evenly spread points is taken to be at all of them.
const PROBES: u64 = 64;

/// Parameters that vary together.
#[derive(Clone)]
pub struct Axis {
    pub names: Vec<String>,
    /// Row after row.
    pub values: Vec<f64>,
}

impl Axis {
    pub fn len(&self) -> u64 {
        (self.values.len() / self.names.len().max(1)) as u64
    }
}

pub struct Job<'a> {
    pub definition: Cow<'a, Definition>,
    pub settings: Settings,
    /// The grid of a sweep, the last axis changing fastest. None for a single run.
    pub axes: &'a [Axis],
    pub device: Device,
}

impl Job<'_> {
    pub fn count(&self) -> u64 {
        self.axes.iter().map(Axis::len).fold(1, u64::saturating_mul)
    }

    pub fn params_at(&self, index: u64) -> Vec<(String, f64)> {
        let mut stride = self.count();
        let row = |axis: &'_ Axis| {
            stride /= axis.len();
            let values = &axis.values[(index / stride % axis.len()) as usize * axis.names.len()..];
            axis.names.iter().cloned().zip(values.iter().copied()).collect::<Vec<_>>()
        };
        self.axes.iter().flat_map(row).collect()
    }

    pub fn is_sweep(&self) -> bool {
        !self.axes.is_empty()
    }

    /// A resumed run keeps the change of variable that it was `saved` with.
    pub fn problem(&self, index: u64, saved: Option<ChangeOfVariable>, known: Option<&Problem>) -> Result<Problem> {
        let mut definition = Definition::clone(&self.definition);
        definition.change_of_variable = saved.or(definition.change_of_variable);
        self.params_at(index).iter().for_each(|(name, value)| definition.set_param(name, *value));
        let problem = Problem::new(definition, known)?;
        let (method, most) = (self.settings.method, self.settings.method.declaration().most_axes);
        if self.settings.events.is_some() && problem.shape.values > 1 {
            return Err(Failure::input("events need an integrand with one result, which is real"));
        }
        if problem.axes() > most {
            return Err(Failure::input(format!(
                "{method} works in up to {most} dimensions; leave the method to be chosen"
            )));
        }
        Ok(problem)
    }

    /// Some point's problem. A mistake that every point would share is the job's, not a row's.
    pub fn sample_problem(&self) -> Result<Problem> {
        let (last, probes) = (u128::from(self.count() - 1), u128::from(self.count().min(PROBES)));
        let mut others = (1..probes).map(|probe| self.problem((probe * last / (probes - 1)) as u64, None, None));
        self.problem(0, None, None).or_else(|first| others.find_map(Result::ok).ok_or(first))
    }

    pub fn pool(&self, sample: &Problem) -> Result<Pool> {
        match (self.settings.fixed_precision(sample), self.settings.precision) {
            (Some(own), Some(asked)) if own != asked => {
                Err(Failure::input(format!("this integrand is written in {own}, so it cannot run in {asked}")))
            }
            (precision, _) => Pool::new(&self.device, &sample.shape.program, precision),
        }
    }

    /// How many points run side by side on one rank. Their results do not depend on it.
    pub fn window(&self, sample: &Problem) -> u64 {
        let (settings, program) = (&self.settings, &sample.shape.program);
        if !self.is_sweep() || settings.seconds.is_some() || self.definition.weight.is_some() {
            return 1;
        }
        let points =
            settings.budget().min(if settings.tolerance().is_some() { POINTS_TO_A_TOLERANCE } else { u64::MAX });
        let outputs = program.width().max(program.inputs / AXES_PER_OUTPUT) as u64;
        let most = if settings.method.declaration().design.has_model() { MOST_MODELS } else { MOST_OUTPUTS };
        (WINDOW_WORK / program.cost.max(LEAST_COST) / points).min(most / outputs).max(1)
    }
}
