//! All tests, in one binary, since each binary links wgpu.
//!
//! Seeds are fixed. A check within 5σ raises a false alarm for one choice of seed in 6,000 where the error rests on 16
//! replicates, and in 1.7 million where it rests on many samples.

#[path = "../support/coverage.rs"]
mod coverage;
#[path = "../support/references.rs"]
mod references;

mod accuracy;
mod api;
mod batches;
mod blind_spots;
mod checkpoints;
mod command;
mod diagnostics;
mod faults;
mod files;
mod formulas;
mod functions;
mod helpers;
mod imports;
mod manual;
#[cfg(feature = "mpi")]
mod mpi;
mod outputs;
mod sampling;
mod shaders;
mod structure;
mod sweeps;
mod techniques;
