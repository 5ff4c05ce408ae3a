//! Population Monte Carlo (Cappé, Douc, Guillin, Marin and Robert 2008): adaptive multiple importance sampling.
//!
//! The host draws a small population, the device evaluates it, and the host refits the mixture to the weights, which
//! are tempered while a few points would carry them. The frozen mixture is then sampled on the device with Sobol points.

mod mixture;
mod program;

use self::mixture::Component;
use super::context::{Context, Outcome, Phase, Plan};
use super::planner::{Declaration, Density, Design, Outline, Planner};
use super::replicates::Replicates;
use super::start::Start;
use crate::backend::{Batch, Source, Walk};
use crate::explore::{ENOUGH_HITS, Peak};
use crate::failure::Result;
use crate::graph::Op;
use crate::record::stored;
use crate::sampling::{Coordinate, open_unit};
use crate::stats::student_component::{FREEDOM, Factored};
use crate::stats::triangle::{Triangle, dot};
use crate::stats::weights::{effective_size, gentlest_power, normalise, resample, tempered};
use crate::stats::{Sum, Summary, finite_or_zero, ratio};

pub const PMC: Declaration = Declaration {
    adapts: true,
    // A component's price grows with the square of the axes.
    most_axes: 32,
    options: &["replicates", "components"],
    ..Declaration::of::<Pmc>(Design::Replicates)
};

/// These are from the race and the calibration. A population is one in so many points of the budget, and no fewer than
/// this. It is at most one in so many of the expected points, within this range for each axis.
const BUDGET_PER_POINT: u64 = 50;
const LEAST_POPULATION: u64 = 128;
const EXPECTED_PER_POINT: u64 = 400;
const POINTS_PER_AXIS: [u64; 2] = [256, 1024];
/// The first has to find the regions, and the last to get their shapes right. They are so many times larger, up to one
/// in so many points of the budget, and a first that finds next to nothing is doubled so often.
const WIDE: u64 = 4;
const BUDGET_PER_WIDE_POINT: u64 = 8;
const MOST_DOUBLINGS: u32 = 3;
/// The most that training takes: in iterations, and of the budget.
const MOST_ITERATIONS: u32 = 40;
const MOST_SHARE: f64 = 0.6;
/// The part of the points that tempering keeps effective, in the first population and later.
const KEPT: [f64; 2] = [0.04, 0.15];
/// Some integrands never allow untempered weights, so after so many iterations half the power will do.
const PATIENCE: u32 = 8;
/// Iterations with untempered weights before the mixture is simplified, and before it is frozen.
const SIMPLIFY_AFTER: u32 = 2;
const FREEZE_AFTER: u32 = 4;
/// The first mixture has a component for so many points, within this range.
const POINTS_PER_COMPONENT: u64 = 256;
const COMPONENTS: [u64; 2] = [3, 10];
/// The least share of points that stay uniform, which bounds the weights, and the share that the components get equally.
/// No share is more than so many halvings below the largest.
const UNIFORM: f64 = 0.04;
const EQUAL_PART: f64 = 0.2;
const MOST_HALVINGS: f64 = 5.0;

#[derive(Clone, Default)]
pub struct Pmc {
    components: Vec<Component>,
    unbounded: Vec<bool>,
    /// The effective share of the survey's points. The more even the integrand, the more points stay uniform.
    evenness: Option<f64>,
    iterations: u32,
    untempered: u32,
    frozen: bool,
    /// Of the latest population.
    effective_size: f64,
    start: Start,
    replicates: Replicates,
}
stored!(Pmc {
    components: "components",
    unbounded: "unbounded",
    evenness: "evenness",
    iterations: "iterations",
    untempered: "untempered",
    frozen: "frozen",
    effective_size: "effective_size",
    start: "start",
    replicates: "replicates",
});

/// The twin of `program::to_cube`: a coordinate's place in the cube, and a uniform point's density there.
fn to_cube(z: f64, unbounded: bool) -> (Coordinate, f64) {
    if !unbounded {
        return (Coordinate::new(z), f64::from(0.0 < z && z < 1.0));
    }
    let place = Coordinate::from_logit(z);
    (place, place.slope())
}

impl Pmc {
    /// A component of twice the peak's variance.
    fn around(&self, peak: &Peak, weight: f64) -> Component {
        let own = |(axis, (u, width)): (usize, (Coordinate, f64))| {
            if self.unbounded[axis] { (peak.centre[axis], peak.widths[axis]) } else { (u.value(), width) }
        };
        let (mean, widths): (Vec<f64>, Vec<f64>) = peak.in_cube().enumerate().map(own).unzip();
        let covariance = Triangle::from_fn(mean.len(), |i, j| if i == j { 2.0 * widths[i].powi(2) } else { 0.0 });
        Component { weight, mean, covariance }
    }

    /// The shares of the components and then of the uniform one: powers of two, up to a common factor.
    fn shares(&self) -> Vec<f64> {
        let total: f64 = self.components.iter().map(|component| component.weight).sum();
        let share =
            |own: &Component| (1.0 - EQUAL_PART) * own.weight / total + EQUAL_PART / self.components.len() as f64;
        let uniform = self.evenness.map_or(UNIFORM, |evenness| UNIFORM.max(evenness * evenness));
        let mut shares: Vec<f64> = self.components.iter().map(share).chain([uniform]).collect();
        let largest = shares.iter().copied().fold(0.0, f64::max);
        shares.iter_mut().for_each(|share| *share = (*share / largest).log2().round().max(-MOST_HALVINGS).exp2());
        normalise(&mut shares);
        shares
    }

    /// The mixture's coordinate of one of the cube's.
    fn coordinate_of(&self, axis: usize, u: Coordinate) -> f64 {
        if self.unbounded[axis] { u.logit() } else { u.value() }
    }

    fn factored(&self) -> Vec<Factored<'_>> {
        self.components.iter().map(Component::factored).collect()
    }

    fn population_size(&self, context: &Context) -> u64 {
        let (axes, is_first) = (context.axes() as u64, self.components.is_empty());
        let most = (context.expected_points() / EXPECTED_PER_POINT)
            .clamp(POINTS_PER_AXIS[0] * axes.max(4), POINTS_PER_AXIS[1] * axes);
        let usual = (context.budget() / BUDGET_PER_POINT).clamp(LEAST_POPULATION, most);
        let growth = if is_first { WIDE << self.iterations.min(MOST_DOUBLINGS) } else { WIDE };
        let is_wide = is_first && context.survey.peaks.len() < 2 || self.untempered + 1 == FREEZE_AFTER;
        if is_wide { (growth * usual).min(context.budget() / BUDGET_PER_WIDE_POINT) } else { usual }
    }

    /// The next population, or `None` once the mixture is frozen.
    fn train(&mut self, context: &mut Context) -> Option<Plan> {
        self.unbounded.clone_from(&context.problem.shape.unbounded);
        let (count, inputs) = (self.population_size(context), context.axes() + FREEDOM / 2);
        self.frozen |= self.untempered >= FREEZE_AFTER
            || self.iterations >= MOST_ITERATIONS
            || (context.used + count) as f64 > MOST_SHARE * context.budget() as f64;
        if self.frozen {
            return None;
        }
        self.evenness = Some(context.survey.even.efficiency());
        let (stream, factored, mut rows) = (context.fresh_stream(), self.factored(), vec![Vec::new(); context.axes()]);
        let mut numbers = Vec::new();
        for (index, component) in (0..).zip(resample(&self.shares(), count as usize, 0.5)) {
            numbers.clear();
            numbers.extend((0..).flat_map(|block| stream.words(index, block)).take(inputs).map(open_unit));
            match factored.get(component) {
                Some(own) => own.draw(&mut numbers, |u| Op::NormInv.apply(&[u, 1.0 - u]).unwrap_or(0.0)),
                None => (0..rows.len())
                    .for_each(|axis| numbers[axis] = self.coordinate_of(axis, Coordinate::new(numbers[axis]))),
            }
            for ((row, &z), &unbounded) in rows.iter_mut().zip(&numbers).zip(&self.unbounded) {
                row.push(to_cube(z, unbounded).0);
            }
        }
        let problem = context.problem;
        Some(Plan::Evaluate(Walk::at_points(&problem.shape.program, problem.params.clone(), &rows)))
    }

    /// At each point, of those with these `rows` of the mixture's coordinates.
    fn jacobians(&self, rows: &[Vec<f64>], factored: &[Factored], shares: &[f64]) -> Vec<f64> {
        let (mut bases, mut sums) = (vec![1.0; rows[0].len()], vec![0.0; rows[0].len()]);
        for (row, &unbounded) in rows.iter().zip(&self.unbounded) {
            bases.iter_mut().zip(row).for_each(|(base, &z)| *base *= to_cube(z, unbounded).1);
        }
        factored.iter().zip(shares).for_each(|(own, &share)| own.add_densities(rows, share, &mut sums));
        bases.into_iter().zip(sums).map(|(base, own)| ratio(base, own + shares[factored.len()] * base)).collect()
    }

    fn learn(&mut self, context: &mut Context, walk: &Walk, values: &[Vec<f64>]) {
        let axes = context.axes();
        let row = |axis: usize| {
            (0..walk.walkers()).map(|index| self.coordinate_of(axis, walk.coordinate(axes, axis, index))).collect()
        };
        let points = Vec::from_iter((0..axes).map(row));
        let jacobians = self.jacobians(&points, &self.factored(), &self.shares());
        // A bad value is for the estimate's own points to report.
        let weighted =
            |output: usize| values[output].iter().zip(&jacobians).map(|(&f, slope)| finite_or_zero(f) * slope);
        context.log(Phase::Warmup, (0..values.len()).map(|output| Sum::of(weighted(output))).collect());

        let logs: Vec<f64> = weighted(context.target()).map(|weight| weight.abs().ln()).collect();
        let hits = logs.iter().filter(|log| log.is_finite()).count() as u64;
        (self.iterations, self.effective_size) = (self.iterations + 1, effective_size(&tempered(&logs, 1.0)));
        if !self.start.waits(context, [hits, ENOUGH_HITS], self.iterations <= MOST_DOUBLINGS) && hits > 0 {
            let power = gentlest_power(&logs, 1.0, hits as f64 * KEPT[usize::from(!self.components.is_empty())]);
            self.refit(context, &points, &tempered(&logs, power));
            self.untempered += u32::from(power == 1.0 || power > 0.5 && self.iterations > PATIENCE);
            if self.untempered >= SIMPLIFY_AFTER && context.tuning.components.is_none() {
                mixture::simplify(&mut self.components);
            }
        }
    }

    /// The first time, each of the survey's peaks gets a component too. Together they get half the points.
    fn refit(&mut self, context: &mut Context, points: &[Vec<f64>], weights: &[f64]) {
        let (peaks, wanted) = (&context.survey.peaks, context.tuning.components);
        let mut components = Vec::new();
        if self.components.is_empty() {
            let usual = (weights.len() as u64 / POINTS_PER_COMPONENT).clamp(COMPONENTS[0], COMPONENTS[1]);
            let seeds = mixture::seed(points, weights, wanted.unwrap_or(usual) as usize, context.fresh_stream());
            self.components = mixture::refit(&seeds, points, weights);
            components.extend(peaks.iter().map(|peak| self.around(peak, 1.0 / peaks.len() as f64)));
        }
        components.extend(mixture::refit(&self.components, points, weights));
        components.truncate(wanted.unwrap_or(u64::MAX) as usize);
        self.components = components;
    }

    fn parts(&self, context: &Context) -> Vec<Batch> {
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
        Ok(self.train(context).or_else(|| self.replicates.plan(context, self.parts(context))))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()> {
        match outcome.plan.walk() {
            Some(walk) => self.learn(context, walk, outcome.values),
            None => self.replicates.absorb(context, outcome),
        }
        Ok(())
    }

    fn summaries(&self) -> Vec<Summary> {
        self.replicates.summaries()
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        Replicates::layout(context, self.parts(context))
    }

    fn density(&self) -> Option<Density<'_>> {
        let (factored, shares) = (self.factored(), self.shares());
        Some(Box::new(move |u| {
            let rows = Vec::from_iter(u.iter().enumerate().map(|(axis, &u)| vec![self.coordinate_of(axis, u)]));
            1.0 / self.jacobians(&rows, &factored, &shares)[0]
        }))
    }

    fn support(&self) -> Option<f64> {
        self.start.support(self.effective_size)
    }

    /// Each component's 2σ contour.
    fn outlines(&self) -> Vec<Outline> {
        const CORNERS: u32 = 48;
        let contour = |Component { mean, covariance, .. }: &Component| {
            let root = covariance.cholesky();
            let at = |corner: u32| {
                let (sin, cos) = (f64::from(corner) * std::f64::consts::TAU / f64::from(CORNERS)).sin_cos();
                let place = |axis: usize| {
                    to_cube(mean[axis] + 2.0 * dot(root.row(axis), &[cos, sin]), self.unbounded[axis]).0.value()
                };
                [place(0), if mean.len() > 1 { place(1) } else { 0.5 + sin / 2.0 }]
            };
            (0..=CORNERS).map(at).collect()
        };
        self.components.iter().map(contour).collect()
    }
}
