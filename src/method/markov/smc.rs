//! Tempered sequential Monte Carlo (Del Moral, Doucet and Jasra 2006).
//!
//! In a pass, particles go from uniform to the weight through its rising powers, resampled and moved at each.
//! Populations that never exchange particles give independent estimates, and their scatter gives the errors.

use super::walkers::{Stretch, Walkers, summary};
use crate::failure::{Failure, Result};
use crate::method::{ChainReport, Chains, Context, Declaration, Design, Outcome, Partial, Plan, Planner};
use crate::record::stored;
use crate::stats::weights::{effective_size, gentlest_power, resample, tempered};
use crate::stats::{Moments, Spread, Summary, mean_and_error, ratio};

pub const SMC: Declaration = Declaration { prefers_f64: |_| true, ..Declaration::of::<Smc>(Design::Chains) };

/// These are from the calibration. The trace shows what the first so many populations found.
const POPULATIONS: u64 = 32;
const TRACED: [usize; 5] = [6, 8, 12, 16, 24];
/// The part of the effective size that a rise of the power keeps, judged on so many particles.
const KEPT: f64 = 0.6;
const JUDGED: usize = 8192;
/// The pilot pass has a particle for so many evaluations of the budget. Later passes may cost this much more.
const BUDGET_PER_PILOT_PARTICLE: u64 = 2000;
const MARGIN: f64 = 1.125;
/// The range of a population's particles: in the pilot, with an open end, and with a budget.
const PILOT_SIZES: [u64; 2] = [4, 128];
const OPEN_SIZES: [u64; 2] = [16, 1024];
const LARGEST_SIZE: u64 = 8192;

#[derive(Clone)]
struct Population {
    log_integral: f64,
    /// The most, in nats, by which its pass's particles lagged behind a power of the weight.
    lag: f64,
    /// For each result.
    moments: Vec<Moments>,
}
stored!(Population { log_integral: "log_integral", lag: "lag", moments: "moments" });

#[derive(Clone, Default)]
struct Pass {
    /// The evaluations before it.
    start: u64,
    power: f64,
    log_integrals: Vec<f64>,
    lag: f64,
    /// The log weights before the moves at this power, of which the first only tune; none before resampling.
    unmoved: Vec<f64>,
}
stored!(Pass { start: "start", power: "power", log_integrals: "log_integrals", lag: "lag", unmoved: "unmoved" });

#[derive(Clone, Default)]
pub struct Smc {
    walkers: Walkers,
    /// The particles of a population, the steps of each at one power and, after the pilot, its evaluations in a pass.
    size: u64,
    moves: u64,
    per_particle: u64,
    pass: Option<Pass>,
    populations: Vec<Population>,
    /// Of the latest pass.
    acceptance: f64,
}
stored!(Smc {
    walkers: "walkers",
    size: "size",
    moves: "moves",
    per_particle: "per_particle",
    pass: "pass",
    populations: "populations",
    acceptance: "acceptance",
});

impl Pass {
    /// Raises the power as far as the weights allow, or to 1 if it `is_last`, and resamples each population.
    fn temper(&mut self, walkers: &mut Walkers, context: &mut Context, is_last: bool) -> Result<()> {
        let (logs, stream, mut parents) = (walkers.log_weights()?, context.fresh_stream(), Vec::new());
        let judged =
            Vec::from_iter(logs.iter().copied().filter(|log| log.is_finite()).step_by(logs.len().div_ceil(JUDGED)));
        let rise = gentlest_power(&judged, 1.0 - self.power, if is_last { 0.0 } else { KEPT * judged.len() as f64 });
        self.power = if rise == 1.0 - self.power { 1.0 } else { self.power + rise };
        let size = logs.len() / self.log_integrals.len();
        for (index, (logs, log_integral)) in logs.chunks(size).zip(&mut self.log_integrals).enumerate() {
            let (weights, top) = (tempered(logs, rise), logs.iter().copied().fold(f64::NEG_INFINITY, f64::max));
            *log_integral += rise * top + (weights.iter().sum::<f64>() / size as f64).ln();
            parents.extend(resample(&weights, size, stream.unit(index as u32, 0)).iter().map(|own| index * size + own));
        }
        walkers.keep(&parents);
        walkers.tune(None);
        self.unmoved = walkers.log_weights()?;
        Ok(())
    }

    /// Particles that follow this power of the weight gain nothing by moving under it. Three errors allow for chance.
    fn measure_lag(&mut self, moved: &[f64], size: usize) {
        let gains = Vec::from_iter(moved.iter().zip(self.unmoved.drain(..)).map(|(after, before)| after - before));
        let own = gains.chunks(size).map(|gains| self.power * gains.iter().sum::<f64>() / size as f64);
        let (gain, error) = mean_and_error(own.filter(|gain| gain.is_finite()));
        self.lag = self.lag.max(gain - 3.0 * error);
    }
}

impl Smc {
    /// Sizes the passes by what the pilot cost. Equal populations deserve equal weights, so the passes are equal.
    fn size_passes(&mut self, context: &Context, cost: u64) {
        self.per_particle = ((cost / self.walkers.count()) as f64 * MARGIN) as u64 + 4 * self.moves;
        let per_size = self.per_particle * POPULATIONS;
        let open = (self.walkers.opening_budget(context) / per_size).clamp(OPEN_SIZES[0], OPEN_SIZES[1]);
        let largest =
            (self.walkers.most() / POPULATIONS).clamp(1, if context.open_ended { open } else { LARGEST_SIZE });
        let affordable = context.unspent / per_size;
        self.size = affordable / affordable.div_ceil(largest).max(1);
    }

    fn finish(&mut self, context: &mut Context, pass: Pass, stretch: &Stretch) {
        let cost = context.used - pass.start;
        if self.per_particle == 0 {
            return self.size_passes(context, cost);
        }
        let is_first = self.populations.is_empty();
        for (index, log_integral) in pass.log_integrals.into_iter().enumerate() {
            let pooled = |row: &Vec<Moments>| Moments::pooled(&row[index * self.size as usize..][..self.size as usize]);
            let moments = stretch.moments[..self.walkers.rows.results].iter().map(pooled).collect();
            self.populations.push(Population { log_integral, lag: pass.lag, moments });
        }
        self.acceptance = stretch.acceptance;
        for part in TRACED.into_iter().filter(|_| is_first) {
            let (first, to_come) =
                (summaries(&self.populations[..part])[0], cost / POPULATIONS * (POPULATIONS - part as u64));
            context.partials.push(Partial { to_come, value: first.value, error: first.sigma });
        }
    }

    fn next_walk(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        let particles = self.size * POPULATIONS;
        let affords_a_power = self.size >= 2 && context.unspent >= 2 * self.moves * particles;
        let Some(pass) = &mut self.pass else {
            let left = if self.populations.is_empty() { context.unspent } else { context.remaining };
            let has_room = affords_a_power && left as f64 * MARGIN >= (particles * self.per_particle) as f64;
            self.pass =
                Some(Pass { start: context.used, log_integrals: vec![0.0; POPULATIONS as usize], ..Pass::default() });
            return Ok(has_room.then(|| Plan::BurnIn(self.walkers.scatter(context, particles))));
        };
        if pass.unmoved.is_empty() {
            // A pilot that has had half of the budget, or a first pass that outlasts the pilot's, ends in a longer stride,
            // which the checks judge, and not in nothing.
            let kept = if self.per_particle == 0 { context.used - pass.start } else { 0 };
            let has_room = context.unspent >= kept + 4 * self.moves * particles;
            pass.temper(&mut self.walkers, context, self.populations.is_empty() && !has_room)?;
            return Ok(affords_a_power.then(|| self.walkers.burn_in(context, pass.power, self.moves / 2)));
        }
        let steps = if pass.power < 1.0 { self.moves } else { self.moves * 3 / 2 };
        Ok(Some(match pass.power < 1.0 || self.per_particle == 0 {
            true => self.walkers.burn_in(context, pass.power, steps),
            false => self.walkers.advance(context, steps),
        }))
    }
}

fn weights(populations: &[Population]) -> Vec<f64> {
    tempered(&Vec::from_iter(populations.iter().map(|population| population.log_integral)), 1.0)
}

/// Each result's mean, and then the logarithm of the weight's integral over the cube.
///
/// A population's integral has no bias, and nor has its mean times that; so the means are weighed by the integrals.
fn summaries(populations: &[Population]) -> Vec<Summary> {
    let (Some(first), weights) = (populations.first(), weights(populations)) else { return Vec::new() };
    let (integral, error) = mean_and_error(weights.iter().copied());
    let mean = |result: usize| {
        let parts = populations.iter().zip(&weights).map(|(own, weight)| (own.moments[result].mean, weight / integral));
        let mean = mean_and_error(parts.clone().map(|(own, weight)| weight * own)).0;
        (mean, mean_and_error(parts.map(|(own, weight)| weight * (own - mean))).1)
    };
    let top = populations.iter().map(|population| population.log_integral).fold(f64::NEG_INFINITY, f64::max);
    let means = (0..first.moments.len()).map(mean).chain([(top + integral.ln(), error / integral)]);
    means.map(|mean| summary(mean, populations.len())).collect()
}

impl Planner for Smc {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        if self.moves == 0 {
            self.walkers = Walkers::new(context);
            self.moves = (4 + 2 * context.axes() as u64).min(self.walkers.longest_stretches(context)[0]);
            let size = self.walkers.opening_budget(context) / BUDGET_PER_PILOT_PARTICLE / POPULATIONS;
            self.size = size.clamp(PILOT_SIZES[0], PILOT_SIZES[1]);
        }
        let plan = self.next_walk(context)?;
        if plan.is_none() && self.populations.is_empty() {
            return Err(Failure::input(
                "the budget ran out before the tempering reached the weight; take more samples",
            ));
        }
        Ok(plan)
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()> {
        let (is_start, stretch) = (self.walkers.is_scattered(), self.walkers.absorb(context, outcome)?);
        let Some(pass) = self.pass.as_mut().filter(|_| !is_start) else { return Ok(()) };
        if stretch.moments[0][0].count < self.moves {
            self.walkers.tune(Some(stretch.acceptance));
            return Ok(());
        }
        pass.measure_lag(&self.walkers.log_weights()?, self.size as usize);
        if let Some(pass) = self.pass.take_if(|pass| pass.power == 1.0) {
            self.finish(context, pass, &stretch);
        }
        Ok(())
    }

    fn summaries(&self) -> Vec<Summary> {
        summaries(&self.populations)
    }

    fn chains(&self) -> Option<Chains> {
        let of_result = |result: usize| Vec::from_iter(self.populations.iter().map(|own| own.moments[result]));
        let parts = Vec::from_iter((0..self.populations.first()?.moments.len()).map(of_result));
        let effective = |(parts, summary): (&Vec<Moments>, Summary)| {
            let all = Moments::pooled(parts);
            let size = ratio(all.deviation(Spread::AboutMean), summary.sigma).powi(2);
            if summary.sigma > 0.0 { size.min(all.count as f64) } else { all.count as f64 }
        };
        let effective_samples = parts.iter().zip(self.summaries()).map(effective).fold(f64::MAX, f64::min);
        let report =
            ChainReport { chains: parts[0].len() as u64, acceptance: self.acceptance, effective_samples, r_hat: None };
        let lag = self.populations.iter().map(|population| population.lag).fold(0.0, f64::max);
        let (effective_parts, positions) = (effective_size(&weights(&self.populations)), self.walkers.positions());
        Some(Chains { report, parts, effective_parts, lag, positions, trail: Vec::new() })
    }
}
