//! Moves a term's bells from its tops to its mass, by matching tempered moments: the cross-entropy method (Rubinstein 1997).
//!
//! A top is not where the mass is on a shell, or in many axes. Only what stands out of the weights' noise moves a bell, so
//! one that is right stays exact, and a hundred axes do not add up their noise.

use nalgebra::{DMatrix, DVector};

use super::bell::{Bell, log_profiles, standard_points};
use crate::explore::explorer::Explorer;
use crate::explore::reading::{Objective, Site};
use crate::explore::spectrum::eigenpairs;
use crate::failure::Result;
use crate::graph::Op;
use crate::sampling::philox::Stream;
use crate::stats::ratio;
use crate::stats::weights::{effective_size, log_sum, normalise, tempered};

/// Methods take their streams from 0 upwards.
const STREAMS: u64 = 1 << 62;
/// These are from the reading tests. A population's points: at the first look; later at least, and for each axis; and at
/// most, as they double after every so many rounds.
const FIRST_POINTS: usize = 256;
const POINTS: [usize; 2] = [1024, 32];
const MOST_POINTS: usize = 1 << 14;
const ROUNDS_PER_DOUBLING: usize = 8;
const MOST_ROUNDS: usize = 48;
/// A population has at most so many coordinates, since several copies of it are held at once (stopping benchmark).
const MOST_NUMBERS: usize = 1 << 22;
/// The rounds that then seek the least variance.
const LAST_ROUNDS: usize = 5;
/// One point in so many is the skirt's.
const POINTS_PER_SKIRT: usize = 8;
/// Then an exact bell has about this efficiency, at least.
pub const BEST_EFFICIENCY: f64 = 1.0 - 1.0 / POINTS_PER_SKIRT as f64;
/// The effective points that tempering keeps: at least, and for each axis. With a part of those, a bell is too wide to learn.
const KEPT: [usize; 2] = [128, 5];
const STARVED: f64 = 0.125;
/// A power is halved so often, before it is sought between.
const HALVINGS: [f64; 5] = [0.0, 1.0, 4.0, 16.0, 64.0];
/// A first look with this efficiency needs no second. In nats, a smaller step has converged.
pub const EFFICIENT: f64 = 0.8;
const CONVERGED: f64 = 0.03;
/// A scatter is noise up to so many times what the weights would give by chance.
const NOISE: f64 = 1.5;
/// The most that a variance shrinks to in a round.
const LEAST_VARIANCE: f64 = 0.1;
/// In nats: a top is another bell's already, unless its weight there passes the usual one by so much.
const COVERED: f64 = 3.0;
/// The usual weight of a point that counts is the mean over the efficiency, which is taken as at least this.
const LEAST_EFFICIENCY: f64 = 1e-3;
/// A piece of a ridge with a smaller part of its mass gets no bell of its own.
const LEAST_PIECE: f64 = 0.02;
/// In nats: a bell that sees so much less mass than another has lost some.
const LOST: f64 = 0.3;
/// Behind a flat wall the mass falls off exponentially, and a bell's variance is raised so many times to cover that.
const BEHIND_A_WALL: f64 = 4.0;
/// The skirt's shares that are tried, and the least for each part of the efficiency that is lost.
const SKIRTS: [f64; 4] = [1.0 / 128.0, 1.0 / 16.0, 0.25, 0.75];
const SKIRT_PER_LOSS: f64 = 0.2;

#[derive(Clone)]
pub struct Adapted {
    pub bell: Bell,
    pub log_mass: f64,
    pub efficiency: f64,
    /// The part of its points that its skirt should have.
    pub skirt: f64,
}

/// Points from a bell, with the logarithms of its core's density, of its whole density and of its part of the term at each.
struct Population {
    standard: DMatrix<f64>,
    squares: Vec<f64>,
    cores: Vec<f64>,
    drawn: Vec<f64>,
    targets: Vec<f64>,
}

fn mixed([core, skirt]: [f64; 2], share: f64) -> f64 {
    log_sum(&[core + (1.0 - share).ln(), skirt + share.ln()])
}

/// Of estimates with these variances: those that pass Donoho and Johnstone's threshold, and the rest shrunk by James and
/// Stein's factor.
fn denoised(values: &DVector<f64>, variances: &DVector<f64>) -> DVector<f64> {
    let scores = values.zip_map(variances, |value, variance| ratio(value * value, variance));
    let threshold = NOISE * 2.0 * (2.0 * values.len() as f64).ln();
    let rest = Vec::from_iter(scores.iter().copied().filter(|&score| score < threshold));
    let scatter = ratio(rest.iter().sum(), rest.len() as f64);
    let kept = if scatter > NOISE { 1.0 - 1.0 / scatter } else { 0.0 };
    values.zip_map(&scores, |value, score| if score < threshold { kept * value } else { value })
}

impl Adapted {
    /// Times its mass, at each row.
    fn log_claims(&self, points: &DMatrix<f64>) -> Vec<f64> {
        let (profiles, height) = (log_profiles(points.ncols()), self.log_mass - self.bell.log_size());
        self.bell
            .distances(points)
            .into_iter()
            .map(|square| height + mixed(profiles(square), 1.0 / POINTS_PER_SKIRT as f64))
            .collect()
    }
}

impl Population {
    fn draw(
        objective: &Objective,
        explorer: &mut Explorer,
        own: &Adapted,
        rivals: &[&Adapted],
        stream: Stream,
        count: usize,
    ) -> Result<Self> {
        let (mut standard, skirted) = (standard_points(stream, count, objective.axes()), count / POINTS_PER_SKIRT);
        for index in 0..skirted {
            let tail = 0.5 * (index as f64 + 0.5) / skirted as f64;
            standard.row_mut(index).unscale_mut(-Op::NormInv.apply(&[tail, 1.0 - tail]).unwrap_or(-1.0));
        }
        let (points, profiles, size) =
            (own.bell.points(&standard), log_profiles(objective.axes()), own.bell.log_size());
        let squares: Vec<f64> = standard.map(|z| z * z).column_sum().data.into();
        let cores = Vec::from_iter(squares.iter().map(|&square| profiles(square)[0] - size));
        let drawn =
            Vec::from_iter(squares.iter().map(|&square| mixed(profiles(square), 1.0 / POINTS_PER_SKIRT as f64) - size));
        let mut targets = objective
            .log_densities(explorer, points.column_iter().map(|own| own.iter().copied().collect()).collect())?;
        let claims = Vec::from_iter(rivals.iter().map(|rival| rival.log_claims(&points)));
        for (index, target) in targets.iter_mut().enumerate().filter(|_| !rivals.is_empty()) {
            let mine = own.log_mass + drawn[index];
            *target += mine - log_sum(&Vec::from_iter(claims.iter().map(|own| own[index]).chain([mine])));
        }
        Ok(Self { standard, squares, cores, drawn, targets })
    }

    fn log_weights(&self) -> Vec<f64> {
        self.targets.iter().zip(&self.drawn).map(|(target, drawn)| target - drawn).collect()
    }

    /// Of the target to this power and the core to the rest, or of the core itself. The skirt's own points have no say, so
    /// a long tail leaves the core where it is.
    fn weights(&self, power: f64, is_core: bool) -> Vec<f64> {
        let log = |((core, drawn), target): ((&f64, &f64), &f64)| match (power.max(1.0) + 1.0) * (core - drawn) {
            own if is_core => own,
            own if target.is_finite() => own + power * (target - core),
            _ => f64::NEG_INFINITY,
        };
        let mut weights =
            tempered(&Vec::from_iter(self.cores.iter().zip(&self.drawn).zip(&self.targets).map(log)), 1.0);
        if weights.iter().any(|&own| own > 0.0) {
            normalise(&mut weights);
        }
        weights
    }

    /// The largest, up to `most`, that keeps so many effective points.
    fn power(&self, most: f64, wanted: f64) -> f64 {
        let keeps = |halvings: f64| effective_size(&self.weights(most * (-halvings).exp2(), false)) >= wanted;
        let enough = HALVINGS.into_iter().find(|&own| keeps(own)).unwrap_or(HALVINGS[HALVINGS.len() - 1]);
        let bisect = |(short, enough): (f64, f64), _| match 0.5 * (short + enough) {
            middle if keeps(middle) => (short, middle),
            middle => (middle, enough),
        };
        most * if enough == 0.0 { 1.0 } else { (-(0..4).fold((enough / 4.0 - 0.25, enough), bisect).1).exp2() }
    }

    /// The standard points' mean and covariance under a power, as far as they are beyond chance. The core's own weights
    /// are the control. Half of the points choose the directions, and the others measure along them (Lam 2016), since a
    /// few large weights make any direction look special to the points that chose it.
    fn moments(&self, power: f64) -> Option<(DVector<f64>, DMatrix<f64>)> {
        let count = self.standard.nrows();
        let gains =
            self.weights(power, false).into_iter().zip(self.weights(power, true)).map(|(target, core)| target - core);
        let gains = DVector::from_iterator(count, gains);
        let squared = gains.component_mul(&gains);
        let shift = denoised(&self.standard.tr_mul(&gains), &self.standard.map(|z| z * z).tr_mul(&squared));

        let half = |first: usize| {
            let rows = Vec::from_iter((first..count).step_by(2));
            (self.standard.select_rows(&rows), 2.0 * gains.select_rows(&rows))
        };
        let ((points, gains), (mut others, other_gains)) = (half(0), half(1));
        let mut weighted = points.transpose();
        weighted.column_iter_mut().zip(&gains).for_each(|(mut point, &gain)| point *= gain);
        let pairs = eigenpairs(weighted * points - &shift * shift.transpose())?;
        let directions = DMatrix::from_columns(&Vec::from_iter(pairs.into_iter().map(|own| own.1)));
        others = (others * &directions).map(|z| z * z - 1.0);
        let (changes, squared) = (
            others.tr_mul(&other_gains) - directions.tr_mul(&shift).map(|own| own * own),
            other_gains.map(|own| own * own),
        );
        let common = denoised(
            &DVector::repeat(1, changes.mean()),
            &DVector::repeat(1, others.column_mean().map(|own| own * own).dot(&squared)),
        )[0];
        let changes = denoised(&changes.add_scalar(-common), &others.map(|own| own * own).tr_mul(&squared));
        let variances = changes.map(|own| (1.0 + common + own).max(LEAST_VARIANCE));
        Some((shift, &directions * DMatrix::from_diagonal(&variances) * directions.transpose()))
    }

    /// The next bell, and its divergence from this one. A power above 1 overshoots as many times.
    fn step(&self, bell: &Bell, power: f64) -> Option<(Bell, f64)> {
        let ((shift, covariance), part) = (self.moments(power)?, 1.0 / power.max(1.0));
        let (shift, unit) = (shift * part, DMatrix::identity(covariance.nrows(), covariance.nrows()));
        let covariance = (covariance - &unit) * part + &unit;
        let moved = Bell::new(&bell.centre + &bell.root * &shift, &bell.root * &covariance * bell.root.transpose())?;
        let divergence =
            0.5 * ((covariance - unit).trace() + shift.norm_squared()) + bell.log_size() - moved.log_size();
        Some((moved, divergence))
    }

    /// The share that would leave the least variance, for a bell of this `log_size`.
    fn best_skirt(&self, log_size: f64) -> f64 {
        let (profiles, weights) = (log_profiles(self.standard.ncols()), self.log_weights());
        let second_moment = |skirt: f64| {
            let hits = weights.iter().zip(&self.targets).zip(&self.squares).filter(|own| own.0.1.is_finite());
            log_sum(&Vec::from_iter(
                hits.map(|((weight, target), &square)| weight + target + log_size - mixed(profiles(square), skirt)),
            ))
        };
        SKIRTS
            .map(|skirt| (second_moment(skirt), skirt))
            .into_iter()
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(SKIRTS[0], |own| own.1)
    }
}

/// One term's bells as they adapt.
struct Adaptation<'a, 'p> {
    objective: &'a Objective,
    explorer: &'a mut Explorer<'p>,
    stream: Stream,
    /// What each bell may take.
    points: usize,
}

impl Adaptation<'_, '_> {
    /// Matches the moments of the target, which is the least cross-entropy; or with a `most` of 2 those of its square over
    /// the bell, which is the least variance. Returns whether the first look was enough.
    fn settle(&mut self, own: &mut Adapted, rivals: &[&Adapted], most: f64, rounds: usize) -> Result<bool> {
        let (axes, mut spent) = (self.objective.axes(), 0);
        let (usual, wanted) = (POINTS[0].max(POINTS[1] * axes), KEPT[0].max(KEPT[1] * axes) as f64);
        for round in usize::from(most > 1.0)..rounds {
            let count = if round == 0 {
                FIRST_POINTS
            } else {
                (usual << (round / ROUNDS_PER_DOUBLING)).min(MOST_POINTS.max(usual)).min(MOST_NUMBERS / axes)
            };
            if count as u64 > self.explorer.allowed {
                return Ok(true);
            }
            self.stream.number += 1;
            let population = Population::draw(self.objective, self.explorer, own, rivals, self.stream, count)?;
            let (logs, hits) = (population.log_weights(), effective_size(&population.weights(0.0, false)));
            if hits > 0.0 {
                (own.log_mass, own.efficiency) =
                    (log_sum(&logs) - (count as f64).ln(), effective_size(&tempered(&logs, 1.0)) / count as f64);
            }
            spent += count;
            let (before, mut is_done) =
                (own.bell.log_size(), round + 1 == rounds || spent > self.points || own.efficiency > EFFICIENT);
            if hits < STARVED * wanted.min(0.5 * count as f64) {
                own.bell.root *= (-(axes as f64).powf(-0.5)).exp();
            } else if round > 0 {
                let power = population.power(most, wanted.min(0.5 * hits));
                let Some((moved, divergence)) = population.step(&own.bell, power) else { return Ok(true) };
                is_done |= divergence < CONVERGED && (power >= 1.0 || count >= MOST_POINTS.min(MOST_NUMBERS / axes));
                own.bell = moved;
            }
            if is_done {
                // Few points have been where the core falls short.
                own.skirt =
                    population.best_skirt(before).max(SKIRT_PER_LOSS * (1.0 - own.efficiency / BEST_EFFICIENCY));
                return Ok(round == 0);
            }
        }
        Ok(false)
    }

    /// By the largest population.
    fn measure(&mut self, own: &mut Adapted, rivals: &[&Adapted]) -> Result<()> {
        self.stream.number += 1;
        let count = MOST_POINTS.min(MOST_NUMBERS / self.objective.axes());
        let logs = Population::draw(self.objective, self.explorer, own, rivals, self.stream, count)?.log_weights();
        let is_hit = logs.iter().any(|log| log.is_finite());
        own.efficiency = if is_hit { effective_size(&tempered(&logs, 1.0)) / count as f64 } else { 0.0 };
        own.log_mass = if is_hit { log_sum(&logs) - (count as f64).ln() } else { own.log_mass };
        Ok(())
    }

    /// A thin band has too few hits to learn from, and a bell that shrinks trades all of it for a piece. So the one around
    /// its pieces stays, unless another proves better.
    fn adapt_to_band(&mut self, whole: &mut Adapted, rivals: &[&Adapted]) -> Result<()> {
        let mut moved = whole.clone();
        whole.log_mass -= 2.0 * LEAST_PIECE.ln();
        self.measure(whole, rivals)?;
        self.adapt(&mut moved, rivals, &[])?;
        self.measure(&mut moved, rivals)?;
        // One that has lost a part of the mass may fit the rest well.
        if moved.efficiency > whole.efficiency && moved.log_mass > whole.log_mass - LOST {
            *whole = moved;
        }
        Ok(())
    }

    fn adapt(&mut self, own: &mut Adapted, rivals: &[&Adapted], walls: &[DVector<f64>]) -> Result<()> {
        if self.settle(own, rivals, 1.0, MOST_ROUNDS)? || own.efficiency > EFFICIENT {
            return Ok(());
        }
        // The least variance shows only from a bell that is too wide.
        own.bell = own.bell.widened(walls, 1.0 + (BEHIND_A_WALL - 1.0) / (walls.len().max(1) as f64).sqrt());
        self.settle(own, rivals, 2.0, LAST_ROUNDS).map(drop)
    }
}

/// One for a term's ridge, and one for each of its sites that an earlier bell does not come to cover. Each takes about so
/// many points at most.
pub fn bells(
    objective: &Objective,
    explorer: &mut Explorer,
    sites: &[&Site],
    seed: u64,
    points: usize,
) -> Result<Vec<Adapted>> {
    let start =
        |bell: Bell, site: &Site| Adapted { bell, log_mass: site.log_mass(), efficiency: 0.0, skirt: SKIRTS[2] };
    let mut waiting = Vec::from_iter(sites.iter().rev().filter_map(|&site| Some((site, start(Bell::of(site)?, site)))));
    let (mut adaptation, mut done) =
        (Adaptation { objective, explorer, stream: Stream { seed, number: STREAMS }, points }, Vec::new());
    let ridge = Vec::from_iter(sites.iter().copied().filter(|own| own.is_on_a_ridge));
    if let Some(mut whole) = Bell::around(&ridge).map(|bell| start(bell, ridge[0])) {
        let rivals = Vec::from_iter(waiting.iter().filter(|own| !own.0.is_on_a_ridge).map(|own| &own.1));
        match objective.margins() {
            0 => adaptation.adapt(&mut whole, &rivals, &[])?,
            _ => adaptation.adapt_to_band(&mut whole, &rivals)?,
        }
        waiting.retain(|(site, _)| !site.is_on_a_ridge || site.log_mass() > whole.log_mass + LEAST_PIECE.ln());
        done.push(whole);
    }
    while let Some((site, mut own)) = waiting.pop() {
        let top = DMatrix::from_row_slice(1, site.centre.len(), site.centre.as_slice());
        let covers = |other: &Adapted| {
            site.log_height < other.log_claims(&top)[0] + COVERED - other.efficiency.max(LEAST_EFFICIENCY).ln()
        };
        if !done.iter().any(covers) {
            let rivals =
                Vec::from_iter(done.iter().chain(waiting.iter().filter(|own| !own.0.is_on_a_ridge).map(|own| &own.1)));
            adaptation.adapt(&mut own, &rivals, &site.walls)?;
            done.push(own);
        }
    }
    Ok(done)
}
