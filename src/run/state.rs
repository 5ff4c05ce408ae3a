//! One integral on its way: prepares each step, and takes in its results or has it redone in f64.

use serde::{Deserialize, Serialize};

use super::audit::{self, Audit, Rounding};
use super::{Settings, pilot, thin_spots};
use crate::backend::{Batch, DeviceKind, Source, Tally};
use crate::error::{Error, Result};
use crate::estimate::{Stop, TracePoint};
use crate::graph::Precision;
use crate::method::{Context, Ledger, Method, Outcome, Plan, Strategy, Tolerance};
use crate::problem::Problem;

/// Bad points of one step that are looked at more closely.
const EXAMINED: usize = 32;

/// All that changes as a run goes. It is the checkpoint's content, so its layout is part of that format.
#[derive(Clone, Serialize, Deserialize)]
pub struct State {
    pub seed: u64,
    pub strategy: Strategy,
    pub ledger: Ledger,
    pub precision: Precision,
    /// The parameters, fitted ones included.
    params: Vec<f64>,
    piloted: bool,
    /// Points, of which each may be two evaluations.
    pub used: u64,
    /// What `used` was when a run to a tolerance last had a reason to doubt its error.
    pub last_doubt: u64,
    /// Whether the formula or an earlier round has shown one, whatever the samples now say.
    pub has_long_tail: bool,
    pub rounding: Rounding,
    pub nonfinite: u64,
    pub notes: Vec<String>,
    pub trace: Vec<TracePoint>,
    pub seconds: f64,
    /// Points a second.
    pub rate: f64,
    pub stop: Option<Stop>,
}

#[derive(Clone)]
pub struct Run<'a> {
    pub problem: Problem,
    pub settings: &'a Settings,
    pub state: State,
}

/// A plan, and the run as it will be if the plan's results are accepted.
pub struct Step<'a> {
    next: Run<'a>,
    pub plan: Plan,
    pub audit: Audit,
    is_pilot: bool,
}

pub struct Results<'a> {
    pub tallies: &'a [Vec<Tally>],
    pub values: &'a [Vec<f64>],
    /// The audit's, in f32 and in f64.
    pub audit: [&'a [Vec<Tally>]; 2],
    pub device: DeviceKind,
}

/// The precision that the integrand or the user fixes.
pub fn fixed_precision(problem: &Problem, settings: &Settings) -> Result<Option<Precision>> {
    let program = &problem.shape.program;
    let own =
        if program.is_closure() { Some(Precision::F64) } else { program.wgsl().map(|function| function.precision) };
    match (own, settings.precision) {
        (Some(own), Some(asked)) if own != asked => {
            Err(Error::input(format!("this integrand is written in {own}, so it cannot run in {asked}")))
        }
        _ => Ok(own.or(settings.precision)),
    }
}

impl<'a> Run<'a> {
    pub fn new(problem: Problem, settings: &'a Settings, seed: u64) -> Result<Self> {
        let (strategy, note) =
            Strategy::new(settings.method, &settings.tuning, settings.budget() / problem.shape.evaluations_per_point)?;
        // On a line, the coarser grid's rounding in f32 would soon be all of midpoint's error.
        let usual =
            if settings.method == Method::Midpoint && problem.axes() == 1 { Precision::F64 } else { Precision::F32 };
        let state = State {
            seed,
            strategy,
            ledger: Ledger::default(),
            precision: fixed_precision(&problem, settings)?.unwrap_or(usual),
            params: problem.params.clone(),
            piloted: false,
            used: 0,
            last_doubt: 0,
            has_long_tail: false,
            rounding: Rounding::default(),
            nonfinite: 0,
            notes: note.into_iter().collect(),
            trace: Vec::new(),
            seconds: 0.0,
            rate: 0.0,
            // A domain without volume needs no samples.
            stop: (problem.factor == 0.0).then_some(Stop::Samples),
        };
        Ok(Self { problem, settings, state })
    }

    pub fn resume(&mut self, state: State) {
        self.problem.params.clone_from(&state.params);
        self.state = state;
    }

    /// Calls `action` with the method and what it may know.
    pub fn with_context<T>(
        &mut self,
        [remaining, round]: [u64; 2],
        action: impl FnOnce(&mut Strategy, &mut Context) -> T,
    ) -> T {
        let least = self.least_points();
        let Self { problem, settings, state } = self;
        let tolerance = settings
            .tolerance()
            .map(|tolerance| Tolerance { absolute: tolerance.absolute / problem.factor.abs(), ..tolerance });
        let State { seed, precision, used, .. } = *state;
        let (tuning, open_ended) = (&settings.tuning, settings.is_open_ended());
        action(
            &mut state.strategy,
            &mut Context {
                problem,
                tuning,
                seed,
                precision,
                ledger: &mut state.ledger,
                used,
                remaining,
                round,
                least,
                tolerance,
                open_ended,
            },
        )
    }

    /// The next step, or `None` once the run has stopped.
    pub fn prepare(&mut self) -> Result<Option<Step<'a>>> {
        while self.state.stop.is_none() {
            let (mut next, allowance) = (self.clone(), self.allowance());
            let piloted = std::mem::replace(&mut next.state.piloted, true);
            let pilot = if piloted { None } else { next.with_context(allowance, |_, context| pilot::plan(context)) };
            let is_pilot = pilot.is_some();
            let Some(plan) = pilot.map_or_else(
                || next.with_context(allowance, |strategy, context| strategy.plan(context)),
                |plan| Ok(Some(plan)),
            )?
            else {
                self.state.stop = Some(self.exhaustion()?);
                break;
            };
            let single = self.state.precision == Precision::F32;
            let beyond = |batch: &Batch| batch.program.code(Precision::F32).beyond_f32(&batch.params);
            if let Some(number) = plan.batches().iter().filter(|_| single).find_map(beyond) {
                let cause = format!("{number:e} is beyond the range of f32");
                self.raise_precision(&cause)
                    .then_some(())
                    .ok_or_else(|| Error::Method(format!("{cause}; use --precision f64 or auto")))?;
                continue;
            }
            // The first step shows at once if f32 is hopeless; the estimate's own steps give its rounding error.
            let audited = single
                && self.problem.shape.program.wgsl().is_none()
                && (matches!(plan, Plan::Estimate(_)) || self.state.ledger.iterations.is_empty());
            let audit =
                if audited && !plan.batches().is_empty() { Audit::new(plan.batches()) } else { Audit::default() };
            return Ok(Some(Step { next, plan, audit, is_pilot }));
        }
        Ok(None)
    }

    fn may_raise_precision(&self) -> bool {
        self.state.precision == Precision::F32 && matches!(fixed_precision(&self.problem, self.settings), Ok(None))
    }

    /// Moves to f64 if that is allowed. The step in hand is then planned again, with the same points.
    fn raise_precision(&mut self, cause: &str) -> bool {
        let allowed = self.may_raise_precision();
        if allowed {
            self.state.precision = Precision::F64;
            self.state.notes.push(format!("moved to f64, because {cause}"));
        }
        allowed
    }

    pub fn conclude(&mut self, step: Step<'a>, results: &Results) -> Result<()> {
        let Step { mut next, plan, audit, is_pilot } = step;
        let tallies = || results.tallies.iter().flatten();
        let outputs = self.problem.shape.program.outputs.len();
        let mut abs = vec![0.0; outputs];
        let mut peaks = vec![0.0_f64; outputs];
        for (batch, tallies) in plan.batches().iter().zip(results.tallies) {
            for (region, tally) in batch.regions.iter().zip(tallies) {
                let volume = batch.volume(region);
                for ((abs, peak), moments) in abs.iter_mut().zip(&mut peaks).zip(&tally.moments) {
                    (*abs, *peak) = (*abs + volume * moments.abs_mean, peak.max(moments.peak()));
                }
            }
        }
        let overflowed = !tallies().flat_map(|tally| &tally.moments).all(|moments| moments.is_finite());
        let biases =
            if audit.single.is_empty() { Vec::new() } else { audit.biases(results.audit[0], results.audit[1], &abs) };
        let own = ..self.problem.shape.results;
        let gross = [
            (tallies().any(|tally| tally.bad_count > 0), "a value was not finite in f32"),
            (overflowed, "the values are too large for f32"),
            (peaks[own].iter().any(|&peak| peak > 0.0 && peak < 1e-30), "the values are too small for f32"),
            (biases.iter().take(own.end).any(|bias| bias.size() > 1e-3), "f32 cannot resolve this integrand"),
        ];
        if gross.iter().any(|(seen, cause)| *seen && self.raise_precision(cause)) {
            return Ok(());
        }
        if overflowed {
            return Err(Error::Method(format!(
                "the sums are beyond the range of {}; rescale the integrand",
                self.state.precision
            )));
        }
        next.admit_bad_values(&plan, results.tallies, abs[own].iter().copied().fold(f64::INFINITY, f64::min))?;

        next.state.used += plan.points();
        if is_pilot {
            pilot::fit(&mut next.problem, results.values);
        } else {
            let outcome = Outcome { plan: &plan, tallies: results.tallies, values: results.values };
            next.with_context(next.allowance_left(), |strategy, context| strategy.absorb(context, &outcome));
        }
        if let Plan::Estimate(_) = plan {
            let precision = self.state.precision;
            next.state.rounding.add(
                plan.points(),
                precision,
                audit::floor(&self.problem.shape.program, precision),
                &biases,
            );
            if next.state.rounding.thin_spots(precision).is_none() && next.outruns_the_audit() {
                let errors = thin_spots::errors(&next.problem, precision, &abs, plan.batches(), results.tallies);
                // Even if this step is redone in f64, the pilots before it were not.
                *self.state.rounding.thin_spots(precision) = Some(errors.clone());
                *next.state.rounding.thin_spots(precision) = Some(errors);
            }
            if self.state.rounding.points == 0 && plan.batches()[0].source == Source::Sobol {
                next.state.has_long_tail = next.problem.has_pole();
            }
        } else if own.end > 1 && !self.problem.shape.covariance {
            // The guide weighs each result by its size, which warm-up learns.
            pilot::set_scales(&mut next.problem, next.state.ledger.latest.iter().map(|sum| sum.abs));
        }
        if self.may_raise_precision() && next.needs_more_digits(results.device) {
            self.raise_precision("the error would be smaller than f32's rounding");
            return Ok(());
        }
        if matches!(plan, Plan::Estimate(_)) && self.may_raise_precision() && next.cut_off_singularity().is_some() {
            self.raise_precision("f32 cannot come close enough to a singular limit");
            return Ok(());
        }
        next.state.params.clone_from(&next.problem.params);
        if let Plan::Estimate(_) = plan {
            next.review();
        }
        *self = next;
        Ok(())
    }

    /// Bad values have counted as 0. That stands only if the user allows it, or if they truly are next to nothing.
    fn admit_bad_values(&mut self, plan: &Plan, tallies: &[Vec<Tally>], abs: f64) -> Result<()> {
        let regions = plan
            .batches()
            .iter()
            .zip(tallies)
            .flat_map(|(batch, tallies)| batch.regions.iter().zip(tallies).map(move |pair| (batch, pair)));
        let count: u64 = regions.clone().map(|(_, (_, tally))| tally.bad_count).sum();
        let bad: Vec<_> = regions
            .flat_map(|(batch, (region, tally))| tally.bad_points.iter().map(move |&index| (batch, region, index)))
            .collect();
        let mut harmless = true;
        for &(batch, region, index) in bad.iter().step_by(bad.len().div_ceil(EXAMINED).max(1)) {
            let point = batch.program.cube_point(batch.point(region, index).0, &batch.params);
            harmless &= self.problem.is_harmless_overflow(&point, abs * batch.precision.epsilon() * 1e-3);
            if !harmless && (!self.settings.nonfinite_is_zero || self.problem.breaks_guard(&point)) {
                return Err(self.problem.bad_value(&point, batch.precision));
            }
        }
        let note = "a part of the formula overflows where the whole is negligible; such points count as 0";
        if !harmless {
            self.state.nonfinite += count;
        } else if count > 0 && !self.state.notes.iter().any(|known| known == note) {
            self.state.notes.push(note.into());
        }
        Ok(())
    }
}
