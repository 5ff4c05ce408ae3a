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
/// Numbers in one array of data.
pub const DATA: usize = 10_000_000;
/// Numbers in one table of a graph: all that f32 can count.
pub const TABLE: usize = 1 << 24;
/// Turns of loops within each other, for one point.
pub const TURNS: u64 = 100_000_000;
/// Rows of a matrix that is factorised.
pub const FACTORISED: usize = 2048;
