//! Follows each lead to a cloud of points, within the work that the run can spare.

use super::brief::{Brief, OUTER_POINTS};
use super::cloud::{Cloud, Random, draw};
use super::descent::{End, Limits, descend};
use crate::explore::{Bell, Explorer, Sample};
use crate::failure::Result;
use crate::problem::sites::{Clamp, Kind, Lead};
use crate::problem::{Chart, Problem};

/// These are from the judge. A descent's particles, for a formula and for a black box. A method that adapts its points can
/// starve a sliver of a site that it has found, which matters the more the longer it runs. So it has one particle for so
/// many of its points, up to the last.
const PARTICLES: [u64; 2] = [64, 24];
const POINTS_PER_PARTICLE: u64 = 4096;
const MOST_PARTICLES: u64 = 1024;
/// Rows of tops share so many.
const PERIODIC_PARTICLES: u64 = 1024;
/// A WGSL function has few dispatches, and so one particle for so many of its calls.
const CALLS_PER_PARTICLE: u64 = 16;
/// All descents together may take as much work as the run, and about a second's unless that is so many runs. Most end soon,
/// so each may take one of at most so many shares of what is left, and always its own part.
const LEAST_WORK: u64 = 1 << 31;
const MOST_RUNS: u64 = 1 << 14;
const MOST_SHARES: u64 = 8;
/// One whose lead has a known top only looks for a second, with one part in so many of the run's work, and always a
/// fraction of a millisecond's; or some milliseconds' under a condition, of whose region a top may have a sliver.
const RUN_PER_SECOND_LOOK: u64 = 32;
const SECOND_LOOK: u64 = 1 << 20;
const SECOND_LOOK_UNDER_A_CONDITION: u64 = 1 << 24;
/// Of the points at the tops that the survey has, so many must be effective; and the most tops that are tried.
const EFFECTIVE: f64 = 6.0;
const MOST_TOPS: usize = 16;
/// The integrand is taken at so many points of a cloud for each particle, and at least the second; within so much work.
const VISITED_PER_PARTICLE: u64 = 3;
const LEAST_VISITED: u64 = 8;
const VISITING_WORK: u64 = 1 << 28;
/// In nats: a descent has all the mass once its particles could add no more than a hundredth. And a part of a factor that
/// has come to the second size has shown whether the other factors hold it down.
const LOG_LEFT: f64 = -4.6;
const MOST_LOG_FACTOR: f64 = 70.0;

pub struct Tracker<'a> {
    problem: &'a Problem,
    brief: &'a Brief<'a>,
    least_log_volume: f64,
    /// All leads, and those that are left.
    count: u64,
    left: u64,
    particles: usize,
    work: u64,
    unspent: u64,
    /// The points of each cloud at which the integrand is to be taken.
    pub visited: u64,
    /// Whether a lead was neither reached nor ruled out; and whether one went on below the least volume.
    pub is_incomplete: bool,
    pub has_gone_deep: bool,
}

impl<'a> Tracker<'a> {
    /// For so many leads, and so many calls of a black box.
    pub fn new(problem: &'a Problem, brief: &'a Brief, least_log_volume: f64, count: usize, calls: u64) -> Self {
        let (count, cost, is_black_box) = (count.max(1) as u64, problem.whole.program.cost, problem.is_black_box());
        let may_starve = brief.method.adapts && !brief.method.design.has_model() && !is_black_box;
        let longer = u64::from(may_starve) * (brief.points / POINTS_PER_PARTICLE / count).min(MOST_PARTICLES);
        let most_visited = VISITED_PER_PARTICLE * longer.max(PARTICLES[0]);
        let run = brief.points.saturating_mul(cost);
        let work = run.max(LEAST_WORK.min(run.saturating_mul(MOST_RUNS)));
        Self {
            problem,
            brief,
            least_log_volume,
            count,
            left: count,
            particles: PARTICLES[usize::from(is_black_box)].max(longer) as usize,
            work,
            unspent: work,
            visited: (VISITING_WORK / count / cost).clamp(LEAST_VISITED, most_visited).min(calls / 4 / count),
            is_incomplete: false,
            has_gone_deep: false,
        }
    }

    /// From the tops that the survey has climbed to, if they are this lead's. A rule may be exact at a top and miss a far
    /// flank, which only a descent has points on.
    pub fn at_known_tops(&self, lead: &Lead, explorer: &mut Explorer, random: &mut Random) -> Result<Option<Cloud>> {
        let reading =
            self.brief.survey.reading.0.iter().filter(|_| !self.brief.is_for_a_rule() && !self.problem.is_black_box());
        let tops = reading.flat_map(|reading| reading.sites(self.problem)).filter(|top| {
            lead.is_alone && !matches!(lead.kind, Kind::Between | Kind::Tail) && top.term.axes == lead.axes
        });
        let tops = Vec::from_iter(tops.take(MOST_TOPS));
        let bells = Vec::from_iter(tops.iter().filter_map(|top| Bell::of(top.site)));
        // A bell on a ridge has only a piece of it.
        if bells.is_empty() || tops.iter().any(|top| top.site.is_on_a_ridge) {
            return Ok(None);
        }
        let (charts, each) = (self.problem.charts(), self.particles.max(self.visited as usize / bells.len()));
        let (rows, log_volumes) =
            draw(&bells, &Vec::from_iter(lead.axes.iter().map(|&axis| charts[axis])), each, random);
        Ok(Some(Cloud::at(lead, explorer, rows, &log_volumes)?).filter(|cloud| cloud.effective_size() >= EFFECTIVE))
    }

    /// Where there is nothing to follow.
    fn near_the_faces(&self, lead: &Lead, explorer: &mut Explorer) -> Result<Cloud> {
        let most = (VISITING_WORK / self.count / lead.program.cost).min(self.brief.points);
        let count = if lead.program.external.is_some() { 0 } else { OUTER_POINTS.min(most) };
        let sample = Sample::even(self.brief.seed, lead.axes.len(), count).with_outer(count);
        let points = sample.draw(0..sample.count());
        let log_volume = |index: usize| -sample.density(&Vec::from_iter(points.iter().map(|row| row[index]))).ln();
        let rows = points.iter().map(|row| row.iter().map(|&u| Chart::Probit.latent(u)).collect()).collect();
        Cloud::at(lead, explorer, rows, &Vec::from_iter((0..sample.count() as usize).map(log_volume)))
    }

    /// The cloud, and whether its volumes are a descent's, and so only rough. `known` is from `at_known_tops`.
    pub fn follow(
        &mut self,
        (clamp, lead): (Clamp, &Lead),
        known: Option<Cloud>,
        explorer: &mut Explorer,
        random: &mut Random,
    ) -> Result<(Cloud, bool)> {
        let shares = self.left.clamp(1, MOST_SHARES);
        self.left -= 1;
        let is_on_an_adapter = lead.program.wgsl().is_some();
        if known.is_some() && lead.kind == Kind::Simple || explorer.allowed < self.visited + self.particles as u64 {
            return Ok((known.unwrap_or_default(), false));
        }
        let run = self.brief.points.saturating_mul(self.problem.whole.program.cost);
        let work = match known.as_ref().filter(|_| !lead.has_angles && !lead.is_periodic) {
            Some(_) if lead.has_margins() => {
                (run / RUN_PER_SECOND_LOOK / self.count).max(SECOND_LOOK_UNDER_A_CONDITION)
            }
            Some(_) => (run / RUN_PER_SECOND_LOOK).max(SECOND_LOOK) / self.count,
            None => (self.unspent / shares).max(self.work / self.count),
        };
        let most_log_size = if lead.kind == Kind::Factor { MOST_LOG_FACTOR } else { f64::INFINITY };
        let Self { particles, least_log_volume, .. } = *self;
        let mut limits = Limits {
            particles: if lead.is_periodic {
                particles.max((PERIODIC_PARTICLES / self.count) as usize)
            } else {
                particles
            },
            is_thorough: lead.is_periodic,
            work,
            least_log_volume,
            log_left: LOG_LEFT,
            most_log_size,
            log_floor: f64::NEG_INFINITY,
        };
        if is_on_an_adapter {
            limits.particles = ((explorer.allowed - self.visited) / CALLS_PER_PARTICLE).max(PARTICLES[1]) as usize;
        }
        explorer.allowed -= self.visited;
        let (cloud, end) = descend(lead, explorer, &mut limits, random)?;
        explorer.allowed += self.visited;
        self.unspent = self.unspent.saturating_sub(work - limits.work);
        self.has_gone_deep |= end == End::Deep;
        Ok(match (end, known) {
            (End::Blind, _) => (self.near_the_faces(lead, explorer)?, false),
            (End::Cut, Some(known)) => (known, false),
            _ => {
                let is_needed = !self.problem.is_black_box() && !matches!(lead.kind, Kind::Tail | Kind::Factor);
                // Bounds are often loose, so a site that even points see is judged by the mass that has been found.
                let is_suspect = clamp.low == clamp.high;
                self.is_incomplete |= end == End::Cut && is_needed && is_suspect;
                (cloud, true)
            }
        })
    }
}
