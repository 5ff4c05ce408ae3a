//! Puts the bells of all terms together, and shares the points among them.

use nalgebra::DVector;

use super::bell::root_of;
use super::moments::{Adapted, BEST_EFFICIENCY, EFFICIENT, LEAST_SKIRT, bells};
use super::rotation::Cloud;
use crate::explore::explorer::Explorer;
use crate::explore::reading::{Bent, Objective, Reading, Site, tops};
use crate::failure::Result;
use crate::problem::{Component, Fit, Problem};
use crate::sampling::power_of_two_below;
use crate::stats::finite_or_zero;
use crate::stats::weights::{log_sum, normalise};

/// These are from the reading tests. A term that even points see gets a bell too, unless they have this efficiency on it
/// or it has under that part of the integral.
const EVEN: f64 = 0.7;
const MINOR: f64 = 1e-3;
/// A region keeps so many times their efficiency of even points, up to that share, since it may reach far along a face.
const EVEN_PER_EFFICIENCY: f64 = 2.0;
const MOST_EVEN: f64 = 0.25;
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
/// Shares are made of equal parts, so that Sobol points keep them exactly: one for so many of the budget, within this
/// range, and at least so many for each component.
const BUDGET_PER_PART: u64 = 64;
const PARTS: [u64; 2] = [128, 1024];
const PARTS_PER_COMPONENT: u64 = 16;
/// The numbers of all components together, which is what a point costs.
const MOST_NUMBERS: usize = 1 << 17;

fn efficiency(bells: &[Adapted]) -> f64 {
    let total = log_sum(&Vec::from_iter(bells.iter().map(|own| own.log_mass)));
    bells.iter().map(|own| own.efficiency * (own.log_mass - total).exp()).sum()
}

/// A component, with its part of its result's integral and the share that its skirt should have.
type Weighed = (Component, f64, Option<f64>);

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

    /// A lone term's bells, with followers if that is more efficient. `fit` then has those.
    fn lone_bells(
        &self,
        objective: &Objective,
        explorer: &mut Explorer,
        sites: &[&Site],
        fit: &mut Fit,
    ) -> Result<Vec<Adapted>> {
        let first_look = bells(objective, explorer, sites, self.seed, 0)?;
        let anchor = sites.first().map(|site| &site.centre);
        let bent = (efficiency(&first_look) < BENT)
            .then(|| Bent::find(objective, explorer, anchor, self.seed, self.reading.work));
        let Some(bent) = bent.transpose()?.flatten() else { return self.bells(objective, explorer, sites) };
        let found = self.bells(&bent.objective, explorer, &Vec::from_iter(&bent.sites))?;
        if efficiency(&found) < BENT {
            let plain = self.bells(objective, explorer, sites)?;
            // Bells that have lost most of the mass may fit the rest well.
            let merit = |bells: &[Adapted]| {
                efficiency(bells).ln() + log_sum(&Vec::from_iter(bells.iter().map(|own| own.log_mass)))
            };
            if merit(&found) <= merit(&plain) {
                return Ok(plain);
            }
        }
        (fit.followers, fit.anchors) = (bent.followers, bent.anchors);
        Ok(found)
    }

    /// The heaviest first; and the part that even points keep.
    fn components(&self, explorer: &mut Explorer, fit: &mut Fit) -> Result<(Vec<Weighed>, f64)> {
        let (problem, mut even, mut all) = (self.problem, 0.0, Vec::new());
        let mut may_be_exact = problem.plain.results == 1 && problem.definition.weight.is_none();
        let mut masses = vec![self.reading.log_totals[0]];
        let mut known: Vec<(&[usize], Site)> = Vec::new();
        for (index, (term, finding)) in problem.plain.terms().all.iter().zip(&self.reading.findings).enumerate() {
            let part = |log_mass: f64| (log_mass + finding.log_worth - self.reading.log_totals[term.result]).exp();
            let is_worth_a_bell = finding.tops.is_none()
                && !term.is_nested
                && finding.efficiency < EVEN
                && part(finding.log_mass) > MINOR;
            let is_bent = index == 0 && self.reading.is_bent;
            if !is_worth_a_bell && !is_bent && finding.sites().is_empty() || !fit.followers.is_empty() {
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
            let found = match index == 0 && Bent::may_be(problem) {
                true => self.lone_bells(&objective, explorer, &new, fit)?,
                false => self.bells(&objective, explorer, &new)?,
            };
            if is_worth_a_bell && new.len() == sites.len() && efficiency(&found) <= finding.efficiency {
                (even, fit.followers, fit.anchors) = (even + part(finding.log_mass), Vec::new(), Vec::new());
                continue;
            }
            may_be_exact &= new.len() == sites.len();
            even += if found.is_empty() {
                0.0
            } else {
                (EVEN_PER_EFFICIENCY * finding.efficiency).min(MOST_EVEN)
                    * part(finding.log_mass)
                    * f64::from(term.margins() > 0)
            };
            known.extend(sites.iter().map(|site| (&term.axes[..], site.clone())));
            masses.extend(found.iter().filter(|_| term.result == 0).map(|own| own.log_mass + finding.log_worth));
            for Adapted { bell, log_mass, efficiency, skirt } in found {
                let tolerance =
                    CHEAPENING[0] + CHEAPENING[1] * (1.0 / efficiency.max(0.1) - 1.0 / BEST_EFFICIENCY).max(0.0);
                // A normal term's own bell has no tail to miss.
                let is_exact = efficiency > EFFICIENT && objective.is_normal();
                all.extend(
                    bell.component(&term.axes, tolerance)
                        .map(|own| (own, part(log_mass), Some(skirt).filter(|_| !is_exact))),
                );
            }
        }
        all.iter_mut().filter(|_| !may_be_exact).for_each(|own| own.2 = own.2.or(Some(LEAST_SKIRT)));
        fit.log_unit = finite_or_zero(masses.into_iter().fold(f64::NEG_INFINITY, f64::max));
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
        let (count, length) =
            (components.len() as f64, power_of_two_below(self.budget / BUDGET_PER_PART).clamp(PARTS[0], PARTS[1]));
        let whole = length.max((PARTS_PER_COMPONENT * components.len() as u64).next_power_of_two()) as f64;
        // Where the formula is nothing but normal terms, the components have it all.
        let defensive = if components.iter().all(|own| own.2.is_none()) { 1.0 } else { DEFENSIVE * whole };
        for ((component, _, skirt), part) in components.into_iter().zip(parts) {
            // Each has two parts for a start.
            let share = ((1.0 - EQUAL_PART) * part + EQUAL_PART / count) * (whole - defensive - 2.0 * count);
            let share = share.floor() + 2.0;
            let skirt = skirt.map(|own| (own * share).round().clamp(1.0, share - 1.0) / whole);
            fit.components.push(Component { core: share / whole - skirt.unwrap_or(0.0), skirt, ..component });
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
