//! A population of walkers, and the tuning of their steps.

use std::sync::Arc;

use super::step::{self, BAD_VALUE, NO_WEIGHT, Rows};
use crate::backend::Walk;
use crate::failure::{Failure, Result};
use crate::graph::Program;
use crate::message::option;
use crate::method::{Context, Outcome, Plan};
use crate::record::stored;
use crate::sampling::Coordinate;
use crate::stats::{Moments, Spread, Sum, Summary};

/// Between the best for one dimension and for many, 0.44 and 0.234 (Roberts and Rosenthal 2001). Their best standard
/// deviation of 2.4/√axes is near that of a uniform step as wide as this.
const WANTED_ACCEPTANCE: f64 = 0.35;
const FIRST_SCALE: f64 = 6.0;
/// The scale follows the ratio of the acceptance to that, both lifted off 0, to this power and within this range; and a
/// step, in logits, has this length where the walkers have no spread, and at most that (calibration).
const LIFT: f64 = 0.02;
const GAIN: f64 = 1.5;
const CHANGE: [f64; 2] = [0.1, 3.0];
const STEPS: [f64; 2] = [0.01, 20.0];
/// The walkers' numbers stay within some tens of megabytes, and so many of them stand for all.
const MOST_NUMBERS: u64 = 1 << 22;
const SHOWN: usize = 4096;
/// A stretch's steps times their cost, and the range of the steps: usually, and on a GPU, which must seldom wait for the
/// host (simulated cards).
const STRETCH_WORK: [u64; 2] = [1 << 18, 1 << 25];
const STRETCHES: [[u64; 2]; 2] = [[4, step::RUN], [4, step::RUN * step::RUN]];
/// So many walkers fill the largest card, if they have no more numbers than that.
const GPU_WALKERS: u64 = 1 << 18;
const GPU_NUMBERS: u64 = 1 << 24;
/// A run that may end before its budget sizes its chains for evaluations in this range: up to a second of one core.
const OPENING_BUDGETS: [u64; 2] = [1 << 15, 1 << 23];

#[derive(Clone, Default)]
pub struct Walkers {
    pub rows: Rows,
    /// The rows of their position, with a column for each walker.
    state: Arc<Vec<Vec<f64>>>,
    /// The step over the walkers' spread, and the step on each axis.
    scale: f64,
    steps: Vec<f64>,
    /// Some places in the cube that chains have passed, for a picture.
    pub trail: Vec<Vec<Coordinate>>,
    /// Once they have been multiplied, so many in a row come from one chain.
    copies: Option<u64>,
}
stored!(Walkers { rows: "rows", state: "state", scale: "scale", steps: "steps", trail: "trail", copies: "copies" });

/// What a number of steps showed.
pub struct Stretch {
    /// For each tracked row, for each chain with its copies.
    pub moments: Vec<Vec<Moments>>,
    pub acceptance: f64,
}

impl Walkers {
    pub fn new(context: &Context) -> Self {
        let rows = Rows { results: context.problem.shape.results, axes: context.axes() };
        Self { rows, scale: FIRST_SCALE / (rows.axes as f64).sqrt(), ..Self::default() }
    }

    fn program(&self, context: &Context) -> Arc<Program> {
        step::program(context.problem, self.rows, context.nonfinite_is_zero)
    }

    /// The evaluations to size the chains for.
    pub fn opening_budget(&self, context: &Context) -> u64 {
        let in_time = context.remaining / (self.program(context).cost / context.problem.shape.program.cost).max(1);
        let sized = if context.remaining < context.unspent { in_time } else { u64::MAX };
        context.unspent.min(if context.open_ended {
            sized.clamp(OPENING_BUDGETS[0], OPENING_BUDGETS[1])
        } else {
            sized
        })
    }

    pub fn most(&self) -> u64 {
        MOST_NUMBERS / self.rows.accepted() as u64
    }

    /// Usually, and on a GPU.
    pub fn longest_stretches(&self, context: &Context) -> [u64; 2] {
        let cost = self.program(context).cost;
        [0, 1].map(|kind| (STRETCH_WORK[kind] / cost).clamp(STRETCHES[kind][0], STRETCHES[kind][1]))
    }

    pub fn copies(&self) -> u64 {
        self.copies.unwrap_or(1)
    }

    /// Makes as many of each as fill a GPU, within so many in all. Returns the factor.
    pub fn multiply(&mut self, most: u64) -> u64 {
        let factor = most.min(GPU_WALKERS).min(GPU_NUMBERS / self.rows.bad() as u64) / self.count();
        if factor > 1 {
            self.keep(&Vec::from_iter((0..self.count() * factor).map(|copy| (copy / factor) as usize)));
            self.copies = Some(self.copies() * factor);
        }
        factor.max(1)
    }

    pub fn count(&self) -> u64 {
        self.state.first().map_or(0, Vec::len) as u64
    }

    /// Spreads `count` walkers uniformly over the cube, to be evaluated there.
    pub fn scatter(&mut self, context: &mut Context, count: u64) -> Walk {
        let (stream, mut state) = (context.fresh_stream(), vec![vec![0.0; count as usize]; self.rows.position()]);
        for (axis, row) in state[self.rows.logits()].iter_mut().enumerate() {
            *row = (0..count as u32).map(|index| Coordinate::new(stream.unit(index, axis)).logit()).collect();
        }
        // From below any weight, a step of length 0 is always accepted.
        state[self.rows.log_weight()].fill(3.0 * NO_WEIGHT);
        (self.state, self.steps) = (state.into(), vec![0.0; self.rows.axes]);
        self.walk(context, 1.0, 1, false)
    }

    /// Whether they are still to be evaluated where `scatter` put them.
    pub fn is_scattered(&self) -> bool {
        self.state[self.rows.log_weight()][0] < 2.0 * NO_WEIGHT
    }

    /// Each walker's log weight, which is −∞ where there is none.
    pub fn log_weights(&self) -> Result<Vec<f64>> {
        let logs = &self.state[self.rows.log_weight()];
        if logs.iter().all(|&log| log <= NO_WEIGHT / 2.0) {
            let seen = "the weight was 0 at every starting point; narrow the limits, or give it as ";
            return Err(Failure::Method(seen + option("log-weight")));
        }
        Ok(logs.iter().map(|&log| if log > NO_WEIGHT / 2.0 { log } else { f64::NEG_INFINITY }).collect())
    }

    pub fn keep(&mut self, parents: &[usize]) {
        self.state =
            Arc::new(self.state.iter().map(|row| parents.iter().map(|&parent| row[parent]).collect()).collect());
    }

    /// Sets the steps from the walkers' spread and, if known, the acceptance of the last ones.
    pub fn tune(&mut self, acceptance: Option<f64>) {
        let change = |rate: f64| ((rate + LIFT) / (WANTED_ACCEPTANCE + LIFT)).powf(GAIN).clamp(CHANGE[0], CHANGE[1]);
        self.scale *= acceptance.map_or(1.0, change);
        for (step, row) in self.steps.iter_mut().zip(&self.state[self.rows.logits()]) {
            let spread =
                Moments::of(row.iter().copied().step_by(row.len().div_ceil(SHOWN))).deviation(Spread::AboutMean);
            *step = (self.scale * if spread > 0.0 { spread } else { STEPS[0] }).min(STEPS[1]);
        }
    }

    /// So many steps under the weight to this `power`, whose results do not count.
    pub fn burn_in(&self, context: &mut Context, power: f64, steps: u64) -> Plan {
        Plan::BurnIn(self.walk(context, power, steps, false))
    }

    /// So many steps of the estimate.
    pub fn advance(&self, context: &mut Context, steps: u64) -> Plan {
        Plan::Advance(self.walk(context, 1.0, steps, true))
    }

    fn walk(&self, context: &mut Context, power: f64, steps: u64, counts: bool) -> Walk {
        let mut state = self.state.to_vec();
        let params = [&context.problem.params[..], &[power], &self.steps, &[counts.into()]].concat();
        state.extend_from_within(..self.rows.tracked());
        state.resize_with(self.rows.bad() + 1, || vec![0.0; self.count() as usize]);
        let (program, precision) = (self.program(context), context.precision);
        Walk {
            program,
            params,
            precision,
            stream: context.fresh_stream(),
            steps: steps as u32,
            coarse: self.rows.coarse(),
            state,
        }
    }

    pub fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<Stretch> {
        let (rows, state, steps) = (self.rows, outcome.values, outcome.plan.points() / self.count());
        self.state = state[..rows.position()].to_vec().into();
        context.ledger.nonfinite += state[rows.bad()].iter().sum::<f64>() as u64;
        if let Some(walker) = state[rows.log_weight()].iter().position(|&log| log > BAD_VALUE / 2.0) {
            return Err(context.problem.bad_value(&self.cube_point(walker), context.precision));
        }
        let of_row = |tracked: usize| {
            let (sums, carried) = (rows.sums(tracked).map(|row| &state[row][..]), rows.carried(tracked));
            moments(sums, carried.map(|row| &state[row][..]), steps, self.copies() as usize)
        };
        let moments: Vec<Vec<Moments>> = (0..rows.tracked()).map(of_row).collect();
        if matches!(outcome.plan, Plan::Advance(_)) && !moments.iter().flatten().all(Moments::is_finite) {
            let seen = format!("the formula's square is beyond the range of {}; rescale it", context.precision);
            return Err(Failure::Method(seen.into()));
        }
        Ok(Stretch { moments, acceptance: state[rows.accepted()].iter().sum::<f64>() / outcome.plan.points() as f64 })
    }

    pub fn extend_trail(&mut self) {
        if self.trail.len() + 2 * self.count() as usize <= SHOWN {
            self.trail.extend(self.positions());
        }
    }

    pub fn positions(&self) -> Vec<Vec<Coordinate>> {
        let count = self.count() as usize;
        (0..count).step_by(count.div_ceil(SHOWN)).map(|walker| self.cube_point(walker)).collect()
    }

    fn cube_point(&self, walker: usize) -> Vec<Coordinate> {
        self.state[self.rows.logits()].iter().map(|row| Coordinate::from_logit(row[walker])).collect()
    }
}

fn moments([pivots, sums, squares]: [&[f64]; 3], carried: Option<&[f64]>, steps: u64, copies: usize) -> Vec<Moments> {
    let mean_and_squares = |walker: usize| {
        let sum = sums[walker] + carried.map_or(0.0, |carried| carried[walker]);
        let shift = sum / steps as f64;
        (pivots[walker] + shift, (squares[walker] - sum * shift).abs())
    };
    let pooled = |first: usize| {
        let (origin, mut squares) = mean_and_squares(first);
        let (mut gaps, mut square_gaps) = (0.0, 0.0);
        for (mean, own) in (first + 1..first + copies).map(mean_and_squares) {
            (gaps, square_gaps, squares) =
                (gaps + (mean - origin), square_gaps + (mean - origin).powi(2), squares + own);
        }
        let shift = gaps / copies as f64;
        let spread = (squares + steps as f64 * (square_gaps - gaps * shift).abs()).sqrt();
        Moments { count: steps * copies as u64, mean: origin + shift, spread, ..Moments::EMPTY }
    };
    (0..pivots.len()).step_by(copies).map(pooled).collect()
}

/// A mean with its standard error from so many independent parts. Its rounding is a part of its own size.
pub fn summary((value, sigma): (f64, f64), parts: usize) -> Summary {
    Summary { freedom: parts as f64 - 1.0, ..Sum { value, sigma, abs: value.abs(), ..Sum::default() }.into() }
}
