//! A real adapter behind a driver with faults.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use montegrate::Precision;
use montegrate::internals::backend::Backend;
use montegrate::internals::backend::gpu::driver::{Download, Driver, Pass, Trouble, Upload};
use montegrate::internals::backend::gpu::shader::Shader;
use montegrate::internals::backend::gpu::webgpu::{Buffers, Pipeline, Ticket, WebGpu};
use montegrate::internals::backend::gpu::{self, Gpu, Options};

/// What its compiler makes of a kernel's text.
pub type Compiler = fn(&str) -> Result<String, Trouble>;

pub struct Meddler {
    real: WebGpu,
    compiler: Compiler,
    /// What goes wrong with the submissions of these numbers.
    fault: Option<(Range<u32>, Trouble)>,
    submissions: AtomicI64,
}

fn open(options: Options, compiler: Compiler, fault: Option<(Range<u32>, Trouble)>) -> Gpu<Meddler> {
    let real = gpu::adapters().first().expect("an adapter, which `scripts/test` installs").open(options).unwrap();
    let (info, abilities) = (real.info(), real.abilities);
    Gpu::new(Meddler { real: real.driver, compiler, fault, submissions: i64::MIN.into() }, info, None, abilities)
}

/// Its submissions have at most 8 workgroups, and are counted from the end of its self-test.
pub fn failing(submissions: Range<u32>, trouble: Trouble) -> Arc<Gpu<Meddler>> {
    let mut gpu = open(Options::default(), |source| Ok(source.into()), Some((submissions, trouble)));
    gpu.self_test(Precision::F32);
    (gpu.max_groups, gpu.driver.submissions) = (8, 0.into());
    Arc::new(gpu)
}

/// It is driven as hardware is.
pub fn miscompiling(compiler: Compiler) -> Arc<Gpu<Meddler>> {
    Arc::new(open(Options { hardware_layout: true, ..Options::default() }, compiler, None))
}

impl Driver for Meddler {
    type Kernel = Pipeline;
    type Buffers = Buffers;
    /// With whether it is to time out.
    type Ticket = (Ticket, bool);

    fn check(&self) -> Result<(), Trouble> {
        self.real.check()
    }

    fn compile(&self, shader: &Shader) -> Result<Pipeline, Trouble> {
        self.real.compile(&Shader { source: (self.compiler)(&shader.source)?, ..shader.clone() })
    }

    fn upload(&self, upload: &Upload) -> Result<Buffers, Trouble> {
        self.real.upload(upload)
    }

    fn submit(&self, buffers: &Buffers, passes: &[(&Pipeline, Pass)], is_last: bool) -> Result<Self::Ticket, Trouble> {
        let (number, mut passes) = (u32::try_from(self.submissions.fetch_add(1, Relaxed)), passes.to_vec());
        let trouble =
            self.fault.as_ref().filter(|own| number.is_ok_and(|number| own.0.contains(&number))).map(|own| &own.1);
        match trouble {
            Some(Trouble::Lost(_)) => self.real.device.destroy(),
            Some(Trouble::OutOfMemory) => return Err(Trouble::OutOfMemory),
            // Work that a watchdog kills can look like success, with its results missing.
            Some(Trouble::BadReadBack) => passes[0].1.groups[0] -= 1,
            _ => {}
        }
        Ok((self.real.submit(buffers, &passes, is_last)?, trouble == Some(&Trouble::TimedOut)))
    }

    fn has_landed(&self, (ticket, times_out): &Self::Ticket, seconds: f64) -> Result<bool, Trouble> {
        if *times_out { Err(Trouble::TimedOut) } else { self.real.has_landed(ticket, seconds) }
    }

    fn read<T>(&self, (ticket, _): Self::Ticket, reader: impl FnOnce(Download) -> T) -> Result<T, Trouble> {
        self.real.read(ticket, reader)
    }

    /// The clock of one that fails stands still, or what a numbered submission holds would depend on the machine's load.
    fn now(&self) -> f64 {
        if self.fault.is_some() { 0.0 } else { self.real.now() }
    }
}
