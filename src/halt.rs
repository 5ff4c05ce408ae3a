//! When work is to stop: at a deadline, or once the caller has cancelled the run.
//!
//! Both belong to the thread that does the work, and the threads that it starts inherit them. So any loop of any layer can
//! ask, and returns [`Failure::Interrupted`]. Outside a run nothing is ever due.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crate::failure::{Failure, Result};

/// Often enough for a progress bar, and for Ctrl-C to feel prompt.
pub const INTERVAL: Duration = Duration::from_millis(50);
/// Points that take so long hide the price of a look at the clock.
const STRIDE: Duration = Duration::from_micros(200);

/// Asks the caller, at this time, whether to go on.
type Poll<'a> = dyn Fn(Instant) -> bool + 'a;

#[derive(Clone, Default)]
pub struct Halt {
    /// When the run was cancelled. All its threads share this.
    cancelled: Arc<OnceLock<Instant>>,
    /// How long work may go on after that.
    grace: Duration,
    deadline: Option<Instant>,
}

thread_local! {
    static HALT: RefCell<Option<Halt>> = const { RefCell::new(None) };
    /// Only the caller's thread has one.
    static POLL: Cell<Option<*const Poll<'static>>> = const { Cell::new(None) };
}

/// Puts back what a scope replaced, after a panic too.
struct Restore(Option<Halt>, Option<*const Poll<'static>>);

impl Drop for Restore {
    fn drop(&mut self) {
        HALT.set(self.0.take());
        POLL.set(self.1);
    }
}

/// This thread's, for another to work `under`.
pub fn current() -> Option<Halt> {
    HALT.with_borrow(Clone::clone)
}

/// With `None`, nothing stops the action.
pub fn under<T>(halt: Option<Halt>, action: impl FnOnce() -> T) -> T {
    let _restore = Restore(HALT.replace(halt), POLL.get());
    action()
}

/// A run of its own, which is cancelled once `poll` returns `false`. That is called on this thread alone, at every check.
pub fn polling<T>(poll: &Poll, action: impl FnOnce() -> T) -> T {
    // SAFETY: only the lifetime changes, and `Restore` takes the pointer away before this borrow ends.
    let poll = unsafe { std::mem::transmute::<*const Poll<'_>, *const Poll<'static>>(poll) };
    let _restore = Restore(HALT.replace(Some(Halt::default())), POLL.replace(Some(poll)));
    action()
}

/// With this deadline too. An earlier one still holds.
pub fn until<T>(deadline: Option<Instant>, action: impl FnOnce() -> T) -> T {
    let Some(deadline) = deadline else { return action() };
    let earlier = |halt: Halt| Halt { deadline: Some(halt.deadline.unwrap_or(deadline).min(deadline)), ..halt };
    under(current().map(earlier), action)
}

/// For work that a cancelled run still wants, if that is over so soon.
pub fn with_grace<T>(grace: Duration, action: impl FnOnce() -> T) -> T {
    under(current().map(|halt| Halt { grace, ..halt }), action)
}

pub fn cancel() {
    HALT.with_borrow(|halt| halt.iter().for_each(|halt| _ = halt.cancelled.set(Instant::now())));
}

pub fn is_cancelled() -> bool {
    HALT.with_borrow(|halt| halt.as_ref().is_some_and(|halt| halt.cancelled.get().is_some()))
}

/// Whether to stop now. It costs a look at the clock. Ranks may differ, so work that they share asks `Cluster::is_late`.
pub fn is_due() -> bool {
    if HALT.with_borrow(Option::is_none) {
        return false;
    }
    let now = Instant::now();
    // SAFETY: it is set only while `polling`, further up this thread's stack, borrows it.
    if POLL.get().is_some_and(|poll| !unsafe { &*poll }(now)) {
        cancel();
    }
    let is_over = |halt: &Halt| {
        halt.cancelled.get().is_some_and(|&time| now.saturating_duration_since(time) >= halt.grace)
            || halt.deadline.is_some_and(|deadline| now >= deadline)
    };
    HALT.with_borrow(|halt| halt.as_ref().is_some_and(is_over))
}

pub fn check() -> Result<()> {
    if is_due() { Err(Failure::Interrupted) } else { Ok(()) }
}

/// `task` of each item, unless a stop falls due first, which the next `check` then tells. It may take any time for each.
#[inline]
pub fn for_each<T>(mut items: impl ExactSizeIterator<Item = T>, mut task: impl FnMut(T)) {
    const GROWTH: usize = 8;
    let (mut stride, mut last) = (1, Instant::now());
    loop {
        items.by_ref().take(stride).for_each(&mut task);
        if items.len() == 0 {
            return;
        }
        let now = Instant::now();
        if now - std::mem::replace(&mut last, now) < STRIDE {
            stride *= GROWTH;
        } else if is_due() {
            return;
        }
    }
}
