//! The nodes of Gauss, Radau and Lobatto on [0, 1].
//!
//! Gauss's leave a strip at each end in which a jump or a kink goes unseen. So an end is closed, with a node on it,
//! wherever the integrand is known to have a value there.

use std::sync::OnceLock;

use super::legendre::{self, MOST_ORDER};

/// A closed end's node stands so far inside, which keeps it off a pole or a jump at a round number and costs no digit.
const INSET: f64 = 1.0 / (1_u64 << 44) as f64;
/// Newton's method doubles the digits of a guess that has one.
const NEWTON_STEPS: usize = 6;

pub struct Nodes {
    pub places: Vec<f64>,
    /// What each node's value adds to each Legendre coefficient. The first is its weight.
    pub transform: Vec<[f64; MOST_ORDER]>,
}

/// Of Pₙ + a Pₙ₋₁ + b Pₙ₋₂, whose roots are the nodes, the value over the slope.
fn newton_step(place: f64, order: usize, closed: [bool; 2]) -> f64 {
    let [a, b] = match closed {
        [false, false] => [0.0, 0.0],
        [true, false] => [1.0, 0.0],
        [false, true] => [-1.0, 0.0],
        [true, true] => [0.0, -1.0],
    };
    let (mut values, mut slopes) = ([0.0; MOST_ORDER + 1], [0.0; MOST_ORDER + 1]);
    values[..=order].iter_mut().zip(legendre::at(place)).for_each(|(value, own)| *value = own);
    for degree in 1..=order {
        slopes[degree] = slopes[degree.saturating_sub(2)] + (4 * degree - 2) as f64 * values[degree - 1];
    }
    let mix = |own: &[f64]| own[order] + a * own[order - 1] + b * own[order - 2];
    mix(&values) / mix(&slopes)
}

impl Nodes {
    /// From 2 to `MOST_ORDER` of them.
    pub fn of(order: usize, closed: [bool; 2]) -> &'static Self {
        static KNOWN: [[OnceLock<Nodes>; 4]; MOST_ORDER + 1] =
            [const { [const { OnceLock::new() }; 4] }; MOST_ORDER + 1];
        KNOWN[order][usize::from(closed[0]) + 2 * usize::from(closed[1])].get_or_init(|| Self::new(order, closed))
    }

    fn new(order: usize, closed: [bool; 2]) -> Self {
        let [before, after] = closed.map(|is_closed| if is_closed { 0.25 } else { 0.75 });
        let root = |index: usize| {
            let angle = std::f64::consts::PI * (index as f64 + before) / (order as f64 - 1.0 + before + after);
            let guess = match (index, order - 1 - index, closed) {
                (0, _, [true, _]) => return 0.0,
                (_, 0, [_, true]) => return 1.0,
                _ => 0.5 - 0.5 * libm::cos(angle),
            };
            (0..NEWTON_STEPS).fold(guess, |place, _| place - newton_step(place, order, closed))
        };
        let places = Vec::from_iter((0..order).map(root));
        // The polynomials are orthogonal on the nodes too. Only Lobatto's last has another norm there.
        let inverse_norm =
            |degree: usize| if closed == [true; 2] && degree + 1 == order { degree } else { 2 * degree + 1 } as f64;
        let mut transform = vec![[0.0; MOST_ORDER]; order];
        for (node, &place) in places.iter().enumerate() {
            let values = || legendre::at(place).take(order).enumerate();
            let weight = 1.0 / values().map(|(degree, own)| inverse_norm(degree) * own * own).sum::<f64>();
            values().for_each(|(degree, own)| transform[node][degree] = weight * inverse_norm(degree) * own);
        }
        Self { places: places.into_iter().map(|place| place.clamp(INSET, 1.0 - INSET)).collect(), transform }
    }

    /// The Legendre coefficients of the polynomial with these values at the nodes, and then zeros. The first is its integral.
    #[inline]
    pub fn coefficients(&self, values: impl IntoIterator<Item = f64>) -> [f64; MOST_ORDER] {
        let mut series = [0.0; MOST_ORDER];
        for (row, value) in self.transform.iter().zip(values) {
            (0..MOST_ORDER).for_each(|degree| series[degree] += row[degree] * value);
        }
        series
    }

    pub fn integral(&self, values: &[f64]) -> f64 {
        self.transform.iter().zip(values).map(|(row, value)| row[0] * value).sum()
    }
}
