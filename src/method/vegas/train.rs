//! Trains the map on Sobol points, then freezes it.
//!
//! The best map follows the mean of (Jf)² in each bin, but at first one sample carries all of that. So the marginals are
//! of |Jf|^γ, with γ as near 2 as leaves a large enough effective sample: the weights are tempered.

use std::sync::Arc;

use super::refine::{Refinement, noise, with_peaks, with_tails};
use crate::backend::{Batch, MarginalRequest, Source};
use crate::explore::ENOUGH_HITS;
use crate::failure::{Failure, Result};
use crate::graph::Precision;
use crate::method::context::{Context, Outcome, Phase, Plan};
use crate::method::planner::Density;
use crate::method::start::{ENOUGH_HITS_ON_A_LINE, SETTLED, Start};
use crate::record::stored;
use crate::sampling::{Map, power_of_two_below};
use crate::stats::{MarginalKind, Marginals, Sum, ratio};

/// These are from the race and the calibration. An iteration's points: the range; at first, in one or two dimensions, in
/// more, and for each of very many; and as one in so many of the budget.
const POINTS: [u64; 2] = [64, 1 << 19];
const FIRST_POINTS: [u64; 3] = [2048, 4096, 128];
const BUDGET_PER_POINT: u64 = 32;
/// A given number of iterations start with one point in so many of the budget, between them.
const BUDGET_PER_ASKED_POINT: u64 = 4;
/// While next to nothing has been found, the points double up to so many, and to this share of the budget. A search that
/// is over leaves one in so many.
const MOST_SEARCHED: u64 = 1 << 23;
const SEARCH_SHARE: f64 = 1.0 / 3.0;
const SEARCHED_PER_POINT: u64 = 4;
/// Training's share of the run: once settled, while the error still falls to this part in an iteration, while unsettled,
/// and at the very most.
const SETTLED_SHARE: f64 = 0.1;
const IMPROVING_SHARE: f64 = 0.25;
const IMPROVEMENT: f64 = 0.8;
const UNSETTLED_SHARE: f64 = 0.5;
const MOST_SHARE: f64 = 0.875;
/// The most iterations, and after how many a map that has not settled doubles its points.
const MOST_ITERATIONS: u64 = 60;
const PATIENCE: u64 = 10;
/// The effective sample size that γ aims at: so many and two for each axis, but at most this part of the points. The
/// part that it had is kept off 1, whose logarithm is 0.
const WANTED_SIZE: f64 = 32.0;
const LARGEST_PART: f64 = 0.25;
const MOST_SEEN: f64 = 0.99;
/// γ starts at 1 in up to so many axes, and else at ½. Below this effective size it falls so many times, down to that.
const FEW_AXES: usize = 4;
const COLLAPSED: f64 = 2.5;
const FALL: f64 = 8.0;
const LEAST_POWER: f64 = 1.0 / 128.0;
/// Only more points can help above the second γ, or below the first with an effective size `FALL` times too small.
const POWERLESS: [f64; 2] = [0.3, 0.9];
/// A difference between bins is signal beyond this square of its standard score, plus the logarithm of the axes.
const SQUARED_SCORE: f64 = 2.0;
/// The share of all axes together that stays uniform, and the most of one.
const UNIFORM: [f64; 2] = [0.04, 0.005];
/// The bins of all axes together, within this range for each; at least so many; and the points that one needs.
const ALL_BINS: u64 = 2048;
const BINS: [u64; 2] = [32, 1024];
const FEWEST_BINS: u64 = 8;
const POINTS_PER_BIN: u64 = 16;
/// These are from the blind-spot tests. A condition that leaves under this part of the points is an event. The share of
/// its map for the tails of all axes: at first, and later; and the bins that they need: of all axes, and the range.
const EVENT: f64 = 0.7;
const TAIL_SHARES: [f64; 2] = [1.0, 0.25];
const ALL_TAIL_BINS: u64 = 16_384;
const TAIL_BINS: [u64; 2] = [64, 256];

#[derive(Clone, Default)]
pub struct Trainer {
    pub map: Option<Arc<Map>>,
    pub frozen: bool,
    iterations: u64,
    /// Of the next iteration: its points, and γ.
    points: u64,
    power: f64,
    /// Whether the latest iteration was much better than the one before, and its samples of the target.
    improving: bool,
    pub latest: Sum,
    start: Start,
}
stored!(Trainer {
    map: "map",
    frozen: "frozen",
    iterations: "iterations",
    points: "points",
    power: "power",
    improving: "improving",
    latest: "latest",
    start: "start",
});

impl Trainer {
    /// A loaded map is used as it is, unless iterations are asked for.
    fn begin(&mut self, context: &Context) -> Result<()> {
        let (axes, tuning) = (context.axes(), context.tuning);
        if let Some(loaded) = tuning.grid.as_ref().map(|map| map.edges.len()).filter(|&loaded| loaded != axes) {
            return Err(Failure::input(format!("the loaded grid has {loaded} axes, but the problem has {axes}")));
        }
        let usual = if axes <= 2 { FIRST_POINTS[0] } else { FIRST_POINTS[1].max(FIRST_POINTS[2] * axes as u64) };
        let asked = |wanted: u64| context.budget() / (BUDGET_PER_ASKED_POINT * wanted.max(1));
        let share = tuning.iterations.map_or(context.outlook.min(context.budget()) / BUDGET_PER_POINT, asked);
        (self.map, self.frozen) = (tuning.grid.clone(), tuning.grid.is_some() && tuning.iterations.is_none());
        (self.points, self.improving) = (power_of_two_below(share.min(usual)).max(POINTS[0]), true);
        self.power = if axes <= FEW_AXES || !context.survey.peaks.is_empty() { 1.0 } else { 0.5 };
        Ok(())
    }

    fn first_map(&mut self, context: &Context) -> Map {
        let (axes, bins) = (context.axes(), self.bins(context));
        let mut map = Map::identity(axes, bins);
        if self.keeps_tails(context) {
            map.edges = (0..axes).map(|axis| with_tails(bins, TAIL_SHARES[0] * self.tails(context, axis))).collect();
            // With few points on each side of an event, chance would soon favour one side for good.
            let most = power_of_two_below(context.budget() / BUDGET_PER_POINT).min(POINTS[1]).max(self.points);
            self.points = (self.points << (axes.min(FEW_AXES) - 1)).min(most);
        }
        with_peaks(map, &context.survey.peaks)
    }

    fn bins(&self, context: &Context) -> usize {
        let each =
            |all: u64, [least, most]: [u64; 2]| power_of_two_below(all / context.axes() as u64).clamp(least, most);
        let for_tails =
            if context.survey.may_be_a_union(context.problem) { each(ALL_TAIL_BINS, [0, TAIL_BINS[1]]) } else { 0 };
        let usual = each(ALL_BINS, BINS).max(for_tails).min(self.points / POINTS_PER_BIN).max(FEWEST_BINS);
        context.tuning.bins.map_or(usual, |bins| power_of_two_below(bins).min(self.points)) as usize
    }

    fn is_settled(&self) -> bool {
        self.latest.effective_size() >= SETTLED
    }

    /// The next iteration, or `None` once the map is frozen.
    pub fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        if self.points == 0 {
            self.begin(context)?;
        }
        self.frozen = self.frozen || !self.repays_another(context);
        if !self.frozen && self.map.is_none() {
            self.map = Some(Arc::new(self.first_map(context)));
        }
        context.ledger.map.clone_from(&self.map);
        let Some(map) = self.map.clone().filter(|_| !self.frozen) else { return Ok(None) };
        let request =
            MarginalRequest { kind: MarginalKind::Power(self.power), bins: map.bins(), output: context.target() };
        // Far down a peak's flanks, only f64 shows the way up.
        let precision =
            if context.survey.f32_misleads && !self.is_settled() { Precision::F64 } else { context.precision };
        let batch = context.fresh_batch(Source::Sobol, &[self.points]);
        Ok(Some(Plan::Train(vec![Batch { map: Some(map), marginals: Some(request), precision, ..batch }])))
    }

    /// The same for a method that may well do without the map, which is trained only while it gains much.
    pub fn plan_briefly(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        self.frozen |= self.is_settled() && !self.improving && context.tuning.iterations.is_none();
        self.plan(context)
    }

    fn repays_another(&mut self, context: &Context) -> bool {
        let (wanted, share) = (context.tuning.iterations, context.tuning.warmup);
        // The error of an unsettled map says nothing about how long the run will be.
        let allowed = match (self.is_settled() && wanted.is_none(), self.improving) {
            (true, true) => share.unwrap_or(IMPROVING_SHARE) * context.expected_points() as f64,
            (true, false) => share.unwrap_or(SETTLED_SHARE) * context.expected_points() as f64,
            (false, _) => share.unwrap_or(UNSETTLED_SHARE) * context.budget() as f64,
        };
        let room = (allowed as u64).saturating_sub(context.used).min((MOST_SHARE * context.remaining as f64) as u64);
        if let Some(wanted) = wanted {
            let each = power_of_two_below(room / 2 / wanted.saturating_sub(self.iterations).max(1));
            self.points = self.points.min(each.max(POINTS[0]));
            return self.iterations < wanted && self.points <= room;
        }
        if self.points > room {
            self.points = self.latest.count.max(POINTS[0]);
        }
        let is_constant = self.latest.nonzero > 0 && self.latest.sigma == 0.0;
        let is_exhausted = self.latest.count == POINTS[1] && self.is_settled() && !self.improving;
        self.points <= room && self.iterations < MOST_ITERATIONS && !is_constant && !is_exhausted
    }

    pub fn absorb(&mut self, context: &mut Context, outcome: &Outcome) {
        let sums = outcome.sums();
        let previous = std::mem::replace(&mut self.latest, sums[context.target()]);
        context.log(Phase::Warmup, sums);
        self.iterations += 1;
        let relative = |sum: &Sum| ratio(sum.deviation(), sum.abs);
        self.improving = self.iterations == 1 || relative(&self.latest) < IMPROVEMENT * relative(&previous);
        let Some(marginals) = &outcome.single().1[0].marginals else { return };
        // The tempered weights' sum, in units of the largest, is an effective sample size.
        let size = marginals.sums.iter().sum::<f64>() / context.axes() as f64;
        let wanted = WANTED_SIZE + 2.0 * context.axes() as f64;
        self.grow(size, wanted);
        if !self.searches_on(context, &previous) && size > 0.0 {
            self.temper(context, size, wanted);
            self.refine(context, marginals);
        }
    }

    /// Doubles the points where γ can do no more.
    fn grow(&mut self, size: f64, wanted: f64) {
        let has_stalled = !self.improving && (self.is_settled() || self.power > POWERLESS[1]);
        let is_starved = size == 0.0 || size < wanted / FALL && self.power < POWERLESS[0];
        let is_slow = !self.is_settled() && self.iterations.is_multiple_of(PATIENCE);
        self.points = (self.points << u32::from(has_stalled || is_starved || is_slow)).min(POINTS[1]);
    }

    /// Whether too few samples were other than 0 to adapt to. It sets the points for a search, and after one.
    fn searches_on(&mut self, context: &Context, previous: &Sum) -> bool {
        let Sum { count, nonzero, .. } = self.latest;
        let may_wait =
            count < MOST_SEARCHED && (context.used + 2 * count) as f64 <= SEARCH_SHARE * context.budget() as f64;
        let enough = if context.axes() == 1 { ENOUGH_HITS_ON_A_LINE } else { ENOUGH_HITS };
        let waits = self.start.waits(context, [nonzero, enough], may_wait) || nonzero == 0;
        if waits {
            self.points = if may_wait { 2 * count } else { self.points.min(count) };
        } else if previous.nonzero < ENOUGH_HITS && self.iterations > 2 {
            self.points = (count / SEARCHED_PER_POINT).clamp(POINTS[0], POINTS[1]);
        }
        waits
    }

    /// The logarithm of the effective part of the points goes about as γ.
    fn temper(&mut self, context: &Context, size: f64, wanted: f64) {
        let seen = (size / self.latest.count as f64).min(MOST_SEEN);
        let change = (wanted / self.points as f64).min(LARGEST_PART).ln() / seen.ln();
        // Below γ = 1 a larger part of the integral gains at a smaller one's expense.
        let least = if context.survey.peaks.len() > 1 || self.keeps_tails(context) { 1.0 } else { LEAST_POWER };
        self.power = (self.power * if size < COLLAPSED { 1.0 / FALL } else { change }).clamp(least, 2.0);
    }

    fn refine(&mut self, context: &Context, marginals: &Marginals) {
        let (Some(map), MarginalKind::Power(power), true) = (&self.map, marginals.kind, self.latest.sigma > 0.0) else {
            return;
        };
        let axes = context.axes() as f64;
        let refinement = Refinement {
            threshold: noise(&marginals.sums) * (SQUARED_SCORE + axes.ln()),
            exponent: context.tuning.damping.unwrap_or(1.0) / power.max(1.0),
            floor: (UNIFORM[0] / axes).min(UNIFORM[1]),
            bins: self.bins(context).max(map.bins()),
        };
        let refined = |(axis, sums): (usize, _)| {
            refinement.apply(&map.edges[axis], sums, TAIL_SHARES[1] * self.tails(context, axis))
        };
        let edges = marginals.sums.chunks_exact(map.bins()).enumerate().map(refined).collect();
        // A single peak has no rival to lose its bins to.
        let peaks = if context.survey.peaks.len() > 1 { &context.survey.peaks[..] } else { &[] };
        self.map = Some(Arc::new(with_peaks(Map { edges }, peaks)));
    }

    /// An event may have a second, far rarer side, which a map that has found the first would starve. So some points
    /// stay spread over all scales of each tail. That costs Sobol points their edge, so in many dimensions the formula
    /// must give cause.
    fn keeps_tails(&self, context: &Context) -> bool {
        let (shape, axes, even) = (&context.problem.shape, context.axes(), context.survey.even);
        let is_event = shape.is_conditional && (even.nonzero as f64) < EVENT * even.count as f64;
        let has_tails = axes == 1
            || context.survey.may_be_a_union(context.problem)
            || axes <= FEW_AXES && shape.unbounded.contains(&true);
        is_event && has_tails && context.tuning.grid.is_none() && self.bins(context) as u64 >= TAIL_BINS[0]
    }

    /// This axis's part of the share for tails.
    fn tails(&self, context: &Context, axis: usize) -> f64 {
        let shape = &context.problem.shape;
        let has_tails = context.axes() == 1 || context.survey.may_be_a_union(context.problem) || shape.unbounded[axis];
        f64::from(has_tails && self.keeps_tails(context)) / context.axes() as f64
    }

    /// Whether a method that starts from the survey alone would see all that this one has.
    pub fn needs_no_search(&self, context: &Context) -> bool {
        let saw_enough = context.survey.even.nonzero >= ENOUGH_HITS || !context.survey.peaks.is_empty();
        !context.problem.shape.is_conditional || saw_enough && !self.keeps_tails(context)
    }

    pub fn density(&self) -> Option<Density<'_>> {
        let map = self.map.as_ref()?;
        Some(Box::new(|point| 1.0 / map.jacobian_at(0, point)))
    }

    pub fn support(&self) -> Option<f64> {
        self.start.support(self.latest.effective_size())
    }
}
