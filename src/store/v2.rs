//! Version 2: a frame is a record, in CBOR. These are the names of the fields that all methods share.
//!
//! A method names its own where it declares them. A released name keeps its meaning for good.

use crate::backend::{Cells, Region};
use crate::diagnose::rounding::{Analysed, Bias, Rounding};
use crate::estimate::{Estimate, Stop, TracePoint};
use crate::explore::{Growth, Need, Peak, Survey};
use crate::failure::{Failure, Result};
use crate::graph::Precision;
use crate::message::{Advice, Message, Phrase};
use crate::method::{Ledger, Logged, Phase};
use crate::problem::ChangeOfVariable;
use crate::record::{Stored, Value, stored, stored_by_name};
use crate::rules::{Core, Panel, Reading};
use crate::sampling::{Coordinate, Map};
use crate::stats::triangle::Triangle;
use crate::stats::{Moments, Rounds, Sum, Warning};

pub struct Head {
    pub identity: String,
    pub seed: Option<u64>,
    pub rows: u64,
    /// Unfinished points of a sweep, or the one point of a single run.
    pub runs: Vec<Unfinished>,
}

pub struct Unfinished {
    pub index: u64,
    pub state: Encoded,
}

/// A record that stays in CBOR until it is wanted, since a thousand of them would be large once decoded.
pub struct Encoded(pub Vec<u8>);

/// An estimate, with its warnings' advice still as data; or why there is none.
pub struct Row {
    estimate: Option<Estimate>,
    warnings: Option<Vec<Warning>>,
    failure: Option<Message>,
}

stored!(Head { identity: "identity", seed: "seed", rows: "rows", runs: "runs" });
stored!(Unfinished { index: "index", state: "state" });
stored!(Row { estimate: "estimate", warnings: "warnings", failure: "failure" });
stored!(Warning { code: "code", message: "message", unspelled: "unspelled" });
stored!(Message { 0: "phrases" });
stored!(Phrase { text: "text", advice: "advice" });
stored!(Advice { option: "option", value: "value" });
stored!(Survey {
    even: "even",
    cancels: "cancels",
    f32_misleads: "underflows",
    false_tail: "false_tail",
    peaks: "peaks",
    has_pole: "has_pole",
    limits: "limits",
    lasting: "lasting",
    noise: "noise",
    need: "need",
    is_cut_short: "is_cut_short",
    may_be_a_union: "may_be_a_union",
    is_crowded: "is_crowded",
    is_bent: "is_bent",
    reading: "reading"
});
stored_by_name!(Need {
    None: "none",
    Peaked: "peaked",
    Tilted: "tilted",
    Broad: "broad",
    Separate: "separate",
    Narrow: "narrow",
    Hidden: "hidden"
});
stored!(Peak { centre: "centre", widths: "widths", log_height: "log_height" });
stored!(Growth {
    axis: "axis",
    result: "result",
    precision: "precision",
    power: "power",
    last_power: "last_power",
    diverges: "diverges",
    cut_off: "cut_off",
    out_of_reach: "out_of_reach",
});
stored!(Ledger {
    streams: "streams",
    iterations: "iterations",
    latest: "latest",
    map: "map",
    nonfinite: "nonfinite",
    cut_off: "cut_off",
});
stored!(Logged { phase: "phase", sum: "sum" });
stored!(Rounding { floor: "floor", biases: "biases", single: "f32", double: "f64" });
stored!(Bias { mean: "mean", error: "error" });
stored!(Analysed { points: "points", errors: "errors" });
stored!(Map { edges: "edges" });
stored!(Cells { axes: "axes", sides: "sides" });
stored!(Region { cell: "cell", stream: "stream", first: "first", count: "count", grid_bits: "grid_bits" });
stored!(Panel { near: "near", far: "far", is_upper: "is_upper" });
stored!(Core { rows: "rows", columns: "columns", series: "series" });
stored!(Reading { value: "value", abs: "abs", error: "error", series: "series", leeway: "leeway" });
stored!(Triangle { size: "size", entries: "entries" });
stored!(Rounds { weight: "weight", sums: "sums" });
stored!(Moments {
    count: "count",
    nonzero: "nonzero",
    mean: "mean",
    abs_mean: "abs_mean",
    spread: "spread",
    low: "low",
    high: "high",
    largest_step: "largest_step",
});
stored!(Sum {
    value: "value",
    sigma: "sigma",
    welch_term: "welch_term",
    abs: "abs",
    count: "count",
    nonzero: "nonzero",
    grain: "grain",
    hidden_jump: "hidden_jump",
    spike: "spike",
    low: "low",
    high: "high",
    heaviest: "heaviest",
    outlier: "outlier",
    scatter: "scatter",
});
stored!(as released: ChangeOfVariable, Coordinate, Estimate, Phase, Precision, Stop, TracePoint);

impl Stored for Encoded {
    fn store(&self) -> Value {
        Value::Bytes(self.0.clone())
    }

    /// An older version's reader gives the record itself.
    fn load(value: &Value) -> Option<Self> {
        Some(Self(value.as_bytes().cloned().unwrap_or_else(|| bytes_of(value))))
    }
}

impl Row {
    pub fn of(outcome: &Result<Estimate>) -> Self {
        let mut estimate = outcome.as_ref().ok().cloned();
        let warnings = estimate.as_mut().map(|estimate| std::mem::take(&mut estimate.warnings));
        Self { estimate, warnings, failure: outcome.as_ref().err().map(Failure::message) }
    }

    pub fn outcome(self) -> Result<Estimate> {
        let estimate = self.estimate.ok_or(Failure::Method(self.failure.unwrap_or_default()))?;
        Ok(Estimate { warnings: self.warnings.unwrap_or_default(), ..estimate })
    }
}

fn bytes_of(value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).expect("memory takes any record");
    bytes
}

pub fn encode(value: &impl Stored) -> Vec<u8> {
    bytes_of(&value.store())
}

pub fn decode(bytes: &[u8]) -> Option<Value> {
    ciborium::from_reader(bytes).ok()
}
