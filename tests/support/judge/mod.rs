//! The judge: generated integrals with known values, put to the command in every way that it can be asked.
//!
//! No integrator can be the reference, so each integrand is built from shapes with closed forms, and then hidden.
//!
//! A seed gives a `draw`, of `domains`, an `integrand` and one of the `ways` to ask. That becomes a `case` of command
//! lines, whose results get a `verdict` for the `tally`. A failure goes on to `shrinking`.

pub mod case;
mod counts;
mod domains;
pub mod draw;
mod factor;
mod hiding;
pub mod integrand;
mod joint_shapes;
mod law_shapes;
mod laws;
mod line_shapes;
mod random;
mod relations;
mod running;
pub mod shrinking;
mod special;
pub mod tally;
mod text;
pub mod verdict;
mod ways;

use std::sync::Mutex;

/// Does `work` on each item, on so many threads.
pub fn in_parallel<T>(items: impl Iterator<Item = T> + Send, jobs: usize, work: impl Fn(T) + Sync) {
    let items = Mutex::new(items);
    let next = || items.lock().unwrap().next();
    std::thread::scope(|scope| {
        for _ in 0..jobs {
            scope.spawn(|| std::iter::from_fn(next).for_each(&work));
        }
    });
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
