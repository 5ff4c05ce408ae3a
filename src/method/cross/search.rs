//! Climbs side by side, and the peak that they find which the estimate has least in hand.

use std::ops::Range;
use std::sync::Arc;

use super::climb::{Climb, HITS};
use super::residual::Residual;
use super::surrogate::Bell;
use crate::explore::Rows;
use crate::method::aim::points_to_compare;
use crate::method::context::Context;
use crate::record::stored;
use crate::sampling::Coordinate;
use crate::stats::{Summary, finite_or_zero};

/// A peak of the residual is let be if its scatter is under this part of the error (blind spots).
pub const NEGLIGIBLE: f64 = 0.5;
/// Less than so many roundings of ∫|f| is lost in the floor of f64.
pub const ROUNDINGS: f64 = 16.0;
/// There are as many climbs as make a move within one in so many of the estimate's points.
const POINTS_PER_CLIMBED: u64 = 2;

#[derive(Clone, Default)]
pub struct Search {
    climbs: Vec<Climb>,
}
stored!(Search { climbs: "climbs" });

/// A peak that matters beside the error.
pub struct Finding {
    pub bell: Arc<Bell>,
    /// The scatter of what the points find of it, which is all of its mass if hardly any is due.
    pub doubt: f64,
    /// Whether too few points are due on it; and whether some climb was still rising, so that there may be far more.
    pub is_missed: bool,
    pub is_a_flank: bool,
}

fn columns<'a, T>(rows: &'a [Vec<T>], range: &Range<usize>) -> Vec<&'a [T]> {
    rows.iter().map(|row| &row[range.clone()]).collect()
}

impl Search {
    pub fn new(context: &Context, mut climbs: Vec<Climb>) -> Self {
        let room = (points_to_compare(context) / POINTS_PER_CLIMBED).min(context.most_walkers());
        climbs.truncate((room / Climb::most_points(context.axes())) as usize);
        Self { climbs }
    }

    pub fn is_busy(&self) -> bool {
        self.climbs.iter().any(Climb::goes_on)
    }

    /// Those of the next move.
    pub fn points(&self, context: &Context) -> Rows<Coordinate> {
        let mut rows = vec![Vec::new(); context.axes()];
        self.climbs.iter().filter(|own| own.goes_on()).for_each(|climb| climb.lay_out(&mut rows));
        rows
    }

    /// Takes each result's values there. The last move may end in a finding.
    pub fn absorb(&mut self, context: &Context, values: &[Vec<f64>], residual: &Residual) -> Option<Finding> {
        let values = Vec::from_iter(values.iter().map(|row| row.iter().copied().map(finite_or_zero).collect()));
        let (mut residuals, points, mut first) = (values.clone(), self.points(context), 0);
        residual.surrogate.subtract(&points, &mut residuals);
        let floor = |own: &Summary| NEGLIGIBLE * own.sigma.max(ROUNDINGS * f64::EPSILON * own.samples.abs);
        let negligible = Vec::from_iter(residual.summaries().iter().map(floor));
        for climb in self.climbs.iter_mut().filter(|own| own.goes_on()) {
            let own = first..first + climb.points();
            first = own.end;
            let found = [&columns(&values, &own)[..], &columns(&residuals, &own)];
            climb.absorb(&residual.surrogate, &columns(&points, &own), found, &negligible, residual.points() as f64);
        }
        if self.is_busy() {
            return None;
        }
        let is_a_flank = self.climbs.iter().any(Climb::is_on_a_flank);
        let judge = |bell: &Arc<Bell>| {
            let hits = bell.hits(&residual.surrogate, residual.points() as f64);
            let doubt = bell.height * bell.volume() / hits.max(1.0).sqrt();
            Finding { bell: bell.clone(), doubt, is_missed: hits < HITS, is_a_flank }
        };
        let findings = self.climbs.iter().flat_map(|own| &own.bells).map(judge);
        let findings = findings.filter(|own| own.doubt > negligible[own.bell.result]);
        findings.max_by(|a, b| a.is_missed.cmp(&b.is_missed).then(a.doubt.total_cmp(&b.doubt)))
    }
}
