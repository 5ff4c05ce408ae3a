//! Describes a cloud by normal distributions. It is halved while two describe it better than one.

use nalgebra::{DMatrix, DVector};
use rand::RngExt;

use super::cloud::{Cloud, Random};
use crate::explore::Bell;
use crate::stats::weights::{effective_size, gentlest_power, resample, tempered};

/// These are from the judge. A cloud is resampled to so many points.
const PICKS: usize = 4096;
/// Bells are on separate tops beyond this square distance for each axis.
const APART: f64 = 100.0;
/// Bells cover a cloud if this part of its mass is within so many standard deviations of χ² from one of them.
const COVERED: f64 = 0.9;
const DEVIATIONS: f64 = 4.0;
/// A bell needs so many effective points for each axis, and for two more.
pub const POINTS_PER_AXIS: f64 = 6.0;
/// In nats: what halving must gain beyond chance.
const GAIN: f64 = 0.03;
/// A gap parts two tops if it is so many times as wide as the room of so many points on either side.
const EMPTY: f64 = 8.0;
const NEIGHBOURS: usize = 12;
/// Halving is tried across up to so many axes, and points change sides so often.
const MOST_CUTS: usize = 12;
const REASSIGNMENTS: usize = 3;
/// In more axes a bell has no tilt, since finding that takes their cube.
const MOST_TILTED: usize = 128;
/// A wide bell has so many times the variance on one narrow direction, and less on each of many.
const WIDENING: f64 = 9.0;

/// Points, a row for each, with weights.
#[derive(Clone)]
pub struct Cluster {
    points: DMatrix<f64>,
    pub weights: Vec<f64>,
    pub bell: Bell,
}

impl Cluster {
    fn new(points: DMatrix<f64>, weights: Vec<f64>) -> Option<Self> {
        let (mass, axes) = (weights.iter().sum::<f64>(), points.ncols());
        let shares = DVector::from_iterator(weights.len(), weights.iter().map(|weight| weight / mass));
        let (centre, mut gaps) = (points.tr_mul(&shares), points.clone());
        gaps.column_iter_mut().zip(&centre).for_each(|(mut gap, &centre)| gap.add_scalar_mut(-centre));
        gaps.row_iter_mut().zip(&shares).for_each(|(mut gap, share)| gap *= share.sqrt());
        let variances = DVector::from_iterator(axes, gaps.column_iter().map(|gap| gap.norm_squared()));
        let is_tilted = axes <= MOST_TILTED && effective_size(&weights) > 2.0 * axes as f64;
        let tilted = is_tilted.then(|| Bell::new(centre.clone(), gaps.transpose() * &gaps)).flatten();
        let bell = tilted.or_else(|| Bell::new(centre, DMatrix::from_diagonal(&variances)))?;
        Some(Self { points, weights, bell })
    }

    pub fn mass(&self) -> f64 {
        self.weights.iter().sum()
    }

    /// The mean logarithm of its bell's density times its mass, but for a constant.
    fn log_height(&self) -> f64 {
        self.mass().ln() - self.bell.log_size()
    }

    /// Its bell, nearer in its widths to the even points, whose variance is 1.
    pub fn widened(&self) -> Option<Bell> {
        let (covariance, axes) = (self.bell.covariance(), self.points.ncols());
        let narrow = covariance.diagonal().iter().map(|variance| 1.0 - variance).sum::<f64>().max(1.0);
        let factor = 1.0 + (WIDENING - 1.0) / narrow.sqrt();
        let blend =
            (DMatrix::identity(axes, axes) + &covariance * (factor - 1.0)).cholesky()?.solve(&(covariance * factor));
        Bell::new(self.bell.centre.clone(), (&blend + blend.transpose()) / 2.0)
    }

    /// The two sides and what they gain, if each has enough points.
    fn divided(&self, sides: &[bool]) -> Option<(f64, [Self; 2])> {
        let axes = self.points.ncols() as f64;
        let [a, b] = [false, true].map(|side| {
            let rows = Vec::from_iter((0..sides.len()).filter(|&row| sides[row] == side));
            let weights = Vec::from_iter(rows.iter().map(|&row| self.weights[row]));
            (effective_size(&weights) > POINTS_PER_AXIS * (axes + 2.0))
                .then(|| Self::new(self.points.select_rows(&rows), weights))?
        });
        let (a, b) = (a?, b?);
        let gain = (a.mass() * a.log_height() + b.mass() * b.log_height()) / self.mass() - self.log_height();
        Some((gain - axes * (axes + 3.0) / effective_size(&self.weights), [a, b]))
    }

    /// At the middle one of an axis's empty gaps. To halve a row of tops gains nothing until each is alone.
    fn parted(&self, axis: usize) -> Option<[Self; 2]> {
        let mut places = Vec::from_iter(self.points.column(axis).iter().copied());
        places.sort_unstable_by(f64::total_cmp);
        places.dedup();
        let gap = |run: &[f64]| {
            let (before, after) = run.split_at(NEIGHBOURS);
            let (low, high) = (before[NEIGHBOURS - 1], after[0]);
            (high - low > EMPTY * (low - before[0]).max(after[NEIGHBOURS - 1] - high)).then_some(low)
        };
        let gaps = Vec::from_iter(places.windows(2 * NEIGHBOURS).filter_map(gap));
        let cut = *gaps.get(gaps.len() / 2)?;
        Some(self.divided(&Vec::from_iter(self.points.column(axis).iter().map(|&y| y > cut)))?.1)
    }

    /// Across an axis, or into the points near its centre and those far from it, as a pole needs.
    fn halved(&self) -> Option<[Self; 2]> {
        let (squares, axes) = (self.bell.distances(&self.points), self.points.ncols());
        if let Some(halves) = (0..axes.min(MOST_CUTS)).find_map(|axis| self.parted(axis)) {
            return Some(halves);
        }
        let across = |axis: usize| Vec::from_iter(self.points.column(axis).iter().map(|&y| y > self.bell.centre[axis]));
        let radial = squares.iter().map(|&square| square > 0.25 * axes as f64).collect();
        let tried = (0..axes.min(MOST_CUTS)).map(across).chain([radial]).filter_map(|sides| self.divided(&sides));
        let mut best = tried.max_by(|a, b| a.0.total_cmp(&b.0))?;
        for _ in 0..REASSIGNMENTS {
            let [a, b] = best.1.each_ref().map(|half| (half.log_height(), half.bell.distances(&self.points)));
            let sides = Vec::from_iter(a.1.iter().zip(&b.1).map(|(x, y)| b.0 - 0.5 * y > a.0 - 0.5 * x));
            match self.divided(&sides) {
                Some(better) if better.0 > best.0 => best = better,
                _ => break,
            }
        }
        (best.0 > GAIN).then_some(best.1)
    }
}

/// Up to so many, with masses that add up to 1. Weights that leave too few points are tempered.
pub fn clusters(cloud: &Cloud, most: usize, random: &mut Random) -> Vec<Cluster> {
    let Some(axes) = cloud.points.first().map(Vec::len) else { return Vec::new() };
    let (logs, wanted) = (cloud.log_masses(), POINTS_PER_AXIS * (axes as f64 + 2.0));
    let weights = tempered(&logs, gentlest_power(&logs, 1.0, wanted.min(0.5 * logs.len() as f64)));
    let picks = resample(&weights, PICKS, random.random());
    let picks = Vec::from_iter(picks.chunk_by(|a, b| a == b).map(|run| (run[0], run.len() as f64 / PICKS as f64)));
    let points = DMatrix::from_fn(picks.len(), axes, |row, axis| cloud.points[picks[row].0][axis]);
    let whole = Cluster::new(points, picks.iter().map(|pick| pick.1).collect());
    let (mut waiting, mut done) = (std::collections::VecDeque::from_iter(whole), Vec::new());
    while let Some(cluster) = waiting.pop_front() {
        match (done.len() + waiting.len() + 1 < most).then(|| cluster.halved()).flatten() {
            Some(halves) => waiting.extend(halves),
            None => done.push(cluster),
        }
    }
    done
}

/// The groups of clusters that touch.
pub fn tops(clusters: &[Cluster]) -> usize {
    let reaches = |from: &Cluster, to: &Cluster| {
        let centre = DMatrix::from_row_slice(1, to.bell.centre.len(), to.bell.centre.as_slice());
        from.bell.distances(&centre)[0] < APART * centre.len() as f64
    };
    let mut groups = Vec::<Vec<&Cluster>>::new();
    for new in clusters {
        let near = groups.extract_if(.., |group| group.iter().any(|old| reaches(old, new) || reaches(new, old)));
        let joined = near.flatten().chain([new]).collect();
        groups.push(joined);
    }
    groups.len()
}

pub fn cover(clusters: &[Cluster], cloud: &Cloud) -> bool {
    let (count, axes) = (cloud.points.len(), cloud.points[0].len());
    let points = DMatrix::from_fn(count, axes, |row, axis| cloud.points[row][axis]);
    let squares = Vec::from_iter(clusters.iter().map(|cluster| cluster.bell.distances(&points)));
    let (most, masses) = (axes as f64 + DEVIATIONS * (2.0 * axes as f64).sqrt(), tempered(&cloud.log_masses(), 1.0));
    let within = (0..count).filter(|&row| squares.iter().any(|squares| squares[row] < most)).map(|row| masses[row]);
    within.sum::<f64>() > COVERED * masses.iter().sum::<f64>()
}
