//! Frozen: this program uses the whole Rust interface of release f8b6b5c, and every later release must pass it.

use std::collections::HashSet;
use std::error::Error as _;
use std::f64::consts::{E, PI};
use std::ffi::OsString;
use std::fmt::{Debug, Display};
use std::ops::{ControlFlow, Range};
use std::path::PathBuf;
use std::time::Duration;

use montegrate::{
    Builtin, ChainReport, Consistency, Device, DeviceInfo, DeviceKind, Error, Estimate, FormulaError, Grid, Histogram,
    Integral, Iteration, Method, Phase, Points, Precision, Progress, Quantity, Result, Row, Sketch, Stop, Sweep,
    TracePoint, Verification, Warning, command_line,
};
use serde_json::{Value, json};

/// The integral of exp(x) from 0 to 1.
const RISE: f64 = E - 1.0;

/// Each field has exactly this type.
macro_rules! fields {
    ($owner:expr => $($field:ident: $type:ty),* $(,)?) => {$(let _: $type = $owner.$field.to_owned();)*};
}

/// The value serialises with these fields, and reads back as itself.
macro_rules! round_trip {
    ($type:ty, $value:expr, $names:expr) => {{
        let value: &$type = $value;
        let written = serde_json::to_value(value).unwrap();
        assert_has(&written, $names, |_| true);
        let read: $type = serde_json::from_str(&written.to_string()).unwrap();
        assert_eq!(serde_json::to_value(&read).unwrap(), written);
    }};
}

fn small(integral: Integral) -> Integral {
    integral.samples(100_000).seed(1).device(&Device::cpu())
}

fn on_line(formula: &str) -> Integral {
    small(Integral::new(formula).over("x", 0.0, 1.0))
}

fn plain(formula: &str) -> Integral {
    on_line(formula).method(Method::Plain)
}

/// Its integral is π/100.
fn peak() -> Integral {
    small(Integral::new("exp(-100*((x-0.45)^2+(y-0.55)^2))").over("x", 0.0, 1.0).over("y", 0.0, 1.0))
}

fn with(integral: Integral, options: &[(&str, &str)]) -> Integral {
    options.iter().fold(integral, |integral, (name, value)| integral.option(name, value).unwrap())
}

/// Within 6σ and a part in 10,000, with an error below 5%.
#[track_caller]
fn assert_near(value: f64, error: f64, truth: f64) {
    assert!((0.0..0.05 * truth.abs()).contains(&error), "{value} ± {error} is too rough for {truth}");
    assert!((value - truth).abs() <= 6.0 * error + 1e-4 * truth.abs(), "{value} ± {error} is not {truth}");
}

#[track_caller]
fn right(integral: Integral, truth: f64) -> Estimate {
    let estimate: Estimate = integral.run().unwrap();
    assert_near(estimate.value, estimate.error, truth);
    estimate
}

#[track_caller]
fn assert_has(object: &Value, names: &str, is_right: fn(&Value) -> bool) {
    for name in names.split_whitespace() {
        assert!(object.get(name).is_some_and(is_right), "{name} in {object}");
    }
}

fn parsed(line: String) -> Value {
    assert!(!line.contains('\n'));
    serde_json::from_str(&line).unwrap()
}

fn warns(estimate: &Estimate, code: &str) -> bool {
    estimate.warnings.iter().any(|warning| warning.code == code)
}

#[test]
fn types_keep_their_traits() {
    fn shared<T: Debug + Send + Sync + Unpin + 'static>() {}
    fn cloned<T: Clone>() {}
    fn compared<T: PartialEq>() {}
    fn equated<T: Eq>() {}
    fn copied<T: Copy>() {}
    fn shown<T: Display>() {}
    fn defaulted<T: Default>() {}
    fn failure<T: std::error::Error>() {}
    macro_rules! each {
        ($check:ident: $($type:ty),*) => {$($check::<$type>();)*};
    }
    each!(shared: Builtin, ChainReport, Consistency, Device, DeviceInfo, DeviceKind, Error, Estimate, FormulaError);
    each!(shared: Grid, Histogram, Integral, Iteration, Method, Phase, Points, Precision, Progress, Quantity, Row);
    each!(shared: Sketch, Stop, Sweep, TracePoint, Verification, Warning);
    each!(cloned: ChainReport, Device, DeviceInfo, Estimate, FormulaError, Grid, Histogram, Integral, Points);
    each!(cloned: Progress, Row, Sketch, Sweep, Verification, Warning);
    each!(copied: Consistency, DeviceKind, Iteration, Method, Phase, Precision, Quantity, Stop, TracePoint);
    each!(compared: ChainReport, Consistency, DeviceInfo, Grid, Histogram, Iteration, Points, Quantity, Sketch);
    each!(compared: TracePoint, Warning);
    each!(equated: DeviceKind, Method, Phase, Precision, Stop);
    each!(shown: DeviceKind, Error, Estimate, FormulaError, Method, Precision, Quantity, Warning);
    each!(defaulted: Device, Method, Progress);
    each!(failure: Error);
    assert_eq!(HashSet::from([Precision::F32, Precision::F64, Precision::F32]).len(), 2);
}

#[test]
fn functions_keep_their_signatures() {
    let _: fn(Integral, &str, f64, f64) -> Integral = Integral::over;
    let _: fn(Integral, &str, f64) -> Integral = Integral::param;
    let _: fn(Integral, &str, f64, f64, usize) -> Integral = Integral::histogram;
    let _: [fn(Integral, u64) -> Integral; 3] = [Integral::samples, Integral::seed, Integral::points];
    let _: [fn(Integral, f64) -> Integral; 4] = [Integral::rtol, Integral::atol, Integral::confidence, Integral::bound];
    let _: [fn(Integral, bool) -> Integral; 3] = [Integral::antithetic, Integral::covariance, Integral::sketch];
    let _: [fn(String) -> Integral; 3] = [Integral::new, Integral::builtin, Integral::wgsl];
    let _: [fn(Integral, String) -> Integral; 2] = [Integral::variable, Integral::importance];
    let _: [fn(Integral, String) -> Integral; 2] = [Integral::weight, Integral::log_weight];
    let _: fn(Integral, String, f64) -> Integral = Integral::control;
    let _: fn(Integral, PathBuf) -> Integral = Integral::checkpoint;
    let _: fn(&Integral) -> Result<Estimate> = Integral::run;
    let _: fn(&Integral) -> Result<Verification> = Integral::verify;
    let _: fn(&Sweep) -> Result<Vec<Row>> = Sweep::run;
    let _: fn(Device, usize) -> Device = Device::threads;
    let _: fn(&str) -> std::result::Result<Device, Error> = Device::mpi;
    let _: fn(&str) -> Result<Method, Error> = <Method as std::str::FromStr>::from_str;
}

#[test]
fn enums_keep_their_names() {
    for (method, name, variant) in [
        (Method::Auto, "auto", "Auto"),
        (Method::Plain, "plain", "Plain"),
        (Method::Miser, "miser", "Miser"),
        (Method::Vegas, "vegas", "Vegas"),
        (Method::Qmc, "qmc", "Qmc"),
        (Method::VegasQmc, "vegas-qmc", "VegasQmc"),
        (Method::Stratified, "stratified", "Stratified"),
        (Method::HitOrMiss, "hit-or-miss", "HitOrMiss"),
        (Method::Midpoint, "midpoint", "Midpoint"),
        (Method::Pmc, "pmc", "Pmc"),
        (Method::Metropolis, "metropolis", "Metropolis"),
        (Method::Smc, "smc", "Smc"),
    ] {
        assert_eq!(method.to_string(), name);
        assert_eq!(name.parse::<Method>().unwrap(), method);
        assert_eq!(json!(method), variant);
        round_trip!(Method, &method, "");
    }
    assert_eq!(Method::default(), Method::Auto);
    assert_eq!("VEGAS_QMC".parse::<Method>().unwrap(), Method::VegasQmc);
    assert!(matches!("no-such-method".parse::<Method>(), Err(Error::Input(_))));
    for (precision, name) in [(Precision::F32, "f32"), (Precision::F64, "f64")] {
        assert_eq!((precision.to_string(), json!(precision)), (name.into(), json!(name.to_uppercase())));
        round_trip!(Precision, &precision, "");
    }
    for (kind, name) in [(DeviceKind::Gpu, "gpu"), (DeviceKind::Software, "software"), (DeviceKind::Cpu, "cpu")] {
        assert_eq!((kind.to_string(), json!(kind)), (name.into(), json!(name)));
        round_trip!(DeviceKind, &kind, "");
    }
    let stops = [Stop::Samples, Stop::Tolerance, Stop::Time, Stop::Rounding, Stop::Interrupted];
    assert_eq!(json!(stops), json!(["samples", "tolerance", "time", "rounding", "interrupted"]));
    round_trip!([Stop; 5], &stops, "");
    let phases = [Phase::Warmup, Phase::Pilot, Phase::Estimate];
    assert_eq!(json!(phases), json!(["warmup", "pilot", "estimate"]));
    round_trip!([Phase; 3], &phases, "");
}

#[test]
fn every_method_integrates() {
    use Method::*;
    for method in [Plain, Miser, Vegas, Qmc, VegasQmc, Stratified, HitOrMiss, Midpoint, Pmc] {
        let integral = if method == HitOrMiss { peak().bound(1.0) } else { peak() };
        let estimate = right(integral.method(method), PI / 100.0);
        assert_eq!((estimate.method, estimate.is_statistical()), (method, method != Midpoint));
        assert!((1..=100_000).contains(&estimate.evaluations));
    }
    assert_ne!(right(peak().method(Auto), PI / 100.0).method, Auto);
}

#[test]
fn an_estimate_has_its_fields() {
    let estimate = right(with(plain("exp(x)"), &[("exact", "e-1")]).confidence(0.95), RISE);
    fields!(estimate =>
        value: f64, error: f64, results: Vec<Quantity>, is_array: bool, warnings: Vec<Warning>, notes: Vec<String>,
        evaluations: u64, seconds: f64, method: Method, device: DeviceInfo, precision: Precision, seed: u64, stop: Stop,
        tolerance_met: Option<bool>, confidence: Option<f64>, consistency: Option<Consistency>,
        iterations: Vec<Iteration>, trace: Vec<TracePoint>, nonfinite: u64, covariance: Option<Vec<Vec<f64>>>,
        histograms: Vec<Histogram>, grid: Option<Grid>, points: Option<Points>, sketch: Option<Sketch>,
        chains: Option<ChainReport>, weight_integral: Option<Quantity>, log_weight_integral: Option<Quantity>,
    );
    assert!(!estimate.is_array && estimate.warnings.is_empty() && estimate.seconds > 0.0);
    assert_eq!((estimate.seed, estimate.stop, estimate.nonfinite), (1, Stop::Samples, 0));
    assert_eq!((estimate.tolerance_met, estimate.confidence), (None, Some(0.95)));
    // The standard deviation of exp(x) is 0.492.
    assert!((estimate.error * (estimate.evaluations as f64).sqrt() / 0.492 - 1.0).abs() < 0.2);

    let [result] = estimate.results[..] else { panic!("there is one result") };
    fields!(result =>
        value: f64, error: f64, statistical_error: f64, rounding_error: f64, interval: Option<[f64; 2]>,
        exact: Option<f64>,
    );
    assert_eq!((result.value, result.error), (estimate.value, estimate.error));
    assert!((result.statistical_error.hypot(result.rounding_error) / result.error - 1.0).abs() < 1e-6);
    assert!((result.exact.unwrap() - RISE).abs() < 1e-12);
    let [low, high] = result.interval.unwrap();
    assert!(low < result.value && result.value < high && ((high - low) / result.error - 3.92).abs() < 0.4);
    for text in [estimate.to_string(), result.to_string()] {
        let (value, error) = text.split_once(" ± ").unwrap();
        assert_near(value.parse().unwrap(), error.parse().unwrap(), RISE);
    }

    let last = estimate.trace.last().unwrap();
    fields!(last => evaluations: u64, value: f64, error: f64);
    assert_near(last.value, last.error, RISE);
    round_trip!(TracePoint, last, "evaluations value error");
    round_trip!(Quantity, &result, "value error statistical_error rounding_error interval exact");
    round_trip!(
        Estimate,
        &estimate,
        "value error results is_array warnings notes evaluations seconds method device precision seed stop
         tolerance_met confidence consistency iterations trace nonfinite covariance histograms grid points sketch
         chains weight_integral log_weight_integral"
    );

    let object = parsed(estimate.to_json());
    assert_has(&object, "value error statistical_error rounding_error exact confidence seconds", Value::is_number);
    assert_has(&object, "evaluations seed", Value::is_u64);
    assert_has(&object, "interval warnings notes", Value::is_array);
    assert_has(&object["device"], "kind name driver index f64", |_| true);
    assert_eq!(json!([object["method"], object["stop"], object["statistical"]]), json!(["plain", "samples", true]));
    assert_eq!(
        (&object["value"], &object["precision"]),
        (&json!(result.value), &json!(estimate.precision.to_string()))
    );
}

#[test]
fn arrays_have_covariances() {
    for integral in [plain("[x, x^2]").covariance(true), with(plain("[x, x^2]"), &[("covariance", "true")])] {
        let estimate = right(integral, 0.5);
        assert!(estimate.is_array && estimate.results.len() == 2);
        assert_near(estimate.results[1].value, estimate.results[1].error, 1.0 / 3.0);
        assert_has(&parsed(estimate.to_json()), "value error statistical_error covariance", Value::is_array);
        let matrix = estimate.covariance.unwrap();
        assert!((matrix[0][1] / (matrix[0][0] * matrix[1][1]).sqrt() - 0.968).abs() < 0.02);
    }
}

#[test]
fn histograms_points_and_sketches() {
    let by_name = with(plain("x"), &[("histogram", "2*x=0..2:2"), ("points", "2000")]);
    for integral in [plain("x").histogram("2*x", 0.0, 2.0, 2).points(2000), by_name] {
        let estimate = right(integral, 0.5);
        let (histogram, points) = (&estimate.histograms[0], estimate.points.as_ref().unwrap());
        fields!(histogram => formula: String, edges: Vec<f64>, values: Vec<f64>, errors: Vec<f64>);
        assert!(histogram.formula == "2*x" && histogram.edges == [0.0, 1.0, 2.0]);
        assert_near(histogram.values[0], histogram.errors[0], 0.125);
        assert_near(histogram.values[1], histogram.errors[1], 0.375);
        round_trip!(Histogram, histogram, "formula edges values errors");

        fields!(points => variables: Vec<String>, coordinates: Vec<Vec<f64>>, weights: Vec<Vec<f64>>);
        assert!(points.variables == ["x"] && points.coordinates.len() == 2000 && points.weights.len() == 2000);
        assert!(points.coordinates.iter().all(|point| (0.0..=1.0).contains(&point[0])));
        assert_near(points.weights.iter().map(|weights| weights[0]).sum(), 0.0065, 0.5);
        round_trip!(Points, points, "variables coordinates weights");
    }
    let sketch = peak().method(Method::Vegas).sketch(true).run().unwrap().sketch.unwrap();
    fields!(sketch => variables: Vec<String>, points: Vec<[f64; 2]>, outlines: Vec<Vec<[f64; 2]>>);
    assert!(sketch.variables == ["x", "y"] && !sketch.points.is_empty() && !sketch.outlines.is_empty());
    round_trip!(Sketch, &sketch, "variables points outlines");
}

#[test]
fn vegas_has_iterations_and_a_grid() {
    let estimate = right(peak().method(Method::Vegas).samples(400_000), PI / 100.0);
    let (last, consistency) = (estimate.iterations.last().unwrap(), estimate.consistency.unwrap());
    fields!(last => phase: Phase, evaluations: u64, value: f64, error: f64);
    assert_eq!((estimate.iterations[0].phase, last.phase), (Phase::Warmup, Phase::Estimate));
    assert_near(last.value, last.error, PI / 100.0);
    round_trip!(Iteration, last, "phase evaluations value error");
    fields!(consistency => chi2_per_dof: f64, q: f64);
    assert!(consistency.chi2_per_dof >= 0.0 && (0.0..=1.0).contains(&consistency.q));
    round_trip!(Consistency, &consistency, "chi2_per_dof q");

    let grid = estimate.grid.unwrap();
    round_trip!(Grid, &grid, "");
    let text: String = grid.to_json();
    let read = Grid::from_json(&text).unwrap();
    assert_eq!(read, grid);
    let again = right(peak().method(Method::Vegas).grid(&read), PI / 100.0);
    assert!(again.error < peak().method(Method::Plain).run().unwrap().error / 3.0);

    let first = Grid::from_json(r#"{"format":"montegrate-grid","version":1,"edges":[[0,0.6,1]]}"#).unwrap();
    right(on_line("exp(x)").method(Method::VegasQmc).grid(&first), RISE);
    assert!(Grid::from_json("not a grid").unwrap_err().is_bad_input());
}

#[test]
fn tolerances_and_time_end_a_run() {
    let long = || plain("exp(x)").samples(1 << 40);
    let by_name = |name| with(long(), &[(name, "1e-3")]);
    for (integral, allowed) in
        [(long().rtol(1e-3), 1.73e-3), (by_name("rtol"), 1.73e-3), (long().atol(1e-3), 1e-3), (by_name("atol"), 1e-3)]
    {
        let estimate = right(integral, RISE);
        assert!(estimate.error <= allowed);
        assert_eq!((estimate.stop, estimate.tolerance_met), (Stop::Tolerance, Some(true)));
    }
    for integral in [long().time(Duration::from_millis(50)), with(long(), &[("time", "50ms")])] {
        assert_eq!(integral.run().unwrap().stop, Stop::Time);
    }
    // The second result is 0, so it can meet a relative tolerance only together with the first.
    for (group, met) in [("each", false), ("pairs", true), ("all", true)] {
        let pair = with(plain("[x, x-0.5]").samples(1_000_000).rtol(1e-2), &[("rtol-of", group)]);
        assert_eq!(pair.run().unwrap().tolerance_met, Some(met));
    }

    let short = right(plain("exp(x)").rtol(1e-5), RISE);
    assert_eq!(short.tolerance_met, Some(false));
    let warning = short.warnings.iter().find(|warning| warning.code == "tolerance-not-met").unwrap();
    fields!(warning => code: String, message: String);
    assert!(warning.to_string().contains(&warning.code) && warning.to_string().contains(&warning.message));
    round_trip!(Warning, warning, "code message");
}

#[test]
fn a_seed_repeats_a_run() {
    let bits = |integral: Integral| integral.run().unwrap().value.to_bits();
    let unseeded = Integral::new("exp(x)").over("x", 0.0, 1.0).method(Method::Plain).samples(100_000);
    let fresh = unseeded.device(&Device::cpu()).run().unwrap();
    assert_eq!(bits(plain("exp(x)").seed(fresh.seed)), fresh.value.to_bits());
    assert_eq!(
        bits(plain("exp(x)").device(&Device::cpu().threads(1))),
        bits(with(plain("exp(x)"), &[("threads", "3")]))
    );
    assert_ne!(bits(plain("exp(x)").seed(2)), bits(plain("exp(x)")));
}

#[test]
fn options_of_the_problem_and_the_run() {
    let options = [
        ("param", "a=3"),
        ("dim", "2"),
        ("exact", "a/4"),
        ("nonfinite", "error"),
        ("method", "qmc"),
        ("seed", "18446744073709551615"),
        ("device", "cpu"),
        ("confidence", "0.9"),
    ];
    let product = with(Integral::new("a*prod(x)").variable("x[1..d]=0..1").samples(20_000), &options);
    let estimate = right(product, 0.75);
    assert_eq!((estimate.method, estimate.seed, estimate.device.kind), (Method::Qmc, u64::MAX, DeviceKind::Cpu));
    assert_eq!((estimate.results[0].exact, estimate.confidence), (Some(0.75), Some(0.9)));

    for (name, count) in [("samples", "2e4"), ("samples", "20_000"), ("samples", "20,000"), ("n", "2^14")] {
        assert!((10_000..=20_000).contains(&right(with(plain("x"), &[(name, count)]), 0.5).evaluations));
    }
    for precision in [Precision::F32, Precision::F64] {
        assert_eq!(right(plain("x").precision(precision), 0.5).precision, precision);
        assert_eq!(right(plain("x").option("precision", precision).unwrap(), 0.5).precision, precision);
    }
    right(with(plain("1e60*x"), &[("precision", "auto")]), 0.5e60);
    for time in ["30", "30s", "30000ms", "2m", "1.5h", "1d"] {
        assert_eq!(right(with(plain("x"), &[("time", time)]), 0.5).stop, Stop::Samples);
    }

    let zeroed = right(with(plain("sqrt(2*x-1)"), &[("nonfinite", "zero")]), 1.0 / 3.0);
    assert!(zeroed.nonfinite > 10_000 && warns(&zeroed, "nonfinite-zeroed"));
    assert!(plain("x").option("no-such-option", 1).unwrap_err().is_bad_input());
    assert!(plain("x").option("samples", "many").unwrap_err().is_bad_input());
}

#[test]
fn options_of_the_methods() {
    let cases: [(&str, &[(&str, &str)]); 9] = [
        ("hit-or-miss", &[("bound", "2/2")]),
        ("stratified", &[("strata", "5"), ("allocation", "equal")]),
        ("stratified", &[("strata", "5"), ("allocation", "optimal")]),
        ("vegas", &[("bins", "32"), ("iterations", "5"), ("warmup", "0.3"), ("damping", "0.8"), ("beta", "0.5")]),
        ("vegas", &[("classic", "true")]),
        ("miser", &[("miser-alpha", "1"), ("dither", "0.1"), ("explore", "0.2"), ("min-bisect", "4096")]),
        ("miser", &[("miser_alpha", "1"), ("min_bisect", "4096")]),
        ("qmc", &[("replicates", "32")]),
        ("pmc", &[("components", "2"), ("replicates", "32")]),
    ];
    for (method, options) in cases {
        let estimate = right(with(peak().option("method", method).unwrap(), options), PI / 100.0);
        assert_eq!(estimate.method.to_string(), method);
    }
    let error =
        |strata: u32| on_line("x").method(Method::Stratified).option("strata", strata).unwrap().run().unwrap().error;
    assert!(error(50) < error(2) / 3.0);
}

#[test]
fn techniques_reduce_the_error() {
    let rise = || plain("exp(x)");
    let usual = right(rise(), RISE).error;
    for integral in [
        rise().antithetic(true),
        rise().control("x", 0.5),
        rise().importance("x~density(1+1.7*x)"),
        with(rise(), &[("antithetic", "true")]),
        with(rise(), &[("control", "x"), ("control-value", "1/2")]),
        with(rise(), &[("control", "x"), ("control-value", "1/2"), ("control-coefficient", "1.7")]),
        with(rise(), &[("importance", "x~density(exp(x))"), ("defensive", "0.1")]),
    ] {
        assert!(right(integral, RISE).error < usual / 2.0);
    }
    let idle = [("control", "x"), ("control-value", "1/2"), ("control-coefficient", "0"), ("antithetic", "false")];
    assert!(right(with(rise(), &idle), RISE).error > usual / 2.0);

    for proposal in ["x~power(1)", "x~inverse(sqrt(u), 2*x)", "x~0.5*normal(1,0.4)+0.5*normal(0.7,0.3)"] {
        right(plain("x^2").importance(proposal), 1.0 / 3.0);
    }
}

#[test]
fn means_under_a_weight() {
    let chains = || on_line("x").samples(400_000);
    let tuned = [("weight", "x"), ("chains", "64"), ("burn-in", "500")];
    assert_eq!(right(with(chains().method(Method::Metropolis), &tuned), 2.0 / 3.0).chains.unwrap().chains, 64);
    right(chains().weight("x"), 2.0 / 3.0);
    right(with(chains(), &[("log-weight", "log(x)")]), 2.0 / 3.0);

    let walked = right(chains().weight("x").method(Method::Metropolis), 2.0 / 3.0);
    let report = walked.chains.unwrap();
    fields!(report => chains: u64, acceptance: f64, effective_samples: f64, r_hat: Option<f64>);
    assert!(walked.method == Method::Metropolis && report.chains >= 2 && report.effective_samples > 100.0);
    assert!((0.01..=1.0).contains(&report.acceptance) && (0.9..1.5).contains(&report.r_hat.unwrap()));
    round_trip!(ChainReport, &report, "chains acceptance effective_samples r_hat");

    let tempered = right(chains().log_weight("log(x)").method(Method::Smc), 2.0 / 3.0);
    let (integral, log) = (tempered.weight_integral.unwrap(), tempered.log_weight_integral.unwrap());
    assert_eq!(tempered.method, Method::Smc);
    assert_near(integral.value, integral.error, 0.5);
    assert_near(log.value, log.error, 0.5_f64.ln());
}

#[test]
fn closures() {
    let product = Integral::from_fn(|x: &[f64]| x[0] * x[1] * x[1]).over("x", 0.0, 1.0).over("y", 0.0, 3.0);
    assert_eq!(right(small(product), 4.5).precision, Precision::F64);
    let batch = Integral::from_batch_fn(2, |points: &[f64], values: &mut [f64]| {
        for (point, values) in points.chunks(2).zip(values.chunks_mut(2)) {
            values.copy_from_slice(point);
        }
        Ok(())
    });
    let second = right(small(batch.over("x", 0.0, 1.0).over("y", 0.0, 3.0)), 1.5).results[1];
    assert_near(second.value, second.error, 4.5);
}

#[test]
fn an_observer_interrupts_and_a_checkpoint_resumes() {
    let start = Progress::default();
    fields!(start => evaluations: u64, fraction: f64, estimate: Option<Quantity>);
    assert!(start.evaluations == 0 && start.fraction == 0.0 && start.estimate.is_none());

    let folder = tempfile::tempdir().unwrap();
    let (path, endless) = (folder.path().join("saved"), plain("exp(x)").samples(1 << 36));
    let mut calls = 0;
    let stopped = endless.clone().checkpoint(&path).run_with(|progress: &Progress| {
        calls += 1;
        assert!((0.0..=1.0).contains(&progress.fraction));
        if progress.estimate.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    let stopped = stopped.unwrap();
    assert!(calls > 0 && stopped.stop == Stop::Interrupted && path.is_file());
    assert_near(stopped.value, stopped.error, RISE);

    let by_name = with(endless, &[("checkpoint", path.to_str().unwrap()), ("checkpoint-interval", "1s")]);
    let mut reached = 0;
    let resumed = by_name.run_with(|progress| {
        reached = progress.evaluations;
        if reached == 0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    assert!(reached >= stopped.evaluations && resumed.unwrap().evaluations >= stopped.evaluations);
    assert!(plain("x").checkpoint(&path).run().unwrap_err().is_bad_input());
}

#[test]
fn errors_keep_their_shapes() {
    let error = on_line("1 + sinn(x)").run().unwrap_err();
    assert!(error.is_bad_input());
    let Error::Formula(mistake) = error else { panic!("{error:?}") };
    fields!(mistake => message: String, text: String, span: Range<usize>, help: Option<String>);
    assert_eq!(&mistake.text[mistake.span.clone()], "sinn");
    assert!(mistake.to_string().contains(&mistake.message));
    let _: fn(Box<FormulaError>) -> Error = Error::Formula;

    assert!(matches!(plain("x").rtol(-1.0).run(), Err(Error::Input(_))));
    let made: [fn(String) -> Error; 3] = [Error::Input, Error::Method, Error::Device];
    for (make, is_bad_input) in made.into_iter().zip([true, false, false]) {
        let error = make("the cause".into());
        assert!(error.is_bad_input() == is_bad_input && error.to_string().contains("the cause"));
    }

    let error = plain("sqrt(x-0.5)").run().unwrap_err();
    assert!(!error.is_bad_input());
    let Error::BadValue { reason, point, advice, .. } = error else { panic!("{error:?}") };
    let (reason, point, advice): (String, Vec<(String, f64)>, String) = (reason, point, advice);
    assert!(!reason.is_empty() && !advice.is_empty() && point[0].0 == "x" && point[0].1 < 0.5);

    let failing = Integral::from_batch_fn(1, |_, _| Err(Box::new(std::fmt::Error)));
    let error = small(failing.over("x", 0.0, 1.0)).run().unwrap_err();
    assert!(!error.is_bad_input() && error.source().is_some());
    let Error::Integrand(cause) = error else { panic!("{error:?}") };
    let cause: Box<dyn std::error::Error + Send + Sync> = cause;
    assert!(cause.is::<std::fmt::Error>() && !Error::Integrand(cause).to_string().is_empty());

    let folder = tempfile::tempdir().unwrap();
    let error = plain("x").checkpoint(folder.path().join("absent/saved")).run().unwrap_err();
    let Error::Write { path, cause, .. } = error else { panic!("{error:?}") };
    let (path, cause): (PathBuf, std::io::Error) = (path, cause);
    assert!(path.starts_with(folder.path()) && cause.kind() == std::io::ErrorKind::NotFound);

    assert!(!Error::Interrupted.is_bad_input() && !Error::Interrupted.to_string().is_empty());
}

#[test]
fn sweeps() {
    let sweep = Sweep::new(plain("a*b*x^c")).table(&["a", "b"], [[1.0, 2.0], [3.0, 4.0]]).vary("c", [1.0, 2.0, 3.0]);
    let shape: Vec<u64> = sweep.shape();
    let rows = sweep.run().unwrap();
    assert!(shape == [2, 3] && rows.len() == 6);
    for (index, row) in rows.iter().enumerate() {
        fields!(row => index: u64, params: Vec<(String, f64)>, result: std::result::Result<Estimate, String>);
        let ([a, b], c) = ([[1.0, 2.0], [3.0, 4.0]][index / 3], (index % 3 + 1) as f64);
        assert_eq!((row.index, &row.params), (index as u64, &vec![("a".into(), a), ("b".into(), b), ("c".into(), c)]));
        let (estimate, object) = (row.result.as_ref().unwrap(), parsed(row.to_json()));
        assert_near(estimate.value, estimate.error, a * b / (c + 1.0));
        assert!(object["params"]["c"] == c && object["value"] == estimate.value);
        let alone = plain("a*b*x^c").param("a", a).param("b", b).param("c", c).seed(estimate.seed);
        assert_eq!(alone.run().unwrap().value, estimate.value);
    }
    let owned = Sweep::new(plain("a*x")).table(&[String::from("a")], vec![vec![1.0], vec![2.0]]);
    let rows = owned.common_random_numbers(true).run().unwrap();
    assert!((rows[1].result.as_ref().unwrap().value / rows[0].result.as_ref().unwrap().value - 2.0).abs() < 1e-6);

    for (text, values) in [
        ("a=1,2,4", [1.0, 2.0, 4.0]),
        ("a=2..4", [2.0, 3.0, 4.0]),
        ("a=1..2:3", [1.0, 1.5, 2.0]),
        ("a=1..100:3:log", [1.0, 10.0, 100.0]),
    ] {
        let mut seen = Vec::new();
        let sink = |row: Row| {
            seen.push(row.params[0].1);
            ControlFlow::Continue(())
        };
        let sweep = Sweep::new(plain("a*x")).vary_text(text).unwrap();
        let outcome: Result<()> = sweep.run_with(sink, |_: &Progress| ControlFlow::Continue(()));
        assert!(outcome.is_ok() && seen == values, "{text}: {seen:?}");
    }
    assert!(Sweep::new(plain("a*x")).vary_text("a=what").unwrap_err().is_bad_input());
    let stopped = sweep.run_with(|_| ControlFlow::Break(()), |_| ControlFlow::Continue(()));
    assert!(matches!(stopped, Err(Error::Interrupted)));

    let rows = Sweep::new(plain("sqrt(x-a)")).vary("a", [0.5, 0.0]).run().unwrap();
    let failed = parsed(rows[0].to_json());
    assert!(rows[0].result.is_err() && rows[1].result.is_ok() && failed["failure"].is_string());
    assert_has(&failed, "value error", Value::is_null);
}

#[test]
fn devices() {
    let all: Vec<DeviceInfo> = Device::list();
    let cpu = all.last().unwrap();
    fields!(cpu => kind: DeviceKind, name: String, driver: String, index: Option<usize>, f64: bool);
    assert!(cpu.kind == DeviceKind::Cpu && cpu.f64 && cpu.index.is_none() && !cpu.name.is_empty());
    round_trip!(DeviceInfo, cpu, "kind name driver index f64");
    for device in [Device::auto(), Device::default(), Device::named("auto").unwrap(), Device::cpu().threads(0)] {
        right(plain("x").device(&device), 0.5);
    }
    assert_eq!(right(plain("x").device(&Device::named("cpu").unwrap()), 0.5).device.kind, DeviceKind::Cpu);
    assert!(Device::named("no such adapter").is_err());
}

/// It needs an adapter, which may be a software one.
#[test]
fn adapters() {
    let (gpu, best) = (Device::gpu().unwrap(), Device::list().remove(0));
    let index = best.index.unwrap();
    assert!(matches!(right(plain("x").device(&gpu), 0.5).device.kind, DeviceKind::Gpu | DeviceKind::Software));
    for name in ["gpu".into(), "all".into(), index.to_string(), best.name, format!("{index},cpu")] {
        right(plain("x").device(&Device::named(&name).unwrap()), 0.5);
    }
    let source = "fn integrand(x: array<f32, 2>, a: f32) -> f32 { return a * x[0] * x[1]; }";
    let shader = small(Integral::wgsl(source).variable("x[1..2]=0..1")).param("a", 8.0).method(Method::Plain);
    assert_eq!(right(shader.device(&gpu), 2.0).precision, Precision::F32);

    let found = plain("exp(x)").device(&gpu).verify().unwrap();
    fields!(found =>
        agrees: bool, gpu: f64, cpu: f64, difference: f64, allowed: f64, evaluations: u64, method: Method,
        device: DeviceInfo, precision: Precision, seed: u64,
    );
    assert!(found.agrees && found.difference <= found.allowed && found.method == Method::Plain && found.seed == 1);
    assert_near(found.gpu, 0.002, RISE);
    assert_near(found.cpu, 0.002, RISE);
    let object = parsed(found.to_json());
    assert_has(&object, "gpu cpu difference allowed evaluations seed", Value::is_number);
    assert_has(&object, "method precision", Value::is_string);
    assert!(object["agrees"] == true && object["device"].is_object());
}

#[test]
fn the_command_is_a_function() {
    let status = |arguments: &[&str]| -> u8 { command_line(arguments.iter().map(OsString::from)) };
    // Neither starts a run, which would take over this process's signals.
    assert_eq!(status(&["montegrate", "--version"]), 0);
    assert_eq!(status(&["montegrate", "integrate", "x", "x=0..1", "--samples", "many"]), 2);
}

#[test]
fn builtins() {
    let all: &'static [Builtin] = Builtin::ALL;
    for (name, truth) in [
        ("sphere", 4.0 * PI / 3.0),
        ("gaussian", 0.0157656774),
        ("exponential", RISE),
        ("genz-oscillatory", -0.603059226),
        ("genz-product-peak", 19263.0283),
        ("genz-corner-peak", 0.0444444444),
        ("genz-gaussian", 0.0991207492),
        ("genz-continuous", 0.0331960507),
        ("genz-discontinuous", 0.714182924),
        ("buffon", 2.0 / PI),
    ] {
        let builtin = all.iter().find(|builtin| builtin.name == name).unwrap();
        let texts: [&'static str; 5] = [builtin.name, builtin.about, builtin.formula, builtin.variable, builtin.exact];
        let params: &'static [(&'static str, f64)] = builtin.params;
        assert!(texts.iter().all(|text| !text.is_empty()));
        let spelled = with(Integral::new(builtin.formula).variable(builtin.variable), &[("exact", builtin.exact)]);
        let spelled = params.iter().fold(spelled, |integral, (name, value)| integral.param(name, *value));
        for integral in [Integral::builtin(name), spelled] {
            let exact = right(small(integral).method(Method::Plain), truth).results[0].exact.unwrap();
            assert!((exact / truth - 1.0).abs() < 1e-6, "{name}");
        }
    }
    right(small(Integral::builtin("sphere").param("d", 2.0)), PI);
    right(small(Integral::builtin("gaussian").param("d", 1.0).param("a", 20.0).param("w", 0.0)), PI.sqrt() / 40.0);
    right(small(Integral::builtin("corner-peak").param("d", 1.0).param("a", 1.0)), 0.5);
}

#[test]
fn variables_and_distributions() {
    for (formula, variables, truth) in [
        ("exp(-x)", "x=0..inf", 1.0),
        ("exp(x)", "x=-inf..0", 1.0),
        ("exp(-x^2)", "x=-∞..∞", PI.sqrt()),
        ("x", "x=1..0", -0.5),
        ("y", "x=0..1 y=0..x", 1.0 / 6.0),
        ("x[2]", "x[1..2]=0..[1,3]", 4.5),
        ("x", "x~uniform(1,4)", 2.5),
        ("x^2", "x~normal(1,2)", 5.0),
        ("x", "x~lognormal(1,0.5)", 1.125_f64.exp()),
        ("x", "x~exponential(4)", 0.25),
        ("x<3", "x~cauchy(1,2)", 0.75),
        ("x^2", "x~triangular(0,1,5)", 31.0 / 6.0),
        ("x", "x~power(2)", 0.75),
        ("sum(z^2)", "z[1..3]~normal(0,1)", 3.0),
        ("y", "x~uniform(1,3) y~normal(x,1)", 2.0),
    ] {
        let integral = variables.split(' ').fold(Integral::new(formula), Integral::variable);
        right(small(integral).method(Method::Plain), truth);
    }
    right(small(Integral::new("exp(-x^2)").over("x", f64::NEG_INFINITY, f64::INFINITY)), PI.sqrt());
    assert_eq!(small(Integral::new("x").over("x", 1.0, 1.0)).run().unwrap().value, 0.0);
}

#[test]
fn the_formula_language() {
    let x = 0.3_f64;
    let (erf, gamma) = (0.328_626_759_459, 2.991_568_987_688_f64);
    let cases: &[(&[&str], f64)] = &[
        (&["exp(x)", "e^x", "Exp(x)", "np.exp(x)", "math.exp(x)"], x.exp()),
        (&["expm1(x)"], x.exp_m1()),
        (&["log(x)", "ln(x)"], x.ln()),
        (&["log2(x)"], x.log2()),
        (&["log10(x)"], x.log10()),
        (&["log1p(x)"], x.ln_1p()),
        (&["sqrt(x)", "√x"], x.sqrt()),
        (&["cbrt(x)"], x.cbrt()),
        (&["pow(x, 1.5)", "power(x, 1.5)", "x^(3/2)", "x**1.5", "x.^1.5"], x.powf(1.5)),
        (&["hypot(x, 2)", "norm([x, 2])"], x.hypot(2.0)),
        (&["sin(x)"], x.sin()),
        (&["cos(x)"], x.cos()),
        (&["tan(x)"], x.tan()),
        (&["asin(x)", "arcsin(x)"], x.asin()),
        (&["acos(x)", "arccos(x)"], x.acos()),
        (&["atan(x)", "arctan(x)"], x.atan()),
        (&["atan2(x, -2)", "arctan2(x, -2)"], x.atan2(-2.0)),
        (&["sinh(x)"], x.sinh()),
        (&["cosh(x)"], x.cosh()),
        (&["tanh(x)"], x.tanh()),
        (&["abs(x-1)", "fabs(x-1)", "1 − x", "1.0d0 - x"], 1.0 - x),
        (&["sign(-x)", "floor(-x)", "-ceil(x)"], -1.0),
        (&["erf(x)"], erf),
        (&["erfc(x)"], 1.0 - erf),
        (&["gamma(x)", "tgamma(x)", "Γ(x)"], gamma),
        (&["lgamma(x)", "gammaln(x)"], gamma.ln()),
        (&["normcdf(x)", "Φ(x)"], 0.617_911_422_189),
        (&["norminv(x)"], -0.524_400_512_708),
        (&["if(x > 1, sqrt(-x), x)", "where(x < 1, x, 2)", "[2, x][2]", "α = 2*x; α/2 # a comment"], x),
        (&["min(x, 2)", "minimum(x, 2)", "fmin(x, 2)", "min([2, x, 3])", "min(i*x, i=1..3)"], x),
        (&["max(x, 0)", "maximum(x, 0)", "fmax(x, 0)", "max([0, x, -1])", "max(x/i, i=1..3)"], x),
        (&["sum(x*[1, 2, 3])", "sum(i*x, i=1..3)", "cumsum([x, 5*x, 1])[2]", "a = 2*x\n3*a"], 6.0 * x),
        (&["prod([x, 2, 3])", "product([x, 6])", "x*prod(i, i=1..3)", "2 × 3 · x", "12*x ÷ 2"], 6.0 * x),
        (&["mean([x, 3*x])", "mean(i*x, i=1..3)", "x*2^3^2/256"], 2.0 * x),
        (&["-x^2", "-x²", "-1/x^-2", "-(-x)^2"], -x * x),
        (&["pi*x", "π*x"], PI * x),
        (&["x < 1", "x <= 1", "x ≤ 1", "x > 0", "x >= 0", "x ≥ 0", "x == x", "x != 1", "x < inf", "0 < x < 1"], 1.0),
        (&["x > 0 and x < 1", "x > 0 && x < 1", "x > 1 or x > 0", "x > 1 || x > 0", "not x > 1"], 1.0),
        (&["x > 1", "x >= 1", "x < 0", "x <= 0", "x == 1", "x != x", "1 < x < 2", "x > 0 and x > 1", "not x"], 0.0),
    ];
    for (formulas, truth) in cases {
        for formula in *formulas {
            // The mean over so narrow a range is the value at 0.3.
            let narrow = small(Integral::new(*formula).variable("x~uniform(0.299999, 0.300001)")).samples(1000);
            let outcome = narrow.method(Method::Plain).precision(Precision::F64).run();
            let value = outcome.unwrap_or_else(|error| panic!("{formula}: {error}")).value;
            assert!((value - truth).abs() < 1e-5, "{formula} is {value}, not {truth}");
        }
    }
    right(plain("e*x").param("e", 4.0), 2.0);
}
