//! The driver: carries any method's plans to the devices, and their results to an estimate.

mod account;
mod draw;
mod engine;
mod events;
mod identity;
mod job;
mod precision;
mod refit;
mod report;
mod schedule;
mod session;
mod settings;
mod sketch;
mod state;
mod step;
mod sum;
mod survey;
mod verify;
mod watch;

pub use job::{Axis, Job};
pub use session::execute;
pub use settings::Settings;
pub use verify::{Verification, verify};
pub use watch::Progress;
