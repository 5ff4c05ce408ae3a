//! Weighs the mass at each site against the points that a run was expected to have there.

use super::descent::DRIFT;
use super::nodes::boxes;
use super::search::{Search, Trail, Visit};
use crate::backend::Walk;
use crate::explore::{Explorer, Rows};
use crate::failure::Result;
use crate::graph::rounding::{ErrorAnalysis, Rounded, Switch};
use crate::graph::{Id, Precision};
use crate::method::{Design, Planner, Sighting};
use crate::problem::Problem;
use crate::problem::sites::Clamp;
use crate::record::stored;
use crate::sampling::Coordinate;
use crate::stats::weights::resample;
use crate::stats::{Sum, Summary, finite_or_zero, quadrature};

/// A run has surely met what is as rare as its so many heaviest samples: it has none of them once in 1e7 runs.
const SURELY_MET: f64 = 16.0;
/// A sample towers at so many times the weight of one that has been met.
const TOWERING: f64 = 2.0;
/// A value whose rounding error is this part of its contrast is what a difference has left, and no site (range tests).
const ONLY_ROUNDING: f64 = 0.1;
/// In f32, no point comes nearer to a face, unless a fitted map draws a normal variable itself.
const NEAREST_IN_F32: f64 = 2e-18;
/// Volumes that are off by less than this factor are good enough for a doubt that is within the goal.
const ROUGH: f64 = 4.0;
/// A doubt counts only where it is more than the error. With this part of that, and of the goal, it is let be.
const SLIGHT: f64 = 0.3;
/// A descent seldom overstates a mass by this factor.
const OUTWEIGHING: f64 = 30.0;
/// In nats: a site with a larger part of the cube has thousands of the steps of f32 across it. A narrower one is
/// analysed at so many points.
const NARROW: f64 = 5.0;
const BLURRED_POINTS: usize = 6;
/// A fitted map makes its sites wide, and the run's own analysis has a blur of under this part there (judge).
const ANALYSED: f64 = 1e-4;
/// A model is told of up to so many points that it does not explain.
const MOST_SIGHTINGS: usize = 64;

/// Where a run's points go.
pub struct Coverage<'a> {
    pub problem: &'a Problem,
    pub planner: &'a dyn Planner,
    pub design: Design,
    pub summaries: &'a [Summary],
    /// Whether any of them were in f32.
    pub is_single: bool,
    /// How many times as many points as it has now.
    pub growth: f64,
    /// Each result's error so far, in the units of the plain cube.
    pub errors: Vec<f64>,
    /// And the error that it aims at.
    pub goals: Vec<f64>,
}

#[derive(Clone, Default)]
pub struct Verdict {
    /// For each result, the error that comes of mass where few points go, in the units of the plain cube.
    pub doubts: Vec<f64>,
    /// The sites that it comes from, and those that it might if their volumes were known better.
    pub unseen: Vec<Clamp>,
    pub uncertain: Vec<Clamp>,
    /// These are the search's.
    pub is_incomplete: bool,
    pub has_steps: bool,
    /// Whether the run has a tolerance that these doubts are within.
    pub is_tolerated: bool,
    /// The points that the run had used.
    pub used: u64,
}
stored!(Verdict {
    doubts: "doubts",
    unseen: "unseen",
    uncertain: "uncertain",
    is_incomplete: "is_incomplete",
    has_steps: "has_steps",
    is_tolerated: "is_tolerated",
    used: "used"
});

/// The error that comes of the heaviest samples. `hits` has what each point would add to the estimate, and its mass.
///
/// A sample that towers over those which the run has surely met is not in its variance. If many such are expected, the
/// error is their scatter, and if none is, all their mass.
fn doubt(hits: &[[f64; 2]], largest_met: Option<f64>) -> f64 {
    let met = largest_met.unwrap_or_else(|| {
        let (mut sorted, mut expected) = (hits.to_vec(), 0.0);
        sorted.sort_unstable_by(|a, b| b[0].total_cmp(&a[0]));
        let is_met = |&&[weight, mass]: &&[f64; 2]| {
            expected += finite_or_zero(mass / weight);
            expected >= SURELY_MET
        };
        sorted.iter().find(is_met).map_or(0.0, |hit| hit[0])
    });
    let towers = || {
        hits.iter().filter(|hit| hit[0] > TOWERING * met).map(|&[weight, mass]| [weight, mass * (1.0 - met / weight)])
    };
    let all: f64 = towers().map(|tower| tower[1]).sum();
    all * finite_or_zero(towers().map(|[weight, mass]| mass / all * (weight / all).min(1.0)).sum::<f64>()).sqrt()
}

impl Coverage<'_> {
    /// For each of a visit's points, the number of the run's to a unit of volume.
    fn counts(&self, visit: &Visit, explorer: &mut Explorer) -> Result<Vec<f64>> {
        let all = self.summaries[0].samples.count as f64 * self.growth;
        let mut counts = Vec::from_iter(self.densities(visit, explorer)?.into_iter().map(|density| all * density));
        let is_far = |u: &Coordinate| self.is_single && u.distance() < NEAREST_IN_F32;
        for (axis, row) in visit.points.iter().enumerate().filter(|(_, row)| row.iter().any(is_far)) {
            if !self.problem.is_fitted() || self.problem.is_read_through_its_probability(axis) {
                counts.iter_mut().zip(row).filter(|(_, u)| is_far(u)).for_each(|(count, _)| *count = 0.0);
            }
        }
        Ok(counts)
    }

    fn densities(&self, visit: &Visit, explorer: &mut Explorer) -> Result<Vec<f64>> {
        if let Some(program) = self.problem.log_density() {
            let charts = self.problem.charts().into_iter().zip(&visit.points);
            let rows = charts.map(|(chart, row)| row.iter().map(|&u| chart.latent(u)).collect()).collect();
            let logs = explorer.attempt(&Walk::evaluation(program, self.problem.params.clone(), rows))?;
            return Ok(logs[0].iter().map(|log| if log.is_nan() { 1.0 } else { log.exp() }).collect());
        }
        let density = self.planner.density();
        let at = |index: usize| Vec::from_iter(visit.points.iter().map(|row| row[index]));
        Ok((0..visit.volumes.len()).map(|index| density.as_ref().map_or(1.0, |density| density(&at(index)))).collect())
    }

    /// ∫|f|, as far as the run has found it.
    fn found(&self, result: usize) -> f64 {
        self.summaries[result].samples.abs * (self.problem.factor / self.problem.plain_unit()).abs()
    }

    /// What the run's heaviest sample adds to a result, or an average one if that is more, as beside a model.
    fn heaviest(&self, result: usize) -> f64 {
        let (summary, unit) = (&self.summaries[result], (self.problem.factor / self.problem.plain_unit()).abs());
        (summary.largest * unit).max(self.found(result)) / (summary.samples.count as f64 * self.growth)
    }

    fn matters(&self, doubts: &[f64]) -> bool {
        doubts
            .iter()
            .zip(&self.errors)
            .zip(&self.goals)
            .any(|((doubt, error), goal)| *doubt > SLIGHT * error.min(*goal))
    }

    /// What the model leaves of the values at a visit's points.
    fn residuals(&self, visit: &Visit) -> Rows {
        let mut residuals = visit.values.clone();
        self.planner.subtract_model(&visit.points, &mut residuals);
        residuals
    }

    /// Those about a site, if the method has nodes that it could lie between. A power's flanks reach the nodes of a rule
    /// that adapts, which then closes in; but along a sheet each box must do so by itself.
    fn boxes(&self, trail: &Trail) -> Vec<Sighting> {
        let (shape, is_a_sheet) = (&self.problem.shape, trail.lead.axes.len() < self.problem.axes());
        let may_lie_between = match self.design {
            Design::Subdivision => {
                is_a_sheet || shape.is_conditional || shape.program.has_exponentials(&shape.integrand)
            }
            design => design == Design::Rule,
        };
        if may_lie_between && !self.problem.is_fitted() { boxes(trail) } else { Vec::new() }
    }

    /// For each result, what edges may clip from a rule's boxes in a site that is too rare for its witness: as much as all
    /// of the trail's points could miss, by the rule of three. Along one axis, the points on each edge show that.
    fn clipped(&self, trail: &Trail) -> Vec<f64> {
        let is_rare = trail.cloud.depth() > (self.summaries[0].samples.count as f64).ln();
        let may_clip = self.design == Design::Subdivision && trail.lead.has_margins() && trail.lead.axes.len() > 1;
        let part = 3.0 / trail.visit.volumes.len() as f64;
        if may_clip && is_rare {
            trail.visit.masses().into_iter().map(|mass| part * mass).collect()
        } else {
            Vec::new()
        }
    }

    /// Those of these points of a visit at which a result's `sizes` are no more than its rounding.
    fn only_rounding(&self, visit: &Visit, result: usize, sizes: &[f64], mut indices: Vec<usize>) -> Vec<usize> {
        let (overview, params) = self.problem.overview();
        if overview.external.is_some() {
            return Vec::new();
        }
        let output = overview.outputs[result];
        let mut analysis = ErrorAnalysis::new(&overview.graph, &[output], &params, Precision::F64);
        indices.retain(|&index| {
            analysis.visit(&Vec::from_iter(visit.points.iter().map(|row| row[index])));
            analysis.node(output).error >= ONLY_ROUNDING * sizes[index].abs()
        });
        indices
    }

    /// For each result. A background is judged by the samples that the run has had, and a site by those that it should have.
    ///
    /// Also the most that they could be if the volumes were off by `factor`. Too large a volume makes a site seem met.
    fn doubts(
        &self,
        visit: &Visit,
        is_background: bool,
        factor: f64,
        explorer: &mut Explorer,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        // A trail's points are in the plain cube, where a model on a fitted map has no values.
        let has_model = self.design.has_model() && (is_background || !self.problem.is_fitted());
        let contrasts = if has_model { &self.residuals(visit) } else { &visit.contrasts };
        let mass = |row: &Vec<f64>| {
            row.iter().zip(&visit.volumes).map(|(size, volume)| finite_or_zero(size.abs()) * volume).sum()
        };
        let masses: Vec<f64> = contrasts.iter().map(mass).collect();
        if masses.iter().all(|&mass| mass == 0.0) || has_model && !self.matters(&masses) {
            return Ok((vec![0.0; masses.len()], masses.iter().map(|mass| mass * factor).collect()));
        }
        // A rule has no chance to meet what its nodes have not.
        let is_a_rule = has_model && self.design == Design::Subdivision;
        let counts = if is_a_rule { vec![0.0; visit.volumes.len()] } else { self.counts(visit, explorer)? };
        let is_plain = !(has_model && self.problem.is_fitted());
        let of_result = |(result, contrasts): (usize, &Vec<f64>)| {
            let summary = &self.summaries[result];
            // To miss a hole is to take it for as full as the other samples, whatever holding its site would put there.
            let most = |index: usize| match has_model {
                true => f64::INFINITY,
                false => finite_or_zero(visit.values[result][index]).abs() + counts[index] * self.heaviest(result),
            };
            let hit = |index: usize| match finite_or_zero(contrasts[index].abs()).min(most(index)) {
                0.0 => [0.0; 2],
                size => [size / counts[index], size * visit.volumes[index]],
            };
            let mut hits = Vec::from_iter((0..counts.len()).map(hit));
            let met =
                (has_model || is_background).then(|| summary.largest / (summary.samples.count as f64 * self.growth));
            if doubt(&hits, met) > SLIGHT * self.errors[result] && is_plain {
                let heavy = Vec::from_iter((0..hits.len()).filter(|&index| hits[index][0] > self.errors[result]));
                self.only_rounding(visit, result, contrasts, heavy)
                    .into_iter()
                    .for_each(|index| hits[index] = [0.0; 2]);
            }
            let smaller = Vec::from_iter(hits.iter().map(|&[weight, mass]| [weight, mass / factor]));
            let usual = doubt(&hits, met);
            (usual, (usual * factor).max(doubt(&smaller, met)))
        };
        Ok(contrasts.iter().enumerate().map(of_result).unzip())
    }

    /// Whether a trail claims far more than the run has found in all, which shows that one of them is wrong.
    fn is_outweighed_by(&self, trail: &Trail) -> bool {
        let mut visit = trail.visit.with_contrasts(|_, f, contrast| contrast.min(f.abs()));
        let is_heavy = |visit: &Visit, result| {
            visit.sure_masses()[result] > OUTWEIGHING * (self.found(result) + self.errors[result])
        };
        let masses = visit.masses();
        (0..masses.len()).filter(|&result| masses[result] > self.found(result) + self.errors[result]).any(|result| {
            is_heavy(&visit, result) && {
                let noise =
                    self.only_rounding(&visit, result, &visit.contrasts[result], (0..visit.volumes.len()).collect());
                noise.into_iter().for_each(|index| visit.contrasts[result][index] = 0.0);
                is_heavy(&visit, result)
            }
        })
    }

    /// Those of these sites that a split can hold. One that cancels another, or that holds a growing factor down, would
    /// leave a bulk with more hidden in it than the integrand has.
    pub fn holdable(&self, search: &Search, mut sites: Vec<Clamp>, explorer: &mut Explorer) -> Result<Vec<Clamp>> {
        let clamps = [&search.held[..], &sites].concat();
        for trail in search.trails.iter().filter(|trail| clamps.contains(&trail.clamp) && !self.problem.is_black_box())
        {
            let visit = search.excess(trail, self.problem, &clamps, explorer)?;
            if visit.masses().iter().all(|&mass| mass == 0.0) {
                continue;
            }
            let counts = self.counts(&visit, explorer)?;
            let of_result = |(result, sizes): (usize, &Vec<f64>)| {
                let points = sizes.iter().zip(&counts).zip(&visit.volumes);
                let hits = Vec::from_iter(
                    points.map(|((size, count), volume)| [size / count, size * volume]).filter(|hit| hit[1] > 0.0),
                );
                doubt(&hits, Some(self.heaviest(result)))
            };
            if self.matters(&Vec::from_iter(visit.contrasts.iter().enumerate().map(of_result))) {
                // A site that is held already was tame without these.
                sites.retain(|&site| site != trail.clamp && !search.held.contains(&trail.clamp));
                return if sites.is_empty() { Ok(sites) } else { self.holdable(search, sites, explorer) };
            }
        }
        Ok(sites)
    }

    /// For each result, what rounding to f32 does to the mass of a site that is only some of its digits wide. It moves a
    /// jump by a part of the site's width, and errors that are small beside their value average out.
    fn blur(&self, trail: &Trail) -> Vec<f64> {
        // A fitted map has other arithmetic than the plain program, but for that of its conditions.
        let (is_fitted, plain) = (self.problem.is_fitted(), &self.problem.plain);
        let is_analysed = self.is_single && !self.problem.is_black_box() && (plain.jumps || !is_fitted);
        if !is_analysed || trail.cloud.depth() < NARROW {
            return Vec::new();
        }
        let (Visit { points, volumes, contrasts, .. }, program) = (&trail.visit, &plain.program);
        let roots = &program.outputs[..self.errors.len()];
        let mut analysis = ErrorAnalysis::new(&program.graph, roots, &self.problem.params, Precision::F32);
        let size = |index: usize| contrasts.iter().map(|row| row[index]).sum::<f64>();
        let masses = Vec::from_iter(volumes.iter().enumerate().map(|(index, volume)| size(index) * volume));
        // A table's knots are rounded the same way at every point, so that does not average out.
        let has_knots = self.problem.whole.sites().all[trail.clamp.site].is_tabulated;
        let (mut margins, mut smoothly) = (Vec::<Rounded>::new(), 0.0);
        for index in resample(&masses, BLURRED_POINTS, 0.5).into_iter().filter(|&index| masses[index] > 0.0) {
            let switches = analysis.visit(&Vec::from_iter(points.iter().map(|row| row[index])));
            margins.resize(switches.len(), Rounded::default());
            for (sum, Switch { margin, .. }) in margins.iter_mut().zip(switches) {
                (sum.value, sum.error) = (sum.value + margin.value.abs(), sum.error + margin.error);
            }
            let part = |&id: &Id| finite_or_zero(analysis.node(id).error / analysis.node(id).value).abs().min(1.0);
            let part = |id: &Id| part(id).powi(if has_knots { 1 } else { 2 });
            smoothly += roots.iter().map(part).fold(0.0, f64::max) / BLURRED_POINTS as f64;
        }
        let moved = margins.iter().map(|sum| finite_or_zero(0.5 * sum.error / sum.value).min(1.0));
        let part = match is_fitted {
            true => moved.filter(|&part| part > ANALYSED).fold(0.0, f64::max),
            false => moved.fold(smoothly, f64::max),
        };
        trail.visit.masses().into_iter().map(|mass| part * mass).collect()
    }

    /// For each result, the mass that these points have beyond the range of the run's values. A grid ends short of the faces,
    /// and variance reduction may cancel all of a formula but what lies beyond a cap.
    fn beyond_the_range(&self, visit: &Visit, explorer: &mut Explorer) -> Result<Vec<f64>> {
        let excess = |result: usize, f: f64, _| {
            let Sum { low, high, .. } = self.summaries[result].samples;
            (low - f).max(f - high).max(0.0)
        };
        let (beyond, counts) = (visit.with_contrasts(excess), self.counts(visit, explorer)?);
        // The range has a map's Jacobian in it, and so says nothing of a place that random points have met.
        let is_met = |row: &[f64]| {
            let due =
                (0..row.len()).filter(|&index| row[index] > 0.0).map(|index| counts[index] * visit.volumes[index]);
            self.design != Design::Rule && due.sum::<f64>() >= SURELY_MET
        };
        Ok(beyond
            .masses()
            .into_iter()
            .zip(&beyond.contrasts)
            .map(|(mass, row)| if is_met(row) { 0.0 } else { mass })
            .collect())
    }

    /// The doubts of one site's trails, and whether a close look could change them by enough to matter.
    fn of_site(&self, trails: &[Trail], explorer: &mut Explorer) -> Result<(Vec<f64>, bool)> {
        let add = |all: &mut [f64], more: &[f64], factor: f64| {
            all.iter_mut().zip(more).for_each(|(all, more)| *all += factor * more)
        };
        let (mut doubts, mut at_most, mut roughest) =
            (vec![0.0; self.errors.len()], vec![0.0; self.errors.len()], 1.0_f64);
        let is_open = |trail: &Trail| trail.is_rough && trail.look.is_none();
        for trail in trails {
            let factor = if is_open(trail) { (DRIFT * trail.cloud.depth()).exp() } else { 1.0 };
            let (mut more, mut most) = self.doubts(&trail.visit, false, factor, explorer)?;
            let overlooked = self.boxes(trail).into_iter().map(|site| self.planner.overlooked(&site));
            for mass in overlooked.chain([self.blur(trail), self.clipped(trail)]) {
                add(&mut more, &mass, 1.0);
                add(&mut most, &mass, factor);
            }
            add(&mut doubts, &more, 1.0 + trail.lead.others);
            add(&mut at_most, &most, is_open(trail).into());
            roughest = roughest.max(factor);
        }
        let is_within = roughest < ROUGH && at_most.iter().zip(&self.goals).all(|(doubt, goal)| *doubt < SLIGHT * goal);
        let is_outweighed = trails.iter().any(|trail| is_open(trail) && self.is_outweighed_by(trail));
        Ok((doubts, self.matters(&at_most) && !is_within || is_outweighed))
    }

    pub fn verdict(&self, search: &Search, explorer: &mut Explorer) -> Result<Verdict> {
        let mut verdict = Verdict {
            doubts: search.unreached.clone(),
            is_incomplete: search.is_incomplete,
            has_steps: search.has_steps,
            ..Verdict::default()
        };
        let mut sites = Vec::new();
        for trails in search.trails.chunk_by(|a, b| a.clamp == b.clamp).filter(|trails| search.is_free(trails[0].clamp))
        {
            let (doubts, is_uncertain) = self.of_site(trails, explorer)?;
            verdict.doubts.iter_mut().zip(&doubts).for_each(|(all, &more)| *all = quadrature(*all, more));
            verdict.uncertain.extend(is_uncertain.then_some(trails[0].clamp));
            let is_lost = |trail: &Trail| trail.is_rough && trail.look.is_some() && self.is_outweighed_by(trail);
            verdict.is_incomplete |= trails.iter().any(is_lost);
            sites.push((trails[0].clamp, doubts));
        }
        let background = search.background.as_ref().filter(|_| !self.problem.is_fitted());
        let starved = match background {
            Some(visit) if self.design == Design::Rule => self.beyond_the_range(visit, explorer)?,
            Some(visit) => self.doubts(visit, true, 1.0, explorer)?.0,
            None => Vec::new(),
        };
        // What has drawn the points away from the rest must go as well.
        let is_starved =
            self.matters(&starved) && starved.iter().zip(&verdict.doubts).any(|(wide, narrow)| wide > narrow);
        verdict.unseen =
            sites.into_iter().filter(|site| is_starved || self.matters(&site.1)).map(|site| site.0).collect();
        verdict.is_incomplete |= search.is_partial && !verdict.unseen.is_empty();
        verdict.doubts.iter_mut().zip(starved).for_each(|(all, more)| *all = all.max(more));
        for visit in search.between_nodes.iter().flatten() {
            let slivers = match self.design.has_model() {
                true => self.doubts(visit, true, 1.0, explorer)?.0,
                false => self.beyond_the_range(visit, explorer)?,
            };
            verdict.doubts.iter_mut().zip(slivers).for_each(|(all, more)| *all = all.max(more));
        }
        Ok(verdict)
    }

    /// The points at which the model leaves the most mass, beside each result's error. The heaviest come last, and then
    /// the boxes about the sites.
    pub fn sightings(&self, search: &Search) -> Vec<Sighting> {
        let part = |gaps: &mut dyn Iterator<Item = f64>, volume: f64| {
            gaps.zip(&self.errors)
                .map(|(gap, error)| gap.abs() * volume / error.max(f64::MIN_POSITIVE))
                .fold(0.0, f64::max)
        };
        let mut found = Vec::new();
        let plain = search.trails.iter().map(|trail| &trail.visit).chain(&search.background);
        // A surrogate that is made to pass through a levelled corner goes wrong beside it.
        let edges = search.between_nodes.iter().flatten().filter(|_| self.design == Design::Subdivision);
        for visit in plain.filter(|_| !self.problem.is_fitted()).chain(edges) {
            let residuals = self.residuals(visit);
            for (index, &volume) in visit.volumes.iter().enumerate() {
                let part = part(&mut residuals.iter().map(|row| row[index]), volume);
                let point = || visit.points.iter().map(|row| row[index]).collect();
                let values = || visit.values.iter().map(|row| finite_or_zero(row[index])).collect();
                found.extend((part > 0.0).then(|| (part, Sighting::new(point(), values(), volume))));
            }
        }
        found.sort_by(|a, b| a.0.total_cmp(&b.0));
        let heaviest = found.drain(found.len().saturating_sub(MOST_SIGHTINGS)..).map(|(_, sighting)| sighting);
        heaviest.chain(search.trails.iter().flat_map(|trail| self.boxes(trail))).collect()
    }
}
