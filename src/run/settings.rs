//! How a problem is to be run.

use std::path::PathBuf;
use std::time::Instant;

use serde::Serialize;

use crate::estimate::Quantity;
use crate::failure::{Failure, Result};
use crate::graph::Precision;
use crate::limits;
use crate::message::{Message, option, setting};
use crate::method::{Declaration, Design, METHODS, Method, Tolerance, Tuning, implied_method};
use crate::problem::{Definition, Problem};

/// A blink on any machine.
const DEFAULT_SAMPLES: u64 = 1_000_000;
/// So that a tolerance out of reach ends in minutes.
const DEFAULT_CAP: u64 = 10_000_000_000;
/// About a gigabyte, as they are held.
const MOST_EXPORTED: u64 = 10_000_000;

/// What is not skipped must be the same for a checkpoint to resume.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Settings {
    pub method: Method,
    pub samples: Option<u64>,
    pub min_samples: Option<u64>,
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
    pub events: Option<u64>,
    /// Whether `rtol_group` was given. If not, it suits the integrand.
    #[serde(skip)]
    pub has_rtol_group: bool,
    /// Whether the method follows from other options, or from the command.
    #[serde(skip)]
    pub is_implied: bool,
    #[serde(skip)]
    pub sketch: bool,
    /// Whether its batches are to be compared between devices, so that it must have some.
    #[serde(skip)]
    pub is_verified: bool,
    #[serde(skip)]
    pub checkpoint: Option<PathBuf>,
    #[serde(skip)]
    pub checkpoint_seconds: Option<f64>,
    /// When the time began to count, if that was before the run, as it is for a command that reads files first.
    #[serde(skip)]
    pub start: Option<Instant>,
}

impl Settings {
    pub fn tolerance(&self) -> Option<Tolerance> {
        let (relative, absolute) = (self.rtol.unwrap_or(0.0), self.atol.unwrap_or(0.0));
        self.rtol.or(self.atol).map(|_| Tolerance { relative, absolute, group: self.rtol_group.unwrap_or(1) as usize })
    }

    /// The error that each result is allowed; none without a tolerance.
    pub fn allowed(&self, results: &[Quantity]) -> Vec<f64> {
        self.tolerance()
            .map(|tolerance| tolerance.allowed(results.iter().map(|result| result.value)))
            .unwrap_or_default()
    }

    /// Whether any result has more than that.
    pub fn is_short(&self, results: &[Quantity]) -> bool {
        results.iter().zip(self.allowed(results)).any(|(result, allowed)| result.error > allowed)
    }

    /// The precision that the integrand or the user fixes.
    pub fn fixed_precision(&self, problem: &Problem) -> Option<Precision> {
        let program = &problem.shape.program;
        program.is_closure().then_some(Precision::F64).or(program.wgsl().map(|own| own.precision)).or(self.precision)
    }

    /// Whether a site that the points miss may be split off. A method that is named keeps the problem as it is typed, and
    /// exported points must stand for the whole of it.
    pub fn may_split(&self) -> bool {
        self.method == Method::default() && self.points.or(self.events).is_none() && !self.is_verified
    }

    pub fn is_open_ended(&self) -> bool {
        self.seconds.is_some() || self.tolerance().is_some()
    }

    /// In evaluations.
    pub fn budget(&self) -> u64 {
        let usual = match (self.seconds, self.tolerance()) {
            (Some(_), _) => limits::SAMPLES,
            (None, Some(_)) => DEFAULT_CAP,
            (None, None) => DEFAULT_SAMPLES,
        };
        // The minimum is of the estimate's points, and training may take as many.
        self.samples.unwrap_or(usual.max(self.min_samples.unwrap_or(0).saturating_mul(2).min(limits::SAMPLES)))
    }

    /// These settings with the method that other options imply, or why they make no sense.
    pub fn checked(&self, definition: &Definition) -> Result<Self> {
        let mut settings = Self { method: implied_method(self.method, definition, &self.tuning), ..self.clone() };
        settings.is_implied = settings.method != self.method;
        // The absolute error of a logarithm is the relative one of the integral.
        if definition.log_integrand && settings.out_of_range(definition).is_none() {
            settings.rtol = settings.atol.take().into_iter().chain(settings.rtol).reduce(f64::max);
        }
        let refusal = settings.out_of_range(definition).or_else(|| settings.unsuited(definition));
        refusal.or_else(|| settings.conflict(definition)).map_or(Ok(settings), |reason| Err(Failure::Input(reason)))
    }

    fn out_of_range(&self, definition: &Definition) -> Option<Message> {
        let (budget, least) = (self.budget(), if definition.antithetic { 4 } else { 2 });
        let is_unusable = |tolerance: Option<f64>| tolerance.is_some_and(|own| !(0.0..f64::INFINITY).contains(&own));
        first_broken([
            (budget < least, format!("an error bar needs at least {least} samples, not {budget}").into()),
            (budget > limits::SAMPLES, "the budget is past the limit of 2^62 samples".into()),
            (
                self.min_samples.is_some_and(|own| own > budget),
                option("min-samples") + format!(" is more than the budget of {budget}; raise ") + option("samples"),
            ),
            (is_unusable(self.rtol) || is_unusable(self.atol), "a tolerance must be a positive number".into()),
            (
                self.tolerance().is_some_and(|own| own.relative + own.absolute == 0.0),
                "a tolerance of 0 cannot be met".into(),
            ),
            (self.seconds.is_some_and(|seconds| seconds <= 0.0), "the time must be more than 0".into()),
            (
                self.confidence.is_some_and(|own| !(own > 0.0 && own < 1.0)),
                "the confidence must lie between 0 and 1, as in 0.95".into(),
            ),
            (
                self.points.is_some_and(|own| !(1..=MOST_EXPORTED).contains(&own)),
                "from 1 to 1e7 points can be exported".into(),
            ),
            (
                self.events.is_some_and(|own| !(1..=MOST_EXPORTED).contains(&own)),
                "from 1 to 1e7 events can be made".into(),
            ),
        ])
    }

    /// What the method has against the problem or the options.
    fn unsuited(&self, definition: &Definition) -> Option<Message> {
        let (name, declared) = (self.method.to_string(), self.method.declaration());
        let those_that = |test: &dyn Fn(&Declaration) -> bool| {
            let methods = Vec::from_iter(METHODS.iter().filter(|known| test(&known.2)));
            let named = |(place, known): (usize, &&(_, &str, _))| {
                if place == 0 { setting("method", known.1) } else { known.1.into() }
            };
            Message::alternatives(methods.iter().enumerate().map(named))
        };
        if let Some(foreign) = self.tuning.clone().keep_only(declared.options) {
            let owners = those_that(&|other| other.options.contains(&foreign));
            let given = if foreign == "beta" { option(foreign) + " or " + option("classic") } else { option(foreign) };
            return Some(given + format!(" means nothing to {name}; it belongs to ") + owners);
        }
        let (has_chains, is_weighted) = (declared.design == Design::Chains, definition.weight.is_some());
        let chains = those_that(&|other| other.design == Design::Chains);
        let broken = first_broken([
            (
                has_chains && !is_weighted,
                &*name + (" is a method of `expect`, and needs " + option("weight") + " or " + option("log-weight")),
            ),
            (
                declared.design == Design::Rule && self.events.is_some(),
                format!("events need random points, which {name} does not have").into(),
            ),
            (is_weighted && !has_chains, "a mean under a weight takes " + chains + format!(", not {name}")),
            (
                !declared.design.is_statistical() && (self.confidence.is_some() || definition.covariance),
                format!("{name}'s error is not statistical, so it has no confidence interval or covariance").into(),
            ),
        ]);
        broken.or_else(|| (declared.refusal)(definition))
    }

    fn conflict(&self, definition: &Definition) -> Option<Message> {
        let (is_weighted, is_bounded) = (definition.weight.is_some(), definition.bound.is_some());
        let is_combined = definition.antithetic || !definition.controls.is_empty();
        let exports = self.points.or(self.events).is_some();
        let has_extras = !definition.histograms.is_empty() || definition.covariance || exports;
        let combining = || option("antithetic") + " or " + option("control");
        first_broken([
            (
                is_weighted && (is_combined || is_bounded),
                option("bound")
                    + ", "
                    + combining()
                    + " would need independent points, which a Markov chain does not have",
            ),
            (
                is_weighted && has_extras,
                "histograms, covariances and exported points are for integrals, not for `expect`".into(),
            ),
            (
                is_weighted && (definition.log_integrand || !definition.derivatives.is_empty()),
                option("log-integrand") + " and " + option("derivative") + " are for integrals, not for `expect`",
            ),
            (
                definition.log_integrand && (is_bounded || !definition.controls.is_empty()),
                option("bound")
                    + " and "
                    + option("control")
                    + " need the integrand itself, not "
                    + option("log-integrand"),
            ),
            (
                is_bounded && !definition.derivatives.is_empty(),
                "a count of the points under " + option("bound") + " has no " + option("derivative"),
            ),
            (exports && is_combined, "with " + combining() + ", a point has no weight of its own to export"),
            (
                definition.defensive > 0.0 && definition.importance.is_empty(),
                option("defensive") + " adds to a proposal, so it needs " + option("importance"),
            ),
            (
                is_bounded && self.nonfinite_is_zero,
                setting("nonfinite", "zero") + " would hide points where the integrand passes " + option("bound"),
            ),
        ])
    }
}

fn first_broken<const N: usize>(rules: [(bool, Message); N]) -> Option<Message> {
    rules.into_iter().find_map(|(is_broken, reason)| is_broken.then_some(reason))
}
