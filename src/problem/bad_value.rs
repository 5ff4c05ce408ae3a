//! Explains a NaN or an infinity.

use super::Problem;
use crate::failure::Failure;
use crate::graph::{Node, Op, Precision};
use crate::message::{Message, setting};
use crate::sampling::Coordinate;

impl Problem {
    /// The point that was really evaluated: with antithetic pairs, the mirror image if the point itself is sound.
    fn culprit(&self, point: &[Coordinate]) -> (Vec<f64>, Vec<Coordinate>) {
        let evaluate = |point: &[Coordinate]| self.nodes_at(point, Precision::F64);
        let values = evaluate(point);
        let sound =
            self.shape.integrand.iter().all(|&id| values[id].is_finite()) && self.broken_guard(&values).is_none();
        if self.shape.evaluations_per_point == 2 && sound {
            let mirror = Vec::from_iter(point.iter().map(|u| u.mirrored_if(true)));
            return (evaluate(&mirror), mirror);
        }
        (values, point.to_vec())
    }

    fn broken_guard(&self, values: &[f64]) -> Option<&Message> {
        self.shape.guards.iter().find(|guard| values[guard.0] == 0.0).map(|guard| &guard.1)
    }

    /// Whether a rule of the problem, such as a bound, is broken at this point of the cube.
    pub fn breaks_guard(&self, point: &[Coordinate]) -> bool {
        self.broken_guard(&self.culprit(point).0).is_some()
    }

    /// Whether a NaN here may be a pole behind a factor of 0: a part of the formula is infinite, or has underflowed.
    pub fn may_hide_a_pole(&self, point: &[Coordinate], precision: Precision) -> bool {
        let is_out_of_range =
            |(&value, node): (&f64, &Node)| node.varies && (value.is_infinite() || node.op == Op::Exp && value == 0.0);
        !self.is_black_box()
            && self.nodes_at(point, precision).iter().zip(&self.shape.program.graph.nodes).any(is_out_of_range)
    }

    /// The largest size of an output here, if it is finite although a part of the formula is beyond the range of f32.
    pub fn size_past_overflow(&self, point: &[Coordinate]) -> Option<f64> {
        let is_beyond = |value: &f64| value.abs() > f32::MAX.into();
        // What happens within a loop does not show.
        let may_have = || self.shape.program.turns > 0 || self.nodes_at(point, Precision::F64).iter().any(is_beyond);
        if self.is_black_box() || !may_have() {
            return None;
        }
        let program = self.shape.wide().program.clone();
        let values = program.graph.evaluate(point, &self.params, Precision::F64);
        program.outputs.iter().try_fold(0.0, |most, &id| values[id].is_finite().then(|| values[id].abs().max(most)))
    }

    /// The error for a bad value at this point of the cube.
    pub fn bad_value(&self, point: &[Coordinate], precision: Precision) -> Failure {
        let (values, point) = self.culprit(point);
        let mut results = self.shape.integrand.iter().map(|&id| values[id]);
        let is_finite = self.shape.program.outputs.iter().all(|&id| values[id].is_finite());
        let only_in_f32 = precision == Precision::F32 && (is_finite || self.size_past_overflow(&point).is_some());
        let remedies = "change the limits (to a pole, if this is one), guard it with `if(...)`, or count such points as 0 with "
            + setting("nonfinite", "zero");
        let (reason, advice) = match (self.broken_guard(&values), results.find(|value| !value.is_finite())) {
            (Some(message), _) => (message.clone(), "it must hold everywhere between the limits".into()),
            _ if only_in_f32 => (
                "the integrand is not finite in f32".into(),
                "it is finite in f64: use " + setting("precision", "f64") + " or auto",
            ),
            (None, Some(_)) if self.shape.integrand[..self.shape.values].iter().all(|&id| values[id].is_finite()) => (
                "the integrand's derivative is not finite".into(),
                "the parameter may be where a function has no slope, or a part of the formula may be NaN; guard that with `if(...)`".into(),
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
