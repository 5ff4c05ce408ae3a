//! The public handle on the CPU or GPUs.

use std::sync::Arc;

use super::cluster::{self, Cluster};
use super::contest::Challenger;
use super::cpu::Cpu;
use super::gpu::{self, Adapter};
use super::{Backend, DeviceInfo};
use crate::error::Error;
use crate::failure::Result;
use crate::graph::Program;

#[derive(Clone)]
enum Choice {
    Auto,
    /// With the CPU or without. Each run takes their devices anew, so that one that was lost is opened again.
    Adapters(Vec<&'static Adapter>, bool),
    /// These, or `auto` with the first for its GPU.
    #[cfg(feature = "internals")]
    Given(Vec<Arc<dyn Backend>>, bool),
}

/// Where integrals run. Keep one and reuse it: it holds the open adapters and their compiled kernels.
///
/// ```
/// use montegrate::{Device, Integral};
/// let device = Device::cpu().threads(2);
/// for a in [1.0, 2.0] {
///     let estimate = Integral::new("x^a").over("x", 0.0, 1.0).param("a", a).device(&device).run()?;
///     assert!((estimate.value - 1.0 / (a + 1.0)).abs() < 1e-5);
/// }
/// # Ok::<(), montegrate::Error>(())
/// ```
#[derive(Clone)]
pub struct Device {
    choice: Choice,
    cpu: Arc<Cpu>,
    pub(crate) cluster: Cluster,
    /// Which of a machine's GPUs this rank prefers.
    local_rank: usize,
    may_contest: bool,
    /// Whether its threads were asked for.
    pub(crate) has_threads: bool,
}

impl std::fmt::Debug for Device {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Device").field("auto", &self.is_auto()).finish_non_exhaustive()
    }
}

impl Default for Device {
    fn default() -> Self {
        Self::auto()
    }
}

impl Device {
    /// A hardware GPU when it proves the faster and the job repays its start-up, else the CPU.
    pub fn auto() -> Self {
        Self {
            choice: Choice::Auto,
            cpu: Arc::new(Cpu::new(None)),
            cluster: Cluster::ALONE,
            local_rank: 0,
            may_contest: true,
            has_threads: false,
        }
    }

    /// The CPU. It never opens a GPU.
    pub fn cpu() -> Self {
        Self { choice: Choice::Adapters(Vec::new(), true), ..Self::auto() }
    }

    /// The best adapter, software ones included.
    pub fn gpu() -> Result<Self, Error> {
        Self::named("gpu")
    }

    /// `auto`, `cpu`, `gpu`, `all`, or a comma-separated list of indices or parts of names from [`Device::list`].
    pub fn named(name: &str) -> Result<Self, Error> {
        Ok(Self::auto().choose(name)?)
    }

    /// Like [`Device::named`], and shares every run with the other MPI ranks, which must all make the same calls.
    ///
    /// It needs the cargo feature `mpi`. It starts MPI if the program has not; ending MPI is left to the program.
    pub fn mpi(name: &str) -> Result<Self, Error> {
        let cluster = cluster::join()?;
        let own =
            cluster.all_or_none(Self { cluster, local_rank: cluster::local_rank(), ..Self::auto() }.choose(name))?;
        // Ranks time their GPUs together, or not at all.
        let may_contest = !cluster.gather(Ok(own.is_auto()))?.contains(&false);
        Ok(Self { may_contest, ..own })
    }

    /// Uses this many CPU threads, instead of one for each core; 0 also means one for each core.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { cpu: Arc::new(Cpu::new((threads > 0).then_some(threads))), has_threads: true, ..self }
    }

    /// Every adapter, best first, and then the CPU.
    pub fn list() -> Vec<DeviceInfo> {
        gpu::adapters().iter().map(|adapter| adapter.info.clone()).chain([Cpu::new(None).info()]).collect()
    }

    pub(crate) fn choose(self, name: &str) -> Result<Self> {
        let choice = match name.trim().to_lowercase().as_str() {
            "auto" => Choice::Auto,
            "cpu" => Choice::Adapters(Vec::new(), true),
            "gpu" => Choice::Adapters(vec![gpu::best(self.local_rank)?], false),
            "all" => Choice::Adapters(gpu::all()?, false),
            // An adapter's own name may hold commas.
            name => match gpu::named(name) {
                Ok(gpu) => Choice::Adapters(vec![gpu], false),
                Err(error) if !name.contains(',') => return Err(error),
                Err(_) => {
                    let (cpu, gpus): (Vec<&str>, Vec<&str>) =
                        name.split(',').map(str::trim).partition(|part| *part == "cpu");
                    Choice::Adapters(gpus.into_iter().map(gpu::named).collect::<Result<_>>()?, !cpu.is_empty())
                }
            },
        };
        Ok(Self { choice, ..self })
    }

    #[cfg(feature = "internals")]
    #[doc(hidden)]
    pub fn of(backends: Vec<Arc<dyn Backend>>) -> Self {
        Self { choice: Choice::Given(backends, false), ..Self::auto() }
    }

    /// `auto`, on a machine with this GPU.
    #[cfg(feature = "internals")]
    #[doc(hidden)]
    pub fn auto_with(gpu: Arc<dyn Backend>) -> Self {
        Self { choice: Choice::Given(vec![gpu], true), ..Self::auto() }
    }

    /// The same, in place of what `mpi` chose.
    #[cfg(feature = "internals")]
    #[doc(hidden)]
    pub fn with(self, backends: Vec<Arc<dyn Backend>>) -> Self {
        Self { choice: Choice::Given(backends, false), ..self }
    }

    pub(crate) fn is_auto(&self) -> bool {
        matches!(self.choice, Choice::Auto)
    }

    /// Of the adapters that were asked for, unless the choice was left open.
    #[cfg(feature = "cli")]
    pub(crate) fn adapter_indices(&self) -> Option<Vec<usize>> {
        let Choice::Adapters(adapters, _) = &self.choice else { return None };
        Some(adapters.iter().filter_map(|adapter| adapter.info.index).collect())
    }

    pub(crate) fn thread_count(&self) -> usize {
        self.cpu.threads()
    }

    /// The CPU alone, with the same threads.
    pub(crate) fn reference(&self) -> Self {
        Self { choice: Choice::Adapters(Vec::new(), true), cluster: Cluster::ALONE, ..self.clone() }
    }

    pub(crate) fn cpu_backend(&self) -> Arc<dyn Backend> {
        self.cpu.clone()
    }

    /// Whether `auto` has a hardware GPU to choose.
    pub(crate) fn has_hardware(&self) -> bool {
        !self.is_auto() || gpu::adapters().iter().any(|adapter| adapter.card.is_some())
    }

    /// For `auto`.
    pub(crate) fn challenger(&self) -> Option<Challenger> {
        let local_rank = self.local_rank;
        let open = move || {
            gpu::adapters().iter().find(|adapter| adapter.card.is_some())?;
            let best = gpu::best(local_rank).ok().filter(|adapter| adapter.card.is_some())?;
            Some(best.shared().ok()? as _)
        };
        match self.choice.clone() {
            Choice::Auto if self.may_contest => Some(Arc::new(open)),
            #[cfg(feature = "internals")]
            Choice::Given(gpus, true) => Some(Arc::new(move || gpus.first().cloned())),
            _ => None,
        }
    }

    /// What a run starts on.
    pub(crate) fn backends(&self, program: &Program) -> Result<Vec<Arc<dyn Backend>>> {
        match &self.choice {
            Choice::Auto if program.wgsl().is_some() => Ok(vec![gpu::best(self.local_rank)?.shared()?]),
            Choice::Adapters(adapters, with_cpu) => {
                let gpus = adapters.iter().map(|adapter| Ok(adapter.shared()? as _));
                gpus.chain(with_cpu.then(|| Ok(self.cpu_backend()))).collect()
            }
            #[cfg(feature = "internals")]
            Choice::Given(backends, false) => Ok(backends.clone()),
            _ => Ok(vec![self.cpu_backend()]),
        }
    }

    /// Who may stand in, best first: other hardware if it `tries_adapters`, then the CPU, and software only for WGSL.
    pub(crate) fn substitutes(
        &self,
        tries_adapters: bool,
        program: &Program,
    ) -> impl Iterator<Item = Arc<dyn Backend>> {
        let adapters = if tries_adapters { gpu::adapters() } else { &[] };
        let needs_adapter = program.wgsl().is_some();
        let worthy = adapters.iter().filter(move |adapter| needs_adapter || adapter.card.is_some());
        worthy.filter_map(|adapter| adapter.shared().ok().map(|gpu| gpu as _)).chain([self.cpu_backend()])
    }
}
