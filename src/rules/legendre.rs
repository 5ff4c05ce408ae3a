//! Legendre's polynomials on [0, 1], and series of them.

use fearless_simd::{f64x8, prelude::*};

use crate::stats::{quadrature, ratio};

pub const MOST_ORDER: usize = 16;
/// Polynomials are evaluated at so many places at once, so that no addition waits for the last.
pub const LANES: usize = 16;
pub type Lanes<S> = [f64x8<S>; 2];

#[inline(always)]
pub fn lanes<S: Simd>(simd: S, values: &[f64; LANES]) -> Lanes<S> {
    [f64x8::from_slice(simd, &values[..8]), f64x8::from_slice(simd, &values[8..])]
}

#[inline(always)]
pub fn numbers<S: Simd>([first, second]: Lanes<S>) -> [f64; LANES] {
    let mut values = [0.0; LANES];
    first.store_slice(&mut values[..8]);
    second.store_slice(&mut values[8..]);
    values
}

/// P₀, P₁ and so on at one place.
pub fn at(place: f64) -> impl Iterator<Item = f64> {
    let x = 2.0 * place - 1.0;
    (0..).scan((0.0, 1.0), move |(earlier, own): &mut (f64, f64), degree| {
        let (value, degree) = (*own, f64::from(degree));
        (*earlier, *own) = (value, ((2.0 * degree + 1.0) * x * value - degree * *earlier) / (degree + 1.0));
        Some(value)
    })
}

pub fn series_at(coefficients: &[f64], place: f64) -> f64 {
    coefficients.iter().zip(at(place)).map(|(coefficient, own)| coefficient * own).sum()
}

/// Fills `basis` with `scales` times P₀, P₁ and so on.
#[inline(always)]
pub fn fill<S: Simd>(basis: &mut [Lanes<S>], places: Lanes<S>, scales: Lanes<S>) {
    const FALLS: [f64; MOST_ORDER] = {
        let (mut falls, mut degree) = ([0.0; MOST_ORDER], 0);
        while degree < MOST_ORDER {
            falls[degree] = degree as f64 / (degree + 1) as f64;
            degree += 1;
        }
        falls
    };
    let (x, mut earlier, mut own) = ([places[0] * 2.0 - 1.0, places[1] * 2.0 - 1.0], scales, scales);
    for (slot, fall) in basis.iter_mut().zip(FALLS) {
        *slot = own;
        let rises = [x[0] * (1.0 + fall), x[1] * (1.0 + fall)];
        own = [rises[0].mul_add(own[0], earlier[0] * -fall), rises[1].mul_add(own[1], earlier[1] * -fall)];
        earlier = *slot;
    }
}

/// So many sums of the terms, each with its row of coefficients. Several share the loads of a term.
#[inline(always)]
pub fn combine<S: Simd, const SUMS: usize>(simd: S, rows: [&[f64]; SUMS], terms: &[Lanes<S>]) -> [Lanes<S>; SUMS] {
    let mut sums = [[f64x8::splat(simd, 0.0); 2]; SUMS];
    for (index, term) in terms.iter().enumerate() {
        for (sum, row) in sums.iter_mut().zip(rows) {
            let coefficient = f64x8::splat(simd, row[index]);
            *sum = [term[0].mul_add(coefficient, sum[0]), term[1].mul_add(coefficient, sum[1])];
        }
    }
    sums
}

/// The root mean square of the term with this coefficient.
#[inline]
pub fn size(coefficient: f64, degree: usize) -> f64 {
    coefficient.abs() / ((2 * degree + 1) as f64).sqrt()
}

/// What a series of at least six terms with these sizes leaves out.
///
/// Terms go in pairs, since symmetry can make every other one 0. The last pair may still be small by chance, so it counts
/// as no less than the two before it foretell (Berntsen and Espelid, ACM TOMS 17, 233).
pub fn tail(sizes: &[f64]) -> f64 {
    let [last, second, third] = last_pairs(sizes);
    last.max(if second < third { second * (second / third) } else { second })
}

/// The larger of the ratios between those pairs.
pub fn fall(sizes: &[f64]) -> f64 {
    let [last, second, third] = last_pairs(sizes);
    ratio(last, second).max(ratio(second, third))
}

fn last_pairs(sizes: &[f64]) -> [f64; 3] {
    [2, 4, 6].map(|back| quadrature(sizes[sizes.len() - back], sizes[sizes.len() - back + 1]))
}

/// The places and the weights of Gauss's rule, of any order.
pub fn gauss(order: usize) -> Vec<[f64; 2]> {
    // Newton's method doubles the digits of a guess that has two.
    const STEPS: usize = 5;
    let n = order as f64;
    let step = |place: f64| {
        let (earlier, own) = at(place).take(order + 1).fold((0.0, 0.0), |(_, earlier), own| (earlier, own));
        own * 2.0 * place * (1.0 - place) / (n * (earlier - (2.0 * place - 1.0) * own))
    };
    let node = |index: usize| {
        let guess = 0.5 - 0.5 * libm::cos(std::f64::consts::PI * (index as f64 + 0.75) / (n + 0.5));
        let place = (0..STEPS).fold(guess, |place, _| place - step(place));
        [place, 1.0 / at(place).zip(0..order).map(|(own, degree)| (2 * degree + 1) as f64 * own * own).sum::<f64>()]
    };
    (0..order).map(node).collect()
}
