//! Random-walk Metropolis on many independent chains. The error comes from the scatter between them, which includes
//! all autocorrelation.
//!
//! A GPU needs far more chains than the bias of their starts allows. So there, chains that have shown that they mix are
//! multiplied, and the error comes from the scatter between their families, as in nested R-hat (Margossian and others).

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
/// Chains start from the points with any weight among so many times their number, or among so many points.
const STARTS_PER_CHAIN: u64 = 16;
const ENOUGH_STARTS: u64 = 1 << 17;
/// JSON has no infinity, which is the R-hat of chains that never moved.
const LARGEST_R_HAT: f64 = 1e9;
/// Chains mix if their R-hat over at least so many steps is under Vehtari's bound. Their copies then take so many times
/// those steps.
const MIXING_STEPS: u64 = 1024;
const MIXED_R_HAT: f64 = 1.01;
const STEPS_PER_MIXING_STEP: u64 = 16;
/// A run to a tolerance is taken to go on for so many rounds.
const ROUNDS_AHEAD: u64 = 4;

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
    /// The steps in which the chains have shown that they mix.
    mixes_in: Option<u64>,
}
stored!(Metropolis {
    walkers: "walkers",
    stretch: "stretch",
    rounds: "rounds",
    done: "done",
    totals: "totals",
    accepted: "accepted",
    taken: "taken",
    mixes_in: "mixes_in",
});

/// Within a chain and in all; and the error of the mean.
fn variances(chains: &[Moments]) -> [f64; 3] {
    let (count, (_, error)) = (chains.len() as f64, mean_and_error(chains.iter().map(|chain| chain.mean)));
    let within = chains.iter().map(|chain| chain.spread.powi(2) / chain.count as f64).sum::<f64>() / count;
    [within, within + count * error * error, error]
}

/// The steps of these moments, if they show that the chains mix.
fn mixing_steps(rows: &[Vec<Moments>]) -> Option<u64> {
    let agree = |row: &Vec<Moments>| matches!(variances(row), [within, all, _] if all.is_finite() && all <= MIXED_R_HAT.powi(2) * within);
    Some(rows[0][0].count).filter(|&steps| steps >= MIXING_STEPS && rows.iter().all(agree))
}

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
        let starts = (STARTS_PER_CHAIN * chains).min(most).min(ENOUGH_STARTS.max(2 * chains));
        let walk = walkers.scatter(context, (context.unspent - least + chains).min(starts));
        let stretch = (burn_in / TUNING_ROUNDS).min(walkers.longest_stretches(context)[0]);
        let totals = vec![vec![Moments::EMPTY; chains as usize]; walkers.rows.tracked()].into();
        *self = Self { walkers, stretch, rounds: burn_in / stretch, totals, ..Self::default() };
        Ok(Plan::BurnIn(walk))
    }

    /// Fills a GPU, as far as the chains stay long. Their copies share what is left of the burn-in.
    fn multiply(&mut self, context: &Context) {
        let is_free = context.tuning.chains.is_none() && (context.tuning.burn_in.is_none() || self.done == self.rounds);
        let Some(steps) = self.mixes_in.filter(|_| is_free && context.is_on_hardware) else { return };
        let ahead = if context.tolerance.is_some() { context.round.saturating_mul(ROUNDS_AHEAD) } else { u64::MAX };
        let factor = self.walkers.multiply(ahead.min(context.remaining) / (STEPS_PER_MIXING_STEP * steps));
        self.rounds = self.done + (self.rounds - self.done) / factor;
    }

    /// The rounds of burn-in that the next stretch takes. On a GPU they grow, once the first have tuned the steps.
    fn rounds_at_once(&self, context: &Context) -> u64 {
        let wanted = match self.walkers.copies() {
            _ if !context.is_on_hardware => 1,
            1 => (self.done.saturating_sub(TUNING_ROUNDS / 4) / 2).min(self.rounds / TUNING_ROUNDS * 2),
            _ => self.rounds,
        };
        wanted.min(self.walkers.longest_stretches(context)[1] / self.stretch).clamp(1, self.rounds - self.done)
    }

    fn stretch(&self, context: &Context) -> u64 {
        let ([usual, longest], walkers) = (self.walkers.longest_stretches(context), self.walkers.count());
        // With a budget, copies may take all that follows their burn-in at once.
        let growth = if self.walkers.copies() > 1 { STEPS_PER_BURN_IN_STEP } else { 1 };
        let points = context.round.max(if context.open_ended { 0 } else { context.used.saturating_mul(growth) });
        let steps = if context.is_on_hardware { (points / walkers).clamp(usual, longest) } else { usual };
        steps.min(if self.taken == 0 { context.unspent } else { context.remaining } / walkers)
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
        self.multiply(context);
        if self.done < self.rounds {
            let steps = self.rounds_at_once(context) * self.stretch;
            return Ok(Some(self.walkers.burn_in(context, 1.0, steps)));
        }
        let steps = self.stretch(context);
        self.walkers.extend_trail();
        Ok((steps > 0).then(|| self.walkers.advance(context, steps)))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()> {
        let (is_start, stretch) = (self.walkers.is_scattered(), self.walkers.absorb(context, outcome)?);
        if is_start {
            // Chains start wherever there is any weight, not in proportion to it, so that separate modes show.
            self.walkers.keep(&resample(&tempered(&self.walkers.log_weights()?, 0.0), self.totals[0].len(), 0.5));
            self.walkers.tune(None);
        } else if self.done < self.rounds {
            self.done += outcome.plan.points() / self.walkers.count() / self.stretch;
            self.mixes_in = self.mixes_in.or_else(|| mixing_steps(&stretch.moments));
            if self.done <= self.rounds - self.rounds / STEPS_PER_BURN_IN_STEP && self.walkers.copies() == 1 {
                self.walkers.tune(Some(stretch.acceptance));
            }
        } else {
            let totals = Arc::make_mut(&mut self.totals).iter_mut().flatten();
            totals.zip(stretch.moments.iter().flatten()).for_each(|(total, more)| total.merge(more, Spread::AboutMean));
            self.accepted += stretch.acceptance * stretch.moments[0][0].count as f64;
            self.taken += stretch.moments[0][0].count;
            self.mixes_in = self.mixes_in.or_else(|| mixing_steps(&self.totals).filter(|_| context.is_on_hardware));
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
        for (tracked, [within, all, error]) in self.totals.iter().map(|row| variances(row)).enumerate() {
            if error > 0.0 {
                r_hat = r_hat.max((all / within).sqrt().min(LARGEST_R_HAT));
                effective_samples =
                    effective_samples.min(if tracked < results { ratio(all, error * error) } else { f64::MAX });
            }
        }
        let acceptance = self.accepted / self.taken as f64;
        let report = ChainReport { chains: self.walkers.count(), acceptance, effective_samples, r_hat: Some(r_hat) };
        let (parts, positions, trail) =
            (self.totals[..results].to_vec(), self.walkers.positions(), self.walkers.trail.clone());
        Some(Chains { report, parts, effective_parts: chains, lag: 0.0, positions, trail })
    }
}
