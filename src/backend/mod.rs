//! Back ends run batches and know no method.

mod batch;
pub mod cluster;
pub mod cpu;
mod device;
pub mod gpu;
mod info;
mod pool;
pub mod threads;
mod work;

pub use batch::{Batch, Cells, MarginalRequest, Region, Source, Tally, Walk};
pub use device::Device;
pub use info::{DeviceInfo, DeviceKind};
pub use pool::Pool;
pub use work::{Tile, Work};

use crate::failure::{Failure, Result};
use crate::graph::{Precision, Program};
use crate::message::Message;

/// Called often, on the caller's thread, with the points done so far in this call. `false` asks for a stop.
pub type Tick<'a> = &'a mut dyn FnMut(u64) -> bool;

/// Why a back end left work undone.
#[derive(Debug)]
pub enum Fault {
    /// The device failed; another may do the rest.
    Device(String),
    /// No device would do better.
    Fatal(Failure),
}

/// One CPU or GPU.
pub trait Backend: Send + Sync {
    fn info(&self) -> DeviceInfo;

    /// Why it cannot run this program, if it cannot.
    fn refusal(&self, program: &Program, precision: Precision) -> Option<Message>;

    /// Takes tiles from `work` until none is left or it is stopped. A tile's tally must not depend on the others.
    fn sample(&self, work: &Work, tick: Tick) -> Result<(), Fault>;

    /// The final states.
    fn walk(&self, walk: &Walk) -> Result<Vec<Vec<f64>>, Fault>;
}
