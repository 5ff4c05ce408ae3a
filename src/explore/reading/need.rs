//! What a reading means for the run: how much a fitted map is wanted.

use super::findings::{ASIDE, Finding, Found, MOST_AXES, Reading};
use super::search::NEGLIGIBLE;
use crate::explore::peaks::{CLIMBERS, Peak};
use crate::problem::reading::Term;
use crate::problem::{Chart, Problem};

/// These are from the reading tests. The survey's own points meet a region of this volume a few times. A rule's first
/// nodes are about so far apart, and even points come so near to the end of a tail.
const LEAST_VOLUME: f64 = 1e-3;
const LEAST_WIDTH: f64 = 1e-3;
const LEAST_TAIL: f64 = 1e-4;
/// A peak is a bell in latent coordinates if it is so many widths from any limit. Else `pmc`, which works on the cube, has
/// lighter tails in up to so many axes.
const CLEAR: f64 = 8.0;
const MOST_BROAD_AXES: usize = 16;
/// In nats: what a separable map loses on a tilted peak, from which on one with its tilt is tried early.
const TILTED: f64 = 1.0;
/// In logits: the width of even points.
const EVEN_WIDTH: f64 = 1.6;
/// Laplace's mass of a region may be short by so many times.
const ROUGHNESS: f64 = 2.0;

/// How much a fitted map is wanted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Need {
    #[default]
    None,
    /// It may beat a trained map; or spare its training.
    Peaked,
    Tilted,
    /// There are several peaks, but so wide that the limits bend them out of a bell's shape. Methods start from them.
    Broad,
    /// Sampling could lose a part of the integral without it; or a rule that is not told where to look could too; or any rule.
    Separate,
    Narrow,
    Hidden,
}

impl Found<'_> {
    /// Where there are `several` places with mass.
    fn need(&self, problem: &Problem, charts: &[Chart], several: bool) -> Need {
        let Self { term, site, finding } = *self;
        let is_normal = finding.tops.as_ref().is_some_and(|tops| tops.is_normal);
        let on_axis = |(place, &axis): (usize, &usize)| {
            let (chart, y) = (charts[axis], site.centre[place]);
            (axis, chart.coordinate(y).distance(), site.width(place) * chart.density(y))
        };
        let (own, unbounded) = (Vec::from_iter(term.axes.iter().enumerate().map(on_axis)), &problem.plain.unbounded);
        let tilt = -0.5 * site.log_determinant - (0..own.len()).map(|place| site.width(place).ln()).sum::<f64>();
        let volume = site.log_volume_in_cube(&Vec::from_iter(term.axes.iter().map(|&axis| charts[axis]))).exp();
        let is_in_a_tail = own
            .iter()
            .any(|&(axis, distance, _)| charts[axis] == Chart::Probit && unbounded[axis] && distance < LEAST_TAIL);
        // A rule closes in on a finite limit by itself.
        let is_narrow = own
            .iter()
            .any(|&(axis, distance, width)| width < LEAST_WIDTH && (unbounded[axis] || width * ASIDE < distance));
        let is_broad = !site.is_on_a_ridge
            && own.iter().any(|&(axis, distance, width)| !unbounded[axis] && width * CLEAR > distance);
        match own.len() {
            axes if is_in_a_tail || axes > MOST_AXES && (is_normal || tilt > TILTED || term.margins() > 0) => {
                Need::Hidden
            }
            _ if term.margins() > 0 && volume < LEAST_VOLUME && (several || !finding.is_met) => Need::Hidden,
            _ if several && is_narrow && (term.margins() > 0 || site.is_on_a_ridge || tilt > TILTED) => Need::Hidden,
            _ if several && is_narrow => Need::Narrow,
            axes if axes > MOST_AXES => Need::Separate,
            axes if several && is_broad && axes <= MOST_BROAD_AXES && term.margins() == 0 => Need::Broad,
            _ if several => Need::Separate,
            _ if tilt > TILTED || site.is_on_a_ridge => Need::Tilted,
            _ => Need::Peaked,
        }
    }

    fn peak(&self, charts: &[Chart]) -> Peak {
        let (summit, mut widths) = (self.summit(charts), vec![EVEN_WIDTH; charts.len()]);
        for (place, &axis) in self.term.axes.iter().enumerate() {
            widths[axis] =
                self.site.width(place) * charts[axis].density(self.site.centre[place]) / summit[axis].slope();
        }
        let bare = Peak { centre: summit.iter().map(|u| u.logit()).collect(), widths, log_height: 0.0 };
        Peak { log_height: self.log_mass() - bare.log_mass(), ..bare }
    }
}

impl Reading {
    /// Sites with under the `minor` part of the integral each do not count.
    pub fn need(&self, problem: &Problem, minor: f64) -> Need {
        let (charts, all) = (problem.charts(), Vec::from_iter(self.sites(problem)));
        let part = |own: &Found| ROUGHNESS * (own.log_mass() - self.log_totals[own.term.result]).exp();
        let is_minor = |found: &Found| part(found) < minor && !found.site.is_on_a_ridge;
        let sites = Vec::from_iter(all.into_iter().filter(|found| !is_minor(found)));
        let has_background = self.each(problem).any(|(term, finding)| {
            !term.is_nested
                && finding.sites().is_empty()
                && finding.log_mass > self.log_totals[term.result] - NEGLIGIBLE
        });
        let is_apart = |&Found { term, site, .. }: &Found| {
            let (first, is_one_ridge) = (sites[0], std::ptr::eq(term, sites[0].term) && site.is_on_a_ridge);
            term.axes != first.term.axes
                || !is_one_ridge
                    && site.distance(&first.site.centre).max(first.site.distance(&site.centre)) > ASIDE * ASIDE
        };
        let several = has_background || sites.iter().any(is_apart);
        let needs =
            sites.iter().map(|own| own.need(problem, &charts, several)).chain(self.is_bent.then_some(Need::Tilted));
        // Even points take a wide funnel for an easy one.
        let may_be_bent =
            self.each(problem).any(|(term, _)| term.is_intricate && term.margins() == 0).then_some(Need::Peaked);
        match needs.chain(may_be_bent).max().unwrap_or_default() {
            Need::Broad if !(2..=CLIMBERS).contains(&sites.len()) => Need::Separate,
            need => need,
        }
    }

    /// Its sites in the logits of the cube, the heaviest first.
    pub fn peaks(&self, problem: &Problem) -> Vec<Peak> {
        let charts = problem.charts();
        let sites = self
            .each(problem)
            .flat_map(|(term, finding)| finding.sites().iter().map(move |site| Found { term, site, finding }));
        let mut peaks = Vec::from_iter(sites.map(|own| own.peak(&charts)).filter(|own| own.log_height.is_finite()));
        peaks.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
        peaks
    }

    /// A map to some of the mass would starve the rest, which VEGAS may find whole.
    pub fn may_be_fitted(&self, problem: &Problem) -> bool {
        !self.is_too_long
            && !self.is_cut_short
            && !self.each(problem).any(|(term, finding)| !term.is_nested && finding.is_an_array(term))
    }

    /// Whether it has several regions, or a region with several tops.
    pub fn has_alternatives(&self, problem: &Problem) -> bool {
        let regions = || self.each(problem).filter(|(term, _)| term.margins() > 0);
        regions().any(|(term, _)| regions().any(|(other, _)| other.result == term.result && !std::ptr::eq(term, other)))
            || regions().any(|own| own.1.sites().len() > 1)
    }

    /// Whether some conditions are not those of a term, or were not followed to an end.
    pub fn is_opaque(&self, problem: &Problem) -> bool {
        problem.is_black_box()
            || self.is_too_long
            || self.is_cut_short
            || self.is_incomplete(problem)
            || self.each(problem).any(|(term, _)| term.is_coarse || term.is_nested && term.margins() > 0)
    }

    /// Whether a term may have mass where nothing has looked.
    fn is_incomplete(&self, problem: &Problem) -> bool {
        let is_open = |(term, finding): (&Term, &Finding)| {
            finding.tops.as_ref().is_some_and(|tops| {
                // The run's own points find a result's only term, or warn that they are all 0.
                let others = self.each(problem).filter(|own| !own.0.is_nested && own.0.result == term.result);
                let is_lost = tops.is_lost && finding.efficiency == 0.0 && !term.is_nested && others.count() > 1;
                is_lost || tops.is_crowded && !finding.is_an_array(term)
            })
        };
        !problem.is_black_box() && self.each(problem).any(is_open)
    }
}
