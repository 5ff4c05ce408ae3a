//! Follows a lead down to its site by nested sampling (Skilling 2006), in levels as in subset simulation (Au and Beck 2001).
//!
//! Each level keeps the best quarter of its particles, and spreads them again over all that is as good. So it knows the
//! volume that it has come to. It needs only the order of the values: a flat top, a kink or a whole number is no obstacle.

use rand::RngExt;

use super::cloud::{Cloud, FARTHEST, Random, evaluate, log_excess, log_size, normal};
use crate::explore::{Explorer, Rows};
use crate::failure::Result;
use crate::problem::sites::{Kind, Lead};
use crate::stats::finite_or_zero;
use crate::stats::weights::log_sum;

const PARTICLES_PER_SURVIVOR: usize = 4;
/// Each move of a WGSL function is a dispatch, which takes as long for a few points as for thousands. So it keeps only so
/// many particles, and has so many moves and levels (simulated cards).
const WGSL_SURVIVORS: usize = 6;
const WGSL_MOVES: usize = 2;
const WGSL_LEVELS: usize = 3;
/// These are from the judge. A level's moves: at least, and at most, with one more for every two axes.
const MOVES: [usize; 2] = [3, 24];
/// With so many times the least, copies forget where they were made, and a top keeps its share of the particles.
pub const THOROUGH: usize = 4;
/// Its logarithm of a volume may be off by this part of itself.
pub const DRIFT: f64 = 0.25;
/// The share of moves that the step's length is tuned to have accepted (Papaioannou et al. 2015).
const ACCEPTED: f64 = 0.35;
/// Under this part of that, the share is mostly chance.
const LEAST_ACCEPTED: f64 = 0.05;
/// A quarter of the pairs are nearer than 0.45 standard deviations, so no step need be more than so many of those gaps.
const NEARER: f64 = 0.25;
const LONGEST_STRIDE: f64 = 8.0;
/// In nats: it has come to a top once its particles are within a factor of 2.
const FLAT: f64 = 0.7;
/// Particles that agree to this part have met at a place that is short of the site; or to the second, at a black box's top.
const AGREEMENT: [f64; 2] = [1e-4, 1e-13];
/// A margin that comes this near to 0, in its usual size, and stays negative, only tends to 0 at a face.
const NEAREST: f64 = 1e-60;
/// In nats: how much rarer the next step of a whole number may be, and still be found.
const PATIENCE: f64 = 24.0;
/// In the units of `Op::cost`: what an evaluation takes however few its points are, and the host's work on a coordinate.
const OVERHEAD: u64 = 20_000;
const PER_COORDINATE: u64 = 30;
/// Steps are picked from so many normal numbers, which is quicker than drawing each.
const NORMALS: usize = 256;

/// How far a descent may go. It takes its work from here.
#[derive(Clone, Copy)]
pub struct Limits {
    pub particles: usize,
    /// Whether it must keep many tops in proportion.
    pub is_thorough: bool,
    pub work: u64,
    /// Nothing in less of the cube than this could matter.
    pub least_log_volume: f64,
    /// Nor could this part of the mass so far.
    pub log_left: f64,
    /// Nor need it go on to where the site is larger.
    pub most_log_size: f64,
    /// Its sizes are what the site has above this.
    pub log_floor: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum End {
    Done,
    /// It came as near to a pole as numbers go, with mass still left.
    Pole,
    /// All of its first particles were alike, so there was nothing to follow.
    Blind,
    /// What is left is too small to matter.
    Deep,
    /// Its work ran out while it was still on its way.
    Cut,
}

/// How far a particle is outside the margins, as a negative number, and then its guide. More is better.
type Score = (f64, f64);

/// Axes that move together.
struct Block {
    axes: Vec<usize>,
    /// In each level.
    moves: usize,
    /// The length of a step, in the particles' own widths.
    stride: f64,
}

/// Those that the margins depend on, and the others. A thin region allows only short steps, which would hold the others still.
fn blocks(lead: &Lead, is_thorough: bool) -> Vec<Block> {
    let least = if is_thorough { THOROUGH * MOVES[0] } else { MOVES[0] };
    let walled = lead.program.graph.axes_of(&lead.program.outputs[2..]);
    let free = Vec::from_iter((0..lead.axes.len()).filter(|axis| !walled.contains(axis)));
    let block = |axes: Vec<usize>| Block {
        moves: if lead.program.wgsl().is_some() { WGSL_MOVES } else { (least + axes.len() / 2).min(MOVES[1]) },
        stride: 3.0 / (axes.len() as f64).sqrt(),
        axes,
    };
    [walled, free].into_iter().filter(|axes| !axes.is_empty()).map(block).collect()
}

struct Descent<'a> {
    lead: &'a Lead,
    random: &'a mut Random,
    normals: Vec<f64>,
    /// Each margin's usual size.
    units: Vec<f64>,
    rows: Rows,
    scores: Vec<Score>,
    log_sizes: Vec<f64>,
    log_floor: f64,
    /// The largest gaps that there have been between the particles' shortfalls, and between their guides.
    widest: [f64; 2],
    has_met_a_pole: bool,
}

/// Of those that are numbers and not 0, the size that this share of them is under.
fn usual_size(values: impl Iterator<Item = f64>, share: f64) -> Option<f64> {
    let mut sizes = Vec::from_iter(values.map(f64::abs).filter(|size| size.is_normal()));
    let rank = (sizes.len() as f64 * share) as usize;
    (!sizes.is_empty()).then(|| *sizes.select_nth_unstable_by(rank, f64::total_cmp).1)
}

impl Descent<'_> {
    fn score(&self, outputs: &Rows, index: usize) -> Score {
        let shortfall = |(margin, unit): (&Vec<f64>, &f64)| match margin[index] {
            margin if margin > 0.0 => 0.0,
            margin if margin <= 0.0 => margin / unit - f64::MIN_POSITIVE,
            _ => f64::NEG_INFINITY,
        };
        let (outside, guide) = (outputs[2..].iter().zip(&self.units).map(shortfall).sum(), outputs[0][index]);
        (outside, if outside == 0.0 && guide.is_finite() { guide } else { f64::NEG_INFINITY })
    }

    /// Copies the survivors over the others, and returns their width on each axis. That is taken from the nearer pairs, so
    /// that it is one top's where there are several.
    fn replicate(&mut self, survivors: &[usize]) -> Vec<f64> {
        fn picked<T: Copy>(values: &mut [T], survivors: &[usize]) {
            let kept = Vec::from_iter(survivors.iter().map(|&index| values[index]));
            values.iter_mut().zip(kept.into_iter().cycle()).for_each(|(value, kept)| *value = kept);
        }
        let width =
            |row: &Vec<f64>| usual_size(row.windows(2).map(|pair| pair[0] - pair[1]), NEARER).unwrap_or(f64::EPSILON);
        let widths = self.rows.iter().map(width).collect();
        self.rows.iter_mut().for_each(|row| picked(row, survivors));
        picked(&mut self.scores, survivors);
        picked(&mut self.log_sizes, survivors);
        widths
    }

    /// Crank and Nicolson's step, which keeps the normal distribution by itself, and so works in any number of axes.
    fn diffused(&mut self, block: &Block, widths: &[f64]) -> Rows {
        let mut rows = self.rows.clone();
        for &axis in &block.axes {
            let step = (block.stride * widths[axis]).min(1.0);
            let kept = (1.0 - step * step).sqrt();
            rows[axis]
                .iter_mut()
                .for_each(|y| *y = kept * *y + step * self.normals[self.random.random_range(0..NORMALS)]);
        }
        rows
    }

    /// Steps along the gap between two other particles (ter Braak 2006), which follows a tilt and jumps between tops; and
    /// reflections and swaps, which find the tops that a symmetry gives.
    fn crossed(&mut self, axes: &[usize]) -> Rows {
        let (mut rows, count) = (self.rows.clone(), self.scores.len());
        let pairs = Vec::from_iter((0..count).map(|_| [(); 2].map(|()| self.random.random_range(0..count))));
        for (index, [a, b]) in pairs.into_iter().enumerate() {
            let [axis, other] = [(); 2].map(|()| axes[self.random.random_range(0..axes.len())]);
            let (kind, length) = (self.random.random_range(0..16), self.random.random::<f64>());
            let mut step =
                |axis: usize, length: f64| rows[axis][index] += length * (self.rows[axis][a] - self.rows[axis][b]);
            match kind {
                0..8 => axes.iter().for_each(|&axis| step(axis, 1.5 * length / (axes.len() as f64).sqrt())),
                8..10 => step(axis, 2.0 * length),
                10..12 => step(axis, 1.0),
                12 => axes.iter().for_each(|&axis| step(axis, 1.0)),
                13 => axes.iter().for_each(|&axis| rows[axis][index] = -rows[axis][index]),
                14 if axis != other => {
                    (rows[axis][index], rows[other][index]) = (rows[other][index], rows[axis][index])
                }
                _ => rows[axis][index] = -rows[axis][index],
            }
        }
        rows
    }

    /// One Metropolis step of each particle, which must stay above `level`. Returns the share that moved.
    fn step(&mut self, explorer: &mut Explorer, rows: Rows, level: Score, keeps_normals: bool) -> Result<f64> {
        let (outputs, mut moved) = (evaluate(self.lead, explorer, rows.clone())?, 0);
        self.has_met_a_pole |= outputs[1].contains(&f64::INFINITY);
        for index in 0..self.scores.len() {
            let score = self.score(&outputs, index);
            let log_odds = || {
                rows.iter().zip(&self.rows).map(|(new, old)| old[index].powi(2) - new[index].powi(2)).sum::<f64>() / 2.0
            };
            if score > level
                && (keeps_normals || self.random.random::<f64>() < log_odds().exp())
                && rows.iter().all(|row| row[index].abs() < FARTHEST)
            {
                self.rows.iter_mut().zip(&rows).for_each(|(old, new)| old[index] = new[index]);
                (self.scores[index], self.log_sizes[index], moved) =
                    (score, log_excess(log_size(&outputs, index), self.log_floor), moved + 1);
            }
        }
        Ok(f64::from(moved) / self.scores.len() as f64)
    }

    fn spread(&mut self, explorer: &mut Explorer, block: &mut Block, widths: &[f64], level: Score) -> Result<()> {
        for turn in 0..block.moves {
            if turn % 2 == 0 {
                let rows = self.diffused(block, widths);
                let accepted = self.step(explorer, rows, level, true)?;
                // Among many tops the widths are the gaps between those, and the stride alone must keep up with the levels.
                let shrunk = (accepted / ACCEPTED).max(LEAST_ACCEPTED).powf(1.0 / block.axes.len() as f64);
                let tuned = (2.0 * (accepted - ACCEPTED)).exp();
                block.stride =
                    (block.stride * if shrunk < 1.0 { tuned.min(shrunk) } else { tuned }).min(LONGEST_STRIDE);
            } else {
                let rows = self.crossed(&block.axes);
                self.step(explorer, rows, level, false)?;
            }
        }
        Ok(())
    }

    /// Whether its particles have all come to the same place.
    fn has_arrived(&mut self, [worst, best]: [Score; 2]) -> bool {
        let (low, high) = if best.0 < 0.0 { (worst.0, best.0) } else { (worst.1, best.1) };
        let widest = &mut self.widest[usize::from(best.0 == 0.0)];
        *widest = widest.max(finite_or_zero(high - low));
        // Far from a threshold, particles agree to many digits without having moved.
        let has_closed_in = high - low <= AGREEMENT[0] * high.abs().min(*widest);
        let [least, most] = [f64::min, f64::max].map(|pick| self.log_sizes.iter().copied().reduce(pick).unwrap_or(0.0));
        match self.lead.program.external {
            // Only its values can show that a narrow peak stands on a wide one.
            Some(_) => high - low <= AGREEMENT[1] * high.abs(),
            None if most == f64::NEG_INFINITY => has_closed_in || (-NEAREST..0.0).contains(&worst.0),
            // The distance from a far edge is as flat as a top.
            None if self.lead.kind == Kind::Between && !self.lead.has_margins() => has_closed_in,
            None => most - least < FLAT,
        }
    }
}

pub fn descend(lead: &Lead, explorer: &mut Explorer, limits: &mut Limits, random: &mut Random) -> Result<(Cloud, End)> {
    let (axes, count) = (lead.axes.len(), limits.particles);
    let mut normals = Vec::from_iter((0..NORMALS / 2).map(|_| normal(random)).flat_map(|z| [z, -z]));
    // With any other variance, the steps would keep another distribution, and each level's volume would be off alike.
    let deviation = (normals.iter().map(|z| z * z).sum::<f64>() / NORMALS as f64).sqrt();
    normals.iter_mut().for_each(|z| *z /= deviation);
    let rows: Rows = (0..axes).map(|_| (0..count).map(|_| normal(random)).collect()).collect();
    let outputs = evaluate(lead, explorer, rows.clone())?;
    let units = outputs[2..].iter().map(|row| usual_size(row.iter().copied(), 0.5).unwrap_or(1.0)).collect();
    let log_sizes = (0..count).map(|index| log_excess(log_size(&outputs, index), limits.log_floor)).collect();
    let mut descent = Descent {
        lead,
        random,
        normals,
        units,
        rows,
        scores: Vec::new(),
        log_sizes,
        log_floor: limits.log_floor,
        widest: [0.0; 2],
        has_met_a_pole: false,
    };
    descent.scores = (0..count).map(|index| descent.score(&outputs, index)).collect();

    let [kept, mut levels] = match lead.program.wgsl() {
        Some(_) => [WGSL_SURVIVORS, WGSL_LEVELS],
        None => [count / PARTICLES_PER_SURVIVOR, usize::MAX],
    };
    let mut blocks = blocks(lead, limits.is_thorough);
    let moves: usize = blocks.iter().map(|block| block.moves).sum();
    let price = moves as u64 * (OVERHEAD + count as u64 * (lead.program.cost + PER_COORDINATE * axes as u64));
    let (mut cloud, mut log_mass, mut log_volume) = (Cloud::default(), f64::NEG_INFINITY, 0.0);
    // The size and the shortfall after the latest step of a whole number, and the volume there.
    let mut plateau = (f64::NEG_INFINITY, f64::NEG_INFINITY, 0.0);
    loop {
        let mut sorted = descent.scores.clone();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        let (worst, best) = (sorted[0], sorted[count - 1]);
        let level = sorted[..count - kept].iter().copied().rfind(|&score| score < best);
        limits.work = limits.work.saturating_sub(price);
        let highest = descent.log_sizes.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let arrival = if descent.has_met_a_pole { End::Pole } else { End::Done };
        if highest > plateau.0 + FLAT || best.0 < 0.0 && best.0 > 0.9 * plateau.1 {
            plateau = (highest, best.0, log_volume);
        }
        let is_patient = lead.has_ties
            && log_volume > plateau.2 - PATIENCE
            && log_volume > limits.least_log_volume
            && limits.work > 0;
        let end = match level {
            None if log_volume == 0.0 && descent.log_sizes[0] == f64::NEG_INFINITY => Some(End::Blind),
            Some(_) if is_patient => None,
            _ if lead.program.external.is_none() && log_volume + highest < log_mass + limits.log_left => {
                Some(End::Done)
            }
            _ if highest > limits.most_log_size => Some(End::Done),
            None => Some(arrival),
            _ if log_volume < (1.0 + DRIFT) * limits.least_log_volume => Some(End::Deep),
            _ if descent.has_arrived([worst, best]) => Some(arrival),
            _ if limits.work == 0 || levels == 0 || explorer.allowed < (moves * count) as u64 => Some(End::Cut),
            _ => None,
        };
        let level = level.filter(|_| end.is_none()).unwrap_or(best);
        let (survivors, left): (Vec<usize>, Vec<usize>) = (0..count).partition(|&index| descent.scores[index] > level);
        let each = log_volume - (count as f64).ln();
        for &index in &left {
            cloud.push(|| descent.rows.iter().map(|row| row[index]).collect(), each, descent.log_sizes[index]);
        }
        if let Some(end) = end {
            return Ok((cloud, end));
        }
        log_mass =
            log_sum(&Vec::from_iter(left.iter().map(|&index| each + descent.log_sizes[index]).chain([log_mass])));
        log_volume = each + (survivors.len() as f64).ln();
        let widths = descent.replicate(&survivors);
        blocks.iter_mut().try_for_each(|block| descent.spread(explorer, block, &widths, level))?;
        levels -= 1;
    }
}
