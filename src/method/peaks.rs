//! Finds separate peaks, so that adaptation does not keep the first that it meets and lose the rest.
//!
//! Uniform points that are far below any peak still show where one is: they have no better point near them. Those
//! climb, by Newton's method on each axis. They work on the logits of the cube, where every peak has two flanks.

use serde::{Deserialize, Serialize};

use super::{Context, Plan};
use crate::sampling::{Map, logistic, logit};

const CLIMBERS: usize = 12;
const MOST_STEPS: u32 = 12;
/// In more, all points are about equally far apart.
const MOST_AXES: usize = 16;
const LOOKED_AT: usize = 8192;
/// The least part of the largest peak's mass that counts as one.
const LEAST_MASS: f64 = 1e-6;
/// In nats: the valley that separates two peaks.
const VALLEY: f64 = 1.0;
const ROOT_TWO_PI: f64 = 2.506_628_274_631;

#[derive(Clone, Serialize, Deserialize)]
pub struct Peak {
    /// In logits, like the widths.
    pub centre: Vec<f64>,
    pub widths: Vec<f64>,
    log_height: f64,
}

impl Peak {
    pub fn log_mass(&self) -> f64 {
        self.log_height + self.widths.iter().map(|width| (ROOT_TWO_PI * width).ln()).sum::<f64>()
    }

    /// Its centre and width on each axis of the cube.
    pub fn in_cube(&self) -> impl Iterator<Item = [f64; 2]> {
        let centres = self.centre.iter().map(|&z| logistic(z));
        centres.zip(&self.widths).map(|(u, width)| [u, width * u * (1.0 - u)])
    }

    /// The logarithm of the chance that a point through this map lands on it.
    pub fn log_chance(&self, map: &Map) -> f64 {
        let chance =
            |(axis, [u, width]): (usize, [f64; 2])| (ROOT_TWO_PI * width / map.jacobian_at(axis, &[u])).min(1.0);
        self.in_cube().enumerate().map(|place| chance(place).ln()).sum()
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct Climber {
    best: Peak,
    /// Where it looks next, until it has arrived.
    next: Option<Vec<f64>>,
}

impl Climber {
    /// The next place, and a step to either side of it on each axis.
    fn probes(&self) -> Vec<Vec<f64>> {
        let Some(next) = &self.next else { return Vec::new() };
        let mut probes = vec![next.clone(); 2 * next.len() + 1];
        for (axis, width) in self.best.widths.iter().enumerate() {
            probes[2 * axis + 1][axis] -= width;
            probes[2 * axis + 2][axis] += width;
        }
        probes
    }

    fn learn(&mut self, logs: &mut impl Iterator<Item = f64>) {
        let Some(mut next) = self.next.take() else { return };
        let logs: Vec<f64> = logs.take(2 * next.len() + 1).collect();
        let (here, best) = (logs[0], &mut self.best);
        if here < best.log_height || !here.is_finite() {
            next.iter_mut().zip(&best.centre).for_each(|(z, from)| *z = from + 0.4 * (*z - from));
            self.next = Some(next);
            return;
        }
        (best.centre, best.log_height) = (next.clone(), here);
        let mut has_arrived = true;
        for ((z, width), sides) in next.iter_mut().zip(&mut best.widths).zip(logs[1..].chunks_exact(2)) {
            let (slope, bend) = (0.5 * (sides[1] - sides[0]), 2.0 * here - sides[0] - sides[1]);
            let (step, growth) = match bend {
                _ if !bend.is_finite() => (0.0, 0.3),
                _ if bend > 0.0 => (slope / bend, bend.powf(-0.5)),
                _ => (4.0 * slope.signum(), 2.0),
            };
            has_arrived &= step.abs() < 0.3 * growth && (0.5..2.0).contains(&growth);
            *z = (*z + (step * *width).clamp(-0.7, 0.7)).clamp(-30.0, 30.0);
            *width = (*width * growth).clamp(1e-7, 2.0);
        }
        self.next = (!has_arrived).then_some(next);
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Search {
    climbers: Vec<Climber>,
    steps: u32,
    /// Once it is over: none, or at least two.
    pub peaks: Vec<Peak>,
}

/// The points, of those in `rows`, that are farthest from any better one.
fn loners(rows: &[Vec<f64>], values: &[f64]) -> Vec<usize> {
    const CHUNK: usize = 64;
    let mut order: Vec<usize> = (0..values.len()).filter(|&index| values[index].is_normal()).take(LOOKED_AT).collect();
    order.sort_unstable_by_key(|&index| (std::cmp::Reverse(values[index].abs().to_bits()), index));
    let sorted: Vec<Vec<f32>> = rows.iter().map(|row| order.iter().map(|&index| row[index] as f32).collect()).collect();
    let mut found: Vec<(f32, usize)> = Vec::new();
    for (rank, &index) in order.iter().enumerate() {
        let to_beat = found.get(CLIMBERS - 1).map_or(0.0, |last| last.0);
        let mut nearest = f32::INFINITY;
        // A neighbour is likeliest among the points that are only just better.
        for end in (1..=rank).rev().step_by(CHUNK) {
            let (start, mut squares) = (end.saturating_sub(CHUNK), [0.0; CHUNK]);
            for row in &sorted {
                squares.iter_mut().zip(&row[start..end]).for_each(|(square, x)| *square += (x - row[rank]).powi(2));
            }
            let least = squares[..end - start].iter().map(|square: &f32| square.to_bits()).min();
            nearest = nearest.min(least.map_or(f32::INFINITY, f32::from_bits));
            if nearest <= to_beat {
                break;
            }
        }
        if nearest > to_beat {
            found.insert(found.partition_point(|other| other.0 >= nearest), (nearest, index));
            found.truncate(CLIMBERS);
        }
    }
    found.into_iter().map(|entry| entry.1).collect()
}

impl Search {
    /// From uniform points, with a row for each axis. Where the budget is too small for a search, it is over at once.
    pub fn new(context: &Context, rows: &[Vec<f64>], values: &[f64]) -> Self {
        let most = (CLIMBERS * (2 * rows.len() + 1)) as u64 * u64::from(MOST_STEPS + 2);
        if rows.len() > MOST_AXES || 8 * most > context.remaining {
            return Self::default();
        }
        let climber = |index: usize| {
            let centre: Vec<f64> = rows.iter().map(|row| logit(row[index])).collect();
            let best = Peak { centre: centre.clone(), widths: vec![0.01; rows.len()], log_height: f64::MIN };
            Climber { best, next: Some(centre) }
        };
        Self { climbers: loners(rows, values).into_iter().map(climber).collect(), ..Self::default() }
    }

    fn is_climbing(&self) -> bool {
        self.steps < MOST_STEPS && self.climbers.iter().any(|climber| climber.next.is_some())
    }

    /// While they climb, each one's probes; at last, points between each two.
    fn probes(&self) -> Vec<Vec<f64>> {
        if self.is_climbing() {
            return self.climbers.iter().flat_map(Climber::probes).collect();
        }
        let between = |a: &Peak, b: &Peak| -> [Vec<f64>; 3] {
            // Several, since a third peak may lie on the way.
            [0.15, 0.382, 0.7].map(|part| a.centre.iter().zip(&b.centre).map(|(a, b)| a + part * (b - a)).collect())
        };
        let pairs =
            self.climbers.iter().enumerate().flat_map(|(index, a)| self.climbers[..index].iter().map(move |b| (a, b)));
        pairs.flat_map(|(a, b)| between(&a.best, &b.best)).collect()
    }

    /// A search that another method has made.
    pub fn with_peaks(peaks: &[Peak]) -> Self {
        Self { peaks: peaks.to_vec(), ..Self::default() }
    }

    /// The next step, or `None` once the search is over.
    pub fn plan(&self, context: &Context) -> Option<Plan> {
        let probes = (!self.is_over()).then(|| self.probes())?;
        let rows = (0..context.axes()).map(|axis| probes.iter().map(|probe| logistic(probe[axis])).collect());
        Some(Plan::Evaluate(context.evaluation(context.problem.shape.program.clone(), rows.collect())))
    }

    pub fn is_over(&self) -> bool {
        self.climbers.len() <= 1
    }

    pub fn absorb(&mut self, rows: &[Vec<f64>], values: &[f64]) {
        let slope = |index: usize| rows.iter().map(|row| row[index] * (1.0 - row[index])).product::<f64>();
        let log = |(index, value): (usize, &f64)| {
            if value.is_finite() { value.abs().ln() + slope(index).ln() } else { f64::NEG_INFINITY }
        };
        let mut logs = values.iter().enumerate().map(log);
        if self.is_climbing() {
            self.climbers.iter_mut().for_each(|climber| climber.learn(&mut logs));
            self.steps += 1;
            return self.drop_followers();
        }
        let mut kept: Vec<(usize, Peak)> = Vec::new();
        for (index, Climber { best, .. }) in std::mem::take(&mut self.climbers).into_iter().enumerate() {
            let between: Vec<f64> = (0..index).map(|_| logs.by_ref().take(3).fold(f64::INFINITY, f64::min)).collect();
            if kept.iter().all(|higher| between[higher.0] < best.log_height - VALLEY) {
                kept.push((index, best));
            }
        }
        let largest = kept.iter().map(|(_, peak)| peak.log_mass()).fold(f64::MIN, f64::max);
        kept.retain(|(_, peak)| peak.log_mass() > largest + LEAST_MASS.ln());
        self.peaks = if kept.len() > 1 { kept.into_iter().map(|entry| entry.1).collect() } else { Vec::new() };
    }

    /// Leaves the highest first, and none that stands on a higher one's top.
    fn drop_followers(&mut self) {
        self.climbers.sort_by(|a, b| b.best.log_height.total_cmp(&a.best.log_height));
        for climber in std::mem::take(&mut self.climbers) {
            let follows = |Climber { best, .. }: &Climber| {
                best.centre
                    .iter()
                    .zip(&best.widths)
                    .zip(&climber.best.centre)
                    .all(|((a, width), b)| (a - b).abs() < *width)
            };
            if !self.climbers.iter().any(follows) {
                self.climbers.push(climber);
            }
        }
    }
}
