//! Progress, and the caller's wish to stop.

use std::cell::RefCell;
use std::ops::ControlFlow;
use std::time::Instant;

use crate::estimate::Quantity;
use crate::halt::{self, INTERVAL};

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

/// Runs `action`, whose every phase stops once the observer breaks. While no step reports, that hears the latest again.
pub fn heeding<T>(observer: Observer, action: impl FnOnce(Observer) -> T) -> T {
    let heard = RefCell::new((observer, Progress::default(), Instant::now()));
    let tell = |news: Option<&Progress>, now: Instant| {
        // An observer may itself use the library.
        let Ok(mut heard) = heard.try_borrow_mut() else { return true };
        let (observer, latest, last_call) = &mut *heard;
        if halt::is_cancelled() || news.is_none() && now < *last_call + INTERVAL {
            return true;
        }
        news.into_iter().for_each(|news| latest.clone_from(news));
        let goes_on = observer(latest).is_continue();
        *last_call = Instant::now();
        goes_on
    };
    halt::polling(&|now| tell(None, now), || {
        action(&mut |progress| {
            if !tell(Some(progress), Instant::now()) {
                halt::cancel();
            }
            if halt::is_cancelled() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })
    })
}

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
