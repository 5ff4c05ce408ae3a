//! Compiles the race integrals' kernels to AMD machine code, and reports what they need. Nothing is run.
//!
//! It uses Mesa's RADV with a device that is not there (Debian: mesa-vulkan-drivers). It exits with 1 if a kernel of up
//! to 9 dimensions spills, needs scratch memory or takes more than 64 vector registers.

#[path = "../tests/support/references.rs"]
mod references;

use std::collections::HashMap;
use std::process::{Command, ExitCode};
use std::sync::Arc;

use ash::vk;
use montegrate::Precision;
use montegrate::internals::backend::gpu::pipeline::validate;
use montegrate::internals::backend::gpu::shader::{self, Abilities};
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
                &vk::DescriptorSetLayoutCreateInfo::default().bindings(&(0..7).map(binding).collect::<Vec<_>>()),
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

    fn statistics(&self, batch: &Batch) -> Result<HashMap<String, u64>, Box<dyn std::error::Error>> {
        use naga::back::spv;
        let (module, info) = validate(
            &shader::for_batch(
                batch,
                Abilities { int64: true, subgroups: true, uniform_tables: false, lane_bits: 6, mixes_tiles: false },
            )
            .source,
        )?;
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
            let info = vk::ComputePipelineCreateInfo::default()
                .stage(stage)
                .layout(self.layout)
                .flags(vk::PipelineCreateFlags::CAPTURE_STATISTICS_KHR);
            let pipeline = self
                .device
                .create_compute_pipelines(vk::PipelineCache::null(), &[info], None)
                .map_err(|failure| failure.1)?[0];
            let all = self
                .properties
                .get_pipeline_executable_statistics(&vk::PipelineExecutableInfoKHR::default().pipeline(pipeline))?;
            all.iter().map(|statistic| Ok((statistic.name_as_c_str()?.to_str()?.into(), statistic.value.u64))).collect()
        }
    }
}

fn kernels(case: &references::Reference) -> montegrate::Result<[(&'static str, Batch); 8]> {
    let problem = problem_of(&case.integral())?;
    let (map, cells) =
        (Some(Arc::new(Map::identity(problem.axes(), 2))), Some(Arc::new(Cells::grid(&vec![1; problem.axes()]))));
    let (program, params) = (problem.shape.program.clone(), problem.params);
    let plain = Batch {
        program,
        params,
        precision: Precision::F32,
        seed: 0,
        source: Source::Philox,
        cells: None,
        map: None,
        regions: Vec::new(),
        marginals: None,
        weight: 1.0,
    };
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
            let found = compiler.statistics(&batch)?;
            let (registers, spills, scratch) =
                (found["VGPRs"], found["Spilled VGPRs"] + found["Spilled SGPRs"], found["Scratch size"]);
            println!(
                "| {} | {name} | {} | {registers} | {spills} | {scratch} | {} |",
                case.name, found["Instructions"], found["Subgroups per SIMD"]
            );
            met &= batch.axes() > 9 || registers <= 64 && spills + scratch == 0;
        }
    }
    Ok(ExitCode::from(u8::from(!met)))
}
