//! Limits on the size of a problem, far above real use, so that absurd input is refused quickly.

/// Variables of integration.
pub const DIMENSIONS: usize = 1024;
/// Bytes in one formula.
pub const FORMULA_BYTES: usize = 1 << 20;
/// Depth of brackets, calls and powers.
pub const NESTING: usize = 200;
/// Operations once sums and arrays are written out.
pub const OPERATIONS: usize = 200_000;
/// Results, histogram bins and covariance pairs together.
pub const OUTPUTS: usize = 4096;
/// Evaluations in one run.
pub const SAMPLES: u64 = 1 << 62;
