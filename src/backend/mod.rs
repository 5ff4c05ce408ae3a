//! Back ends run batches and know no method.

mod batch;
pub mod card;
mod clock;
pub mod cluster;
mod contest;
pub mod cpu;
mod device;
mod forest;
pub mod gpu;
mod hangs;
mod info;
mod log;
mod pool;
pub mod threads;
mod tiling;
mod work;

pub use batch::{Batch, Cells, MarginalRequest, Region, Source, Tally, Walk};
pub use card::Card;
pub use device::Device;
pub use forest::Forest;
pub use info::{DeviceInfo, DeviceKind, Report};
pub use log::{Incident, Log};
pub use pool::Pool;
pub use tiling::{Tile, Tiling};
pub use work::Work;

use crate::failure::{Failure, Result};
use crate::graph::{Precision, Program};
use crate::message::Message;

/// Called often, on the caller's thread, with the points done so far in this call. `false` asks for a stop.
pub type Tick<'a> = &'a mut dyn FnMut(u64) -> bool;

/// Why a back end left work undone.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    /// The device failed; another card may do the rest.
    #[error("failed ({0})")]
    Device(String),
    /// Its driver gives wrong answers.
    #[error("{0}")]
    Untrusted(String),
    /// It is sound, but this program is beyond it.
    #[error("{0}")]
    Unfit(String),
    /// No device would do better.
    #[error("{}", .0.message())]
    Fatal(Failure),
}

impl Fault {
    /// Tells the user that the device of this name was left out.
    fn tell(&self, name: &str, log: &Log) {
        let text = format!("{name} {self}, so another device took over");
        if matches!(self, Self::Unfit(_)) { log.note(text) } else { log.warn(text) }
    }
}

/// One CPU or GPU.
pub trait Backend: Send + Sync {
    fn info(&self) -> DeviceInfo;

    /// If it is a hardware GPU.
    fn card(&self) -> Option<&Card> {
        None
    }

    /// Why it cannot run this program, if it cannot.
    fn refusal(&self, program: &Program, precision: Precision) -> Option<Message>;

    /// Takes tiles from `work` until none is left or it is stopped. A tile's tally must not depend on the others.
    fn sample(&self, work: &Work, log: &Log, tick: Tick) -> Result<(), Fault>;

    /// The final states.
    fn walk(&self, walk: &Walk, log: &Log, tick: Tick) -> Result<Vec<Vec<f64>>, Fault>;

    /// Seconds from some start, by the clock that it runs on.
    fn now(&self) -> f64 {
        clock::now()
    }

    /// What a bug report needs to know of an adapter, with its self-tests.
    fn report(&self) -> Option<serde_json::Value> {
        None
    }
}
