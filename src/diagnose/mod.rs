//! Judges an estimate. Each file is one check: a function from the evidence to an added error or a warning.

mod adaptation;
pub mod audit;
pub mod bad_values;
mod chains;
mod consistency;
mod control;
mod decay;
pub mod error_analysis;
mod evidence;
mod isolated;
mod jumps;
pub mod outside;
mod proposal;
pub mod rounding;
pub mod singular;
mod sparse;
mod tails;
pub mod tolerance;
mod unseen;

pub use consistency::consistency;
pub use evidence::Evidence;
pub use sparse::ENOUGH;

use crate::account::Brief;
use crate::estimate::Quantity;
use crate::explore::Explorer;
use crate::failure::Result;
use crate::method::Design;
use crate::stats::{Code, ONE_SIGMA, Summary, Warning, quadrature, student_factor};

/// One output with all of its error, in the user's units.
pub fn quantity(evidence: &Evidence, summary: &Summary, output: usize) -> Quantity {
    if let Some([value, error]) = evidence.ratio.and_then(|ratio| ratio.get(output)) {
        return Quantity::new(*value, *error, 0.0);
    }
    let added = quadrature(tails::unmet(evidence, summary), jumps::unseen(evidence, summary, output));
    let added = quadrature(added, unseen::unmet(evidence, output).max(unseen::in_a_bin(evidence, summary, output)));
    let statistical = quadrature(summary.sigma * student_factor(summary.freedom, ONE_SIGMA), added);
    let (factor, rounding) = (evidence.problem.factor, summary.samples.abs * evidence.rounding.relative(output));
    let rounding = quadrature(rounding, summary.samples.abs * rounding::of_a_derivative(evidence.problem, output));
    let rounding = quadrature(rounding, singular::cut_off(evidence, output));
    // A run that has met a site has its scatter in the error already.
    let statistical = (factor.abs() * statistical).max(unseen::doubt(evidence, output));
    let [rest, its_error] = evidence.remainder.map_or([0.0; 2], |remainder| remainder.of(output, evidence.problem));
    Quantity::new(factor * summary.value + rest, quadrature(statistical, its_error), factor.abs() * rounding)
}

/// What the samples of one output say against its error.
pub fn of_samples(evidence: &Evidence, output: usize) -> Option<Warning> {
    if evidence.method.design == Design::Chains {
        return chains::check(evidence);
    }
    let (shape, summary) = (&evidence.problem.shape, evidence.summaries.get(output)?);
    let is_constant = shape.integrand.get(output).is_some_and(|&id| !shape.program.graph.nodes[id].varies);
    let tails = || tails::check(evidence, summary, output).filter(|_| evidence.method.design != Design::Subdivision);
    let found = sparse::check(summary, evidence.rounding.relative(output)).or_else(tails);
    // What a split has left of a peak may be next to nothing, or be 0.
    let is_only_a_trace = evidence.remainder.is_some_and(|remainder| {
        summary.samples.abs * evidence.problem.factor.abs() <= remainder.of(output, evidence.problem)[1]
    });
    found.filter(|_| (!is_constant || summary.samples.sigma > 0.0) && !is_only_a_trace)
}

/// The calls of a black box that the last checks may make, in a run of so many points.
pub fn reserve(evidence: &Evidence, points: u64) -> u64 {
    let shape = &evidence.problem.shape;
    let even = evidence.even_count(&shape.unproposed, points) + evidence.even_count(&shape.uncontrolled, points);
    let Evidence { problem, survey, method, verdict, .. } = evidence;
    let is_searched = verdict.is_some() || method.design == Design::Chains;
    u64::from(problem.is_black_box()) * even
        + u64::from(!is_searched) * Brief { seed: 0, points, negligible: Vec::new(), survey, method }.calls(problem)
}

/// Every warning that the evidence gives cause for, each code once.
pub fn warnings(evidence: &Evidence, results: &[Quantity], explorer: &mut Explorer) -> Result<Vec<Warning>> {
    let of_result = |result: usize| match of_samples(evidence, result)? {
        warning if result >= evidence.problem.shape.values => {
            let by = &evidence.problem.definition.derivatives[result / evidence.problem.shape.values - 1];
            Some(warning.prefixed(&format!("in the derivative by {}, ", by.join(" and "))))
        }
        warning if evidence.problem.shape.is_complex => {
            let (part, is_array) = (["real", "imaginary"][result % 2], evidence.problem.shape.is_array);
            let of = if is_array { format!(" of result {}", result / 2 + 1) } else { String::new() };
            Some(warning.prefixed(&format!("in the {part} part{of}, ")))
        }
        warning if evidence.problem.shape.is_array => Some(warning.prefixed(&format!("in result {}, ", result + 1))),
        warning => Some(warning),
    };
    let mut found: Vec<Warning> = match evidence.method.design {
        _ if evidence.ratio.is_some() => return Ok(Vec::new()),
        Design::Chains => chains::check(evidence).into_iter().chain(chains::crowding(evidence)).collect(),
        _ => (0..results.len()).filter_map(of_result).collect(),
    };
    // Whatever else is amiss follows from this, and no other advice would help.
    if let Some(warning) =
        decay::check(evidence).filter(|_| !found.iter().any(|other| other.code == Code::Unbounded.name()))
    {
        return Ok(vec![warning]);
    }
    found.extend(consistency::check(evidence).into_iter().chain(adaptation::check(evidence)));
    found.extend(evidence.planner.objection());
    found.extend(control::check(evidence, explorer)?);
    // A proposal that falls short looks like a singularity too. Both name the cause of a doubt, so that must not hide them.
    let undoubted = Evidence { verdict: None, ..*evidence };
    let undoubted =
        Vec::from_iter((0..results.len()).map(|result| quantity(&undoubted, &evidence.summaries[result], result)));
    found.extend(proposal::check(evidence, &undoubted, explorer)?.or_else(|| singular::check(evidence, &undoubted)));
    // Every other warning already says that the error may be too small.
    if found.is_empty() {
        found.extend(unseen::check(evidence, results));
    }
    let zeroed = evidence.ledger.nonfinite;
    found.extend(
        (zeroed > 0).then(|| Code::NonFinite.warn(format!("{zeroed} values were NaN or infinite, and counted as 0"))),
    );
    let mut codes = std::collections::HashSet::new();
    found.retain(|warning| codes.insert(warning.code.clone()));
    Ok(found)
}
