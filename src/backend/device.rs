//! The public handle on the CPU or GPUs.

use std::sync::{Arc, OnceLock};

use super::cluster::{self, Cluster};
use super::cpu::Cpu;
use super::gpu::{self, Gpu};
use super::{Backend, DeviceInfo, DeviceKind};
use crate::error::Error;
use crate::failure::Result;
use crate::graph::Program;

#[derive(Clone)]
enum Choice {
    Auto,
    These(Vec<Arc<dyn Backend>>, bool),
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
    /// The best adapter, opened when `auto` first wants it.
    best: Arc<OnceLock<Option<Arc<Gpu>>>>,
    pub(crate) cluster: Cluster,
    /// Which of a machine's GPUs this rank prefers.
    local_rank: usize,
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
    /// A hardware GPU when the job repays its start-up, else the CPU.
    pub fn auto() -> Self {
        Self {
            choice: Choice::Auto,
            cpu: Arc::new(Cpu::new(None)),
            best: Arc::default(),
            cluster: Cluster::ALONE,
            local_rank: 0,
        }
    }

    /// The CPU. It never opens a GPU.
    pub fn cpu() -> Self {
        Self { choice: Choice::These(Vec::new(), true), ..Self::auto() }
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
        Ok(cluster.all_or_none(Self { cluster, local_rank: cluster::local_rank(), ..Self::auto() }.choose(name))?)
    }

    /// Uses this many CPU threads, instead of one for each core; 0 also means one for each core.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { cpu: Arc::new(Cpu::new((threads > 0).then_some(threads))), ..self }
    }

    /// Every adapter, best first, and then the CPU.
    pub fn list() -> Vec<DeviceInfo> {
        gpu::adapters().iter().map(|adapter| adapter.info.clone()).chain([Cpu::new(None).info()]).collect()
    }

    pub(crate) fn choose(self, name: &str) -> Result<Self> {
        let choice = match name.trim().to_lowercase().as_str() {
            "auto" => Choice::Auto,
            "cpu" => Choice::These(Vec::new(), true),
            "gpu" => Choice::These(vec![gpu::open_best(self.local_rank)?], false),
            "all" => Choice::These(gpu::open_all()?.into_iter().map(|gpu| gpu as _).collect(), false),
            // An adapter's own name may hold commas.
            name => match gpu::open_named(name) {
                Ok(gpu) => Choice::These(vec![gpu], false),
                Err(error) if !name.contains(',') => return Err(error),
                Err(_) => {
                    let (cpu, gpus): (Vec<&str>, Vec<&str>) =
                        name.split(',').map(str::trim).partition(|part| *part == "cpu");
                    Choice::These(
                        gpus.into_iter()
                            .map(|part| gpu::open_named(part).map(|gpu| gpu as _))
                            .collect::<Result<_>>()?,
                        !cpu.is_empty(),
                    )
                }
            },
        };
        Ok(Self { choice, ..self })
    }

    #[cfg(feature = "internals")]
    #[doc(hidden)]
    pub fn of(backends: Vec<Arc<dyn Backend>>) -> Self {
        Self { choice: Choice::These(backends, false), ..Self::auto() }
    }

    pub(crate) fn is_auto(&self) -> bool {
        matches!(self.choice, Choice::Auto)
    }

    pub(crate) fn thread_count(&self) -> usize {
        self.cpu.threads()
    }

    /// The CPU alone, with the same threads.
    pub(crate) fn reference(&self) -> Self {
        Self { choice: Choice::These(Vec::new(), true), cluster: Cluster::ALONE, ..self.clone() }
    }

    pub(crate) fn cpu_backend(&self) -> Arc<dyn Backend> {
        self.cpu.clone()
    }

    fn best(&self) -> Option<Arc<Gpu>> {
        self.best.get_or_init(|| gpu::open_best(self.local_rank).ok()).clone()
    }

    pub(crate) fn hardware_gpu(&self) -> Option<Arc<dyn Backend>> {
        let any = gpu::adapters().iter().any(|adapter| adapter.info.kind == DeviceKind::Gpu);
        any.then(|| self.best()).flatten().filter(|gpu| gpu.info().kind == DeviceKind::Gpu).map(|gpu| gpu as _)
    }

    /// What a run starts on.
    pub(crate) fn backends(&self, program: &Program) -> Result<Vec<Arc<dyn Backend>>> {
        Ok(match &self.choice {
            Choice::Auto if program.wgsl().is_some() => {
                vec![self.best().ok_or_else(gpu::no_adapter)?]
            }
            Choice::Auto => vec![self.cpu.clone()],
            Choice::These(gpus, with_cpu) => {
                gpus.iter().cloned().chain(with_cpu.then(|| self.cpu.clone() as _)).collect()
            }
        })
    }

    /// Who may stand in, best first: after a failure other hardware, then the CPU, and software only for WGSL.
    pub(crate) fn substitutes(&self, after_failure: bool, program: &Program) -> impl Iterator<Item = Arc<dyn Backend>> {
        let adapters = if after_failure { gpu::adapters() } else { &[] };
        let needs_adapter = program.wgsl().is_some();
        let worthy = adapters.iter().filter(move |adapter| needs_adapter || adapter.info.kind == DeviceKind::Gpu);
        worthy.filter_map(|adapter| adapter.shared().ok().map(|gpu| gpu as _)).chain([self.cpu.clone() as _])
    }
}
