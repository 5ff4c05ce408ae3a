//! Looks between the nodes of a symmetric rule, which has no polynomial to compare the integrand with.
//!
//! Along a random line through a box, the terms beyond the rule's degree should be no larger than its error says. The
//! flank of a peak that it has missed shows in them as a ripple, long before it shows in any mean.

use std::sync::Arc;

use super::leaf::{Leaf, Suspect};
use super::spot_check::share_out;
use crate::explore::Rows;
use crate::method::context::Context;
use crate::method::witness::Sighting;
use crate::rules::{MOST_ORDER, Panel, legendre};
use crate::sampling::{Coordinate, open_unit, sobol};
use crate::stats::finite_or_zero;

/// The first degree that the rule does not integrate.
const BEYOND_THE_RULE: usize = 10;

pub struct LineCheck {
    /// Each line's box, and the part of that which it stands for.
    lines: Vec<(usize, f64)>,
    jacobians: Vec<f64>,
    pub points: Rows<Coordinate>,
}

impl LineCheck {
    /// For a power of two of points, and at least one line. The lines run along each axis in turn.
    pub fn new(context: &mut Context, leaves: &[Arc<Leaf>], points: usize) -> Self {
        let (stream, axes, count) = (context.fresh_stream(), context.axes(), (points / MOST_ORDER).max(1));
        let visits = share_out(leaves, count, stream.unit(0, 0));
        let lines = visits
            .into_iter()
            .flat_map(|(leaf, own, chance)| own.map(move |_| (leaf, 1.0 / (chance * count as f64).max(1.0))));
        let mut check = Self { lines: lines.collect(), jacobians: vec![1.0; count * MOST_ORDER], points: Vec::new() };
        let places = &Panel::WHOLE.nodes(MOST_ORDER, false).places;
        for axis in 0..axes {
            let (mut words, mut row) = (Vec::new(), Vec::with_capacity(count * MOST_ORDER));
            sobol::extend(&mut words, stream, axis, count);
            let lines = check.lines.iter().zip(words).zip(check.jacobians.chunks_mut(MOST_ORDER));
            for (line, ((&(leaf, _), word), jacobians)) in lines.enumerate() {
                let side = leaves[leaf].sides[axis];
                if (line + stream.number as usize) % axes == axis {
                    for (jacobian, (u, slope)) in jacobians.iter_mut().zip(places.iter().copied().map(side.locator())) {
                        row.push(u);
                        *jacobian *= slope;
                    }
                } else {
                    let (u, slope) = side.locator()(open_unit(word));
                    row.extend([u; MOST_ORDER]);
                    jacobians.iter_mut().for_each(|jacobian| *jacobian *= slope);
                }
            }
            check.points.push(row);
        }
        check
    }

    /// The boxes with a ripple that they do not account for, with it as their suspect. `values` has a row for each result.
    pub fn judge(&self, leaves: &[Arc<Leaf>], values: &[Vec<f64>]) -> Vec<(usize, Leaf)> {
        let (nodes, mut marked) = (Panel::WHOLE.nodes(MOST_ORDER, false), Vec::<(usize, Leaf)>::new());
        let mut ripples = Vec::new();
        for (line, &(number, part)) in self.lines.iter().enumerate() {
            let (leaf, first) = (&leaves[number], line * MOST_ORDER);
            let high_terms = |row: &Vec<f64>| {
                let weighted =
                    row[first..].iter().zip(&self.jacobians[first..]).map(|(f, own)| finite_or_zero(f * own));
                let mut series = nodes.coefficients(weighted);
                series[..BEYOND_THE_RULE].fill(0.0);
                series
            };
            let size = |series: [f64; MOST_ORDER]| {
                (BEYOND_THE_RULE..MOST_ORDER).map(|degree| legendre::size(series[degree], degree)).fold(0.0, f64::max)
            };
            ripples.splice(.., values.iter().map(high_terms).map(size));
            let Some(result) = (0..values.len()).find(|&result| leaf.is_rippled_by(result, ripples[result])) else {
                continue;
            };
            let series = high_terms(&values[result]);
            let height = |node: &usize| legendre::series_at(&series, nodes.places[*node]).abs();
            let crest = first + (0..MOST_ORDER).max_by(|a, b| height(a).total_cmp(&height(b))).unwrap_or(0);
            let sighting = Sighting {
                point: self.points.iter().map(|row| row[crest]).collect(),
                values: ripples.iter().map(|ripple| ripple / self.jacobians[crest]).collect(),
                volume: part * self.jacobians[crest],
            };
            let Some(new) = leaf.suspecting(&Suspect { sighting, is_ripple: true }.into()) else { continue };
            match marked.last_mut().filter(|last| last.0 == number) {
                Some(last) if last.1.error(result) < new.error(result) => last.1 = new,
                Some(_) => {}
                None => marked.push((number, new)),
            }
        }
        marked
    }
}
