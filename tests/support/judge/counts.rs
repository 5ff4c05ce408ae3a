//! Variables of whole numbers, and shapes of them, whose values are finite sums.

use super::factor::{Factor, Wish};
use super::random::Random;
use super::text::{number, rounded, ten_to};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Count {
    /// With one trial, it is `bernoulli`.
    Binomial(usize, f64),
    Poisson(f64),
    /// A sum from 1 to this number.
    Sum(usize),
}

/// Poisson sums end here. With a mean of up to 30, even 3ᵏ leaves under 1e-100 beyond it.
const LAST: usize = 400;

impl Count {
    pub fn draw(random: &mut Random) -> Self {
        let chance = rounded(ten_to(random.between(-2.5, -0.3)), 1);
        let (size, mean) = (random.pick(&[4, 6, 10, 20, 50]), rounded(ten_to(random.between(-1.0, 1.4)), 2));
        random.weighted(&[
            (3, Self::Binomial(1, chance)),
            (2, Self::Binomial(size, chance)),
            (4, Self::Poisson(mean)),
            (1, Self::Sum(size)),
        ])
    }

    /// What follows the variable's name.
    pub fn text(self) -> String {
        match self {
            Self::Binomial(1, chance) => format!("~bernoulli({chance})"),
            Self::Binomial(trials, chance) => format!("~binomial({trials},{chance})"),
            Self::Poisson(mean) => format!("~poisson({mean})"),
            Self::Sum(last) => format!(" in 1..{last}"),
        }
    }

    /// The weights of 0, 1, 2 and so on.
    fn weights(self) -> Vec<f64> {
        let chain = |first: f64, last: usize, ratio: &dyn Fn(f64) -> f64| {
            (1..=last).fold(vec![first], |mut weights, k| {
                weights.push(weights[k - 1] * ratio(k as f64));
                weights
            })
        };
        match self {
            Self::Binomial(trials, p) => {
                let n = trials as f64;
                chain((n * (-p).ln_1p()).exp(), trials, &|k| (n - k + 1.0) / k * p / (1.0 - p))
            }
            Self::Poisson(mean) => chain((-mean).exp(), LAST, &|k| mean / k),
            Self::Sum(last) => (0..=last).map(|k| f64::from(k > 0)).collect(),
        }
    }

    /// The sum of so many such variables, as a formula and by its law. Only coins come in arrays.
    fn total(self, axes: usize) -> (&'static str, Self) {
        match self {
            Self::Binomial(1, chance) if axes > 1 => ("sum(@)", Self::Binomial(axes, chance)),
            _ => ("@", self),
        }
    }

    fn factor(self, shape: &'static str, text: String, function: impl Fn(f64) -> f64) -> Factor {
        Factor::new(shape, text, self.weights().iter().enumerate().map(|(k, weight)| weight * function(k as f64)).sum())
    }

    pub fn smooth(self, axes: usize, random: &mut Random) -> Factor {
        let (k, count) = self.total(axes);
        match random.index(3) {
            0 => count.factor("smooth", format!("(1+{k})"), |k| 1.0 + k),
            1 => count.factor("smooth", format!("(1+{k}^2)"), |k| 1.0 + k * k),
            _ => count.factor("smooth", format!("(1/(1+{k}))"), |k| 1.0 / (1.0 + k)),
        }
    }

    pub fn feature(self, axes: usize, wish: Wish, random: &mut Random) -> Factor {
        let (k, count) = self.total(axes);
        let weights = count.weights();
        let is_common = |k: &usize| weights[*k..].iter().sum::<f64>() >= wish.rarity();
        let rare = (1..weights.len()).take_while(is_common).last().unwrap_or(1) as f64;
        let base = rounded(1.1 + 1.9 * wish.hardness, 2);
        match random.index(5) {
            0 => count.factor("rare-count", format!("({k}>={rare})"), |k| f64::from(k >= rare)),
            1 => count.factor("rare-count", format!("({k}=={rare})"), |k| f64::from(k == rare)),
            2 => count.factor("nearly-certain", format!("({k}!={rare})"), |k| f64::from(k != rare)),
            3 if axes > 1 && axes <= 5 => count.factor("rare-count", "prod(@)".into(), |k| f64::from(k == axes as f64)),
            _ => count.factor("growing-count", format!("{}^{k}", number(base)), |k| base.powf(k)),
        }
    }
}
