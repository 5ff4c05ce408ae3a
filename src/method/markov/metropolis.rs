//! Random-walk Metropolis on many independent chains. The error comes from the scatter between them, which includes
//! all autocorrelation.

use std::sync::Arc;

use super::walkers::{Walkers, summary};
use crate::failure::{Failure, Result};
use crate::method::{ChainReport, Chains, Context, Declaration, Design, Outcome, Plan, Planner};
use crate::record::stored;
use crate::stats::weights::{resample, tempered};
use crate::stats::{Moments, Spread, Summary, mean_and_error, ratio};

pub const METROPOLIS: Declaration = Declaration {
    options: &["chains", "burn-in"],
    prefers_f64: |_| true,
    ..Declaration::of::<Metropolis>(Design::Chains)
};

/// These are from the calibration. A chain's steps are about so many times the chains times the axes: what burn-in leaves
/// of the start is a bias that more chains do not shrink.
const LENGTH_PER_CHAIN: f64 = 16.0;
const FEWEST_CHAINS: u64 = 8;
/// Burn-in is one step in so many. It comes in rounds, and the last one in so many of those does not tune either.
const STEPS_PER_BURN_IN_STEP: u64 = 5;
const TUNING_ROUNDS: u64 = 20;
const FEWEST_STEPS: u64 = 10;
/// Chains start from the points with any weight among so many times their number.
const STARTS_PER_CHAIN: u64 = 16;
/// JSON has no infinity, which is the R-hat of chains that never moved.
const LARGEST_R_HAT: f64 = 1e9;

#[derive(Clone, Default)]
pub struct Metropolis {
    walkers: Walkers,
    /// Of burn-in: the steps of a round, the rounds, and those that are done.
    stretch: u64,
    rounds: u64,
    done: u64,
    /// Since burn-in: the moments of each tracked row in each chain, and a chain's steps, accepted and in all.
    totals: Arc<Vec<Vec<Moments>>>,
    accepted: f64,
    taken: u64,
}
stored!(Metropolis {
    walkers: "walkers",
    stretch: "stretch",
    rounds: "rounds",
    done: "done",
    totals: "totals",
    accepted: "accepted",
    taken: "taken",
});

impl Metropolis {
    fn start(&mut self, context: &mut Context) -> Result<Plan> {
        let mut walkers = Walkers::new(context);
        let (budget, most) = (walkers.opening_budget(context), walkers.most());
        let usual = (budget as f64 / context.axes() as f64 / LENGTH_PER_CHAIN).sqrt() as u64;
        let chains = context.tuning.chains.unwrap_or(usual.clamp(FEWEST_CHAINS, most));
        let burn_in = context.tuning.burn_in.unwrap_or(budget / chains / STEPS_PER_BURN_IN_STEP).max(TUNING_ROUNDS);
        let least = chains.saturating_mul(burn_in.saturating_add(FEWEST_STEPS));
        if least > context.unspent || chains > most {
            return Err(Failure::input(format!(
                "{chains} chains with {burn_in} steps of burn-in need {least} samples, and at most {most} chains fit"
            )));
        }
        let walk =
            walkers.scatter(context, (context.unspent - least + chains).min(STARTS_PER_CHAIN * chains).min(most));
        let stretch = (burn_in / TUNING_ROUNDS).min(walkers.longest_stretch(context));
        let totals = vec![vec![Moments::EMPTY; chains as usize]; walkers.rows.tracked()].into();
        *self = Self { walkers, stretch, rounds: burn_in / stretch, totals, ..Self::default() };
        Ok(Plan::BurnIn(walk))
    }

    fn means(&self) -> impl Iterator<Item = (f64, f64)> {
        self.totals.iter().filter(|_| self.taken > 0).map(|row| mean_and_error(row.iter().map(|chain| chain.mean)))
    }
}

impl Planner for Metropolis {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        if self.totals.is_empty() {
            return self.start(context).map(Some);
        }
        if self.done < self.rounds {
            return Ok(Some(Plan::BurnIn(self.walkers.advance(context, 1.0, self.stretch))));
        }
        let left = if self.taken == 0 { context.unspent } else { context.remaining };
        let steps = self.walkers.longest_stretch(context).min(left / self.walkers.count());
        self.walkers.extend_trail();
        Ok((steps > 0).then(|| Plan::Advance(self.walkers.advance(context, 1.0, steps))))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()> {
        let (is_start, stretch) = (self.walkers.is_scattered(), self.walkers.absorb(context, outcome)?);
        if is_start {
            // Chains start wherever there is any weight, not in proportion to it, so that separate modes show.
            self.walkers.keep(&resample(&tempered(&self.walkers.log_weights()?, 0.0), self.totals[0].len(), 0.5));
            self.walkers.tune(None);
        } else if self.done < self.rounds {
            self.done += 1;
            if self.done <= self.rounds - self.rounds / STEPS_PER_BURN_IN_STEP {
                self.walkers.tune(Some(stretch.acceptance));
            }
        } else {
            let totals = Arc::make_mut(&mut self.totals).iter_mut().flatten();
            totals.zip(stretch.moments.iter().flatten()).for_each(|(total, more)| total.merge(more, Spread::AboutMean));
            self.accepted += stretch.acceptance * stretch.moments[0][0].count as f64;
            self.taken += stretch.moments[0][0].count;
        }
        Ok(())
    }

    fn summaries(&self) -> Vec<Summary> {
        self.means().take(self.walkers.rows.results).map(|mean| summary(mean, self.totals[0].len())).collect()
    }

    fn chains(&self) -> Option<Chains> {
        let (chains, results) =
            (self.totals.first().filter(|_| self.taken > 0)?.len() as f64, self.walkers.rows.results);
        let (mut r_hat, mut effective_samples) = (1.0_f64, chains * self.taken as f64);
        for (tracked, (row, (_, error))) in self.totals.iter().zip(self.means()).enumerate() {
            let within = row.iter().map(|chain| chain.spread.powi(2) / chain.count as f64).sum::<f64>() / chains;
            let all = within + chains * error * error;
            if error > 0.0 {
                r_hat = r_hat.max((all / within).sqrt().min(LARGEST_R_HAT));
                effective_samples =
                    effective_samples.min(if tracked < results { ratio(all, error * error) } else { f64::MAX });
            }
        }
        let acceptance = self.accepted / self.taken as f64;
        let report = ChainReport { chains: chains as u64, acceptance, effective_samples, r_hat: Some(r_hat) };
        let (parts, positions, trail) =
            (self.totals[..results].to_vec(), self.walkers.positions(), self.walkers.trail.clone());
        Some(Chains { report, parts, effective_parts: chains, lag: 0.0, positions, trail })
    }
}
