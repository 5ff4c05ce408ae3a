//! The little that the dispatch code asks of a device, so that a simulated one can stand behind it.

use std::ops::Range;

use super::shader::Shader;
use crate::graph::Precision;

/// What can go wrong with a kernel or a dispatch.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Trouble {
    #[error("the device was lost: {0}")]
    Lost(String),
    #[error("a submission timed out")]
    TimedOut,
    #[error("the device ran out of memory")]
    OutOfMemory,
    /// On Metal, this is how work looks that the watchdog has killed.
    #[error("a workgroup did not take all its points")]
    BadReadBack,
}

/// The contents and sizes of a job's buffers.
#[derive(Clone)]
pub struct Upload<'a> {
    pub precision: Precision,
    pub words: Vec<u32>,
    pub reals: Vec<f64>,
    pub map: Vec<[f64; 2]>,
    pub sobol: Vec<u32>,
    /// Whether those two go in uniform buffers.
    pub uniform: [bool; 2],
    pub out_words: usize,
    pub out_reals: usize,
    /// The rows that `out_reals` starts with, each padded to an even length with its last number.
    pub state: Vec<&'a [f64]>,
    /// The part of `out_reals` that is read back.
    pub results: Range<usize>,
    pub staged_reals: usize,
}

impl Upload<'_> {
    pub fn new(precision: Precision, words: Vec<u32>) -> Self {
        let (reals, map, sobol, uniform, state, results) = Default::default();
        Self {
            precision,
            words,
            reals,
            map,
            sobol,
            uniform,
            out_words: 0,
            out_reals: 0,
            state,
            results,
            staged_reals: 0,
        }
    }

    /// As the device holds it.
    pub fn state_bytes(&self) -> Vec<u8> {
        let length = self.state.first().map_or(0, |row| row.len().next_multiple_of(2));
        let mut bytes = Vec::with_capacity(self.state.len() * length * real_bytes(self.precision));
        for row in &self.state {
            append_reals(&mut bytes, row, self.precision);
            append_reals(&mut bytes, &row[row.len() - row.len() % 2..], self.precision);
        }
        bytes
    }
}

pub fn real_bytes(precision: Precision) -> usize {
    if precision == Precision::F32 { 4 } else { 8 }
}

pub fn append_reals(bytes: &mut Vec<u8>, values: &[f64], precision: Precision) {
    match precision {
        Precision::F32 => bytes.extend(values.iter().flat_map(|&value| (value as f32).to_ne_bytes())),
        Precision::F64 => bytes.extend(bytemuck::cast_slice::<f64, u8>(values)),
    }
}

#[derive(Clone, Copy)]
pub enum Reals<'a> {
    Single(&'a [f32]),
    Double(&'a [f64]),
}

impl Reals<'_> {
    #[inline]
    pub fn at<const N: usize>(self, start: usize) -> [f64; N] {
        match self {
            Self::Single(all) => std::array::from_fn(|index| all[start..start + N][index].into()),
            Self::Double(all) => std::array::from_fn(|index| all[start..start + N][index]),
        }
    }

    pub fn append_to(self, target: &mut Vec<f64>, part: Range<usize>) {
        match self {
            Self::Single(all) => target.extend(all[part].iter().map(|&value| f64::from(value))),
            Self::Double(all) => target.extend(&all[part]),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Download<'a> {
    pub words: &'a [u32],
    pub reals: Reals<'a>,
}

/// One dispatch. See `Header` in `shaders/bindings.wgsl`.
#[derive(Clone, Copy, Default)]
pub struct Pass {
    pub groups: [u32; 2],
    pub nonce: u32,
    pub first_group: u32,
    pub first_turn: u32,
    pub turns: u32,
    pub count: u32,
    pub modes: [u32; 8],
}

impl Pass {
    pub fn header(&self) -> [[u32; 8]; 2] {
        let Self { nonce, first_group, first_turn, turns, count, modes, .. } = *self;
        [[nonce, 0, f32::INFINITY.to_bits(), f32::NAN.to_bits(), first_group, first_turn, turns, count], modes]
    }
}

/// Submissions run one after another, in the order that they were made.
pub trait Driver: Send + Sync {
    type Kernel: Send + Sync;
    type Buffers;
    type Ticket;

    /// Whether the device is still there.
    fn check(&self) -> Result<(), Trouble>;

    fn compile(&self, shader: &Shader) -> Result<Self::Kernel, Trouble>;

    fn upload(&self, upload: &Upload) -> Result<Self::Buffers, Trouble>;

    /// The last submission of a job also copies its results for `read`.
    fn submit(
        &self,
        buffers: &Self::Buffers,
        passes: &[(&Self::Kernel, Pass)],
        is_last: bool,
    ) -> Result<Self::Ticket, Trouble>;

    /// Whether it has ended, after a wait of up to so many seconds.
    fn has_landed(&self, ticket: &Self::Ticket, seconds: f64) -> Result<bool, Trouble>;

    fn read<T>(&self, ticket: Self::Ticket, reader: impl FnOnce(Download) -> T) -> Result<T, Trouble>;

    /// Seconds from some start.
    fn now(&self) -> f64 {
        crate::backend::clock::now()
    }
}
