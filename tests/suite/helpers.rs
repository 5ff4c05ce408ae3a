use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::{Arc, OnceLock};

use fearless_simd::Level;
use montegrate::internals::backend::Pool;
use montegrate::internals::backend::gpu::{self, Gpu, Options};
use montegrate::internals::explore::{Brief, Explorer, Survey};
use montegrate::internals::problem_of;
use montegrate::{Device, DeviceKind, Estimate, Integral, Method};
use serde_json::Value;
use statrs::distribution::{Binomial, DiscreteCDF};

use crate::coverage::Coverage;

pub const COMMAND: &str = env!("CARGO_BIN_EXE_montegrate");

/// Every method that integrates without further options, on any budget. `digits.rs` has cubature.
pub const METHODS: [Method; 11] = {
    use Method::*;
    [Midpoint, Plain, Stratified, Miser, Vegas, Qmc, VegasQmc, Pmc, Cross, Lattice, Auto]
};
pub const STATISTICAL_METHODS: &[Method] = METHODS.split_at(1).1;

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// Never empty, so that a loop over them cannot pass idly.
#[track_caller]
pub fn files_under(folder: &Path, ending: &str) -> Vec<PathBuf> {
    let (mut pending, mut files) = (vec![folder.to_path_buf()], Vec::new());
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(std::fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|own| own == ending) {
            files.push(path);
        }
    }
    assert!(!files.is_empty(), "no .{ending} file under {}", folder.display());
    files
}

pub fn gpu() -> Device {
    Device::gpu()
        .unwrap_or_else(|error| panic!("these tests run real shaders: {error}; `scripts/test` installs an adapter"))
}

/// The best adapter, opened afresh.
pub fn open_gpu(options: Options) -> Arc<Gpu> {
    gpu();
    Arc::new(gpu::adapters()[0].open(options).unwrap())
}

/// The adapter of this index, with at most so many workgroups to a dispatch.
pub fn narrow_gpu(index: usize, max_groups: usize) -> Gpu {
    let mut gpu = gpu::adapters()[index].open(Options::default()).unwrap();
    gpu.max_groups = max_groups;
    gpu
}

/// The kernels that it holds beside those of its self-test in f32.
pub fn own_kernels(gpu: &Gpu) -> usize {
    let fresh = open_gpu(Options::default());
    fresh.self_test(montegrate::Precision::F32);
    gpu.compiled_kernels() - fresh.compiled_kernels()
}

/// The adapter as it is, as hardware would be driven, and with no optional feature.
pub fn gpu_variants() -> &'static [(&'static str, Arc<Gpu>)] {
    static VARIANTS: OnceLock<Vec<(&str, Arc<Gpu>)>> = OnceLock::new();
    VARIANTS.get_or_init(|| {
        vec![
            ("adapter", open_gpu(Options::default())),
            ("adapter, hardware layout", open_gpu(Options { hardware_layout: true, ..Options::default() })),
            ("adapter, portable", open_gpu(Options { portable: true, ..Options::default() })),
        ]
    })
}

/// `variables` are separated by spaces.
pub fn integral(formula: &str, variables: &str) -> Integral {
    variables.split(' ').fold(Integral::new(formula), Integral::variable).seed(1).device(&Device::cpu())
}

/// What the survey of a run on Sobol points would say.
pub fn has_pole(integral: &Integral) -> bool {
    let mut problem = problem_of(integral).unwrap();
    let mut pool = Pool::new(&Device::auto(), &problem.shape.program, None).unwrap();
    let brief = Brief {
        outlook: 1_000_000,
        seed: 1,
        budget: 1_000_000,
        length: 1_000_000,
        tolerance: None,
        fits: true,
        adapts: false,
        steers: false,
        seeks_poles: true,
        has_chains: false,
    };
    Survey::take(&mut problem, &mut Explorer::new(&mut pool), &brief).unwrap().0.has_pole
}

/// `auto` without the rules: an option of sampling leaves it only sampling to choose from.
pub fn sampled(integral: Integral) -> Integral {
    integral.option("replicates", 16).unwrap()
}

/// A problem that keeps its cube, since no map is fitted where a proposal is named. This one should change nothing else.
pub fn unfitted(integral: Integral, proposal: &str) -> Integral {
    integral.importance(proposal)
}

/// The same as a closure, which the survey knows by its values alone. Every variable has these limits.
pub fn closure(axes: usize, [low, high]: [f64; 2], function: fn(&[f64]) -> f64) -> Integral {
    let over = |own: Integral, axis: usize| own.over(&format!("x{axis}"), low, high);
    (0..axes).fold(Integral::from_fn(function), over).seed(1).device(&Device::cpu())
}

pub fn is_on_adapter(estimate: &Estimate) -> bool {
    estimate.device.kind != DeviceKind::Cpu
}

pub fn codes(estimate: &Estimate) -> Vec<&str> {
    estimate.warnings.iter().map(|warning| warning.code.as_str()).collect()
}

/// Within 5σ, without a warning.
#[track_caller]
pub fn assert_right(estimate: &Estimate, truth: f64) {
    let is_near = (estimate.value - truth).abs() <= 5.0 * estimate.error && estimate.error.is_finite();
    assert!(is_near, "{estimate} by {} is not {truth}", estimate.method);
    assert_eq!(estimate.warnings, [], "{estimate} by {}", estimate.method);
}

/// The share of runs that may warn where there is no cause to.
pub const SELDOM: f64 = 0.01;
/// The calibration's target for the share beyond 5σ without a warning.
const STRAYING: f64 = 0.002;

/// A count that so many runs, each with this chance, pass once in 1,000.
fn most_by_chance(runs: u64, chance: f64) -> u64 {
    Binomial::new(chance, runs).unwrap().inverse_cdf(0.999)
}

/// Of so many seeds, hardly any is wrong in silence, and no more than this share warn.
#[track_caller]
pub fn assert_right_or_warned(integral: &Integral, truth: f64, runs: u64, share: f64) -> Coverage {
    let (coverage, most_warned) = (Coverage::of(integral, truth, 0..runs), most_by_chance(runs, share));
    assert!(most_warned < runs, "so many runs cannot tell that share from all");
    assert!(
        coverage.beyond_five <= most_by_chance(runs, STRAYING) && coverage.warned <= most_warned,
        "{integral:?}, which is {truth}: {coverage:?}"
    );
    coverage
}

/// For what a method cannot do: hardly any run is wrong in silence, and at least a third give this warning, or
/// one of these.
#[track_caller]
pub fn assert_warns(integral: &Integral, truth: f64, runs: u64, code: &str) -> Coverage {
    let (mut coverage, mut named) = (Coverage::default(), 0);
    for estimate in (0..runs).map(|seed| integral.clone().seed(seed).run().unwrap()) {
        coverage.count(&estimate, truth);
        named += u64::from(code.split(" or ").any(|code| codes(&estimate).contains(&code)));
    }
    assert!(
        coverage.beyond_five <= most_by_chance(runs, STRAYING) && 3 * named >= runs,
        "{integral:?}, which is {truth}: {coverage:?}, {named} of them {code}"
    );
    coverage
}

#[track_caller]
pub fn assert_on_adapter(estimate: &Estimate) {
    assert!(is_on_adapter(estimate), "{:?} {:?}", estimate.warnings, estimate.notes);
}

#[track_caller]
pub fn assert_refused(integral: Integral, part: &str) {
    let message = integral.run().expect_err(part).to_string();
    assert!(message.contains(part), "no `{part}` in: {message}");
}

/// A scratch folder to run the command in.
pub struct Folder(tempfile::TempDir);

pub struct Ran {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code().unwrap_or(-1), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Ran {
    /// Each line of the output, without the times, which differ from run to run.
    #[track_caller]
    pub fn lines(&self) -> Vec<Value> {
        let parse = |line: &str| {
            let mut value: Value = serde_json::from_str(line).unwrap();
            value.as_object_mut().map(|fields| fields.remove("seconds"));
            value
        };
        assert!(!self.stdout.is_empty(), "{}", self.stderr);
        self.stdout.lines().map(parse).collect()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        self.lines().remove(0)
    }

    #[track_caller]
    pub fn assert_says(&self, status: i32, part: &str) {
        assert!(
            self.status == status && self.stderr.contains(part),
            "status {}, wanted `{part}` in: {}",
            self.status,
            self.stderr
        );
    }
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `arguments` are split as a shell would.
    pub fn program(&self, program: &str, arguments: &str) -> Command {
        let mut command = Command::new(program);
        command.args(shlex::split(arguments).unwrap()).current_dir(self.0.path());
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        self.program(COMMAND, arguments).output().unwrap().into()
    }
}

pub fn run(arguments: &str) -> Ran {
    Folder::new().run(arguments)
}

pub fn wait_until(mut condition: impl FnMut() -> bool) {
    for _ in 0..60_000 {
        if condition() {
            return;
        }
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    panic!("waited two minutes in vain");
}

pub fn send(signal: &str, process: u32) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{signal} {process}")]).status().unwrap().success());
}

/// The instruction sets that this machine can run, widest first.
pub fn simd_levels() -> Vec<Level> {
    let mut levels = vec![Level::new()];
    #[cfg(target_arch = "x86_64")]
    levels.extend(Level::new().as_avx512().and(Level::new().as_avx2()).map(Level::Avx2));
    levels.push(Level::baseline());
    levels
}

/// The chance that a normal value lies beyond so many σ.
pub fn tail(sigmas: f64) -> f64 {
    0.5 * libm::erfc(sigmas / std::f64::consts::SQRT_2)
}
