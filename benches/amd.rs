//! Compiles the race integrals' kernels to AMD machine code, and reports what they need. Nothing is run.
//!
//! It uses Mesa's RADV with a device that is not there (Debian: mesa-vulkan-drivers). It exits with 1 if a kernel of up
//! to 9 dimensions spills, needs scratch memory or takes more than 64 vector registers, or if the Gaussian's loop has over
//! 1.2 times a bare kernel's instructions.

#[path = "../tests/support/bare.rs"]
mod bare;
#[path = "../tests/support/references.rs"]
mod references;

use std::collections::HashMap;
use std::ops::Range;
use std::process::{Command, ExitCode};
use std::sync::Arc;

use ash::vk;
use montegrate::Precision;
use montegrate::internals::backend::gpu::kernels::validate;
use montegrate::internals::backend::gpu::shader::{self, Abilities, Role};
use montegrate::internals::backend::{Batch, Cells, MarginalRequest, Source};
use montegrate::internals::problem_of;
use montegrate::internals::sampling::Map;
use montegrate::internals::stats::MarginalKind;

const DRIVER: &str = "/usr/share/vulkan/icd.d/radeon_icd.x86_64.json";

struct Compiler {
    _entry: ash::Entry,
    device: ash::Device,
    properties: ash::khr::pipeline_executable_properties::Device,
    layout: vk::PipelineLayout,
}

impl Compiler {
    fn new() -> Result<Self, Box<dyn std::error::Error>> {
        // SAFETY: plain Vulkan calls, whose arguments all outlive them. Nothing is destroyed before the process ends.
        unsafe {
            let entry = ash::Entry::load()?;
            let application = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_2);
            let instance =
                entry.create_instance(&vk::InstanceCreateInfo::default().application_info(&application), None)?;
            let physical = *instance.enumerate_physical_devices()?.first().ok_or("RADV lists no device")?;
            let (queues, features) = (
                [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])],
                vk::PhysicalDeviceFeatures::default().shader_int64(true),
            );
            let mut statistics =
                vk::PhysicalDevicePipelineExecutablePropertiesFeaturesKHR::default().pipeline_executable_info(true);
            let extensions = [ash::khr::pipeline_executable_properties::NAME.as_ptr()];
            let info = vk::DeviceCreateInfo::default()
                .queue_create_infos(&queues)
                .enabled_features(&features)
                .enabled_extension_names(&extensions);
            let device = instance.create_device(physical, &info.push_next(&mut statistics), None)?;
            let kind = |binding| {
                if binding == 0 { vk::DescriptorType::UNIFORM_BUFFER } else { vk::DescriptorType::STORAGE_BUFFER }
            };
            let binding = |binding| {
                vk::DescriptorSetLayoutBinding::default()
                    .binding(binding)
                    .descriptor_type(kind(binding))
                    .descriptor_count(1)
                    .stage_flags(vk::ShaderStageFlags::COMPUTE)
            };
            let set = device.create_descriptor_set_layout(
                &vk::DescriptorSetLayoutCreateInfo::default().bindings(&(0..8).map(binding).collect::<Vec<_>>()),
                None,
            )?;
            let layout =
                device.create_pipeline_layout(&vk::PipelineLayoutCreateInfo::default().set_layouts(&[set]), None)?;
            Ok(Self {
                _entry: entry,
                properties: ash::khr::pipeline_executable_properties::Device::new(&instance, &device),
                device,
                layout,
            })
        }
    }

    /// Its statistics, and its assembly.
    fn compile(&self, source: &str) -> Result<(HashMap<String, u64>, String), Box<dyn std::error::Error>> {
        use naga::back::spv;
        let (module, info) = validate(source)?;
        let zero_initialize_workgroup_memory = spv::ZeroInitializeWorkgroupMemoryMode::None;
        let options = spv::Options {
            lang_version: (1, 3),
            force_loop_bounding: false,
            zero_initialize_workgroup_memory,
            ..Default::default()
        };
        let code = spv::write_vec(&module, &info, &options, None)?;
        // SAFETY: as in `new`. Every statistic of RADV's is an unsigned integer.
        unsafe {
            let module = self.device.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None)?;
            let stage = vk::PipelineShaderStageCreateInfo::default()
                .stage(vk::ShaderStageFlags::COMPUTE)
                .module(module)
                .name(c"main");
            let info = vk::ComputePipelineCreateInfo::default().stage(stage).layout(self.layout).flags(
                vk::PipelineCreateFlags::CAPTURE_STATISTICS_KHR
                    | vk::PipelineCreateFlags::CAPTURE_INTERNAL_REPRESENTATIONS_KHR,
            );
            let pipeline = self
                .device
                .create_compute_pipelines(vk::PipelineCache::null(), &[info], None)
                .map_err(|failure| failure.1)?[0];
            let executable = vk::PipelineExecutableInfoKHR::default().pipeline(pipeline);
            let all = self.properties.get_pipeline_executable_statistics(&executable)?;
            let named = |own: &vk::PipelineExecutableStatisticKHR| {
                Some((own.name_as_c_str().ok()?.to_str().ok()?.into(), own.value.u64))
            };
            let mut forms = self.properties.get_pipeline_executable_internal_representations(&executable)?;
            let assembly =
                forms.iter_mut().find(|own| own.name_as_c_str() == Ok(c"Assembly")).ok_or("RADV gave no assembly")?;
            let mut text = vec![0_u8; assembly.data_size];
            assembly.p_data = text.as_mut_ptr().cast();
            let fill = self.properties.fp().get_pipeline_executable_internal_representations_khr;
            fill(self.device.handle(), &executable, &mut (forms.len() as u32), forms.as_mut_ptr()).result()?;
            Ok((all.iter().filter_map(named).collect(), String::from_utf8_lossy(&text).into()))
        }
    }
}

/// The instructions of the longest innermost loop: in all, and without the blocks that are skipped when no thread needs them.
fn loop_length(assembly: &str) -> [usize; 2] {
    let lines = Vec::from_iter(
        assembly.lines().filter_map(|line| line.split(';').next()).map(str::trim).filter(|own| !own.is_empty()),
    );
    let target = |at: usize| {
        let (name, label) =
            lines[at].split_once(' ').filter(|own| own.0.starts_with("s_branch") || own.0.starts_with("s_cbranch"))?;
        Some((name, lines.iter().position(|line| line.strip_suffix(':') == Some(label))?))
    };
    let loops =
        Vec::from_iter((0..lines.len()).filter_map(|at| Some(target(at)?.1..at + 1)).filter(|own| !own.is_empty()));
    let is_innermost = |own: &&Range<usize>| loops.iter().all(|other| other.start <= own.start || other.end > own.end);
    let body = loops.iter().filter(is_innermost).max_by_key(|own| own.len()).cloned().unwrap_or_default();
    let skip = |at: usize| {
        target(at).filter(|own| own.0 == "s_cbranch_execz" && body.contains(&own.1)).map(|own| at + 1..own.1)
    };
    let skipped = Vec::from_iter(body.clone().filter_map(skip));
    let instructions = body.clone().filter(|&at| !lines[at].ends_with(':'));
    [instructions.clone().count(), instructions.filter(|at| !skipped.iter().any(|own| own.contains(at))).count()]
}

fn beside_a_bare_kernel(compiler: &Compiler) -> Result<bool, Box<dyn std::error::Error>> {
    println!(
        "\n| instructions for each point | ours | if a pair needs care | with our own `exp` | bare | ratio (target 1.2) |"
    );
    println!("|---|---|---|---|---|---|");
    let mut met = true;
    for (name, batch) in bare::batches(1 << 20) {
        let length = |source: String, points: f64| {
            compiler.compile(&source).map(|own| loop_length(&own.1).map(|length| length as f64 / points))
        };
        let of_ours = |abilities| length(shader::for_batch(&batch, Role::Fused, abilities).source, 2.0);
        let [careful, ours] = of_ours(Abilities::HARDWARE)?;
        let [_, own_exp] = of_ours(Abilities { hardware_exp: false, ..Abilities::HARDWARE })?;
        let of_bare = |points| length(bare::source(64, points, batch.map.is_some(), false), points.into());
        let bare = of_bare(1)?[0].min(of_bare(2)?[0]);
        let verdict = if ours <= 1.2 * bare { "met" } else { "**missed**" };
        println!("| `{name}` | {ours} | {careful} | {own_exp} | {bare} | {:.2}, {verdict} |", ours / bare);
        met &= ours <= 1.2 * bare;
    }
    Ok(met)
}

fn kernels(case: &references::Reference) -> montegrate::Result<[(&'static str, Batch); 8]> {
    let problem = problem_of(&case.integral())?;
    let (map, cells) =
        (Some(Arc::new(Map::identity(problem.axes(), 2))), Some(Arc::new(Cells::grid(&vec![1; problem.axes()]))));
    let plain = Batch::new(problem.shape.program.clone(), problem.params, Precision::F32, 0, Source::Philox);
    let (sobol, jittered) = (
        Batch { source: Source::Sobol, ..plain.clone() },
        Batch { source: Source::Jittered, cells: cells.clone(), ..plain.clone() },
    );
    let marginals = |kind| Some(MarginalRequest { kind, bins: 2, output: 0 });
    Ok([
        ("plain", plain),
        ("miser", jittered.clone()),
        ("vegas", Batch { map: map.clone(), ..jittered }),
        ("qmc", sobol.clone()),
        ("vegas-qmc", Batch { map: map.clone(), ..sobol.clone() }),
        ("lattice", Batch { map: map.clone(), source: Source::Lattice { is_folded: true }, ..sobol.clone() }),
        ("training", Batch { map, marginals: marginals(MarginalKind::Power(2.0)), ..sobol.clone() }),
        ("exploring", Batch { cells, marginals: marginals(MarginalKind::Variance), ..sobol }),
    ])
}

fn main() -> Result<ExitCode, Box<dyn std::error::Error>> {
    if std::env::var_os("RADV_FORCE_FAMILY").is_none() {
        let again = Command::new(std::env::current_exe()?)
            .envs([("RADV_FORCE_FAMILY", "navi21"), ("VK_ICD_FILENAMES", DRIVER)])
            .status()?;
        return Ok(ExitCode::from(u8::from(!again.success())));
    }
    let (compiler, mut met) = (Compiler::new()?, true);
    println!(
        "| integral | kernel | instructions | vector registers | spills | scratch | waves for each SIMD |\n|---|---|---|---|---|---|---|"
    );
    for case in references::references("race") {
        for (name, batch) in kernels(&case)? {
            let (found, _) = compiler.compile(&shader::for_batch(&batch, Role::Fused, Abilities::HARDWARE).source)?;
            let (registers, spills, scratch) =
                (found["VGPRs"], found["Spilled VGPRs"] + found["Spilled SGPRs"], found["Scratch size"]);
            println!(
                "| {} | {name} | {} | {registers} | {spills} | {scratch} | {} |",
                case.name, found["Instructions"], found["Subgroups per SIMD"]
            );
            met &= batch.axes() > 9 || registers <= 64 && spills + scratch == 0;
        }
    }
    met &= beside_a_bare_kernel(&compiler)?;
    Ok(ExitCode::from(u8::from(!met)))
}
