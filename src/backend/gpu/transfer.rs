//! What a dispatch sends to the device, and what it reads back.

use crate::graph::Precision;

pub struct Upload {
    pub precision: Precision,
    pub words: Vec<u32>,
    pub reals: Vec<f64>,
    pub map: Vec<[f64; 2]>,
    pub sobol: Vec<u32>,
    pub groups: u32,
    pub out_words: usize,
    pub out_reals: usize,
}

pub struct Download {
    pub nonce: u32,
    pub words: Vec<u32>,
    pub reals: Vec<f64>,
}
