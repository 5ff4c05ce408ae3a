//! Runs every batch of a method on a GPU and on the CPU, and compares.

use super::Job;
use super::state::{Results, Run, fixed_precision};
use crate::backend::{Batch, DeviceInfo, DeviceKind, Pool, Tally};
use crate::error::{Error, Result};
use crate::graph::Precision;
use crate::method::{Method, Plan};
use crate::problem::Problem;
use crate::stats::{Rounds, Sum, ratio};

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
}

impl Verification {
    /// One line of JSON, as `--json` prints it.
    pub fn to_json(&self) -> String {
        let fields = serde_json::json!({
            "agrees": self.agrees, "gpu": self.gpu, "cpu": self.cpu, "difference": self.difference,
            "allowed": self.allowed, "evaluations": self.evaluations, "method": self.method.to_string(),
            "device": self.device, "precision": self.precision.to_string(), "seed": self.seed,
        });
        fields.to_string()
    }
}

/// The mean over a step's independent estimates.
fn step_sums(batches: &[Batch], tallies: &[Vec<Tally>]) -> Vec<Sum> {
    let volume: f64 = batches.iter().flat_map(|batch| batch.regions.iter().map(|region| batch.volume(region))).sum();
    let mut sums = vec![Sum::default(); batches[0].program.outputs.len()];
    for (batch, tallies) in batches.iter().zip(tallies) {
        sums.iter_mut().zip(batch.sums(tallies)).for_each(|(sum, more)| sum.add(&more, 1.0 / volume));
    }
    sums
}

pub fn verify(job: &Job) -> Result<Verification> {
    let problem = Problem::new(job.definition, None)?;
    let program = problem.shape.program.clone();
    if program.external.is_some() || job.definition.weight.is_some() || job.settings.seconds.is_some() {
        return Err(Error::input(
            "verify needs a formula or a built-in, which both devices can run, without a weight or --time",
        ));
    }
    let mut gpu = Pool::new(&job.device, &program, fixed_precision(&problem, &job.settings)?)?;
    let mut cpu = gpu.reference();
    let seed = job.settings.seed.unwrap_or_else(|| rand::random::<u64>() >> 11);
    let mut run = Run::new(problem, &job.settings, seed)?;
    let (mut on_gpu, mut on_cpu) = (Rounds::default(), Rounds::default());
    // The CPU's results steer the method, so that both get the very same batches.
    while let Some(step) = run.prepare()? {
        let mut sample = |batches: &[Batch]| cpu.sample(&batches.iter().collect::<Vec<_>>(), &mut |_| true);
        let (tallies, single, double) =
            (sample(step.plan.batches())?, sample(&step.audit.single)?, sample(&step.audit.double)?);
        let values = if let Plan::Evaluate(walk) = &step.plan { cpu.walk(walk)? } else { Vec::new() };
        let (used, points) = (run.state.used, step.plan.points() as f64);
        let sums = match &step.plan {
            Plan::Estimate(batches) => Some([
                step_sums(batches, &gpu.sample(&batches.iter().collect::<Vec<_>>(), &mut |_| true)?),
                step_sums(batches, &tallies),
            ]),
            _ => None,
        };
        run.conclude(
            step,
            &Results { tallies: &tallies, values: &values, audit: [&single, &double], device: DeviceKind::Gpu },
        )?;
        if let Some([from_gpu, from_cpu]) = sums.filter(|_| run.state.used > used) {
            on_gpu.add(&from_gpu, points);
            on_cpu.add(&from_cpu, points);
        }
    }
    let (precision, factor) = (run.state.precision, run.problem.factor);
    let device = gpu.info(&program, precision);
    if device.kind == DeviceKind::Cpu || !gpu.warnings.is_empty() {
        let cause = gpu
            .warnings
            .first()
            .map_or(format!("it needs a GPU adapter with {precision}"), |warning| warning.message.clone());
        return Err(Error::Device(format!("nothing was verified: {cause}")));
    }
    let compare = |(output, (gpu, cpu)): (usize, (&Sum, &Sum))| {
        // Where f jumps, rounding puts a few points on different sides.
        let flips = if run.problem.shape.jumps { 3.0 + 8.0 * precision.epsilon() * cpu.count as f64 } else { 0.0 };
        let allowed = (8.0 * precision.epsilon()).max(1e-13)
            + 4.0 * run.state.rounding.relative(output)
            + flips * ratio(cpu.grain, cpu.abs);
        (gpu.value, cpu.value, ratio((gpu.value - cpu.value).abs(), cpu.abs.max(gpu.abs)), allowed)
    };
    let results = on_gpu.sums.iter().zip(&on_cpu.sums).take(run.problem.shape.results).enumerate().map(compare);
    let worst = results.max_by(|a, b| (a.2 / a.3).total_cmp(&(b.2 / b.3)));
    let (gpu, cpu, difference, allowed) =
        worst.ok_or_else(|| Error::input("the domain has no volume, so there is nothing to verify"))?;
    let (evaluations, method) = (run.evaluations(), run.state.strategy.method());
    Ok(Verification {
        agrees: difference <= allowed,
        gpu: factor * gpu,
        cpu: factor * cpu,
        difference,
        allowed,
        evaluations,
        method,
        device,
        precision,
        seed,
    })
}
