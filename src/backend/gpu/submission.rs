//! One dispatch, from upload to read-back.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use wgpu::BufferUsages as Usage;
use wgpu::util::DeviceExt;

use super::Gpu;
use super::pipeline::Pipeline;
use super::shader::UNIFORM_ENTRIES;
use super::transfer::{Download, Upload};
use crate::backend::DeviceKind;
use crate::graph::Precision;

/// What can go wrong with a dispatch.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Trouble {
    #[error("the device was lost: {0}")]
    Lost(String),
    #[error("a submission timed out")]
    TimedOut,
    #[error("the device ran out of memory")]
    OutOfMemory,
    #[error("a workgroup did not take all its points")]
    BadReadBack,
}

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Header {
    nonce: u32,
    zero: u32,
    infinity_bits: u32,
    nan_bits: u32,
}

pub struct Submission {
    index: Option<wgpu::SubmissionIndex>,
    staging: wgpu::Buffer,
    mapped: Arc<OnceLock<bool>>,
    nonce: u32,
    precision: Precision,
    real_bytes: usize,
    injected: Option<Trouble>,
}

fn real_bytes(values: &[f64], precision: Precision) -> Vec<u8> {
    match precision {
        Precision::F32 => bytemuck::cast_slice(&values.iter().map(|&value| value as f32).collect::<Vec<_>>()).to_vec(),
        Precision::F64 => bytemuck::cast_slice(values).to_vec(),
    }
}

impl Gpu {
    pub(super) fn submit(&self, pipeline: &Pipeline, upload: &Upload) -> Result<Submission, Trouble> {
        let serial = self.submissions.fetch_add(1, Relaxed);
        let injected = self.options.faults.iter().find(|fault| fault.0.contains(&serial)).map(|fault| fault.1.clone());
        match injected {
            Some(Trouble::Lost(_)) => self.device.destroy(),
            Some(Trouble::OutOfMemory) => return Err(Trouble::OutOfMemory),
            _ => {}
        }
        self.guarded(|| {
            // Never 0, which is what a buffer holds where nothing ran.
            let nonce = serial.wrapping_mul(0x9e37_79b9) | 1 << 31;
            let header =
                Header { nonce, zero: 0, infinity_bits: f32::INFINITY.to_bits(), nan_bits: f32::NAN.to_bits() };
            let Upload { precision, .. } = *upload;
            let real_size = if precision == Precision::F32 { 4 } else { 8 } * upload.out_reals;
            let buffers = [
                self.filled(bytemuck::bytes_of(&header), Usage::UNIFORM),
                self.filled(bytemuck::cast_slice(&upload.words), Usage::STORAGE),
                self.filled(&real_bytes(&upload.reals, precision), Usage::STORAGE),
                self.empty(4 * upload.out_words, Usage::STORAGE | Usage::COPY_SRC),
                self.empty(real_size, Usage::STORAGE | Usage::COPY_SRC),
                self.table(real_bytes(upload.map.as_flattened(), precision), pipeline.uniform[0]),
                self.table(bytemuck::cast_slice(&upload.sobol).to_vec(), pipeline.uniform[1]),
            ];
            let entries: Vec<_> = (0..)
                .zip(&buffers)
                .map(|(binding, buffer)| wgpu::BindGroupEntry { binding, resource: buffer.as_entire_binding() })
                .collect();
            let bindings = self.device.create_bind_group(&wgpu::BindGroupDescriptor {
                label: None,
                layout: &pipeline.layout,
                entries: &entries,
            });
            let staging = self.empty(real_size + 4 * upload.out_words, Usage::MAP_READ | Usage::COPY_DST);

            let mut encoder = self.device.create_command_encoder(&Default::default());
            let mut pass = encoder.begin_compute_pass(&Default::default());
            pass.set_pipeline(&pipeline.pipeline);
            pass.set_bind_group(0, &bindings, &[]);
            // Work that a watchdog kills can look like success, with its results missing.
            pass.dispatch_workgroups(upload.groups - u32::from(injected == Some(Trouble::BadReadBack)), 1, 1);
            drop(pass);
            encoder.copy_buffer_to_buffer(&buffers[4], 0, &staging, 0, real_size as u64);
            encoder.copy_buffer_to_buffer(&buffers[3], 0, &staging, real_size as u64, 4 * upload.out_words as u64);
            let index = self.queue.submit([encoder.finish()]);
            let mapped = Arc::new(OnceLock::new());
            let signal = mapped.clone();
            staging.map_async(wgpu::MapMode::Read, .., move |outcome| _ = signal.set(outcome.is_ok()));
            Submission { index, staging, mapped, nonce, precision, real_bytes: real_size, injected }
        })
    }

    /// Waits for the results, calling `waiting` now and then.
    pub(super) fn collect(&self, submission: Submission, waiting: &mut dyn FnMut()) -> Result<Download, Trouble> {
        // A software adapter compiles a kernel at its first dispatch.
        let patience = Duration::from_secs(if self.info.kind == DeviceKind::Software { 900 } else { 30 });
        let start = Instant::now();
        let never_lands = submission.injected == Some(Trouble::TimedOut);
        while submission.mapped.get().is_none() || never_lands {
            if start.elapsed() > patience || never_lands {
                return Err(Trouble::TimedOut);
            }
            let wait = wgpu::PollType::Wait {
                submission_index: submission.index.clone(),
                timeout: Some(Duration::from_millis(100)),
            };
            // A wait that runs out is no error: the loop comes back to it.
            let _ = self.guarded(|| self.device.poll(wait))?;
            waiting();
        }
        let view = self.guarded(|| submission.staging.get_mapped_range(..))?.map_err(|_| Trouble::BadReadBack)?;
        let (reals, words) = view.split_at(submission.real_bytes);
        let reals = match submission.precision {
            Precision::F32 => reals.as_chunks().0.iter().map(|&bytes| f32::from_ne_bytes(bytes).into()).collect(),
            Precision::F64 => reals.as_chunks().0.iter().map(|&bytes| f64::from_ne_bytes(bytes)).collect(),
        };
        Ok(Download {
            nonce: submission.nonce,
            words: words.as_chunks().0.iter().map(|&bytes| u32::from_ne_bytes(bytes)).collect(),
            reals,
        })
    }

    fn empty(&self, bytes: usize, usage: Usage) -> wgpu::Buffer {
        self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: bytes as u64,
            usage,
            mapped_at_creation: false,
        })
    }

    fn filled(&self, contents: &[u8], usage: Usage) -> wgpu::Buffer {
        if contents.is_empty() {
            return self.placeholder.clone();
        }
        self.device.create_buffer_init(&wgpu::util::BufferInitDescriptor { label: None, contents, usage })
    }

    fn table(&self, mut contents: Vec<u8>, uniform: bool) -> wgpu::Buffer {
        if uniform && !contents.is_empty() {
            contents.resize(16 * UNIFORM_ENTRIES, 0);
        }
        self.filled(&contents, if uniform { Usage::UNIFORM } else { Usage::STORAGE })
    }
}
