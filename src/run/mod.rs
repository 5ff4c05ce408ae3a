//! Carries methods' plans to the devices, and their results to an estimate.

pub mod audit;
mod checkpoint;
mod doubts;
mod engine;
mod expect;
mod identity;
mod job;
mod pilot;
mod reach;
mod report;
mod schedule;
mod settings;
mod sketch;
mod state;
mod thin_spots;
mod verify;
mod watch;

pub use job::{Axis, Job};
pub use settings::Settings;
pub use verify::{Verification, verify};
pub use watch::Progress;
