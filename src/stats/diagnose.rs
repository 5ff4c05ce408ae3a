//! Signs in the samples that an error bar is not to be trusted.

use super::{Code, Sum, Warning};

/// With fewer samples than this behind the mean or the variance, the estimate is far from normal.
const ENOUGH: f64 = 25.0;

/// `floor` is the rounding error, below which the scatter does not matter.
pub fn diagnose(samples: &Sum, floor: f64) -> Option<Warning> {
    let Sum { count, nonzero, .. } = *samples;
    let share = samples.outlier_share();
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
    } else {
        None
    }
}
