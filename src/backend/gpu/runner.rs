//! Keeps a device's queue full, times what lands, and decides what follows a failure.

use std::cell::Cell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use super::driver::{Download, Driver, Pass, Trouble};
use super::kernels::{Kernel, Kernels};
use super::pace::Size;
use super::shader::{self, Abilities, KernelKey, Role};
use crate::backend::{Batch, DeviceInfo, DeviceKind, Fault, Log, Walk};

pub const MAX_GROUPS: usize = 65_535;
/// One runs while the next waits.
const IN_FLIGHT: usize = 2;
/// Failures of one piece of work before the device is given up: for want of memory, and of any other kind. Those may be
/// the watchdog's, with as many again in the queue, and Windows stops the machine at five in a minute.
const ATTEMPTS: [u32; 2] = [6, 2];
/// In seconds: between looks at the caller's wishes, and for a submission on hardware and on a software adapter, which
/// compiles a kernel at its first dispatch.
const GLANCE: f64 = 0.1;
const PATIENCE: [f64; 2] = [30.0, 900.0];

/// A device, and the way that it is used.
pub struct Runner<'a, D: Driver> {
    pub driver: &'a D,
    pub kernels: &'a Mutex<Kernels<D>>,
    pub info: &'a DeviceInfo,
    pub abilities: Abilities,
    pub max_groups: usize,
    pub log: &'a Log,
}

impl<D: Driver> Runner<'_, D> {
    pub fn is_hardware(&self) -> bool {
        self.info.kind == DeviceKind::Gpu
    }

    pub fn batch_kernel(&self, batch: &Batch, role: Role) -> Result<Arc<Kernel<D>>, Fault> {
        let key = (KernelKey::of(batch), role, self.abilities);
        let mut kernels = self.kernels.lock().unwrap_or_else(PoisonError::into_inner);
        kernels.get(self.driver, key, &batch.program, || shader::for_batch(batch, role, self.abilities))
    }

    pub fn walk_kernel(&self, walk: &Walk) -> Result<Arc<Kernel<D>>, Fault> {
        let key = (KernelKey::of_walk(walk), Role::Walk, self.abilities);
        let mut kernels = self.kernels.lock().unwrap_or_else(PoisonError::into_inner);
        kernels.get(self.driver, key, &walk.program, || shader::for_walk(walk, self.abilities))
    }
}

/// Work that shares its buffers, over one submission or several. The results come with the last.
pub struct Job<D: Driver, T> {
    pub cargo: T,
    /// The one that its time goes to.
    pub kernel: Arc<Kernel<D>>,
    pub role: Role,
    /// Marks its results. It is odd, so that no count of them adds up to the 0 that a buffer holds where nothing ran.
    pub nonce: u32,
    /// How often this work has failed before.
    pub failures: u32,
    /// All that it has sent at once, at most.
    largest: Cell<Size>,
    has_failed: Cell<bool>,
}

impl<D: Driver, T> Job<D, T> {
    pub fn new(cargo: T, kernel: Arc<Kernel<D>>, role: Role, failures: u32) -> Rc<Self> {
        static SERIAL: AtomicU32 = AtomicU32::new(1);
        let nonce = SERIAL.fetch_add(2, Relaxed).wrapping_mul(0x9e37_79b9);
        Rc::new(Self {
            cargo,
            kernel,
            role,
            nonce,
            failures,
            largest: Size::even(0, 0).into(),
            has_failed: false.into(),
        })
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed.get()
    }
}

struct Flight<D: Driver, T> {
    job: Rc<Job<D, T>>,
    ticket: Result<D::Ticket, Trouble>,
    size: Size,
    is_last: bool,
    sent: f64,
}

pub struct Queue<'a, D: Driver, T> {
    runner: &'a Runner<'a, D>,
    flights: VecDeque<Flight<D, T>>,
    /// When a submission was last seen to land, and whether that was the one before those in flight.
    last_landing: f64,
    saw_the_last: bool,
}

/// What has come of the oldest submission.
pub enum Landing<D: Driver, T> {
    Nothing,
    Sound,
    /// Its job is to be done again, in the smaller parts that its kernel's pace now gives.
    Redo(Rc<Job<D, T>>),
}

impl<'a, D: Driver, T> Queue<'a, D, T> {
    pub fn new(runner: &'a Runner<'a, D>) -> Self {
        Self { runner, flights: VecDeque::new(), last_landing: f64::NEG_INFINITY, saw_the_last: true }
    }

    /// Nothing waits behind a kernel's first submission, which may be too long.
    pub fn has_room(&self) -> bool {
        self.flights.len() < IN_FLIGHT && self.flights.iter().all(|flight| flight.job.kernel.pace().is_measured())
    }

    pub fn is_idle(&self) -> bool {
        self.flights.is_empty()
    }

    pub fn send(
        &mut self,
        job: &Rc<Job<D, T>>,
        buffers: &Result<D::Buffers, Trouble>,
        passes: &[(&D::Kernel, Pass)],
        size: Size,
        is_last: bool,
    ) {
        let Size { groups, length, turns } = job.largest.get();
        job.largest.set(Size {
            groups: groups.max(size.groups),
            length: length.max(size.length),
            turns: turns.max(size.turns),
        });
        let (driver, buffers) = (self.runner.driver, buffers.as_ref().map_err(Trouble::clone));
        let (sent, ticket) = (driver.now(), buffers.and_then(|buffers| driver.submit(buffers, passes, is_last)));
        self.flights.push_back(Flight { job: job.clone(), ticket, size, is_last, sent });
    }

    /// Returns whether there was any waiting to do.
    fn wait(&self, ticket: &D::Ticket, waiting: &mut dyn FnMut()) -> Result<bool, Trouble> {
        let driver = self.runner.driver;
        if driver.has_landed(ticket, 0.0)? {
            return Ok(false);
        }
        let deadline = driver.now() + PATIENCE[usize::from(!self.runner.is_hardware())];
        while !driver.has_landed(ticket, GLANCE)? {
            if driver.now() > deadline {
                return Err(Trouble::TimedOut);
            }
            waiting();
        }
        Ok(true)
    }

    /// Waits for the oldest submission. If that ends its job, `reader` takes the results, and says if they are whole.
    pub fn land(
        &mut self,
        waiting: &mut dyn FnMut(),
        reader: impl FnOnce(&Job<D, T>, Download) -> bool,
    ) -> Result<Landing<D, T>, Fault> {
        let Some(Flight { job, ticket, size, is_last, sent }) = self.flights.pop_front() else {
            return Ok(Landing::Nothing);
        };
        let outcome = ticket.and_then(|ticket| {
            let has_waited = self.wait(&ticket, waiting)?;
            let now = self.runner.driver.now();
            let (seconds, is_exact) = (now - sent.max(self.last_landing), has_waited && self.saw_the_last);
            self.saw_the_last = has_waited || self.flights.is_empty();
            self.last_landing = if has_waited { now } else { self.last_landing };
            if job.has_failed() {
                return Ok(());
            }
            if is_last && !self.runner.driver.read(ticket, |download| reader(&job, download))? {
                return Err(Trouble::BadReadBack);
            }
            job.kernel.pace().learn(size, seconds, is_exact);
            Ok(())
        });
        match outcome {
            Err(trouble) if !job.has_failed.replace(true) => self.recover(&job, &trouble).map(|()| Landing::Redo(job)),
            _ => Ok(Landing::Sound),
        }
    }

    /// Makes the job's next submissions smaller, or gives the device up if that cannot help.
    fn recover(&self, job: &Job<D, T>, trouble: &Trouble) -> Result<(), Fault> {
        let (size, mut pace, is_memory) = (job.largest.get(), job.kernel.pace(), *trouble == Trouble::OutOfMemory);
        let has_long_threads = size.length > 1 && job.role != Role::Fused;
        if *trouble == Trouble::BadReadBack && has_long_threads && !self.runner.is_hardware() {
            // lavapipe rations the turns of all of a thread's loops, a user's included.
            pace.cut_short();
            return Ok(());
        }
        let is_least = !is_memory && size.is_one_wave() && size.length == 1;
        if matches!(trouble, Trouble::Lost(_)) || is_least || job.failures + 1 >= ATTEMPTS[usize::from(!is_memory)] {
            return Err(Fault::Device(trouble.to_string()));
        }
        pace.shrink(size);
        if !is_memory {
            pace.cut_short();
        }
        self.runner
            .log
            .warn(format!("on {}, {trouble}, so its work was redone in smaller parts", self.runner.info.name));
        Ok(())
    }
}
