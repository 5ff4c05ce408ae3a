//! The driver of every real adapter: wgpu.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use wgpu::BufferUsages as Usage;
use wgpu::util::DeviceExt;

use super::driver::{Download, Driver, Pass, Reals, Trouble, Upload, append_reals, real_bytes};
use super::shader::{Shader, UNIFORM_ENTRIES};
use crate::graph::Precision;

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

fn trouble_of(error: wgpu::Error) -> Trouble {
    match error {
        wgpu::Error::OutOfMemory { .. } => Trouble::OutOfMemory,
        other => Trouble::Lost(other.to_string().split_whitespace().collect::<Vec<_>>().join(" ")),
    }
}

/// The staged values' buffer is large, and is written before it is read, so one job hands it on to the next.
type Spare = Arc<Mutex<Option<wgpu::Buffer>>>;

pub struct WebGpu {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    health: Arc<Health>,
    /// Bound where a kernel has no use for a binding: to be read, and to be written.
    placeholders: [wgpu::Buffer; 2],
    spare: Spare,
}

pub struct Pipeline {
    pipeline: wgpu::ComputePipeline,
    layout: wgpu::BindGroupLayout,
}

pub struct Buffers {
    /// Bindings 1 to 7.
    bound: [wgpu::Buffer; 7],
    precision: Precision,
    /// In bytes of `out_reals`.
    results: Range<u64>,
    lender: Option<Spare>,
}

impl Drop for Buffers {
    fn drop(&mut self) {
        if let Some(spare) = &self.lender {
            *spare.lock().unwrap_or_else(PoisonError::into_inner) = Some(self.bound[6].clone());
        }
    }
}

pub struct Ticket {
    index: Option<wgpu::SubmissionIndex>,
    landed: Arc<OnceLock<()>>,
    /// With the precision and the bytes of the reals that it starts with.
    staging: Option<(wgpu::Buffer, Precision, usize)>,
}

fn bytes_of(values: &[f64], precision: Precision) -> Vec<u8> {
    let mut bytes = Vec::new();
    append_reals(&mut bytes, values, precision);
    bytes
}

impl WebGpu {
    pub fn open(adapter: &wgpu::Adapter, features: wgpu::Features, limits: wgpu::Limits) -> Result<Self, String> {
        let descriptor = wgpu::DeviceDescriptor {
            required_features: features,
            required_limits: limits,
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (device, queue) =
            pollster::block_on(adapter.request_device(&descriptor)).map_err(|error| error.to_string())?;
        let health = Arc::new(Health::default());
        let (on_loss, on_error) = (health.clone(), health.clone());
        device.set_device_lost_callback(move |reason, message| {
            _ = on_loss.lost.set(format!("{reason:?} {message}").trim().into())
        });
        device.on_uncaptured_error(Arc::new(move |error| {
            on_error.error.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(trouble_of(error));
        }));
        let placeholders =
            [16 * UNIFORM_ENTRIES, 16].map(|bytes| blank(&device, bytes, Usage::UNIFORM | Usage::STORAGE));
        Ok(Self { device, queue, health, placeholders, spare: Spare::default() })
    }

    /// wgpu panics on some calls to a lost device, and reports other errors to a callback.
    fn guarded<T>(&self, call: impl FnOnce() -> T) -> Result<T, Trouble> {
        self.health.check()?;
        let outcome = catch_unwind(AssertUnwindSafe(call));
        self.health.check()?;
        outcome.map_err(|_| Trouble::Lost("the driver gave up".into()))
    }

    fn filled(&self, contents: &[u8], usage: Usage) -> wgpu::Buffer {
        if contents.is_empty() {
            return self.placeholders[0].clone();
        }
        self.device.create_buffer_init(&wgpu::util::BufferInitDescriptor { label: None, contents, usage })
    }

    fn table(&self, mut contents: Vec<u8>, uniform: bool) -> wgpu::Buffer {
        if uniform && !contents.is_empty() {
            contents.resize(16 * UNIFORM_ENTRIES, 0);
        }
        self.filled(&contents, if uniform { Usage::UNIFORM } else { Usage::STORAGE })
    }

    fn staged(&self, bytes: usize) -> wgpu::Buffer {
        if bytes == 0 {
            return self.placeholders[1].clone();
        }
        let spare = self.spare.lock().unwrap_or_else(PoisonError::into_inner).take();
        let fitting = spare.filter(|buffer| buffer.size() >= bytes as u64);
        fitting.unwrap_or_else(|| blank(&self.device, bytes.next_power_of_two(), Usage::STORAGE))
    }

    fn layout(&self, shader: &Shader) -> wgpu::BindGroupLayout {
        let storage = |read_only| wgpu::BufferBindingType::Storage { read_only };
        let table = |uniform| if uniform { wgpu::BufferBindingType::Uniform } else { storage(true) };
        let [map, sobol] = shader.uniform.map(table);
        let kinds =
            [table(true), storage(true), storage(true), storage(false), storage(false), map, sobol, storage(false)];
        let entry = |(binding, ty)| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
            count: None,
        };
        let entries: Vec<_> = (0..).zip(kinds).map(entry).collect();
        self.device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries })
    }

    fn pipeline(&self, shader: &Shader) -> Pipeline {
        let layout = self.layout(shader);
        let whole =
            wgpu::PipelineLayoutDescriptor { label: None, bind_group_layouts: &[Some(&layout)], immediate_size: 0 };
        let source = wgpu::ShaderSource::Wgsl(shader.source.as_str().into());
        let (descriptor, checks) =
            (wgpu::ShaderModuleDescriptor { label: None, source }, wgpu::ShaderRuntimeChecks::all(shader.is_checked));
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
        Pipeline { pipeline, layout }
    }

    fn encode(&self, encoder: &mut wgpu::CommandEncoder, buffers: &Buffers, kernel: &Pipeline, pass: &Pass) {
        let header = self.filled(bytemuck::cast_slice(&pass.header()), Usage::UNIFORM);
        let entry =
            |(binding, buffer)| wgpu::BindGroupEntry { binding, resource: wgpu::Buffer::as_entire_binding(buffer) };
        let entries = Vec::from_iter((0..).zip([&header].into_iter().chain(&buffers.bound)).map(entry));
        let descriptor = wgpu::BindGroupDescriptor { label: None, layout: &kernel.layout, entries: &entries };
        let mut compute = encoder.begin_compute_pass(&Default::default());
        compute.set_pipeline(&kernel.pipeline);
        compute.set_bind_group(0, &self.device.create_bind_group(&descriptor), &[]);
        compute.dispatch_workgroups(pass.groups[0], pass.groups[1], 1);
    }
}

fn blank(device: &wgpu::Device, bytes: usize, usage: Usage) -> wgpu::Buffer {
    device.create_buffer(&wgpu::BufferDescriptor { label: None, size: bytes as u64, usage, mapped_at_creation: false })
}

impl Driver for WebGpu {
    type Kernel = Pipeline;
    type Buffers = Buffers;
    type Ticket = Ticket;

    fn check(&self) -> Result<(), Trouble> {
        self.health.lost.get().map_or(Ok(()), |cause| Err(Trouble::Lost(cause.clone())))
    }

    fn compile(&self, shader: &Shader) -> Result<Pipeline, Trouble> {
        // The scopes keep this thread's errors from another that is using the device.
        let compile = || {
            use wgpu::ErrorFilter::{Internal, OutOfMemory, Validation};
            let scopes = [Internal, OutOfMemory, Validation].map(|filter| self.device.push_error_scope(filter));
            let pipeline = self.pipeline(shader);
            let errors = Vec::from_iter(scopes.into_iter().rev().filter_map(|scope| pollster::block_on(scope.pop())));
            errors.into_iter().next().map_or(Ok(pipeline), |error| Err(trouble_of(error)))
        };
        self.guarded(compile)?
    }

    fn upload(&self, upload: &Upload) -> Result<Buffers, Trouble> {
        let (precision, size) = (upload.precision, real_bytes(upload.precision));
        self.guarded(|| {
            let out = Usage::STORAGE | Usage::COPY_SRC | Usage::COPY_DST;
            let bound = [
                self.filled(bytemuck::cast_slice(&upload.words), Usage::STORAGE),
                self.filled(&bytes_of(&upload.reals, precision), Usage::STORAGE),
                blank(&self.device, 4 * upload.out_words, out),
                blank(&self.device, size * upload.out_reals, out),
                self.table(bytes_of(upload.map.as_flattened(), precision), upload.uniform[0]),
                self.table(bytemuck::cast_slice(&upload.sobol).to_vec(), upload.uniform[1]),
                self.staged(size * upload.staged_reals),
            ];
            if !upload.state.is_empty() {
                self.queue.write_buffer(&bound[3], 0, &upload.state_bytes());
            }
            let results = (size * upload.results.start) as u64..(size * upload.results.end) as u64;
            Buffers { bound, precision, results, lender: (upload.staged_reals > 0).then(|| self.spare.clone()) }
        })
    }

    fn submit(&self, buffers: &Buffers, passes: &[(&Pipeline, Pass)], is_last: bool) -> Result<Ticket, Trouble> {
        self.guarded(|| {
            let mut encoder = self.device.create_command_encoder(&Default::default());
            passes.iter().for_each(|(kernel, pass)| self.encode(&mut encoder, buffers, kernel, pass));
            let staging = is_last.then(|| {
                let (words, reals) = (buffers.bound[2].size(), buffers.results.end - buffers.results.start);
                let staging = blank(&self.device, (reals + words) as usize, Usage::MAP_READ | Usage::COPY_DST);
                encoder.copy_buffer_to_buffer(&buffers.bound[3], buffers.results.start, &staging, 0, reals);
                encoder.copy_buffer_to_buffer(&buffers.bound[2], 0, &staging, reals, words);
                (staging, buffers.precision, reals as usize)
            });
            let index = self.queue.submit([encoder.finish()]);
            let landed = Arc::new(OnceLock::new());
            let signal = landed.clone();
            match &staging {
                Some((staging, ..)) => staging.map_async(wgpu::MapMode::Read, .., move |_| _ = signal.set(())),
                None => self.queue.on_submitted_work_done(move || _ = signal.set(())),
            }
            Ticket { index, landed, staging }
        })
    }

    fn has_landed(&self, ticket: &Ticket, seconds: f64) -> Result<bool, Trouble> {
        let timeout = Some(Duration::from_secs_f64(seconds));
        let wait = wgpu::PollType::Wait { submission_index: ticket.index.clone(), timeout };
        // A wait that runs out is no error.
        let _ = self.guarded(|| self.device.poll(if seconds > 0.0 { wait } else { wgpu::PollType::Poll }))?;
        Ok(ticket.landed.get().is_some())
    }

    fn read<T>(&self, ticket: Ticket, reader: impl FnOnce(Download) -> T) -> Result<T, Trouble> {
        let (staging, precision, real_bytes) = ticket.staging.ok_or(Trouble::BadReadBack)?;
        let view = self.guarded(|| staging.get_mapped_range(..))?.map_err(|_| Trouble::BadReadBack)?;
        // A mapping starts at a multiple of 8 bytes.
        let (reals, words) = view.split_at(real_bytes);
        let reals = match precision {
            Precision::F32 => Reals::Single(bytemuck::cast_slice(reals)),
            Precision::F64 => Reals::Double(bytemuck::cast_slice(reals)),
        };
        Ok(reader(Download { words: bytemuck::cast_slice(words), reals }))
    }
}
