//! Iterations that disagree, by χ².

use super::evidence::Evidence;
use super::rounding::{GROSS, floor};
use crate::graph::Precision;
use crate::method::{Logged, Phase};
use crate::stats::{Code, Consistency, Warning, quadrature, student_factor};

/// The false-alarm rate.
const LEAST_Q: f64 = 1e-4;
/// The chance that a normal value lies within 3σ, about where a disagreement begins.
const THREE_SIGMA: f64 = 0.9973;

/// Of the iterations that had the final map or tree, where `widen` may enlarge each one's statistical error.
fn with_errors(evidence: &Evidence, widen: impl Fn(&Logged, f64) -> f64) -> Option<Consistency> {
    let coarsest = if evidence.has_moved { Precision::F32 } else { evidence.precision };
    let relative = evidence.rounding.relative(0).max(floor(evidence.problem, evidence.survey, coarsest));
    let rounding = evidence.summaries.first()?.samples.abs * relative;
    let estimate = |logged: &Logged| {
        let error = super::quantity(evidence, &logged.sum.into(), 0).statistical_error / evidence.problem.factor.abs();
        (logged.phase != Phase::Warmup && error > 0.0)
            .then(|| (logged.sum.value, quadrature(widen(logged, error), rounding)))
    };
    Consistency::of(&Vec::from_iter(evidence.ledger.iterations.iter().filter_map(estimate)))
}

pub fn consistency(evidence: &Evidence) -> Option<Consistency> {
    with_errors(evidence, |_, error| error)
}

pub fn check(evidence: &Evidence) -> Option<Warning> {
    let (found, all) = (consistency(evidence)?, evidence.summaries[0].samples);
    // An error that rests on few samples, or has missed rare ones, is too small by itself: that is no disagreement. Nor
    // has anything measured the rounding of pilots that ran before a move to f64, where a jump may have been anywhere.
    let most_rounding = if evidence.problem.shape.is_conditional { 1.0 } else { GROSS };
    let lenient = with_errors(evidence, |Logged { phase, sum }, error| {
        let unmeasured = f64::from(evidence.has_moved && *phase == Phase::Pilot) * most_rounding * all.abs.max(sum.abs);
        let pooled = all.deviation() / (sum.count as f64).sqrt();
        (error * student_factor(sum.freedom(), THREE_SIGMA) / 3.0).max(unmeasured).max(pooled)
    })?;
    (found.q < LEAST_Q && lenient.q < LEAST_Q)
        .then(|| Code::Inconsistent.warn(format!("the iterations disagree, with χ²/dof {:.1}", found.chi2_per_dof)))
}
