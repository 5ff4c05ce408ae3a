//! Looks at each term with even points, and has those climbed that the points do not account for.

use super::bent::Bent;
use super::newton::Site;
use super::objective::Objective;
use super::search::{NEGLIGIBLE, Tops, is_quick, least_work, tops};
use crate::explore::explorer::{Explorer, transposed};
use crate::explore::sample::{OFF_CENTRE, Sample};
use crate::failure::Result;
use crate::problem::reading::Term;
use crate::problem::{Chart, Problem};
use crate::sampling::Coordinate;
use crate::stats::weights::{effective_size, log_sum, tempered};

/// These are from the reading tests. The even points: one for so many of the budget, within this range. A term is seen
/// if this part of them is effective, and at least so many.
const BUDGET_PER_POINT: u64 = 16;
const POINTS: [u64; 2] = [128, 512];
const SEEN: [f64; 2] = [1.0 / 32.0, 12.0];
/// In more axes a climb is dear, and a map cannot learn a peak on each unless so many of the points are effective.
pub const MOST_AXES: usize = 20;
const GLIMPSED: f64 = 3.0;
/// The climbs may take one part in so many of a run's work, and always so much, which is under a millisecond.
const RUN_PER_CLIMB: u64 = 32;
const LEAST_WORK: u64 = 1 << 23;
/// The time to climb and to fit grows with the square of the terms, and is about a second for so many.
const MOST_CLIMBED: usize = 128;
/// Terms in hundreds of axes are too many sooner: once their climbs would pass both their part of the run and this work,
/// which is that of three in the most axes, and some ten seconds (stopping benchmark).
const MOST_WORK: u64 = 1 << 39;
/// In nats: more than Laplace's mass is short by.
const SHORT: f64 = 1.0;
/// In nats: even points overstate a mass by so much less than once in 1,000 tries, by Markov's inequality.
const OVERSTATED: f64 = 7.0;
/// So many widths from a top, the integrand is as it would be without it.
pub const ASIDE: f64 = 5.0;
/// With so many effective points in all, the even ones have met a regular array of peaks.
const MET: f64 = 2.0;
/// A region of a thousandth of the cube has so many of the most even points once in 500 runs.
const HITS: usize = 4;

/// What is known of one term.
#[derive(Clone)]
pub struct Finding {
    /// By the even points: the logarithm of its integral over the cube, and their effective share.
    pub log_mass: f64,
    pub efficiency: f64,
    /// Whether they are in its region too often for that to be small.
    pub is_met: bool,
    /// If they did not see it well.
    pub tops: Option<Tops>,
    /// What a nested term's logarithm lacks of the integrand's.
    pub log_worth: f64,
}

#[derive(Clone)]
pub struct Reading {
    pub findings: Vec<Finding>,
    /// For each result, the logarithm of its terms' integrals together.
    pub log_totals: Vec<f64>,
    /// What each climb was allowed.
    pub work: u64,
    /// Whether its one term has a top only once it is straightened.
    pub is_bent: bool,
    /// Whether it has too many terms to climb.
    pub is_too_long: bool,
    /// Whether the time ran out before every climb was over.
    pub is_cut_short: bool,
}

/// A site, with its term.
#[derive(Clone, Copy)]
pub struct Found<'a> {
    pub term: &'a Term,
    pub site: &'a Site,
    pub finding: &'a Finding,
}

impl Found<'_> {
    pub fn log_mass(&self) -> f64 {
        self.site.log_mass() + self.finding.log_worth
    }

    pub fn summit(&self, charts: &[Chart]) -> Vec<Coordinate> {
        in_cube(self.term, charts, self.site.centre.as_slice())
    }
}

impl Finding {
    /// More tops than were climbed, but on a grid or such that even points meet some: a separable map has them all.
    pub fn is_an_array(&self, term: &Term) -> bool {
        let is_met = !term.is_coarse && self.efficiency * POINTS[1] as f64 > MET;
        self.tops.as_ref().is_some_and(|tops| tops.is_crowded && (is_met || tops.is_separable))
    }

    pub fn sites(&self) -> &[Site] {
        self.tops.as_ref().map_or(&[], |tops| &tops.sites)
    }

    /// Climbs that creep along a funnel end anywhere, or in its neck, which holds none of the mass.
    fn lacks_its_tops(&self) -> bool {
        self.tops.as_ref().is_some_and(|tops| {
            let is_hollow = tops.sites.iter().all(|site| site.log_mass() < self.log_mass - OVERSTATED);
            tops.sites.is_empty() || if tops.is_crowded { !tops.is_separable } else { is_hollow }
        })
    }

    fn log_total(&self, term: &Term) -> f64 {
        let logs = Vec::from_iter(self.sites().iter().map(|site| site.log_mass() + self.log_worth));
        if logs.is_empty() && !term.is_nested { self.log_mass } else { log_sum(&logs) }
    }
}

/// The point of the cube at these latent coordinates of a term.
fn in_cube(term: &Term, charts: &[Chart], point: &[f64]) -> Vec<Coordinate> {
    let mut cube = vec![Coordinate::new(OFF_CENTRE); charts.len()];
    term.axes.iter().zip(point).for_each(|(&axis, &y)| cube[axis] = charts[axis].coordinate(y));
    cube
}

/// See `Finding::log_worth`. The integrand is taken beside the top too, in case that is a dip.
fn log_worth(problem: &Problem, explorer: &mut Explorer, index: usize, site: &Site) -> Result<f64> {
    let (terms, charts) = (problem.plain.terms(), problem.charts());
    let at = |widths: f64| {
        let moved = (0..site.centre.len()).map(|axis| site.centre[axis] + widths * site.width(axis));
        in_cube(&terms.all[index], &charts, &Vec::from_iter(moved))
    };
    let points = transposed(charts.len(), &[0.0, -ASIDE, ASIDE].map(at));
    let logs = explorer.probe(problem, &problem.plain.logs(), &points)?;
    let results = if problem.definition.weight.is_some() { 1 } else { problem.plain.values };
    let largest =
        logs[..results].iter().flatten().copied().filter(|log| log.is_finite()).fold(f64::NEG_INFINITY, f64::max);
    let own = explorer.probe(problem, &terms.overview, &points)?[index][0];
    Ok(if own.is_finite() { largest - own } else { f64::NEG_INFINITY })
}

impl Reading {
    /// `budget` is the run's, in points. A black box takes no more calls than `explorer` allows.
    pub fn take(problem: &Problem, explorer: &mut Explorer, seed: u64, budget: u64) -> Result<Self> {
        let terms = problem.plain.terms();
        let count = (budget / BUDGET_PER_POINT).clamp(POINTS[0], POINTS[1]).min(explorer.allowed / 2);
        let points = Sample::even(seed, problem.plain.program.inputs, count).draw(0..count as u32);
        let logs = explorer.probe(problem, &terms.overview, &points)?;
        let seen = |row: &Vec<f64>| {
            let logs = Vec::from_iter(row.iter().map(|&log| if log.is_finite() { log } else { f64::NEG_INFINITY }));
            let efficiency = effective_size(&tempered(&logs, 1.0)) / count.max(1) as f64;
            let is_met = logs.iter().filter(|log| log.is_finite()).count() >= HITS;
            Finding { log_mass: log_sum(&logs) - (count as f64).ln(), efficiency, is_met, tops: None, log_worth: 0.0 }
        };
        let mut findings = Vec::from_iter(logs.iter().map(seen));
        let is_dear = matches!(&terms.all[..], [only] if only.is_simple && only.axes.len() > MOST_AXES);
        let least = if is_dear { GLIMPSED / count as f64 } else { SEEN[0].max(SEEN[1] / count as f64) };
        let is_unseen = |own: &Finding| own.efficiency < least;
        let work = match terms.overview.external {
            Some(_) => explorer.allowed / 2,
            None => (budget.min(1 << 32) * problem.plain.program.cost / RUN_PER_CLIMB).max(LEAST_WORK),
        };
        let unseen = findings.iter().filter(|own| is_unseen(own)).count();
        let climbed = terms.all.iter().zip(&findings).filter(|(_, finding)| is_unseen(finding));
        let is_too_long = unseen > MOST_CLIMBED
            || unseen > 1 && climbed.map(|(term, _)| least_work(term.axes.len())).sum::<u64>() > work.max(MOST_WORK);
        let work = work / unseen.max(1) as u64;
        let intricate = terms.all.iter().filter(|term| term.is_intricate).count() as u64;
        let (ends, mut is_cut_short) = (explorer.reading_ends, false);
        for (index, finding) in findings.iter_mut().enumerate() {
            // One that is seen may still have a second top, which is looked for where that costs next to nothing.
            let (term, is_seen) = (&terms.all[index], !is_unseen(finding));
            if is_seen && !(term.is_intricate && is_quick(term.axes.len(), &terms.overview, LEAST_WORK / intricate)) {
                continue;
            }
            finding.tops = (!is_seen).then(Tops::default);
            if is_too_long || is_cut_short {
                continue;
            }
            let objective = Objective::of(problem, index);
            let work = if is_seen { LEAST_WORK / intricate } else { work };
            let Some(tops) = explorer.in_time(ends, |explorer| tops(&objective, explorer, seed, work))? else {
                is_cut_short = true;
                continue;
            };
            let is_small =
                |site: &Site| site.log_volume_in_cube(&objective.charts) < SEEN[0].powi(2).ln() && !site.is_on_a_ridge;
            // Tops with a small part of what the even points see are a few of many.
            let is_a_sample =
                || log_sum(&Vec::from_iter(tops.sites.iter().map(Site::log_mass))) < finding.log_mass - SHORT;
            if is_seen && (tops.is_crowded || tops.sites.len() > 2 && is_a_sample() || !tops.sites.iter().any(is_small))
            {
                continue;
            }
            if let Some(site) = tops.sites.first().filter(|_| terms.all[index].is_nested) {
                finding.log_worth = log_worth(problem, explorer, index, site)?;
            }
            finding.tops = Some(tops);
        }
        let mut is_bent = false;
        if let Some(first) = findings.first_mut().filter(|own| own.lacks_its_tops() && Bent::may_be(problem))
            && !is_cut_short
        {
            let found =
                explorer.in_time(ends, |explorer| Bent::find(&Objective::of(problem, 0), explorer, None, seed))?;
            is_cut_short = found.is_none();
            if let Some(bent) = found.flatten() {
                (first.log_mass, first.tops, is_bent) = (bent.sites[0].log_mass(), Some(Tops::default()), true);
            }
        }
        let total = |result: usize| {
            let own = terms.all.iter().zip(&findings).filter(|own| own.0.result == result);
            log_sum(&Vec::from_iter(own.map(|(term, finding)| finding.log_total(term))))
        };
        let log_totals = Vec::from_iter((0..problem.plain.values).map(total));
        for (term, Finding { tops, log_worth, .. }) in terms.all.iter().zip(&mut findings) {
            let counts =
                |site: &Site| site.is_on_a_ridge || site.log_mass() + *log_worth > log_totals[term.result] - NEGLIGIBLE;
            tops.iter_mut().for_each(|tops| tops.sites.retain(counts));
        }
        Ok(Self { findings, log_totals, work, is_bent, is_too_long, is_cut_short })
    }

    /// As it is once the integrand has been divided by the exponential of this.
    pub fn lower(&mut self, problem: &Problem, log: f64) {
        self.log_totals.iter_mut().for_each(|total| *total -= log);
        for (term, finding) in problem.plain.terms().all.iter().zip(&mut self.findings) {
            if term.is_nested {
                finding.log_worth -= log;
            } else {
                finding.log_mass -= log;
                finding.tops.iter_mut().flat_map(|tops| &mut tops.sites).for_each(|site| site.log_height -= log);
            }
        }
    }

    /// Whether even points see some term poorly.
    pub fn is_uneven(&self) -> bool {
        self.findings.iter().any(|own| own.tops.is_some())
    }

    pub fn is_crowded(&self) -> bool {
        self.findings.iter().any(|own| own.tops.as_ref().is_some_and(|tops| tops.is_crowded))
    }

    /// Whether every term has been climbed to separate tops, so that a search by values would add none.
    pub fn has_every_top(&self) -> bool {
        let has_tops =
            |tops: &Tops| !tops.is_crowded && !tops.is_lost && tops.sites.iter().all(|own| !own.is_on_a_ridge);
        self.findings.iter().all(|own| own.tops.as_ref().is_some_and(has_tops) && !own.sites().is_empty())
    }

    pub fn each<'a>(&'a self, problem: &'a Problem) -> impl Iterator<Item = (&'a Term, &'a Finding)> {
        problem.plain.terms().all.iter().zip(&self.findings)
    }

    pub fn sites<'a>(&'a self, problem: &'a Problem) -> impl Iterator<Item = Found<'a>> {
        let found = self.each(problem).filter(|(term, finding)| !finding.is_an_array(term));
        found.flat_map(|(term, own)| own.sites().iter().map(move |site| Found { term, site, finding: own }))
    }
}
