//! Tells a bad value on a set of no volume, which a point has met by rounding, from one on a region or at a divergent pole.

use crate::backend::cpu::Cpu;
use crate::backend::{Backend, Log, Walk};
use crate::explore::{Rows, transposed};
use crate::graph::Precision;
use crate::problem::Problem;
use crate::sampling::Coordinate;
use crate::stats::finite_or_zero;

/// How far infinite values may reach about a pole, in f32 and in f64: 1 − cos x is 0 within 1e-8. NaN that comes of no
/// infinity may reach only so many roundings.
const WIDEST: [f64; 2] = [1e-5, 1e-6];
const ROUNDINGS: f64 = 256.0;
/// The power is measured from so many times that reach, where the point's own offset has little say, in steps of this ratio.
const CLEAR: f64 = 32.0;
const RUNG: f64 = 8.0;
/// A logarithm's power is 0, and that of a smooth function or a kink at most −1.
const LEAST_POWER: f64 = -0.25;
/// For each dimension across the pole. 1/(t log t) diverges, and shows a power of 0.96.
const MOST_POWER: f64 = 0.925;
/// These are from the ends tests. An axis leads off a pole if it gains this part of the square distance that the best does;
/// and in a new direction if the second part of that is left. So many are enough for any usual power.
const LEADS_OFF: f64 = 0.01;
const NEW: f64 = 0.25;
const MOST_AXES: usize = 8;

pub struct Inspector<'a> {
    problem: &'a Problem,
    cpu: Cpu,
    pub calls: u64,
}

/// A bad point, and the unit of a step from it on each axis.
struct Site<'a> {
    point: &'a [Coordinate],
    units: Vec<f64>,
    precision: Precision,
}

/// Of a symmetric matrix, by elimination.
fn rank(mut matrix: Vec<Vec<f64>>) -> usize {
    let (diagonal, mut rank) = (Vec::from_iter((0..matrix.len()).map(|index| matrix[index][index])), 0);
    for (index, whole) in diagonal.into_iter().enumerate() {
        let pivot = matrix[index].clone();
        if pivot[index] > NEW * whole {
            rank += 1;
            for row in &mut matrix {
                let factor = row[index] / pivot[index];
                row.iter_mut().zip(&pivot).for_each(|(entry, above)| *entry -= factor * above);
            }
        }
    }
    rank
}

impl<'a> Inspector<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        Self { problem, cpu: Cpu::new(Some(1)), calls: 0 }
    }

    /// For each result, its mean size at each of these steps and its opposite. A face reflects them.
    fn sizes(&mut self, site: &Site, steps: &[Vec<f64>]) -> Option<Rows> {
        let moved = |step: &Vec<f64>, way: f64| {
            let along = |((u, unit), step): ((&Coordinate, &f64), &f64)| {
                Coordinate::from_end((u.distance() + way * step * unit).abs(), u.is_upper())
            };
            Vec::from_iter(site.point.iter().zip(&site.units).zip(step).map(along))
        };
        let points = Vec::from_iter(steps.iter().flat_map(|step| [moved(step, 1.0), moved(step, -1.0)]));
        let Problem { shape, params, .. } = self.problem;
        let walk = Walk::at_points(&shape.program, params.clone(), &transposed(site.point.len(), &points));
        self.calls += points.len() as u64;
        let rows = self.cpu.walk(&Walk { precision: site.precision, ..walk }, &Log::default(), &mut |_| true).ok()?;
        let means = |row: &Vec<f64>| row.chunks(2).map(|pair| 0.5 * (pair[0].abs() + pair[1].abs())).collect();
        Some(rows[..shape.results].iter().map(means).collect())
    }

    /// The same at these distances, in a direction that no usual pole lies along.
    fn sizes_aslant(&mut self, site: &Site, distances: &[f64]) -> Option<Rows> {
        let slope = |axis: usize| 1.0 - 0.5 * (axis as f64 * std::f64::consts::FRAC_1_SQRT_2).fract();
        let step = |distance: &f64| (0..site.point.len()).map(|axis| distance * slope(axis)).collect();
        self.sizes(site, &Vec::from_iter(distances.iter().map(step)))
    }

    /// The dimensions across a pole of this power: the rank of the square distance from it, which the sizes give. At a
    /// face, each axis that leads off it counts, since a pole such as that of 1/(1 − xy) only touches the cube.
    fn codimension(&mut self, site: &Site, result: usize, power: f64, distance: f64) -> Option<usize> {
        let axes = site.point.len();
        let step = |first: usize, second: usize, way: f64| {
            let part = |axis: usize| f64::from(axis == first) + way * f64::from(axis == second);
            Vec::from_iter((0..axes).map(|axis| distance * part(axis)))
        };
        let mut squares = |steps: Vec<Vec<f64>>| {
            let sizes = self.sizes(site, &steps)?.swap_remove(result);
            Some(Vec::from_iter(sizes.iter().map(|size| finite_or_zero(size.powf(-2.0 / power)))))
        };
        let alone = squares((0..axes).map(|axis| step(axis, axis, 0.0)).collect())?;
        let least = LEADS_OFF * alone.iter().copied().fold(0.0, f64::max);
        let leading = (0..axes).filter(|&axis| alone[axis] > least).take(MOST_AXES);
        let (at_faces, inner): (Vec<usize>, Vec<usize>) =
            leading.partition(|&axis| site.point[axis].distance() * RUNG * RUNG < distance * site.units[axis]);
        if inner.len() < 2 {
            return Some((at_faces.len() + inner.len()).max(1));
        }
        let pairs = inner.iter().flat_map(|&first| inner.iter().map(move |&second| (first, second)));
        let both =
            squares(pairs.flat_map(|(first, second)| [1.0, -1.0].map(|way| step(first, second, way))).collect())?;
        let row = |row: &[f64]| row.chunks(2).map(|pair| 0.25 * (pair[0] - pair[1])).collect();
        Some((at_faces.len() + rank(both.chunks(2 * inner.len()).map(row).collect())).max(1))
    }

    /// What each result loses on the cube if the bad values about this point count as 0, provided that they are those
    /// of an integrable pole or of a removable gap.
    pub fn cut_off(&mut self, point: &[Coordinate], precision: Precision) -> Option<Vec<f64>> {
        self.on_its_cube(point, precision).or_else(|| self.behind_its_map(point, precision))
    }

    /// A fitted map may stretch the last digits before a pole over a region of its own cube.
    fn behind_its_map(&mut self, point: &[Coordinate], precision: Precision) -> Option<Vec<f64>> {
        let (problem, rows) = (self.problem, Vec::from_iter(point.iter().map(|&u| vec![u])));
        let walk = Walk::at_points(&problem.origins()?, problem.params.clone(), &rows);
        let latents = self.cpu.walk(&walk, &Log::default(), &mut |_| true).ok()?;
        let (plain, charts) = (problem.without_its_fit(), problem.charts());
        let mut inspector = Inspector::new(&plain);
        let lost = latents.chunks(charts.len()).find_map(|origin| {
            let origin = Vec::from_iter(origin.iter().zip(&charts).map(|(y, chart)| chart.coordinate(y[0])));
            inspector.on_its_cube(&origin, precision)
        });
        self.calls += inspector.calls;
        Some(lost?.into_iter().map(|lost| lost * (plain.factor / problem.factor).abs()).collect())
    }

    fn on_its_cube(&mut self, point: &[Coordinate], precision: Precision) -> Option<Vec<f64>> {
        let (shape, epsilon) = (&self.problem.shape, precision.epsilon());
        if shape.program.wgsl().is_some() {
            return None;
        }
        let mut site = Site { point, units: vec![0.0; point.len()], precision };
        let here = self.sizes_aslant(&site, &[0.0])?;
        let is_nan = here.iter().any(|size| size[0].is_nan());
        let is_a_gap = is_nan && !self.problem.may_hide_a_pole(point, precision);
        // A sliver at a face may be a wide region of the variable.
        let is_relative = |axis: usize| is_a_gap || shape.unbounded.get(axis) != Some(&false);
        site.units =
            (0..point.len()).map(|axis| if is_relative(axis) { point[axis].distance() } else { 1.0 }).collect();

        let widest = if is_a_gap { ROUNDINGS * epsilon } else { WIDEST[precision as usize] };
        let rungs = std::iter::successors(Some(0.25 * epsilon), |last| Some(2.0 * last));
        let ladder = Vec::from_iter(rungs.take_while(|&distance| distance <= widest));
        let sizes = self.sizes_aslant(&site, &ladder)?;
        let is_bad = |rung: &usize| sizes.iter().any(|size| !size[*rung].is_finite());
        let edge = (0..ladder.len()).rfind(is_bad).map_or(0, |rung| rung + 1);
        let reach = *ladder.get(edge)?;

        // The device may have rounded the point otherwise, so it need not be bad here.
        let rise = |result: usize| match here[result][0] {
            size if size.is_finite() => finite_or_zero(size / sizes[result][ladder.len() - 1]),
            _ => f64::INFINITY,
        };
        let result = (0..sizes.len()).max_by(|&a, &b| rise(a).total_cmp(&rise(b)))?;
        let clear = (CLEAR * reach).max(ROUNDINGS * epsilon);
        let beyond = self.sizes_aslant(&site, &[clear, RUNG * clear, RUNG * RUNG * clear])?.swap_remove(result);
        // Differences leave out any smooth part.
        let power = ((beyond[0] - beyond[1]) / (beyond[1] - beyond[2])).log(RUNG);
        let grows = beyond[0] > beyond[1] * (1.0 + ROUNDINGS * epsilon) && power > LEAST_POWER;
        if !grows && !is_nan || beyond.iter().any(|size| !size.is_finite()) {
            return None;
        }
        let power = if grows { power.max(0.0) } else { 0.0 };
        let across = if power > -LEAST_POWER { self.codimension(&site, result, power, RUNG * clear)? } else { 1 };
        let volume = (2.0 * reach).powi(across as i32) / (1.0 - power / across as f64);
        (power < MOST_POWER * across as f64).then(|| sizes.iter().map(|size| volume * size[edge]).collect())
    }
}
