//! All tests, in one binary, since each binary links wgpu.
//!
//! Seeds are fixed. A check within 5σ raises a false alarm for one choice of seed in 6,000 where the error rests on 16
//! replicates, and in 1.7 million where it rests on many samples.

#[path = "../support/coverage.rs"]
mod coverage;
#[path = "../support/families.rs"]
mod families;
#[path = "../support/judge/mod.rs"]
mod judging;
#[path = "../support/meddler.rs"]
mod meddler;
#[path = "../support/metal.rs"]
mod metal;
#[path = "../support/references.rs"]
mod references;
#[path = "../released/f8b6b5c/interface.rs"]
mod released_f8b6b5c;
#[path = "../support/simulated.rs"]
mod simulated;

mod account;
mod accuracy;
mod adaptation;
mod adapters;
mod advice;
mod api;
mod batches;
mod black_boxes;
mod blind_spots;
mod cards;
mod checkpoints;
mod command;
mod compiled;
mod compilers;
mod data;
mod dear;
mod derivatives;
mod diagnostics;
mod digits;
mod domains;
mod ends;
mod events;
mod faults;
mod files;
mod formats;
mod formulas;
mod functions;
mod helpers;
mod histograms;
mod imports;
mod judge;
mod logarithms;
mod manual;
#[cfg(feature = "mpi")]
mod mpi;
mod outputs;
mod ranges;
mod reading;
mod rules;
mod sampling;
mod shaders;
mod stopping;
mod structure;
mod sweeps;
mod techniques;
mod tiles;
