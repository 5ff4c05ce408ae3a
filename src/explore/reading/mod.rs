//! Reads a formula term by term. A term that even points do not see well is climbed, to tops that no sample would hit.

mod boxes;
mod newton;
mod objective;
mod search;

use std::f64::consts::TAU;

pub use self::newton::Site;
pub use self::objective::Objective;
use self::search::NEGLIGIBLE;
pub use self::search::{Tops, tops};
use super::explorer::{Explorer, transposed};
use super::peaks::Peak;
use super::sample::{OFF_CENTRE, Sample};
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
/// The climbs may take one part in so many of a run's work, and always so much, which is under a millisecond.
const RUN_PER_CLIMB: u64 = 32;
const LEAST_WORK: u64 = 1 << 23;
/// The survey's own points meet a region of this volume a few times. A rule's first nodes are about so far apart, and
/// even points come so near to the end of a tail. In more axes, a map cannot learn a peak on each.
const LEAST_VOLUME: f64 = 1e-3;
const LEAST_WIDTH: f64 = 1e-3;
const LEAST_TAIL: f64 = 1e-4;
const MOST_AXES: usize = 20;
/// In nats: what a separable map loses on a tilted peak, from which on one with its tilt is tried early.
const TILTED: f64 = 1.0;
/// So many widths from a nested top, the integrand is as it would be without it.
const ASIDE: f64 = 5.0;
/// In logits: the width of even points.
const EVEN_WIDTH: f64 = 1.6;

/// How much a fitted map is wanted.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
pub enum Need {
    #[default]
    None,
    /// It may beat a trained map; or spare its training.
    Peaked,
    Tilted,
    /// Sampling could lose a part of the integral without it; or a rule could too.
    Separate,
    Hidden,
}

/// What is known of one term.
#[derive(Clone)]
pub struct Finding {
    /// By the even points: the logarithm of its integral over the cube, and their effective share.
    pub log_mass: f64,
    pub efficiency: f64,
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
}

impl Finding {
    pub fn sites(&self) -> &[Site] {
        self.tops.as_ref().map_or(&[], |tops| &tops.sites)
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
            Finding { log_mass: log_sum(&logs) - (count as f64).ln(), efficiency, tops: None, log_worth: 0.0 }
        };
        let mut findings = Vec::from_iter(logs.iter().map(seen));
        let is_unseen = |own: &Finding| own.efficiency < SEEN[0].max(SEEN[1] / count as f64);
        let work = match terms.overview.external {
            Some(_) => explorer.allowed / 2,
            None => (budget.min(1 << 32) * problem.plain.program.cost / RUN_PER_CLIMB).max(LEAST_WORK),
        };
        let work = work / findings.iter().filter(|own| is_unseen(own)).count().max(1) as u64;
        for (index, finding) in findings.iter_mut().enumerate().filter(|own| is_unseen(own.1)) {
            let tops = tops(&Objective::of(problem, index), explorer, seed, work)?;
            if let Some(site) = tops.sites.first().filter(|_| terms.all[index].is_nested) {
                finding.log_worth = log_worth(problem, explorer, index, site)?;
            }
            finding.tops = Some(tops);
        }
        let total = |result: usize| {
            let own = terms.all.iter().zip(&findings).filter(|own| own.0.result == result);
            log_sum(&Vec::from_iter(own.map(|(term, finding)| finding.log_total(term))))
        };
        let log_totals = Vec::from_iter((0..problem.plain.values).map(total));
        for (term, Finding { tops, log_worth, .. }) in terms.all.iter().zip(&mut findings) {
            let counts = |site: &Site| site.log_mass() + *log_worth > log_totals[term.result] - NEGLIGIBLE;
            tops.iter_mut().for_each(|tops| tops.sites.retain(counts));
        }
        Ok(Self { findings, log_totals, work })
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

    fn each<'a>(&'a self, problem: &'a Problem) -> impl Iterator<Item = (&'a Term, &'a Finding)> {
        problem.plain.terms().all.iter().zip(&self.findings)
    }

    /// A regular array of peaks is left to a separable map, which has them all.
    pub fn sites<'a>(&'a self, problem: &'a Problem) -> impl Iterator<Item = (&'a Term, &'a Finding, &'a Site)> {
        let is_array = |(term, own): &(&Term, &Finding)| {
            term.margins() == 0
                && !term.is_coarse
                && own.tops.as_ref().is_some_and(|tops| tops.is_crowded && own.efficiency * POINTS[1] as f64 > 2.0)
        };
        let found = self.each(problem).filter(move |own| !is_array(own));
        found.flat_map(|(term, finding)| finding.sites().iter().map(move |site| (term, finding, site)))
    }

    /// Whether a term may have mass where nothing has looked.
    pub fn is_incomplete(&self, problem: &Problem) -> bool {
        let is_open = |(term, finding): (&Term, &Finding)| {
            let is_met = finding.efficiency > 0.0;
            finding
                .tops
                .as_ref()
                .is_some_and(|tops| tops.is_lost && !is_met && !term.is_nested || tops.is_crowded && term.is_coarse)
        };
        !problem.is_black_box() && self.each(problem).any(is_open)
    }

    pub fn need(&self, problem: &Problem) -> Need {
        let (charts, sites) = (problem.charts(), Vec::from_iter(self.sites(problem)));
        let is_background = |(term, finding): (&Term, &Finding)| {
            !term.is_nested
                && finding.sites().is_empty()
                && finding.log_mass > self.log_totals[term.result] - NEGLIGIBLE
        };
        let are_apart = |(term, _, site): &(&Term, _, &Site)| {
            term.axes != sites[0].0.axes
                || site.distance(&sites[0].2.centre).max(sites[0].2.distance(&site.centre)) > ASIDE * ASIDE
        };
        let are_several = sites.iter().any(are_apart) || self.each(problem).any(is_background);
        let of_site = |&(term, _, site): &(&Term, _, &Site)| {
            let own = Vec::from_iter(term.axes.iter().enumerate().map(|(place, &axis)| {
                let (chart, y) = (charts[axis], site.centre[place]);
                (axis, chart.coordinate(y).distance(), site.width(place) * chart.density(y))
            }));
            let tilt = -0.5 * site.log_determinant - (0..own.len()).map(|place| site.width(place).ln()).sum::<f64>();
            let volume = own.iter().map(|own| TAU.sqrt() * own.2).product::<f64>() * tilt.exp();
            let is_in_a_tail = own.iter().any(|&(axis, distance, _)| {
                charts[axis] == Chart::Probit && problem.plain.unbounded[axis] && distance < LEAST_TAIL
            });
            // A rule closes in on a finite limit by itself.
            let is_narrow = own.iter().any(|&(axis, distance, width)| {
                width < LEAST_WIDTH && (problem.plain.unbounded[axis] || width * ASIDE < distance)
            });
            match own.len() {
                axes if axes > MOST_AXES || is_in_a_tail || are_several && is_narrow => Need::Hidden,
                _ if term.margins() > 0 && volume < LEAST_VOLUME => Need::Hidden,
                _ if are_several => Need::Separate,
                _ if tilt > TILTED => Need::Tilted,
                _ => Need::Peaked,
            }
        };
        sites.iter().map(of_site).fold(Need::None, |most, own| if own > most { own } else { most })
    }

    /// Its sites in the logits of the cube, the heaviest first.
    pub fn peaks(&self, problem: &Problem) -> Vec<Peak> {
        let charts = problem.charts();
        let peak = |(term, finding, site): (&Term, &Finding, &Site)| {
            let summit = in_cube(term, &charts, site.centre.as_slice());
            let mut widths = vec![EVEN_WIDTH; charts.len()];
            for (place, &axis) in term.axes.iter().enumerate() {
                widths[axis] = site.width(place) * charts[axis].density(site.centre[place]) / summit[axis].slope();
            }
            let bare = Peak { centre: summit.iter().map(|u| u.logit()).collect(), widths, log_height: 0.0 };
            Peak { log_height: site.log_mass() + finding.log_worth - bare.log_mass(), ..bare }
        };
        let mut peaks = Vec::from_iter(self.sites(problem).map(peak).filter(|own| own.log_height.is_finite()));
        peaks.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
        peaks
    }
}
