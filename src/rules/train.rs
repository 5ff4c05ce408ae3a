//! A tensor train: a function of many axes as a product of matrices, each a function of one axis.

use fearless_simd::{Level, dispatch, prelude::*};

use super::legendre::{self, LANES, Lanes, MOST_ORDER, lanes};

/// One axis's matrix. On each panel, its entries are Legendre series that hold the panel's Jacobian.
#[derive(Clone)]
pub struct Core {
    pub rows: usize,
    pub columns: usize,
    /// For each panel, the series of a column after another.
    pub series: Vec<Vec<f64>>,
}

/// Where many points lie on one axis: each one's panel, its place in that, and the inverse of the Jacobian there.
#[derive(Default)]
pub struct Spots {
    pub panels: Vec<u32>,
    pub places: Vec<f64>,
    pub scales: Vec<f64>,
}

impl Core {
    /// A vector times the matrix's integral.
    pub fn integrate(&self, vector: &[f64]) -> Vec<f64> {
        let of_panel = |series: &Vec<f64>, column: usize| {
            let order = series.len() / (self.rows * self.columns);
            vector
                .iter()
                .zip(series[column * self.rows * order..].iter().step_by(order))
                .map(|(a, b)| a * b)
                .sum::<f64>()
        };
        (0..self.columns).map(|column| self.series.iter().map(|series| of_panel(series, column)).sum()).collect()
    }

    /// Each point's vector times the matrix at that point. The vectors come as one list for each of their entries.
    pub fn apply(&self, spots: &Spots, vectors: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let mut products = vec![vec![0.0; spots.places.len()]; self.columns];
        // The points in the order of their panels, and where each panel's end.
        let (mut members, mut ends) = (vec![0; spots.panels.len()], vec![0; self.series.len() + 1]);
        spots.panels.iter().for_each(|&panel| ends[panel as usize + 1] += 1);
        (1..ends.len()).for_each(|panel| ends[panel] += ends[panel - 1]);
        for (point, &panel) in (0..).zip(&spots.panels) {
            members[ends[panel as usize]] = point;
            ends[panel as usize] += 1;
        }
        let mut start = 0;
        for (series, end) in self.series.iter().zip(ends) {
            let members = &members[std::mem::replace(&mut start, end)..end];
            dispatch!(Level::new(), simd => self.apply_on_panel(simd, series, members, spots, vectors, &mut products));
        }
        products
    }

    #[inline(always)]
    fn apply_on_panel<S: Simd>(
        &self,
        simd: S,
        series: &[f64],
        members: &[u32],
        spots: &Spots,
        vectors: &[Vec<f64>],
        products: &mut [Vec<f64>],
    ) {
        let (order, zero) = (series.len() / (self.rows * self.columns), lanes(simd, &[0.0; LANES]));
        let (mut basis, mut entries) = ([zero; MOST_ORDER], vec![zero; self.rows]);
        for points in members.chunks(LANES) {
            legendre::fill(
                &mut basis[..order],
                gather(simd, &spots.places, points),
                gather(simd, &spots.scales, points),
            );
            for (entries, row) in entries.iter_mut().zip(vectors) {
                *entries = gather(simd, row, points);
            }
            for (columns, products) in series.chunks(2 * self.rows * order).zip(products.chunks_mut(2)) {
                if let [first, second] = products {
                    let sums = times_columns::<S, 2>(simd, &entries, columns, &basis[..order]);
                    scatter(sums[0], first, points);
                    scatter(sums[1], second, points);
                } else {
                    scatter(
                        times_columns::<S, 1>(simd, &entries, columns, &basis[..order])[0],
                        &mut products[0],
                        points,
                    );
                }
            }
        }
    }
}

/// A vector's `entries` times so many columns of series.
#[inline(always)]
fn times_columns<S: Simd, const SUMS: usize>(
    simd: S,
    entries: &[Lanes<S>],
    columns: &[f64],
    basis: &[Lanes<S>],
) -> [Lanes<S>; SUMS] {
    let (mut sums, order) = ([lanes(simd, &[0.0; LANES]); SUMS], basis.len());
    for (row, entry) in entries.iter().enumerate() {
        let series = std::array::from_fn(|column| &columns[(column * entries.len() + row) * order..][..order]);
        for (sum, own) in sums.iter_mut().zip(legendre::combine::<S, SUMS>(simd, series, basis)) {
            *sum = [own[0].mul_add(entry[0], sum[0]), own[1].mul_add(entry[1], sum[1])];
        }
    }
    sums
}

#[inline(always)]
fn scatter<S: Simd>(values: Lanes<S>, row: &mut [f64], points: &[u32]) {
    let values = legendre::numbers(values);
    match as_run(points) {
        Some(run) => row[run].copy_from_slice(&values),
        None => points.iter().zip(&values).for_each(|(&point, &value)| row[point as usize] = value),
    }
}

/// Rising points, if they fill the lanes and have no gap.
#[inline(always)]
fn as_run(points: &[u32]) -> Option<std::ops::Range<usize>> {
    let (first, last) = (points[0] as usize, *points.get(LANES - 1)? as usize);
    (last == first + LANES - 1).then_some(first..first + LANES)
}

#[inline(always)]
fn gather<S: Simd>(simd: S, row: &[f64], points: &[u32]) -> Lanes<S> {
    let mut values = [0.0; LANES];
    match (as_run(points), points.first_chunk::<LANES>()) {
        (Some(run), _) => values.copy_from_slice(&row[run]),
        (None, Some(points)) => values.iter_mut().zip(points).for_each(|(value, &point)| *value = row[point as usize]),
        (None, None) => values.iter_mut().zip(points).for_each(|(value, &point)| *value = row[point as usize]),
    }
    lanes(simd, &values)
}
