//! The clock that real devices are timed by.

use std::sync::LazyLock;
use std::time::Instant;

/// Seconds from some start.
pub fn now() -> f64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_secs_f64()
}
