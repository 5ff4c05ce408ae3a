//! Looks at every site that may hide something. It owes nothing to the run's method, so it can show what that has missed.

use std::sync::Arc;

use rand::SeedableRng;

use super::brief::Brief;
use super::cloud::{Cloud, Random};
use super::suspects::Suspects;
use super::trail::Tracker;
use crate::backend::Walk;
use crate::explore::{Explorer, Rows};
use crate::failure::Result;
use crate::graph::Program;
use crate::problem::sites::{Clamp, Kind, Lead};
use crate::problem::{Component, Problem};
use crate::sampling::Coordinate;
use crate::stats::finite_or_zero;

/// The volume of a site is a number down to here.
const LEAST_LOG_VOLUME: f64 = -690.0;
/// In nats: a site with less of the cube has few of the survey's points.
const UNSURVEYED: f64 = 6.0;
/// So many points tell whether a cloud has any mass.
const GLANCE: usize = 8;
/// A site is in a remainder if this part of its mass is (judge).
const TAKEN_ALONG: f64 = 0.1;

/// The results at weighted points of the plain cube.
#[derive(Clone)]
pub struct Visit {
    pub points: Rows<Coordinate>,
    pub volumes: Vec<f64>,
    /// A row for each result: its values, and how much of them is the site's doing.
    pub values: Rows,
    pub contrasts: Rows,
}

impl Visit {
    /// For each result.
    pub fn masses(&self) -> Vec<f64> {
        self.contrasts
            .iter()
            .map(|row| row.iter().zip(&self.volumes).map(|(size, volume)| size * volume).sum())
            .collect()
    }

    /// The same points, whose contrasts are `new` of each result's place, value and contrast.
    pub(super) fn with_contrasts(&self, new: impl Fn(usize, f64, f64) -> f64) -> Self {
        let mut visit = self.clone();
        for (result, (contrasts, values)) in visit.contrasts.iter_mut().zip(&self.values).enumerate() {
            contrasts
                .iter_mut()
                .zip(values)
                .for_each(|(contrast, &f)| *contrast = new(result, finite_or_zero(f), *contrast));
        }
        visit
    }

    /// The masses without each one's heaviest point, whose volume may be a freak.
    pub fn sure_masses(&self) -> Vec<f64> {
        let heaviest =
            |row: &Vec<f64>| row.iter().zip(&self.volumes).map(|(size, volume)| size * volume).fold(0.0, f64::max);
        self.masses().into_iter().zip(&self.contrasts).map(|(mass, row)| mass - heaviest(row)).collect()
    }
}

/// What a close look at a trail has shown.
#[derive(Clone)]
pub struct CloseLook {
    /// Normal distributions that describe it, and the logarithm of each one's mass.
    pub bells: Vec<(Component, f64)>,
    /// If it is a pole that points can fall on by rounding, the part of its mass that this may cut off.
    pub cut_off: Option<f64>,
    /// Whether it came to the end of the mass.
    pub is_finite: bool,
}

/// One way in which a site goes beyond its usual range.
#[derive(Clone)]
pub struct Trail {
    pub clamp: Clamp,
    pub lead: Lead,
    pub cloud: Cloud,
    pub visit: Visit,
    /// Whether its volumes are known only from descents.
    pub is_rough: bool,
    pub look: Option<CloseLook>,
}

#[derive(Clone)]
pub struct Search {
    pub trails: Vec<Trail>,
    /// Even points, for a method that may leave a wide part of the cube out.
    pub(super) background: Option<Visit>,
    /// Once a rule has asked for them: points at which it may not hold.
    pub(super) between_nodes: Option<Vec<Visit>>,
    /// The sites that the problem has been split at, and whether this is for the remainder of that, or for the bulk.
    pub(super) held: Vec<Clamp>,
    pub(super) is_of_a_remainder: bool,
    /// For each result, the largest size that it usually has.
    usual: Vec<f64>,
    pub(super) least_log_volume: f64,
    /// For each result, the most that can lie deeper than the descents have gone, or in cases that they have not followed.
    pub(super) unreached: Vec<f64>,
    /// Whether bounds prove that the results are finite, and so that their variance is.
    is_bounded: bool,
    /// Whether a site was neither reached nor ruled out.
    pub(super) is_incomplete: bool,
    /// These are those of `Suspects`.
    pub is_partial: bool,
    pub(super) edges: Vec<usize>,
    pub(super) unmet_edges: Vec<(usize, bool)>,
    pub(super) has_steps: bool,
}

fn probe(
    problem: &Problem,
    explorer: &mut Explorer,
    (program, params): (Arc<Program>, Vec<f64>),
    points: &Rows<Coordinate>,
) -> Result<Rows> {
    match program.is_closure() {
        true => explorer.probe(&Problem { params, shape: problem.whole.clone(), ..problem.clone() }, &program, points),
        false => explorer.attempt(&Walk::at_points(&program, params, points)),
    }
}

impl Search {
    /// Of the whole problem, whose run may have `held` some sites.
    pub fn take(problem: &Problem, explorer: &mut Explorer, brief: &Brief, held: &[Clamp]) -> Result<Self> {
        let (shape, sample, overview) = (&problem.whole, brief.sample(problem), problem.overview());
        let (points, even) = (sample.draw(0..sample.count()), sample.even_count() as usize);
        let (bounds, mut values) = (shape.bounds_of_sites(&overview.1), probe(problem, explorer, overview, &points)?);
        let ((bounds, of_sites), at_sites) = (bounds.split_at(shape.results), values.split_off(shape.results));
        let Suspects { leads, is_partial, edges, unmet_edges, has_steps } =
            Suspects::of(problem, &Vec::from_iter(at_sites.iter().map(|row| &row[..even])), of_sites, held);

        let room = brief.negligible.iter().zip(bounds).map(|(mass, bounds)| (mass / (bounds.high - bounds.low)).ln());
        let least_log_volume =
            room.fold(0.0, |least, log| if log.is_nan() { LEAST_LOG_VOLUME } else { log.min(least) });
        let usual = values
            .iter()
            .map(|row| row[..even].iter().fold(0.0, |most, &f| finite_or_zero(f).abs().max(most)))
            .collect();
        let background = (brief.may_leave_out() && !problem.is_fitted()).then(|| {
            let volume = |index: usize| match even == points[0].len() {
                true => 1.0 / even as f64,
                false => 1.0 / sample.density(&Vec::from_iter(points.iter().map(|row| row[index]))),
            };
            Visit { volumes: (0..points[0].len()).map(volume).collect(), points, contrasts: values.clone(), values }
        });
        let mut search = Self {
            trails: Vec::new(),
            background,
            between_nodes: None,
            held: Vec::new(),
            is_of_a_remainder: false,
            usual,
            least_log_volume: least_log_volume.max(LEAST_LOG_VOLUME),
            unreached: vec![0.0; shape.results],
            is_bounded: bounds.iter().all(|bounds| (bounds.high - bounds.low).is_finite())
                && !shape.program.may_diverge(&shape.integrand),
            is_incomplete: false,
            is_partial,
            edges,
            unmet_edges,
            has_steps,
        };

        let random = &mut Random::seed_from_u64(brief.seed);
        let mut tracker = Tracker::new(problem, brief, search.least_log_volume, leads.len(), explorer.allowed);
        for (clamp, lead) in leads {
            // A climb may have ended where this site has next to no mass.
            let mut known = tracker.at_known_tops(&lead, explorer, random)?;
            if let Some(cloud) = known.as_ref().filter(|_| lead.kind != Kind::Simple) {
                let masses =
                    search.visit(problem, explorer, (clamp, &lead), &cloud.thinned(GLANCE, random), random)?.masses();
                known.take_if(|_| masses.iter().zip(&brief.negligible).all(|(mass, negligible)| mass <= negligible));
            }
            let (cloud, is_rough) = tracker.follow((clamp, &lead), known, explorer, random)?;
            if !cloud.points.is_empty() && tracker.visited > 0 {
                let thinned = cloud.thinned(tracker.visited as usize, random);
                let visit = search.visit(problem, explorer, (clamp, &lead), &thinned, random)?;
                search.trails.push(Trail { clamp, lead, cloud, visit, is_rough, look: None });
            }
        }
        search.is_incomplete = tracker.is_incomplete;
        if tracker.has_gone_deep {
            search.unreached.clone_from(&brief.negligible);
        }
        Ok(search)
    }

    /// The same points, with what they add to this search's part of the problem.
    fn revisit(&self, trail: &Trail, problem: &Problem, explorer: &mut Explorer) -> Result<Trail> {
        let Visit { points, volumes, .. } = trail.visit.clone();
        Ok(Trail {
            visit: self.visit_at(problem, explorer, (trail.clamp, &trail.lead), points, volumes)?,
            look: None,
            ..trail.clone()
        })
    }

    /// As it is for the bulk of a split at these sites.
    pub fn of_bulk(self, problem: &Problem, held: &[Clamp], explorer: &mut Explorer) -> Result<Self> {
        if held.is_empty() {
            return Ok(self);
        }
        let mut search = Self { held: held.to_vec(), between_nodes: None, ..self };
        let mut others = vec![0.0; search.unreached.len()];
        for place in 0..search.trails.len() {
            let trail = &search.trails[place];
            match search.is_free(trail.clamp) {
                true => search.trails[place] = search.revisit(trail, problem, explorer)?,
                false => {
                    search.is_incomplete |= trail.lead.kind == Kind::Coarse;
                    others
                        .iter_mut()
                        .zip(trail.visit.masses())
                        .for_each(|(all, mass)| *all += mass * trail.lead.others);
                }
            }
        }
        search.unreached.iter_mut().zip(others).for_each(|(most, mass)| *most = most.max(mass));
        // A black box is its own only site, so its bulk has nothing left that could draw the points away.
        search.background.take_if(|_| problem.is_black_box());
        if let Some(Visit { points, values, contrasts, .. }) = &mut search.background {
            *values = probe(problem, explorer, problem.contrast([held, held]), points)?;
            values.truncate(problem.whole.results);
            contrasts.clone_from(values);
        }
        Ok(search)
    }

    /// As it is for the remainder of a split at these sites, which may take others along.
    pub fn of_remainder(&self, problem: &Problem, held: &[Clamp], explorer: &mut Explorer) -> Result<Self> {
        let (trails, background, between_nodes) = Default::default();
        let mut search =
            Self { trails, background, between_nodes, held: held.to_vec(), is_of_a_remainder: true, ..self.clone() };
        for trail in &self.trails {
            let is_all = held == [trail.clamp] && self.held.is_empty();
            let new = if is_all { trail.clone() } else { search.revisit(trail, problem, explorer)? };
            let mut masses = new.visit.masses().into_iter().zip(trail.visit.masses());
            if held.contains(&trail.clamp) || masses.any(|(new, old)| new > TAKEN_ALONG * old) {
                search.trails.push(new);
            }
        }
        Ok(search)
    }

    /// At a trail's points, how much larger than both the results and their usual sizes the bulk with these clamps is.
    pub(super) fn excess(
        &self,
        trail: &Trail,
        problem: &Problem,
        clamps: &[Clamp],
        explorer: &mut Explorer,
    ) -> Result<Visit> {
        let mut contrasts = probe(problem, explorer, problem.contrast([clamps, clamps]), &trail.visit.points)?;
        contrasts.truncate(problem.whole.results);
        let excess =
            |result: usize, f: f64, bulk: f64| (finite_or_zero(bulk).abs() - f.abs() - self.usual[result]).max(0.0);
        Ok(Visit { contrasts, ..trail.visit.clone() }.with_contrasts(excess))
    }

    /// Whether this search's part of the problem has that site in it.
    pub fn is_free(&self, clamp: Clamp) -> bool {
        self.is_of_a_remainder || self.held.iter().all(|held| held.site != clamp.site)
    }

    /// Whether bounds or close looks show that its sites have a finite mass.
    pub fn is_finite(&self) -> bool {
        self.is_bounded || self.trails.iter().all(|trail| trail.look.as_ref().is_some_and(|look| look.is_finite))
    }

    /// The largest `CloseLook::cut_off`.
    pub fn cut_off(&self) -> Option<f64> {
        self.trails.iter().filter_map(|trail| trail.look.as_ref()?.cut_off).reduce(f64::max)
    }

    /// Those that change a result somewhere.
    pub fn sites_with_mass(&self) -> Vec<Clamp> {
        let has_mass =
            |trail: &&Trail| self.is_free(trail.clamp) && trail.visit.masses().iter().any(|&mass| mass > 0.0);
        let mut sites = Vec::from_iter(self.trails.iter().filter(has_mass).map(|trail| trail.clamp));
        sites.dedup();
        sites
    }

    /// Those that the survey's even points have not met.
    pub fn rare_sites(&self) -> Vec<Clamp> {
        let is_rare = |trail: &&Trail| self.is_free(trail.clamp) && trail.cloud.depth() > UNSURVEYED;
        self.trails.iter().filter(is_rare).map(|trail| trail.clamp).collect()
    }

    pub(super) fn visit(
        &self,
        problem: &Problem,
        explorer: &mut Explorer,
        (clamp, lead): (Clamp, &Lead),
        cloud: &Cloud,
        random: &mut Random,
    ) -> Result<Visit> {
        let points = cloud.in_cube(&lead.axes, problem.whole.program.inputs, random);
        self.visit_at(problem, explorer, (clamp, lead), points, cloud.log_volumes.iter().map(|log| log.exp()).collect())
    }

    /// The contrast is what holding this site to its range would change. In a remainder it is no more than that has, and
    /// leaves out the other sites, which have points of their own.
    fn visit_at(
        &self,
        problem: &Problem,
        explorer: &mut Explorer,
        (clamp, lead): (Clamp, &Lead),
        points: Rows<Coordinate>,
        volumes: Vec<f64>,
    ) -> Result<Visit> {
        let before = if self.is_of_a_remainder { &[] } else { &self.held[..] };
        let mut values = probe(problem, explorer, problem.contrast([before, &[before, &[clamp]].concat()]), &points)?;
        let mut contrasts = values.split_off(problem.whole.results);
        for ((contrasts, values), usual) in contrasts.iter_mut().zip(&values).zip(&self.usual) {
            // Where a site cancels against another, holding it alone changes more than the result ever does.
            let usual = if lead.is_alone { *usual } else { f64::INFINITY };
            let contrast = |f: f64, bulk: f64| finite_or_zero((f - bulk).abs().min(f.abs() + usual));
            contrasts.iter_mut().zip(values).for_each(|(bulk, &f)| *bulk = contrast(f, *bulk));
        }
        if self.is_of_a_remainder && self.held != [clamp] && !problem.is_black_box() {
            let bulk = probe(problem, explorer, problem.contrast([&self.held, &self.held]), &points)?;
            let rests =
                values.iter().flatten().zip(bulk.iter().flatten()).map(|(f, bulk)| finite_or_zero(f - bulk).abs());
            contrasts.iter_mut().flatten().zip(rests).for_each(|(contrast, rest)| *contrast = rest.min(*contrast));
        }
        Ok(Visit { points, volumes, values, contrasts })
    }
}
