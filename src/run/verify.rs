//! Runs every batch of a method on a GPU and on the CPU, and compares.

use super::engine::carry_out;
use super::job::Job;
use super::precision;
use super::refit::refit;
use super::settings::Settings;
use super::state::Run;
use super::step::Step;
use super::survey::survey;
use crate::backend::{Batch, DeviceInfo, DeviceKind, Report, Tally};
use crate::failure::{Failure, Result};
use crate::graph::Precision;
use crate::message::option;
use crate::method::Method;
use crate::sampling::philox::fresh_seed;
use crate::stats::{Rounds, Sum, ratio};

/// The devices may differ by so many roundings, at least this part of ∫|f|, and so many times the measured rounding
/// error. Where f jumps, they may put so many points on different sides, beside those within that many roundings of it.
const ROUNDINGS: f64 = 8.0;
const LEAST_ALLOWED: f64 = 1e-13;
const ERRORS: f64 = 4.0;
const FLIPS: f64 = 3.0;

/// What the same points gave on a GPU and on the CPU.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Verification {
    /// Whether the difference is within what rounding allows.
    pub agrees: bool,
    /// The result that came closest to disagreeing, on the GPU.
    pub gpu: f64,
    /// The same on the CPU.
    pub cpu: f64,
    /// Their difference, as a part of ∫|f|.
    pub difference: f64,
    /// The most that rounding allows it to be.
    pub allowed: f64,
    /// Evaluations on each.
    pub evaluations: u64,
    /// The method that planned the batches.
    pub method: Method,
    /// The adapter.
    pub device: DeviceInfo,
    /// The precision of both.
    pub precision: Precision,
    /// The seed.
    pub seed: u64,
    /// For a bug report.
    pub(crate) report: Report,
}

impl Verification {
    /// One line of JSON, as `--json` prints it.
    pub fn to_json(&self) -> String {
        let mut fields = serde_json::json!({
            "agrees": self.agrees, "gpu": self.gpu, "cpu": self.cpu, "difference": self.difference,
            "allowed": self.allowed, "evaluations": self.evaluations, "method": self.method.to_string(),
            "device": self.device, "precision": self.precision.to_string(), "seed": self.seed,
        });
        self.report.add_to(&mut fields);
        fields.to_string()
    }
}

/// The mean over a step's independent estimates.
fn step_sums(batches: &[Batch], tallies: &[Vec<Tally>]) -> Vec<Sum> {
    let volume: f64 = batches.iter().flat_map(|batch| batch.regions.iter().map(|region| batch.volume(region))).sum();
    let mut sums = vec![Sum::default(); batches.first().map_or(0, |batch| batch.program.width())];
    for (batch, tallies) in batches.iter().zip(tallies) {
        sums.iter_mut().zip(batch.sums(tallies)).for_each(|(sum, more)| sum.add(&more, 1.0 / volume));
    }
    sums
}

pub fn verify(job: &Job) -> Result<Verification> {
    let problem = job.sample_problem()?;
    if problem.is_black_box() || job.definition.weight.is_some() || job.settings.seconds.is_some() {
        let needs = "verify needs a formula or a built-in, which both devices can run, without a weight or ";
        return Err(Failure::Input(needs + option("time")));
    }
    let (mut gpu, seed) = (job.pool(&problem)?, job.settings.seed.unwrap_or_else(fresh_seed));
    let (mut cpu, first) = (gpu.reference(), precision::first(&problem, &job.settings, &gpu)?);
    let settings = Settings { is_verified: true, ..job.settings.clone() };
    let (mut run, mut rounds) = (Run::new(problem, &settings, seed, first), [Rounds::default(), Rounds::default()]);
    run.devices = [DeviceKind::Gpu; 2];
    survey(&mut run, &mut cpu)?;
    // The CPU's results steer the method, so that both get the very same batches.
    while let Some(step) = Step::prepare(&mut run)? {
        let (results, counted) = (carry_out(&mut cpu, &[&step], &mut |_| true)?.remove(0), run.state.rounding.points());
        let batches = if step.plan.is_estimate() { step.plan.batches() } else { &[] };
        let has_batches = !batches.is_empty();
        let on_gpu = gpu.sample(&Vec::from_iter(batches), &mut |_| true)?;
        let sums = [&on_gpu, &results.tallies].map(|tallies| step_sums(batches, tallies));
        step.conclude(&mut run, &results)?;
        refit(&mut run, &mut cpu)?;
        if let points @ 1.. = run.state.rounding.points().saturating_sub(counted) * u64::from(has_batches) {
            rounds.iter_mut().zip(sums).for_each(|(rounds, sums)| rounds.add(&sums, points as f64));
        }
    }
    let (Run { problem, state, .. }, precision) = (&run, run.state.precision);
    let device = gpu.info(&problem.shape.program, precision);
    if device.kind == DeviceKind::Cpu || gpu.has_dropouts() {
        let incident = gpu.incidents(&device)?.pop().map(|incident| incident.text);
        let cause = incident.unwrap_or(format!("it needs a GPU adapter with {precision}"));
        return Err(Failure::Device(format!("nothing was verified: {cause}").into()));
    }
    let report = Report { adapters: gpu.reports() };
    let compare = |(output, (gpu, cpu)): (usize, (&Sum, &Sum))| {
        let roundings = ROUNDINGS * precision.epsilon();
        let flips = f64::from(problem.shape.jumps) * (FLIPS + roundings * cpu.count as f64) * ratio(cpu.grain, cpu.abs);
        let allowed = roundings.max(LEAST_ALLOWED) + ERRORS * state.rounding.relative(output) + flips;
        let difference = ratio((gpu.value - cpu.value).abs(), cpu.abs.max(gpu.abs));
        let ([gpu, cpu], agrees) = ([gpu, cpu].map(|sum| problem.factor * sum.value), difference <= allowed);
        let (evaluations, method, device) = (run.evaluations(), state.strategy.method(), device.clone());
        Verification {
            agrees,
            gpu,
            cpu,
            difference,
            allowed,
            evaluations,
            method,
            device,
            precision,
            seed,
            report: report.clone(),
        }
    };
    let results = rounds[0].sums.iter().zip(&rounds[1].sums).take(problem.shape.results).enumerate().map(compare);
    let worst = results.max_by(|a, b| (a.difference / a.allowed).total_cmp(&(b.difference / b.allowed)));
    worst.ok_or_else(|| Failure::input("the domain has no volume, so there is nothing to verify"))
}
