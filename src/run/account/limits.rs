//! The survey has followed the integrand to its limits from even points, where a rare factor makes it 0. This does so
//! from the sites.

use std::sync::Arc;

use crate::account::Search;
use crate::backend::Pool;
use crate::explore::{Explorer, Growth, at_limits};
use crate::failure::Result;
use crate::graph::Precision;
use crate::problem::sites::Clamp;
use crate::run::state::Run;

/// So many sites are followed.
const MOST_FOLLOWED: usize = 8;

/// Adds to the survey where the integrand diverges from these sites, and what it loses at a limit beyond what is known.
/// Returns whether it may diverge.
pub fn follow(run: &mut Run, search: &Search, sites: &[Clamp], pool: &mut Pool) -> Result<bool> {
    let (plain, false_tail) = (run.problem.without_its_fit(), run.evidence().survey.false_tail);
    let trails = search.trails.chunk_by(|a, b| a.clamp == b.clamp).map(|trails| &trails[0]);
    for trail in trails.filter(|trail| sites.contains(&trail.clamp) && !plain.is_black_box()).take(MOST_FOLLOWED) {
        let mass =
            |(index, volume): (usize, &f64)| volume * trail.visit.contrasts.iter().map(|row| row[index]).sum::<f64>();
        let masses = Vec::from_iter(trail.visit.volumes.iter().enumerate().map(mass));
        let (_, growths) =
            at_limits(&plain, &mut Explorer::new(pool), false_tail.as_slice(), &trail.visit.points, &masses)?;
        let survey = Arc::make_mut(run.state.survey.get_or_insert_default());
        let is_news = |new: &Growth| {
            let is_more = new.cut_off.abs() > survey.cut_off(new.result, new.precision);
            new.precision == Precision::F64 && (new.may_diverge() || is_more && !run.problem.is_fitted())
        };
        let news = Vec::from_iter(growths.into_iter().filter(is_news));
        let may_diverge = news.iter().any(Growth::may_diverge);
        survey.limits.extend(news);
        if may_diverge {
            return Ok(true);
        }
    }
    Ok(false)
}
