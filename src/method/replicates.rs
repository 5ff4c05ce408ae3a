//! Independent scramblings of one Sobol sequence. Their scatter is the only honest error that Sobol points have.
//!
//! All grow together, to a power of two of points, where the sequence is at its most even. What is too little for
//! another doubling goes into more scramblings.

use super::context::{Context, Outcome, Partial, Plan, doubling_parts};
use crate::backend::{Batch, Region};
use crate::record::stored;
use crate::sampling::power_of_two_below;
use crate::stats::{Rounds, Spread, Sum, Summary, mean_and_error};

/// With so many, Student's factor is 1.03, and one run in 6,000 lies beyond 5σ.
const USUAL: u64 = 16;
/// A length is an index of 32 bits. So many new scramblings join at a time, or as many as make a round.
const LONGEST: u64 = 1 << 30;
const MOST_JOINING: u64 = 64;
/// Shorter parts of the first round would each take a tile of their own.
const SHORTEST_PART: u64 = 1024;

#[derive(Clone)]
struct Replicate {
    stream: u64,
    /// For each output.
    means: Vec<f64>,
}
stored!(Replicate { stream: "stream", means: "means" });

#[derive(Clone, Default)]
struct Group {
    members: Vec<Replicate>,
    length: u64,
    samples: Rounds,
}
stored!(Group { members: "members", length: "length", samples: "samples" });

#[derive(Clone, Default)]
pub struct Replicates {
    counted: Group,
    /// New scramblings, which count once they have caught up.
    joining: Group,
}
stored!(Replicates { counted: "counted", joining: "joining" });

/// A replicate of `length` takes `length × weight / largest weight` points of each part, a power of two.
fn scales(parts: &[Batch]) -> impl Iterator<Item = f64> {
    let largest = parts.iter().map(|part| part.weight).fold(0.0, f64::max);
    parts.iter().map(move |part| part.weight / largest)
}

impl Group {
    fn new(context: &mut Context, count: u64, parts: usize) -> Self {
        let member = |_| Replicate { stream: context.streams(parts as u64), means: Vec::new() };
        Self { members: (0..count).map(member).collect(), ..Self::default() }
    }

    /// `steps` more points for each member, one after another.
    fn extension(&self, parts: Vec<Batch>, steps: &[u64]) -> Vec<Batch> {
        let scales: Vec<f64> = scales(&parts).collect();
        let extend = |((part, scale), offset): ((Batch, f64), u64)| {
            let (mut regions, mut length) = (Vec::new(), self.length);
            for &step in steps {
                let [first, count] = [length, step].map(|points| (points as f64 * scale) as u32);
                let region =
                    |own: &Replicate| Region { cell: 0, stream: own.stream + offset, first, count, grid_bits: 0 };
                regions.extend(self.members.iter().map(region));
                length += step;
            }
            Batch { regions, ..part }
        };
        parts.into_iter().zip(scales).zip(0..).map(extend).collect()
    }

    fn absorb(&mut self, outcome: &Outcome) -> Vec<Partial> {
        let parts = outcome.plan.batches();
        let (count, outputs, mut to_come) = (self.members.len(), parts[0].program.width(), outcome.plan.points());
        let absorb_step = |first: usize| {
            let lengths = parts.iter().map(|part| u64::from(part.regions[first].count));
            let step = lengths.clone().max().unwrap_or(0);
            self.length += step;
            let mut sums = vec![Sum::default(); outputs];
            for (index, member) in (first..).zip(&mut self.members) {
                member.means.resize(outputs, 0.0);
                for (output, (mean, sum)) in member.means.iter_mut().zip(&mut sums).enumerate() {
                    let mut own = Sum::default();
                    for (part, tallies) in parts.iter().zip(outcome.tallies) {
                        own.add(&Sum::of_region(&tallies[index].moments[output], Spread::AboutMean, part.weight), 1.0);
                    }
                    *mean += (own.value - *mean) * (step as f64 / self.length as f64);
                    sum.add(&own, 1.0 / count as f64);
                }
            }
            self.samples.add(&sums, step as f64);
            to_come -= count as u64 * lengths.sum::<u64>();
            let (value, error) = mean_and_error(self.members.iter().map(|member| member.means[0]));
            Partial { to_come, value, error }
        };
        (0..parts[0].regions.len()).step_by(count).map(absorb_step).collect()
    }
}

impl Replicates {
    /// The next step. `parts` are Sobol batches without regions, whose weights add up to 1.
    pub fn plan(&mut self, context: &mut Context, parts: Vec<Batch>) -> Option<Plan> {
        let per_unit: f64 = scales(&parts).sum();
        let shortest = (1.0 / scales(&parts).fold(1.0, f64::min)) as u64;
        let [round, remaining] = [context.round, context.remaining].map(|points| (points as f64 / per_unit) as u64);
        if self.counted.members.is_empty() {
            let count = context.tuning.replicates.unwrap_or(USUAL).min(remaining / shortest);
            let step = power_of_two_below(round.min(remaining).checked_div(count).filter(|_| count >= 2)?)
                .clamp(shortest, LONGEST);
            // Where one round is all there is, it may as well have every scrambling that fits.
            let count = if remaining < 2 * step * count { remaining / step } else { count };
            self.counted = Group::new(context, count, parts.len());
            return Some(Plan::Estimate(self.counted.extension(parts, &doubling_parts(step, SHORTEST_PART))));
        }
        let (count, length) = (self.counted.members.len() as u64, self.counted.length);
        if self.joining.members.is_empty() && length.is_power_of_two() {
            let nearly_there = context.tolerance.is_some() && 2 * round < count * length && count < 2 * USUAL;
            if nearly_there || remaining < count * length || length == LONGEST {
                let more = (remaining / length).min(if nearly_there {
                    round.div_ceil(length)
                } else {
                    count.min(MOST_JOINING.max(round / length))
                });
                self.joining = Group::new(context, more, parts.len());
                if more == 0 {
                    return None;
                }
            }
        }
        let (group, goal) = if self.joining.members.is_empty() {
            (&self.counted, (length + 1).next_power_of_two())
        } else {
            (&self.joining, length)
        };
        let count = group.members.len() as u64;
        // A round that is near the whole way goes the whole way, so that a tolerance is tested at even lengths.
        let wanted =
            if context.tolerance.is_some() || 2 * round >= count * (goal - group.length) { 2 * round } else { round };
        let most = (goal - group.length).min(remaining / count);
        let step = power_of_two_below((wanted / count).max(shortest).min(most));
        (step >= shortest).then(|| Plan::Estimate(group.extension(parts, &[step])))
    }

    pub fn absorb(&mut self, context: &mut Context, outcome: &Outcome) {
        if self.joining.members.is_empty() {
            context.partials = self.counted.absorb(outcome);
            return;
        }
        self.joining.absorb(outcome);
        if self.joining.length == self.counted.length {
            let joined = std::mem::take(&mut self.joining);
            let share = joined.members.len() as f64 / self.counted.members.len() as f64;
            self.counted.samples.add(&joined.samples.sums, share * self.counted.samples.weight);
            self.counted.samples.weight = self.counted.length as f64;
            self.counted.members.extend(joined.members);
        }
    }

    pub fn summaries(&self) -> Vec<Summary> {
        let members = &self.counted.members;
        let summary = |(output, &samples): (usize, &Sum)| {
            let (value, sigma) = mean_and_error(members.iter().map(|member| member.means[output]));
            Summary { value, sigma, freedom: members.len() as f64 - 1.0, ..samples.into() }
        };
        self.counted.samples.sums.iter().enumerate().map(summary).collect()
    }

    /// One scrambling of `parts`.
    pub fn layout(context: &mut Context, parts: Vec<Batch>) -> Vec<Batch> {
        let step = power_of_two_below((context.round as f64 / scales(&parts).sum::<f64>()) as u64);
        Group::new(context, 1, parts.len()).extension(parts, &[step])
    }
}
