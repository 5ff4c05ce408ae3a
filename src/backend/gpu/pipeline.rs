//! Compiles kernels, once each.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::Gpu;
use super::pace::Pace;
use super::shader::{KernelKey, Shader};
use crate::backend::Fault;
use crate::graph::Program;

const CACHED: usize = 256;

pub struct Pipeline {
    pub pipeline: wgpu::ComputePipeline,
    pub layout: wgpu::BindGroupLayout,
    /// Whether the map and the Sobol table are uniform buffers.
    pub uniform: [bool; 2],
    pace: Mutex<Pace>,
}

impl Pipeline {
    pub fn pace(&self) -> MutexGuard<'_, Pace> {
        self.pace.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Programs built apart from the same formula have different keys but the same text.
#[derive(Default)]
pub struct Cache {
    by_key: HashMap<KernelKey, Arc<Pipeline>>,
    by_text: HashMap<String, Arc<Pipeline>>,
}

/// Parses and validates a kernel, so that a driver never sees a faulty one.
pub fn validate(source: &str) -> Result<(naga::Module, naga::valid::ModuleInfo), String> {
    let module = naga::front::wgsl::parse_str(source).map_err(|error| error.emit_to_string(source))?;
    let info = Validator::new(ValidationFlags::all(), Capabilities::all())
        .validate(&module)
        .map_err(|error| error.emit_to_string(source))?;
    Ok((module, info))
}

impl Gpu {
    /// How many kernels this device holds.
    #[cfg(feature = "internals")]
    pub fn compiled_kernels(&self) -> usize {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner).by_text.len()
    }

    pub(super) fn pipeline(
        &self,
        key: KernelKey,
        program: &Program,
        shader: impl FnOnce() -> Shader,
    ) -> Result<Arc<Pipeline>, Fault> {
        let mut cache = self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(pipeline) = cache.by_key.get(&key) {
            return Ok(pipeline.clone());
        }
        if cache.by_key.len() >= CACHED {
            cache.by_key.clear();
        }
        if cache.by_text.len() >= CACHED {
            cache.by_text.clear();
        }
        let shader = shader();
        let pipeline = match cache.by_text.get(&shader.source) {
            Some(pipeline) => pipeline.clone(),
            None => Arc::new(self.compile(&shader, program)?),
        };
        cache.by_key.insert(key, pipeline.clone());
        cache.by_text.insert(shader.source, pipeline.clone());
        Ok(pipeline)
    }

    fn compile(&self, shader: &Shader, program: &Program) -> Result<Pipeline, Fault> {
        validate(&shader.source).map_err(|report| Fault::Device(format!("a kernel is invalid: {report}")))?;
        let compile = || {
            let storage = |read_only| wgpu::BufferBindingType::Storage { read_only };
            let table = |uniform| if uniform { wgpu::BufferBindingType::Uniform } else { storage(true) };
            let kinds = [
                table(true),
                storage(true),
                storage(true),
                storage(false),
                storage(false),
                table(shader.uniform[0]),
                table(shader.uniform[1]),
            ];
            let entry = |(binding, ty)| wgpu::BindGroupLayoutEntry {
                binding,
                visibility: wgpu::ShaderStages::COMPUTE,
                ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
                count: None,
            };
            let entries: Vec<_> = (0..).zip(kinds).map(entry).collect();
            let layout = self
                .device
                .create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries });
            let whole =
                wgpu::PipelineLayoutDescriptor { label: None, bind_group_layouts: &[Some(&layout)], immediate_size: 0 };
            let descriptor = wgpu::ShaderModuleDescriptor {
                label: None,
                source: wgpu::ShaderSource::Wgsl(shader.source.as_str().into()),
            };
            let checks = wgpu::ShaderRuntimeChecks::all(program.wgsl().is_some());
            // SAFETY: a user's code keeps every check. In ours, each loop has a bound, no divisor is 0, and each index
            // is a constant, is clamped, or lies within the sizes that the host packed.
            let module = unsafe { self.device.create_shader_module_trusted(descriptor, checks) };
            let pipeline = self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: None,
                layout: Some(&self.device.create_pipeline_layout(&whole)),
                module: &module,
                entry_point: Some("main"),
                // The kernels write workgroup memory before they read it.
                compilation_options: wgpu::PipelineCompilationOptions {
                    constants: &[],
                    zero_initialize_workgroup_memory: false,
                },
                cache: None,
            });
            Pipeline { pipeline, layout, uniform: shader.uniform, pace: Mutex::new(Pace::new(program)) }
        };
        self.guarded(compile).map_err(|trouble| Fault::Device(trouble.to_string()))
    }
}
