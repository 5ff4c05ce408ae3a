//! Finds the machine's adapters, and chooses among them.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use wgpu::Features;

use super::driver::Driver;
use super::shader::{Abilities, UNIFORM_ENTRIES};
use super::webgpu::WebGpu;
use super::{Gpu, Options};
use crate::backend::{Card, DeviceInfo, DeviceKind, card};
use crate::failure::{Failure, Result};
use crate::message::setting;

/// The functions in f64 read a number's bits.
const F64: Features = Features::SHADER_F64.union(Features::SHADER_INT64);

fn no_adapter() -> Failure {
    let seen = match found().hider {
        Some(variable) => format!("{variable} leaves this job no GPU; ask for one, or unset it; or use "),
        None => "no GPU adapter was found; install your GPU's driver or, for a software adapter on Debian or Ubuntu, \
            `mesa-vulkan-drivers libvulkan1`; or use "
            .into(),
    };
    Failure::Device(seen.as_str() + setting("device", "cpu"))
}

pub struct Adapter {
    pub info: DeviceInfo,
    /// Unless it is software.
    pub card: Option<Card>,
    adapter: wgpu::Adapter,
    /// One open device serves the whole process, and keeps its kernels.
    open: Mutex<Option<Arc<Gpu>>>,
}

impl Adapter {
    pub fn open(&self, options: Options) -> Result<Gpu> {
        let optional = if options.portable { Features::empty() } else { F64 | Features::SUBGROUP };
        let features = self.adapter.features() & optional;
        let limits = self.adapter.limits().or_worse_values_from(&wgpu::Limits::default());
        let software_layout = self.card.is_none() && !options.portable && !options.hardware_layout;
        let has_functions = !software_layout && !options.portable;
        let abilities = Abilities {
            int64: features.contains(Features::SHADER_INT64),
            subgroups: features.contains(Features::SUBGROUP),
            hardware_exp: has_functions,
            hardware_log: has_functions,
            uniform_tables: software_layout && limits.max_uniform_buffer_binding_size as usize >= 16 * UNIFORM_ENTRIES,
            software_layout,
            rations_turns: self.card.is_none(),
            ordered_comparisons: software_layout && self.adapter.get_info().backend == wgpu::Backend::Vulkan,
        };
        let driver = WebGpu::open(&self.adapter, features, limits)
            .map_err(|error| Failure::Device(format!("cannot open {}: {error}", self.info.name).into()))?;
        let info = DeviceInfo { f64: features.contains(F64), ..self.info.clone() };
        Ok(Gpu::new(driver, info, self.card.clone(), abilities))
    }

    pub fn shared(&self) -> Result<Arc<Gpu>> {
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(gpu) = open.as_ref().filter(|gpu| gpu.driver.check().is_ok()) {
            return Ok(gpu.clone());
        }
        // An optional feature may be what lost the device.
        let portable = std::env::var_os("MONTEGRATE_PORTABLE").is_some_and(|value| value != "0")
            || open.as_ref().is_some_and(|gpu| gpu.has_failed_a_self_test());
        Ok(open.insert(Arc::new(self.open(Options { portable, ..Options::default() })?)).clone())
    }
}

struct Found {
    process: u32,
    adapters: Vec<Adapter>,
    /// A variable that has hidden some card.
    hider: Option<&'static str>,
}

fn found() -> &'static Found {
    static FOUND: OnceLock<Found> = OnceLock::new();
    FOUND.get_or_init(enumerate)
}

/// Best first. A driver does not survive a `fork`, so a forked child of a process that has used one finds none.
pub fn adapters() -> &'static [Adapter] {
    if found().process == std::process::id() { &found().adapters } else { &[] }
}

fn card_of(adapter: usize, info: &wgpu::AdapterInfo) -> Option<Card> {
    let name = info.name.to_lowercase();
    let is_software = info.device_type == wgpu::DeviceType::Cpu
        || ["llvmpipe", "swiftshader", "basic render"].iter().any(|known| name.contains(known));
    let is_vulkan = info.backend == wgpu::Backend::Vulkan;
    (!is_software).then(|| Card {
        adapter,
        route: format!("{:?} {}", info.backend, if is_vulkan { &info.driver } else { "" }).trim().into(),
        vendor: info.vendor,
        model: info.device,
        pci_bus_id: Some(info.device_pci_bus_id.clone()).filter(|id| is_vulkan && !id.is_empty()),
        is_discrete: info.device_type == wgpu::DeviceType::DiscreteGpu,
    })
}

fn describe((index, (adapter, card)): (usize, (wgpu::Adapter, Option<Card>))) -> Adapter {
    let found = adapter.get_info();
    let driver = format!("{:?} {} {}", found.backend, found.driver, found.driver_info);
    let info = DeviceInfo {
        kind: if card.is_some() { DeviceKind::Gpu } else { DeviceKind::Software },
        driver: driver.split_whitespace().collect::<Vec<_>>().join(" "),
        name: found.name,
        index: Some(index),
        f64: adapter.features().contains(F64),
    };
    Adapter { info, card, adapter, open: Mutex::default() }
}

fn enumerate() -> Found {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    descriptor.flags = wgpu::InstanceFlags::empty();
    let descriptor = descriptor.with_env();
    let backends = descriptor.backends;
    let mut all = pollster::block_on(wgpu::Instance::new(descriptor).enumerate_adapters(backends));
    all.retain(|adapter| adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS));
    all.sort_by_cached_key(|adapter| {
        let info = adapter.get_info();
        (
            card_of(0, &info).is_none(),
            info.backend == wgpu::Backend::Gl,
            info.device_type != wgpu::DeviceType::DiscreteGpu,
            !adapter.features().contains(F64),
            // Only Vulkan tells like cards apart.
            info.backend != wgpu::Backend::Vulkan,
        )
    });
    // Hardware comes first.
    let cards = Vec::from_iter(all.iter().enumerate().map_while(|(index, own)| card_of(index, &own.get_info())));
    let hidden = card::hidden(&cards, |name| std::env::var(name).ok(), Card::uuid);
    let is_shown = |own: &(_, Option<Card>)| own.1.as_ref().is_none_or(|card| hidden[card.adapter].is_none());
    let with_cards = all.into_iter().enumerate().map(|(index, adapter)| (adapter, cards.get(index).cloned()));
    let adapters = with_cards.filter(is_shown).enumerate().map(describe).collect();
    Found { process: std::process::id(), adapters, hider: hidden.into_iter().flatten().next() }
}

/// Each hardware GPU once, under its best interface.
fn hardware() -> impl Iterator<Item = &'static Adapter> + Clone {
    let cards = card::distinct(adapters().iter().flat_map(|adapter| &adapter.card));
    adapters().iter().filter(move |adapter| adapter.card.as_ref().is_some_and(|card| cards.contains(&card)))
}

/// The best adapter that opens. The ranks of one machine take its hardware GPUs in turn.
pub fn best(local_rank: usize) -> Result<&'static Adapter> {
    let is_discrete = |adapter: &Adapter| adapter.card.as_ref().map(|card| card.is_discrete);
    let peers = hardware().filter(|adapter| is_discrete(adapter) == is_discrete(&adapters()[0]));
    let mut first_error = None;
    let mut candidates = peers.cycle().nth(local_rank).into_iter().chain(adapters());
    let opened =
        candidates.find(|adapter| adapter.shared().map_err(|error| _ = first_error.get_or_insert(error)).is_ok());
    opened.ok_or_else(|| first_error.unwrap_or_else(no_adapter))
}

/// Every hardware GPU that opens or, without any, every software adapter.
pub fn all() -> Result<Vec<&'static Adapter>> {
    let software = adapters().iter().filter(|_| hardware().next().is_none());
    let opened = Vec::from_iter(hardware().chain(software).filter(|adapter| adapter.shared().is_ok()));
    if opened.is_empty() { Ok(vec![best(0)?]) } else { Ok(opened) }
}

/// By index, or by a lower-case part of the name. It opens.
pub fn named(name: &str) -> Result<&'static Adapter> {
    let found = match name.parse::<usize>() {
        Ok(index) => adapters().get(index),
        Err(_) => adapters().iter().find(|adapter| !name.is_empty() && adapter.info.name.to_lowercase().contains(name)),
    };
    let known = || {
        let each = adapters().iter().enumerate().map(|(index, adapter)| format!(", {index} ({})", adapter.info.name));
        each.chain(self::found().hider.map(|variable| format!("; {variable} hides others"))).collect::<String>()
    };
    let adapter = found.ok_or_else(|| {
        Failure::input(format!("there is no device `{name}`; the choices are auto, cpu, gpu, all{}", known()))
    })?;
    adapter.shared().map(|_| adapter)
}
