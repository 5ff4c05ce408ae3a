//! Explains a NaN or an infinity.

use super::Problem;
use crate::error::Error;
use crate::graph::Precision;

impl Problem {
    /// The point that was really evaluated: with antithetic pairs, the mirror image if the point itself is sound.
    fn culprit(&self, point: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let evaluate = |point: &[f64]| self.shape.program.graph.evaluate(point, &self.params, Precision::F64);
        let values = evaluate(point);
        let sound =
            self.shape.integrand.iter().all(|&id| values[id].is_finite()) && self.broken_guard(&values).is_none();
        if self.shape.evaluations_per_point == 2 && sound {
            let mirror: Vec<f64> = point.iter().map(|u| 1.0 - u).collect();
            return (evaluate(&mirror), mirror);
        }
        (values, point.to_vec())
    }

    fn broken_guard(&self, values: &[f64]) -> Option<&String> {
        self.shape.guards.iter().find(|guard| values[guard.0] == 0.0).map(|guard| &guard.1)
    }

    /// Whether a rule of the problem, such as a bound, is broken at this point of the cube.
    pub fn breaks_guard(&self, point: &[f64]) -> bool {
        self.broken_guard(&self.culprit(point).0).is_some()
    }

    /// Whether only a part of the formula overflowed here, while the whole is below `negligible`.
    pub fn is_harmless_overflow(&self, point: &[f64], negligible: f64) -> bool {
        let program = &self.shape.program;
        let is_small = |&output: &usize| program.graph.evaluate_wide(output, point, &self.params).abs() <= negligible;
        let overflows = || {
            program
                .graph
                .evaluate(point, &self.params, Precision::F64)
                .iter()
                .any(|value| value.abs() > f32::MAX.into())
        };
        program.external.is_none() && overflows() && program.outputs.iter().all(is_small)
    }

    /// The error for a bad value at this point of the cube.
    pub fn bad_value(&self, point: &[f64], precision: Precision) -> Error {
        let (values, point) = self.culprit(point);
        let mut results = self.shape.integrand.iter().map(|&id| values[id]);
        let only_in_f32 =
            precision == Precision::F32 && self.shape.program.outputs.iter().all(|&id| values[id].is_finite());
        let (reason, advice) = match (self.broken_guard(&values), results.find(|value| !value.is_finite())) {
            (Some(message), _) => (message.as_str(), "it must hold everywhere between the limits"),
            _ if only_in_f32 => {
                ("the integrand is not finite in f32", "it is finite in f64: use --precision f64 or auto")
            }
            (None, value) => (
                match value.filter(|_| self.shape.program.external.is_none()) {
                    Some(value) if value.is_nan() => "the integrand is NaN",
                    Some(_) => "the integrand is infinite",
                    None => "the integrand or its weight is not finite",
                },
                "change the limits (to a pole, if this is one), guard it with `if(...)`, or count such points as 0 with --nonfinite zero",
            ),
        };
        Error::BadValue { reason: reason.into(), point: self.variables_at(&point), advice: advice.into() }
    }
}
