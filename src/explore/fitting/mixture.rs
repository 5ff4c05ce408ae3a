//! Puts the bells of all terms together, and shares the points among them.

use nalgebra::DVector;

use super::bell::root_of;
use super::moments::{Adapted, BEST_EFFICIENCY, bells};
use super::rotation::Cloud;
use crate::explore::explorer::Explorer;
use crate::explore::reading::{Objective, Reading, Site, tops};
use crate::failure::Result;
use crate::problem::reading::followers;
use crate::problem::{Component, Fit, Problem};
use crate::stats::weights::{log_sum, normalise};

/// These are from the reading tests. A term that even points see gets a bell too, unless they have this efficiency on it
/// or it has under that part of the integral.
const EVEN: f64 = 0.7;
const MINOR: f64 = 1e-3;
/// Below this efficiency, a lone term is tried with followers.
const BENT: f64 = 0.5;
/// Two terms' sites share a bell within this squared distance, if their volumes are within so many nats.
const ALIKE: [f64; 2] = [2.0, 0.7];
/// A bell may adapt on one point for so many of the run's, and always on so many.
const BUDGET_PER_POINT: u64 = 4;
const LEAST_POINTS: u64 = 1 << 16;
/// The variance that a component's cheaper form may add, at least and as a part of what its weights have.
const CHEAPENING: [f64; 2] = [1e-8, 0.03];
/// The share of the points that stays as it is without a map, at least; and the share that the components get equally.
const DEFENSIVE: f64 = 1.0 / 64.0;
const EQUAL_PART: f64 = 0.1;
/// Shares are whole multiples of one in so many, or in so many for each component, so that Sobol points keep them exactly.
const PARTS: [usize; 2] = [256, 16];
/// The numbers of all components together, which is what a point costs.
const MOST_NUMBERS: usize = 1 << 17;

fn efficiency(bells: &[Adapted]) -> f64 {
    let total = log_sum(&Vec::from_iter(bells.iter().map(|own| own.log_mass)));
    bells.iter().map(|own| own.efficiency * (own.log_mass - total).exp()).sum()
}

/// A component, with its part of its result's integral and the share that its skirt should have.
type Weighed = (Component, f64, f64);

pub struct Fitter<'a> {
    pub problem: &'a Problem,
    pub reading: &'a Reading,
    pub seed: u64,
    pub budget: u64,
}

impl Fitter<'_> {
    fn bells(&self, objective: &Objective, explorer: &mut Explorer, sites: &[&Site]) -> Result<Vec<Adapted>> {
        let points = (self.budget / BUDGET_PER_POINT).clamp(LEAST_POINTS, u32::MAX.into()) as usize;
        bells(objective, explorer, sites, self.seed, points / sites.len().max(1).isqrt())
    }

    /// A lone term's bells with followers, which `fit` then has, if that is more efficient.
    fn straightened(
        &self,
        objective: &Objective,
        explorer: &mut Explorer,
        plain: Vec<Adapted>,
        fit: &mut Fit,
    ) -> Result<Vec<Adapted>> {
        let is_lone = self.problem.plain.terms().all.iter().filter(|term| !term.is_nested).count() == 1;
        let is_bent = is_lone && !objective.is_black_box() && objective.margins() == 0 && efficiency(&plain) < BENT;
        let (Some(first), true) = (plain.first(), is_bent) else { return Ok(plain) };
        let chosen = followers(&objective.program);
        if chosen.is_empty() {
            return Ok(plain);
        }
        let anchors = Vec::from_iter(chosen.iter().map(|&place| first.bell.centre[place]));
        let followed = objective.followed(&chosen, &anchors);
        let sites = tops(&followed, explorer, self.seed, self.reading.work)?.sites;
        let found = self.bells(&followed, explorer, &Vec::from_iter(&sites))?;
        // Bells that have lost most of the mass may fit the rest well.
        let merit =
            |bells: &[Adapted]| efficiency(bells).ln() + log_sum(&Vec::from_iter(bells.iter().map(|own| own.log_mass)));
        if found.is_empty() || merit(&found) < merit(&plain) {
            return Ok(plain);
        }
        (fit.followers, fit.anchors) = (chosen, anchors);
        Ok(found)
    }

    /// The heaviest first; and the part that even points keep.
    fn components(&self, explorer: &mut Explorer, fit: &mut Fit) -> Result<(Vec<Weighed>, f64)> {
        let (problem, mut even, mut all) = (self.problem, 0.0, Vec::new());
        let mut known: Vec<(&[usize], Site)> = Vec::new();
        for (index, (term, finding)) in problem.plain.terms().all.iter().zip(&self.reading.findings).enumerate() {
            let part = |log_mass: f64| (log_mass + finding.log_worth - self.reading.log_totals[term.result]).exp();
            let is_worth_a_bell = finding.tops.is_none()
                && !term.is_nested
                && finding.efficiency < EVEN
                && part(finding.log_mass) > MINOR;
            if !is_worth_a_bell && finding.sites().is_empty() || !fit.followers.is_empty() {
                even += if term.is_nested { 0.0 } else { part(finding.log_mass) };
                continue;
            }
            let objective = Objective::of(problem, index);
            let mut sites = finding.sites().to_vec();
            if is_worth_a_bell {
                sites = tops(&objective, explorer, self.seed, self.reading.work)?.sites;
            }
            let is_known = |site: &Site| {
                let is_like = |other: &Site| {
                    other.distance(&site.centre).max(site.distance(&other.centre)) < ALIKE[0]
                        && (other.log_volume() - site.log_volume()).abs() < ALIKE[1]
                };
                term.margins() == 0
                    && known.iter().any(|(axes, other)| *axes == term.axes && other.walls.is_empty() && is_like(other))
            };
            let new = Vec::from_iter(sites.iter().filter(|site| !is_known(site)));
            let found = self.bells(&objective, explorer, &new)?;
            let found = if index == 0 { self.straightened(&objective, explorer, found, fit)? } else { found };
            if is_worth_a_bell && new.len() == sites.len() && efficiency(&found) <= finding.efficiency {
                (even, fit.followers, fit.anchors) = (even + part(finding.log_mass), Vec::new(), Vec::new());
                continue;
            }
            known.extend(sites.iter().map(|site| (&term.axes[..], site.clone())));
            for Adapted { bell, log_mass, efficiency, skirt } in found {
                let tolerance =
                    CHEAPENING[0] + CHEAPENING[1] * (1.0 / efficiency.max(0.1) - 1.0 / BEST_EFFICIENCY).max(0.0);
                all.extend(bell.component(&term.axes, tolerance).map(|own| (own, part(log_mass), skirt)));
            }
        }
        all.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut numbers = 0;
        all.retain(|(own, ..)| {
            numbers += 2 * own.axes.len() + own.mirrors.iter().map(Vec::len).sum::<usize>();
            numbers <= MOST_NUMBERS
        });
        Ok((all, even))
    }

    pub fn mixture(&self, explorer: &mut Explorer) -> Result<Option<Fit>> {
        let mut fit = Fit::default();
        let (components, even) = self.components(explorer, &mut fit)?;
        let mut parts = Vec::from_iter(components.iter().map(|own| own.1).chain([even]));
        normalise(&mut parts);
        let (count, whole) =
            (components.len() as f64, PARTS[0].max(PARTS[1] * components.len()).next_power_of_two() as f64);
        for ((component, _, skirt), part) in components.into_iter().zip(parts) {
            // Each has two parts for a start.
            let share = ((1.0 - EQUAL_PART) * part + EQUAL_PART / count) * ((1.0 - DEFENSIVE) * whole - 2.0 * count);
            let share = share.floor() + 2.0;
            let skirt = (skirt * share).round().clamp(1.0, share - 1.0);
            fit.components.push(Component { shares: [share - skirt, skirt].map(|own| own / whole), ..component });
        }
        let Some(first) = fit.components.first().cloned() else { return Ok(None) };
        (fit.axes, fit.warps) = (first.axes.clone(), true);
        if fit.followers.is_empty() && self.problem.may_be_cut() && self.problem.plain.switches().count() > 0 {
            let centre = DVector::from_column_slice(&first.centre);
            let cloud = Cloud {
                problem: self.problem,
                axes: &first.axes,
                root: root_of(&first),
                origin: centre.clone(),
                centre,
            };
            cloud.turn(explorer, self.seed, false, &mut fit)?;
        }
        Ok(Some(fit))
    }
}
