//! The midpoint rule on a regular grid. Its error is the change from a grid about half as fine.

use std::sync::Arc;

use super::context::{Context, Outcome, Phase, Plan};
use super::planner::{Declaration, Design, Planner};
use super::witness::Sighting;
use crate::backend::{Batch, Cells, Region, Source};
use crate::failure::{Failure, Result};
use crate::message::option;
use crate::record::stored;
use crate::stats::{Sum, Summary};

pub const MIDPOINT: Declaration = Declaration {
    // On a line, the coarser grid's rounding in f32 would soon be all of the error.
    prefers_f64: |axes| axes == 1,
    refusal: |problem| match (problem.antithetic, &problem.bound) {
        (true, _) => {
            Some("a midpoint grid is its own mirror image, so " + option("antithetic") + " would only repeat it")
        }
        (_, Some(_)) => Some("hit-or-miss needs random heights, which a midpoint grid does not have".into()),
        _ => None,
    },
    ..Declaration::of::<Midpoint>(Design::Rule)
};

/// A grid is one step, which no checkpoint can save a part of. So many values take a laptop about a minute.
const MOST_POINTS: u64 = 1 << 35;
/// A site that is narrower than so many steps may lie between the nodes (judge).
const STEPS_PER_SITE: f64 = 3.0;

#[derive(Clone, Default)]
pub struct Midpoint {
    /// Steps on each axis of the latest grid.
    steps: u64,
    coarse: Vec<Sum>,
    fine: Vec<Sum>,
}
stored!(Midpoint { steps: "steps", coarse: "coarse", fine: "fine" });

/// The most steps for which `cost(steps)` is within `budget`.
fn finest(budget: u64, cost: impl Fn(u64) -> u64) -> u64 {
    (0..31).rev().fold(0, |steps, bit| if cost(steps | 1 << bit) <= budget { steps | 1 << bit } else { steps })
}

fn batch(context: &mut Context, steps: u64) -> Batch {
    // Indices have 32 bits, so the last axes of a large grid become cells.
    let axes = context.axes();
    let inner = (1..=axes as u32).take_while(|&inner| steps.saturating_pow(inner) <= Region::MAX_POINTS).count();
    let cells = Cells::grid(&(0..axes).map(|axis| if axis < inner { 1 } else { steps }).collect::<Vec<_>>());
    let source = Source::Grid { steps: steps as u32, axes: inner as u32 };
    let counts = vec![steps.pow(inner as u32); cells.count()];
    Batch { cells: Some(Arc::new(cells)), ..context.fresh_batch(source, &counts) }
}

impl Planner for Midpoint {
    fn plan(&mut self, context: &mut Context) -> Result<Option<Plan>> {
        let axes = context.axes() as u32;
        let points = |steps: u64| steps.saturating_pow(axes);
        let most = MOST_POINTS / context.problem.shape.program.root_count() as u64;
        let budget = context.remaining.min(most);
        let next = if self.steps == 0 {
            let pair = |budget| finest(budget, |steps| points(steps).saturating_add(points(steps / 2)));
            if pair(budget) < 2 {
                return Err(Failure::input(format!(
                    "a midpoint grid in {axes} dimensions needs more than 2^{axes} samples, and can have at most {most}"
                )));
            }
            (pair(if context.open_ended { context.round.min(budget) } else { budget }) / 2).max(1)
        } else {
            finest(budget, points).min(2 * self.steps + 1)
        };
        // The change to a grid that is hardly finer would understate the error.
        if 2 * next < 3 * self.steps {
            return Ok(None);
        }
        self.steps = next;
        let batches = vec![batch(context, next)];
        Ok(Some(if self.fine.is_empty() { Plan::Train(batches) } else { Plan::Estimate(batches) }))
    }

    fn absorb(&mut self, context: &mut Context, outcome: &Outcome) -> Result<()> {
        self.coarse = std::mem::replace(&mut self.fine, outcome.sums());
        context.log(Phase::Warmup, self.fine.clone());
        Ok(())
    }

    fn summaries(&self) -> Vec<Summary> {
        let summary = |(coarse, fine): (&Sum, &Sum)| Summary {
            value: fine.value,
            sigma: (fine.value - coarse.value).abs(),
            freedom: f64::INFINITY,
            ..Summary::from(*fine)
        };
        self.coarse.iter().zip(&self.fine).map(summary).collect()
    }

    fn overlooked(&self, site: &Sighting) -> Vec<f64> {
        let steps = self.steps as f64;
        let is_narrow =
            site.region.iter().flatten().any(|&[low, high]| (high - low) * steps < STEPS_PER_SITE.min(steps / 2.0));
        site.values.iter().filter(|_| is_narrow).map(|mean| mean * site.volume).collect()
    }

    fn layout(&self, context: &mut Context) -> Vec<Batch> {
        vec![batch(context, self.steps)]
    }
}
