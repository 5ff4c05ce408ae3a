//! Fits a map to what the reading found: a turn of the normal variables where that is enough, and else a mixture.
//!
//! Any such map leaves the integral as it is, so a poor one costs only time. Where no mass is at stake, a short trial decides.

mod bell;
mod mixture;
mod moments;
mod rotation;

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

pub use self::bell::{Bell, log_profiles};
pub use self::mixture::Fitter;
use self::rotation::{AT_A_CUT, Cloud};
use super::explorer::Explorer;
use super::reading::Site;
use crate::backend::{Batch, Region, Source};
use crate::failure::Result;
use crate::graph::Precision;
use crate::problem::{Chart, Fit, Problem};
use crate::sampling::{Map, power_of_two_below};
use crate::stats::{Moments, Spread, Sum, mean_and_error};

const STREAMS: u64 = 1 << 60;
/// These are from the reading tests. A trial's scramblings; and the points of each, within this range and as one in so
/// many of the budget.
const REPLICATES: u64 = 8;
const LENGTHS: [u64; 2] = [8, 256];
const BUDGET_PER_LENGTH: u64 = 256;
/// A turn alone serves a region at a cut whose shape across the first direction is within so many nats of the points' own,
/// and whose weights then have this efficiency.
const ROUND: f64 = 0.1;
const EFFICIENT: f64 = 0.3;

/// What a few scramblings of Sobol points show of a problem's target.
#[derive(Clone, Copy)]
pub struct Trial {
    pub points: u64,
    pub value: f64,
    pub abs: f64,
    /// As a part of ∫|f|, and infinite if there was none to see.
    pub error: f64,
    pub efficiency: f64,
}

impl Fitter<'_> {
    pub fn trial(&self, problem: &Problem, map: Option<Arc<Map>>, explorer: &mut Explorer) -> Result<Trial> {
        let count = power_of_two_below(self.budget / BUDGET_PER_LENGTH).clamp(LENGTHS[0], LENGTHS[1]) as u32;
        let region = |replicate: u64| Region { cell: 0, stream: STREAMS + replicate, first: 0, count, grid_bits: 0 };
        let precision = problem.shape.program.wgsl().map_or(Precision::F64, |own| own.precision);
        let batch = Batch::new(
            problem.shape.program.without_bins(),
            problem.params.clone(),
            precision,
            self.seed,
            Source::Sobol,
        );
        let batch = Batch { regions: (0..REPLICATES).map(region).collect(), map, ..batch };
        let tallies = explorer.sample(&batch)?;
        let moments = Vec::from_iter(tallies.iter().map(|tally| tally.moments[problem.shape.target]));
        let all = Sum::of_region(&Moments::pooled(&moments), Spread::AboutMean, 1.0);
        let is_sound = all.abs.is_normal() && tallies.iter().all(|tally| tally.bad_count == 0);
        let error =
            if is_sound { mean_and_error(moments.iter().map(|own| own.mean)).1 / all.abs } else { f64::INFINITY };
        Ok(Trial {
            points: batch.points(),
            value: all.value,
            abs: all.abs,
            error,
            efficiency: if is_sound { all.efficiency() } else { 0.0 },
        })
    }

    /// Of the normal variables or, if there are sites, of the axes that they all have.
    fn rotation(&self, explorer: &mut Explorer) -> Result<Option<Fit>> {
        let (problem, charts) = (self.problem, self.problem.charts());
        let sites = Vec::from_iter(self.reading.sites(problem).map(|own| (own.term, own.site)));
        let axes = sites.first().map_or_else(|| problem.plain.normal_axes(), |own| own.0.axes.clone());
        let suits = sites.iter().all(|(term, _)| term.axes == axes && term.margins() > 0);
        // Without the scatter that a cut takes away, nothing would stand for a count's rare values.
        let has_counts = problem.plain.program.jumps(&Vec::from_iter(problem.plain.variables.iter().map(|own| own.1)));
        if !suits
            || has_counts
            || problem.is_black_box()
            || problem.definition.weight.is_some()
            || axes.is_empty()
            || axes.iter().any(|&axis| charts[axis] != Chart::Probit)
        {
            return Ok(None);
        }
        let (origin, root) = (DVector::zeros(axes.len()), DMatrix::identity(axes.len(), axes.len()));
        let centre = sites.first().map_or(origin.clone(), |own| own.1.centre.clone());
        let mut fit = Fit { axes: axes.clone(), ..Fit::default() };
        let cloud = Cloud { problem, axes: &axes, root, centre, origin };
        let Some(is_led) = cloud.turn(explorer, self.seed, true, &mut fit)? else { return Ok(None) };
        let direction = bell::first_direction(&fit.turns, axes.len());
        // Beside a rare event, a root that is off would lose mass that no point comes to.
        let is_exact = is_led && cloud.cut(explorer, self.seed, &direction, &mut fit)?;
        let is_served = |site: &Site| {
            let place = site.centre.dot(&direction);
            let across = site.log_determinant - direction.dot(&(&site.precision * &direction)).ln();
            let is_at_a_cut = fit.cuts.iter().any(|cut| (cut.start - place).abs() < AT_A_CUT);
            let aside = (&site.centre - &direction * place).norm();
            // A piece of a band says nothing of its shape, but every line crosses it, and some lines lie as far aside.
            let is_crossed = site.is_on_a_ridge && fit.is_smooth && aside < (axes.len() as f64).sqrt() + AT_A_CUT;
            is_exact && (is_crossed || is_at_a_cut && aside < AT_A_CUT && 0.5 * across.abs() < ROUND)
        };
        let changes = axes.len() > 1 || !fit.cuts.is_empty();
        Ok((changes && sites.iter().all(|own| is_served(own.1))).then_some(fit))
    }

    /// The problem through the better kind of map, with its trial if it has had one.
    pub fn fit(&self, explorer: &mut Explorer) -> Result<Option<(Problem, Option<Trial>)>> {
        let has_sites = self.reading.sites(self.problem).next().is_some();
        if let Some(fit) = self.rotation(explorer)? {
            let problem = self.problem.fitted(fit.into());
            let trial = self.trial(&problem, None, explorer)?;
            if trial.efficiency > EFFICIENT || !has_sites {
                return Ok(Some((problem, Some(trial))));
            }
        }
        Ok(self.mixture(explorer)?.map(|fit| (self.problem.fitted(fit.into()), None)))
    }
}
