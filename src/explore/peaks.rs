//! Finds separate peaks, so that adaptation does not keep the first that it meets and lose the rest.
//!
//! Even points far below any peak still show where one is: they have no better point near them (Preuss's nearest-better
//! clustering). Those climb, and summits with no valley between them are one peak (Ursem's hill-valley test).

use fearless_simd::{Level, dispatch, f32x16, prelude::*};

use super::explorer::{Explorer, transposed};
use super::optimiser::{self, Climber};
use crate::failure::Result;
use crate::problem::Problem;
use crate::sampling::Coordinate;

/// These are from the blind-spot tests. In more axes, a search would outweigh the training of a map.
pub const CLIMBERS: usize = 12;
const MOST_STEPS: usize = 12;
const MOST_AXES: usize = 64;
/// In logits: the first width, and the range from a rounding of f32 to that of a constant integrand.
const FIRST_WIDTH: f64 = 0.01;
const WIDTHS: [f64; 2] = [1e-7, 2.0];
/// The least part of the largest peak's mass that counts as one.
const LEAST_MASS: f64 = 1e-6;
/// Two peaks within so many widths are one.
const LIKE: f64 = 2.0;
/// A box that has closed in on a spot with widths within this factor has nodes on most of it.
const ROUND: f64 = 10.0;
/// In nats: the valley that separates two peaks. It is looked for at several places, since a third may lie on the way.
const VALLEY: f64 = 1.0;
const ON_THE_WAY: [f64; 3] = [0.15, 0.382, 0.7];

/// Laplace's approximation: a bell in the logits of the cube.
#[derive(Clone)]
pub struct Peak {
    pub centre: Vec<f64>,
    pub widths: Vec<f64>,
    pub log_height: f64,
}

impl Peak {
    pub fn log_mass(&self) -> f64 {
        self.log_height + self.widths.iter().map(|width| (std::f64::consts::TAU.sqrt() * width).ln()).sum::<f64>()
    }

    /// Whether it is a spot in the cube, and no sheet or thread.
    pub fn is_round(&self) -> bool {
        let widths = || self.in_cube().map(|own| own.1);
        widths().fold(0.0, f64::max) < ROUND * widths().fold(f64::INFINITY, f64::min)
    }

    /// Whether each has its top within a few widths of the other's.
    pub fn is_like(&self, other: &Self) -> bool {
        let is_near = |axis: usize| {
            let (a, b) = (self.widths[axis], other.widths[axis]);
            (self.centre[axis] - other.centre[axis]).abs() < LIKE * a.min(b) && a.max(b) < LIKE * LIKE * a.min(b)
        };
        (0..self.centre.len()).all(is_near)
    }

    pub fn summit(&self, axis: usize) -> Coordinate {
        Coordinate::from_logit(self.centre[axis])
    }

    /// Its mass over its height, in the cube.
    pub fn volume(&self) -> f64 {
        self.in_cube().map(|(_, width)| std::f64::consts::TAU.sqrt() * width).product()
    }

    /// Its centre and width on each axis of the cube.
    pub fn in_cube(&self) -> impl Iterator<Item = (Coordinate, f64)> {
        let centres = self.centre.iter().map(|&z| Coordinate::from_logit(z));
        centres.zip(&self.widths).map(|(u, width)| (u, width * u.slope()))
    }
}

const CHUNK: usize = 32;
const FAR: f32 = 1e6;

/// The squared distance to the nearest point of a lower rank, or to any that is within `to_beat`.
#[inline(always)]
fn nearest_better<S: Simd>(simd: S, sorted: &[Vec<f32>], rank: usize, to_beat: f32) -> f32 {
    let mut nearest = f32::INFINITY;
    // A neighbour is likeliest among the points that are only just better.
    for end in (CHUNK + 1..=CHUNK + rank).rev().step_by(CHUNK) {
        let mut squares = [f32x16::splat(simd, 0.0); 2];
        for row in sorted {
            let (own, others) = (row[CHUNK + rank], &row[end - CHUNK..end]);
            let gaps = [f32x16::from_slice(simd, &others[..16]) - own, f32x16::from_slice(simd, &others[16..]) - own];
            squares = [squares[0] + gaps[0] * gaps[0], squares[1] + gaps[1] * gaps[1]];
        }
        nearest = nearest.min(squares[0].min(squares[1]).reduce_min());
        if nearest <= to_beat {
            break;
        }
    }
    nearest
}

/// So many points, of those in `rows`, that are farthest from any better one.
pub fn isolated_optima(rows: &[Vec<Coordinate>], logs: &[f64], count: usize) -> Vec<usize> {
    let finite = (0..logs.len()).filter(|&index| logs[index].is_finite());
    // Whole numbers sort the faster. These rise as the logarithms fall.
    let key = |log: f64| (log as f32).to_bits() ^ if log.is_sign_negative() { 0 } else { u32::MAX >> 1 };
    let mut order = Vec::from_iter(finite.map(|index| u64::from(key(logs[index])) << 32 | index as u64));
    order.sort_unstable();
    let order = Vec::from_iter(order.into_iter().map(|key| key as u32 as usize));
    // Each row begins with a chunk of points that are far from all.
    let padded = |row: &Vec<Coordinate>| {
        [FAR; CHUNK].into_iter().chain(order.iter().map(|&index| row[index].value() as f32)).collect()
    };
    let sorted: Vec<Vec<f32>> = rows.iter().map(padded).collect();
    let mut found: Vec<(f32, usize)> = Vec::new();
    for (rank, &index) in order.iter().enumerate() {
        let to_beat = found.get(count - 1).map_or(0.0, |last| last.0);
        let nearest = dispatch!(Level::new(), simd => nearest_better(simd, &sorted, rank, to_beat));
        if nearest > to_beat {
            found.insert(found.partition_point(|other| other.0 >= nearest), (nearest, index));
            found.truncate(count);
        }
    }
    found.into_iter().map(|entry| entry.1).collect()
}

/// Leaves the highest first, and none that stands on a higher one's top.
fn drop_followers(climbers: &mut Vec<Climber>) {
    climbers.sort_by(|a, b| b.height.total_cmp(&a.height));
    for climber in std::mem::take(climbers) {
        let leads = |higher: &Climber| {
            higher.centre.iter().zip(&higher.widths).zip(&climber.centre).all(|((a, width), b)| (a - b).abs() < *width)
        };
        if !climbers.iter().any(leads) {
            climbers.push(climber);
        }
    }
}

/// `rows` are even points, and `logs` the logarithms of the target's size there. Where the budget is too small for a search, there is none.
pub fn find(problem: &Problem, explorer: &mut Explorer, rows: &[Vec<Coordinate>], logs: &[f64]) -> Result<Vec<Peak>> {
    if rows.len() > MOST_AXES || (CLIMBERS * (2 * rows.len() + 1) * (MOST_STEPS + 2)) as u64 > explorer.allowed {
        return Ok(Vec::new());
    }
    // The target as a density of the logits.
    let mut log_density = |places: &[Vec<f64>]| {
        let points = optimiser::in_cube(places);
        let log = |(log, point): (f64, &Vec<Coordinate>)| match log.is_finite() {
            true => log + point.iter().map(|u| u.slope()).product::<f64>().ln(),
            false => f64::NEG_INFINITY,
        };
        let values = explorer.probe(problem, &problem.shape.program, &transposed(rows.len(), &points))?;
        Ok(values[problem.shape.target].iter().map(|value| value.abs().ln()).zip(&points).map(log).collect())
    };
    let start = |index: usize| Climber::new(rows.iter().map(|row| row[index].logit()).collect(), FIRST_WIDTH);
    let mut climbers: Vec<Climber> = isolated_optima(rows, logs, CLIMBERS).into_iter().map(start).collect();
    for _ in 0..MOST_STEPS {
        optimiser::step(&mut climbers, WIDTHS, &mut log_density)?;
        drop_followers(&mut climbers);
    }
    let mut peaks: Vec<Peak> = Vec::new();
    for Climber { centre, height, widths, .. } in climbers {
        let towards = |higher: &Peak| {
            ON_THE_WAY.map(|part| centre.iter().zip(&higher.centre).map(|(a, b)| a + part * (b - a)).collect())
        };
        let ways: Vec<f64> = log_density(&Vec::from_iter(peaks.iter().flat_map(towards)))?;
        if ways.chunks(ON_THE_WAY.len()).all(|way| way.iter().any(|&between| between < height - VALLEY)) {
            peaks.push(Peak { centre, widths, log_height: height });
        }
    }
    let largest = peaks.iter().map(Peak::log_mass).fold(f64::MIN, f64::max);
    peaks.retain(|peak| peak.log_mass() > largest + LEAST_MASS.ln());
    Ok(peaks)
}
