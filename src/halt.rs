//! When work is to stop: at a deadline, or once the caller has cancelled the run.
//!
//! Both belong to the thread that does the work, and the threads that it starts inherit them. Outside a run nothing is due.
//! What can fail asks with [`check`]. What cannot, such as the building of a graph, counts its work with [`spend`], and is
//! unwound to the nearest [`stoppable`]. Either way the outcome is [`Failure::Interrupted`].

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crate::failure::{Failure, Result};

/// Often enough for a progress bar, and for Ctrl-C to feel prompt.
pub const INTERVAL: Duration = Duration::from_millis(50);
/// Points that take so long hide the price of a look at the clock.
const STRIDE: Duration = Duration::from_micros(200);

/// In nanoseconds of work: the same for `spend`; and what is too long to wait for, of the half second that a signal has.
const FUEL: usize = 1 << 19;
const LONG: usize = 1 << 26;

/// Asks the caller, at this time, whether to go on.
type Poll<'a> = dyn Fn(Instant) -> bool + 'a;

#[derive(Clone, Default)]
pub struct Halt {
    /// When the run was cancelled. All its threads share this.
    cancelled: Arc<OnceLock<Instant>>,
    /// How long work may go on after that.
    grace: Duration,
    deadline: Option<Instant>,
    /// Whether a `stoppable` is there to catch it.
    may_unwind: bool,
}

/// What `spend` unwinds with.
struct Stopped;

thread_local! {
    static HALT: RefCell<Option<Halt>> = const { RefCell::new(None) };
    /// Only the caller's thread has one.
    static POLL: Cell<Option<*const Poll<'static>>> = const { Cell::new(None) };
    static FUEL_LEFT: Cell<usize> = const { Cell::new(FUEL) };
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

/// `None` if `spend` has ended the action, which must leave nothing half changed that is used afterwards.
pub fn stoppable<T>(action: impl FnOnce() -> T) -> Option<T> {
    let halt = current().map(|halt| Halt { may_unwind: cfg!(panic = "unwind"), ..halt });
    match catch_unwind(AssertUnwindSafe(|| under(halt, action))) {
        Ok(outcome) => Some(outcome),
        Err(payload) if payload.is::<Stopped>() => None,
        Err(payload) => resume_unwind(payload),
    }
}

/// `spend` does nothing within this. It is for work under a lock that other runs share, which an observer might wait for.
pub fn unbroken<T>(action: impl FnOnce() -> T) -> T {
    under(current().map(|halt| Halt { may_unwind: false, ..halt }), action)
}

fn may_unwind() -> bool {
    HALT.with_borrow(|halt| halt.as_ref().is_some_and(|halt| halt.may_unwind))
}

/// Counts about so many nanoseconds of work, and now and then leaves it if a stop is due.
#[inline]
pub fn spend(nanoseconds: usize) {
    match FUEL_LEFT.get().checked_sub(nanoseconds) {
        Some(left) => FUEL_LEFT.set(left),
        None => leave_if_due(),
    }
}

#[cold]
fn leave_if_due() {
    FUEL_LEFT.set(FUEL);
    if may_unwind() && is_due() {
        resume_unwind(Box::new(Stopped));
    }
}

/// Spends so much on work that has no place to stop, such as a library's factorisation. If it is long, it runs on another
/// thread, which a stop leaves to end by itself.
pub fn aside<T: Send + 'static>(nanoseconds: usize, work: impl FnOnce() -> T + Send + 'static) -> T {
    spend(nanoseconds);
    if nanoseconds < LONG || !may_unwind() {
        return work();
    }
    // The work is handed over only once there is a thread to take it.
    let ((give, take), (busy, done)) = (channel::<Box<dyn FnOnce() -> T + Send>>(), channel::<()>());
    let Ok(thread) = std::thread::Builder::new().spawn(move || (take.recv().map(|work| work()), drop(busy)).0) else {
        return work();
    };
    _ = give.send(Box::new(work));
    while done.recv_timeout(INTERVAL / 4) == Err(RecvTimeoutError::Timeout) {
        leave_if_due();
    }
    thread.join().unwrap_or_else(|panic| resume_unwind(panic)).expect("the work was sent")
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
