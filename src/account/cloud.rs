//! Weighted points around a site, in the probits of the axes that it depends on.

use nalgebra::DMatrix;
use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;

use crate::backend::Walk;
use crate::explore::{Bell, Explorer, Rows, log_profiles};
use crate::failure::Result;
use crate::problem::Chart;
use crate::problem::sites::Lead;
use crate::sampling::Coordinate;
use crate::stats::weights::{effective_size, log_sum, normalise, resample, tempered};

pub type Random = Xoshiro256PlusPlus;

/// The probability beyond this probit is the least that f64 has.
pub const FARTHEST: f64 = 37.5;
/// One point in so many comes from a bell's skirt, which is Cauchy's distribution of the same shape.
pub const POINTS_PER_SKIRT: usize = 4;

#[derive(Clone, Default)]
pub struct Cloud {
    pub points: Vec<Vec<f64>>,
    /// Of the volume of the cube that each point stands for, and of the site's size there.
    pub log_volumes: Vec<f64>,
    pub log_sizes: Vec<f64>,
}

pub fn normal(random: &mut Random) -> f64 {
    let (radius, angle) = (1.0 - random.random::<f64>(), random.random::<f64>());
    (-2.0 * radius.ln()).sqrt() * (std::f64::consts::TAU * angle).cos()
}

/// A row for each of a lead's outputs, at points with a row for each axis.
pub fn evaluate(lead: &Lead, explorer: &mut Explorer, rows: Rows) -> Result<Rows> {
    explorer.attempt(&Walk::evaluation(lead.program.clone(), lead.params.clone(), rows))
}

/// The logarithm of the site's size at one of those points, which is −∞ outside its margins.
pub fn log_size(outputs: &Rows, index: usize) -> f64 {
    let is_inside = outputs[2..].iter().all(|margin| margin[index] > 0.0);
    Some(outputs[1][index]).filter(|log| is_inside && log.is_finite()).unwrap_or(f64::NEG_INFINITY)
}

/// The logarithm of what a size has above a floor.
pub fn log_excess(log_size: f64, log_floor: f64) -> f64 {
    if log_size > log_floor { log_size + (-(log_floor - log_size).exp_m1()).ln() } else { f64::NEG_INFINITY }
}

impl Cloud {
    /// A point counts only where the site has a size.
    pub fn push(&mut self, point: impl FnOnce() -> Vec<f64>, log_volume: f64, log_size: f64) {
        if (log_volume + log_size).is_finite() {
            self.points.push(point());
            self.log_volumes.push(log_volume);
            self.log_sizes.push(log_size);
        }
    }

    /// Of points with a row for each axis.
    pub fn at(lead: &Lead, explorer: &mut Explorer, rows: Rows, log_volumes: &[f64]) -> Result<Self> {
        let (outputs, mut cloud) = (evaluate(lead, explorer, rows.clone())?, Self::default());
        for (index, &log_volume) in log_volumes.iter().enumerate() {
            cloud.push(|| rows.iter().map(|row| row[index]).collect(), log_volume, log_size(&outputs, index));
        }
        Ok(cloud)
    }

    pub fn log_masses(&self) -> Vec<f64> {
        self.log_volumes.iter().zip(&self.log_sizes).map(|(volume, size)| volume + size).collect()
    }

    /// In nats: how small a part of the cube its heaviest point's level has.
    pub fn depth(&self) -> f64 {
        let heaviest = self.log_masses().into_iter().zip(&self.log_volumes).max_by(|a, b| a.0.total_cmp(&b.0));
        heaviest.map_or(0.0, |(_, log_volume)| (-log_volume - (self.points.len() as f64).ln()).max(0.0))
    }

    pub fn effective_size(&self) -> f64 {
        effective_size(&tempered(&self.log_masses(), 1.0))
    }

    /// At most so many of its points, which stand for all. Half go by mass and half by turns, which keeps the deep ones.
    pub fn thinned(&self, most: usize, random: &mut Random) -> Self {
        if self.points.len() <= most {
            return self.clone();
        }
        let mut chances = tempered(&self.log_masses(), 1.0);
        normalise(&mut chances);
        chances.iter_mut().for_each(|chance| *chance = 0.5 * (*chance + 1.0 / self.points.len() as f64));
        let mut cloud = Self::default();
        for picks in resample(&chances, most, random.random()).chunk_by(|a, b| a == b) {
            let (index, share) = (picks[0], picks.len() as f64 / most as f64);
            let log_volume = self.log_volumes[index] + (share / chances[index]).ln();
            cloud.push(|| self.points[index].clone(), log_volume, self.log_sizes[index]);
        }
        cloud
    }

    /// Its points in a cube of so many axes, with a row for each. They are even on the axes that are not its own.
    pub fn in_cube(&self, own: &[usize], axes: usize, random: &mut Random) -> Rows<Coordinate> {
        let row = |axis: usize| match own.binary_search(&axis) {
            Ok(place) => self.points.iter().map(|point| Chart::Probit.coordinate(point[place])).collect(),
            Err(_) => self.points.iter().map(|_| Coordinate::new(random.random())).collect(),
        };
        (0..axes).map(row).collect()
    }
}

/// So many points from each bell, whose coordinates are those of these charts. Returns their probits, with a row for each
/// axis, and the logarithm of the volume that each stands for.
pub fn draw(bells: &[Bell], charts: &[Chart], each: usize, random: &mut Random) -> (Rows, Vec<f64>) {
    let mut points = DMatrix::zeros(each * bells.len(), charts.len());
    for (place, bell) in bells.iter().enumerate() {
        let mut standard = DMatrix::from_fn(each, charts.len(), |_, _| normal(random));
        (0..each / POINTS_PER_SKIRT).for_each(|index| standard.row_mut(index).unscale_mut(normal(random)));
        points.rows_mut(place * each, each).copy_from(&bell.points(&standard));
    }
    let (profiles, skirted) = (log_profiles(charts.len()), each / POINTS_PER_SKIRT);
    let log_counts = [((each - skirted) as f64).ln(), (skirted as f64).ln()];
    let squares = Vec::from_iter(bells.iter().map(|bell| (bell.distances(&points), bell.log_size())));
    let log_volume = |index: usize| {
        let parts = squares.iter().flat_map(|(squares, log_size)| {
            profiles(squares[index]).into_iter().zip(log_counts).map(move |(log, count)| log + count - log_size)
        });
        let even = charts.iter().zip(points.row(index).iter()).map(|(chart, &y)| chart.density(y).ln()).sum::<f64>();
        even - log_sum(&Vec::from_iter(parts))
    };
    let log_volumes = (0..points.nrows()).map(log_volume).collect();
    let probit = |chart: Chart, y: f64| {
        if chart == Chart::Probit { y } else { Chart::Probit.latent(chart.coordinate(y)) }.clamp(-FARTHEST, FARTHEST)
    };
    let rows =
        points.column_iter().zip(charts).map(|(column, &chart)| column.iter().map(|&y| probit(chart, y)).collect());
    (rows.collect(), log_volumes)
}
