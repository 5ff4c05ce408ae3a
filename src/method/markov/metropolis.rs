//! Random-walk Metropolis on many independent chains. The error comes from the scatter between them, which includes
//! all autocorrelation.

use serde::{Deserialize, Serialize};

use super::walkers::{Walkers, no_weight};
use super::{ChainReport, Findings, Host, Snapshot, Stage};
use crate::error::{Error, Result};
use crate::method::Tuning;
use crate::stats::weights::{resample, tempered};
use crate::stats::{Code, Moments, Spread, mean_and_error, ratio};

const TUNING_ROUNDS: u64 = 20;
const WORST_R_HAT: f64 = 1.05;

#[derive(Clone, Serialize, Deserialize)]
pub struct Chains {
    /// Of burn-in: the steps of a round, the rounds, and those that are done.
    stretch: u64,
    rounds: u64,
    done: u64,
    /// Since burn-in: the moments of each tracked row in each chain, and a chain's steps, accepted and in all.
    totals: Vec<Vec<Moments>>,
    accepted: f64,
    taken: u64,
}

impl Chains {
    pub fn start(walkers: &mut Walkers, host: &mut dyn Host, tuning: &Tuning) -> Result<Self> {
        // Length and number grow together: what burn-in leaves of the start is a bias that more chains do not shrink.
        let budget = host.opening_budget().unwrap_or(host.remaining());
        let axes = walkers.rows.axes as f64;
        let chains = tuning.chains.unwrap_or((((budget as f64 / axes).sqrt() / 4.0) as u64).clamp(8, walkers.most()));
        let burn_in = tuning.burn_in.unwrap_or(budget / chains / 5).max(TUNING_ROUNDS);
        let least = chains.saturating_mul(burn_in.saturating_add(10));
        if least > host.remaining() || chains > walkers.most() {
            return Err(Error::input(format!(
                "{chains} chains with {burn_in} steps of burn-in need {least} samples, and at most {} chains fit",
                walkers.most()
            )));
        }

        // Chains start wherever there is any weight, not in proportion to it, so that separate modes show.
        let starts = (host.remaining() - least + chains).min(16 * chains).min(walkers.most());
        walkers.scatter(host, starts as usize)?;
        let alive = tempered(&walkers.log_weights(), 0.0);
        if !alive.contains(&1.0) {
            return Err(no_weight());
        }
        walkers.keep(&resample(&alive, chains as usize, 0.5));
        walkers.tune(None);
        let stretch = (burn_in / TUNING_ROUNDS).min(walkers.longest_stretch());
        let totals = vec![vec![Moments::EMPTY; chains as usize]; walkers.rows.tracked()];
        Ok(Self { stretch, rounds: burn_in / stretch, done: 0, totals, accepted: 0.0, taken: 0 })
    }

    pub fn run(mut self, walkers: &mut Walkers, host: &mut dyn Host) -> Result<Findings> {
        loop {
            host.keep(&|| Snapshot { walkers: walkers.saved(), stage: Stage::Metropolis(self.clone()) })?;
            let found = (self.taken > 0).then(|| self.found(walkers));
            if !host.goes_on(found.as_ref()) || found.is_some() && host.remaining() < walkers.count() as u64 {
                return found.ok_or(Error::Interrupted);
            }
            if self.done < self.rounds { self.burn_in(walkers, host) } else { self.sample(walkers, host) }?;
        }
    }

    fn burn_in(&mut self, walkers: &mut Walkers, host: &mut dyn Host) -> Result<()> {
        let acceptance = walkers.advance(host, 1.0, self.stretch)?.acceptance;
        if self.done < self.rounds * 4 / 5 {
            walkers.tune(Some(acceptance));
        }
        self.done += 1;
        Ok(())
    }

    fn sample(&mut self, walkers: &mut Walkers, host: &mut dyn Host) -> Result<()> {
        let steps = walkers.longest_stretch().min(host.remaining() / walkers.count() as u64);
        walkers.leave_footprints();
        let stretch = walkers.advance(host, 1.0, steps)?;
        for (total, more) in self.totals.iter_mut().flatten().zip(stretch.moments.iter().flatten()) {
            total.merge(more, Spread::AboutMean);
        }
        self.accepted += stretch.acceptance * steps as f64;
        self.taken += steps;
        Ok(())
    }

    fn found(&self, walkers: &Walkers) -> Findings {
        let found = findings(&self.totals, walkers.rows.results, self.accepted / self.taken as f64);
        let doubt = || (0..walkers.rows.results).find_map(|result| walkers.doubt(result, &self.totals[result]));
        Findings { warning: found.warning.or_else(doubt), ..found }
    }
}

fn findings(totals: &[Vec<Moments>], results: usize, acceptance: f64) -> Findings {
    let chains = totals[0].len() as f64;
    let means: Vec<(f64, f64)> = totals.iter().map(|row| mean_and_error(row.iter().map(|chain| chain.mean))).collect();
    // The variance within chains, and that plus the variance between them.
    let variances = totals.iter().zip(&means).map(|(row, (_, error))| {
        let within = row.iter().map(|chain| chain.spread.powi(2) / chain.count as f64).sum::<f64>() / chains;
        (within, within + chains * error * error)
    });
    let r_hat = variances
        .clone()
        .map(|(within, all)| if all == 0.0 { 1.0 } else { (all / within).sqrt().min(1e9) })
        .fold(1.0, f64::max);
    let sizes = variances
        .zip(&means)
        .take(results)
        .filter(|(_, mean)| mean.1 > 0.0)
        .map(|((_, all), (_, error))| ratio(all, error * error));
    let effective_samples = sizes.fold(chains * totals[0][0].count as f64, f64::min);
    Findings {
        means: means[..results].to_vec(),
        log_integral: None,
        report: ChainReport { chains: chains as u64, acceptance, effective_samples, r_hat: Some(r_hat) },
        warning: (r_hat > WORST_R_HAT)
            .then(|| Code::ChainsDisagree.warn(format!("the chains disagree, with R-hat {r_hat:.2}"))),
    }
}
