//! Finds an integrand that is still growing where rounding keeps the points from a limit.
//!
//! Samples cannot show this: all that come so close get the same finite value, and agree.

use super::Problem;
use crate::graph::Precision;

/// Each axis costs two evaluations of the whole graph.
const MOST_WORK: usize = 1 << 17;

impl Problem {
    /// A variable at whose limit about as much of some result is cut off as its entry in `errors`.
    pub fn singular_limit(&self, precision: Precision, errors: &[f64]) -> Option<&str> {
        let (program, variables) = (&self.shape.program, &self.shape.variables);
        if program.external.is_some() || variables.len() * program.graph.nodes.len() > MOST_WORK {
            return None;
        }
        let is_cut_off = |axis: usize, upper: bool| {
            let at = |distance: f64| {
                // The other coordinates keep off the centre, where a symmetric integrand has its zeros and poles.
                let mut point = vec![0.437; program.inputs];
                point[axis] = if upper { 1.0 - distance } else { distance };
                program.graph.evaluate(&point, &self.params, precision)
            };
            let (end, x, near) = (at(0.0), variables[axis].1, at(1e-2));
            let excess = |inner: &[f64], output: usize| end[output].abs() - inner[output].abs();
            if program
                .outputs
                .iter()
                .take(errors.len())
                .all(|&output| excess(&near, output) <= 2.0 * near[output].abs())
            {
                return false;
            }
            let mut distances =
                std::iter::successors(Some(if upper { 1e-16 } else { 1e-38 }), |distance| Some(distance * 8.0))
                    .take_while(|&distance| distance < 1e-2);
            distances.find(|&distance| at(distance)[x] != end[x]).is_some_and(|margin| {
                let inner = at(8.0 * margin);
                program.outputs.iter().zip(errors).any(|(&output, error)| margin * excess(&inner, output) > *error)
            })
        };
        let found = (0..variables.len()).find(|&axis| is_cut_off(axis, false) || is_cut_off(axis, true));
        found.map(|axis| variables[axis].0.as_str())
    }
}
