//! Finds the machine's adapters, and chooses among them.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::{Gpu, Options};
use crate::backend::{DeviceInfo, DeviceKind};
use crate::failure::{Failure, Result};
use crate::message::setting;

pub fn no_adapter() -> Failure {
    let seen = "no GPU adapter was found; install your GPU's driver or, for a software adapter on Debian or Ubuntu, \
        `mesa-vulkan-drivers libvulkan1`; or use ";
    Failure::Device(seen + setting("device", "cpu"))
}

pub struct Adapter {
    pub info: DeviceInfo,
    pub adapter: wgpu::Adapter,
    /// One open device serves the whole process, and keeps its kernels.
    open: Mutex<Option<Arc<Gpu>>>,
}

impl Adapter {
    pub fn shared(&self) -> Result<Arc<Gpu>> {
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(gpu) = open.as_ref().filter(|gpu| gpu.is_alive()) {
            return Ok(gpu.clone());
        }
        let portable = std::env::var_os("MONTEGRATE_PORTABLE").is_some_and(|value| value != "0");
        Ok(open.insert(Arc::new(Gpu::open(self, Options { portable, ..Options::default() })?)).clone())
    }

    fn backend(&self) -> wgpu::Backend {
        self.adapter.get_info().backend
    }
}

/// Best first. A driver does not survive a `fork`, so a forked child of a process that has used one finds none.
pub fn adapters() -> &'static [Adapter] {
    static FOUND: OnceLock<(u32, Vec<Adapter>)> = OnceLock::new();
    let (process, found) = FOUND.get_or_init(|| (std::process::id(), enumerate()));
    if *process == std::process::id() { found } else { &[] }
}

fn enumerate() -> Vec<Adapter> {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    descriptor.flags = wgpu::InstanceFlags::empty();
    let descriptor = descriptor.with_env();
    let backends = descriptor.backends;
    let mut found = pollster::block_on(wgpu::Instance::new(descriptor).enumerate_adapters(backends));
    found.retain(|adapter| adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS));
    found.sort_by_cached_key(|adapter| {
        let info = adapter.get_info();
        let lacks_f64 = !adapter.features().contains(wgpu::Features::SHADER_F64);
        (
            is_software(&info),
            info.backend == wgpu::Backend::Gl,
            info.device_type != wgpu::DeviceType::DiscreteGpu,
            lacks_f64,
        )
    });
    let describe = |(index, adapter): (usize, wgpu::Adapter)| {
        let found = adapter.get_info();
        let info = DeviceInfo {
            kind: if is_software(&found) { DeviceKind::Software } else { DeviceKind::Gpu },
            driver: format!("{:?} {} {}", found.backend, found.driver, found.driver_info)
                .split_whitespace()
                .collect::<Vec<_>>()
                .join(" "),
            name: found.name,
            index: Some(index),
            f64: adapter.features().contains(wgpu::Features::SHADER_F64),
        };
        Adapter { info, adapter, open: Mutex::default() }
    };
    found.into_iter().enumerate().map(describe).collect()
}

fn is_software(info: &wgpu::AdapterInfo) -> bool {
    let name = info.name.to_lowercase();
    info.device_type == wgpu::DeviceType::Cpu
        || ["llvmpipe", "swiftshader", "basic render"].iter().any(|known| name.contains(known))
}

/// The hardware of the best adapter's interface, so that no GPU is counted once for each; without any, all adapters.
fn distinct() -> Vec<&'static Adapter> {
    let all = adapters();
    let like_best = |adapter: &&Adapter| {
        all[0].info.kind == DeviceKind::Software
            || adapter.info.kind == DeviceKind::Gpu && adapter.backend() == all[0].backend()
    };
    all.iter().filter(like_best).collect()
}

/// The best adapter that opens. The ranks of one machine take its hardware GPUs in turn.
pub fn open_best(local_rank: usize) -> Result<Arc<Gpu>> {
    let class = |adapter: &Adapter| adapter.adapter.get_info().device_type;
    let peers: Vec<&Adapter> = distinct()
        .into_iter()
        .filter(|adapter| adapter.info.kind == DeviceKind::Gpu && class(adapter) == class(&adapters()[0]))
        .collect();
    let mut first_error = None;
    let mut candidates = peers.iter().copied().cycle().nth(local_rank).into_iter().chain(adapters());
    let opened =
        candidates.find_map(|adapter| adapter.shared().map_err(|error| _ = first_error.get_or_insert(error)).ok());
    opened.ok_or_else(|| first_error.unwrap_or_else(no_adapter))
}

pub fn open_all() -> Result<Vec<Arc<Gpu>>> {
    let opened: Vec<_> = distinct().into_iter().filter_map(|adapter| adapter.shared().ok()).collect();
    if opened.is_empty() { Ok(vec![open_best(0)?]) } else { Ok(opened) }
}

/// By index, or by a lower-case part of the name.
pub fn open_named(name: &str) -> Result<Arc<Gpu>> {
    let found = match name.parse::<usize>() {
        Ok(index) => adapters().get(index),
        Err(_) => adapters().iter().find(|adapter| !name.is_empty() && adapter.info.name.to_lowercase().contains(name)),
    };
    let known = || {
        adapters()
            .iter()
            .enumerate()
            .map(|(index, adapter)| format!(", {index} ({})", adapter.info.name))
            .collect::<String>()
    };
    found
        .ok_or_else(|| {
            Failure::input(format!("there is no device `{name}`; the choices are auto, cpu, gpu, all{}", known()))
        })?
        .shared()
}
