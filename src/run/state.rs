//! One integral on its way.

use std::sync::{Arc, LazyLock};

use super::settings::Settings;
use crate::account::{Remainder, Search, Verdict};
use crate::backend::DeviceKind;
use crate::diagnose::rounding::{self, Bias, Rounding};
use crate::diagnose::{self, Evidence};
use crate::estimate::{Quantity, Stop, TracePoint};
use crate::explore::Survey;
use crate::graph::Precision;
use crate::method::{Design, Ledger, Refit, Strategy};
use crate::problem::{ChangeOfVariable, Problem};
use crate::record::{Transient, stored};
use crate::stats::Summary;

/// All that changes as a run goes, and that a checkpoint keeps of it.
#[derive(Clone)]
pub struct State {
    pub change_of_variable: ChangeOfVariable,
    /// Whether the problem runs in its wide form.
    pub is_wide: Option<bool>,
    pub survey: Option<Arc<Survey>>,
    pub strategy: Strategy,
    pub ledger: Ledger,
    pub precision: Precision,
    /// The parameters, fitted ones included, once there has been a step.
    pub params: Option<Vec<f64>>,
    /// Points, of which each may be two evaluations.
    pub used: u64,
    /// What `used` was when a run to a tolerance last had a reason to distrust its error.
    pub last_warned: u64,
    pub rounding: Rounding,
    pub notes: Vec<String>,
    /// If it is in f64 only for the sake of a rule, the number of the notes that it had before.
    pub notes_before_a_rule: Option<usize>,
    pub trace: Vec<TracePoint>,
    pub seconds: f64,
    /// Points a second.
    pub rate: f64,
    pub stop: Option<Stop>,
    /// The account's latest verdict on the estimate, and the search that it rests on.
    pub verdict: Option<Verdict>,
    pub search: Transient<Search>,
    /// If the problem is the bulk of a split: the rest of it, and how often a split has been tried.
    pub remainder: Option<Arc<Remainder>>,
    pub splits: Option<u32>,
    /// How often a model has been sent back for what the account found.
    pub amendments: Option<u32>,
    /// See `Evidence::ratio`.
    pub ratio: Option<Vec<[f64; 2]>>,
    /// Each result and its rounding error, if its terms were added up instead.
    pub sums: Option<Vec<[f64; 2]>>,
}
stored!(State {
    change_of_variable: "change_of_variable",
    is_wide: "is_wide",
    survey: "survey",
    strategy: "strategy",
    ledger: "ledger",
    precision: "precision",
    params: "params",
    used: "used",
    last_warned: "last_warned",
    rounding: "rounding",
    notes: "notes",
    notes_before_a_rule: "notes_before_a_rule",
    trace: "trace",
    seconds: "seconds",
    rate: "rate",
    stop: "stop",
    verdict: "verdict",
    search: "search",
    remainder: "remainder",
    splits: "splits",
    amendments: "amendments",
    ratio: "ratio",
    sums: "sums",
});

impl State {
    /// Whether anything rests on its change of variable.
    pub fn has_begun(&self) -> bool {
        self.survey.is_some() || self.used > 0
    }
}

#[derive(Clone)]
pub struct Run<'a> {
    pub problem: Problem,
    pub settings: &'a Settings,
    pub seed: u64,
    pub state: State,
    /// What its next step runs on, in f32 and in f64.
    pub devices: [DeviceKind; 2],
    /// The method's, as of the latest step; none until there is an estimate.
    pub summaries: Vec<Summary>,
    /// What its latest step asked for, until that is done. No checkpoint falls between.
    pub refit: Option<Refit>,
}

impl<'a> Run<'a> {
    pub fn new(problem: Problem, settings: &'a Settings, seed: u64, precision: Precision) -> Self {
        let (strategy, note) = Strategy::new(settings.method, settings.budget() / problem.shape.evaluations_per_point);
        let state = State {
            change_of_variable: problem.change_of_variable(),
            is_wide: None,
            survey: None,
            strategy,
            ledger: Ledger::default(),
            precision,
            params: None,
            used: 0,
            last_warned: 0,
            rounding: Rounding::default(),
            notes: note.into_iter().collect(),
            notes_before_a_rule: None,
            trace: Vec::new(),
            seconds: 0.0,
            rate: 0.0,
            // A domain without volume needs no samples.
            stop: (problem.factor == 0.0).then_some(Stop::Samples),
            verdict: None,
            search: Transient::default(),
            remainder: None,
            splits: None,
            amendments: None,
            ratio: None,
            sums: None,
        };
        Self::resume(problem, settings, seed, state)
    }

    pub fn resume(mut problem: Problem, settings: &'a Settings, seed: u64, state: State) -> Self {
        if state.is_wide == Some(true) {
            problem.shape = problem.shape.wide();
        }
        problem.params = state.params.clone().unwrap_or(problem.params);
        Self {
            problem,
            settings,
            seed,
            summaries: state.strategy.planner.summaries(),
            state,
            devices: [DeviceKind::Cpu; 2],
            refit: None,
        }
    }

    /// Brings the state in step with a problem that has changed.
    pub fn keep_problem(&mut self) {
        let Self { problem, state, .. } = self;
        (state.change_of_variable, state.params) = (problem.change_of_variable(), Some(problem.params.clone()));
        state.is_wide = problem.shape.is_wide.then_some(true);
    }

    /// Of the method that it has come to.
    pub fn design(&self) -> Design {
        self.state.strategy.method().declaration().design
    }

    /// A method may withdraw its estimate, to fit its model again or to hand over.
    pub fn renew_summaries(&mut self) {
        self.summaries = self.state.strategy.planner.summaries();
        if !self.has_estimate() {
            (self.state.rounding, self.state.trace, self.state.verdict) = Default::default();
        }
    }

    /// The same with each of its points at one place, for those that are exported.
    pub fn pointwise(&self) -> Self {
        Self { problem: self.problem.pointwise(), ..self.clone() }
    }

    pub fn has_estimate(&self) -> bool {
        !self.summaries.is_empty()
    }

    pub fn evaluations(&self) -> u64 {
        self.state.used * self.problem.shape.evaluations_per_point
    }

    pub fn evidence(&self) -> Evidence<'_> {
        static UNSURVEYED: LazyLock<Survey> = LazyLock::new(Survey::default);
        let State { ledger, rounding, strategy, precision, .. } = &self.state;
        Evidence {
            problem: &self.problem,
            survey: self.state.survey.as_deref().unwrap_or(&UNSURVEYED),
            method: strategy.method().declaration(),
            planner: &*strategy.planner,
            ledger,
            summaries: &self.summaries,
            verdict: self.state.verdict.as_ref(),
            remainder: self.state.remainder.as_deref(),
            ratio: self.state.ratio.as_deref(),
            rounding,
            precision: *precision,
            has_moved: *precision == Precision::F64 && self.settings.fixed_precision(&self.problem).is_none(),
            seed: self.seed,
            used: self.state.used,
        }
    }

    /// Takes so many points of the present precision into the rounding error.
    pub fn count_rounding(&mut self, points: u64, biases: &[Bias]) {
        let floor = rounding::floor(&self.problem, self.evidence().survey, self.state.precision);
        self.state.rounding.add(floor, points, self.state.precision, biases);
    }

    /// The first so many outputs; none until there is an estimate.
    pub fn quantities(&self, count: usize) -> Vec<Quantity> {
        if let Some(sums) = &self.state.sums {
            return sums.iter().take(count).map(|&[value, error]| Quantity::new(value, 0.0, error)).collect();
        }
        let evidence = self.evidence();
        self.summaries
            .iter()
            .zip(0..count)
            .map(|(summary, output)| diagnose::quantity(&evidence, summary, output))
            .collect()
    }

    pub fn results(&self) -> Vec<Quantity> {
        self.quantities(self.problem.shape.results)
    }
}
