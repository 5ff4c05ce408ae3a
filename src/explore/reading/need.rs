//! What a reading means for the run: how much a fitted map is wanted, and what may be missed without one.

use super::findings::{ASIDE, Finding, Found, Reading};
use super::search::NEGLIGIBLE;
use crate::explore::peaks::Peak;
use crate::problem::reading::Term;
use crate::problem::{Chart, Problem};

/// These are from the reading tests. The survey's own points meet a region of this volume a few times. A rule's first
/// nodes are about so far apart, and even points come so near to the end of a tail. In more axes, a map cannot learn a
/// peak on each.
const LEAST_VOLUME: f64 = 1e-3;
const LEAST_WIDTH: f64 = 1e-3;
const LEAST_TAIL: f64 = 1e-4;
const MOST_AXES: usize = 20;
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
    /// Sampling could lose a part of the integral without it; or a rule could too.
    Separate,
    Hidden,
}

impl Found<'_> {
    /// Where there are `several` places with mass.
    fn need(&self, problem: &Problem, charts: &[Chart], several: bool) -> Need {
        let Self { term, site, .. } = *self;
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
        match own.len() {
            axes if axes > MOST_AXES || is_in_a_tail || several && is_narrow => Need::Hidden,
            _ if term.margins() > 0 && volume < LEAST_VOLUME => Need::Hidden,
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
    /// The need; and the part of the integral that lies hidden at sites with under the `minor` part each, which do not count.
    pub fn need(&self, problem: &Problem, minor: f64) -> (Need, f64) {
        let (charts, all) = (problem.charts(), Vec::from_iter(self.sites(problem)));
        let part = |own: &Found| ROUGHNESS * (own.log_mass() - self.log_totals[own.term.result]).exp();
        let (minors, sites): (Vec<Found>, Vec<Found>) =
            all.into_iter().partition(|own| part(own) < minor && !own.site.is_on_a_ridge);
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
        let hidden = minors.iter().filter(|own| own.need(problem, &charts, true) == Need::Hidden);
        (needs.chain(may_be_bent).max().unwrap_or_default(), hidden.map(part).sum())
    }

    /// Its sites in the logits of the cube, the heaviest first.
    pub fn peaks(&self, problem: &Problem) -> Vec<Peak> {
        let charts = problem.charts();
        let mut peaks =
            Vec::from_iter(self.sites(problem).map(|own| own.peak(&charts)).filter(|own| own.log_height.is_finite()));
        peaks.sort_by(|a, b| b.log_mass().total_cmp(&a.log_mass()));
        peaks
    }

    /// Whether a term may have mass where nothing has looked.
    pub fn is_incomplete(&self, problem: &Problem) -> bool {
        let is_open = |(term, finding): (&Term, &Finding)| {
            finding.tops.as_ref().is_some_and(|tops| {
                let is_lost = tops.is_lost && finding.efficiency == 0.0 && !term.is_nested;
                is_lost || tops.is_crowded && !finding.is_an_array(term)
            })
        };
        !problem.is_black_box() && self.each(problem).any(is_open)
    }
}
