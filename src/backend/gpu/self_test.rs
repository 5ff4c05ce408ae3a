//! Known answers that an adapter must give before its first result, since drivers and their compilers have faults.

use std::sync::Mutex;

use serde::Serialize;

use super::driver::Driver;
use super::runner::Runner;
use super::shader::Abilities;
use super::{dispatch, walk};
use crate::backend::{Batch, Fault, Region, Source, Tally, Tiling, Walk, Work};
use crate::graph::{Builder, Expr, Op, Precision, Program};
use crate::sampling::philox::Stream;
use crate::stats::Moments;

/// In roundings. WGSL allows a division 2.5 and a root more, and some functions have several. A reassociated range
/// reduction is off by 25 or more.
const ALLOWED: f64 = 16.0;
/// The hardware's functions must be within the conformance suite's bound, and their bias well within the error's floor.
const HARDWARE_ALLOWED: f64 = 4.0;
const HARDWARE_BIAS: f64 = 0.25;
/// So many arguments measure a bias to about a fiftieth of a rounding.
const ARGUMENTS: usize = 1024;
const SEED: u64 = 0x0123_4567_89ab_cdef;

/// Every other function is made of these, and of series such as the last two have. Each comes with its arguments, from
/// an even spread over (0, 1), in a range where the answer does not hang on their last digit.
type Function = (&'static str, fn(Expr) -> Expr, fn(f64) -> f64);
const FUNCTIONS: [Function; 8] = [
    ("exp", |x| x.exp(), |u| 80.0 * (2.0 * u - 1.0).powi(3)),
    ("log", |x| x.log(), |u| (60.0 * (2.0 * u - 1.0).powi(3)).exp()),
    ("sin", |x| x.sin(), |u| (2000.0 * u).round() * std::f64::consts::PI + 0.2 + u),
    ("cos", |x| x.cos(), |u| (-2000.0 * u).round() * std::f64::consts::PI + u),
    ("sqrt", |x| x.sqrt(), |u| (40.0 * u - 20.0).exp()),
    ("division", |x| 3.0 / x, |u| (40.0 * u - 20.0).exp()),
    ("atan", |x| x.map(Op::Atan), |u| 8.0 * u - 4.0),
    ("erf", |x| x.map(Op::Erf), |u| 6.0 * u - 3.0),
];
/// Each takes these too.
const SPECIAL: [f64; 8] = [0.0, -1.0, 1.0, 1000.0, -1000.0, f64::INFINITY, f64::NEG_INFINITY, f64::NAN];

#[derive(Debug, Clone, Serialize)]
pub struct Check {
    pub name: String,
    /// The largest error, in roundings. JSON has null for a wrong count, or no answer.
    pub error: f64,
    pub passed: bool,
}

/// The checks of one way to use the adapter.
#[derive(Debug, Clone, Serialize)]
pub struct Attempt {
    pub abilities: Abilities,
    pub checks: Vec<Check>,
}

impl Attempt {
    fn failures(&self) -> Vec<&str> {
        self.checks.iter().filter(|check| !check.passed).map(|check| check.name.as_str()).collect()
    }
}

/// The usual way and, if that failed, the portable one.
#[derive(Debug, Clone, Serialize)]
pub struct SelfTest {
    pub attempts: Vec<Attempt>,
    /// How the device failed in the last, if it did. That may pass, as wrong answers do not.
    pub failure: Option<String>,
}

impl SelfTest {
    pub fn abilities(&self) -> Option<Abilities> {
        self.attempts.iter().find(|attempt| attempt.failures().is_empty()).map(|attempt| attempt.abilities)
    }

    /// What failed in the usual way, if anything did.
    pub fn failures(&self) -> Option<String> {
        Some(self.attempts.first()?.failures().join(", ")).filter(|names| !names.is_empty())
    }
}

fn check(name: &str, error: f64) -> Check {
    Check { name: name.into(), error, passed: error <= ALLOWED }
}

/// With its sign, in roundings of `size`. It is infinite where only one of the two is finite.
fn error(found: f64, wanted: f64, size: f64, precision: Precision) -> f64 {
    match (found.is_finite(), wanted.is_finite()) {
        _ if found == wanted => 0.0,
        (false, false) if found.is_nan() || wanted.is_nan() => 0.0,
        (true, true) => (found - wanted) / size / precision.epsilon(),
        _ => f64::INFINITY,
    }
}

fn largest(errors: impl IntoIterator<Item = f64>) -> f64 {
    errors.into_iter().map(f64::abs).fold(0.0, f64::max)
}

/// For each function, its errors at the usual and at the special arguments; and then those of Philox's numbers.
fn function_errors<D: Driver>(runner: &Runner<D>, precision: Precision) -> Result<Vec<[Vec<f64>; 2]>, Fault> {
    let builder = &Builder::default();
    let results = FUNCTIONS.iter().enumerate().map(|(row, function)| function.1(builder.input(row)));
    let outputs = Vec::from_iter(results.chain([builder.input(FUNCTIONS.len())]));
    let program = Program::new(builder, outputs.len(), &outputs, None);
    let row = |function: &Function| {
        let usual = (0..ARGUMENTS).map(|index| f64::from(function.2((index as f64 + 0.5) / ARGUMENTS as f64) as f32));
        usual.chain(SPECIAL).collect()
    };
    let (stream, state) = (Stream { seed: SEED, number: !SEED }, FUNCTIONS.iter().map(row).collect());
    let walk = Walk { precision, stream, ..Walk::evaluation(program.clone(), Vec::new(), state) };
    let found = walk::run(runner, &walk, &mut |_| true)?;
    let mut errors = vec![[Vec::new(), Vec::new()]; outputs.len()];
    for index in 0..walk.walkers() {
        let inputs = Vec::from_iter(walk.state.iter().map(|row| row[index]).chain([stream.unit(index as u32, 0)]));
        let (values, is_special) = (program.graph.evaluate(&inputs, &[], Precision::F64), index >= ARGUMENTS);
        for (row, &id) in program.outputs.iter().enumerate() {
            let size = if is_special || row == FUNCTIONS.len() { values[id].abs().max(1.0) } else { values[id] };
            errors[row][usize::from(is_special)].push(error(found[row][index], values[id], size, precision));
        }
    }
    Ok(errors)
}

/// It may give up the hardware's functions, which is no failure.
fn functions<D: Driver>(runner: &mut Runner<D>, precision: Precision) -> Result<Vec<Check>, Fault> {
    let errors = function_errors(runner, precision)?;
    let is_good = |[usual, special]: &[Vec<f64>; 2]| {
        largest(usual.iter().chain(special).copied()) <= HARDWARE_ALLOWED
            && usual.iter().sum::<f64>().abs() <= HARDWARE_BIAS * ARGUMENTS as f64
    };
    let before = runner.abilities;
    runner.abilities.hardware_exp &= is_good(&errors[0]);
    runner.abilities.hardware_log &= is_good(&errors[1]);
    if runner.abilities != before {
        return functions(runner, precision);
    }
    let names = FUNCTIONS.iter().map(|function| function.0).chain(["Philox"]);
    let special = largest(errors.iter().flat_map(|own| own[1].clone()));
    let usual = names.zip(&errors).map(|(name, own)| check(name, largest(own[0].clone())));
    Ok(usual.chain([check("NaN and infinity", special)]).collect())
}

fn sample<D: Driver>(runner: &Runner<D>, batch: &Batch) -> Result<Vec<Tally>, Fault> {
    let (batches, forest) = ([batch], Mutex::default());
    let tiling = Tiling::new(&batches, &[0]);
    dispatch::run(runner, &Work::new(&batches, &tiling, 0..tiling.count(), &forest), &mut |_| true)?;
    let tallies = forest.into_inner().ok().and_then(|forest| forest.into_regions(tiling.count()));
    tallies.ok_or_else(|| Fault::Device("a tile is missing".into()))
}

fn reduction<D: Driver>(runner: &Runner<D>, precision: Precision) -> Result<Vec<Check>, Fault> {
    let builder = &Builder::default();
    let [x, y] = [0, 1].map(|axis| builder.input(axis));
    // Infinite at first, then NaN.
    let value = x.less(0.125).select(1.0 / (16.0 * x).floor() * (0.0625 - x).sqrt(), x + 2.0 * y);
    let region = |first, count| Region { cell: 0, stream: SEED, first, count, grid_bits: 0 };
    let batch = Batch {
        regions: vec![region(3 << 20, 1024), region(5, 1)],
        ..Batch::new(Program::new(builder, 2, &[value], None), Vec::new(), precision, !SEED, Source::Sobol)
    };
    let mut errors = [0.0_f64; 3];
    for (region, found) in batch.regions.iter().zip(sample(runner, &batch)?) {
        let at = |index| batch.program.graph.evaluate(&batch.point(region, index).0, &[], Precision::F64)[value.id];
        let values = Vec::from_iter((region.first..region.first + region.count).map(at));
        let bad = values.iter().filter(|value| !value.is_finite()).count() as u64;
        let (wanted, own) = (Moments::of(values.into_iter().map(crate::stats::finite_or_zero)), found.moments[0]);
        let gap = |of: fn(&Moments) -> f64| error(of(&own), of(&wanted), of(&wanted).max(1.0), precision);
        let count = |found: u64, wanted: u64| if found == wanted { 0.0 } else { f64::INFINITY };
        let sums =
            [gap(|own| own.mean), gap(|own| own.abs_mean), gap(|own| own.spread), count(own.nonzero, wanted.nonzero)];
        let all = [largest([gap(|own| own.high), gap(|own| own.low)]), largest(sums), count(found.bad_count, bad)];
        errors = std::array::from_fn(|kind| errors[kind].max(all[kind]));
    }
    let has_subgroups = runner.abilities.subgroups && precision == Precision::F32;
    let names = ["Sobol", if has_subgroups { "reduction by subgroups" } else { "reduction" }, "count of bad values"];
    Ok(names.into_iter().zip(errors).map(|(name, error)| check(name, error)).collect())
}

pub fn run<D: Driver>(mut runner: Runner<D>, precision: Precision) -> SelfTest {
    let mut attempts = Vec::new();
    if precision == Precision::F64 {
        (runner.abilities.hardware_exp, runner.abilities.hardware_log) = (false, false);
    }
    loop {
        let answers =
            functions(&mut runner, precision).and_then(|own| Ok([own, reduction(&runner, precision)?].concat()));
        let failure = if let Err(Fault::Device(cause)) = &answers { Some(cause.clone()) } else { None };
        let checks = answers.unwrap_or_else(|fault| vec![check(&fault.to_string(), f64::INFINITY)]);
        let attempt = Attempt { abilities: runner.abilities, checks };
        let is_over = attempt.failures().is_empty() || runner.abilities == Abilities::PORTABLE;
        attempts.push(attempt);
        if is_over {
            return SelfTest { attempts, failure };
        }
        runner.abilities = Abilities::PORTABLE;
    }
}
