//! The GPU back end, on wgpu.

mod adapters;
mod dispatch;
pub mod layout;
mod pace;
pub mod pipeline;
pub mod shader;
pub mod submission;
pub mod transfer;
mod walk;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicU32;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

pub use adapters::{Adapter, adapters, no_adapter, open_all, open_best, open_named};
pub use shader::KernelKey;
use wgpu::Features;

use self::shader::{Abilities, UNIFORM_ENTRIES};
use self::submission::Trouble;
use super::{Backend, DeviceInfo, DeviceKind, Fault, Tick, Walk, Work};
use crate::failure::{Failure, Result};
use crate::graph::{Precision, Program};
use crate::message::{Message, setting};

/// Ways for tests to force the paths that a healthy, capable adapter never takes.
#[derive(Debug, Clone, Default)]
pub struct Options {
    /// No optional feature, and the layout for hardware.
    pub portable: bool,
    /// The workgroups and tables that hardware gets, even on a software adapter.
    pub hardware_layout: bool,
    pub max_groups: Option<usize>,
    /// What goes wrong with the submissions of these numbers.
    pub faults: Vec<(Range<u32>, Trouble)>,
}

/// What the driver's callbacks have reported.
#[derive(Default)]
struct Health {
    lost: OnceLock<String>,
    error: Mutex<Option<Trouble>>,
}

impl Health {
    fn check(&self) -> Result<(), Trouble> {
        let error = self.error.lock().unwrap_or_else(PoisonError::into_inner).take();
        self.lost.get().map(|cause| Trouble::Lost(cause.clone())).or(error).map_or(Ok(()), Err)
    }
}

pub struct Gpu {
    info: DeviceInfo,
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    pub abilities: Abilities,
    options: Options,
    health: Arc<Health>,
    cache: Mutex<pipeline::Cache>,
    submissions: AtomicU32,
    /// Bound where a kernel has no use for a binding.
    placeholder: wgpu::Buffer,
}

impl Gpu {
    pub fn open(adapter: &Adapter, options: Options) -> Result<Self> {
        let optional = if options.portable {
            Features::empty()
        } else {
            Features::SHADER_F64 | Features::SHADER_INT64 | Features::SUBGROUP
        };
        let features = adapter.adapter.features() & optional;
        let limits = adapter.adapter.limits().or_worse_values_from(&wgpu::Limits::default());
        let software_layout =
            adapter.info.kind == DeviceKind::Software && !options.portable && !options.hardware_layout;
        let uniform_tables = software_layout && limits.max_uniform_buffer_binding_size as usize >= 16 * UNIFORM_ENTRIES;
        let descriptor = wgpu::DeviceDescriptor {
            required_features: features,
            required_limits: limits,
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (device, queue) = pollster::block_on(adapter.adapter.request_device(&descriptor))
            .map_err(|error| Failure::Device(format!("cannot open {}: {error}", adapter.info.name).into()))?;

        let health = Arc::new(Health::default());
        let (on_loss, on_error) = (health.clone(), health.clone());
        device.set_device_lost_callback(move |reason, message| {
            _ = on_loss.lost.set(format!("{reason:?} {message}").trim().into())
        });
        device.on_uncaptured_error(Arc::new(move |error| {
            let trouble = match error {
                wgpu::Error::OutOfMemory { .. } => Trouble::OutOfMemory,
                other => Trouble::Lost(other.to_string().split_whitespace().collect::<Vec<_>>().join(" ")),
            };
            on_error.error.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(trouble);
        }));
        let usage = wgpu::BufferUsages::UNIFORM | wgpu::BufferUsages::STORAGE;
        let placeholder = device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: 16 * UNIFORM_ENTRIES as u64,
            usage,
            mapped_at_creation: false,
        });
        Ok(Self {
            info: DeviceInfo { f64: features.contains(Features::SHADER_F64), ..adapter.info.clone() },
            abilities: Abilities {
                int64: features.contains(Features::SHADER_INT64),
                subgroups: features.contains(Features::SUBGROUP),
                uniform_tables,
                lane_bits: if software_layout { 3 } else { 6 },
                mixes_tiles: software_layout,
            },
            device,
            queue,
            options,
            health,
            cache: Mutex::default(),
            submissions: AtomicU32::new(0),
            placeholder,
        })
    }

    /// wgpu panics on some calls to a lost device, and reports other errors to a callback.
    fn guarded<T>(&self, call: impl FnOnce() -> T) -> Result<T, Trouble> {
        self.health.check()?;
        let outcome = catch_unwind(AssertUnwindSafe(call));
        self.health.check()?;
        outcome.map_err(|_| Trouble::Lost("the driver gave up".into()))
    }

    fn is_alive(&self) -> bool {
        self.health.lost.get().is_none()
    }
}

impl Backend for Gpu {
    fn info(&self) -> DeviceInfo {
        self.info.clone()
    }

    fn refusal(&self, program: &Program, precision: Precision) -> Option<Message> {
        if program.is_closure() {
            return Some("a function in the host's language runs only on the CPU".into());
        }
        let advice = "use " + setting("device", "cpu") + " or " + setting("precision", "auto");
        (precision == Precision::F64 && !self.info.f64)
            .then(|| format!("{} has no f64; ", self.info.name).as_str() + advice)
    }

    fn sample(&self, work: &Work, tick: Tick) -> Result<(), Fault> {
        self.dispatch(work, tick)
    }

    fn walk(&self, walk: &Walk) -> Result<Vec<Vec<f64>>, Fault> {
        self.run_walk(walk)
    }
}
