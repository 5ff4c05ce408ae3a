//! Compares a product rule's polynomials with the integrand at random points, which shows what lies between the nodes.

use std::ops::Range;
use std::sync::Arc;

use super::leaf::{Leaf, Suspect};
use crate::explore::Rows;
use crate::method::context::Context;
use crate::method::witness::Sighting;
use crate::rules::{CellRule, Panel};
use crate::sampling::{Coordinate, open_unit, sobol};
use crate::stats::finite_or_zero;
use crate::stats::weights::normalise;

/// The points go by volume, but for this share that goes by mass, as a trained map's would.
const BY_MASS: f64 = 0.25;

pub struct SpotCheck {
    visits: Vec<(usize, Range<usize>, f64)>,
    places: Rows,
    jacobians: Vec<f64>,
    pub points: Rows<Coordinate>,
}

/// Each box's part of the mass of all results. A box too narrow for random points counts for less.
pub fn masses(leaves: &[Arc<Leaf>]) -> Vec<f64> {
    let mut masses = vec![0.0; leaves.len()];
    for result in 0..leaves[0].readings.len() {
        let all: f64 = leaves.iter().map(|leaf| leaf.readings[result].abs).sum();
        let share = |leaf: &Leaf| if all > 0.0 { leaf.readings[result].abs / all } else { leaf.volume() };
        masses.iter_mut().zip(leaves).for_each(|(mass, leaf)| *mass += share(leaf) / leaf.readings.len() as f64);
    }
    for (mass, leaf) in masses.iter_mut().zip(leaves) {
        *mass *= leaf.sides.iter().map(|side| side.width() / (side.far * Panel::ROOMY)).fold(1.0, f64::min);
    }
    normalise(&mut masses);
    masses
}

/// Each box that gets any of so many turns, evenly spaced from `offset`: which it gets, and its chance of each.
pub fn share_out(leaves: &[Arc<Leaf>], count: usize, offset: f64) -> Vec<(usize, Range<usize>, f64)> {
    let (mut visits, mut reached) = (Vec::new(), offset);
    for (index, (leaf, mass)) in leaves.iter().zip(masses(leaves)).enumerate() {
        let (chance, first) = ((1.0 - BY_MASS) * leaf.volume() + BY_MASS * mass, reached as usize);
        reached += chance * count as f64;
        let last = if index + 1 == leaves.len() { count } else { count.min(reached as usize) };
        visits.extend((first < last).then_some((index, first..last, chance)));
    }
    visits
}

impl SpotCheck {
    /// For a power of two of points.
    pub fn new(context: &mut Context, leaves: &[Arc<Leaf>], count: usize) -> Self {
        let stream = context.fresh_stream();
        let visits = share_out(leaves, count, stream.unit(0, 0));
        let mut check = Self { visits, places: Vec::new(), jacobians: vec![1.0; count], points: Vec::new() };
        for axis in 0..context.axes() {
            let (mut words, mut row) = (Vec::new(), vec![Coordinate::ZERO; count]);
            sobol::extend(&mut words, stream, axis, count);
            let places = Vec::from_iter(words.into_iter().map(open_unit));
            for (leaf, own, _) in &check.visits {
                let located = places[own.clone()].iter().copied().map(leaves[*leaf].sides[axis].locator());
                for ((u, jacobian), new) in
                    row[own.clone()].iter_mut().zip(&mut check.jacobians[own.clone()]).zip(located)
                {
                    (*u, *jacobian) = (new.0, *jacobian * new.1);
                }
            }
            check.places.push(places);
            check.points.push(row);
        }
        check
    }

    /// The boxes that have surprises, each with the largest as its suspect. `values` has a row for each result.
    pub fn judge(&self, leaves: &[Arc<Leaf>], values: &[Vec<f64>], rounding: f64) -> Vec<(usize, Leaf)> {
        let mut marked = Vec::new();
        for (number, own, chance) in &self.visits {
            let (leaf, places) = (&leaves[*number], Vec::from_iter(self.places.iter().map(|row| &row[own.clone()])));
            let (mut worst, mut count) = ((0.0, 0), 0);
            for (result, row) in values.iter().enumerate() {
                for (index, expected) in own.clone().zip(CellRule::series_at(&leaf.readings[result], &places)) {
                    let weighted = finite_or_zero(row[index]) * self.jacobians[index];
                    let gap = leaf.surprise(result, weighted, expected, rounding).abs();
                    if gap > 0.0 {
                        let gap = gap / leaf.readings[result].abs.max(f64::MIN_POSITIVE);
                        (worst, count) = (if gap > worst.0 { (gap, index) } else { worst }, count + 1);
                    }
                }
            }
            let suspect = (count > 0).then(|| Sighting {
                point: self.points.iter().map(|row| row[worst.1]).collect(),
                values: values.iter().map(|row| finite_or_zero(row[worst.1])).collect(),
                volume: f64::from(count) * self.jacobians[worst.1] / (chance * self.jacobians.len() as f64),
            });
            marked.extend(suspect.and_then(|sighting| {
                Some((*number, leaf.suspecting(&Suspect { sighting, is_ripple: false }.into())?))
            }));
        }
        marked
    }
}
