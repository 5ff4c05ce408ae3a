//! Looks for a part of the integral that an adapted run has starved of points.
//!
//! A map or a mixture that has found one region of an event takes the points away from any other, and its samples then
//! agree closely on a wrong value. So fresh points are drawn without it, many of them near the faces of the cube, where
//! rare regions are. Any that would have outweighed every sample of the run stands for a part that the run lacks.

use std::ops::Range;

use super::state::Run;
use crate::backend::{Pool, Walk};
use crate::sampling::open_unit;
use crate::sampling::philox::Stream;
use crate::stats::{Code, Summary, Warning};

/// Points times cost, of each kind of point.
const MOST_WORK: u64 = 1 << 25;
/// Points times axes and outputs that are held at once.
const MOST_NUMBERS: usize = 1 << 16;
/// How often the distance to the nearer face is squared: on all axes or, for the last third of the points, on one.
const ON_ALL: [u32; 2] = [1, 2];
const ON_ONE: u32 = 3;

/// So many points near the faces, and then so many even ones.
struct Probes {
    stream: Stream,
    axes: usize,
    outer: u32,
    even: u32,
}

impl Probes {
    fn squarings(&self, index: u32, axis: usize) -> u32 {
        match ON_ALL.get(index as usize % 3) {
            _ if index >= self.outer => 0,
            Some(&squarings) => squarings,
            None => ON_ONE * u32::from(index as usize / 3 % self.axes == axis),
        }
    }

    /// A row for each axis.
    fn draw(&self, indices: Range<u32>) -> Vec<Vec<f64>> {
        let mut rows = vec![Vec::with_capacity(indices.len()); self.axes];
        for (block, rows) in rows.chunks_mut(4).enumerate() {
            for index in indices.clone() {
                for ((row, word), axis) in rows.iter_mut().zip(self.stream.words(index, block as u32)).zip(4 * block..)
                {
                    let distance = (0..self.squarings(index, axis)).fold(open_unit(word << 1), |own, _| own * own);
                    row.push((f64::from(word >> 31) - (0.5 * distance).max(f64::EPSILON)).abs());
                }
            }
        }
        rows
    }

    /// The points to a unit of volume.
    fn density(&self, point: &[f64]) -> f64 {
        let on_axis = |u: f64, squarings: u32| {
            let distance = 2.0 * u.min(1.0 - u);
            (0..squarings).fold(distance, |root, _| root.sqrt()) / (distance * f64::from(1 << squarings))
        };
        let on_all = ON_ALL.map(|squarings| point.iter().map(|&u| on_axis(u, squarings)).product::<f64>());
        let on_one = point.iter().map(|&u| on_axis(u, ON_ONE)).sum::<f64>() / point.len() as f64;
        f64::from(self.outer) * (on_all[0] + on_all[1] + on_one) / 3.0 + f64::from(self.even)
    }
}

impl Run<'_> {
    fn probes(&self) -> Option<Probes> {
        let (shape, used) = (&self.problem.shape, self.state.used);
        let affordable = |count: u64| count.min(MOST_WORK / shape.program.cost) as u32;
        // A closure's calls are dear, and its owner may count them.
        let applies = shape.program.external.is_none() && (shape.is_conditional || shape.unbounded.contains(&true));
        applies.then(|| Probes {
            stream: Stream { seed: self.state.seed, number: u64::MAX - 3 },
            axes: self.problem.axes(),
            // Every axis needs its turn.
            outer: affordable(8 * used.isqrt()).next_multiple_of(3 * self.problem.axes() as u32),
            even: if shape.may_be_a_union { affordable(used / 8) } else { 0 },
        })
    }

    /// Each result's part that lies where a sample would be far larger than any of the estimate's, which `summaries` has.
    fn missed_parts(&self, summaries: &[Summary], pool: &Pool) -> Option<Vec<f64>> {
        let (shape, probes, jacobian) = (&self.problem.shape, self.probes()?, self.state.strategy.jacobian()?);
        let (count, step) = (probes.outer + probes.even, MOST_NUMBERS / (probes.axes + shape.program.outputs.len()));
        let (mut cpu, mut missed, mut point) = (pool.own_cpu(), vec![0.0; shape.results], Vec::new());
        for first in (0..count).step_by(step) {
            let rows = probes.draw(first..count.min(first + step as u32));
            let walk = Walk::evaluation(shape.program.clone(), self.problem.params.clone(), rows);
            let values = cpu.walk(&walk).ok()?;
            for index in (0..walk.walkers()).filter(|&index| values[shape.guide][index].is_normal()) {
                point.clear();
                point.extend(walk.state.iter().map(|row| row[index]));
                let slope = jacobian(&point);
                for ((missed, row), summary) in missed.iter_mut().zip(&values).zip(summaries) {
                    if row[index].abs() * slope > 2.0 * summary.samples.peak() {
                        *missed += self.problem.factor * row[index] / probes.density(&point);
                    }
                }
            }
        }
        Some(missed)
    }

    pub(super) fn missed_region(&self, summaries: &[Summary], pool: &Pool) -> Option<Warning> {
        let mut parts = self.missed_parts(summaries, pool)?.into_iter().map(f64::abs).zip(self.quantities());
        // The probes' weights are skewed, so they mostly understate it.
        let (missed, _) = parts.find(|(missed, result)| *missed > 1.5 * result.error)?;
        let seen = format!("about {missed:.0e} of the integral lies where the adapted points hardly go");
        Some(Code::MissedRegion.warn(seen))
    }
}
