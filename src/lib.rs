//! Monte Carlo integration of typed formulas on any GPU or a vectorised CPU path, with an error bar to publish.
//!
//! ```
//! use montegrate::Integral;
//!
//! let ball = Integral::new("sum(x^2) < 1").variable("x[1..5]=-1..1").samples(1_000_000).run()?;
//! println!("{ball} from {} evaluations", ball.evaluations);
//! assert!((ball.value - 5.263_789).abs() < 6.0 * ball.error);
//! # Ok::<(), montegrate::Error>(())
//! ```
//!
//! Start at [`Integral`], which gives an [`Estimate`]. [`Sweep`] runs one at many parameter values, and [`Device`]
//! says where.

#![cfg_attr(not(feature = "internals"), warn(missing_docs))]
#![warn(clippy::undocumented_unsafe_blocks)]

mod account;
mod api;
mod backend;
#[cfg(feature = "cli")]
mod cli;
mod diagnose;
mod error;
mod estimate;
mod explore;
mod failure;
mod files;
mod formula;
mod graph;
mod halt;
mod limits;
mod message;
mod method;
mod problem;
mod record;
mod rules;
mod run;
mod sampling;
mod stats;
mod store;

pub use api::{Integral, Row, Sweep};
pub use backend::{Device, DeviceInfo, DeviceKind};
#[cfg(feature = "cli")]
pub use cli::command_line;
pub use error::{Error, FormulaError, Result};
pub use estimate::{Derivative, Estimate, Events, Grid, Histogram, Points, Quantity, Sketch, Stop, TracePoint};
pub use graph::Precision;
pub use message::Advice;
pub use method::{ChainReport, Iteration, Method, Phase};
pub use problem::{Builtin, CFunction};
pub use run::{Progress, Verification};
pub use stats::{Consistency, Warning};

/// The manual's Rust examples run as tests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/rust.md")]
struct Manual;

/// For this package's tests and benchmarks. Nothing here is stable.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    macro_rules! open {
        ($($layer:ident),*) => {$(pub mod $layer { pub use crate::$layer::*; })*};
    }
    open!(
        api, backend, diagnose, explore, failure, formula, graph, halt, message, method, problem, record, rules,
        sampling, stats, store
    );

    pub fn problem_of(integral: &crate::Integral) -> crate::Result<problem::Problem> {
        Ok(problem::Problem::new(integral.definition.clone(), None)?)
    }
}
