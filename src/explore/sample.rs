//! The exploration sample. It owes nothing to any method, so it can show what a method has missed.
//!
//! Some of its points are even, and some crowd towards the faces of the cube, where tails and rare regions are. Each is
//! a pure function of the seed: the survey reads the first even ones, and the checks of a finished run read on.

use std::ops::Range;

use fearless_simd::{Level, dispatch};

use super::explorer::Rows;
use crate::backend::cpu::philox;
use crate::backend::cpu::real::Row;
use crate::sampling::philox::Stream;
use crate::sampling::{Coordinate, open_unit};

/// Where other coordinates stay while one is looked along: off the centre, where a symmetric integrand has its zeros
/// and poles.
pub const OFF_CENTRE: f64 = 0.437;
/// Methods take their streams from 0 upwards.
const STREAM: u64 = u64::MAX - 3;
/// How often the distance to the nearer face is squared: on all axes or, for a third of the outer points, on one.
/// Three squarings put a fifth of the points beyond 5σ of a normal variable.
const ON_ALL: [u32; 2] = [1, 2];
const ON_ONE: u32 = 3;

#[derive(Clone, Copy)]
pub struct Sample {
    stream: Stream,
    axes: usize,
    even: u32,
    outer: u32,
}

impl Sample {
    pub fn even(seed: u64, axes: usize, count: u64) -> Self {
        Self { stream: Stream { seed, number: STREAM }, axes, even: count as u32, outer: 0 }
    }

    /// With up to so many points near the faces too. Every axis has as many turns.
    pub fn with_outer(self, count: u64) -> Self {
        let turn = 3 * self.axes as u32;
        Self { outer: count as u32 / turn * turn, ..self }
    }

    pub fn even_count(self) -> u32 {
        self.even
    }

    pub fn count(self) -> u32 {
        self.even + self.outer
    }

    fn squarings(self, index: u32, axis: usize) -> u32 {
        let Some(outer) = index.checked_sub(self.even) else { return 0 };
        ON_ALL.get(outer as usize % 3).copied().unwrap_or(ON_ONE * u32::from(outer as usize / 3 % self.axes == axis))
    }

    pub fn draw(self, indices: Range<u32>) -> Rows<Coordinate> {
        let (mut rows, count) = (Vec::with_capacity(self.axes), indices.len());
        let mut words: [Row<u32>; 4] = std::array::from_fn(|_| Row::new(count));
        for axis in 0..self.axes {
            if axis % 4 == 0 {
                let (block, length) = (axis as u32 / 4, words[0].len());
                dispatch!(Level::new(), simd => philox::fill(simd, self.stream, indices.start, block, &mut words, length));
            }
            let coordinate = |(index, &word): (u32, &u32)| {
                let distance = (0..self.squarings(index, axis)).fold(open_unit(word << 1), |own, _| own * own);
                Coordinate::from_end((0.5 * distance).max(f64::EPSILON), word >> 31 == 1)
            };
            rows.push(indices.clone().zip(&*words[axis % 4]).map(coordinate).collect());
        }
        rows
    }

    /// The points to a unit of volume.
    pub fn density(self, point: &[Coordinate]) -> f64 {
        let on_axis = |u: Coordinate, squarings: u32| {
            let distance = 2.0 * u.distance();
            (0..squarings).fold(distance, |root, _| root.sqrt()) / (distance * f64::from(1 << squarings))
        };
        let on_all = ON_ALL.map(|squarings| point.iter().map(|&u| on_axis(u, squarings)).product::<f64>());
        let on_one = point.iter().map(|&u| on_axis(u, ON_ONE)).sum::<f64>() / point.len() as f64;
        f64::from(self.outer) * (on_all[0] + on_all[1] + on_one) / 3.0 + f64::from(self.even)
    }
}
