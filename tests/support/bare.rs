//! The bare kernel of the benchmarks, and the batches whose kernels are measured against it.

use std::sync::Arc;

use montegrate::internals::backend::{Batch, Cells, Region, Source};
use montegrate::internals::problem_of;
use montegrate::internals::sampling::{JitteredGrid, Map};
use montegrate::{Integral, Precision};

pub const BINS: usize = 256;

/// With so many points to a turn. The map is in a uniform buffer, or else in storage.
pub fn source(lanes: u32, points: u32, has_map: bool, is_uniform: bool) -> String {
    let map = if is_uniform {
        "var<uniform> map: array<vec4<f32>, 4096>"
    } else {
        "var<storage, read> map: array<vec2<f32>>"
    };
    let constants = format!("const LANES = {lanes}u;\nconst POINTS = {points}u;\nconst HAS_MAP = {has_map};\n");
    format!("{constants}@group(0) @binding(5) {map};\n{}", include_str!("../../benches/bare.wgsl"))
}

/// Of so many points, a power of two.
pub fn batches(points: u32) -> [(&'static str, Batch); 3] {
    let problem = problem_of(&Integral::new("exp(-25*sum((x-0.5)^2))").variable("x[1..4]=0..1")).unwrap();
    let grid_bits = JitteredGrid::new(points.into(), 4).bits;
    let plain = Batch {
        regions: vec![Region { cell: 0, stream: 1, first: 0, count: points, grid_bits }],
        ..Batch::new(problem.shape.program.clone(), problem.params, Precision::F32, 1, Source::Philox)
    };
    let mapped = Batch { map: Some(Arc::new(Map::identity(4, BINS))), ..plain.clone() };
    let cells = Some(Arc::new(Cells::grid(&[1; 4])));
    [
        ("plain", plain),
        ("vegas", Batch { source: Source::Jittered, cells, ..mapped.clone() }),
        ("vegas-qmc", Batch { source: Source::Sobol, ..mapped }),
    ]
}
