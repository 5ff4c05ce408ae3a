//! A run that needs no samples, since its terms are few enough to add up.

use super::schedule;
use super::state::Run;
use crate::diagnose::rounding;
use crate::estimate::Stop;
use crate::explore::Survey;
use crate::graph::Precision;
use crate::method::Method;
use crate::sampling::Map;
use crate::stats::quadrature;

/// Ends a run that has not begun, if it can be summed and nothing that was asked for takes points.
pub fn if_cheap(mut run: Run) -> Run {
    let settings = run.settings;
    let takes_points = settings.method != Method::default()
        || settings.tuning.clone().keep_only(&[]).is_some()
        || settings.points.or(settings.events).is_some()
        || settings.sketch
        || settings.precision == Some(Precision::F32);
    let sum = (!takes_points && run.state.stop.is_none()).then(|| run.problem.sum(settings.budget())).flatten();
    let Some((totals, terms)) = sum else { return run };
    let floor = rounding::floor(&run.problem, &Survey::default(), Precision::F64);
    let state = &mut run.state;
    state.sums = Some(totals.iter().map(|total| [total.value(), quadrature(floor * total.abs, total.error)]).collect());
    (state.used, state.precision, state.survey) = (terms, Precision::F64, Some(Survey::default().into()));
    state.ledger.map = Some(Map::identity(run.problem.axes(), 2).into());
    state.notes = vec!["every term was added up, so the error is only that of rounding".into()];
    let results = run.results();
    let is_met = results.iter().zip(settings.allowed(&results)).all(|(result, allowed)| result.error <= allowed);
    run.state.stop = Some(match settings.tolerance() {
        None => Stop::Samples,
        Some(_) if is_met => Stop::Tolerance,
        Some(_) => Stop::Rounding,
    });
    schedule::record(&mut run, Vec::new());
    run
}
