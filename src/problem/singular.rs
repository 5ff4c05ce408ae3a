//! Finds the poles that samples cannot show: one that they were lucky to miss, and one that is still growing where
//! rounding keeps them from a limit, so that all that come so close get the same finite value, and agree.

use std::ops::Range;

use super::Problem;
use crate::graph::{Op, Precision};
use crate::sampling::philox::Stream;

/// Each axis costs two evaluations of the whole graph.
const MOST_WORK: usize = 1 << 17;
/// Even adapted points seldom come nearer to a face than this.
const USUAL_REACH: f64 = 1e-13;

impl Problem {
    /// A variable that, at over a hundredth of these points of the cube, is as near a limit as it can get.
    pub fn crowded_limit(&self, precision: Precision, points: &[Vec<f64>]) -> Option<&str> {
        let points = &points[..points.len().min(256)];
        let is_stuck = |point: &[f64], axis: usize| {
            let u = point[axis];
            let x = |u: f64| {
                let mut moved = point.to_vec();
                moved[axis] = u;
                self.shape.program.graph.evaluate(&moved, &self.params, precision)[self.shape.variables[axis].1]
            };
            (u - u.round()).abs() < 1e-6 && x(u) == x(u.round())
        };
        let is_crowded =
            |&axis: &usize| 100 * points.iter().filter(|point| is_stuck(point, axis)).count() > points.len();
        (0..self.shape.variables.len()).find(is_crowded).map(|axis| self.shape.variables[axis].0.as_str())
    }

    /// Whether the probes below can be made, and are affordable.
    fn can_probe(&self) -> bool {
        let program = &self.shape.program;
        program.external.is_none() && self.shape.variables.len() * program.graph.nodes.len() <= MOST_WORK
    }

    /// Every node's value at this distance from the lower or the upper face of each of these axes.
    fn near_faces(&self, axes: Range<usize>, upper: bool, distance: f64, precision: Precision) -> Vec<f64> {
        // The other coordinates keep off the centre, where a symmetric integrand has its zeros and poles.
        let mut point = vec![0.437; self.axes()];
        point[axes].fill(if upper { 1.0 - distance } else { distance });
        self.shape.program.graph.evaluate(&point, &self.params, precision)
    }

    /// Whether the integrand may grow somewhere too fast to have a fourth moment.
    pub fn has_pole(&self) -> bool {
        self.can_probe() && (self.has_pole_at_a_limit() || self.has_pole_inside())
    }

    /// Climbs from the highest of a few points, in ever shorter steps. At a pole the short ones still gain.
    fn has_pole_inside(&self) -> bool {
        let (graph, guide) = (&self.shape.program.graph, self.shape.program.outputs[self.shape.guide]);
        let divides = |&id: &usize| match graph.nodes[id].op {
            Op::Div => graph.nodes[graph.nodes[id].args[1]].varies,
            op => graph.nodes[id].varies && matches!(op, Op::Pow | Op::Log | Op::Tan | Op::Gamma),
        };
        if !graph.schedule(&self.shape.integrand).iter().any(divides) {
            return false;
        }
        let height = |point: &[f64]| graph.evaluate(point, &self.params, Precision::F64)[guide].abs().max(0.0);
        let stream = Stream { seed: 0, number: 0 };
        // Off the steps' own grid, or the climb would land right on a mere logarithm's pole.
        let start = |index| (0..self.axes()).map(|axis| 0.9999 * stream.unit(index, axis)).collect::<Vec<_>>();
        let starts = (0..32).map(start);
        let highest = starts.map(|point| (height(&point), point)).max_by(|a, b| a.0.total_cmp(&b.0));
        let Some((mut best, mut point)) = highest else { return false };
        let (mut step, mut before) = (0.125, best);
        for _ in 0..(MOST_WORK / graph.nodes.len() / self.axes()).min(100) {
            let last = best;
            for (axis, sign) in (0..self.axes()).flat_map(|axis| [(axis, -1.0), (axis, 1.0)]) {
                let old = point[axis];
                point[axis] += sign * step;
                let found = if (1e-6..1.0 - 1e-6).contains(&point[axis]) { height(&point) } else { 0.0 };
                if found > best { best = found } else { point[axis] = old }
            }
            step *= if best > 1.05 * last { 1.0 } else { 0.25 };
            if step > 1e-6 {
                before = best;
            } else if step < 1e-10 {
                return best > 10.0 * before || best.is_infinite();
            }
        }
        false
    }

    /// At a face, or at the first or last corner.
    fn has_pole_at_a_limit(&self) -> bool {
        let (guide, count) = (self.shape.program.outputs[self.shape.guide], self.shape.variables.len());
        let grows = |axes: &Range<usize>, upper: bool| {
            let at = |distance| self.near_faces(axes.clone(), upper, distance, Precision::F64)[guide].abs();
            let far = at(1e-3);
            far > 0.0 && at(1e-7) > 10_f64.powi(axes.len() as i32) * far
        };
        let mut places = (0..count).map(|axis| axis..axis + 1).chain((count > 1).then_some(0..count));
        places.any(|axes| grows(&axes, false) || grows(&axes, true))
    }

    /// A variable at whose limit about as much of some result is cut off as its entry in `errors`.
    pub fn singular_limit(&self, precision: Precision, errors: &[f64]) -> Option<&str> {
        if !self.can_probe() {
            return None;
        }
        let (outputs, variables) = (&self.shape.program.outputs, &self.shape.variables);
        let is_cut_off = |axis: usize, upper: bool| {
            let at = |distance: f64| self.near_faces(axis..axis + 1, upper, distance, precision);
            let (end, x, near) = (at(0.0), variables[axis].1, at(1e-2));
            if outputs.iter().take(errors.len()).all(|&output| end[output].abs() <= 3.0 * near[output].abs()) {
                return false;
            }
            let mut distances =
                std::iter::successors(Some(if upper { 1e-16 } else { 1e-38 }), |distance| Some(distance * 8.0))
                    .take_while(|&distance| distance < 1e-2);
            distances.find(|&distance| at(distance)[x] != end[x]).is_some_and(|margin| {
                let reach = margin.max(USUAL_REACH);
                let (inner, pole, flank) = (at(8.0 * margin), at(8.0 * reach), at(64.0 * reach));
                outputs.iter().zip(errors).any(|(&output, error)| {
                    // The nearer a pole's power is to 1, the more of it is out of reach.
                    let power = (pole[output] / flank[output]).abs().log(8.0);
                    let beyond = 8.0 * reach * pole[output].abs() / (1.0 - power).max(0.01);
                    // The ladder overstates what a slow growth loses, as under a normal tail.
                    let slack = if power < 0.2 { 8.0 } else { 2.0 };
                    let is_cut_off = margin * (end[output].abs() - inner[output].abs()) > slack * error;
                    is_cut_off || (0.7..1.1).contains(&power) && beyond > *error
                })
            })
        };
        let found = (0..variables.len()).find(|&axis| is_cut_off(axis, false) || is_cut_off(axis, true));
        found.map(|axis| variables[axis].0.as_str())
    }
}
