//! Trains the map on Sobol points, then freezes it.
//!
//! The best map follows the mean of (Jf)² in each bin, but at first one sample carries all of that. So the profile is
//! of |Jf|^γ, with γ as near 2 as leaves enough samples with a say.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::refine::{Refinement, median_noise, noise, with_peaks, with_tails};
use super::scouts::Scouts;
use crate::backend::{Batch, ProfileRequest, Source};
use crate::error::{Error, Result};
use crate::method::peaks::{Peak, Search};
use crate::method::start::Start;
use crate::method::{Context, Outcome, Phase, Plan, Tuning};
use crate::sampling::{Map, power_of_two_below};
use crate::stats::{Code, ProfileKind, Sum, Warning};

const MOST_ITERATIONS: u64 = 60;
const PATIENCE: u64 = 10;
const MOST_POINTS: u64 = 1 << 19;
/// The same while next to nothing has been found.
const MOST_SEARCHED: u64 = 1 << 23;
/// With a first iteration less even than this, there may be several sharp peaks.
const PEAKED: f64 = 0.05;
/// A map has settled once an iteration is worth this many equal samples.
const SETTLED: f64 = 40.0;

#[derive(Clone, Serialize, Deserialize)]
pub struct Trainer {
    pub map: Option<Arc<Map>>,
    frozen: bool,
    iterations: u64,
    /// Of the next iteration: its points, and γ.
    points: u64,
    power: f64,
    /// Whether the latest iteration was much better than the one before.
    improving: bool,
    /// The guide's samples in the first iteration, which had no map, and in the latest.
    pub first: Sum,
    pub latest: Sum,
    scouts: Option<Scouts>,
    search: Search,
    start: Start,
    /// Whether the frozen map hardly reaches a peak that was found.
    hides_a_peak: bool,
    /// How many maps the scouts have turned down.
    vetoes: u32,
}

fn bins(context: &Context, points: u64) -> usize {
    // Tails need bins of their own, as far as the profiles of all tiles still fit in memory.
    let for_tails = power_of_two_below(16_384 / context.axes() as u64).clamp(32, 256);
    let least = if context.problem.shape.may_be_a_union { for_tails } else { 32 };
    let usual = power_of_two_below(2048 / context.axes() as u64).clamp(least, 1024);
    context.tuning.bins.map_or(usual.min(points / 16).max(8), |bins| power_of_two_below(bins).min(points)) as usize
}

impl Trainer {
    /// A loaded map is used as it is, unless iterations are asked for.
    pub fn new(tuning: &Tuning) -> Self {
        let frozen = tuning.grid.is_some() && tuning.iterations.is_none();
        Self {
            map: tuning.grid.clone(),
            frozen,
            iterations: 0,
            points: 0,
            power: 1.0,
            improving: true,
            first: Sum::default(),
            latest: Sum::default(),
            scouts: None,
            search: Search::default(),
            start: Start::default(),
            hides_a_peak: false,
            vetoes: 0,
        }
    }

    pub fn give_up(&mut self) {
        self.iterations = MOST_ITERATIONS;
    }

    pub fn is_frozen(&self) -> bool {
        self.frozen
    }

    pub fn is_peaked(&self) -> bool {
        self.first.efficiency() < PEAKED
    }

    fn settled(&self) -> bool {
        self.latest.efficiency() * self.latest.count as f64 >= SETTLED
    }

    /// The next iteration, or `None` once the map is frozen.
    pub fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        let axes = context.axes();
        if let Some(map) = self.map.as_ref().filter(|map| map.edges.len() != axes) {
            return Err(Error::input(format!(
                "the loaded grid has {} axes, but the problem has {axes}",
                map.edges.len()
            )));
        }
        if self.iterations == 0 {
            let share = context.budget() / (4 * context.tuning.iterations.unwrap_or(8).max(1));
            self.points =
                power_of_two_below(share.min(if axes <= 2 { 2048 } else { 4096.max(128 * axes as u64) })).max(64);
            self.power = if axes <= 4 { 1.0 } else { 0.5 };
        }
        if let Some(plan) = self.search.plan(context) {
            return Ok(Some(plan));
        }
        if !self.frozen && !self.is_worth_another(context) {
            let is_hidden = |peak: &Peak| {
                let chance = self.map.as_ref().map_or(0.0, |map| peak.log_chance(map).exp());
                chance * (context.horizon().min(context.remaining) as f64) < 25.0
                    && peak.log_mass().exp() > 1e-3 * self.latest.abs
            };
            (self.frozen, self.hides_a_peak) = (true, self.search.peaks.iter().any(is_hidden));
        }
        if self.frozen {
            return Ok(None);
        }
        // One axis has no way to lose a peak by multiplying, and a flat integrand has none to lose.
        let may_lose_a_peak = axes > 1 && self.first.efficiency() < 0.2 && !self.searches_tails(context);
        if self.iterations == 1 && self.scouts.is_none() && may_lose_a_peak {
            return Ok(Some(Scouts::plan(context, self.first.count.min((1 << 20) / axes as u64))));
        }
        let map = self.map.get_or_insert_with(|| Arc::new(Map::identity(axes, bins(context, self.points)))).clone();
        let profile =
            Some(ProfileRequest { kind: ProfileKind::Power(self.power), bins: map.bins(), output: context.guide() });
        Ok(Some(Plan::Train(vec![Batch {
            map: Some(map),
            profile,
            ..context.fresh_batch(Source::Sobol, &[self.points])
        }])))
    }

    fn is_worth_another(&mut self, context: &Context) -> bool {
        let wanted = context.tuning.iterations;
        let share = context.tuning.warmup.unwrap_or(if self.improving { 0.25 } else { 0.1 });
        // The error of an unsettled map says nothing about how long the run will be.
        let allowed = match self.settled() && wanted.is_none() {
            true => share * context.horizon() as f64,
            false => context.tuning.warmup.unwrap_or(if self.vetoes > 0 { 0.3 } else { 0.5 }) * context.budget() as f64,
        };
        let room = (allowed as u64).min(context.budget() - context.remaining / 8).saturating_sub(context.used);
        if let Some(wanted) = wanted {
            self.points =
                self.points.min(power_of_two_below(room / 2 / wanted.saturating_sub(self.iterations).max(1)).max(64));
            return self.iterations < wanted && self.points <= room;
        }
        if self.points > room {
            self.points = self.latest.count.max(64);
        }
        let constant = self.latest.nonzero > 0 && self.latest.sigma == 0.0;
        let exhausted = self.latest.count == MOST_POINTS && self.settled() && !self.improving;
        self.points <= room && self.iterations < MOST_ITERATIONS && !constant && !exhausted
    }

    pub fn absorb(&mut self, context: &mut Context, outcome: &Outcome) {
        if let Plan::Evaluate(walk) = outcome.plan {
            return self.look_around(context, &walk.state, &outcome.values[context.guide()]);
        }
        let sums = outcome.sums();
        let previous = std::mem::replace(&mut self.latest, sums[context.guide()]);
        context.log(Phase::Warmup, sums);
        if self.iterations == 0 {
            self.first = self.latest;
        }
        self.iterations += 1;
        if self.iterations == 1 && self.searches_tails(context) {
            let bins = bins(context, self.points);
            let axis = |axis: usize| with_tails(bins, 4.0 * self.tail_share(context, axis));
            self.map = Some(Arc::new(Map { edges: (0..context.axes()).map(axis).collect() }));
            // With few points on each side of an event, chance would soon favour one side for good.
            self.points = (self.points << (context.axes().min(4) - 1))
                .min(power_of_two_below(context.budget() / 32).min(MOST_POINTS).max(self.points));
            return;
        }
        let (Some(profile), Some(map)) = (&outcome.single().1[0].profile, &self.map) else { return };
        let axes = context.axes() as f64;
        let relative = |sum: &Sum| crate::stats::ratio(sum.deviation(), sum.abs);
        self.improving = self.iterations == 1 || relative(&self.latest) < 0.8 * relative(&previous);

        // The weights' sum, in units of the largest: about how many samples have a say.
        let voices = profile.sums.iter().sum::<f64>() / axes;
        // A map that is slow to settle has too few voices to tell its many axes' slopes from noise.
        let is_slow = self.iterations >= PATIENCE && !self.settled();
        let enough = (32.0 + 2.0 * axes).max(if is_slow { self.points as f64 / 16.0 } else { 0.0 });
        if is_slow && self.iterations.is_multiple_of(PATIENCE) {
            self.points = (2 * self.points).min(MOST_POINTS);
        }
        let (points, power) = (self.latest.count as f64, self.power);
        if !self.improving && (self.settled() || power > 0.9) || voices < enough / 8.0 && power < 0.3 || voices == 0.0 {
            self.points = (2 * self.points).min(MOST_POINTS);
        }
        // While every sample is zero, keep searching rather than adapting.
        let count = self.latest.count;
        let may_wait = count < MOST_SEARCHED && context.used + 2 * count <= context.budget() / 3;
        let hits = [self.latest.nonzero, if context.axes() == 1 { Start::ENOUGH_ON_A_LINE } else { Start::ENOUGH }];
        if self.start.waits(context, hits, may_wait) || voices == 0.0 {
            self.points = if may_wait { 2 * count } else { self.points.min(count) };
            return;
        }
        // A long search is over; the map will find the region with fewer points.
        if previous.nonzero < Start::ENOUGH && self.iterations > 2 {
            self.points = (count / 4).clamp(64, MOST_POINTS);
        }
        let has_several_parts = self.vetoes > 0 || !self.search.peaks.is_empty() || self.searches_tails(context);
        let room = (enough / self.points as f64).min(0.25).ln() / (voices / points).min(0.99).ln();
        self.power = (power * if voices < 2.5 { 0.125 } else { room })
            .clamp(if has_several_parts { 1.0 } else { 1.0 / 128.0 }, 2.0);
        if self.latest.sigma > 0.0 {
            let is_well_filled = is_slow && voices > 4.0 * map.bins() as f64;
            let noise = if is_well_filled { median_noise(&profile.sums) } else { noise(&profile.sums) };
            let refinement = Refinement {
                threshold: noise * (2.0 + axes.ln()),
                exponent: context.tuning.damping.unwrap_or(1.0) / power.max(1.0),
                floor: (0.04 / axes).min(0.005),
                bins: bins(context, self.points).max(map.bins()),
            };
            let edges = map
                .edges
                .iter()
                .zip(profile.sums.chunks_exact(map.bins()))
                .enumerate()
                .map(|(axis, (edges, profile))| refinement.apply(edges, profile, self.tail_share(context, axis)));
            let refined = with_peaks(Map { edges: edges.collect() }, &self.search.peaks);
            if self.scouts.as_mut().is_none_or(|scouts| scouts.accept(&refined, self.latest.abs)) {
                self.map = Some(Arc::new(refined));
            } else {
                // Below γ = 1 a larger peak gains at a smaller one's expense, so from here on only more points help.
                (self.vetoes, self.power, self.improving) = (self.vetoes + 1, self.power.max(1.0), true);
                self.points = (2 * self.latest.count).min(MOST_POINTS);
            }
        }
    }

    /// An event may have a second, far rarer side, which a map that has found the first would starve. So some points
    /// stay spread over all scales of each tail. That costs Sobol points their edge, so in many dimensions the formula
    /// must give cause.
    fn searches_tails(&self, context: &Context) -> bool {
        let (shape, axes) = (&context.problem.shape, context.axes());
        let is_event = shape.is_conditional && (self.first.nonzero as f64) < 0.7 * self.first.count as f64;
        let has_tails = axes == 1 || shape.may_be_a_union || axes <= 4 && shape.unbounded.contains(&true);
        is_event && has_tails && context.tuning.grid.is_none() && bins(context, self.points) >= 64
    }

    fn tail_share(&self, context: &Context, axis: usize) -> f64 {
        let shape = &context.problem.shape;
        let has_tails = context.axes() == 1 || shape.may_be_a_union || shape.unbounded[axis];
        if has_tails && self.searches_tails(context) { 0.25 / context.axes() as f64 } else { 0.0 }
    }

    /// Takes in the scouts, or a step of the search that starts from them.
    fn look_around(&mut self, context: &Context, rows: &[Vec<f64>], values: &[f64]) {
        if self.scouts.is_none() {
            self.scouts = Some(Scouts::new(rows, values));
            if self.is_peaked() {
                self.search = Search::new(context, rows, values);
            }
            return;
        }
        self.search.absorb(rows, values);
        // The first map knew one peak at most.
        if let Some(map) = self.map.as_mut().filter(|_| !self.search.peaks.is_empty()) {
            *map = Arc::new(with_peaks(Map::identity(rows.len(), map.bins()), &self.search.peaks));
            self.power = 1.0;
        }
    }

    /// Whether a method that starts from uniform points alone would see all that this one has.
    pub fn needs_no_search(&self, context: &Context) -> bool {
        let saw_enough = self.first.nonzero >= Start::ENOUGH || !self.search.peaks.is_empty();
        !context.problem.shape.is_conditional || saw_enough && !self.searches_tails(context)
    }

    pub fn peaks(&self) -> &[Peak] {
        &self.search.peaks
    }

    pub fn warning(&self) -> Option<Warning> {
        let worth = self.latest.efficiency() * self.latest.count as f64;
        if self.latest.nonzero > 0 && !self.settled() {
            Some(Code::MapUnsettled.warn(format!("the map's last iteration rested on about {worth:.0} samples")))
        } else if self.hides_a_peak {
            Some(Code::MapUnsettled.warn("the map hardly reaches one of several peaks, which --method pmc would"))
        } else {
            self.start.warning()
        }
    }
}
