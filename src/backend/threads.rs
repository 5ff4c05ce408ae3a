//! Threads that live for one call. A standing pool would not survive the `fork` of Python's `multiprocessing`.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Mutex, PoisonError};

use crate::halt;

/// Runs `task` for each of `0..others` on threads of their own while `own` runs here.
pub fn spread<T: Send>(others: usize, task: impl Fn(usize) -> T + Sync, own: impl FnOnce() -> T) -> Vec<T> {
    if others == 0 {
        return vec![own()];
    }
    std::thread::scope(|scope| {
        let (task, (busy, all_done)) = (&task, channel::<()>());
        let start = move |index: usize| {
            let (halt, busy) = (halt::current(), busy.clone());
            let work = move || {
                let _busy = busy;
                halt::under(halt, || task(index))
            };
            (index, std::thread::Builder::new().spawn_scoped(scope, work))
        };
        let threads = Vec::from_iter((0..others).map(start));
        let own = own();
        // Only this thread can hear the caller cancel, so it goes on listening.
        while all_done.recv_timeout(halt::INTERVAL) == Err(RecvTimeoutError::Timeout) {
            halt::is_due();
        }
        let joined = threads.into_iter().map(|(index, thread)| match thread {
            Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            Err(_) => task(index),
        });
        joined.chain([own]).collect()
    })
}

/// `task` of each item, in order. A sweep's host work would otherwise leave all cores but one idle.
pub fn in_parallel<T: Send, U: Send>(items: Vec<T>, threads: usize, task: impl Fn(T) -> U + Sync) -> Vec<U> {
    const PER_THREAD: usize = 4;
    let threads = threads.min(items.len() / PER_THREAD).max(1);
    let handful = items.len().div_ceil(8 * threads);
    let queue = Mutex::new(items.into_iter().enumerate());
    let work = || {
        let mut done = Vec::new();
        loop {
            let taken: Vec<_> = queue.lock().unwrap_or_else(PoisonError::into_inner).by_ref().take(handful).collect();
            if taken.is_empty() {
                return done;
            }
            done.extend(taken.into_iter().map(|(index, item)| (index, task(item))));
        }
    };
    let mut done: Vec<(usize, U)> = spread(threads - 1, |_| work(), work).into_iter().flatten().collect();
    done.sort_by_cached_key(|entry| entry.0);
    done.into_iter().map(|entry| entry.1).collect()
}
