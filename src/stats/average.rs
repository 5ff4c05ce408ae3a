//! Averages of independent estimates.

use serde::{Deserialize, Serialize};
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::{Sum, quadrature, ratio};

/// A method's estimate of one output.
#[derive(Debug, Clone, Copy)]
pub struct Summary {
    pub value: f64,
    pub sigma: f64,
    /// The degrees of freedom of `sigma`.
    pub freedom: f64,
    pub samples: Sum,
    /// The largest size of a sample over the density of the points.
    pub largest: f64,
}

impl From<Sum> for Summary {
    fn from(samples: Sum) -> Self {
        let (freedom, largest) = (samples.freedom(), samples.high.max(-samples.low));
        Self { value: samples.value, sigma: samples.sigma, freedom, samples, largest }
    }
}

/// How well independent iterations agree.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Consistency {
    /// χ² per degree of freedom: near 1 when they agree within their errors.
    pub chi2_per_dof: f64,
    /// The chance of a χ² this large if the errors are right.
    pub q: f64,
}

impl Consistency {
    /// For values with their errors.
    pub(crate) fn of(estimates: &[(f64, f64)]) -> Option<Self> {
        let (centre, best) =
            estimates.iter().copied().min_by(|a, b| a.1.total_cmp(&b.1)).filter(|best| best.1 > 0.0)?;
        let weights = estimates.iter().map(|(_, error)| (best / error).powi(2));
        let shift = weights.clone().zip(estimates).map(|(weight, (value, _))| weight * (value - centre)).sum::<f64>()
            / weights.sum::<f64>();
        let chi2: f64 = estimates.iter().map(|(value, error)| ((value - centre - shift) / error).powi(2)).sum();
        let freedom = estimates.len() as f64 - 1.0;
        let law = ChiSquared::new(freedom).ok()?;
        Some(Self { chi2_per_dof: chi2 / freedom, q: if chi2.is_finite() { law.sf(chi2) } else { 0.0 } })
    }
}

/// A running average with weights fixed before the samples are seen, so that it has no bias.
#[derive(Debug, Clone, Default)]
pub struct Rounds {
    pub weight: f64,
    pub sums: Vec<Sum>,
}

impl Rounds {
    pub fn add(&mut self, round: &[Sum], weight: f64) {
        self.weight += weight;
        self.sums.resize(round.len(), Sum::default());
        self.sums.iter_mut().zip(round).for_each(|(sum, new)| sum.blend(new, ratio(weight, self.weight)));
    }
}

/// The mean of independent values, and its standard error from their scatter.
pub fn mean_and_error(values: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
    let count = values.clone().count() as f64;
    let pivot = values.clone().next().unwrap_or(0.0);
    let mean = pivot + values.clone().map(|value| (value - pivot) / count).sum::<f64>();
    let spread = values.map(|value| value - mean).fold(0.0, quadrature);
    (mean, ratio(spread, (count * (count - 1.0)).sqrt()))
}
