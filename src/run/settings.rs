//! How a problem is to be run.

use std::path::PathBuf;

use serde::Serialize;

use crate::error::{Error, Result};
use crate::estimate::Quantity;
use crate::graph::Precision;
use crate::limits;
use crate::method::{Method, Tolerance, Tuning};
use crate::problem::Definition;

const DEFAULT_SAMPLES: u64 = 1_000_000;
/// So that a tolerance out of reach ends in minutes.
const DEFAULT_CAP: u64 = 10_000_000_000;
const MOST_EXPORTED: u64 = 10_000_000;

/// What is not skipped must be the same for a checkpoint to resume.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Settings {
    pub method: Method,
    pub samples: Option<u64>,
    pub rtol: Option<f64>,
    pub atol: Option<f64>,
    /// See `Tolerance::group`.
    pub rtol_group: Option<u32>,
    pub seconds: Option<f64>,
    pub precision: Option<Precision>,
    pub nonfinite_is_zero: bool,
    pub confidence: Option<f64>,
    pub tuning: Tuning,
    pub common_random_numbers: bool,
    #[serde(skip)]
    pub seed: Option<u64>,
    #[serde(skip)]
    pub points: Option<u64>,
    #[serde(skip)]
    pub sketch: bool,
    #[serde(skip)]
    pub checkpoint: Option<PathBuf>,
    #[serde(skip)]
    pub checkpoint_seconds: Option<f64>,
}

impl Settings {
    pub fn tolerance(&self) -> Option<Tolerance> {
        let (relative, absolute) = (self.rtol.unwrap_or(0.0), self.atol.unwrap_or(0.0));
        self.rtol.or(self.atol).map(|_| Tolerance { relative, absolute, group: self.rtol_group.unwrap_or(1) as usize })
    }

    /// Each result with the error that it is allowed, if there is a tolerance.
    pub fn against_tolerance(&self, results: &[Quantity]) -> Option<Vec<(Quantity, f64)>> {
        let allowed = self.tolerance()?.allowed(results.iter().map(|result| result.value));
        Some(results.iter().copied().zip(allowed).collect())
    }

    pub fn is_met(&self, results: &[Quantity]) -> Option<bool> {
        Some(self.against_tolerance(results)?.iter().all(|(result, allowed)| result.error <= *allowed))
    }

    pub fn is_open_ended(&self) -> bool {
        self.seconds.is_some() || self.tolerance().is_some()
    }

    /// In evaluations.
    pub fn budget(&self) -> u64 {
        self.samples.unwrap_or(match (self.seconds, self.tolerance()) {
            (Some(_), _) => limits::SAMPLES,
            (None, Some(_)) => DEFAULT_CAP,
            (None, None) => DEFAULT_SAMPLES,
        })
    }

    /// These settings with the method that other options imply, or why they make no sense.
    pub fn checked(&self, definition: &Definition) -> Result<Self> {
        let tuning = &self.tuning;
        let method = match self.method {
            Method::Auto if definition.weight.is_some() => Method::Metropolis,
            Method::Auto if tuning.strata.is_some() || tuning.allocation.is_some() => Method::Stratified,
            Method::Auto if tuning.beta.is_some() => Method::Vegas,
            Method::Auto if definition.bound.is_some() => Method::HitOrMiss,
            method => method,
        };
        let settings = Self { method, ..self.clone() };
        settings.check_ranges(definition)?;
        settings.check_combinations(definition)?;
        Ok(settings)
    }

    fn check_ranges(&self, definition: &Definition) -> Result<()> {
        let least = if definition.antithetic { 4 } else { 2 };
        let usable =
            |tolerance: Option<f64>| tolerance.is_none_or(|tolerance| (0.0..f64::INFINITY).contains(&tolerance));
        refuse_any(&[
            (self.budget() < least, &format!("an error bar needs at least {least} samples, not {}", self.budget())),
            (self.budget() > limits::SAMPLES, "the budget is past the limit of 2^62 samples"),
            (!usable(self.rtol) || !usable(self.atol), "a tolerance must be a positive number"),
            (
                self.tolerance().is_some_and(|tolerance| tolerance.relative + tolerance.absolute == 0.0),
                "a tolerance of 0 cannot be met",
            ),
            (self.seconds.is_some_and(|seconds| seconds <= 0.0), "the time must be more than 0"),
            (
                self.confidence.is_some_and(|level| !(level > 0.0 && level < 1.0)),
                "the confidence must lie between 0 and 1, as in 0.95",
            ),
            (
                self.points.is_some_and(|count| !(1..=MOST_EXPORTED).contains(&count)),
                "from 1 to 1e7 points can be exported",
            ),
        ])
    }

    fn check_combinations(&self, definition: &Definition) -> Result<()> {
        use Method::*;
        let method = self.method;
        if let Some((option, owners)) = self.tuning.clone().drop_foreign(method) {
            let owners: Vec<String> = owners.iter().map(Method::to_string).collect();
            return Err(Error::input(format!(
                "--{option} means nothing to {method}; it belongs to --method {}",
                owners.join(" or ")
            )));
        }
        let (chains, weighted) = (matches!(method, Metropolis | Smc), definition.weight.is_some());
        let rewritten = definition.antithetic || definition.bound.is_some() || !definition.controls.is_empty();
        let extras = !definition.histograms.is_empty() || definition.covariance || self.points.is_some();
        refuse_any(&[
            (chains && !weighted, &format!("{method} is a method of `expect`, and needs --weight or --log-weight")),
            (weighted && !chains, &format!("a mean under a weight takes --method metropolis or smc, not {method}")),
            (
                weighted && rewritten,
                "--antithetic, --bound and --control need independent points, which a Markov chain does not have",
            ),
            (weighted && extras, "histograms, covariances and exported points are for integrals, not for `expect`"),
            (
                self.points.is_some() && (definition.antithetic || !definition.controls.is_empty()),
                "with --antithetic or --control, a point has no weight of its own to export",
            ),
            (method == HitOrMiss && definition.bound.is_none(), "hit-or-miss needs --bound, the height of its box"),
            (
                method == Midpoint && definition.antithetic,
                "a midpoint grid is its own mirror image, so --antithetic would only repeat it",
            ),
            (
                method == Midpoint && definition.bound.is_some(),
                "hit-or-miss needs random heights, which a midpoint grid does not have",
            ),
            (
                method == Midpoint && (self.confidence.is_some() || definition.covariance),
                "midpoint's error is not statistical, so it has no confidence interval or covariance",
            ),
            (
                definition.defensive > 0.0 && definition.importance.is_empty(),
                "--defensive adds to a proposal, so it needs --importance",
            ),
            (
                definition.bound.is_some() && self.nonfinite_is_zero,
                "--nonfinite zero would hide points where the integrand passes --bound",
            ),
        ])
    }
}

fn refuse_any(rules: &[(bool, &str)]) -> Result<()> {
    rules.iter().find(|rule| rule.0).map_or(Ok(()), |rule| Err(Error::input(rule.1)))
}
