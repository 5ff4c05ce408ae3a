//! One Metropolis step as a program from state to state, so that any back end runs it.

use std::ops::Range;
use std::sync::Arc;

use crate::graph::{Builder, Expr, Program, Unit};
use crate::problem::Problem;
use crate::record::stored;

/// The logarithm of a weight of 0. It is finite, so that such walkers wander until they find some weight.
pub const NO_WEIGHT: f64 = -1e30;
/// The logarithm of the weight where a value was bad. Nothing is accepted from there.
pub const BAD_VALUE: f64 = 1e30;
/// In nats: a formula's bad value does not matter where the weight is this far below a walker's, which is its rounding.
const NEGLIGIBLE: f64 = 36.0;
/// A step's length is the fourth power of this polynomial of a uniform number, which is near exp(1 − 2.5u) and cheaper.
/// That range gets through both the narrow and the wide parts of a weight (calibration).
const LENGTH_ROOT: [f64; 3] = [1.284, -0.781, 0.184];
/// A product of so many numbers from ½ to 1 stays within f32.
const FACTORS: usize = 64;
/// A result's sum is carried over after so many steps, which keeps it short in f32.
pub const RUN: u64 = 256;

/// The rows of the state. The results and the logits are both tracked, since either can show stuck chains.
#[derive(Clone, Copy, Default)]
pub struct Rows {
    pub results: usize,
    pub axes: usize,
}
stored!(Rows { results: "results", axes: "axes" });

impl Rows {
    pub fn tracked(self) -> usize {
        self.results + self.axes
    }

    pub fn logits(self) -> Range<usize> {
        self.results..self.tracked()
    }

    pub fn log_weight(self) -> usize {
        self.tracked()
    }

    /// The rows that say where a walker is: the above, and the logarithm of the logits' Jacobian.
    pub fn position(self) -> usize {
        self.tracked() + 2
    }

    /// Then come a pivot, a sum and a sum of squares for each tracked row, and the count of accepted steps.
    pub fn sums(self, tracked: usize) -> [usize; 3] {
        [0, 1, 2].map(|kind| self.position() + kind * self.tracked() + tracked)
    }

    pub fn accepted(self) -> usize {
        self.position() + 3 * self.tracked()
    }

    /// The steps since the results' sums were carried over, and then what has been for each.
    fn run(self) -> usize {
        self.accepted() + 1
    }

    pub fn carried(self, tracked: usize) -> Option<usize> {
        (tracked < self.results).then(|| self.run() + 1 + tracked)
    }

    /// The last row counts the proposals with a bad value.
    pub fn bad(self) -> usize {
        self.run() + 1 + self.results
    }

    /// The uniform numbers of a proposal, whose 16 bits are as symmetric as 32. One more decides on it.
    pub fn coarse(self) -> usize {
        self.axes + 1
    }
}

/// After the problem's own, its parameters are the power of the weight, a step size for each axis, and whether the
/// results count. Until they do, walkers may be anywhere, and the formula's values there are nothing to them.
pub fn program(problem: &Problem, rows: Rows, bad_is_zero: bool) -> Arc<Program> {
    let base = &problem.shape.program;
    base.derived(("metropolis", bad_is_zero.into()), || {
        let builder = &Builder::default();
        let state: Vec<Expr> = (0..=rows.bad()).map(|row| builder.input(row)).collect();
        let uniform = |index: usize| builder.input(state.len() + index);
        let param = |index: usize| builder.param(problem.params.len() + index);
        let root = (LENGTH_ROOT[2] * uniform(rows.axes) + LENGTH_ROOT[1]) * uniform(rows.axes) + LENGTH_ROOT[0];
        let length = root.square().square();
        let logits: Vec<Expr> = state[rows.logits()]
            .iter()
            .enumerate()
            .map(|(axis, &z)| z + (uniform(axis) - 0.5) * (length * param(1 + axis)))
            .collect();
        let point: Vec<Unit> = logits.iter().map(|z| z.logistic().0).collect();
        // A slope is exp(−|z|) / (1 + exp(−|z|))², so one logarithm serves many.
        let logs = logits.chunks(FACTORS).map(|own| builder.product(own.iter().map(|z| 1.0 + (-z.abs()).exp())).log());
        let log_slope = -2.0 * builder.sum(logs) - builder.sum(logits.iter().map(|z| z.abs()));

        let mut results = builder.compose(&base.graph, &base.outputs, &point);
        let raw = results.pop().unwrap_or(log_slope);
        let finite = |value: Expr<'_>| Expr { builder, id: value.id }.abs().less(f64::INFINITY);
        let weighty = raw.above(NO_WEIGHT);
        let (old_weight, old_slope) = (state[rows.log_weight()], state[rows.log_weight() + 1]);
        let matters = param(1 + rows.axes) * weighty * (raw + log_slope).above(old_weight + old_slope - NEGLIGIBLE);
        let good =
            raw.less(BAD_VALUE) * matters.select(builder.product(results.iter().map(|&result| finite(result))), 1.0);
        let log_weight = (weighty * raw.less(BAD_VALUE)).select(raw, NO_WEIGHT);
        let log_weight = if bad_is_zero { log_weight } else { good.select(log_weight, BAD_VALUE) };
        let results = results.into_iter().map(|result| finite(result).select(result, 0.0));

        let gain = param(0) * (log_weight - old_weight) + (log_slope - old_slope);
        let accepted = uniform(rows.axes + 1).log().less(gain) * old_weight.less(BAD_VALUE);
        let proposal = results.chain(logits).chain([log_weight, log_slope]);
        let mut next = state.clone();
        for (row, proposed) in proposal.enumerate() {
            next[row] = accepted.select(proposed, state[row]);
        }
        let carries = state[rows.run()].equals(RUN as f64 - 1.0);
        next[rows.run()] = carries.select(0.0, state[rows.run()] + 1.0);
        for tracked in 0..rows.tracked() {
            let [pivot, sum, squares] = rows.sums(tracked);
            let gap = next[tracked] - state[pivot];
            (next[sum], next[squares]) = (state[sum] + gap, state[squares] + gap.square());
            if let Some(carried) = rows.carried(tracked) {
                (next[carried], next[sum]) =
                    (state[carried] + carries.select(next[sum], 0.0), carries.select(0.0, next[sum]));
            }
        }
        next[rows.accepted()] = state[rows.accepted()] + accepted;
        next[rows.bad()] = state[rows.bad()] + (1.0 - good);
        Program::new(builder, state.len() + rows.axes + 2, &next, base.external.clone())
    })
}
