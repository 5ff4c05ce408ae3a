//! Puts the bells of all terms together, and shares the points among them.

use nalgebra::{DMatrix, DVector};

use super::bell::{first_direction, mirrors_to, root_of, turned};
use super::moments::{Adapted, BEST_EFFICIENCY, EFFICIENT, bells};
use super::rotation::{AT_A_CUT, Cloud};
use crate::explore::explorer::Explorer;
use crate::explore::reading::{Bent, Objective, Reading, Site, tops};
use crate::failure::Result;
use crate::problem::{Chart, Component, Fit, Problem};
use crate::sampling::power_of_two_below;
use crate::stats::finite_or_zero;
use crate::stats::weights::{log_sum, normalise};

/// These are from the reading tests. A term that even points see gets a bell too, unless they have this efficiency on it
/// or it has under that part of the integral.
const EVEN: f64 = 0.7;
const MINOR: f64 = 1e-3;
/// A bell stands at a wall if the margin's logarithm has this variance in it.
const AT_A_WALL: f64 = 0.1;
/// Below this efficiency, a lone term is tried with followers.
const BENT: f64 = 0.5;
/// Two terms' sites share a bell within this squared distance, if their volumes are within so many nats.
const ALIKE: [f64; 2] = [2.0, 0.7];
/// A bell may adapt on one point for so many of the run's, and always on so many.
const BUDGET_PER_POINT: u64 = 4;
const LEAST_POINTS: u64 = 1 << 16;
/// A point takes work that grows with the square of the axes. That too has its part of the run's, and always so much,
/// which binds from a few hundred axes on (stopping benchmark).
const LEAST_WORK: u64 = 1 << 34;
/// The variance that a component's cheaper form may add, at least and as a part of what its weights have, up to the third.
const CHEAPENING: [f64; 3] = [1e-8, 0.03, 10.0];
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

/// A bell that may become a component.
struct Candidate<'a> {
    adapted: Adapted,
    axes: &'a [usize],
    /// Of its result's integral.
    part: f64,
    has_skirt: bool,
    /// The sum of its site's.
    wall: Option<DVector<f64>>,
}

impl Candidate<'_> {
    fn tolerance(&self) -> f64 {
        CHEAPENING[0]
            + CHEAPENING[1] * (1.0 / self.adapted.efficiency - 1.0 / BEST_EFFICIENCY).clamp(0.0, CHEAPENING[2])
    }
}

pub struct Fitter<'a> {
    pub problem: &'a Problem,
    pub reading: &'a Reading,
    pub seed: u64,
    pub budget: u64,
}

impl Fitter<'_> {
    fn bells(&self, objective: &Objective, explorer: &mut Explorer, sites: &[&Site]) -> Result<Vec<Adapted>> {
        let points = (self.budget / BUDGET_PER_POINT).clamp(LEAST_POINTS, u32::MAX.into());
        let work = self.budget.min(u32::MAX.into()).saturating_mul(self.problem.plain.program.cost) / BUDGET_PER_POINT;
        let points = points.min(work.max(LEAST_WORK) / objective.axes().max(1).pow(2) as u64) as usize;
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
        let bent = (efficiency(&first_look) < BENT).then(|| Bent::find(objective, explorer, anchor, self.seed));
        let Some(bent) = bent.transpose()?.flatten() else { return self.bells(objective, explorer, sites) };
        let found = self.bells(&bent.objective, explorer, &Vec::from_iter(&bent.sites))?;
        if efficiency(&found) < BENT {
            let plain = self.bells(objective, explorer, sites)?;
            // Bells that have lost most of the mass may fit the rest well.
            let merit = |bells: &[Adapted]| {
                efficiency(bells).ln() + log_sum(&Vec::from_iter(bells.iter().map(|own| own.log_mass)))
            };
            if merit(&found) + BENT.ln() <= merit(&plain) {
                return Ok(plain);
            }
        }
        (fit.followers, fit.anchors) = (bent.followers, bent.anchors);
        Ok(found)
    }

    /// The heaviest first; and the part that even points keep.
    fn candidates(&self, explorer: &mut Explorer, fit: &mut Fit) -> Result<(Vec<Candidate<'_>>, f64)> {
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
            known.extend(sites.iter().map(|site| (&term.axes[..], site.clone())));
            masses.extend(found.iter().filter(|_| term.result == 0).map(|own| own.log_mass + finding.log_worth));
            let wall =
                new.first().map(|site| site.walls.iter().fold(DVector::zeros(term.axes.len()), |all, own| all + own));
            all.extend(found.into_iter().enumerate().map(|(place, adapted)| Candidate {
                axes: &term.axes,
                part: part(adapted.log_mass),
                // A normal term's own bell has no tail to miss.
                has_skirt: adapted.efficiency <= EFFICIENT || !objective.is_normal(),
                wall: wall.clone().filter(|_| place == 0 && !new[0].is_on_a_ridge),
                adapted,
            }));
        }
        all.iter_mut().for_each(|own| own.has_skirt |= !may_be_exact);
        fit.log_unit = finite_or_zero(masses.into_iter().fold(f64::NEG_INFINITY, f64::max));
        all.sort_by(|a, b| b.part.total_cmp(&a.part));
        Ok((all, even))
    }

    /// A lone bell across its wall alone, if it has a flat one among normal variables, and every root can be found.
    fn across(&self, first: &Candidate, explorer: &mut Explorer, fit: &mut Fit) -> Result<Option<Component>> {
        let (problem, axes, bell, charts) = (self.problem, first.axes, &first.adapted.bell, self.problem.charts());
        let suits = axes.len() > 1 && problem.may_be_cut() && axes.iter().all(|&axis| charts[axis] == Chart::Probit);
        let Some(wall) = first.wall.as_ref().filter(|wall| suits && wall.dot(&(bell.covariance() * *wall)) > AT_A_WALL)
        else {
            return Ok(None);
        };
        let turns = mirrors_to([wall.normalize()]);
        let turn = DMatrix::from_columns(&Vec::from_iter(
            DMatrix::identity(axes.len(), axes.len()).column_iter().map(|own| turned(&turns, own.into())),
        ));
        let Some(component) = bell.across(&turn).and_then(|own| own.component(axes, first.tolerance())) else {
            return Ok(None);
        };
        let mut root = DMatrix::identity(axes.len(), axes.len());
        root.view_range_mut(1.., 1..).copy_from(&root_of(&component));
        let centre = &turn * DVector::from_column_slice(&component.centre).insert_row(0, 0.0);
        let cloud = Cloud { problem, axes, root: &turn * root, origin: centre.clone(), centre };
        let mut tried = Fit { turns, is_across: true, ..fit.clone() };
        let is_exact = cloud.cut(explorer, self.seed, &first_direction(&Vec::new(), axes.len()), &mut tried)?;
        let place = turn.column(0).dot(&bell.centre);
        if !is_exact || !tried.cuts.iter().any(|cut| (cut.start - place).abs() < AT_A_CUT) {
            return Ok(None);
        }
        *fit = Fit {
            warps: problem.plain.results > 1 || problem.plain.terms().all.iter().any(|term| !term.is_flat),
            ..tried
        };
        Ok(Some(component))
    }

    /// Its turn and its cuts, in its own standard coordinates.
    fn cut_within(&self, first: &Component, explorer: &mut Explorer, fit: &mut Fit) -> Result<()> {
        let (problem, centre) = (self.problem, DVector::from_column_slice(&first.centre));
        fit.warps = true;
        if fit.followers.is_empty() && problem.may_be_cut() && problem.plain.switches().count() > 0 {
            let cloud = Cloud { problem, axes: &first.axes, root: root_of(first), origin: centre.clone(), centre };
            if cloud.turn(explorer, self.seed, false, fit)? == Some(true) {
                cloud.cut(explorer, self.seed, &first_direction(&fit.turns, first.axes.len()), fit)?;
            }
        }
        // The other points keep their jumps.
        fit.is_smooth = false;
        Ok(())
    }

    pub fn mixture(&self, explorer: &mut Explorer) -> Result<Option<Fit>> {
        let mut fit = Fit::default();
        let (candidates, even) = self.candidates(explorer, &mut fit)?;
        let (mut kept, mut numbers) = (Vec::new(), 0);
        for candidate in &candidates {
            let across = if candidates.len() == 1 { self.across(candidate, explorer, &mut fit)? } else { None };
            let component = across.or_else(|| candidate.adapted.bell.component(candidate.axes, candidate.tolerance()));
            numbers += component.iter().map(|own| 2 * own.axes.len() + own.mirrors.concat().len()).sum::<usize>();
            if numbers > MOST_NUMBERS && !kept.is_empty() {
                return Ok(None);
            }
            kept.extend(component.map(|own| (own, candidate)));
        }
        let Some((first, _)) = kept.first() else { return Ok(None) };
        fit.axes = first.axes.clone();
        if !fit.is_across {
            self.cut_within(first, explorer, &mut fit)?;
        }
        fit.is_exact =
            even < f64::EPSILON && kept.len() == candidates.len() && candidates.iter().all(|own| !own.has_skirt);
        fit.components = shared(kept, even, self.budget);
        Ok(Some(fit))
    }
}

/// With their shares. Even points keep about the part `even`.
fn shared(components: Vec<(Component, &Candidate)>, even: f64, budget: u64) -> Vec<Component> {
    let mut parts = Vec::from_iter(components.iter().map(|own| own.1.part).chain([even]));
    normalise(&mut parts);
    let (count, length) =
        (components.len() as f64, power_of_two_below(budget / BUDGET_PER_PART).clamp(PARTS[0], PARTS[1]));
    let whole = length.max((PARTS_PER_COMPONENT * components.len() as u64).next_power_of_two()) as f64;
    // Where the formula is nothing but normal terms, the components have it all.
    let defensive = if components.iter().any(|own| own.1.has_skirt) { DEFENSIVE * whole } else { 1.0 };
    let with_share = |((component, candidate), part): ((Component, &Candidate), f64)| {
        // Each has two parts for a start.
        let share =
            (((1.0 - EQUAL_PART) * part + EQUAL_PART / count) * (whole - defensive - 2.0 * count)).floor() + 2.0;
        let skirt =
            candidate.has_skirt.then(|| (candidate.adapted.skirt * share).round().clamp(1.0, share - 1.0) / whole);
        Component { core: share / whole - skirt.unwrap_or(0.0), skirt, ..component }
    };
    components.into_iter().zip(parts).map(with_share).collect()
}
