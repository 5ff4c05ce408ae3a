//! A population of walkers, and the tuning of their steps.

use serde::{Deserialize, Serialize};

use super::Host;
use super::step::{self, BAD_VALUE, NO_WEIGHT, Rows};
use crate::backend::Walk;
use crate::error::{Error, Result};
use crate::graph::Precision;
use crate::problem::Problem;
use crate::sampling::philox::Stream;
use crate::sampling::{logistic, logit};
use crate::stats::{Code, Moments, Spread, Warning};

const WANTED_ACCEPTANCE: f64 = 0.35;

pub struct Walkers<'a> {
    problem: &'a Problem,
    pub(super) rows: Rows,
    /// The template of every step; its state is the walkers'.
    walk: Walk,
    /// The step over the walkers' spread, and the step on each axis.
    reach: f64,
    steps: Vec<f64>,
    /// How many bad values have counted as 0.
    pub zeroed: u64,
    /// Some places in the cube that chains have passed, for a picture.
    pub footprints: Vec<Vec<f64>>,
}

/// All of `Walkers` that changes.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Saved {
    stream: u64,
    state: Vec<Vec<f64>>,
    reach: f64,
    steps: Vec<f64>,
    zeroed: u64,
    footprints: Vec<Vec<f64>>,
}

/// What a number of steps showed.
pub struct Stretch {
    /// For each tracked row, for each walker.
    pub moments: Vec<Vec<Moments>>,
    pub acceptance: f64,
}

impl<'a> Walkers<'a> {
    pub fn new(problem: &'a Problem, precision: Precision, seed: u64, bad_is_zero: bool) -> Self {
        let rows = Rows { results: problem.shape.results, axes: problem.axes() };
        let program = step::program(problem, rows, bad_is_zero);
        let walk = Walk {
            program,
            params: Vec::new(),
            precision,
            stream: Stream { seed, number: 0 },
            steps: 0,
            state: Vec::new(),
        };
        Self {
            problem,
            rows,
            walk,
            reach: 6.0 / (rows.axes as f64).sqrt(),
            steps: Vec::new(),
            zeroed: 0,
            footprints: Vec::new(),
        }
    }

    pub(super) fn saved(&self) -> Saved {
        let Self { walk, reach, steps, zeroed, footprints, .. } = self;
        let (state, steps, footprints) = (walk.state.clone(), steps.clone(), footprints.clone());
        Saved { stream: walk.stream.number, state, reach: *reach, steps, zeroed: *zeroed, footprints }
    }

    pub(super) fn restore(&mut self, saved: Saved) {
        Saved {
            stream: self.walk.stream.number,
            state: self.walk.state,
            reach: self.reach,
            steps: self.steps,
            zeroed: self.zeroed,
            footprints: self.footprints,
        } = saved;
    }

    pub(super) fn fresh_stream(&mut self) -> Stream {
        self.walk.stream.number += 1;
        self.walk.stream
    }

    /// The most walkers whose state stays within some tens of megabytes.
    pub(super) fn most(&self) -> u64 {
        (1 << 22) / self.rows.accepted() as u64
    }

    /// The longest stretch that keeps f32 sums and a shader's run time short.
    pub(super) fn longest_stretch(&self) -> u64 {
        ((1 << 18) / self.walk.program.cost).clamp(4, 256)
    }

    /// Spreads `count` walkers uniformly over the cube and evaluates them.
    pub(super) fn scatter(&mut self, host: &mut dyn Host, count: usize) -> Result<()> {
        let stream = self.fresh_stream();
        self.walk.state = vec![vec![0.0; count]; self.rows.position()];
        for (axis, row) in self.walk.state[self.rows.logits()].iter_mut().enumerate() {
            *row = (0..count as u32).map(|index| stream.unit(index, axis)).map(logit).collect();
        }
        // From below any weight, a step of length 0 is always accepted.
        self.walk.state[self.rows.log_weight()].fill(3.0 * NO_WEIGHT);
        self.steps = vec![0.0; self.rows.axes];
        self.advance(host, 1.0, 1).map(drop)
    }

    /// Each walker's log weight, which is −∞ where there is none.
    pub(super) fn log_weights(&self) -> Vec<f64> {
        self.walk.state[self.rows.log_weight()]
            .iter()
            .map(|&log| if log > NO_WEIGHT / 2.0 { log } else { f64::NEG_INFINITY })
            .collect()
    }

    pub(super) fn keep(&mut self, parents: &[usize]) {
        self.walk.state.iter_mut().for_each(|row| *row = parents.iter().map(|&parent| row[parent]).collect());
    }

    /// Sets the steps from the walkers' spread and, if known, the acceptance of the last ones.
    pub(super) fn tune(&mut self, acceptance: Option<f64>) {
        self.reach *=
            acceptance.map_or(1.0, |rate| ((rate + 0.02) / (WANTED_ACCEPTANCE + 0.02)).powf(1.5).clamp(0.1, 3.0));
        for (step, row) in self.steps.iter_mut().zip(&self.walk.state[self.rows.logits()]) {
            let spread =
                Moments::of(row.iter().copied().step_by(row.len().div_ceil(4096))).deviation(Spread::AboutMean);
            *step = (self.reach * if spread > 0.0 { spread } else { 0.01 }).min(20.0);
        }
    }

    /// So many steps under the weight to this `power`.
    pub(super) fn advance(&mut self, host: &mut dyn Host, power: f64, steps: u64) -> Result<Stretch> {
        let (rows, count) = (self.rows, self.walk.walkers());
        self.fresh_stream();
        self.walk.steps = steps as u32;
        self.walk.params = [&self.problem.params[..], &[power], &self.steps].concat();
        self.walk.state.extend_from_within(..rows.tracked());
        self.walk.state.resize(rows.bad() + 1, vec![0.0; count]);
        let mut state = host.walk(&self.walk)?;
        let stretch = Stretch {
            moments: (0..rows.tracked())
                .map(|tracked| moments(rows.sums(tracked).map(|row| &state[row]), steps))
                .collect(),
            acceptance: state[rows.accepted()].iter().sum::<f64>() / (count as u64 * steps) as f64,
        };
        self.zeroed += state[rows.bad()].iter().sum::<f64>() as u64;
        state.truncate(rows.position());
        self.walk.state = state;
        match self.walk.state[rows.log_weight()].iter().position(|&log| log > BAD_VALUE / 2.0) {
            Some(walker) => Err(self.problem.bad_value(&self.cube_point(walker), self.walk.precision)),
            None if stretch.moments.iter().flatten().all(|moments| moments.is_finite()) => Ok(stretch),
            None => Err(Error::Method(format!(
                "the formula's square is beyond the range of {}; rescale it",
                self.walk.precision
            ))),
        }
    }

    /// Signs that a result's mean rests on a few visits. `parts` are independent chains or populations.
    pub(super) fn doubt(&self, result: usize, parts: &[Moments]) -> Option<Warning> {
        let shape = &self.problem.shape;
        let mut all = Moments::EMPTY;
        parts.iter().for_each(|part| all.merge(part, Spread::AboutMean));
        let share = |part: &Moments| {
            (part.spread.powi(2) + part.count as f64 * (part.mean - all.mean).powi(2)) / all.spread.powi(2)
        };
        if all.spread == 0.0 {
            let varies = shape.program.graph.nodes[shape.integrand[result]].varies;
            return varies.then(|| Code::AllZero.warn(format!("the formula was {} at every step", all.mean)));
        }
        let largest = parts.iter().map(share).fold(0.0, f64::max);
        (largest > (10.0 / parts.len() as f64).max(0.1)).then(|| {
            Code::HeavyTail.warn(format!(
                "one chain carries {:.0}% of the variance, so the error may be too small",
                100.0 * largest
            ))
        })
    }

    pub(super) fn leave_footprints(&mut self) {
        const MOST: usize = 4096;
        if self.footprints.len() + 2 * self.count() <= MOST {
            self.footprints.append(&mut (0..self.count()).map(|walker| self.cube_point(walker)).collect());
        }
    }

    pub fn count(&self) -> usize {
        self.walk.walkers()
    }

    pub fn cube_point(&self, walker: usize) -> Vec<f64> {
        self.walk.state[self.rows.logits()].iter().map(|row| logistic(row[walker])).collect()
    }
}

fn moments([pivots, sums, squares]: [&Vec<f64>; 3], steps: u64) -> Vec<Moments> {
    let each = |((pivot, sum), square): ((&f64, &f64), &f64)| {
        let shift = sum / steps as f64;
        Moments { count: steps, mean: pivot + shift, spread: (square - sum * shift).abs().sqrt(), ..Moments::EMPTY }
    };
    pivots.iter().zip(sums).zip(squares).map(each).collect()
}

pub fn no_weight() -> Error {
    Error::Method("the weight was 0 at every starting point; narrow the limits, or give it as --log-weight".into())
}
