//! How well do the host and the dispatch code keep a card at work? Every figure is from a SIMULATED card.
//!
//! The host's own time is real. It exits with 1 if a figure misses its target. Name tables to run only those:
//! `peak`, `host` or `ranks`.

#[path = "../tests/support/simulated.rs"]
mod simulated;

use std::process::ExitCode;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use montegrate::internals::backend::gpu::Gpu;
use montegrate::internals::backend::{Backend, Card, Fault, Forest, Log, Tick, Walk, Work};
use montegrate::internals::graph::Program;
use montegrate::internals::message::Message;
use montegrate::internals::problem_of;
use montegrate::{Device, DeviceInfo, Estimate, Integral, Method, Precision};
use simulated::{DATA_CENTRE, MODELS, Model, Record, Simulated};

const METHODS: [Method; 9] = {
    use Method::*;
    [Plain, Stratified, Miser, Vegas, Qmc, VegasQmc, Lattice, Pmc, Auto]
};
const DEARER: f64 = 1000.0;
const LOOPING: &str = "fn f(x: vec4f) -> f32 {
    var sum = 0.0;
    for (var k = 0; k < 4; k++) { sum += (x[k] - 0.5) * (x[k] - 0.5); }
    return exp(-25.0 * sum);
}";

fn gaussian(method: Method) -> Integral {
    // For a Gaussian, `auto` would take a rule.
    Integral::builtin(if method == Method::Auto { "sphere" } else { "gaussian" }).method(method).seed(1)
}

fn gaussian_cost() -> f64 {
    problem_of(&gaussian(Method::Plain)).unwrap().shape.program.cost as f64
}

/// What the card does during the run, once it has passed its self-test.
fn run_on(
    model: Model,
    integral: &Integral,
    wrap: impl FnOnce(Arc<Gpu<Simulated>>) -> Arc<dyn Backend>,
) -> (Estimate, Record) {
    let card = model.open_with(true, None);
    card.report();
    let before = card.driver.record();
    let estimate = integral.clone().device(&Device::of(vec![wrap(card.clone())])).run().unwrap();
    let Record { seconds, busy, useful, submissions, .. } = card.driver.record();
    let (seconds, busy, useful) = (seconds - before.seconds, busy - before.busy, useful - before.useful);
    (estimate, Record { seconds, busy, useful, submissions: submissions - before.submissions, ..card.driver.record() })
}

/// Points a second at the card's peak, for the kernel that takes most of them.
fn peak(model: Model, integral: &Integral) -> f64 {
    let (estimate, record) =
        run_on(model, &integral.clone().samples(30_000_000).precision(Precision::F32), |card| card);
    estimate.evaluations as f64 / record.useful
}

fn mark(is_met: bool) -> &'static str {
    if is_met { "" } else { ", **missed**" }
}

fn share_of_the_peak() -> bool {
    let dear = Integral::wgsl(LOOPING).variable("x[1..4]=0..1").seed(1);
    let chains = Integral::new("x[1]^2").variable("x[1..4]=0..1").log_weight("-25*sum((x-0.5)^2)").seed(1);
    let methods = METHODS.map(|method| (format!("`{method}`"), gaussian(method)));
    let others = [("`expect`".into(), chains), ("a WGSL function 1,000 times dearer".into(), dear)];
    println!("| simulated: share of the peak in 2 s (target 80%) | {} |", MODELS.map(|model| model.name).join(" | "));
    println!("|---|---|---|---|");
    let (mut met, mut longest, mut resets) = (true, 0.0_f64, 0);
    for (name, integral) in methods.into_iter().chain(others) {
        let cells = MODELS.map(|model| {
            let model = Model { wgsl_cost: Some(DEARER * gaussian_cost()), ..model };
            let (_, record) =
                run_on(model, &integral.clone().samples((2.0 * peak(model, &integral)) as u64), |card| card);
            let share = record.useful / record.seconds;
            (met, longest, resets) = (met && share >= 0.8, longest.max(record.longest), resets + record.resets);
            format!("{:.0}%{}", 100.0 * share, mark(share >= 0.8))
        });
        println!("| {name} | {} |", cells.join(" | "));
    }
    println!("\nThe longest submission took {:.0} ms, and there were {resets} resets.\n", 1e3 * longest);
    met && resets == 0
}

/// A large card, at the speed that gives this method so many samples a second.
fn at_rate(method: Method, rate: f64) -> Model {
    Model { lane_speed: DATA_CENTRE.lane_speed * rate / peak(DATA_CENTRE, &gaussian(method)), ..DATA_CENTRE }
}

fn host_keeps_up() -> bool {
    println!(
        "| simulated: 1e12 samples | samples a second | submissions | card busy (target 90%) |\n|---|---|---|---|"
    );
    let each = METHODS.map(|method| {
        let rate = if method == Method::Pmc { 5e10 } else { 2e11 };
        let (_, record) = run_on(at_rate(method, rate), &gaussian(method).samples(1_000_000_000_000), |card| card);
        let share = record.busy / record.seconds;
        println!("| `{method}` | {rate:e} | {} | {:.0}%{} |", record.submissions, 100.0 * share, mark(share >= 0.9));
        share >= 0.9
    });
    println!();
    !each.contains(&false)
}

/// One rank of many. It takes its part of the tiles on the card, and merges messages as large as the others' would be.
struct Rank {
    card: Arc<Gpu<Simulated>>,
    ranks: usize,
    /// The exchanges and their bytes, and the seconds of making the others' messages up.
    exchanges: AtomicU64,
    bytes: AtomicU64,
    aside: Mutex<f64>,
}

impl Backend for Rank {
    fn info(&self) -> DeviceInfo {
        self.card.info()
    }

    fn card(&self) -> Option<&Card> {
        self.card.card()
    }

    fn refusal(&self, program: &Program, precision: Precision) -> Option<Message> {
        self.card.refusal(program, precision)
    }

    fn sample(&self, work: &Work, log: &Log, tick: Tick) -> Result<(), Fault> {
        let Some(all) = work.take(|tiles| tiles.len()) else { return Ok(()) };
        let part = |rank: usize| {
            let forest = Mutex::default();
            let tiles = work.tiling.part(work.batches, rank, self.ranks);
            if !tiles.is_empty() {
                self.card.sample(&Work::new(work.batches, work.tiling, tiles, &forest), log, &mut |_| true)?;
            }
            Ok(postcard::to_stdvec(&forest.into_inner().unwrap()).unwrap())
        };
        // The ranks work side by side, so the slowest counts.
        let (start, mut slowest, mut messages) = (self.card.now(), 0.0_f64, Vec::new());
        for rank in 0..self.ranks {
            let begin = self.card.now();
            messages.push(part(rank)?);
            slowest = slowest.max(self.card.now() - begin);
        }
        *self.aside.lock().unwrap() += self.card.now() - start - slowest;
        self.exchanges.fetch_add(1, Relaxed);
        self.bytes.fetch_add(messages.iter().map(Vec::len).sum::<usize>() as u64, Relaxed);
        let mut forest = Forest::default();
        messages.iter().for_each(|bytes| forest.join(&mut postcard::from_bytes(bytes).unwrap()));
        work.finish(all, &mut forest);
        work.tick(tick);
        Ok(())
    }

    fn walk(&self, walk: &Walk, log: &Log, tick: Tick) -> Result<Vec<Vec<f64>>, Fault> {
        self.card.walk(walk, log, tick)
    }
}

fn ranks_scale() -> bool {
    // Assumed: each GPU's rate, bytes a second between nodes, and the time of a message for each doubling of the ranks.
    const RATE: f64 = 1e10;
    const NETWORK: f64 = 5e9;
    const HOP: f64 = 20e-6;
    const MESSAGES_A_STEP: f64 = 12.0;
    const SAMPLES: u64 = 10_000_000_000_000;
    println!("| a model: 1e13 samples | GPUs | steps | bytes a step | time | efficiency (target 80% at 100) |");
    println!("|---|---|---|---|---|---|");
    let cases = [
        (Method::Plain, 10),
        (Method::Plain, 100),
        (Method::Plain, 1000),
        (Method::Vegas, 100),
        (Method::VegasQmc, 100),
    ];
    let each = cases.map(|(method, ranks)| {
        let fast = at_rate(method, RATE);
        let model = Model { resident: fast.resident / 16, lane_speed: 16.0 * fast.lane_speed, ..fast };
        let model = Model { real_points: model.real_points / ranks as u64, ..model };
        let mut rank = None;
        let wrap = |card| {
            rank.insert(Arc::new(Rank { card, ranks, exchanges: 0.into(), bytes: 0.into(), aside: 0.0.into() })).clone()
                as _
        };
        let (estimate, record) = run_on(model, &gaussian(method).samples(SAMPLES), wrap);
        let rank = rank.unwrap();
        let (steps, bytes) = (rank.exchanges.load(Relaxed) as f64, rank.bytes.load(Relaxed) as f64);
        let network = bytes / NETWORK + steps * MESSAGES_A_STEP * HOP * (ranks as f64).log2();
        let seconds = record.seconds - *rank.aside.lock().unwrap() + network;
        let efficiency = estimate.evaluations as f64 / (RATE * ranks as f64 * seconds);
        let is_met = ranks != 100 || efficiency >= 0.8;
        let (size, share) = (bytes / steps / 1e3, 100.0 * efficiency);
        println!("| `{method}` | {ranks} | {steps} | {size:.0} kB | {seconds:.1} s | {share:.0}%{} |", mark(is_met));
        is_met
    });
    !each.contains(&false)
}

/// Its name, and what prints it and says whether its targets are met.
type Table = (&'static str, fn() -> bool);

fn main() -> ExitCode {
    let (start, asked) = (Instant::now(), Vec::from_iter(std::env::args().skip(1).filter(|own| !own.starts_with('-'))));
    let tables: [Table; 3] = [("peak", share_of_the_peak), ("host", host_keeps_up), ("ranks", ranks_scale)];
    let chosen = tables.into_iter().filter(|table| asked.is_empty() || asked.iter().any(|name| name == table.0));
    let missed = chosen.filter(|table| !table.1()).count();
    eprintln!("in {:.0} s", start.elapsed().as_secs_f64());
    ExitCode::from(u8::from(missed > 0))
}
