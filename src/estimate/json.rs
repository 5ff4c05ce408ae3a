//! The JSON form of an estimate, which the command line and Python share.

use serde_json::{Value, json};

use super::{Derivative, Estimate, Events, Quantity};

/// Of what does not apply. A number that is infinite stays, as null: a value, an error, or a logarithm if it `has_logs`.
fn without_nulls(mut object: Value, has_logs: bool) -> Value {
    if let Some(fields) = object.as_object_mut() {
        fields.retain(|name, value| match name.as_str() {
            "log_value" | "log_error" => has_logs,
            _ => !value.is_null() || name == "value" || name.ends_with("error"),
        });
    }
    object
}

impl Estimate {
    /// One line of JSON, as `--json` prints it. What was not asked for or does not apply is left out.
    pub fn to_json(&self) -> String {
        self.json().to_string()
    }

    pub(crate) fn json(&self) -> Value {
        let of = |results: &[Quantity], field: fn(&Quantity) -> Value| match field(&results[0]) {
            first if first.is_null() || !self.is_array && !self.is_complex => first,
            _ if self.is_array && self.is_complex => {
                results.chunks(2).map(|parts| Value::from_iter(parts.iter().map(field))).collect()
            }
            _ => results.iter().map(field).collect(),
        };
        let each = |field| of(&self.results, field);
        let pair = |quantity: Option<Quantity>| {
            quantity.map(|quantity| json!({"value": quantity.value, "error": quantity.error}))
        };
        let derivative = |Derivative { by, results, relative, .. }: &Derivative| {
            without_nulls(
                json!({
                    "by": by,
                    "value": of(results, |result| result.value.into()),
                    "error": of(results, |result| result.error.into()),
                    "interval": of(results, |result| json!(result.interval)),
                    "relative": pair(*relative),
                }),
                false,
            )
        };
        without_nulls(
            json!({
                "value": each(|result| result.value.into()),
                "error": each(|result| result.error.into()),
                "statistical_error": each(|result| result.statistical_error.into()),
                "rounding_error": each(|result| result.rounding_error.into()),
                "log_value": self.log_value,
                "log_error": self.log_error,
                "derivatives": (!self.derivatives.is_empty()).then(|| Value::from_iter(self.derivatives.iter().map(derivative))),
                "complex": self.is_complex.then_some(true),
                "statistical": self.is_statistical(),
                "exact": each(|result| json!(result.exact)),
                "confidence": self.confidence,
                "interval": each(|result| json!(result.interval)),
                "evaluations": self.evaluations,
                "seconds": self.seconds,
                "method": self.method.to_string(),
                "device": self.device,
                "precision": self.precision.to_string(),
                "seed": self.seed,
                "stop": self.stop,
                "tolerance_met": self.tolerance_met,
                "chi2_per_dof": self.consistency.map(|consistency| consistency.chi2_per_dof),
                "q": self.consistency.map(|consistency| consistency.q),
                "nonfinite": (self.nonfinite > 0).then_some(self.nonfinite),
                "covariance": self.covariance,
                "histograms": (!self.histograms.is_empty()).then_some(&self.histograms),
                "events": self.events.as_ref().map(|events| events.weights.len()),
                "efficiency": self.events.as_ref().map(|events| events.efficiency),
                "overweight": self.events.as_ref().map(Events::overweight),
                "chains": self.chains.as_ref().map(|report| report.chains),
                "acceptance": self.chains.as_ref().map(|report| report.acceptance),
                "effective_samples": self.chains.as_ref().map(|report| report.effective_samples),
                "r_hat": self.chains.as_ref().and_then(|report| report.r_hat),
                "weight_integral": pair(self.weight_integral),
                "log_weight_integral": pair(self.log_weight_integral),
                "warnings": self.warnings,
                "notes": self.notes,
            }),
            self.log_value.is_some(),
        )
    }
}
