//! Uniform points, kept to veto a map that would hide what they saw.
//!
//! With several peaks, one that an iteration happens to miss loses bins on every axis at once. It is then missed
//! again, and soon for good, leaving a small error around a wrong value. The samples of a map cannot show that. These
//! points give an estimate of any map's variance that does not depend on the map.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::method::{Context, Plan};
use crate::sampling::Map;

const KEPT: usize = 256;

#[derive(Clone, Serialize, Deserialize)]
pub struct Scouts {
    /// The points with the largest |f|, each with the logarithm of f² over the number drawn.
    points: Arc<[(Vec<f64>, f64)]>,
    /// The logarithm of the least mean of (Jf)² that any accepted map has had.
    best: f64,
}

impl Scouts {
    pub fn plan(context: &mut Context, count: u64) -> Plan {
        let rows = context.uniform_points(count as u32);
        Plan::Evaluate(context.evaluation(context.problem.shape.program.clone(), rows))
    }

    pub fn new(rows: &[Vec<f64>], values: &[f64]) -> Self {
        let mut order: Vec<usize> = (0..values.len()).filter(|&index| values[index].is_normal()).collect();
        if order.len() > KEPT {
            order.select_nth_unstable_by(KEPT, |&a, &b| values[b].abs().total_cmp(&values[a].abs()).then(a.cmp(&b)));
        }
        let scout = |&index: &usize| {
            (rows.iter().map(|row| row[index]).collect(), 2.0 * values[index].abs().ln() - (values.len() as f64).ln())
        };
        let mut scouts = Self { points: order.iter().take(KEPT).map(scout).collect(), best: 0.0 };
        scouts.best = scouts.log_mean_square(&Map::identity(rows.len(), 1));
        scouts
    }

    fn log_mean_square(&self, map: &Map) -> f64 {
        let term = |(point, log): &(Vec<f64>, f64)| {
            log + point
                .chunks(8)
                .zip((0..).step_by(8))
                .map(|(part, first)| map.jacobian_at(first, part).ln())
                .sum::<f64>()
        };
        let terms: Vec<f64> = self.points.iter().map(term).collect();
        let top = terms.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        if top.is_finite() { top + terms.iter().map(|term| (term - top).exp()).sum::<f64>().ln() } else { top }
    }

    /// `integral` is that of |f|, whose square no map can beat.
    pub fn accept(&mut self, map: &Map, integral: f64) -> bool {
        let seen = self.log_mean_square(map);
        self.best = self.best.min(seen);
        seen <= (self.best + 4.0_f64.ln()).max(2.0 * (6.0 * integral).ln())
    }
}
