//! A coordinate of the unit cube that is as sharp near 1 as near 0.

use std::cmp::Ordering;
use std::ops::{Add, Sub};

use fearless_simd::{Level, dispatch};
use serde::{Deserialize, Serialize};

/// The distance to the nearer end, with the sign bit set if that end is 1.
///
/// Files have the coordinate itself or, where f64 cannot hold that, the coordinate less 1.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(from = "f64", into = "f64")]
pub struct Coordinate(f64);

impl Coordinate {
    pub const ZERO: Self = Self(0.0);
    pub const ONE: Self = Self(-0.0);

    /// From its distances to 0 and to 1, of which the smaller counts. What is outside the cube goes to the face.
    #[inline]
    pub fn between(value: f64, complement: f64) -> Self {
        Self(if complement < value { -complement.max(0.0).abs() } else { value.max(0.0).abs() })
    }

    #[inline]
    pub fn new(value: f64) -> Self {
        Self::between(value, 1.0 - value)
    }

    /// The same for a distance from one end that is known to lie in the cube, without a branch.
    #[inline]
    pub fn from_end(distance: f64, is_upper: bool) -> Self {
        let nearer = if 1.0 - distance < distance { 1.0 - distance } else { distance };
        Self(nearer).mirrored_if(is_upper ^ (distance > 0.5))
    }

    pub fn from_logit(logit: f64) -> Self {
        Self::new(1.0 / (1.0 + logit.abs().exp())).mirrored_if(logit > 0.0)
    }

    #[inline]
    pub fn is_upper(self) -> bool {
        self.0.is_sign_negative()
    }

    /// To the nearer end.
    #[inline]
    pub fn distance(self) -> f64 {
        self.0.abs()
    }

    #[inline]
    pub fn value(self) -> f64 {
        self.0 + self.one_if_upper()
    }

    #[inline]
    pub fn complement(self) -> f64 {
        (1.0 - self.one_if_upper()) - self.0
    }

    pub fn values(row: &[Self]) -> Vec<f64> {
        dispatch!(Level::new(), _ => read_all(row, Self::value))
    }

    pub fn complements(row: &[Self]) -> Vec<f64> {
        dispatch!(Level::new(), _ => read_all(row, Self::complement))
    }

    /// Without a branch, since the side is often random.
    #[inline]
    fn one_if_upper(self) -> f64 {
        f64::from_bits((self.0.to_bits() as i64 >> 63) as u64 & 1_f64.to_bits())
    }

    pub fn logit(self) -> f64 {
        (self.value() / self.complement()).ln()
    }

    /// The derivative by the logit.
    pub fn slope(self) -> f64 {
        self.distance() * (1.0 - self.distance())
    }

    #[inline]
    pub fn mirrored_if(self, mirrors: bool) -> Self {
        // Without a branch, since `mirrors` is often random. The middle has one spelling.
        Self(f64::from_bits(self.0.to_bits() ^ u64::from(mirrors & (self.0 != 0.5)) << 63))
    }

    /// On the same side, at this distance from the end.
    pub fn at_distance(self, distance: f64) -> Self {
        Self::new(distance).mirrored_if(self.is_upper())
    }

    /// With its distance rounded to f32.
    pub fn single(self) -> Self {
        Self((self.0 as f32).into())
    }

    /// Rises with the coordinate.
    fn rank(self) -> u64 {
        if self.is_upper() { !self.distance().to_bits() } else { self.0.to_bits() }
    }
}

#[inline(always)]
fn read_all(row: &[Coordinate], read: impl Fn(Coordinate) -> f64) -> Vec<f64> {
    let mut values = vec![0.0; row.len()];
    for (value, &u) in values.iter_mut().zip(row) {
        *value = read(u);
    }
    values
}

impl From<f64> for Coordinate {
    fn from(written: f64) -> Self {
        if written < 0.0 { Self::between(1.0 + written, -written) } else { Self::new(written) }
    }
}

impl From<Coordinate> for f64 {
    fn from(coordinate: Coordinate) -> Self {
        if Coordinate::new(coordinate.value()) == coordinate { coordinate.value() } else { coordinate.0 }
    }
}

impl Add<f64> for Coordinate {
    type Output = Self;
    fn add(self, step: f64) -> Self {
        Self::between(self.value() + step, self.complement() - step)
    }
}

impl Sub for Coordinate {
    type Output = f64;
    fn sub(self, other: Self) -> f64 {
        if self.is_upper() == other.is_upper() { self.0 - other.0 } else { self.value() - other.value() }
    }
}

impl PartialEq for Coordinate {
    fn eq(&self, other: &Self) -> bool {
        self.rank() == other.rank()
    }
}

impl Eq for Coordinate {}

impl PartialOrd for Coordinate {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Coordinate {
    fn cmp(&self, other: &Self) -> Ordering {
        self.rank().cmp(&other.rank())
    }
}
