//! Criterion benchmarks of the generators, the vector functions, the tape and the host's steps.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use fearless_simd::{Level, dispatch};
use montegrate::internals::backend::cpu::{self, real::Row};
use montegrate::internals::backend::{Batch, Pool, Region, Source};
use montegrate::internals::method::strata::allocate;
use montegrate::internals::method::vegas::refine::Refinement;
use montegrate::internals::problem_of;
use montegrate::internals::sampling::Map;
use montegrate::internals::sampling::philox::Stream;
use montegrate::internals::stats::weights::normalise;
use montegrate::{Device, Integral, Precision};

const POINTS: u32 = 1 << 16;

fn philox(criterion: &mut Criterion) {
    let (mut rows, stream) = (std::array::from_fn(|_| Row::new(512)), Stream { seed: 1, number: 2 });
    let mut group = criterion.benchmark_group("philox");
    group.throughput(Throughput::Elements(512));
    group.bench_function("scalar", |bencher| {
        bencher.iter(|| (0..512).for_each(|index| _ = black_box(stream.words(black_box(index), 0))))
    });
    group.bench_function("simd", |bencher| {
        bencher
            .iter(|| dispatch!(Level::new(), simd => cpu::philox::fill(simd, stream, 0, 0, black_box(&mut rows), 512)))
    });
}

/// Whole tiles on one thread. A function's own price is its time less that of `x`.
fn tiles(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("tiles");
    group.throughput(Throughput::Elements(POINTS.into()));
    let functions =
        ["x", "exp(x)", "log(x)", "sin(x)", "erf(x)", "norminv(x)"].map(|formula| (formula, "x=0..1", Source::Sobol));
    let tapes = [Source::Philox, Source::Sobol].map(|source| ("exp(-25*sum((x-0.5)^2))", "x[1..4]=0..1", source));
    for ((formula, variable, source), precision) in
        functions.into_iter().chain(tapes).flat_map(|case| [(case, Precision::F32), (case, Precision::F64)])
    {
        let problem = problem_of(&Integral::new(formula).variable(variable)).unwrap();
        let regions = vec![Region { cell: 0, stream: 0, first: 0, count: POINTS, grid_bits: 0 }];
        let (program, params) = (problem.shape.program.clone(), problem.params);
        let batch = Batch {
            program,
            params,
            precision,
            seed: 1,
            source,
            cells: None,
            map: None,
            regions,
            marginals: None,
            weight: 1.0,
        };
        let mut pool = Pool::new(&Device::cpu().threads(1), &batch.program, None).unwrap();
        group.bench_function(format!("{formula} {source:?} {precision}"), |bencher| {
            bencher.iter(|| pool.sample(&[&batch], &mut |_| true))
        });
    }
}

fn host_steps(criterion: &mut Criterion) {
    let mut shares: Vec<f64> = (0..4096).map(|cell| 1.0 / f64::from(cell + 10)).collect();
    normalise(&mut shares);
    criterion.bench_function("allocate 4096 strata", |bencher| bencher.iter(|| allocate(black_box(&shares), 1 << 30)));
    let (map, refinement) =
        (Map::identity(1, 1024), Refinement { threshold: 1e-9, exponent: 0.5, floor: 0.005, bins: 1024 });
    criterion.bench_function("refine 1024 bins", |bencher| {
        bencher.iter(|| refinement.apply(&map.edges[0], black_box(&shares[..1024]), 0.0))
    });
}

criterion_group!(benches, philox, tiles, host_steps);
criterion_main!(benches);
