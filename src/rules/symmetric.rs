//! A fully symmetric rule of degree 9 for four or more dimensions, of the kind of Genz and Malik (SIAM J. Numer. Anal. 20,
//! 580), with null rules after Berntsen, Espelid and Genz (ACM TOMS 17, 437).
//!
//! On [−1, 1], its nodes are the signed permutations of (0), (λ₁) to (λ₄), (λ₁, λ₁), (λ₁, λ₂), (λ₁, λ₁, λ₁) and (λ₀, …, λ₀).

use super::reading::Reading;
use crate::stats::{quadrature, ratio};

const ORBITS: usize = 9;
/// The moment equations leave λ₀², λ₃² and λ₄² free. These keep every node inside, and the weights small.
const CORNER: f64 = 0.47;
const FREE: [f64; 2] = [0.99, 0.45];
/// Half the powers of nine monomials that tell the orbits apart, by rising degree.
const MONOMIALS: [&[i32]; ORBITS] = [&[], &[1], &[2], &[1, 1], &[3], &[2, 1], &[1, 1, 1], &[4], &[3, 1]];
/// The error in units of the highest null rule, and the ratio between null rules below which it shrinks with that
/// (calibration).
const ERROR_PER_NULL: f64 = 1.0;
const ASYMPTOTIC: f64 = 0.5;
/// Between the nodes and beyond them, a resolved integrand stays within so many times their range of its middle.
const LEEWAY_PER_RANGE: f64 = 4.0;

pub struct Symmetric {
    /// On [0, 1]: the middle, and then each generator below and above it.
    pub places: Vec<f64>,
    squares: [f64; 5],
    counts: [usize; ORBITS],
    /// What each orbit's sum is multiplied by: for the integral, and for the part along each orthonormal polynomial.
    weights: [f64; ORBITS],
    nulls: Vec<[f64; ORBITS]>,
}

/// λ₀² to λ₄². The equations for x²y²z², x⁴y²z² and x²y²z²w² give λ₁, and the four in two variables give λ₂.
fn squared_generators() -> [f64; 5] {
    let first = 4.0 / (15.0 - 5.0 / CORNER);
    let [square, fourth] = [1.0 / 9.0 - 1.0 / (81.0 * CORNER * CORNER), 1.0 / 15.0 - 1.0 / (81.0 * CORNER)];
    [CORNER, first, first + (1.0 / 21.0 - 1.0 / 25.0) / (fourth - first * square), FREE[0], FREE[1]]
}

/// Appends every way to put these generators, with signs, on rising axes from `first` on.
fn spread(generators: &[u8], first: usize, node: &mut [u8], pattern: &mut [Vec<u8>]) {
    let Some((generator, others)) = generators.split_first() else {
        return pattern.iter_mut().zip(node).for_each(|(row, place)| row.push(*place));
    };
    for axis in first..node.len() - others.len() {
        for sign in 1..=2 {
            node[axis] = 2 * generator + sign;
            spread(others, axis + 1, node, pattern);
        }
        node[axis] = 0;
    }
}

impl Symmetric {
    /// The rule, and for each axis which of the places each node has.
    pub fn new(axes: usize) -> (Self, Vec<Vec<u8>>) {
        let (squares, corner) = (squared_generators(), vec![0; axes]);
        let orbits: [&[&[u8]]; ORBITS] =
            [&[&[]], &[&[1]], &[&[2]], &[&[3]], &[&[4]], &[&[1, 1]], &[&[1, 2], &[2, 1]], &[&[1, 1, 1]], &[&corner]];
        let mut pattern = vec![Vec::new(); axes];
        let counts = orbits.map(|orders| {
            let before = pattern[0].len();
            orders.iter().for_each(|generators| spread(generators, 0, &mut vec![0; axes], &mut pattern));
            pattern[0].len() - before
        });
        let sides = squares.iter().flat_map(|square| [-0.5, 0.5].map(|half| 0.5 + half * square.sqrt()));
        let places = [0.5].into_iter().chain(sides).collect();
        let mut rule = Self { places, squares, counts, weights: [0.0; ORBITS], nulls: Vec::new() };
        rule.orthonormalise(&pattern);
        (rule, pattern)
    }

    /// Gram and Schmidt's process on the monomials' means over each orbit, which carries their integrals along.
    fn orthonormalise(&mut self, pattern: &[Vec<u8>]) {
        let counts = self.counts.map(|count| count as f64);
        let product = |a: &[f64; ORBITS], b: &[f64; ORBITS]| (0..ORBITS).map(|k| counts[k] * a[k] * b[k]).sum::<f64>();
        let mut done: Vec<([f64; ORBITS], f64)> = Vec::new();
        for powers in MONOMIALS {
            let square = |place: u8| if place == 0 { 0.0 } else { self.squares[usize::from(place - 1) / 2] };
            let at = |node: usize| powers.iter().zip(pattern).map(|(&own, row)| square(row[node]).powi(own)).product();
            let mut values = (0..pattern[0].len()).map::<f64, _>(at);
            let mut means = self.counts.map(|count| values.by_ref().take(count).sum::<f64>() / count as f64);
            let mut integral: f64 = powers.iter().map(|&power| 1.0 / f64::from(2 * power + 1)).product();
            // Twice, since once leaves the rounding of what it took away.
            for (earlier, its_integral) in done.iter().chain(&done) {
                let part = product(&means, earlier);
                means.iter_mut().zip(earlier).for_each(|(own, other)| *own -= part * other);
                integral -= part * its_integral;
            }
            let norm = product(&means, &means).sqrt();
            done.push((means.map(|own| own / norm), integral / norm));
        }
        self.weights = std::array::from_fn(|orbit| done.iter().map(|(own, integral)| own[orbit] * integral).sum());
        // A null rule is made as strong as the rule, whose weights grow with the dimension.
        let norm = product(&self.weights, &self.weights).sqrt();
        self.nulls = done.iter().map(|(own, _)| own.map(|weight| weight * norm)).collect();
    }

    pub fn read(&self, values: &[f64], roughness: &mut [f64]) -> Reading {
        let (centre, mut rest) = (values[0], values);
        let orbits = self.counts.map(|count| rest.split_off(..count).unwrap_or_default());
        // About the centre, so that large weights of both signs round only what varies.
        let sums = orbits.map(|orbit| orbit.iter().map(|value| value - centre).sum::<f64>());
        let apply = |weights: &[f64; ORBITS]| crate::stats::triangle::dot(weights, &sums);
        let [second, fourth, sixth, eighth] =
            [1..2, 2..4, 4..7, 7..9].map(|degree| self.nulls[degree].iter().map(apply).fold(0.0, quadrature));
        let fall = ratio(eighth, sixth).max(ratio(sixth, fourth)).max(ratio(fourth, second)).min(1.0);
        let error = ERROR_PER_NULL * eighth.max(sixth * fall) * (fall / ASYMPTOTIC).min(1.0);

        // The fourth difference along each axis.
        for (axis, roughness) in roughness.iter_mut().enumerate() {
            let bend = |orbit: usize| orbits[orbit][2 * axis] + orbits[orbit][2 * axis + 1] - 2.0 * centre;
            *roughness = (bend(1) - self.squares[1] / self.squares[2] * bend(2)).abs();
        }
        let (mut low, mut high, mut abs) = (centre, centre, 0.0);
        for &value in values {
            (low, high) = (if value < low { value } else { low }, if value > high { value } else { high });
            abs += value.abs();
        }
        let value = centre + apply(&self.weights);
        let abs = if low * high >= 0.0 { value.abs() } else { abs / values.len() as f64 };
        Reading { value, abs, error, series: vec![0.5 * (low + high)], leeway: LEEWAY_PER_RANGE * (high - low) }
    }
}
