//! The GPU back end.

mod adapters;
mod dispatch;
pub mod driver;
pub mod kernels;
pub mod layout;
mod pace;
mod runner;
mod self_test;
pub mod shader;
mod walk;
pub mod webgpu;

use std::sync::{Mutex, OnceLock};

pub use adapters::{Adapter, adapters, all, best, named};
pub use shader::KernelKey;

use self::driver::Driver;
use self::kernels::Kernels;
use self::runner::{MAX_GROUPS, Runner};
use self::self_test::SelfTest;
use self::shader::Abilities;
use self::webgpu::WebGpu;
use super::{Backend, Card, DeviceInfo, Fault, Log, Tick, Walk, Work};
use crate::graph::{Precision, Program};
use crate::halt;
use crate::message::{Message, setting};

/// Ways to force the paths that an adapter would not take by itself.
#[derive(Debug, Clone, Copy, Default)]
pub struct Options {
    /// No optional feature, and the layout for hardware.
    pub portable: bool,
    /// The workgroups, tables and functions that hardware gets, even on a software adapter.
    pub hardware_layout: bool,
}

pub struct Gpu<D: Driver = WebGpu> {
    pub driver: D,
    info: DeviceInfo,
    card: Option<Card>,
    /// What it claims. The self-test says which of them it may use.
    pub abilities: Abilities,
    pub max_groups: usize,
    kernels: Mutex<Kernels<D>>,
    /// For each precision.
    self_tests: [OnceLock<SelfTest>; 2],
}

impl<D: Driver> Gpu<D> {
    pub fn new(driver: D, info: DeviceInfo, card: Option<Card>, abilities: Abilities) -> Self {
        let (kernels, self_tests) = Default::default();
        Self { driver, info, card, abilities, max_groups: MAX_GROUPS, kernels, self_tests }
    }

    /// How many kernels it holds.
    #[cfg(feature = "internals")]
    pub fn compiled_kernels(&self) -> usize {
        self.kernels.lock().map_or(0, |kernels| kernels.count())
    }

    fn runner<'a>(&'a self, abilities: Abilities, log: &'a Log) -> Runner<'a, D> {
        let Self { driver, kernels, info, max_groups, .. } = self;
        Runner { driver, kernels, info, abilities, max_groups: *max_groups, log }
    }

    pub fn self_test(&self, precision: Precision) -> &SelfTest {
        let run = || self_test::run(self.runner(self.abilities, &Log::default()), precision);
        self.self_tests[precision as usize].get_or_init(run)
    }

    fn has_failed_a_self_test(&self) -> bool {
        self.self_tests.iter().filter_map(OnceLock::get).any(|test| test.failures().is_some())
    }

    /// The device in the best way that has passed its self-test.
    fn trusted<'a>(&'a self, precision: Precision, log: &'a Log) -> Result<Runner<'a, D>, Fault> {
        let known = &self.self_tests[precision as usize];
        if known.get().is_none() {
            let test = self_test::run(self.runner(self.abilities, &Log::default()), precision);
            // After a failure that may pass, the next run tries again. A lost device is opened anew.
            if let Some(cause) = test.failure.clone().filter(|_| self.driver.check().is_ok()) {
                return Err(Fault::Device(cause));
            }
            let _ = known.set(test);
        }
        let test = self.self_test(precision);
        let failure = test.failures().map(|names| format!("gave wrong answers in its {precision} self-test: {names}"));
        let Some(abilities) = test.abilities() else {
            return Err(Fault::Untrusted(failure.unwrap_or_default()));
        };
        if let Some(failure) = failure {
            log.warn(format!("{} {failure}; it passed on the portable path, which was used", self.info.name));
        }
        Ok(self.runner(abilities, log))
    }
}

impl<D: Driver> Backend for Gpu<D> {
    fn info(&self) -> DeviceInfo {
        self.info.clone()
    }

    fn card(&self) -> Option<&Card> {
        self.card.as_ref()
    }

    fn refusal(&self, program: &Program, precision: Precision) -> Option<Message> {
        if program.is_closure() {
            return Some("a function in the host's language runs only on the CPU".into());
        }
        let advice = "use " + setting("device", "cpu") + " or " + setting("precision", "auto");
        (precision == Precision::F64 && !self.info.f64)
            .then(|| format!("{} has no f64; ", self.info.name).as_str() + advice)
    }

    fn sample(&self, work: &Work, log: &Log, tick: Tick) -> Result<(), Fault> {
        let batch = work.first_batch();
        kernels::admit(&batch.program, batch.precision, self.abilities)?;
        halt::unbroken(|| dispatch::run(&self.trusted(batch.precision, log)?, work, tick))
    }

    fn walk(&self, walk: &Walk, log: &Log, tick: Tick) -> Result<Vec<Vec<f64>>, Fault> {
        kernels::admit(&walk.program, walk.precision, self.abilities)?;
        halt::unbroken(|| walk::run(&self.trusted(walk.precision, log)?, walk, tick))
    }

    fn now(&self) -> f64 {
        self.driver.now()
    }

    fn report(&self) -> Option<serde_json::Value> {
        let precisions = [Precision::F32, Precision::F64].into_iter().take(1 + usize::from(self.info.f64));
        let test = |precision: Precision| {
            let test = self.self_test(precision);
            let (passed, usable) = (test.failures().is_none(), test.abilities().is_some());
            serde_json::json!({"precision": precision.to_string(), "passed": passed, "usable": usable, "attempts": test.attempts})
        };
        Some(
            serde_json::json!({"device": self.info, "card": self.card, "self_tests": Vec::from_iter(precisions.map(test))}),
        )
    }
}
