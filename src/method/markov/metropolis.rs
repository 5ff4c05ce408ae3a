//! Random-walk Metropolis on many independent chains. The error comes from the scatter between them, which includes
//! all autocorrelation.

use super::walkers::{Walkers, no_weight};
use super::{ChainReport, Findings, Host};
use crate::error::{Error, Result};
use crate::method::Tuning;
use crate::stats::weights::{resample, tempered};
use crate::stats::{Code, Moments, Spread, mean_and_error, ratio};

const TUNING_ROUNDS: u64 = 20;
const WORST_R_HAT: f64 = 1.05;

pub fn metropolis(walkers: &mut Walkers, host: &mut dyn Host, tuning: &Tuning) -> Result<Findings> {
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
    for round in 0..burn_in / stretch {
        let acceptance = walkers.advance(host, 1.0, stretch)?.acceptance;
        if round < burn_in / stretch * 4 / 5 {
            walkers.tune(Some(acceptance));
        }
        if !host.goes_on(None) {
            return Err(Error::Interrupted);
        }
    }

    let mut totals = vec![vec![Moments::EMPTY; chains as usize]; walkers.rows.tracked()];
    let (mut accepted, mut taken) = (0.0, 0);
    loop {
        let steps = walkers.longest_stretch().min(host.remaining() / chains);
        walkers.leave_footprints();
        let stretch = walkers.advance(host, 1.0, steps)?;
        for (total, more) in totals.iter_mut().flatten().zip(stretch.moments.iter().flatten()) {
            total.merge(more, Spread::AboutMean);
        }
        (accepted, taken) = (accepted + stretch.acceptance * steps as f64, taken + steps);
        let mut findings = findings(&totals, walkers.rows.results, accepted / taken as f64);
        findings.warning = findings
            .warning
            .or_else(|| (0..walkers.rows.results).find_map(|result| walkers.doubt(result, &totals[result])));
        if !host.goes_on(Some(&findings)) || host.remaining() < chains {
            return Ok(findings);
        }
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
