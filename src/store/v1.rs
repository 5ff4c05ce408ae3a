//! The reader of version 1. It is frozen, and uses no type of the rest of the crate.
//!
//! A frame is postcard bytes, which do not describe themselves: the order and the types of the fields below are the
//! format. Each type is read by position and written out under the names of version 2, as a record.

use ciborium::Value;
use serde::{Deserialize, Serialize};

fn named(value: impl Serialize) -> Value {
    Value::serialized(&value).expect("plain data")
}

macro_rules! record {
    ($($name:literal: $value:expr),* $(,)?) => { Value::Map(vec![$(($name.into(), named($value))),*]) };
}

/// Types whose fields go straight into a record. Those that version 2 has no use for are passed over there.
macro_rules! frozen {
    ($($item:item)*) => {$(#[derive(Deserialize, Serialize)] $item)*};
}

frozen! {
    enum Precision { F32, F64 }
    enum Method { Auto, Plain, Miser, Vegas, Qmc, VegasQmc, Stratified, HitOrMiss, Midpoint, Pmc, Metropolis, Smc }
    #[serde(rename_all = "lowercase")]
    enum Phase { Warmup, Pilot, Estimate }
    #[serde(rename_all = "lowercase")]
    enum Stop { Samples, Tolerance, Time, Rounding, Interrupted }
    #[serde(rename_all = "lowercase")]
    enum DeviceKind { Gpu, Software, Cpu }

    struct Moments { count: u64, nonzero: u64, mean: f64, abs_mean: f64, spread: f64, low: f64, high: f64, largest_step: f64 }
    struct Sum {
        value: f64, sigma: f64, welch_term: f64, abs: f64, count: u64, nonzero: u64, grain: f64, hidden_jump: f64,
        spike: f64, low: f64, high: f64, heaviest: f64, outlier: f64, scatter: f64,
    }
    struct Rounds { weight: f64, sums: Vec<Sum> }
    struct Map { edges: Vec<Vec<f64>> }
    struct Cells { axes: u64, sides: Vec<[f64; 2]> }
    struct Strata { cells: Cells, shares: Vec<f64>, rounds: Rounds }
    struct Replicate { stream: u64, means: Vec<f64>, peaks: Vec<f64> }
    struct Group { members: Vec<Replicate>, length: u64, samples: Rounds }
    struct Replicates { counted: Group, joining: Group }

    struct Peak { centre: Vec<f64>, widths: Vec<f64>, log_height: f64 }
    struct Search { climbers: Vec<(Peak, Option<Vec<f64>>)>, steps: u32, peaks: Vec<Peak> }
    struct Start { hits: Option<u64>, is_thin: bool }
    struct EvenPoints { points: Vec<(Vec<f64>, f64)>, best: f64 }
    struct Trainer {
        map: Option<Map>, frozen: bool, iterations: u64, points: u64, power: f64, improving: bool, first: Sum,
        latest: Sum, even_points: Option<EvenPoints>, search: Search, start: Start, hides_a_peak: bool, vetoes: u32,
    }

    struct Plain { method: Method, moments: Vec<Moments> }
    struct Stratified { cells: Option<Cells>, shares: Vec<f64>, rounds: Rounds }
    struct Midpoint { steps: u64, coarse: Vec<Sum>, fine: Vec<Sum> }
    struct Node { sides: Vec<[f64; 2]>, share: f64, integral: Sum, deviation: f64 }
    struct Miser {
        level: u32, sized_for: u64, explored: u64, open: Vec<Node>, leaves: Vec<Node>, strata: Option<Strata>,
        cuts_a_peak: bool, blank: Vec<u64>,
    }
    struct Vegas { trainer: Trainer, strata: Option<Strata>, pilots: u32, pilot_points: u64 }
    struct Qmc { trainer: Option<Trainer>, replicates: Replicates }
    struct Triangle { size: u64, entries: Vec<f64> }
    struct Component { weight: f64, mean: Vec<f64>, covariance: Triangle }
    struct Pmc {
        components: Vec<Component>, unbounded: Vec<bool>, iterations: u32, untempered: u32, frozen: bool,
        effective_size: f64, search: Option<Search>, start: Start, replicates: Replicates,
    }
    struct Auto {
        trainer: Trainer, waiting: Vec<Strategy>, trial: Option<Replicates>, trial_points: u64,
        best: Option<(Strategy, f64)>,
    }
    enum Strategy {
        Plain(Plain), Stratified(Stratified), Midpoint(Midpoint), Miser(Miser), Vegas(Vegas), Qmc(Qmc), Pmc(Pmc),
        Auto(Box<Auto>),
    }

    struct Logged { phase: Phase, sum: Sum }
    struct Ledger { streams: u64, iterations: Vec<Logged>, latest: Vec<Sum>, partial: Vec<(u64, f64, f64)> }
    struct Bias { mean: f64, error: f64 }
    struct Analysed { points: u64, errors: Option<Vec<f64>> }
    struct Rounding { points: u64, floor: f64, biases: Vec<Bias>, f32: Analysed, f64: Analysed }
    struct TracePoint { evaluations: u64, value: f64, error: f64 }
    struct State {
        seed: u64, strategy: Strategy, ledger: Ledger, precision: Precision, params: Vec<f64>, piloted: bool, used: u64,
        last_warned: u64, has_long_tail: bool, rounding: Rounding, nonfinite: u64, notes: Vec<String>,
        trace: Vec<TracePoint>, seconds: f64, rate: f64, stop: Option<Stop>,
    }

    struct Walkers { stream: u64, state: Vec<Vec<f64>>, scale: f64, steps: Vec<f64>, zeroed: u64, trail: Vec<Vec<f64>> }
    struct Metropolis { stretch: u64, rounds: u64, done: u64, totals: Vec<Vec<Moments>>, accepted: f64, taken: u64 }
    struct Population { log_integral: f64, lag: f64, moments: Vec<Moments> }
    struct Smc { size: u64, moves: u64, per_particle: u64, populations: Vec<Population>, acceptance: f64 }
    enum Stage { Metropolis(Metropolis), Smc(Smc) }
    struct Chains { walkers: Walkers, stage: Stage, precision: Precision, used: u64, seconds: f64, trace: Vec<TracePoint> }

    struct Head { identity: String, seed: Option<u64>, rows: u64, states: Vec<(u64, State)>, chains: Option<Chains> }

    struct Quantity {
        value: f64, error: f64, statistical_error: f64, rounding_error: f64, interval: Option<[f64; 2]>,
        exact: Option<f64>,
    }
    struct Warning { code: String, message: String }
    struct DeviceInfo { kind: DeviceKind, name: String, driver: String, index: Option<u64>, f64: bool }
    struct Consistency { chi2_per_dof: f64, q: f64 }
    struct Iteration { phase: Phase, evaluations: u64, value: f64, error: f64 }
    struct Histogram { formula: String, edges: Vec<f64>, values: Vec<f64>, errors: Vec<f64> }
    struct Points { variables: Vec<String>, coordinates: Vec<Vec<f64>>, weights: Vec<Vec<f64>> }
    struct Sketch { variables: Vec<String>, points: Vec<[f64; 2]>, outlines: Vec<Vec<[f64; 2]>> }
    struct ChainReport { chains: u64, acceptance: f64, effective_samples: f64, r_hat: Option<f64> }
    struct Estimate {
        value: f64, error: f64, results: Vec<Quantity>, is_array: bool, warnings: Vec<Warning>, notes: Vec<String>,
        evaluations: u64, seconds: f64, method: Method, device: DeviceInfo, precision: Precision, seed: u64, stop: Stop,
        tolerance_met: Option<bool>, confidence: Option<f64>, consistency: Option<Consistency>,
        iterations: Vec<Iteration>, trace: Vec<TracePoint>, nonfinite: u64, covariance: Option<Vec<Vec<f64>>>,
        histograms: Vec<Histogram>, grid: Option<Map>, points: Option<Points>, sketch: Option<Sketch>,
        chains: Option<ChainReport>, weight_integral: Option<Quantity>, log_weight_integral: Option<Quantity>,
    }
}

/// The one change of variable that version 1 had.
fn standard() -> Value {
    record! { "kind": "standard" }
}

impl Strategy {
    fn record(&self) -> Value {
        let (method, state) = match self {
            Self::Plain(own @ Plain { method: Method::HitOrMiss, .. }) => ("hit-or-miss", named(own)),
            Self::Plain(own) => ("plain", named(own)),
            Self::Stratified(own) => ("stratified", record! { "strata": own.cells.is_some().then_some(own) }),
            Self::Midpoint(own) => ("midpoint", named(own)),
            Self::Miser(own) => ("miser", named(own)),
            Self::Vegas(own) => ("vegas", named(own)),
            Self::Qmc(own) => (if own.trainer.is_some() { "vegas-qmc" } else { "qmc" }, named(own)),
            Self::Pmc(own) => ("pmc", named(own)),
            Self::Auto(own) => match &own.best {
                Some((chosen, _)) if own.waiting.is_empty() => return chosen.record(),
                best => ("auto", own.record(best)),
            },
        };
        record! { "method": method, "state": state }
    }

    fn map(&self) -> Option<&Map> {
        match self {
            Self::Vegas(Vegas { trainer, .. }) | Self::Qmc(Qmc { trainer: Some(trainer), .. }) => trainer.map.as_ref(),
            Self::Auto(own) => own.trainer.map.as_ref(),
            _ => None,
        }
    }
}

impl Auto {
    fn record(&self, best: &Option<(Strategy, f64)>) -> Value {
        record! {
            "trainer": &self.trainer, "waiting": Vec::from_iter(self.waiting.iter().map(Strategy::record)),
            "trial_points": self.trial_points, "best": best.as_ref().map(|best| best.0.record()),
            "score": best.as_ref().map(|best| best.1),
        }
    }
}

impl State {
    /// It has no survey, so the run will take one.
    fn record(&self) -> Value {
        let Ledger { streams, iterations, latest, .. } = &self.ledger;
        let ledger = record! {
            "streams": streams, "iterations": iterations, "latest": latest, "map": self.strategy.map(),
            "nonfinite": self.nonfinite,
        };
        record! {
            "change_of_variable": standard(), "strategy": self.strategy.record(), "ledger": ledger,
            "precision": &self.precision, "params": &self.params, "used": self.used, "last_warned": self.last_warned,
            "rounding": &self.rounding, "notes": &self.notes, "trace": &self.trace, "seconds": self.seconds,
            "rate": self.rate, "stop": &self.stop,
        }
    }
}

impl Chains {
    fn record(&self) -> Option<Value> {
        let Walkers { stream, state, scale, steps, zeroed, trail } = &self.walkers;
        let rows = record! { "results": state.len().checked_sub(steps.len() + 2)?, "axes": steps.len() };
        let walkers = record! { "rows": rows, "state": state, "scale": scale, "steps": steps, "trail": trail };
        let (method, mut fields) = match &self.stage {
            Stage::Metropolis(own) => ("metropolis", named(own)),
            Stage::Smc(own) => ("smc", named(own)),
        };
        fields.as_map_mut()?.push(("walkers".into(), walkers));
        let none: &[f64] = &[];
        let ledger = record! { "streams": stream + 1, "iterations": none, "latest": none, "nonfinite": zeroed };
        // The floor of each precision, as a part of the mean, for each point.
        let (floor, points) = match self.precision {
            Precision::F32 => (f64::from(f32::EPSILON), [self.used, 0]),
            Precision::F64 => (16.0 * f64::EPSILON, [0, self.used]),
        };
        let [single, double] = points.map(|points| Analysed { points, errors: None });
        let rounding = record! { "floor": floor * self.used as f64, "biases": none, "f32": single, "f64": double };
        Some(record! {
            "change_of_variable": standard(), "strategy": record! { "method": method, "state": fields },
            "ledger": ledger, "precision": &self.precision, "used": self.used, "last_warned": 0, "rounding": rounding,
            "notes": none, "trace": &self.trace, "seconds": self.seconds,
            "rate": self.used as f64 / self.seconds,
        })
    }
}

pub fn head(bytes: &[u8]) -> Option<Value> {
    let Head { identity, seed, rows, states, chains } = postcard::from_bytes(bytes).ok()?;
    let mut runs: Vec<Value> =
        states.iter().map(|(index, own)| record! { "index": index, "state": own.record() }).collect();
    if let Some(chains) = chains {
        // They belong to the point after the finished rows.
        runs.push(record! { "index": rows, "state": chains.record()? });
    }
    Some(record! { "identity": identity, "seed": seed, "rows": rows, "runs": runs })
}

pub fn row(bytes: &[u8]) -> Option<Value> {
    Some(match postcard::from_bytes::<Result<Estimate, String>>(bytes).ok()? {
        Ok(estimate) => record! { "warnings": &estimate.warnings, "estimate": &estimate },
        Err(text) => record! { "failure": record! { "phrases": vec![record! { "text": text }] } },
    })
}
