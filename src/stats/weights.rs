//! Importance weights.

/// `exp(power × log)`, scaled so that the largest is 1.
pub fn tempered(logs: &[f64], power: f64) -> Vec<f64> {
    let top = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    logs.iter().map(|&log| if log > f64::NEG_INFINITY { (power * (log - top)).exp() } else { 0.0 }).collect()
}

/// The logarithm of the sum of their exponentials.
pub fn log_sum(logs: &[f64]) -> f64 {
    let top = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    if top.is_finite() { top + logs.iter().map(|log| (log - top).exp()).sum::<f64>().ln() } else { top }
}

/// Scales the weights to add up to 1; if they are all 0, they become equal.
pub fn normalise(weights: &mut [f64]) {
    let (total, count) = (weights.iter().sum::<f64>(), weights.len() as f64);
    weights.iter_mut().for_each(|weight| *weight = if total.is_normal() { *weight / total } else { 1.0 / count });
}

/// Kish's effective number of samples.
pub fn effective_size(weights: &[f64]) -> f64 {
    super::ratio(weights.iter().sum::<f64>().powi(2), weights.iter().map(|weight| weight * weight).sum())
}

/// The largest power up to `most` that keeps `wanted` effective samples, to within a few percent.
pub fn gentlest_power(logs: &[f64], most: f64, wanted: f64) -> f64 {
    let keeps = |power: f64| effective_size(&tempered(logs, power)) >= wanted;
    if keeps(most) {
        return most;
    }
    let halvings = (0..10).fold((0.0, 64.0), |(short, enough), _| {
        let middle: f64 = (short + enough) / 2.0;
        if keeps(most * (-middle).exp2()) { (short, middle) } else { (middle, enough) }
    });
    most * (-halvings.1).exp2()
}

/// `count` indices in proportion to the weights, evenly spaced from `offset` in (0, 1).
pub fn resample(weights: &[f64], count: usize, offset: f64) -> Vec<usize> {
    let step = weights.iter().sum::<f64>() / count as f64;
    let (mut index, mut reached) = (0, weights[0]);
    let pick = |draw: usize| {
        while reached < (draw as f64 + offset) * step && index + 1 < weights.len() {
            index += 1;
            reached += weights[index];
        }
        index
    };
    (0..count).map(pick).collect()
}
