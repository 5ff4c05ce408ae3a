//! Runs walks on the device. The state stays there from the first step to the last.

use std::ops::Range;
use std::rc::Rc;

use super::driver::{Download, Driver, Pass, Trouble, Upload, real_bytes};
use super::pace::Size;
use super::runner::{Job, Landing, Queue, Runner};
use super::shader::{Role, holds_state};
use crate::backend::{Fault, Tick, Walk};
use crate::failure::Failure;
use crate::sampling::philox::halves;

/// Of one job's state: within the least that a binding may hold.
const MAX_BYTES: usize = 96 << 20;
/// Of one submission, where each step takes a pass.
const MOST_PASSES: u32 = 64;

/// A job's walkers, and where it has got to: the steps that all have taken, and the workgroups that are a step ahead.
struct Block<D: Driver> {
    job: Rc<Job<D, Range<usize>>>,
    buffers: Result<D::Buffers, Trouble>,
    steps: u32,
    groups: usize,
}

/// The rows that a thread reads or writes, and whether each step writes to a second copy of them.
fn rows(walk: &Walk) -> (usize, bool) {
    (walk.state.len().max(walk.program.outputs.len()), !holds_state(walk))
}

/// See `shaders/walk.wgsl`.
fn pack(walk: &Walk, walkers: Range<usize>) -> Upload<'_> {
    let ((rows, has_copy), length) = (rows(walk), walkers.len().next_multiple_of(2));
    let copy = if has_copy { length * if walk.steps == 1 { walk.state.len() } else { rows } } else { 0 };
    let results = copy * (walk.steps as usize % 2);
    let words = [halves(walk.stream.seed), halves(walk.stream.number), [walkers.start as u32, copy as u32]].concat();
    Upload {
        reals: walk.program.code(walk.precision).data(&walk.params),
        out_words: length / 2,
        out_reals: copy + length * rows,
        state: walk.state.iter().map(|row| &row[walkers.clone()]).collect(),
        results: results..results + length * walk.program.outputs.len(),
        ..Upload::new(walk.precision, words)
    }
}

impl<D: Driver> Block<D> {
    /// Sends as many steps of all its walkers as there is time for, or else one step of some. Returns how many that is.
    fn send(&mut self, runner: &Runner<D>, walk: &Walk, queue: &mut Queue<D, Range<usize>>) -> u64 {
        let Self { job, buffers, .. } = &*self;
        let (count, per_group) = (job.cargo.len().next_multiple_of(2), 2 * runner.abilities.lanes() as usize);
        let (all, is_held, pace) = (count.div_ceil(per_group), holds_state(walk), job.kernel.pace());
        let most = if is_held { runner.abilities.most_calls(&walk.program) } else { MOST_PASSES };
        let longest = pace.length(1.0).min(walk.steps - self.steps).min(most);
        let affordable = pace.turns(longest);
        let steps = if self.groups == 0 { longest.min((affordable / all as f64) as u32).max(1) } else { 1 };
        let groups = (all - self.groups).min((pace.turns(1) as usize).max(if steps > 1 { all } else { 1 }));
        drop(pace);
        let turns = if is_held { steps } else { 1 };
        let pass = |first_turn: u32| {
            let (groups, first_group) = ([groups as u32, 1], self.groups as u32);
            (
                &*job.kernel.compiled,
                Pass {
                    groups,
                    nonce: job.nonce,
                    first_group,
                    first_turn,
                    turns,
                    count: count as u32,
                    ..Pass::default()
                },
            )
        };
        let passes = Vec::from_iter((self.steps..self.steps + steps).step_by(turns as usize).map(pass));
        let ends_step = self.groups + groups == all;
        queue.send(job, buffers, &passes, Size::even(groups, steps), ends_step && self.steps + steps == walk.steps);
        let sent = (groups * per_group).min(job.cargo.len()) as u64 * u64::from(steps);
        (self.steps, self.groups) =
            if ends_step { (self.steps + steps, 0) } else { (self.steps, self.groups + groups) };
        sent
    }
}

/// The final states.
pub fn run<D: Driver>(runner: &Runner<D>, walk: &Walk, tick: Tick) -> Result<Vec<Vec<f64>>, Fault> {
    let (kernel, (rows, has_copy)) = (runner.walk_kernel(walk)?, rows(walk));
    let fitting = MAX_BYTES / real_bytes(walk.precision) / rows.max(1) / if has_copy { 2 } else { 1 };
    let mut most = fitting.min(runner.max_groups * 2 * runner.abilities.lanes() as usize);
    let mut states = Vec::from_iter(walk.program.outputs.iter().map(|_| Vec::with_capacity(walk.walkers())));
    let (mut queue, mut block) = (Queue::new(runner), None::<Block<D>>);
    // The first walker without a job, and without a result.
    let (mut next, mut done, mut failures, mut sent, mut goes_on) = (0, 0, 0, 0, true);
    loop {
        while queue.has_room() && goes_on && (block.is_some() || next < walk.walkers()) {
            let own = block.get_or_insert_with(|| {
                let left = walk.walkers() - next;
                let walkers = next..next + left.div_ceil(left.div_ceil(most));
                next = walkers.end;
                let buffers = runner.driver.upload(&pack(walk, walkers.clone()));
                Block { job: Job::new(walkers, kernel.clone(), Role::Walk, failures), buffers, steps: 0, groups: 0 }
            });
            sent += own.send(runner, walk, &mut queue);
            block.take_if(|block| block.steps == walk.steps);
        }
        let read = |job: &Job<D, Range<usize>>, Download { words, reals }: Download| {
            let is_whole = words.iter().all(|&word| word == job.nonce.wrapping_mul(walk.steps));
            // What follows a failed job is done again with it.
            if is_whole && job.cargo.start == done {
                let (count, length) = (job.cargo.len(), job.cargo.len().next_multiple_of(2));
                (0..).zip(&mut states).for_each(|(row, own)| reals.append_to(own, row * length..row * length + count));
                done = job.cargo.end;
            }
            is_whole
        };
        match queue.land(&mut || goes_on = goes_on && tick(sent), read)? {
            Landing::Nothing if done == walk.walkers() => return Ok(states),
            Landing::Nothing if goes_on => next = done,
            Landing::Nothing => return Err(Fault::Fatal(Failure::Interrupted)),
            Landing::Sound => goes_on = goes_on && tick(sent),
            Landing::Redo(job) => {
                (next, block, failures) = (done, None, job.failures + 1);
                most = job.cargo.len().div_ceil(2);
            }
        }
    }
}
