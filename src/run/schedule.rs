//! How large the next round is, and when a run is over. Without `--time`, neither depends on a clock.

use super::state::Run;
use crate::backend::{DeviceKind, Region, Tile};
use crate::error::{Error, Result};
use crate::estimate::{Quantity, Stop, TracePoint};
use crate::graph::Precision;
use crate::stats::{Code, Summary, ratio};

const LEAST_ROUND: u64 = 4096;
/// Work, in points times cost: of a first round, of the largest early round, and of any round.
const FIRST_ROUND_WORK: u64 = 1 << 28;
const LONG_RUN_WORK: u64 = 1 << 33;
const MOST_ROUND_WORK: u64 = 1 << 37;
/// How long a run goes on looking when its error meets the tolerance but is not to be trusted.
const SEARCH_WORK: u64 = 1 << 30;
/// No tolerance ends a run before this, or before so many points: a rare region needs its chance to show.
const LEAST_WORK: u64 = 1 << 23;
const ENOUGH_POINTS: u64 = 1 << 17;
/// The audit's points meet what holds this part of the integral, and not what holds much less.
const AUDIT_RESOLUTION: f64 = 5e-4;
/// On a GPU f64 is dear, so without a tolerance f32 stays while it gives this relative error.
const GPU_F32_SUFFICES: f64 = 2e-6;

impl Run<'_> {
    fn cost(&self) -> u64 {
        self.problem.shape.program.cost.max(32)
    }

    pub fn least_points(&self) -> u64 {
        let work = if self.problem.shape.program.is_closure() { LEAST_WORK / 4 } else { LEAST_WORK };
        (work / self.cost()).clamp(LEAST_ROUND, ENOUGH_POINTS)
    }

    fn unspent(&self) -> u64 {
        self.settings.budget() / self.problem.shape.evaluations_per_point - self.state.used
    }

    pub fn evaluations(&self) -> u64 {
        self.state.used * self.problem.shape.evaluations_per_point
    }

    pub fn has_estimate(&self) -> bool {
        !self.state.trace.is_empty()
    }

    fn affordable(&self, seconds: f64) -> u64 {
        // Until there is an estimate, steps are small and may include compiling, so they understate the rate.
        let guess = if self.has_estimate() || self.problem.shape.program.is_closure() && self.state.used > 0 {
            0.0
        } else {
            5e8 / self.cost() as f64
        };
        (seconds * self.state.rate.max(guess)) as u64
    }

    fn remaining(&self) -> u64 {
        let Some(seconds) = self.settings.seconds else { return self.unspent() };
        let left = seconds - self.state.seconds;
        // However late it is, a run ends with an estimate.
        let least = if self.has_estimate() { 0 } else { self.state.used.max(LEAST_ROUND) };
        self.unspent().min(self.affordable(if left > 0.01 * seconds { left } else { 0.0 }).max(least))
    }

    /// What is left, for a method that is not being asked to plan.
    pub fn allowance_left(&self) -> [u64; 2] {
        [self.remaining(), 0]
    }

    /// The points that remain, and the size of the next round.
    ///
    /// Rounds grow with the run: the host's work between them then vanishes, and an interruption loses a fifth at most.
    pub fn allowance(&self) -> [u64; 2] {
        let (remaining, counted) = (self.remaining(), self.state.rounding.points);
        let usual = match self.problem.shape.program.is_closure() {
            true => counted.clamp(256, 1 << 18),
            false => (FIRST_ROUND_WORK / self.cost()).min(1 << 22),
        };
        let least = if self.settings.seconds.is_some() { LEAST_ROUND } else { self.least_points() / 2 };
        let opening = self.state.used.max(least.min(usual));
        let round = match (self.shortfall(), self.settings.seconds) {
            _ if self.settings.is_open_ended() && counted == 0 => opening,
            (Some(shortfall), _) => ((counted as f64 * (1.1 * shortfall * shortfall - 1.0)) as u64)
                .max(self.least_points().saturating_sub(counted))
                .clamp(counted / 8, 3 * counted)
                .min((4 * usual).max(counted / 2)),
            (None, Some(seconds)) => (3 * counted).min(self.affordable(seconds / 8.0)),
            (None, None) if self.problem.shape.program.is_closure() => usual.max(counted / 4),
            (None, None) => {
                usual.max((remaining / 256).min(LONG_RUN_WORK / self.cost()).min(8 * counted)).max(counted / 4)
            }
        };
        let most =
            (MOST_ROUND_WORK / self.cost()).min(Region::MAX_POINTS).min(Tile::most_points(&self.problem.shape.program));
        [remaining, if remaining < round + round / 2 { remaining } else { round }.clamp(1, most)]
    }

    /// Points that the run is sure to go on for, which is what a GPU's start-up is weighed against.
    pub fn certain_points(&self) -> u64 {
        if self.settings.tolerance().is_some() {
            (4 * self.state.used).min(self.remaining())
        } else {
            self.remaining().saturating_mul(if self.settings.seconds.is_some() && !self.has_estimate() {
                16
            } else {
                1
            })
        }
    }

    /// The worst ratio of an error to its tolerance. An error that is not to be trusted counts as twice too large.
    fn shortfall(&self) -> Option<f64> {
        self.settings.tolerance()?;
        let results = self.settings.against_tolerance(&self.results())?;
        let worst =
            results.iter().map(|(result, allowed)| if result.error == 0.0 { 0.0 } else { result.error / allowed });
        Some(worst.fold(if self.is_still_searching() { 2.0 } else { 0.0 }, f64::max))
    }

    fn results(&self) -> Vec<Quantity> {
        self.quantities().into_iter().take(self.problem.shape.results).collect()
    }

    fn search_points(&self) -> u64 {
        SEARCH_WORK / self.cost() / if self.problem.shape.program.is_closure() { 16 } else { 1 }
    }

    /// A doubt that has only just gone may have gone by luck, and stopping then would choose the lucky runs.
    fn is_still_searching(&self) -> bool {
        self.state.used < self.search_points().min(4 * self.state.last_doubt)
    }

    fn note_doubts(&mut self) {
        let shape = &self.problem.shape;
        let saw_no_jump = |summary: &Summary| shape.is_conditional && summary.samples.is_constant();
        let doubt = self.doubts(shape.guide);
        if doubt.is_some() || self.state.strategy.summaries().get(shape.guide).is_some_and(saw_no_jump) {
            self.state.last_doubt = self.state.used;
        }
        self.state.has_long_tail |= doubt.is_some_and(|doubt| doubt.code == Code::HeavyTail.name());
    }

    /// Whether the error may fall below what the audit can vouch for. It falls at best as 1/N.
    pub fn outruns_the_audit(&self) -> bool {
        let counted = self.state.rounding.points as f64;
        let fall = counted / (counted + self.remaining() as f64);
        let is_fine = |summary: &Summary| summary.sigma * fall < AUDIT_RESOLUTION * summary.samples.abs;
        let shape = &self.problem.shape;
        shape.program.external.is_none() && self.state.strategy.summaries().iter().take(shape.results).any(is_fine)
    }

    pub fn fraction(&self) -> f64 {
        let by_budget = self.state.used as f64 / (self.state.used + self.unspent()) as f64;
        let by_time = self.settings.seconds.map_or(0.0, |seconds| self.state.seconds / seconds);
        let by_error =
            self.shortfall().filter(|_| self.has_estimate()).map_or(0.0, |shortfall| ratio(1.0, shortfall * shortfall));
        if self.state.stop.is_some() { 1.0 } else { by_budget.max(by_time).max(by_error).min(1.0) }
    }

    /// Why the method had no room for another step.
    pub fn exhaustion(&self) -> Result<Stop> {
        if !self.has_estimate() {
            return Err(Error::input(format!(
                "{} samples are too few for {}",
                self.settings.budget(),
                self.state.strategy.method()
            )));
        }
        Ok(if self.remaining() < self.unspent() { Stop::Time } else { Stop::Samples })
    }

    /// Records the estimate after a round, and stops the run if its tolerance says so.
    pub fn review(&mut self) {
        let results = self.quantities();
        let Some(&Quantity { value, error, .. }) = results.first() else { return };
        let (evaluations, factor) = (self.evaluations(), self.problem.factor);
        for (to_come, value, error) in self.state.ledger.partial.drain(..).filter(|partial| partial.0 > 0) {
            let evaluations = evaluations - to_come * self.problem.shape.evaluations_per_point;
            self.state.trace.push(TracePoint { evaluations, value: factor * value, error: factor.abs() * error });
        }
        let previous = self.state.trace.last().copied();
        self.state.trace.push(TracePoint { evaluations, value, error });
        let results = &results[..self.problem.shape.results];
        let Some(results) = self.settings.against_tolerance(results) else { return };
        self.note_doubts();
        // Stopping on the first small error would favour lucky ones. So the round before must have foretold it.
        let foretold = previous.is_some_and(|previous| {
            previous.error * (previous.evaluations as f64 / evaluations as f64) <= 1.25 * results[0].1
        });
        let is_hopeless = self.state.precision == Precision::F64 && self.state.used >= self.search_points();
        let at_floor = |&(result, allowed): &(Quantity, f64)| {
            result.error <= allowed
                || result.rounding_error >= allowed.max(3.0 * result.statistical_error)
                || is_hopeless && 4.0 * allowed < f64::EPSILON * result.value.abs()
        };
        if self.is_still_searching() || self.state.rounding.points < self.least_points() {
            return;
        }
        if self.shortfall() > Some(1.0) {
            self.state.stop = results.iter().all(at_floor).then_some(Stop::Rounding);
        } else if foretold {
            self.state.stop = Some(Stop::Tolerance);
        }
    }

    /// Whether f32's rounding would spoil what the tolerance or the budget is about to reach.
    pub fn needs_more_digits(&self, device: DeviceKind) -> bool {
        let mut results = self.quantities();
        if results.is_empty() {
            // During warm-up, only the floor is known.
            let factor = self.problem.factor.abs();
            results = self
                .state
                .ledger
                .latest
                .iter()
                .map(|sum| {
                    Quantity::new(
                        factor * (sum.value.abs() + 3.0 * sum.sigma),
                        f64::INFINITY,
                        factor * sum.abs * Precision::F32.epsilon(),
                    )
                })
                .collect();
        }
        let counted = self.state.rounding.points as f64;
        let still_to_fall = (counted / (counted + self.remaining() as f64)).sqrt();
        results.truncate(self.problem.shape.results);
        let size = |result: &Quantity| result.value.abs() + result.statistical_error.min(result.value.abs());
        let allowed = self.settings.tolerance().map(|tolerance| tolerance.allowed(results.iter().map(size)));
        results.iter().enumerate().any(|(index, result)| {
            let aim = match &allowed {
                Some(allowed) => allowed[index] / 2.0,
                None if counted == 0.0 => f64::INFINITY,
                None if device == DeviceKind::Cpu => result.statistical_error * still_to_fall,
                None => (result.statistical_error * still_to_fall).max(GPU_F32_SUFFICES * result.value.abs()),
            };
            result.rounding_error > aim
        })
    }
}
