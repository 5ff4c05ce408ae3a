//! Turns normal variables onto the directions that matter, which Sobol points then take first, and finds the cuts along
//! the first of them.
//!
//! Those directions are the active subspace (Constantine 2015): the leading eigenvectors of the mean of ∇f ∇fᵀ, with a
//! margin's gradient at a jump (Liu and Owen 2023).

use nalgebra::{DMatrix, DVector};

use super::bell::{mirrors_to, standard_points};
use crate::backend::Walk;
use crate::explore::explorer::{Explorer, Rows};
use crate::explore::sample::Sample;
use crate::explore::spectrum::eigenpairs;
use crate::failure::Result;
use crate::graph::Precision;
use crate::graph::rounding::ErrorAnalysis;
use crate::problem::reading::with_gradients;
use crate::problem::{Cut, FARTHEST_CUTS, Fit, LONGEST_STEP, Problem};
use crate::sampling::philox::Stream;
use crate::stats::finite_or_zero;

const STREAM: u64 = 1 << 61;
/// These are from the reading tests. Pairs of opposite points, at least; there are as many as axes, up to the second.
const PAIRS: [usize; 2] = [32, 128];
/// A switch matters if a point is within so many standard deviations of it. The first that does counts so many times.
const NEAR: f64 = 1.0;
const LEADING: f64 = 30.0;
/// A direction is kept while it has so many times the mean of the rest, and this part of the first; up to so many.
const STANDING_OUT: f64 = 5.0;
const LEAST_PART: f64 = 1e-8;
const MOST_DIRECTIONS: usize = 24;
/// In standard deviations: the steps of the search for cuts. One whose square passes the least by so much holds nothing.
const SCAN: f64 = 0.25;
const EMPTY_TAIL: f64 = 70.0;
const MOST_CUTS: usize = 4;
/// The most steps of Newton's method; and what they may leave of a root at a jump, and at a kink, where its square counts.
const MOST_STEPS: u32 = 8;
const LEFT: [f64; 2] = [1e-11, 1e-6];
/// A region lies at a cut if its centre is within so many standard deviations.
pub const AT_A_CUT: f64 = 1.5;
/// The roots are tried at points so many times farther out, to stand for the run's farthest.
const FAR_ACROSS: f64 = 1.5;
/// A margin's rounding may be the same at all points, and so many times what is usual.
const ERRORS: f64 = 2.0;
/// A cut is followed if its root settles at this part of the points.
const SETTLING: f64 = 0.25;

/// The distribution that is turned.
pub struct Cloud<'a> {
    pub problem: &'a Problem,
    pub axes: &'a [usize],
    /// What takes a standard point to its gap from the centre of the points.
    pub root: DMatrix<f64>,
    pub centre: DVector<f64>,
    /// The point that the first direction's places count from.
    pub origin: DVector<f64>,
}

/// The outputs of `Switches::program` at some points, and their gradients on the cloud's axes, with a row for each point.
struct Slopes {
    values: Rows,
    gradients: Vec<DMatrix<f64>>,
}

impl Cloud<'_> {
    /// `others` has every axis, and `points` a column for each of the cloud's.
    fn slopes(&self, explorer: &mut Explorer, others: &Rows, points: &DMatrix<f64>) -> Result<Slopes> {
        let (program, count) = (&self.problem.plain.switches().program, points.nrows());
        let mut state: Rows = others.iter().map(|row| row.iter().copied().cycle().take(count).collect()).collect();
        self.axes
            .iter()
            .zip(points.column_iter())
            .for_each(|(&axis, column)| state[axis] = column.iter().copied().collect());
        let outputs = program.outputs.len();
        let mut values = explorer.attempt(&Walk::evaluation(
            with_gradients(program, outputs),
            self.problem.params.clone(),
            state,
        ))?;
        let gradient = |rows: &[Vec<f64>]| {
            DMatrix::from_fn(count, self.axes.len(), |point, place| finite_or_zero(rows[self.axes[place]][point]))
        };
        let gradients = values.split_off(outputs).chunks(others.len()).map(gradient).collect();
        Ok(Slopes { values, gradients })
    }

    /// Each row of `from`, at its place along the direction.
    fn along(from: &DMatrix<f64>, places: &[f64], direction: &DVector<f64>) -> DMatrix<f64> {
        DMatrix::from_fn(places.len(), direction.len(), |point, axis| {
            from[(point % from.nrows(), axis)] + places[point] * direction[axis]
        })
    }

    /// The roots from this start after each step of Newton's method, as the map will take them.
    fn newton(
        &self,
        explorer: &mut Explorer,
        others: &Rows,
        from: &DMatrix<f64>,
        direction: &DVector<f64>,
        cut: &Cut,
    ) -> Result<Rows> {
        let mut places = vec![vec![cut.start; from.nrows()]];
        while let Some(last) = places.last().filter(|_| places.len() as u32 <= MOST_STEPS + 1) {
            let Slopes { values, gradients } = self.slopes(explorer, others, &Self::along(from, last, direction))?;
            let steps =
                DVector::from_column_slice(&values[cut.switch]).component_div(&(&gradients[cut.switch] * direction));
            let limited =
                |step: f64| if step.is_nan() { LONGEST_STEP } else { step.clamp(-LONGEST_STEP, LONGEST_STEP) };
            places.push(last.iter().zip(&steps).map(|(place, &step)| place - limited(step)).collect());
            if steps.iter().all(|step| step.abs() < LEFT[0]) {
                break;
            }
        }
        Ok(places)
    }

    /// How far rounding in f64 moves a cut's root, which is at this point.
    fn rounding(
        &self,
        explorer: &mut Explorer,
        others: &Rows,
        root: &DMatrix<f64>,
        direction: &DVector<f64>,
        cut: &Cut,
    ) -> Result<f64> {
        let (program, mut point) =
            (&self.problem.plain.switches().program, Vec::from_iter(others.iter().map(|row| row[0])));
        self.axes.iter().zip(root).for_each(|(&axis, &y)| point[axis] = y);
        let margin = &program.outputs[cut.switch..=cut.switch];
        let mut analysis =
            ErrorAnalysis::new(&program.graph, margin, &self.problem.params, Precision::F64).with_fixed_steps(margin);
        analysis.visit(&point);
        let slope = (&self.slopes(explorer, others, root)?.gradients[cut.switch] * direction)[0];
        Ok(ERRORS * analysis.node(margin[0]).error / slope.abs() + f64::EPSILON)
    }

    /// Standard points in opposite pairs; and with them, a row for each other axis.
    fn sample(&self, seed: u64) -> (DMatrix<f64>, Rows) {
        let (charts, pairs) = (self.problem.charts(), self.axes.len().clamp(PAIRS[0], PAIRS[1]));
        let half = standard_points(Stream { seed, number: STREAM }, pairs, self.axes.len());
        let signed = |point: usize, axis: usize| {
            if point.is_multiple_of(2) { half[(point / 2, axis)] } else { -half[(point / 2, axis)] }
        };
        let cube = Sample::even(seed, charts.len(), 2 * pairs as u64).draw(0..2 * pairs as u32);
        let drawn = |(axis, row): (usize, &Vec<_>)| match self.axes.contains(&axis) {
            true => vec![0.0],
            false => row.iter().map(|&u| charts[axis].latent(u)).collect(),
        };
        (DMatrix::from_fn(2 * pairs, self.axes.len(), signed), cube.iter().enumerate().map(drawn).collect())
    }

    fn placed(&self, standard: &DMatrix<f64>, centre: &DVector<f64>) -> DMatrix<f64> {
        Self::along(&(standard * self.root.transpose()), &vec![1.0; standard.nrows()], centre)
    }

    /// Gives a fit its turns, and returns whether they lead across a switch that may be cut; unless there is nothing to turn by. Without `smooth`, the result's own slope
    /// does not count. Where the result has one, the fit `warps`.
    pub fn turn(&self, explorer: &mut Explorer, seed: u64, smooth: bool, fit: &mut Fit) -> Result<Option<bool>> {
        let (switches, size, (standard, others)) = (self.problem.plain.switches(), self.axes.len(), self.sample(seed));
        let Slopes { values, gradients } = self.slopes(explorer, &others, &self.placed(&standard, &self.centre))?;
        let (mut scatter, mut has_lead) = (DMatrix::zeros(size, size), false);
        for (output, gradient) in gradients.iter().enumerate() {
            let (mut gradient, is_switch) = (gradient * &self.root, output < switches.count());
            let is_near =
                gradient.row_iter().zip(&values[output]).any(|(own, margin)| margin.abs() < NEAR * own.norm());
            if is_switch {
                gradient.row_iter_mut().for_each(|mut own| own /= own.norm().max(f64::MIN_POSITIVE));
            }
            let total = gradient.norm();
            if total.is_normal() && if is_switch { is_near } else { smooth } {
                gradient /= total;
                scatter += gradient.transpose() * &gradient * if has_lead { 1.0 } else { LEADING };
                has_lead |= is_switch;
            }
            fit.warps |= !is_switch && total > 0.0 || self.problem.plain.results > 1;
        }
        let Some(pairs) = eigenpairs(scatter).filter(|pairs| pairs[0].0 > 0.0) else { return Ok(None) };
        let stands_out = |&place: &usize| {
            let rest = pairs[place + 1..].iter().map(|own| own.0).sum::<f64>() / (size - place) as f64;
            place == 0 || pairs[place].0 > (STANDING_OUT * rest).max(LEAST_PART * pairs[0].0)
        };
        fit.turns =
            mirrors_to((0..(size - 1).min(MOST_DIRECTIONS)).take_while(stands_out).map(|place| pairs[place].1.clone()));
        Ok(Some(has_lead && self.problem.may_be_cut()))
    }

    /// Gives a fit its cuts, along this standard direction. Returns whether Newton's method found each at every point.
    pub fn cut(&self, explorer: &mut Explorer, seed: u64, first: &DVector<f64>, fit: &mut Fit) -> Result<bool> {
        let (problem, switches, reach) =
            (self.problem, self.problem.plain.switches(), (FARTHEST_CUTS[1] / SCAN) as i32);
        let ((standard, others), direction) = (self.sample(seed), &(&self.root * first));
        let (others, across) =
            (&others, &self.placed(&((&standard - &standard * first * first.transpose()) * FAR_ACROSS), &self.origin));
        let places = Vec::from_iter((-reach..reach).map(|step| (f64::from(step) + 0.5) * SCAN));
        let (middle, first) = (
            DMatrix::from_row_slice(1, direction.len(), self.origin.as_slice()),
            others.iter().map(|row| vec![row[0]]),
        );
        let values = self.slopes(explorer, &first.collect(), &Self::along(&middle, &places, direction))?.values;
        let crossings = |switch: usize| {
            let flips =
                values[switch].windows(2).zip(&places).filter(|(own, _)| own[0].signum() * own[1].signum() < 0.0);
            Vec::from_iter(flips.map(|(_, place)| Cut { switch, start: place + 0.5 * SCAN }))
        };
        let mut cuts = Vec::from_iter((0..switches.count()).flat_map(crossings));
        let least = cuts.iter().map(|cut| cut.start.powi(2)).fold(f64::INFINITY, f64::min);
        cuts.retain(|cut| cut.start.powi(2) < least + EMPTY_TAIL);
        let (mut exact, mut blur) = (Vec::new(), 0.0_f64);
        for mut cut in cuts.into_iter().take(MOST_CUTS) {
            let (is_jump, points) = (cut.switch < switches.comparisons, across.nrows());
            // Where the steps stall at the margin's rounding, one that was short has left no more than its square.
            let is_settled = |places: &Rows, step: usize, point: usize| {
                let (left, length) =
                    (LEFT[usize::from(!is_jump)], |step: usize| (places[step + 1][point] - places[step][point]).abs());
                length(step) < left || step > 0 && length(step - 1).max(length(step)) < left.sqrt()
            };
            let places = self.newton(explorer, others, across, direction, &cut)?;
            let last = places.len() - 2;
            let mut roots = Vec::from_iter(
                (0..points).filter(|&point| is_settled(&places, last, point)).map(|point| places[last][point]),
            );
            if (roots.len() as f64) < SETTLING * points as f64 {
                continue;
            }
            roots.sort_by(f64::total_cmp);
            cut.start = roots[roots.len() / 2];
            let places = self.newton(explorer, others, across, direction, &cut)?;
            let settled = |step: usize| (0..points).filter(|&point| is_settled(&places, step, point)).count();
            let most = settled(places.len() - 2);
            // The last few of those that settle at all are not worth a step for every point.
            let enough = if most == points { most } else { most * 9 / 10 };
            fit.steps = fit.steps.max((0..).find(|&step| settled(step) >= enough).unwrap_or(0).max(1) as u32);
            exact.extend((most == points).then_some(cut.switch));
            if is_jump && most == points {
                let step = (fit.steps as usize).min(places.len() - 2);
                let left = places[step].iter().zip(&places[step + 1]).map(|(a, b)| (a - b).abs()).sum::<f64>();
                let root = Self::along(across, &places[step][..1], direction);
                blur = blur.max(left / points as f64 + self.rounding(explorer, others, &root, direction, &cut)?);
            }
            fit.cuts.push(cut);
        }
        // A stretch's density at its cut, over its mass.
        let steepness = |cut: &Cut| {
            let gaps = fit.cuts.iter().map(|other| (other.start - cut.start).abs()).filter(|&gap| gap > blur);
            gaps.fold(cut.start.abs() + 1.0, |most, gap| most.max(1.0 / gap))
        };
        fit.blur = finite_or_zero(blur * fit.cuts.iter().map(steepness).fold(0.0, f64::max));
        let mut whole = vec![0.0; others.len()];
        self.axes.iter().zip(direction).for_each(|(&axis, &step)| whole[axis] = step);
        let is_proved = |switch: usize| {
            exact.contains(&switch) && switches.is_monotone(switch, &whole, &problem.charts(), &problem.params)
        };
        fit.is_smooth = !fit.cuts.is_empty() && switches.has_every_jump && (0..switches.comparisons).all(is_proved);
        Ok(!exact.is_empty() && exact.len() == fit.cuts.len())
    }
}
