//! Sizes submissions by how long the earlier ones took.

use crate::backend::Tile;
use crate::graph::Program;

/// Well within every watchdog, the strictest of which allows 640 ms.
const TARGET_SECONDS: f64 = 0.03;

/// How much of a kernel one submission and one workgroup take.
pub struct Pace {
    pub points: f64,
    /// Below a tile's length only after repeated failures, since cutting a tile changes its rounding.
    pub piece: u32,
}

impl Pace {
    pub fn new(program: &Program) -> Self {
        // Nothing is known of the price of a user's function.
        let points = if program.wgsl().is_some() { 1.0 } else { 1e7 / program.cost as f64 };
        Self { points, piece: Tile::MAX_POINTS as u32 }
    }

    pub fn learn(&mut self, points: f64, seconds: f64) {
        let fitting = points * TARGET_SECONDS / seconds.max(1e-6);
        // A short submission is mostly latency, so it can only show that more would fit.
        self.points = if seconds > TARGET_SECONDS {
            fitting.max(self.points / 4.0)
        } else {
            fitting.min(8.0 * points).max(self.points)
        };
    }
}
