//! Progress, and the caller's wish to stop.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use crate::estimate::Quantity;

/// Often enough for a progress bar, and for Ctrl-C to feel prompt.
const INTERVAL: Duration = Duration::from_millis(50);

/// How far a run or a sweep has come.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Progress {
    /// Evaluations so far.
    pub evaluations: u64,
    /// The part that is done, from 0 to 1. With a tolerance it is a guess.
    pub fraction: f64,
    /// The running estimate of the first result, once there is one. A sweep has none.
    pub estimate: Option<Quantity>,
}

pub type Observer<'a> = &'a mut dyn FnMut(&Progress) -> ControlFlow<()>;

pub struct Watch<'a> {
    observer: Observer<'a>,
    pub progress: Progress,
    /// What one more evaluation adds to the fraction.
    fraction_per_evaluation: f64,
    last_call: Instant,
    pub cancelled: bool,
}

impl<'a> Watch<'a> {
    pub fn new(observer: Observer<'a>, fraction_per_evaluation: f64) -> Self {
        let (progress, last_call) = (Progress::default(), Instant::now());
        Self { observer, progress, fraction_per_evaluation, last_call, cancelled: false }
    }

    /// Tells the observer of `more` evaluations than `progress` has. Returns whether to go on.
    pub fn report(&mut self, more: u64) -> bool {
        let fraction = (self.progress.fraction + more as f64 * self.fraction_per_evaluation).min(1.0);
        let progress =
            Progress { evaluations: self.progress.evaluations + more, fraction, estimate: self.progress.estimate };
        self.cancelled = self.cancelled || (self.observer)(&progress).is_break();
        self.last_call = Instant::now();
        !self.cancelled
    }

    /// Like `report`, but cheap to call at every tile.
    pub fn tick(&mut self, more: u64) -> bool {
        if self.last_call.elapsed() > INTERVAL { self.report(more) } else { !self.cancelled }
    }
}
