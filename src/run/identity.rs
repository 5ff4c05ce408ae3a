//! What tells one job from another, so that a checkpoint resumes only its own.
//!
//! The text is part of the checkpoint format, and with it the serde names of `Definition` and `Settings`.

use serde_json::{Value, json};

use super::job::Job;
use crate::backend::{Pool, Walk};
use crate::failure::{Failure, Result};
use crate::problem::Problem;
use crate::sampling::Coordinate;
use crate::sampling::philox::Stream;

/// Enough values to tell two closures apart.
const FINGERPRINTED: u32 = 8;

/// Unset options are left out, so that a later release with more options still knows its own.
fn without_defaults(mut value: Value) -> Value {
    if let Some(fields) = value.as_object_mut() {
        fields.values_mut().for_each(|field| *field = without_defaults(field.take()));
        fields.retain(|_, field| ![json!(null), json!(false), json!([]), json!({})].contains(field));
    }
    value
}

/// A closure has no text, so it is known by its values at a few points, unless they differ from call to call.
fn fingerprint(problem: &Problem, pool: &mut Pool) -> Result<Vec<f64>> {
    let program = &problem.shape.program;
    if !program.is_closure() {
        return Ok(Vec::new());
    }
    let stream = Stream { seed: 0, number: 0 };
    let row = |axis: usize| (0..FINGERPRINTED).map(|index| Coordinate::new(stream.unit(index, axis))).collect();
    let walk = Walk::at_points(program, problem.params.clone(), &Vec::from_iter((0..program.inputs).map(row)));
    // Another machine may round differently.
    let digits = |value: &f64| format!("{value:.6e}").parse().ok().filter(|value: &f64| value.is_finite());
    let mut values = || Ok::<Vec<f64>, Failure>(pool.evaluate(&walk)?[0].iter().filter_map(digits).collect());
    let first = values()?;
    Ok(if first == values()? { first } else { Vec::new() })
}

/// `sample` is the problem of any of its points.
pub fn identity(job: &Job, sample: &Problem, pool: &mut Pool) -> Result<String> {
    let fingerprint = fingerprint(sample, pool)?;
    let digest =
        |values: &[f64]| crc32fast::hash(&values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<u8>>());
    let axes: Vec<Value> =
        job.axes.iter().map(|axis| json!([axis.names, axis.values.len(), digest(&axis.values)])).collect();
    // JSON would write both infinities alike.
    let params: Vec<u64> = job.definition.params.iter().map(|param| param.1.to_bits()).collect();
    let all = without_defaults(
        json!({"params": params, "problem": *job.definition, "settings": job.settings, "points": axes, "values": fingerprint}),
    );
    Ok(all.to_string())
}
