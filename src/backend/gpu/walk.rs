//! Runs walks on the device.

use std::time::Instant;

use super::Gpu;
use super::shader::{self, KernelKey};
use super::submission::Trouble;
use super::transfer::Upload;
use crate::backend::{Fault, Walk};
use crate::sampling::philox::halves;

/// Numbers of state in one submission.
const MAX_REALS: usize = 1 << 22;

impl Gpu {
    pub(super) fn run_walk(&self, walk: &Walk) -> Result<Vec<Vec<f64>>, Fault> {
        let pipeline =
            self.pipeline(KernelKey::of_walk(walk), &walk.program, || shader::for_walk(walk, self.abilities))?;
        let data = walk.program.code(walk.precision).data(&walk.params);
        let per_group = 2 << self.abilities.lane_bits;
        let outputs = walk.program.outputs.len();
        let mut states = vec![Vec::with_capacity(walk.walkers()); outputs];
        while states[0].len() < walk.walkers() {
            let first = states[0].len();
            let affordable = (pipeline.pace().points / f64::from(walk.steps)) as usize;
            let walkers = affordable
                .min(MAX_REALS / outputs.max(walk.state.len()).max(8))
                .max(per_group)
                .min(walk.walkers() - first);
            let range = [first as u32, walkers as u32, walk.steps, data.len() as u32];
            let upload = Upload {
                precision: walk.precision,
                words: [&halves(walk.stream.seed)[..], &halves(walk.stream.number), &range].concat(),
                reals: data
                    .iter()
                    .chain(walk.state.iter().flat_map(|row| &row[first..first + walkers]))
                    .copied()
                    .collect(),
                map: Vec::new(),
                sobol: Vec::new(),
                groups: walkers.div_ceil(per_group) as u32,
                out_words: walkers.div_ceil(2),
                out_reals: walkers * outputs,
            };
            let start = Instant::now();
            let download = self
                .submit(&pipeline, &upload)
                .and_then(|submission| self.collect(submission, &mut || {}))
                .and_then(|download| {
                    let complete = download.words.iter().all(|&word| word == download.nonce.wrapping_add(walk.steps));
                    if complete { Ok(download) } else { Err(Trouble::BadReadBack) }
                });
            let download = download.map_err(|trouble| Fault::Device(trouble.to_string()))?;
            pipeline.pace().learn(walkers as f64 * f64::from(walk.steps), start.elapsed().as_secs_f64());
            states.iter_mut().zip(download.reals.chunks(walkers)).for_each(|(row, more)| row.extend(more));
        }
        Ok(states)
    }
}
