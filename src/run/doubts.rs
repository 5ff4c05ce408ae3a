//! The reasons to doubt a run's estimate.

use super::audit;
use super::state::Run;
use crate::backend::Pool;
use crate::estimate::Estimate;
use crate::graph::Precision;
use crate::method::{Iteration, Method, Phase};
use crate::sampling::philox::Stream;
use crate::stats::{Code, Consistency, Sum, Summary, Warning, diagnose, quadrature, student_factor};

/// The false-alarm rate of the test that iterations agree.
const LEAST_Q: f64 = 1e-4;

impl Run<'_> {
    pub fn doubts(&self, output: usize) -> Option<Warning> {
        self.diagnosis(self.state.strategy.summaries().get(output)?, output)
    }

    fn diagnosis(&self, summary: &Summary, output: usize) -> Option<Warning> {
        let shape = &self.problem.shape;
        let is_constant = shape.integrand.get(output).is_some_and(|&id| !shape.program.graph.nodes[id].varies);
        let samples = &summary.samples;
        diagnose(summary, samples.abs * self.state.rounding.relative(output))
            .filter(|_| !is_constant || samples.sigma > 0.0)
    }

    /// The variable, if there is one, at whose limit more of the integral is lost to rounding than the error allows.
    pub fn cut_off_singularity(&self) -> Option<&str> {
        let summaries = self.state.strategy.summaries();
        let errors: Vec<f64> = summaries
            .iter()
            .take(self.problem.shape.results)
            .enumerate()
            .map(|(output, summary)| self.quantity(summary, output).error / self.problem.factor.abs())
            .collect();
        self.problem.singular_limit(self.state.precision, &errors)
    }

    /// Whether the iterations that had the final map or tree agree, and whether warm-up saw more than they did.
    fn consistency(&self, iterations: &[Iteration], first: &Summary) -> (Option<Consistency>, Option<Warning>) {
        let rounded =
            self.state.rounding.relative(0).max(audit::floor(&self.problem.shape.program, self.earliest_precision()));
        let size = (self.problem.factor * first.samples.abs).abs();
        let rounding = size * rounded.max(self.state.rounding.worst_thin_spot(0));
        let counted = iterations
            .iter()
            .zip(&self.state.ledger.iterations)
            .filter(|(round, _)| round.phase != Phase::Warmup && round.error > 0.0);
        let with_errors = |error: &dyn Fn(&Iteration, &Sum) -> f64| {
            let estimates =
                counted.clone().map(|(round, (_, sum))| (round.value, quadrature(error(round, sum), rounding)));
            Consistency::of(&estimates.collect::<Vec<_>>())
        };
        let consistency = with_errors(&|round, _| round.error);
        // An error that rests on few samples, or has missed rare ones, is too small by itself: no disagreement.
        let is_plain = matches!(self.state.strategy.method(), Method::Plain | Method::HitOrMiss);
        let pooled = if is_plain { self.problem.factor.abs() * first.samples.deviation() } else { 0.0 };
        // Nor has anything measured the rounding of pilots that ran before a move to f64.
        let has_moved = self.state.precision != self.earliest_precision();
        let unmeasured = if has_moved { 1e-3 * size } else { 0.0 };
        let lenient = |round: &Iteration, sum: &Sum| {
            let least = if round.phase == Phase::Pilot { unmeasured } else { pooled / (sum.count as f64).sqrt() };
            (round.error * student_factor(sum.freedom(), 0.9973) / 3.0).max(least)
        };
        let is_alarming =
            |found: &Consistency| found.q < LEAST_Q && with_errors(&lenient).is_some_and(|found| found.q < LEAST_Q);
        let disagreement = consistency
            .filter(is_alarming)
            .map(|consistency| format!("the iterations disagree, with χ²/dof {:.1}", consistency.chi2_per_dof));
        let ceiling = self.problem.factor.abs() * (1.01 * first.samples.abs + 5.0 * first.samples.sigma);
        let saw_more = |round: &Iteration| round.evaluations >= 64 && round.value.abs() - 6.0 * round.error > ceiling;
        let lost = (iterations.iter().any(saw_more) && self.state.strategy.method() != Method::Midpoint)
            .then(|| "warm-up saw more of the integral than the estimate did".to_string());
        (consistency, disagreement.or(lost).map(|seen| Code::Inconsistent.warn(seen)))
    }

    fn earliest_precision(&self) -> Precision {
        super::state::fixed_precision(&self.problem, self.settings).ok().flatten().unwrap_or(Precision::F32)
    }

    /// How well the iterations agree, and every warning that the samples or the problem give cause for.
    pub(super) fn examine(
        &self,
        summaries: &[Summary],
        estimate: &Estimate,
        pool: &Pool,
    ) -> (Option<Consistency>, Vec<Warning>) {
        let Self { problem, state, .. } = self;
        let (shape, first, mut warnings) = (&problem.shape, &summaries[0], Vec::new());
        if problem.factor != 0.0 && state.strategy.summaries().is_empty() {
            warnings.push(Code::MapUnsettled.warn("the run ended during warm-up"));
        }
        let (consistency, disagreement) = self.consistency(&estimate.iterations, first);
        for (result, summary) in summaries.iter().enumerate().take(shape.results).filter(|_| problem.factor != 0.0) {
            if let Some(mut warning) =
                self.diagnosis(summary, result).filter(|new| warnings.iter().all(|known| known.code != new.code))
            {
                if shape.is_array {
                    warning.message.insert_str(0, &format!("in result {}, ", result + 1));
                }
                warnings.push(warning);
            }
        }
        warnings.extend(disagreement.into_iter().chain(state.strategy.warning().filter(|_| self.has_estimate())));
        if state.precision == Precision::F32 && first.samples.abs == 0.0 && state.rounding.relative(0) > 1.0 {
            warnings.push(Code::Rounding.warn("values that are 0 in f32 are not in f64"));
        }
        if self.has_estimate() {
            let sizes = summaries
                .iter()
                .zip(&estimate.results)
                .map(|(summary, result)| [summary.samples.abs * problem.factor.abs(), result.error]);
            let adapts = matches!(estimate.method, Method::Miser | Method::Vegas | Method::VegasQmc);
            let stream = Stream { seed: state.seed, number: u64::MAX - 2 };
            warnings.extend(problem.cross_check(&sizes.collect::<Vec<_>>(), state.used, adapts, stream));
        }
        // A proposal that falls short looks like a singularity too.
        let has_gap = warnings.iter().any(|warning| warning.code == Code::ProposalGap.name());
        if let Some(name) = self.cut_off_singularity().filter(|_| !has_gap) {
            warnings.push(Code::SingularLimit.warn(format!(
                "part of the integral lies closer to a limit of {name} than points in {} come",
                state.precision
            )));
        }
        // Every other doubt already says that the error may be too small.
        if warnings.is_empty() && self.has_estimate() {
            warnings.extend(self.missed_region(summaries, pool));
        }
        if state.nonfinite > 0 {
            warnings.push(
                Code::NonFinite.warn(format!("{} values were NaN or infinite, and counted as 0", state.nonfinite)),
            );
        }
        (consistency, warnings)
    }
}
