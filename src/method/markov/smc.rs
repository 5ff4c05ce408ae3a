//! Tempered sequential Monte Carlo (Del Moral, Doucet and Jasra 2006).
//!
//! Particles go from uniform to the weight through its rising powers, resampled and moved at each. Populations that
//! never exchange particles give independent estimates, and their scatter gives the errors.

use serde::{Deserialize, Serialize};

use super::walkers::{Walkers, no_weight};
use super::{ChainReport, Findings, Host, Snapshot, Stage};
use crate::error::{Error, Result};
use crate::stats::weights::{effective_size, gentlest_power, resample, tempered};
use crate::stats::{Code, Moments, Spread, mean_and_error, ratio};

const POPULATIONS: usize = 32;
const PILOT_SIZE: u64 = 16;
/// The part of the effective size that a rise of the power keeps.
const KEPT: f64 = 0.6;
const MOST_LAG: f64 = 0.1;

#[derive(Clone, Serialize, Deserialize)]
struct Population {
    log_integral: f64,
    /// The most, in nats, by which its pass's particles lagged behind a power of the weight.
    lag: f64,
    /// For each result.
    moments: Vec<Moments>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Passes {
    /// The particles of a population, the steps of each at one power, and its evaluations in a whole pass.
    size: u64,
    moves: u64,
    per_particle: u64,
    populations: Vec<Population>,
    /// Of the latest pass.
    acceptance: f64,
}

fn too_few() -> Error {
    Error::input("the budget ran out before the tempering reached the weight; take more samples")
}

impl Passes {
    /// A small pilot learns what a pass costs.
    pub fn start(walkers: &mut Walkers, host: &mut dyn Host) -> Result<Self> {
        let moves = (4 + 2 * walkers.rows.axes as u64).min(walkers.longest_stretch());
        let before = host.remaining();
        let pilot = (host.opening_budget().unwrap_or(before) / 2000 / POPULATIONS as u64).clamp(4, PILOT_SIZE * 8);
        pass(walkers, host, pilot as usize, moves)?.ok_or_else(too_few)?;
        let per_particle = (before - host.remaining()) / (pilot * POPULATIONS as u64) * 9 / 8 + 4 * moves;

        let largest = (walkers.most() / POPULATIONS as u64).min(
            host.opening_budget().map_or(8192, |budget| (budget / per_particle / POPULATIONS as u64).clamp(16, 1024)),
        );
        // Equal populations deserve equal weights, so the budget is cut into equal passes.
        let affordable = host.remaining() / per_particle / POPULATIONS as u64;
        let size = affordable / affordable.div_ceil(largest.max(1)).max(1);
        Ok(Self { size, moves, per_particle, populations: Vec::new(), acceptance: 0.0 })
    }

    pub fn run(mut self, walkers: &mut Walkers, host: &mut dyn Host) -> Result<Findings> {
        loop {
            host.keep(&|| Snapshot { walkers: walkers.saved(), stage: Stage::Smc(self.clone()) })?;
            let (found, before) = ((!self.populations.is_empty()).then(|| self.found(walkers)), host.remaining());
            let has_room = self.size >= 2 && before >= self.size * POPULATIONS as u64 * self.per_particle * 8 / 9;
            if found.is_some() && !host.goes_on(found.as_ref()) || !has_room {
                return found.ok_or_else(too_few);
            }
            let (more, acceptance) = match pass(walkers, host, self.size as usize, self.moves) {
                Ok(Some(done)) => done,
                Ok(None) => return found.ok_or_else(too_few),
                Err(Error::Interrupted) => return found.ok_or(Error::Interrupted),
                Err(error) => return Err(error),
            };
            for part in [6, 8, 12, 16, 24].into_iter().filter(|_| found.is_none()) {
                let left_out = (before - host.remaining()) / POPULATIONS as u64 * (POPULATIONS - part) as u64;
                host.retrace(&findings(&more[..part], acceptance), left_out);
            }
            self.populations.extend(more);
            self.acceptance = acceptance;
        }
    }

    fn found(&self, walkers: &Walkers) -> Findings {
        let found = findings(&self.populations, self.acceptance);
        let doubt = |result: usize| {
            walkers.doubt(
                result,
                &self.populations.iter().map(|population| population.moments[result]).collect::<Vec<_>>(),
            )
        };
        Findings { warning: found.warning.or_else(|| (0..walkers.rows.results).find_map(doubt)), ..found }
    }
}

/// The populations and the last acceptance, or `None` if the budget runs out.
fn pass(walkers: &mut Walkers, host: &mut dyn Host, size: usize, moves: u64) -> Result<Option<(Vec<Population>, f64)>> {
    let particles = (size * POPULATIONS) as u64;
    let affords = |host: &dyn Host| host.remaining() >= 2 * moves * particles;
    if !affords(host) {
        return Ok(None);
    }
    walkers.scatter(host, particles as usize)?;
    let (mut log_integrals, mut power, mut lag) = (vec![0.0; POPULATIONS], 0.0, 0.0_f64);
    loop {
        let logs = walkers.log_weights();
        let glimpse: Vec<f64> =
            logs.iter().copied().filter(|log| log.is_finite()).step_by(logs.len().div_ceil(8192)).collect();
        if glimpse.is_empty() {
            return Err(no_weight());
        }
        let rise = gentlest_power(&glimpse, 1.0 - power, KEPT * glimpse.len() as f64);
        let is_last = rise == 1.0 - power;
        power += rise;
        let stream = walkers.fresh_stream();
        let mut parents = Vec::new();
        for (index, (logs, log_integral)) in logs.chunks(size).zip(&mut log_integrals).enumerate() {
            let weights = tempered(logs, rise);
            *log_integral += rise * logs.iter().copied().fold(f64::NEG_INFINITY, f64::max)
                + (weights.iter().sum::<f64>() / size as f64).ln();
            parents.extend(
                resample(&weights, size, stream.unit(index as u32, 0)).into_iter().map(|parent| index * size + parent),
            );
        }
        walkers.keep(&parents);
        if !affords(host) {
            return Ok(None);
        }
        walkers.tune(None);
        let before = walkers.log_weights();
        let acceptance = walkers.advance(host, power, moves / 2)?.acceptance;
        walkers.tune(Some(acceptance));
        let stretch = walkers.advance(host, power, if is_last { moves * 3 / 2 } else { moves })?;
        // Particles that follow this power of the weight gain nothing by moving under it.
        let gains: Vec<f64> =
            walkers.log_weights().iter().zip(before).map(|(after, before)| power * (after - before)).collect();
        let own =
            gains.chunks(size).map(|gains| gains.iter().sum::<f64>() / size as f64).filter(|gain| gain.is_finite());
        let (gain, error) = mean_and_error(own);
        lag = lag.max(gain - 3.0 * error);
        if is_last {
            let pooled = |row: &Vec<Moments>, index: usize| {
                let mut all = Moments::EMPTY;
                row[index * size..][..size].iter().for_each(|particle| all.merge(particle, Spread::AboutMean));
                all
            };
            let results = &stretch.moments[..walkers.rows.results];
            let population = |(index, log_integral)| Population {
                log_integral,
                lag,
                moments: results.iter().map(|row| pooled(row, index)).collect(),
            };
            return Ok(Some((log_integrals.into_iter().enumerate().map(population).collect(), stretch.acceptance)));
        }
        if !host.goes_on(None) {
            return Err(Error::Interrupted);
        }
    }
}

/// A population's integral has no bias, and nor has its mean times that; so the means are weighed by the integrals.
fn findings(populations: &[Population], acceptance: f64) -> Findings {
    let logs: Vec<f64> = populations.iter().map(|population| population.log_integral).collect();
    let weights = tempered(&logs, 1.0);
    let (integral, integral_error) = mean_and_error(weights.iter().copied());
    let mut effective_samples = populations.iter().map(|population| population.moments[0].count as f64).sum::<f64>();
    let mut mean = |result: usize| {
        let parts = populations
            .iter()
            .zip(&weights)
            .map(|(population, weight)| (population.moments[result], weight / integral));
        let mean = mean_and_error(parts.clone().map(|(moments, weight)| weight * moments.mean)).0;
        let error = mean_and_error(parts.clone().map(|(moments, weight)| weight * (moments.mean - mean))).1;
        let deviation = mean_and_error(parts.map(|(moments, weight)| weight * moments.deviation(Spread::AboutMean))).0;
        if error > 0.0 {
            effective_samples = effective_samples.min(ratio(deviation, error).powi(2));
        }
        (mean, error)
    };
    let means = (0..populations[0].moments.len()).map(&mut mean).collect();
    let worth = effective_size(&weights);
    Findings {
        means,
        log_integral: Some((
            logs.iter().copied().fold(f64::NEG_INFINITY, f64::max) + integral.ln(),
            integral_error / integral,
        )),
        report: ChainReport { chains: populations.len() as u64, acceptance, effective_samples, r_hat: None },
        warning: if worth < POPULATIONS as f64 / 3.0 {
            Some(
                Code::Tempering.warn(format!("about {worth:.0} of {} populations carry the result", populations.len())),
            )
        } else {
            let lags = populations.iter().any(|population| population.lag > MOST_LAG);
            lags.then(|| Code::Tempering.warn("the particles fell behind the weight, so its integral may be too small"))
        },
    }
}
