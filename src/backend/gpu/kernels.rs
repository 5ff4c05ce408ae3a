//! Compiles kernels, once each.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::driver::{Driver, Trouble};
use super::pace::Pace;
use super::shader::{Abilities, KernelKey, Role, Shader, unrolling};
use crate::backend::Fault;
use crate::graph::{Precision, Program};

const CACHED: usize = 256;
/// The `Program::length` of the longest formula that is worth a kernel. lavapipe compiles it in about a minute (kernels benchmark).
const MOST_LENGTH: u64 = 40_000;
/// A thread cannot be stopped within a point, and at this cost takes the slowest card a third of a second.
const MOST_COST: u64 = 1 << 26;
/// The numbers of tables that every submission can carry, in half of the least that a binding may hold.
const MOST_DATA: usize = 1 << 23;

pub struct Kernel<D: Driver> {
    pub compiled: Arc<D::Kernel>,
    pace: Mutex<Pace>,
}

impl<D: Driver> Kernel<D> {
    pub fn pace(&self) -> MutexGuard<'_, Pace> {
        self.pace.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Programs built apart from the same formula have different keys but the same text.
pub struct Kernels<D: Driver> {
    by_key: HashMap<(KernelKey, Role, Abilities), Arc<Kernel<D>>>,
    by_text: HashMap<String, Arc<Kernel<D>>>,
}

impl<D: Driver> Default for Kernels<D> {
    fn default() -> Self {
        Self { by_key: HashMap::new(), by_text: HashMap::new() }
    }
}

/// Parses and validates a kernel, so that a driver never sees a faulty one.
pub fn validate(source: &str) -> Result<(naga::Module, naga::valid::ModuleInfo), String> {
    let module = naga::front::wgsl::parse_str(source).map_err(|error| error.emit_to_string(source))?;
    let info = Validator::new(ValidationFlags::all(), Capabilities::all())
        .validate(&module)
        .map_err(|error| error.emit_to_string(source))?;
    Ok((module, info))
}

/// Leaves a very long formula to the CPU, before any time is spent on it.
pub fn admit(program: &Program, precision: Precision, abilities: Abilities) -> Result<(), Fault> {
    let objection = match program.wgsl() {
        Some(_) => None,
        None if program.length > MOST_LENGTH => Some("would take too long to compile a formula of this length"),
        None if program.cost > MOST_COST || program.length * unrolling(program, abilities) > MOST_LENGTH => {
            Some("would take too long over the loops of one point")
        }
        None => (program.code(precision).data_len(usize::MAX) > MOST_DATA).then_some("has no room for so much data"),
    };
    objection.map_or(Ok(()), |objection| Err(Fault::Unfit(objection.into())))
}

fn compile<D: Driver>(driver: &D, shader: &Shader) -> Result<D::Kernel, Fault> {
    let unfit = |cause: String| Fault::Unfit(format!("could not compile a kernel ({cause})"));
    validate(&shader.source).map_err(unfit)?;
    // wgpu gives up a device whose compiler fails, so a loss now is the kernel's doing.
    driver.check().map_err(|trouble| Fault::Device(trouble.to_string()))?;
    driver.compile(shader).map_err(|trouble| match trouble {
        Trouble::Lost(cause) => unfit(cause),
        other => unfit(other.to_string()),
    })
}

impl<D: Driver> Kernels<D> {
    #[cfg(feature = "internals")]
    pub fn count(&self) -> usize {
        self.by_text.len()
    }

    pub fn get(
        &mut self,
        driver: &D,
        key: (KernelKey, Role, Abilities),
        program: &Program,
        shader: impl FnOnce() -> Shader,
    ) -> Result<Arc<Kernel<D>>, Fault> {
        if let Some(kernel) = self.by_key.get(&key) {
            return Ok(kernel.clone());
        }
        admit(program, key.0.precision, key.2)?;
        if self.by_key.len() >= CACHED {
            self.by_key.clear();
        }
        if self.by_text.len() >= CACHED {
            self.by_text.clear();
        }
        let (shader, is_priced) = (shader(), program.wgsl().is_none_or(|function| function.is_short));
        let pace = Pace::new(is_priced.then(|| 2.0 * f64::from(key.2.lanes()) * program.cost as f64)).into();
        let kernel = match self.by_text.get(&shader.source) {
            Some(kernel) if is_priced => kernel.clone(),
            // With other parameters or limits, its loops may run for longer.
            Some(kernel) => Arc::new(Kernel { compiled: kernel.compiled.clone(), pace }),
            None => Arc::new(Kernel { compiled: compile(driver, &shader)?.into(), pace }),
        };
        self.by_key.insert(key, kernel.clone());
        self.by_text.insert(shader.source, kernel.clone());
        Ok(kernel)
    }
}
