//! Signs in the samples that an error bar is not to be trusted.

use super::{Code, Sum, Summary, Warning};

/// With fewer samples than this behind the mean or the variance, the estimate is far from normal.
const ENOUGH: f64 = 25.0;

/// `floor` is the rounding error, below which the scatter does not matter.
pub fn diagnose(summary: &Summary, floor: f64) -> Option<Warning> {
    let samples = &summary.samples;
    let Sum { count, nonzero, .. } = *samples;
    let share = samples.outlier_share();
    let sigma = summary.sigma.max(floor);
    let is_ruled_by_tail = summary.raggedness > 0.5 && samples.outlier > 0.5 * sigma
        || samples.tower > (0.5 * sigma).max(30.0 * samples.abs / count as f64);
    if nonzero == 0 {
        Some(Code::AllZero.warn(format!("all {count} samples were 0")))
    } else if (count as f64) < ENOUGH {
        Some(Code::FewSamples.warn(format!("an error from {count} samples is itself uncertain")))
    } else if (nonzero as f64) < ENOUGH {
        Some(Code::FewNonzero.warn(format!("only {nonzero} of {count} samples were not 0")))
    } else if share > (1.0 / ENOUGH).max(ENOUGH / count as f64) && samples.sigma > floor {
        Some(
            Code::HeavyTail.warn(format!(
                "one sample carries {:.0}% of the variance, so the error may be too small",
                100.0 * share
            )),
        )
    } else if is_ruled_by_tail && count > 1 << 16 {
        // Even points take most of the variance away, so a tail can rule the error without ruling the variance.
        Some(Code::HeavyTail.warn("a few towering samples make up the error, so it may be too small"))
    } else {
        None
    }
}
