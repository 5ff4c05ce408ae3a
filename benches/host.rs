//! How fast a GPU can the host keep busy? Runs 1e11 samples against a device that takes no time, and times the host.
//!
//! The stand-in packs each upload and decodes each read-back as the GPU back end does, and makes up plausible numbers
//! for it. All of the host's time counts as idle time of the device, though much of it would overlap. The driver's own
//! time for a submission is not included.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use montegrate::internals::backend::cpu::Cpu;
use montegrate::internals::backend::gpu::layout::{Packer, decode};
use montegrate::internals::backend::gpu::transfer::Download;
use montegrate::internals::backend::{Backend, Batch, DeviceInfo, Fault, Pool, Tick, Walk, Work};
use montegrate::internals::graph::Program;
use montegrate::internals::message::Message;
use montegrate::{Device, Integral, Method, Precision};

const SAMPLES: u64 = 100_000_000_000;

struct Instantaneous {
    cpu: Cpu,
    /// What a real device would have spent.
    device_time: Mutex<Duration>,
    batches: AtomicU64,
    bytes: AtomicU64,
}

impl Backend for Instantaneous {
    fn info(&self) -> DeviceInfo {
        self.cpu.info()
    }

    fn refusal(&self, _: &Program, _: Precision) -> Option<Message> {
        None
    }

    fn sample(&self, work: &Work, _: Tick) -> Result<(), Fault> {
        self.batches.fetch_add(1, Relaxed);
        let indices = work.take(<[usize]>::len);
        for group in indices.chunk_by(|&a, &b| work.tiles[a].batch == work.tiles[b].batch) {
            let batch = work.batches[work.tiles[group[0]].batch];
            let slices: Vec<_> = group.iter().map(|&tile| (batch, work.tiles[tile].slice)).collect();
            let upload = Packer::pack(&slices, 6);

            let start = Instant::now();
            let outputs = batch.program.outputs.len();
            let record = |count: f64| [0.0, count, count, count, 0.0, count, 0.0, 0.0, 4.0, 0.0, 1.0, 1.0];
            let reals = slices.iter().flat_map(|slice| record(slice.1.count.into()).repeat(outputs)).collect();
            let made_up = Download { nonce: 0, words: vec![0; upload.out_words], reals };
            // Warm-up and the audit's slices get real numbers, so that the maps and trees are real.
            let is_small = batch.marginals.is_some() || batch.points() < 1 << 23;
            let mut real = Vec::new();
            if is_small {
                let tiles = Batch { regions: slices.iter().map(|slice| slice.1).collect(), ..batch.clone() };
                let mut pool = Pool::new(&Device::cpu(), &batch.program, None).map_err(Fault::Fatal)?;
                real = pool.sample(&[&tiles], &mut |_| true).map_err(Fault::Fatal)?.remove(0);
            }
            *self.device_time.lock().unwrap() += start.elapsed();

            let mut real = real.into_iter();
            for (number, (&tile, (_, slice))) in group.iter().zip(&slices).enumerate() {
                let decoded = decode(&made_up, slices.len(), number, batch, slice).expect("a whole record");
                let tally = real.next().unwrap_or(decoded);
                if number == 0 {
                    let size = postcard::to_stdvec(&tally).map_or(0, |bytes| bytes.len());
                    self.bytes.fetch_add((size * group.len()) as u64, Relaxed);
                }
                work.finish(tile, tally);
            }
        }
        Ok(())
    }

    fn walk(&self, walk: &Walk) -> Result<Vec<Vec<f64>>, Fault> {
        self.cpu.walk(walk)
    }
}

fn main() {
    println!(
        "| method | batches | host time | for each batch | 90% busy up to | results of a batch, as ranks exchange them |\n|---|---|---|---|---|---|"
    );
    for method in
        [Method::Plain, Method::Miser, Method::Vegas, Method::Qmc, Method::VegasQmc, Method::Pmc, Method::Auto]
    {
        let device = Arc::new(Instantaneous {
            cpu: Cpu::new(None),
            device_time: Mutex::default(),
            batches: 0.into(),
            bytes: 0.into(),
        });
        let integral = Integral::builtin("gaussian").method(method).samples(SAMPLES).precision(Precision::F32).seed(1);
        let estimate = integral.device(&Device::of(vec![device.clone()]).threads(1)).run().unwrap();
        let host = estimate.seconds - device.device_time.lock().unwrap().as_secs_f64();
        let (batches, speed) = (device.batches.load(Relaxed) as f64, estimate.evaluations as f64 / (9.0 * host));
        let megabytes = device.bytes.load(Relaxed) as f64 / batches / 1e6;
        println!(
            "| {method} | {batches} | {host:.2} s | {:.1} ms | {speed:.1e} samples/s | {megabytes:.1} MB |",
            1e3 * host / batches
        );
    }
}
