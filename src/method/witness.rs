//! An independent random estimate that a rule's result must agree with: Sobol points, mostly through a map, on the device.
//!
//! It sees what sampling would have. A sample that towers over the others is tracked down, so that the rule can say
//! whether it knows of it.

use std::sync::Arc;

use super::context::{Context, Outcome, Plan};
use crate::backend::{Batch, Region, Source, Tally};
use crate::explore::transposed;
use crate::graph::Precision;
use crate::record::{Stored, Value, stored};
use crate::sampling::{Coordinate, Map, power_of_two_below};
use crate::stats::{Code, Rounds, Spread, Sum, Summary, Warning, finite_or_zero, mean_and_error};

/// A round has from so many scramblings to twice as many.
const REPLICATES: u64 = 12;
/// By Student's t, chance passes so many of their errors once in 30,000 runs. A rule's error is a bound, or nearly.
const ERRORS: f64 = 7.0;
const RULE_ERRORS: f64 = 3.0;
/// At a jump, all scramblings may agree and be off by a few samples' weight.
const SAMPLES: f64 = 4.0;
/// What f32 may be off by before f64 is asked, as a part of ∫|f|: a hundred roundings. The same for f64.
const ROUNDINGS: f64 = 100.0;
/// These are from the blind-spot tests. A sample towers with this part of the variance. The mean then mostly falls short,
/// and may pass the truth by so many such samples.
const TOWERING: f64 = 0.01;
const TOWERS: f64 = 50.0;
/// A region with a towering sample is cut into up to so many, until it has no more points than that.
const PARTS: u32 = 128;
/// Tracking one down takes under one in so many of a round's points.
const POINTS_PER_TRACKED: u64 = 8;
/// A last round under one part in so many of the run would show nothing new.
const LEAST_LAST_ROUND: u64 = 32;
/// The bins of all axes together, within this range for each, and the share of all axes together that stays uniform.
const ALL_BINS: u64 = 512;
const BINS: [u64; 2] = [16, 256];
const UNIFORM: f64 = 0.1;
/// With a larger effective share of even points, a map would cost half of the time and gain nothing (race); unless the
/// rule has found a peak that they missed, and a bin has under this part of the mean width.
const EVEN: f64 = 0.5;
const NARROW: f64 = 0.1;

/// What a rule says of one result.
#[derive(Clone, Copy)]
pub struct Claim {
    pub value: f64,
    pub abs: f64,
    pub error: f64,
}
stored!(Claim { value: "value", abs: "abs", error: "error" });

/// A point with its results, and the volume that it stands for.
#[derive(Clone)]
pub struct Sighting {
    pub point: Vec<Coordinate>,
    pub values: Vec<f64>,
    pub volume: f64,
    /// If it stands for a whole site: the box that this fills. The values are then the site's mean there.
    pub region: Option<Vec<[Coordinate; 2]>>,
}
stored!(Sighting { point: "point", values: "values", volume: "volume", region: "region" });

impl Stored for [Coordinate; 2] {
    fn store(&self) -> Value {
        self.to_vec().store()
    }

    fn load(value: &Value) -> Option<Self> {
        Vec::load(value)?.try_into().ok()
    }
}

impl Sighting {
    pub fn new(point: Vec<Coordinate>, values: Vec<f64>, volume: f64) -> Self {
        Self { point, values, volume, region: None }
    }
}

#[derive(Clone)]
pub struct Witness {
    map: Option<Arc<Map>>,
    /// Whether the map reaches all that the rule has, so that finding less than the rule is a disagreement too.
    reaches_all: bool,
    needs_f64: bool,
    /// Each output's samples, with the error that the scramblings give.
    rounds: Rounds,
    /// A round to do again in f64; and the region that has a towering sample of some result.
    again: Vec<Region>,
    tracked: Option<Region>,
    tracked_result: usize,
}
stored!(Witness {
    map: "map",
    reaches_all: "reaches_all",
    needs_f64: "needs_f64",
    rounds: "rounds",
    again: "again",
    tracked: "tracked",
    tracked_result: "tracked_result",
});

/// The map for stretches of each axis whose masses add up to 1.
pub fn map_of(axes: usize, stretches: impl Fn(usize) -> Vec<([Coordinate; 2], f64)>) -> Arc<Map> {
    let uniform = ([Coordinate::ZERO, Coordinate::ONE], UNIFORM / axes as f64);
    let of_axis = |axis: usize| stretches(axis).into_iter().chain([uniform]).collect();
    let bins = power_of_two_below(ALL_BINS / axes as u64).clamp(BINS[0], BINS[1]);
    Arc::new(Map::from_masses((0..axes).map(of_axis), bins as usize))
}

impl Witness {
    pub fn new(context: &mut Context, map: Arc<Map>, reaches_all: bool) -> Self {
        let shape = &context.problem.shape;
        let needs_f64 =
            shape.is_wide || context.survey.f32_misleads || !shape.histograms.is_empty() || context.is_verified;
        let is_smooth = !shape.is_conditional && !context.survey.has_pole;
        let is_even = is_smooth && context.survey.even.efficiency() > EVEN && map.narrowest() > NARROW;
        let map = Some(map).filter(|_| !is_even);
        context.ledger.map = Some(map.clone().unwrap_or_else(|| Map::identity(context.axes(), 2).into()));
        Self {
            map,
            reaches_all,
            needs_f64,
            rounds: Rounds::default(),
            again: Vec::new(),
            tracked: None,
            tracked_result: 0,
        }
    }

    pub fn points(&self) -> u64 {
        self.rounds.sums.first().map_or(0, |sum| sum.count)
    }

    pub fn is_busy(&self) -> bool {
        !self.again.is_empty() || self.tracked.is_some()
    }

    fn batch(&self, context: &Context, regions: Vec<Region>) -> Batch {
        let precision = context.fixed_precision.unwrap_or(if self.needs_f64 { Precision::F64 } else { Precision::F32 });
        Batch { map: self.map.clone(), regions, precision, ..context.batch(Source::Sobol) }
    }

    pub fn layout(&self, context: &mut Context) -> Vec<Batch> {
        let batch = context.fresh_batch(Source::Sobol, &[power_of_two_below(context.round)]);
        vec![Batch { map: self.map.clone(), ..batch }]
    }

    /// What is unfinished, or else a round of about so many points.
    pub fn plan(&mut self, context: &mut Context, points: u64) -> Option<Plan> {
        if self.again.iter().map(|region| u64::from(region.count)).sum::<u64>() > context.remaining {
            self.again.clear();
        }
        self.tracked.take_if(|region| u64::from(region.count) > context.remaining);
        let regions = match self.tracked {
            _ if !self.again.is_empty() => self.again.clone(),
            Some(region) if region.count <= PARTS => {
                let points = Vec::from_iter(self.points_of(context, region).into_iter().map(|own| own.0));
                return Some(Plan::Probe(context.walk_at(&transposed(context.axes(), &points))));
            }
            Some(region) => {
                let count = (region.count / PARTS).max(PARTS);
                (0..region.count / count)
                    .map(|part| Region { first: region.first + part * count, count, ..region })
                    .collect()
            }
            None if self.points() > 0 && context.remaining < context.used / LEAST_LAST_ROUND => return None,
            None => Self::next_round(context, points)?,
        };
        Some(Plan::Check(vec![self.batch(context, regions)]))
    }

    fn next_round(context: &mut Context, points: u64) -> Option<Vec<Region>> {
        let most = context.remaining - context.remaining / POINTS_PER_TRACKED;
        let points = points.clamp(REPLICATES, Region::MAX_POINTS).min(most);
        let length = power_of_two_below(points / REPLICATES);
        let count = (length > 0).then(|| points.div_ceil(length).min(most / length))?;
        Some(
            context
                .fresh_batch(Source::Sobol, &vec![length; count as usize])
                .regions
                .iter()
                .map(|&own| Region { cell: 0, ..own })
                .collect(),
        )
    }

    fn points_of(&self, context: &Context, region: Region) -> Vec<(Vec<Coordinate>, f64)> {
        let batch = self.batch(context, Vec::new());
        (region.first..region.first + region.count).map(|index| batch.point(&region, index)).collect()
    }

    /// Returns a towering sample, once it has been tracked down.
    pub fn absorb(&mut self, context: &Context, outcome: &Outcome, claims: &[Claim]) -> Option<Sighting> {
        let Some(region) = self.tracked.take() else {
            self.absorb_round(context, outcome, claims);
            return None;
        };
        let (result, mean) = (self.tracked_result, self.rounds.sums[self.tracked_result].value);
        if outcome.plan.walk().is_none() {
            self.tracked = most_outlying(outcome, result, mean);
            return None;
        }
        let size =
            |index: usize, jacobian: f64| (finite_or_zero(outcome.values[result][index]) * jacobian - mean).abs();
        let points = self.points_of(context, region).into_iter().enumerate();
        let (index, (point, jacobian)) = points.max_by(|a, b| size(a.0, a.1.1).total_cmp(&size(b.0, b.1.1)))?;
        let values = outcome.values[..claims.len()].iter().map(|row| finite_or_zero(row[index])).collect();
        Some(Sighting::new(point, values, jacobian / self.points() as f64))
    }

    fn absorb_round(&mut self, context: &Context, outcome: &Outcome, claims: &[Claim]) {
        let (batch, tallies) = outcome.single();
        let of_output = |output: usize| {
            let (mut sum, means) = (Sum::default(), tallies.iter().map(|tally| tally.moments[output].mean));
            let share = 1.0 / tallies.len() as f64;
            tallies
                .iter()
                .for_each(|own| sum.add(&Sum::of_region(&own.moments[output], Spread::AboutMean, 1.0), share));
            let (value, sigma) = mean_and_error(means);
            Sum { value, sigma, welch_term: sigma / (tallies.len() as f64 - 1.0).sqrt().sqrt(), ..sum }
        };
        let sums = Vec::from_iter((0..batch.program.width()).map(of_output));
        let is_spoilt = |tally: &Tally| tally.bad_count > 0 || tally.moments.iter().any(|own| !own.is_finite());
        self.rounds.add(&sums, batch.points() as f64);
        self.again.clear();
        let may_raise = batch.precision == Precision::F32 && context.fixed_precision.is_none();
        if may_raise && (tallies.iter().any(is_spoilt) || self.disagreement(claims, Precision::F32).is_some()) {
            (self.needs_f64, self.rounds, self.again) = (true, Rounds::default(), batch.regions.clone());
            return;
        }
        self.needs_f64 = batch.precision == Precision::F64;
        let share = |result: &usize| sums[*result].outlier_share();
        let towering = (0..claims.len()).max_by(|a, b| share(a).total_cmp(&share(b)));
        if let Some(result) = towering.filter(|result| share(result) > TOWERING.max(TOWERS / batch.points() as f64)) {
            (self.tracked, self.tracked_result) = (most_outlying(outcome, result, sums[result].value), result);
        }
    }

    fn gap(&self, sum: &Sum, claim: &Claim, precision: Precision) -> f64 {
        let is_heavy = sum.outlier_share() > TOWERING;
        let chance = ERRORS * sum.sigma + SAMPLES * sum.grain + if is_heavy { TOWERS * sum.outlier } else { 0.0 };
        let allowed = chance + RULE_ERRORS * claim.error + ROUNDINGS * precision.epsilon() * claim.abs;
        let counts = self.reaches_all && !is_heavy || sum.abs > claim.abs;
        Some((sum.value - claim.value).abs()).filter(|&gap| counts && gap > allowed).unwrap_or(0.0)
    }

    /// The first result that it disagrees on, and by how much.
    fn disagreement(&self, claims: &[Claim], precision: Precision) -> Option<(usize, f64)> {
        let gaps = self.rounds.sums.iter().zip(claims).map(|(sum, claim)| self.gap(sum, claim, precision));
        gaps.enumerate().find(|own| own.1 > 0.0)
    }

    fn precision(&self) -> Precision {
        if self.needs_f64 { Precision::F64 } else { Precision::F32 }
    }

    pub fn objection(&self, claims: &[Claim]) -> Option<Warning> {
        let (result, gap) = self.disagreement(claims, self.precision())?;
        let part = gap / claims[result].abs.max(self.rounds.sums[result].abs);
        let seen = format!("random points disagree with the rule by {part:.0e} of the integral");
        Some(
            Code::Inconsistent.advise(
                seen,
                "a feature may lie between its nodes; use " + crate::message::setting("method", "vegas-qmc"),
            ),
        )
    }

    /// How far it is from a claim, if that is more than chance. The rule is known to have `missed` so much; where that is
    /// one of its towering samples, the rule lacks their whole region, and no gap is put down to chance.
    pub fn gap_to(&self, result: usize, claim: &Claim, missed: f64) -> f64 {
        let Some(sum) = self.rounds.sums.get(result) else { return 0.0 };
        match sum.outlier_share() > TOWERING && 2.0 * missed > sum.outlier {
            true => (sum.value - claim.value).abs(),
            false => self.gap(sum, claim, self.precision()),
        }
    }

    /// Its own estimates.
    pub fn summaries(&self) -> Vec<Summary> {
        self.rounds.sums.iter().map(|&sum| sum.into()).collect()
    }
}

/// The region with the sample that is farthest from `mean`.
fn most_outlying(outcome: &Outcome, result: usize, mean: f64) -> Option<Region> {
    let reach = |tally: &Tally| (tally.moments[result].high - mean).max(mean - tally.moments[result].low);
    outcome.regions().max_by(|a, b| reach(a.2).total_cmp(&reach(b.2))).map(|own| *own.1)
}
