//! Fits a proposal to the sites that a run has missed: a mixture of normal distributions with Cauchy skirts.
//!
//! Points from the bells of a cloud give a better cloud, as in population Monte Carlo (Cappé et al. 2008).

use std::f64::consts::LN_2;

use rand::SeedableRng;

use super::cloud::{Cloud, POINTS_PER_SKIRT, Random, draw, log_excess};
use super::clusters::{Cluster, POINTS_PER_AXIS, clusters, cover, tops};
use super::descent::{End, Limits, descend};
use super::search::{CloseLook, Search, Trail, Visit};
use crate::explore::{Bell, Explorer};
use crate::failure::Result;
use crate::problem::sites::Clamp;
use crate::problem::{Chart, Component, Fit, Problem};
use crate::stats::weights::{effective_size, log_sum, normalise, tempered};

/// These are from the judge. A second descent has so many particles and so many more for each axis, and all together so
/// much work: a second or two.
const PARTICLES: [usize; 2] = [192, 8];
const WORK: u64 = 1 << 32;
/// Particles drift from top to top, and a top with few of them dies out. So a descent that has found several is taken
/// again, until it has so many for each.
const PARTICLES_PER_TOP: usize = 128;
/// In nats: it goes on until so little of the mass is left. What a pole loses is under what it has in so many last nats
/// of volume, up to a power of 0.9.
const LOG_LEFT: f64 = -20.0;
const LAST_NATS: f64 = 8.0;
/// A cloud's points: at least, at most, and for all clouds together. Verdicts go by one in so many of them.
const POINTS: [usize; 3] = [128, 4096, 1 << 15];
const POINTS_PER_VISITED: usize = 4;
const ROUNDS: usize = 3;
/// With this part of their points effective, the bells know the mass better than the descents. If not, those may be short
/// by the second factor.
const EFFICIENT: f64 = 0.05;
const SHORT: f64 = 2.0;
/// In nats: down to the second, a descent's mass is not too large by the first.
const PIECE: f64 = 2.0;
const SURE_DEPTH: f64 = 20.0;
const MOST_BELLS: usize = 64;
/// Behind a wall the mass falls off exponentially, which a normal distribution cannot follow. So this part of a bell's points
/// go to one that is wider. That one has the skirt.
const WIDE: f64 = 0.4;
/// The share of the points that stays even, and the part of the rest that the components get equally.
const DEFENSIVE: f64 = 1.0 / 32.0;
const EQUAL_PART: f64 = 0.25;
/// Shares are made of at least so many equal parts, which Sobol points keep exactly, and so many for each component.
const PARTS: [usize; 2] = [256, 16];

/// The contrasts of all results together, each in its own scale.
fn sizes(problem: &Problem, visit: &Visit) -> Vec<f64> {
    let scales = &problem.params[problem.whole.first_scale..];
    let size = |index: usize| visit.contrasts.iter().zip(scales).map(|(row, scale)| row[index] * scale).sum();
    (0..visit.volumes.len()).map(size).collect()
}

/// Fits one trail's bells.
struct Fitter<'a, 'p> {
    problem: &'a Problem,
    search: &'a Search,
    explorer: &'a mut Explorer<'p>,
    random: Random,
    /// The trails that share the work.
    count: usize,
}

impl Fitter<'_, '_> {
    fn visit(&mut self, trail: &Trail, cloud: &Cloud) -> Result<Visit> {
        self.search.visit(self.problem, self.explorer, (trail.clamp, &trail.lead), cloud, &mut self.random)
    }

    /// The same points, whose sizes are what the site does to the results.
    fn weighed(&mut self, trail: &Trail, cloud: Cloud) -> Result<Cloud> {
        let visit = self.visit(trail, &cloud)?;
        Ok(Cloud { log_sizes: sizes(self.problem, &visit).into_iter().map(f64::ln).collect(), ..cloud })
    }

    fn usual_particles(trail: &Trail) -> usize {
        PARTICLES[0] + PARTICLES[1] * trail.lead.axes.len()
    }

    fn descend(&mut self, trail: &Trail, particles: usize) -> Result<(Cloud, End)> {
        let limits = &mut Limits {
            particles,
            is_thorough: trail.lead.is_periodic || particles > Self::usual_particles(trail),
            work: WORK / self.count as u64,
            least_log_volume: self.search.least_log_volume,
            log_left: LOG_LEFT,
            most_log_size: f64::INFINITY,
            log_floor: trail.lead.log_floor,
        };
        descend(&trail.lead, self.explorer, limits, &mut self.random)
    }

    /// Adds a longer descent's cloud to the trail's, since either may have a top that the other lacks.
    fn descend_again(&mut self, trail: &mut Trail, particles: usize, points: usize) -> Result<CloseLook> {
        let mut look = CloseLook { bells: Vec::new(), cut_off: None, is_finite: false };
        if self.problem.is_black_box() {
            return Ok(look);
        }
        let (mut cloud, end) = self.descend(trail, particles)?;
        let (masses, least) = (cloud.log_masses(), cloud.log_volumes.iter().copied().fold(0.0, f64::min));
        let last = masses.iter().zip(&cloud.log_volumes).filter(|pair| *pair.1 < least + LAST_NATS).map(|pair| *pair.0);
        look.cut_off = (end == End::Pole).then(|| (log_sum(&Vec::from_iter(last)) - log_sum(&masses)).exp());
        look.is_finite = !matches!(end, End::Cut | End::Blind);
        if look.is_finite {
            let Cloud { points: earlier, log_volumes, log_sizes } = std::mem::take(&mut trail.cloud);
            for ((point, log_volume), log_size) in earlier.into_iter().zip(log_volumes).zip(log_sizes) {
                cloud.push(|| point, log_volume, log_excess(log_size, trail.lead.log_floor));
            }
            cloud.log_volumes.iter_mut().for_each(|log| *log -= LN_2);
            let visited = cloud.thinned(points / POINTS_PER_VISITED, &mut self.random);
            (trail.visit, trail.cloud) = (self.visit(trail, &visited)?, cloud.thinned(points, &mut self.random));
        }
        Ok(look)
    }

    /// Its clusters; the logarithm of its mass by its own points and by theirs; and the part of theirs that is effective.
    fn fit(&mut self, trail: &Trail, points: usize) -> Result<(Vec<Cluster>, [f64; 2], f64)> {
        let (lead, most, thinned) =
            (&trail.lead, (MOST_BELLS / self.count).max(2), trail.cloud.thinned(points, &mut self.random));
        let cloud = self.weighed(trail, thinned)?;
        let first = log_sum(&cloud.log_masses());
        let (mut fitted, mut log_mass, mut efficiency) = (clusters(&cloud, most, &mut self.random), first, 0.0);
        for _ in (0..ROUNDS).filter(|_| first.is_finite()) {
            let bells = Vec::from_iter(fitted.iter().map(|cluster| cluster.bell.clone()));
            let (each, charts) = (points / bells.len().max(1), vec![Chart::Probit; lead.axes.len()]);
            let (rows, log_volumes) = draw(&bells, &charts, each.max(POINTS_PER_SKIRT), &mut self.random);
            let cloud = Cloud::at(lead, self.explorer, rows, &log_volumes)?;
            let cloud = self.weighed(trail, cloud)?;
            if cloud.effective_size() <= POINTS_PER_AXIS * (lead.axes.len() * bells.len()) as f64 {
                break;
            }
            (log_mass, efficiency) = (log_sum(&cloud.log_masses()), cloud.effective_size() / log_volumes.len() as f64);
            fitted = clusters(&cloud, most, &mut self.random);
        }
        Ok((fitted, [first, log_mass], efficiency))
    }

    fn look(&mut self, trail: &mut Trail) -> Result<()> {
        let calls = (self.explorer.allowed / (2 * ROUNDS * self.count) as u64).min(POINTS[1] as u64) as usize;
        let points = (POINTS[2] / self.count).max(POINTS[0]).min(calls);
        let mut particles = Self::usual_particles(trail).min(points);
        let (mut look, (clusters, [first, log_mass], efficiency)) = loop {
            let (look, fitted) = (self.descend_again(trail, particles, points)?, self.fit(trail, points)?);
            let tops = tops(&fitted.0);
            if tops < 2 || !look.is_finite || particles >= points.min(PARTICLES_PER_TOP * tops) {
                break (look, fitted);
            }
            particles = points.min(2 * PARTICLES_PER_TOP * tops);
        };
        let is_inefficient = trail.is_rough && efficiency < EFFICIENT;
        // Bells may fit a piece of a thin sheet well, and then have far less than the descents. Or those are off by chance.
        let mut is_rough = is_inefficient || log_mass + PIECE < first && trail.cloud.depth() < SURE_DEPTH;
        // There may be more tops than bells.
        let has_tops = tops(&clusters) > 1;
        is_rough |= has_tops && !cover(&clusters, &trail.cloud);
        // Bells that fit only a piece of the site would seem to cover the very points that they were fitted to.
        if (is_rough || has_tops) && look.is_finite {
            let (fresh, _) = self.descend(trail, particles)?;
            let fresh = fresh.thinned(points / POINTS_PER_VISITED, &mut self.random);
            if !fresh.points.is_empty() {
                trail.visit = self.visit(trail, &fresh)?;
                is_rough = is_inefficient || is_rough && !cover(&clusters, &fresh);
            }
        }
        let log_mass = if is_rough { log_mass.max(first + SHORT.ln()) } else { log_mass };
        let Visit { volumes, .. } = &trail.visit;
        let before: f64 =
            sizes(self.problem, &trail.visit).iter().zip(volumes).map(|(size, volume)| size * volume).sum();
        let factor = Some(log_mass.exp() / before).filter(|factor| factor.is_normal()).unwrap_or(1.0);
        trail.visit.volumes.iter_mut().for_each(|volume| *volume *= factor);
        for cluster in clusters.iter().filter(|_| log_mass.is_finite()) {
            // So much of a covariance is noise.
            let noise = (trail.lead.axes.len() as f64).powi(2) / effective_size(&cluster.weights);
            let component = |bell: &Bell| bell.component(&trail.lead.axes, noise);
            let wide = cluster
                .widened()
                .as_ref()
                .and_then(component)
                .map(|wide| (Component { skirt: Some(0.0), ..wide }, WIDE));
            let both = component(&cluster.bell).map(|narrow| (narrow, 1.0 - WIDE)).into_iter().chain(wide);
            look.bells.extend(both.map(|(component, part)| (component, log_mass + (part * cluster.mass()).ln())));
        }
        (trail.look, trail.is_rough) = (Some(look), is_rough);
        Ok(())
    }
}

/// Fits bells to the trails of the sites that are `wanted`. A descent knows its volumes only roughly, and the bells' points
/// set them right.
pub fn look_closely(
    problem: &Problem,
    search: &mut Search,
    wanted: impl Fn(Clamp) -> bool,
    explorer: &mut Explorer,
    seed: u64,
) -> Result<()> {
    let is_wanted = |trail: &Trail| trail.look.is_none() && wanted(trail.clamp);
    let mut trails = std::mem::take(&mut search.trails);
    let count = trails.iter().filter(|trail| is_wanted(trail)).count();
    let mut fitter = Fitter { problem, search, explorer, random: Random::seed_from_u64(!seed), count };
    trails.iter_mut().filter(|trail| is_wanted(trail)).try_for_each(|trail| fitter.look(trail))?;
    search.trails = trails;
    Ok(())
}

/// For a remainder, if the bells of its search have any mass.
pub fn mixture(search: &Search) -> Option<Fit> {
    let looks = search.trails.iter().flat_map(|trail| &trail.look);
    let (components, logs): (Vec<Component>, Vec<f64>) = looks.flat_map(|look| look.bells.iter().cloned()).unzip();
    let (mut parts, count) = (tempered(&logs, 1.0), components.len());
    normalise(&mut parts);
    let whole = PARTS[0].max((PARTS[1] * count).next_power_of_two()) as f64;
    let with_share = |(component, part): (Component, f64)| {
        let share = (((1.0 - EQUAL_PART) * part + EQUAL_PART / count as f64) * (1.0 - DEFENSIVE) * whole).floor();
        let skirt = component.skirt.map(|_| (share / 2.0).floor() / whole);
        Component { core: share / whole - skirt.unwrap_or(0.0), skirt, ..component }
    };
    let components = Vec::from_iter(components.into_iter().zip(parts).map(with_share));
    let axes = components.first().map(|first| first.axes.clone());
    axes.map(|axes| Fit { axes, components, ..Fit::default() })
}
