//! Looks at every site that may hide something. It owes nothing to the run's method, so it can show what that has missed.

use std::sync::Arc;

use rand::SeedableRng;

use super::cloud::{Cloud, Random, draw};
use super::descent::{End, Limits, descend};
use super::ranges::{has_two_levels, is_spiky, is_steep, suspect, usual_range};
use super::twins::twins;
use crate::backend::Walk;
use crate::explore::{Bell, Explorer, Rows, Sample, Survey};
use crate::failure::Result;
use crate::graph::Program;
use crate::method::{Declaration, Design};
use crate::problem::sites::{Clamp, Kind, Lead};
use crate::problem::{Chart, Component, Problem};
use crate::sampling::Coordinate;
use crate::stats::finite_or_zero;

/// These are from the judge. The even points: one for so many of the run's, within this range.
const POINTS_PER_EVEN: u64 = 16;
const EVEN_POINTS: [u64; 2] = [32, 384];
/// A descent's particles, for a formula and for a black box. A method that adapts can starve a sliver of a site that it
/// has found, which matters the more the longer it runs. So it has one for so many of its points, up to the second.
const PARTICLES: [u64; 2] = [64, 24];
const POINTS_PER_PARTICLE: u64 = 4096;
const MOST_PARTICLES: u64 = 1024;
/// All descents together may take as much work as the run, and about a second's unless that is so many runs. Most end soon,
/// so each may take one of at most so many shares of what is left.
const LEAST_WORK: u64 = 1 << 31;
const MOST_RUNS: u64 = 1 << 14;
const MOST_SHARES: u64 = 8;
/// One whose lead has a known top
/// only looks for a second, with one part in so many of the run's work, and always a fraction of a millisecond's.
const RUN_PER_SECOND_LOOK: u64 = 32;
const SECOND_LOOK: u64 = 1 << 20;
/// Of the points at the tops that the survey has, so many must be effective; and the most tops that are tried.
const EFFECTIVE: f64 = 6.0;
const MOST_TOPS: usize = 16;
/// Where there is nothing to follow, so many points look near the faces.
const OUTER_POINTS: u64 = 4096;
/// The integrand is taken at so many points of a cloud for each particle, and at least the second; within so much work.
const VISITED_PER_PARTICLE: u64 = 3;
const LEAST_VISITED: u64 = 8;
const VISITING_WORK: u64 = 1 << 28;
/// A black box's calls count. Its descents may take one in so many of the run's, up to the second, and so may points near
/// the faces. If it is 0 in places, it may have separate regions, and even points take one in the third. Those
/// that are compared with a rule take one in the fourth.
const CALLS_PER_PROBE: u64 = 32;
const MOST_CALLS: u64 = 1 << 14;
const CALLS_PER_EVEN: u64 = 8;
const CALLS_PER_COMPARED: u64 = 2;
const MOST_EVEN_CALLS: u64 = 1 << 17;
/// In nats: a descent has all the mass once its particles could add no more than a hundredth.
const LOG_LEFT: f64 = -4.6;
/// In nats: a part of a factor that has come to this size has shown whether the other factors hold it down.
const MOST_LOG_FACTOR: f64 = 70.0;
/// Each site takes a time that grows with the formula: up to a second or two for so many sites times nodes. Of more, so
/// many are followed.
const MOST_SITE_NODES: usize = 1 << 21;
const FEWEST_SITES: usize = 32;
/// The volume of a site is a number down to here.
const LEAST_LOG_VOLUME: f64 = -690.0;

/// What a run asks of the search.
pub struct Brief<'a> {
    pub seed: u64,
    /// The run's length, in points.
    pub points: u64,
    /// For each result, a mass that is sure not to matter.
    pub negligible: Vec<f64>,
    pub survey: &'a Survey,
    /// Whether the method has moved its points, so that it may starve even what is wide.
    pub adapts: bool,
    /// Whether it has a model; and no points of its own to compare that with.
    pub has_model: bool,
    pub is_a_rule: bool,
}

/// The results at weighted points of the plain cube.
#[derive(Clone)]
pub struct Visit {
    pub points: Rows<Coordinate>,
    pub volumes: Vec<f64>,
    /// A row for each result: its values, and how much of them is the site's doing.
    pub values: Rows,
    pub contrasts: Rows,
}

/// One way in which a site goes beyond its usual range.
#[derive(Clone)]
pub struct Trail {
    pub clamp: Clamp,
    pub lead: Lead,
    pub cloud: Cloud,
    pub visit: Visit,
    /// Once it has been looked at closely: normal distributions that describe it, and the logarithm of each one's mass.
    pub bells: Option<Vec<(Component, f64)>>,
    /// And if it is a pole that points can fall on by rounding, the part of its mass that this may cut off.
    pub cut_off: Option<f64>,
    /// Whether that look has come to the end of its mass.
    pub is_finite: bool,
}

#[derive(Clone)]
pub struct Search {
    pub trails: Vec<Trail>,
    /// Even points, for a method that adapts.
    pub background: Option<Visit>,
    /// Once a rule has asked for them: points at which it may not hold.
    pub(super) between_nodes: Option<Vec<Visit>>,
    /// For each result, the largest size that it usually has.
    pub(super) usual: Vec<f64>,
    pub(super) least_log_volume: f64,
    /// For each result, the most that can lie deeper than the descents have gone.
    pub(super) unreached: Vec<f64>,
    /// Whether bounds prove that the results are finite, and so that their variance is.
    is_bounded: bool,
    /// Whether a site was neither reached nor ruled out.
    pub is_incomplete: bool,
    /// Whether there were too many sites, so that those which even points see least stand for the others.
    pub is_partial: bool,
    /// The switches at which the integrand may jump or bend; and whether one is a smooth step that is as good as a jump.
    pub(super) edges: Vec<usize>,
    pub has_steps: bool,
}

fn background(problem: &Problem, &Brief { seed, points, survey, adapts, is_a_rule, .. }: &Brief) -> Sample {
    let (shape, usual) = (&problem.whole, (points / POINTS_PER_EVEN).clamp(EVEN_POINTS[0], EVEN_POINTS[1]));
    if !problem.is_black_box() {
        return Sample::even(seed, shape.program.inputs, usual);
    }
    let may_be_a_union = adapts && survey.even.nonzero < survey.even.count;
    let even = match (is_a_rule, may_be_a_union) {
        (true, _) => points / CALLS_PER_COMPARED,
        (_, true) => points / CALLS_PER_EVEN,
        _ => usual.min(points / CALLS_PER_PROBE),
    };
    Sample::even(seed, shape.program.inputs, even.min(MOST_EVEN_CALLS))
        .with_outer(u64::from(adapts) * (points / CALLS_PER_PROBE).min(OUTER_POINTS))
}

/// Those that the search may make of a black box.
pub fn calls(problem: &Problem, brief: &Brief) -> u64 {
    let all = || u64::from(background(problem, brief).count()) + (brief.points / CALLS_PER_PROBE).min(MOST_CALLS);
    if problem.is_black_box() { all() } else { 0 }
}

impl<'a> Brief<'a> {
    /// For a run of so many points, which has no goal yet.
    pub fn new(survey: &'a Survey, method: &Declaration, seed: u64, points: u64) -> Self {
        let (adapts, is_a_rule) = (method.adapts, method.design == Design::Subdivision);
        Self { seed, points, negligible: Vec::new(), survey, adapts, has_model: method.design.has_model(), is_a_rule }
    }
}

pub(super) fn probe(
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

/// From the tops that the survey has climbed to, if they are this lead's.
fn at_known_tops(
    problem: &Problem,
    survey: &Survey,
    (lead, points): (&Lead, usize),
    explorer: &mut Explorer,
    random: &mut Random,
) -> Result<Option<Cloud>> {
    let found = survey.reading.0.iter().flat_map(|reading| reading.sites(problem));
    let bells = Vec::from_iter(
        found.filter(|top| top.term.axes == lead.axes).take(MOST_TOPS).filter_map(|top| Bell::of(top.site)),
    );
    if bells.is_empty() || problem.is_black_box() {
        return Ok(None);
    }
    let charts = problem.charts();
    let (rows, log_volumes) = draw(&bells, &Vec::from_iter(lead.axes.iter().map(|&axis| charts[axis])), points, random);
    Ok(Some(Cloud::at(lead, explorer, rows, &log_volumes)?).filter(|cloud| cloud.effective_size() >= EFFECTIVE))
}

fn near_the_faces(lead: &Lead, explorer: &mut Explorer, seed: u64, most: u64) -> Result<Cloud> {
    let count = if lead.program.external.is_some() { 0 } else { OUTER_POINTS.min(most) };
    let sample = Sample::even(seed, lead.axes.len(), count).with_outer(count);
    let points = sample.draw(0..sample.count());
    let log_volume = |index: usize| -sample.density(&Vec::from_iter(points.iter().map(|row| row[index]))).ln();
    let rows = points.iter().map(|row| row.iter().map(|&u| Chart::Probit.latent(u)).collect()).collect();
    Cloud::at(lead, explorer, rows, &Vec::from_iter((0..sample.count() as usize).map(log_volume)))
}

impl Search {
    pub fn take(problem: &Problem, explorer: &mut Explorer, brief: &Brief) -> Result<Self> {
        let (shape, is_black_box, random) =
            (&problem.whole, problem.is_black_box(), &mut Random::seed_from_u64(brief.seed));
        let sample = background(problem, brief);
        let (points, overview) = (sample.draw(0..sample.count()), problem.overview());
        let (bounds, mut values) =
            (shape.bounds_of_sites(&overview.1), probe(problem, explorer, overview.clone(), &points)?);
        let (at_sites, even) = (values.split_off(shape.results), sample.even_count() as usize);
        let sites = shape.sites().all.iter().zip(&at_sites).zip(&bounds[shape.results..]).enumerate();
        let mut suspects = Vec::from_iter(
            sites.filter_map(|(place, ((&site, row), &bounds))| suspect(place, site, &row[..even], bounds)),
        );
        let spiky = Vec::from_iter(
            suspects.iter().map(|suspect| suspect.0.site).filter(|&site| is_spiky(&at_sites[site][..even])),
        );
        let most = (MOST_SITE_NODES / shape.program.graph.nodes.len()).max(FEWEST_SITES);
        let is_partial = suspects.len() > most;
        if is_partial {
            suspects.sort_by_key(|suspect| spiky.binary_search(&suspect.0.site).is_err());
            suspects.truncate(FEWEST_SITES);
        }
        let leads = |(clamp, sides): (Clamp, Vec<_>)| {
            sides.into_iter().flat_map(|side| shape.leads(side, &spiky, &overview.1)).map(move |lead| (clamp, lead))
        };
        let mut leads = Vec::from_iter(suspects.into_iter().flat_map(leads));
        let switches = &shape.sites().switches;
        let margins = Vec::from_iter(at_sites[shape.sites().all.len()..].iter().map(|row| &row[..even]));
        for (pair, agree) in twins(&margins) {
            let site = switches[pair[0]].site;
            let clamp = usual_range(site, &at_sites[site][..even]);
            let between = |sign: bool| Some((clamp?, shape.lead_between(pair, [sign, sign == agree], &overview.1)));
            leads.extend([true, false].into_iter().filter_map(between));
        }

        leads.retain(|(_, lead)| !lead.is_empty());
        let is_an_edge = |&switch: &usize| !switches[switch].is_smooth || is_steep(margins[switch]);
        let edges = Vec::from_iter((0..switches.len()).filter(is_an_edge));
        let room = brief.negligible.iter().zip(&bounds).map(|(mass, bounds)| (mass / (bounds.high - bounds.low)).ln());
        let mut search = Self {
            trails: Vec::new(),
            usual: values
                .iter()
                .map(|row| row[..even].iter().fold(0.0, |most, &f| finite_or_zero(f).abs().max(most)))
                .collect(),
            background: None,
            least_log_volume: room
                .fold(0.0, |least, log| if log.is_nan() { LEAST_LOG_VOLUME } else { log.min(least) })
                .max(LEAST_LOG_VOLUME),
            unreached: vec![0.0; shape.results],
            is_bounded: bounds[..shape.results].iter().all(|bounds| (bounds.high - bounds.low).is_finite())
                && !shape.program.may_diverge(&shape.integrand),
            is_incomplete: false,
            is_partial,
            has_steps: edges.iter().any(|&switch| switches[switch].is_smooth)
                || at_sites[..shape.sites().all.len()].iter().any(|row| has_two_levels(&row[..even])),
            edges,
            between_nodes: None,
        };
        if brief.adapts && !problem.is_fitted() {
            let volume = |index: usize| 1.0 / sample.density(&Vec::from_iter(points.iter().map(|row| row[index])));
            let volumes = if even == points[0].len() {
                vec![1.0 / even as f64; even]
            } else {
                (0..points[0].len()).map(volume).collect()
            };
            search.background = Some(Visit { points, volumes, contrasts: values.clone(), values });
        }

        let (work, count) = (brief.points.saturating_mul(shape.program.cost), leads.len().max(1) as u64);
        let longer = if brief.adapts && !brief.has_model && !is_black_box {
            (brief.points / POINTS_PER_PARTICLE / count).min(MOST_PARTICLES)
        } else {
            0
        };
        let particles = PARTICLES[usize::from(is_black_box)].max(longer);
        let visited = (VISITING_WORK / count / shape.program.cost)
            .clamp(LEAST_VISITED, VISITED_PER_PARTICLE * particles.max(PARTICLES[0]));
        let (particles, visited) = (particles as usize, visited.min(explorer.allowed / 4 / count));
        let mut unspent = work.max(LEAST_WORK.min(work.saturating_mul(MOST_RUNS)));
        for (left, (clamp, lead)) in (1..=count).rev().zip(leads) {
            // A rule may be exact at a top and miss a far flank, which only a descent has points on.
            let known = if brief.is_a_rule {
                None
            } else {
                at_known_tops(problem, brief.survey, (&lead, particles), explorer, random)?
            };
            let work = match known {
                Some(_) => (work / RUN_PER_SECOND_LOOK).max(SECOND_LOOK) / count,
                None => unspent / left.min(MOST_SHARES),
            };
            let most_log_size = if lead.kind == Kind::Factor { MOST_LOG_FACTOR } else { f64::INFINITY };
            let mut limits = Limits {
                particles,
                work,
                least_log_volume: search.least_log_volume,
                log_left: LOG_LEFT,
                most_log_size,
            };
            let cloud = match known {
                Some(cloud) if lead.kind == Kind::Simple => cloud,
                _ if explorer.allowed < visited + limits.particles as u64 => continue,
                _ => {
                    explorer.allowed -= visited;
                    let (cloud, end) = descend(&lead, explorer, &mut limits, random)?;
                    unspent = unspent.saturating_sub(work - limits.work);
                    explorer.allowed += visited;
                    if std::env::var("MG").is_ok() && end == End::Cut {
                        eprintln!("CUT");
                    }
                    search.is_incomplete |= end == End::Cut
                        && known.is_none()
                        && !is_black_box
                        && !matches!(lead.kind, Kind::Tail | Kind::Factor);
                    match end {
                        End::Done | End::Pole => cloud,
                        End::Deep => {
                            search.unreached.clone_from(&brief.negligible);
                            cloud
                        }
                        End::Blind => {
                            let most = (VISITING_WORK / count / lead.program.cost).min(brief.points);
                            near_the_faces(&lead, explorer, brief.seed, most)?
                        }
                        End::Cut => known.unwrap_or(cloud),
                    }
                }
            };
            if std::env::var("MG").is_ok() {
                eprintln!(
                    "lead site {} {:?} axes {} simple {} pts {} logmass {:.2} minvol {:.1}",
                    clamp.site,
                    (clamp.low, clamp.high),
                    lead.axes.len(),
                    lead.kind == Kind::Simple,
                    cloud.points.len(),
                    crate::stats::weights::log_sum(&cloud.log_masses()),
                    cloud.log_volumes.last().unwrap_or(&0.0)
                );
            }
            if !cloud.points.is_empty() && visited > 0 {
                let thinned = cloud.thinned(visited as usize, random);
                let visit = search.visit(problem, explorer, (&lead, &thinned), (&[], clamp), random)?;
                search.trails.push(Trail { clamp, lead, cloud, visit, bells: None, cut_off: None, is_finite: false });
            }
        }
        Ok(search)
    }

    /// As it is for the bulk of a split at these sites.
    pub fn holding(&self, problem: &Problem, held: &[Clamp], explorer: &mut Explorer, seed: u64) -> Result<Self> {
        let (mut search, random) = (self.clone(), &mut Random::seed_from_u64(seed));
        let Some(&first) = held.first() else { return Ok(search) };
        for trail in search.trails.iter_mut().filter(|trail| held.iter().all(|clamp| clamp.site != trail.clamp.site)) {
            let cloud = trail.cloud.thinned(trail.visit.volumes.len(), random);
            (trail.visit, trail.bells) =
                (self.visit(problem, explorer, (&trail.lead, &cloud), (held, trail.clamp), random)?, None);
        }
        search.is_incomplete |=
            self.trails.iter().any(|trail| trail.lead.kind == Kind::Coarse && held.contains(&trail.clamp));
        search.between_nodes = None;
        // A black box is its own only site, so its bulk has nothing left that could draw the points away.
        search.background.take_if(|_| problem.is_black_box());
        if let Some(Visit { points, values, contrasts, .. }) = &mut search.background {
            *values = probe(problem, explorer, problem.contrast(held, first), points)?;
            values.truncate(problem.whole.results);
            contrasts.clone_from(values);
        }
        Ok(search)
    }

    /// Whether bounds or a close look show that these sites have a finite mass.
    pub fn is_finite_at(&self, sites: &[Clamp]) -> bool {
        self.is_bounded || self.trails.iter().all(|trail| trail.is_finite || !sites.contains(&trail.clamp))
    }

    /// For a remainder, which is 0 but at its sites.
    pub fn without_background(&self) -> Self {
        Self { background: None, ..self.clone() }
    }

    /// The largest `Trail::cut_off` at these sites.
    pub fn cut_off(&self, sites: &[Clamp]) -> Option<f64> {
        self.trails
            .iter()
            .filter(|trail| sites.contains(&trail.clamp))
            .filter_map(|trail| trail.cut_off)
            .reduce(f64::max)
    }

    /// For each of these sites: its points, and the mass at each.
    pub fn masses_at(&self, sites: &[Clamp]) -> impl Iterator<Item = (&Rows<Coordinate>, Vec<f64>)> {
        let firsts = self.trails.chunk_by(|a, b| a.clamp == b.clamp).map(|trails| &trails[0]);
        firsts.filter(|trail| sites.contains(&trail.clamp)).map(|Trail { visit, .. }| {
            let mass =
                |(index, volume): (usize, &f64)| volume * visit.contrasts.iter().map(|row| row[index]).sum::<f64>();
            (&visit.points, visit.volumes.iter().enumerate().map(mass).collect())
        })
    }

    /// Those that change a result somewhere.
    pub fn sites_with_mass(&self) -> impl Iterator<Item = Clamp> {
        let has_mass = |trail: &Trail| trail.visit.contrasts.iter().flatten().any(|&contrast| contrast > 0.0);
        self.trails
            .chunk_by(|a, b| a.clamp == b.clamp)
            .filter(move |trails| trails.iter().any(has_mass))
            .map(|trails| trails[0].clamp)
    }

    /// What holding one more site to its range would change, at a cloud's points.
    pub(super) fn visit(
        &self,
        problem: &Problem,
        explorer: &mut Explorer,
        (lead, cloud): (&Lead, &Cloud),
        (held, clamp): (&[Clamp], Clamp),
        random: &mut Random,
    ) -> Result<Visit> {
        let points = cloud.in_cube(&lead.axes, problem.whole.program.inputs, random);
        let mut values = probe(problem, explorer, problem.contrast(held, clamp), &points)?;
        let mut contrasts = values.split_off(problem.whole.results);
        for ((contrasts, values), usual) in contrasts.iter_mut().zip(&values).zip(&self.usual) {
            // Where a site cancels against another, holding it alone changes more than the result ever does.
            let contrast = |f: f64, bulk: f64| finite_or_zero((f - bulk).abs().min(f.abs() + usual));
            contrasts.iter_mut().zip(values).for_each(|(bulk, &f)| *bulk = contrast(f, *bulk));
        }
        Ok(Visit { points, volumes: cloud.log_volumes.iter().map(|log| log.exp()).collect(), values, contrasts })
    }
}
