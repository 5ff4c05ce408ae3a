//! Moves a term's bells from its tops to its mass, by matching tempered moments: the cross-entropy method (Rubinstein 1997).
//!
//! A top is not where the mass is on a shell, or in many axes. Only what stands out of the weights' noise moves a bell, so
//! one that is right stays exact, and a hundred axes do not add up their noise.

use nalgebra::{DMatrix, DVector};

use super::bell::{Bell, eigenpairs, log_profiles, standard_points};
use crate::explore::explorer::Explorer;
use crate::explore::reading::{Objective, Site};
use crate::failure::Result;
use crate::graph::Op;
use crate::sampling::philox::Stream;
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
/// One point in so many is the skirt's.
const POINTS_PER_SKIRT: usize = 8;
/// Then an exact bell has about this efficiency, at least.
pub const BEST_EFFICIENCY: f64 = 1.0 - 1.0 / POINTS_PER_SKIRT as f64;
/// The effective points that tempering keeps: at least, and for each axis. With a part of those, a bell is too wide to learn.
const KEPT: [usize; 2] = [128, 5];
const STARVED: f64 = 0.125;
/// A first look with this efficiency needs no second. In nats, a smaller step has converged.
const EFFICIENT: f64 = 0.8;
const CONVERGED: f64 = 0.03;
/// A scatter is noise up to so many times what the weights would give by chance.
const NOISE: f64 = 1.5;
/// The most that a variance shrinks to in a round.
const LEAST_VARIANCE: f64 = 1e-2;
/// In nats: a top is another bell's already, unless its weight there passes the usual one by so much.
const COVERED: f64 = 3.0;
/// Behind a flat wall the mass falls off exponentially, and a bell's variance is raised so many times to cover that.
const BEHIND_A_WALL: f64 = 4.0;
/// The skirt's shares and the widenings that are tried. A widening is the exponential of this over the root of the axes.
const SKIRTS: [f64; 4] = [1.0 / 128.0, 1.0 / 16.0, 0.25, 0.75];
const WIDENINGS: [f64; 4] = [0.0, 0.07, 0.15, 0.3];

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

    /// For the core itself or, with a power, for a step from it to the target. The skirt's own points have no say, so a long
    /// tail leaves the core where it is.
    fn weights(&self, power: Option<f64>) -> Vec<f64> {
        let log = |((core, drawn), target): ((&f64, &f64), &f64)| match power {
            Some(_) if !target.is_finite() => f64::NEG_INFINITY,
            power => 2.0 * (core - drawn) + power.map_or(0.0, |power| power * (target - core)),
        };
        let mut weights =
            tempered(&Vec::from_iter(self.cores.iter().zip(&self.drawn).zip(&self.targets).map(log)), 1.0);
        if weights.iter().any(|&own| own > 0.0) {
            normalise(&mut weights);
        }
        weights
    }

    /// The largest that keeps so many effective points.
    fn power(&self, wanted: f64) -> f64 {
        let keeps = |halvings: f64| effective_size(&self.weights(Some((-halvings).exp2()))) >= wanted;
        let bisect = |(short, enough): (f64, f64), _| match 0.5 * (short + enough) {
            middle if keeps(middle) => (short, middle),
            middle => (middle, enough),
        };
        if keeps(0.0) { 1.0 } else { (-(0..7).fold((0.0, 40.0), bisect).1).exp2() }
    }

    /// The standard points' mean and covariance under a power, as far as they are beyond chance. The core's own weights
    /// are the control.
    fn moments(&self, power: f64) -> Option<(DVector<f64>, DMatrix<f64>)> {
        let (axes, count) = (self.standard.ncols(), self.standard.nrows());
        let gains = DVector::from_iterator(
            count,
            self.weights(Some(power)).into_iter().zip(self.weights(None)).map(|(a, b)| a - b),
        );
        let (noise, mut weighted) = (gains.norm_squared(), self.standard.clone());
        weighted.column_iter_mut().for_each(|mut column| column.component_mul_assign(&gains));
        let shift = weighted.row_sum_tr();
        let pairs = eigenpairs(
            weighted.transpose() * &self.standard + DMatrix::identity(axes, axes) - &shift * shift.transpose(),
        )?;
        let beyond_chance =
            |scatter: f64, chance: f64| if scatter > NOISE * chance { 1.0 - chance / scatter } else { 0.0 };

        // Donoho and Johnstone's threshold, and James and Stein's factor for the rest.
        let stands_out = |own: f64| own * own > 2.0 * (2.0 * axes as f64).ln() * NOISE * noise;
        let rest = Vec::from_iter(shift.iter().filter(|&&own| !stands_out(own)).map(|own| own * own));
        let kept = beyond_chance(rest.iter().sum(), rest.len() as f64 * noise);
        let shift = shift.map(|own| if stands_out(own) { own } else { kept * own });

        // The edges of Marchenko and Pastur's law, and Ledoit and Wolf's factor for what lies between.
        let (middle, blur) =
            (pairs.iter().map(|own| own.0).sum::<f64>() / axes as f64, (NOISE * (axes + 2) as f64 * noise).sqrt());
        let is_bulk = |own: f64| own > middle * (1.0 - blur).max(0.0).powi(2) && own < middle * (1.0 + blur).powi(2);
        let bulk = Vec::from_iter(pairs.iter().map(|own| own.0).filter(|&own| is_bulk(own)));
        let (size, level) = (bulk.len() as f64, bulk.iter().sum::<f64>() / bulk.len().max(1) as f64);
        let kept =
            beyond_chance(bulk.iter().map(|own| (own / level - 1.0).powi(2)).sum(), size * (axes + 1) as f64 * noise);
        let common = 1.0 + (level - 1.0) * beyond_chance((level - 1.0).powi(2), 2.0 * noise / size.max(1.0));
        let mut covariance = DMatrix::zeros(axes, axes);
        for (variance, direction) in pairs {
            let variance = if is_bulk(variance) { common + kept * (variance - level) } else { variance };
            covariance.ger(variance.max(LEAST_VARIANCE), &direction, &direction, 1.0);
        }
        Some((shift, covariance))
    }

    /// The skirt and the widening that would leave the least variance.
    fn best_profile(&self, size: f64) -> (f64, f64) {
        let (axes, weights) = (self.standard.ncols(), self.log_weights());
        let profiles = log_profiles(axes);
        let second_moment = |&(skirt, log): &(f64, f64)| {
            let density = |square: f64| mixed(profiles(square * (-2.0 * log).exp()), skirt) - size - axes as f64 * log;
            let hits = weights.iter().zip(&self.targets).zip(&self.squares).filter(|own| own.0.1.is_finite());
            log_sum(&Vec::from_iter(hits.map(|((weight, target), &square)| weight + target - density(square))))
        };
        let tried = SKIRTS.into_iter().flat_map(|skirt| WIDENINGS.map(|own| (skirt, own / (axes as f64).sqrt())));
        let best = tried.map(|own| (second_moment(&own), own)).min_by(|a, b| a.0.total_cmp(&b.0));
        best.map_or((SKIRTS[0], 1.0), |(_, (skirt, log))| (skirt, log.exp()))
    }
}

fn adapt(
    objective: &Objective,
    explorer: &mut Explorer,
    own: &mut Adapted,
    rivals: &[&Adapted],
    seed: u64,
    points: usize,
) -> Result<()> {
    let (axes, mut spent) = (objective.axes(), 0);
    let (usual, wanted) = (POINTS[0].max(POINTS[1] * axes), KEPT[0].max(KEPT[1] * axes) as f64);
    for round in 0..MOST_ROUNDS {
        let count = if round == 0 {
            FIRST_POINTS
        } else {
            (usual << (round / ROUNDS_PER_DOUBLING)).min(MOST_POINTS.max(usual))
        };
        if count as u64 > explorer.allowed {
            break;
        }
        let population =
            Population::draw(objective, explorer, own, rivals, Stream { seed, number: STREAMS + round as u64 }, count)?;
        let (logs, hits) = (population.log_weights(), effective_size(&population.weights(Some(0.0))));
        if hits > 0.0 {
            (own.log_mass, own.efficiency) =
                (log_sum(&logs) - (count as f64).ln(), effective_size(&tempered(&logs, 1.0)) / count as f64);
        }
        spent += count;
        let mut is_done = round + 1 == MOST_ROUNDS || spent > points || own.efficiency > EFFICIENT;
        let before = own.bell.log_size();
        if hits < STARVED * wanted {
            own.bell.root *= (-(axes as f64).powf(-0.5)).exp();
        } else if round > 0 {
            let power = population.power(wanted.min(0.5 * hits));
            let Some((shift, covariance)) = population.moments(power) else { break };
            let Some(moved) = Bell::new(
                &own.bell.centre + &own.bell.root * &shift,
                &own.bell.root * &covariance * own.bell.root.transpose(),
            ) else {
                break;
            };
            let divergence =
                0.5 * (covariance.trace() - axes as f64 + shift.norm_squared()) + before - moved.log_size();
            is_done |= divergence < CONVERGED && (power == 1.0 || count >= MOST_POINTS);
            own.bell = moved;
        }
        if is_done {
            let widening;
            (own.skirt, widening) = population.best_profile(before);
            own.bell.root *= widening;
            break;
        }
    }
    Ok(())
}

/// One for each of a term's sites that an earlier one does not come to cover. Each takes about so many points at most.
pub fn bells(
    objective: &Objective,
    explorer: &mut Explorer,
    sites: &[&Site],
    seed: u64,
    points: usize,
) -> Result<Vec<Adapted>> {
    let start = |site: &Site| {
        Some(Adapted { bell: Bell::of(site)?, log_mass: site.log_mass(), efficiency: 0.0, skirt: SKIRTS[2] })
    };
    let (mut waiting, mut done) =
        (Vec::from_iter(sites.iter().rev().filter_map(|&site| Some((site, start(site)?)))), Vec::<Adapted>::new());
    while let Some((site, mut own)) = waiting.pop() {
        let top = DMatrix::from_row_slice(1, site.centre.len(), site.centre.as_slice());
        if done
            .iter()
            .any(|other| site.log_height < other.log_claims(&top)[0] + COVERED - other.efficiency.max(1e-2).ln())
        {
            continue;
        }
        let rivals = Vec::from_iter(done.iter().chain(waiting.iter().map(|own| &own.1)));
        adapt(objective, explorer, &mut own, &rivals, seed, points)?;
        let mut covariance = own.bell.covariance();
        for wall in &site.walls {
            let along = own.bell.covariance() * wall;
            covariance.ger((BEHIND_A_WALL - 1.0) / wall.dot(&along).max(1.0), &along, &along, 1.0);
        }
        own.bell = Bell::new(own.bell.centre.clone(), covariance).unwrap_or(own.bell);
        done.push(own);
    }
    Ok(done)
}
