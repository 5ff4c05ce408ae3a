//! Student's t, for errors that rest on few samples.

use statrs::distribution::{ContinuousCDF, StudentsT};
use statrs::function::erf::erf_inv;

/// The chance that a normal value lies within 1σ.
pub const ONE_SIGMA: f64 = 0.682_689_492_137_085_9;

/// How many standard errors either side hold the true value with this `confidence`.
pub fn student_factor(freedom: f64, confidence: f64) -> f64 {
    let z = std::f64::consts::SQRT_2 * erf_inv(confidence);
    match StudentsT::new(0.0, 1.0, freedom) {
        Ok(law) if freedom < 12.0 * z.max(1.0).powi(4) => law.inverse_cdf(0.5 + confidence / 2.0),
        // Fisher's expansion, good to 1e-4 here and much quicker.
        _ => {
            z + (z.powi(3) + z) / (4.0 * freedom)
                + (5.0 * z.powi(5) + 16.0 * z.powi(3) + 3.0 * z) / (96.0 * freedom.powi(2))
        }
    }
}
