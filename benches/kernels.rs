//! What the kernels cost on the best adapter: beside a bare one, for Markov chains, and to start with no shader cache.
//!
//! It exits with 1 if a figure misses its target. Name tables to run only those: `bare`, `chains` or `start`.

#[path = "../tests/support/bare.rs"]
mod bare;

use std::process::{Command, ExitCode};
use std::time::Instant;

use montegrate::internals::backend::Pool;
use montegrate::internals::backend::gpu::driver::{Download, Driver, Pass, Upload};
use montegrate::internals::backend::gpu::shader::{Role, Shader};
use montegrate::internals::backend::gpu::{self, Gpu};
use montegrate::{Device, Integral, Method, Precision};

const POINTS: u32 = 1 << 26;
const TRUTH: f64 = 0.015_765_677_414_027_464;
/// Both sides of a ratio are timed in turn so often, and the median counts.
const PAIRS: usize = 9;

fn seconds(action: impl FnOnce()) -> f64 {
    let start = Instant::now();
    action();
    start.elapsed().as_secs_f64()
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn mark(is_met: bool) -> &'static str {
    if is_met { "met" } else { "**missed**" }
}

/// A run of the bare kernel, with so many points to a turn.
fn bare_run(gpu: &Gpu, points: u32, has_map: bool) -> impl Fn() {
    const TURNS: u32 = 1024;
    let (lanes, uniform) = (gpu.abilities.lanes(), [gpu.abilities.uniform_tables, false]);
    let source = bare::source(lanes, points, has_map, uniform[0]);
    let kernel =
        gpu.driver.compile(&Shader { source, role: Role::Fused, uniform, is_checked: false, cost: 0 }).unwrap();
    let threads = (POINTS / points / TURNS) as usize;
    let bin = |bin: usize| {
        [[(bin % bare::BINS) as f64, 1.0].map(|own| own / bare::BINS as f64)].repeat(1 + usize::from(uniform[0]))
    };
    let upload = Upload {
        map: (0..4 * bare::BINS).flat_map(bin).collect(),
        uniform,
        out_words: 1,
        out_reals: 2 * threads,
        results: 0..2 * threads,
        ..Upload::new(Precision::F32, vec![1, 2, TURNS, 0])
    };
    move || {
        let (driver, pass) = (&gpu.driver, Pass { groups: [threads as u32 / lanes, 1], ..Pass::default() });
        let ticket = driver.submit(&driver.upload(&upload).unwrap(), &[(&kernel, pass)], true).unwrap();
        while !driver.has_landed(&ticket, 1.0).unwrap() {}
        let sum = |download: Download| (0..threads).map(|thread| download.reals.at::<1>(2 * thread)[0]).sum::<f64>();
        assert!((driver.read(ticket, sum).unwrap() / f64::from(POINTS) / TRUTH - 1.0).abs() < 0.01);
    }
}

fn beside_a_bare_kernel() -> bool {
    let gpu = gpu::best(0).and_then(gpu::Adapter::shared).unwrap();
    println!("| kernel | ours, M/s | bare, M/s | share (target 85%) |\n|---|---|---|---|");
    let each = bare::batches(POINTS).map(|(name, batch)| {
        let mut pool = Pool::new(&Device::gpu().unwrap(), &batch.program, None).unwrap();
        let mut ours = || {
            let mean = pool.sample(&[&batch], &mut |_| true).unwrap()[0][0].moments[0].mean;
            assert!((mean / TRUTH - 1.0).abs() < 0.01 && !pool.has_dropouts());
        };
        // The bare kernel takes one point to a turn or two, whichever is quicker.
        let bare = [1, 2].map(|points| bare_run(&gpu, points, batch.map.is_some()));
        let mut pair = || [seconds(&mut ours), seconds(&bare[0]).min(seconds(&bare[1]))];
        let times = Vec::from_iter((0..=PAIRS).map(|_| pair()).skip(1));
        let rate = |side: usize| f64::from(POINTS) / 1e6 / median(times.iter().map(|pair| pair[side]).collect());
        let share = median(times.iter().map(|[ours, bare]| bare / ours).collect());
        println!("| `{name}` | {:.0} | {:.0} | {:.0}%, {} |", rate(0), rate(1), 100.0 * share, mark(share >= 0.85));
        share >= 0.85
    });
    println!();
    !each.contains(&false)
}

fn chains_beside_plain() -> bool {
    let cases = [
        ("x^2", "-x^2/2", "x=-inf..inf"),
        ("x[1]*x[2]", "-(x[1]^2+x[2]^2-x[1]*x[2])", "x[1..2]=-inf..inf"),
        ("x[1]^2", "-25*sum((x-0.5)^2)", "x[1..4]=0..1"),
    ];
    println!("| mean of | weight | Metropolis, M/s | plain, M/s | share (target a third) |\n|---|---|---|---|---|");
    let each = cases.map(|(formula, log_weight, variable)| {
        let rate = |integral: Integral| {
            let integral =
                integral.variable(variable).precision(Precision::F32).seed(1).device(&Device::gpu().unwrap());
            let estimate = integral.samples(POINTS.into()).run().unwrap();
            assert!(estimate.device.index.is_some());
            estimate.evaluations as f64 / estimate.seconds / 1e6
        };
        let plain = Integral::new(format!("({formula})*exp({log_weight})")).method(Method::Plain);
        let pair = || [rate(Integral::new(formula).log_weight(log_weight)), rate(plain.clone())];
        let rates = Vec::from_iter((0..=PAIRS).map(|_| pair()).skip(1));
        let [chains, plain] = [0, 1].map(|side| median(rates.iter().map(|pair| pair[side]).collect()));
        let share = median(rates.iter().map(|[chains, plain]| chains / plain).collect());
        let is_met = share >= 1.0 / 3.0;
        println!("| `{formula}` | `exp({log_weight})` | {chains:.0} | {plain:.0} | {share:.2}, {} |", mark(is_met));
        is_met
    });
    println!();
    !each.contains(&false)
}

/// The seconds of a whole run with an empty shader cache, and what that adds to a run whose kernels are all there.
fn cold_start(case: &str) -> [f64; 2] {
    let mut child = Command::new(std::env::current_exe().unwrap());
    let output = child.env("START_CASE", case).env("MESA_SHADER_CACHE_DISABLE", "true").output().unwrap();
    serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)))
}

fn run_twice(case: &str) {
    let integral = match case.parse::<u32>() {
        Ok(results) => {
            Integral::new(format!("[{}]", Vec::from_iter((1..=results).map(|k| format!("cos({k}*x/100)"))).join(",")))
        }
        Err(_) => Integral::new("exp(x)").option("histogram", case).unwrap(),
    };
    let run = || {
        let estimate = integral.clone().variable("x=0..1").seed(1).device(&Device::gpu().unwrap()).run().unwrap();
        assert!(estimate.device.index.is_some() && estimate.warnings.is_empty());
    };
    let [cold, warm] = [(); 2].map(|()| seconds(run));
    println!("[{cold}, {}]", cold - warm);
}

fn start_up() -> bool {
    println!("| with no shader cache | whole run | start-up | target |\n|---|---|---|---|");
    let line = |name: &str, case: &str, most: f64, target: &str| {
        let [whole, start] = cold_start(case);
        let verdict = if target.is_empty() { String::new() } else { format!("{target}, {}", mark(start < most)) };
        println!("| {name} | {whole:.1} s | {start:.1} s | {verdict} |");
        (start, start < most)
    };
    let bins = line("`exp(x)` in 100 bins", "x=0..1:100", 2.0, "2 s");
    let few = line("150 results, `cos(k*x/100)`", "150", f64::INFINITY, "");
    let many = line("600 results", "600", (4.0 * few.0).min(30.0), "30 s, and 4 times the above");
    bins.1 && many.1
}

/// Its name, and what prints it and says whether its targets are met.
type Table = (&'static str, fn() -> bool);

fn main() -> ExitCode {
    if let Ok(case) = std::env::var("START_CASE") {
        run_twice(&case);
        return ExitCode::SUCCESS;
    }
    let device = &Device::list()[0];
    println!("{} ({}; {})\n", device.name, device.kind, device.driver);
    let asked = Vec::from_iter(std::env::args().skip(1).filter(|own| !own.starts_with('-')));
    let tables: [Table; 3] = [("bare", beside_a_bare_kernel), ("chains", chains_beside_plain), ("start", start_up)];
    let chosen = tables.into_iter().filter(|table| asked.is_empty() || asked.iter().any(|name| name == table.0));
    ExitCode::from(u8::from(chosen.filter(|table| !table.1()).count() > 0))
}
