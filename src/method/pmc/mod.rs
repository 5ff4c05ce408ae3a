//! Population Monte Carlo (Cappé, Douc, Guillin, Marin and Robert 2008): adaptive multiple importance sampling.
//!
//! The host draws a small population, the device evaluates it, and the host refits the mixture to the weights, which
//! are tempered while a few points would carry them. The frozen mixture is then sampled on the device with Sobol points.

mod mixture;
mod program;

use serde::{Deserialize, Serialize};

use self::mixture::{Component, FREEDOM, Factored};
use super::peaks::{Peak, Search};
use super::replicates::Replicates;
use super::start::Start;
use super::{Context, Jacobian, Method, Outcome, Outline, Phase, Plan, Planner};
use crate::backend::{Batch, Source};
use crate::error::{Error, Result};
use crate::sampling::{logit, open_unit};
use crate::stats::triangle::Triangle;
use crate::stats::weights::{effective_size, gentlest_power, resample, tempered};
use crate::stats::{Code, Moments, Spread, Sum, Summary, Warning};

/// A component's price grows with the square of the axes.
pub const MOST_AXES: usize = 32;
const MOST_ITERATIONS: u32 = 40;
/// Of a first population that finds next to nothing.
const MOST_DOUBLINGS: u32 = 3;
/// Iterations with untempered weights before the mixture is simplified, and before it is frozen.
const SIMPLIFY_AFTER: u32 = 2;
const FREEZE_AFTER: u32 = 4;
/// The share of points that stay uniform, which bounds the weights and goes on looking for peaks.
const UNIFORM: f64 = 0.04;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Pmc {
    components: Vec<Component>,
    unbounded: Vec<bool>,
    iterations: u32,
    untempered: u32,
    frozen: bool,
    /// The effective size of the latest population.
    worth: f64,
    /// It starts from the first population, and its peaks become components.
    search: Option<Search>,
    start: Start,
    replicates: Replicates,
}

/// The twin of `program::to_cube`: a coordinate's place in the cube, and a uniform point's density there.
fn to_cube(z: f64, unbounded: bool) -> (f64, f64) {
    if !unbounded {
        return (z.clamp(0.0, 1.0), f64::from((0.0..=1.0).contains(&z)));
    }
    let small = (-z.abs()).exp();
    (if z < 0.0 { small } else { 1.0 } / (1.0 + small), small / (1.0 + small).powi(2))
}

impl Pmc {
    pub fn knowing(peaks: &[Peak]) -> Self {
        Self { search: Some(Search::with_peaks(peaks)), ..Self::default() }
    }

    /// Gives a component to each peak that the search found. Together they get half the points.
    fn adopt(&mut self, peaks: &[Peak], most: Option<u64>) {
        let component = |peak: &Peak| {
            let own =
                |(axis, in_cube)| if self.unbounded[axis] { [peak.centre[axis], peak.widths[axis]] } else { in_cube };
            let (mean, widths): (Vec<f64>, Vec<f64>) =
                peak.in_cube().enumerate().map(own).map(<(f64, f64)>::from).unzip();
            let covariance = Triangle::from_fn(mean.len(), |i, j| if i == j { 2.0 * widths[i].powi(2) } else { 0.0 });
            Component { weight: 1.0 / peaks.len() as f64, mean, covariance }
        };
        let adopted: Vec<Component> = peaks.iter().map(component).collect();
        self.components.splice(..0, adopted);
        self.components.truncate(most.unwrap_or(u64::MAX) as usize);
    }

    /// The shares of the components and then of the uniform one: powers of two, up to a common factor.
    fn shares(&self) -> Vec<f64> {
        let even = 1.0 / self.components.len() as f64;
        let total: f64 = self.components.iter().map(|component| component.weight).sum();
        let wanted: Vec<f64> = self
            .components
            .iter()
            .map(|component| 0.8 * component.weight / total + 0.2 * even)
            .chain([UNIFORM])
            .collect();
        let largest = wanted.iter().copied().fold(0.0, f64::max);
        let mut shares: Vec<f64> =
            wanted.iter().map(|share| (share / largest).log2().round().max(-5.0).exp2()).collect();
        super::strata::normalise(&mut shares);
        shares
    }

    /// The mixture's coordinates of a point of the cube.
    fn coordinates_of(&self, point: &[f64]) -> Vec<f64> {
        point.iter().zip(&self.unbounded).map(|(&u, &unbounded)| if unbounded { logit(u) } else { u }).collect()
    }

    fn factored(&self) -> Vec<Factored<'_>> {
        self.components.iter().map(Component::factored).collect()
    }

    /// The next population, or `None` once the mixture is frozen.
    pub fn train(&mut self, context: &mut Context) -> Option<Plan> {
        let axes = context.axes();
        self.unbounded.clone_from(&context.problem.shape.unbounded);
        if let Some(plan) = self.search.as_ref().and_then(|search| search.plan(context)) {
            return Some(plan);
        }
        let usual = (context.budget() / 50)
            .clamp(128, (context.horizon() / 400).clamp(256 * axes.max(4) as u64, 1024 * axes as u64));
        // The first has to find the peaks, and the last to get their shapes right.
        let knows_peaks = self.search.as_ref().is_some_and(|search| !search.peaks.is_empty());
        let wide = self.components.is_empty() && !knows_peaks || self.untempered + 1 == FREEZE_AFTER;
        let growth = if self.components.is_empty() { 4 << self.iterations.min(MOST_DOUBLINGS) } else { 4 };
        let count = if wide { (growth * usual).min(context.budget() / 8) } else { usual };
        self.frozen |= self.untempered >= FREEZE_AFTER
            || self.iterations >= MOST_ITERATIONS
            || context.used + count > context.budget() / 5 * 3;
        if self.frozen {
            return None;
        }
        let (stream, factored) = (context.fresh_stream(), self.factored());
        let mut rows = vec![Vec::new(); axes];
        let inputs = axes + FREEDOM / 2;
        for (index, component) in (0..).zip(resample(&self.shares(), count as usize, 0.5)) {
            let uniform: Vec<f64> = (0..inputs.div_ceil(4) as u32)
                .flat_map(|block| stream.words(index, block))
                .take(inputs)
                .map(open_unit)
                .collect();
            let coordinates =
                factored.get(component).map_or_else(|| self.coordinates_of(&uniform), |own| own.draw(&uniform));
            rows.iter_mut().zip(coordinates).for_each(|(row, z)| row.push(z));
        }
        Some(Plan::Evaluate(context.evaluation(program::at_coordinates(context.problem), rows)))
    }

    /// At these coordinates of the mixture. `gap` is room to work in.
    fn jacobian_at(&self, point: &[f64], factored: &[Factored], shares: &[f64], gap: &mut [f64]) -> f64 {
        let base: f64 = point.iter().zip(&self.unbounded).map(|(&z, &unbounded)| to_cube(z, unbounded).1).product();
        let own: f64 = factored.iter().zip(shares).map(|(own, share)| share * own.density(point, gap)).sum();
        crate::stats::ratio(base, own + shares[factored.len()] * base)
    }

    fn learn(&mut self, context: &mut Context, rows: &[Vec<f64>], values: &[Vec<f64>]) {
        let points: Vec<Vec<f64>> =
            (0..rows[0].len()).map(|index| rows.iter().map(|row| row[index]).collect()).collect();
        let (factored, shares, mut gap) = (self.factored(), self.shares(), vec![0.0; rows.len()]);
        let jacobians: Vec<f64> =
            points.iter().map(|point| self.jacobian_at(point, &factored, &shares, &mut gap)).collect();
        // A bad value is for the estimate's own points to report.
        let weighted = |output: usize| {
            values[output]
                .iter()
                .zip(&jacobians)
                .map(|(value, jacobian)| if value.is_finite() { value * jacobian } else { 0.0 })
        };
        context.log(
            Phase::Warmup,
            (0..values.len())
                .map(|output| Sum::of_region(&Moments::of(weighted(output)), Spread::AboutMean, 1.0))
                .collect(),
        );

        let logs: Vec<f64> = weighted(context.guide()).map(|weight| weight.abs().ln()).collect();
        let alive = logs.iter().filter(|log| log.is_finite()).count() as f64;
        self.iterations += 1;
        self.worth = effective_size(&tempered(&logs, 1.0));
        if self.start.waits(context, [alive as u64, Start::ENOUGH], self.iterations <= MOST_DOUBLINGS) || alive == 0.0 {
            return;
        }
        let is_first = self.components.is_empty();
        let power = gentlest_power(&logs, 1.0, alive * if is_first { 0.04 } else { 0.15 });
        let weights = tempered(&logs, power);
        if is_first {
            let count = context.tuning.components.unwrap_or((points.len() as u64 / 256).clamp(3, 10));
            self.components = mixture::refit(
                &mixture::seed(&points, &weights, count as usize, context.fresh_stream()),
                &points,
                &weights,
            );
        }
        self.components = mixture::refit(&self.components, &points, &weights);
        if is_first {
            let in_cube =
                |(row, &unbounded): (&Vec<f64>, &bool)| row.iter().map(|&z| to_cube(z, unbounded).0).collect();
            let rows: Vec<Vec<f64>> = rows.iter().zip(&self.unbounded).map(in_cube).collect();
            let search = self.search.take().unwrap_or_else(|| Search::new(context, &rows, &values[context.guide()]));
            self.adopt(&search.peaks, context.tuning.components);
            self.search = Some(search);
        }
        // Some integrands never allow untempered weights; they too must move on.
        self.untempered += u32::from(power == 1.0 || power > 0.5 && self.iterations > 8);
        if self.untempered >= SIMPLIFY_AFTER && context.tuning.components.is_none() {
            mixture::simplify(&mut self.components);
        }
    }

    pub fn parts(&self, context: &Context) -> Vec<Batch> {
        let (factored, shares) = (self.factored(), self.shares());
        let part = |(drawn, &weight): (usize, &f64)| Batch {
            program: program::weighted(context.problem, factored.len(), drawn == factored.len()),
            params: [context.problem.params.clone(), program::parameters(&factored, &shares, drawn)].concat(),
            weight,
            ..context.batch(Source::Sobol)
        };
        shares.iter().enumerate().map(part).collect()
    }
}

impl Planner for Pmc {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        if context.axes() > MOST_AXES {
            return Err(Error::input(format!("pmc works in up to {MOST_AXES} dimensions; use --method vegas-qmc")));
        }
        Ok(self.train(context).or_else(|| self.replicates.plan(context, self.parts(context)).map(Plan::Estimate)))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) {
        match (outcome.plan, self.search.as_mut().filter(|search| !search.is_over())) {
            (Plan::Evaluate(walk), Some(search)) => {
                search.absorb(&walk.state, &outcome.values[context.guide()]);
                let peaks = search.peaks.clone();
                self.adopt(&peaks, context.tuning.components);
            }
            (Plan::Evaluate(walk), None) => self.learn(context, &walk.state, outcome.values),
            _ => context.ledger.partial = self.replicates.absorb(outcome),
        }
    }

    fn method(&self) -> Method {
        Method::Pmc
    }

    fn summaries(&self) -> Vec<Summary> {
        self.replicates.summaries()
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        Replicates::layout(context, self.parts(context))
    }

    fn warning(&self) -> Option<Warning> {
        let unsettled = self.worth > 0.0 && self.worth < 40.0;
        let seen = format!("the mixture's last fit rested on about {:.0} samples", self.worth);
        unsettled.then(|| Code::MapUnsettled.warn(seen)).or_else(|| self.start.warning())
    }

    fn jacobian(&self) -> Option<Jacobian<'_>> {
        let (factored, shares) = (self.factored(), self.shares());
        Some(Box::new(move |point| {
            self.jacobian_at(&self.coordinates_of(point), &factored, &shares, &mut point.to_vec())
        }))
    }

    /// Each component's 2σ contour.
    fn outlines(&self) -> Vec<Outline> {
        let contour = |component: &Component| {
            let root = component.covariance.cholesky();
            let at = |step: u32| {
                let (sin, cos) = (f64::from(step) * std::f64::consts::TAU / 48.0).sin_cos();
                let coordinate = |axis: usize| {
                    component
                        .mean
                        .get(axis)
                        .map(|mean| mean + 2.0 * crate::stats::triangle::dot(root.row(axis), &[cos, sin]))
                };
                [0, 1].map(|axis| coordinate(axis).map_or(0.5 + sin / 2.0, |z| to_cube(z, self.unbounded[axis]).0))
            };
            (0..=48).map(at).collect()
        };
        self.components.iter().map(contour).collect()
    }
}
