//! Explains a NaN or an infinity.

use super::Problem;
use crate::failure::Failure;
use crate::graph::Precision;
use crate::message::{Message, setting};

impl Problem {
    /// The point that was really evaluated: with antithetic pairs, the mirror image if the point itself is sound.
    fn culprit(&self, point: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let evaluate = |point: &[f64]| self.nodes_at(point, Precision::F64);
        let values = evaluate(point);
        let sound =
            self.shape.integrand.iter().all(|&id| values[id].is_finite()) && self.broken_guard(&values).is_none();
        if self.shape.evaluations_per_point == 2 && sound {
            let mirror: Vec<f64> = point.iter().map(|u| 1.0 - u).collect();
            return (evaluate(&mirror), mirror);
        }
        (values, point.to_vec())
    }

    fn broken_guard(&self, values: &[f64]) -> Option<&Message> {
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
        let overflows = || self.nodes_at(point, Precision::F64).iter().any(|value| value.abs() > f32::MAX.into());
        !self.is_black_box() && overflows() && program.outputs.iter().all(is_small)
    }

    /// The error for a bad value at this point of the cube.
    pub fn bad_value(&self, point: &[f64], precision: Precision) -> Failure {
        let (values, point) = self.culprit(point);
        let mut results = self.shape.integrand.iter().map(|&id| values[id]);
        let only_in_f32 =
            precision == Precision::F32 && self.shape.program.outputs.iter().all(|&id| values[id].is_finite());
        let remedies = "change the limits (to a pole, if this is one), guard it with `if(...)`, or count such points as 0 with "
            + setting("nonfinite", "zero");
        let (reason, advice) = match (self.broken_guard(&values), results.find(|value| !value.is_finite())) {
            (Some(message), _) => (message.clone(), "it must hold everywhere between the limits".into()),
            _ if only_in_f32 => (
                "the integrand is not finite in f32".into(),
                "it is finite in f64: use " + setting("precision", "f64") + " or auto",
            ),
            (None, value) => match value.filter(|_| !self.is_black_box()) {
                Some(value) if value.is_nan() => ("the integrand is NaN".into(), remedies),
                Some(_) => ("the integrand is infinite".into(), remedies),
                None => ("the integrand or its weight is not finite".into(), remedies),
            },
        };
        Failure::BadValue { reason, point: self.variables_at(&point), advice }
    }
}
