//! Every back end against the scalar definition, on the same points, through each kind of batch.

use std::sync::Arc;

use montegrate::internals::backend::gpu::Options;
use montegrate::internals::backend::{Backend, Batch, Cells, MarginalRequest, Pool, Region, Source, Tally};
use montegrate::internals::graph::{Builder, Program};
use montegrate::internals::problem_of;
use montegrate::internals::sampling::{Coordinate, JitteredGrid, Map, sobol};
use montegrate::internals::stats::{MarginalKind, Marginals, Moments, Spread};
use montegrate::{Device, Method, Precision};

use crate::helpers::*;

pub fn each_kind_of_batch(precision: Precision) -> Vec<(&'static str, Batch)> {
    with_more_results(precision, "")
}

fn with_more_results(precision: Precision, more: &str) -> Vec<(&'static str, Batch)> {
    // The last axis is unused, and one result is tiny. It takes complements. Its offset keeps the grid's points off its zeros.
    let problem = problem_of(
        &integral(
            &format!("[a*exp(-sum(x^2))*cos(3*y), 1e-25*(x[1]+y+0.05)*(1-x[1])*(2-y){more}]"),
            "x[1..4]=0..1 y=-1..2 z=0..1",
        )
        .param("a", 2.0),
    )
    .unwrap();
    let region = |cell, first, count| Region {
        cell,
        stream: 7 + cell as u64 + (1 << 40),
        first,
        count,
        grid_bits: JitteredGrid::new(u64::from(count).max(2), 6).bits,
    };
    let regions = vec![region(0, 0, 20_001), region(0, 5, 1)];
    let (program, params) = (problem.shape.program.clone(), problem.params);
    let plain = Batch {
        program,
        params,
        precision,
        seed: 0x1234_5678_9abc,
        source: Source::Philox,
        cells: None,
        map: None,
        regions,
        marginals: None,
        weight: 1.0,
    };
    let edges = (0..=16).map(|edge| Coordinate::new(f64::from(edge * (edge + 16)) / 512.0)).collect();
    let (map, cells) =
        (Some(Arc::new(Map { edges: vec![edges; 6] })), Some(Arc::new(Cells::grid(&[32, 2, 1, 1, 1, 1]))));
    let jittered = Batch {
        source: Source::Jittered,
        cells: cells.clone(),
        regions: vec![region(3, 0, 32), region(45, 0, 16_384)],
        ..plain.clone()
    };
    let sobol = Batch { source: Source::Sobol, regions: vec![region(0, 3 << 29, 16_384)], ..plain.clone() };
    let lattice = |is_folded| Batch {
        source: Source::Lattice { is_folded },
        regions: vec![region(0, 0, 64), region(0, 3 << 28, 9001)],
        ..plain.clone()
    };
    let marginals = |kind, bins| Some(MarginalRequest { kind, bins, output: 0 });
    vec![
        (
            "strata",
            Batch {
                cells: Some(Arc::new(Cells::grid(&[5, 3, 1, 1, 1, 1]))),
                regions: vec![region(7, 0, 999), region(14, 0, 2)],
                ..plain.clone()
            },
        ),
        (
            "grid",
            Batch { source: Source::Grid { steps: 7, axes: 5 }, regions: vec![region(0, 0, 16_807)], ..plain.clone() },
        ),
        ("jittered through a map", Batch { map: map.clone(), ..jittered.clone() }),
        ("lattice", lattice(false)),
        ("folded lattice through a map", Batch { map: map.clone(), ..lattice(true) }),
        ("map training", Batch { map, marginals: marginals(MarginalKind::Power(0.7), 16), ..sobol.clone() }),
        ("exploration", Batch { cells, marginals: marginals(MarginalKind::Variance, 2), ..sobol.clone() }),
        ("Sobol", Batch { regions: vec![region(0, 1, 1), region(0, 96, 9000)], ..sobol }),
        ("jittered", jittered),
        ("plain", plain),
    ]
}

/// The tally that the definitions give, in f64.
fn defined(batch: &Batch, region: &Region) -> Tally {
    let values = |index: u32| {
        let (point, jacobian) = batch.point(region, index);
        let all = batch.program.graph.evaluate(&point, &batch.params, Precision::F64);
        batch.program.outputs.iter().map(|&id| all[id] * jacobian).collect::<Vec<f64>>()
    };
    let indices = region.first..region.first + region.count;
    let all: Vec<Vec<f64>> = indices.clone().map(values).collect();
    let moments = |output: usize| {
        let moments = Moments::of(all.iter().map(|values| values[output]));
        let gaps =
            (0..all.len()).filter(|index| index & 16 != 0).map(|index| all[index][output] - all[index - 16][output]);
        Moments {
            spread: if batch.source.spread() == Spread::WithinPairs {
                gaps.fold(0.0, f64::hypot)
            } else {
                moments.spread
            },
            ..moments
        }
    };
    let marginals = batch.marginals.map(|MarginalRequest { kind, bins, .. }| {
        let mut sums = vec![0.0; batch.axes() * bins * kind.sums_per_bin()];
        for ((index, values), axis) in
            indices.zip(&all).flat_map(|point| (0..batch.axes()).map(move |axis| (point, axis)))
        {
            let bin = axis * bins + (sobol::word(batch.stream(region), index, axis) >> (32 - bins.ilog2())) as usize;
            match kind {
                MarginalKind::Power(power) => sums[bin] += values[0].abs().powf(power),
                MarginalKind::Variance => {
                    (0..2).for_each(|power| sums[2 * bin + power] += values[0].powi(power as i32 + 1))
                }
            }
        }
        Marginals { kind, points_per_bin: all.len() as f64 / bins as f64, pivot: 0.0, unit: 1.0, sums }
    });
    Tally {
        moments: (0..all[0].len()).map(moments).collect(),
        marginals: marginals.map(Box::new),
        bad_count: 0,
        bad_points: Vec::new(),
    }
}

fn sample(device: &Device, batch: &Batch) -> Vec<Tally> {
    let mut pool = Pool::new(device, &batch.program, Some(batch.precision)).unwrap();
    let tallies = pool.sample(&[batch], &mut |_| true).unwrap().remove(0);
    assert_eq!(pool.incidents(&pool.info(&batch.program, batch.precision)).unwrap(), []);
    assert_eq!(tallies.len(), batch.regions.len());
    tallies
}

fn check(name: &str, device: &Device, precision: Precision) {
    check_batches(name, device, precision, each_kind_of_batch(precision));
}

fn check_batches(name: &str, device: &Device, precision: Precision, batches: Vec<(&str, Batch)>) {
    let tolerance = if precision == Precision::F32 { 1e-6 } else { 1e-13 };
    for (kind, batch) in batches {
        for (region, found) in batch.regions.iter().zip(sample(device, &batch)) {
            let wanted = defined(&batch, region);
            assert_eq!((found.moments.len(), found.bad_count), (wanted.moments.len(), 0), "{kind} on {name}");
            for (found, wanted) in found.moments.iter().zip(&wanted.moments) {
                // A few points do not average their rounding away.
                let slack = tolerance * if region.count < 100 { 20.0 } else { 1.0 };
                let gaps = [
                    (found.mean - wanted.mean) / wanted.abs_mean,
                    (found.high - wanted.high) / wanted.peak() / 20.0,
                    (found.low - wanted.low) / wanted.peak() / 20.0,
                ];
                let spread = (found.spread - wanted.spread).abs() <= 100.0 * slack * wanted.spread;
                let counts = (found.count, found.nonzero) == (wanted.count, wanted.nonzero);
                assert!(
                    gaps.iter().all(|gap| gap.abs() < slack) && spread && counts,
                    "{kind} on {name} in {precision}:\n{found:?}\n{wanted:?}"
                );
            }
            assert_eq!(found.marginals.is_some(), wanted.marginals.is_some());
            if let (Some(mut found), Some(wanted)) = (found.marginals, wanted.marginals) {
                assert_eq!(found.sums.len(), wanted.sums.len(), "{kind} on {name}");
                found.reframe(0.0, 1.0);
                let size = wanted.sums.iter().fold(0.0, |size: f64, sum| size.max(sum.abs()));
                assert!(
                    found.sums.iter().zip(&wanted.sums).all(|(a, b)| (a - b).abs() < 1e-4 * size),
                    "{kind} on {name}:\n{found:?}\n{wanted:?}"
                );
            }
        }
    }
}

#[test]
fn the_cpu_follows_the_definitions() {
    [Precision::F32, Precision::F64].into_iter().for_each(|precision| check("cpu", &Device::cpu(), precision));
}

#[test]
fn the_adapter_follows_the_definitions() {
    for (name, gpu) in gpu_variants() {
        let precisions = [Precision::F32, Precision::F64]
            .into_iter()
            .filter(|&precision| precision == Precision::F32 || gpu.info().f64);
        precisions.for_each(|precision| check(name, &Device::of(vec![gpu.clone()]), precision));
    }
}

#[test]
fn staged_values_follow_the_definitions() {
    // The longer formula has one kernel for all sources but the grid, and the shorter one for each.
    for (results, precision, variants) in
        [(12, Precision::F32, 0..1), (70, Precision::F32, 0..2), (70, Precision::F64, 0..1)]
    {
        let more = String::from_iter((1..=results).map(|k| format!(", a*exp({k}*x[2]/50)+y^2")));
        for (name, gpu) in gpu_variants()[variants].iter().filter(|own| precision == Precision::F32 || own.1.info().f64)
        {
            check_batches(name, &Device::of(vec![gpu.clone()]), precision, with_more_results(precision, &more));
        }
    }
}

#[test]
fn rare_huge_and_bad_values_are_tallied_as_the_cpu_does() {
    let formula = "[x < 0.003, 1e30*(x < 0.003) + x, 1e-30*x + (x < 0.003), 1e-30*(x < 0.003), sqrt(x - 0.003), 1e20, 1/(x > 0.5)]";
    // Each by itself, since one output's care is every output's.
    let problem = problem_of(&integral(formula, "x=0..1")).unwrap();
    let (whole, regions) = (
        &problem.shape.program,
        [20_001, 32_768].map(|count| Region { cell: 0, stream: 1, first: 0, count, grid_bits: 3 }),
    );
    for (&output, source) in
        whole.outputs[..7].iter().zip([Source::Philox, Source::Sobol, Source::Jittered].into_iter().cycle())
    {
        let builder = Builder::extending(&whole.graph);
        let program = Program::new(&builder, 1, &[builder.node(output)], None);
        let regions = regions[usize::from(source == Source::Jittered)..].to_vec();
        let batch = Batch { regions, ..Batch::new(program, problem.params.clone(), Precision::F32, 1, source) };
        let wanted = sample(&Device::cpu(), &batch);
        for (name, gpu) in &gpu_variants()[..2] {
            for (found, wanted) in sample(&Device::of(vec![gpu.clone()]), &batch).iter().zip(&wanted) {
                let counts = |own: &Tally| (own.moments[0].nonzero, own.bad_count, own.bad_points.first().copied());
                let sizes = |own: &Tally| {
                    [own.moments[0].mean, own.moments[0].abs_mean, own.moments[0].spread, own.moments[0].high]
                };
                let are_near =
                    sizes(found).into_iter().zip(sizes(wanted)).all(|(a, b)| (a - b).abs() <= 1e-4 * b.abs());
                assert!(counts(found) == counts(wanted) && are_near, "on {name}:\n{found:?}\n{wanted:?}");
            }
        }
    }
}

#[test]
fn bits_do_not_depend_on_threads_or_dispatch_size() {
    let narrow = Device::of(vec![Arc::new(narrow_gpu(0, 3))]);
    for method in [Method::Plain, Method::Miser, Method::Vegas, Method::VegasQmc] {
        let bits = |device: &Device| {
            let estimate = integral("exp(-25*sum((x-0.5)^2))", "x[1..4]=0..1")
                .method(method)
                .samples(400_000)
                .device(device)
                .run()
                .unwrap();
            assert_right(&estimate, 0.015765677414027464);
            (is_on_adapter(&estimate), estimate.value.to_bits(), estimate.error.to_bits())
        };
        assert_eq!(bits(&Device::cpu().threads(1)), bits(&Device::cpu().threads(2)), "{method}");
        let (_, value, error) = bits(&gpu());
        assert_eq!(bits(&narrow), (true, value, error), "{method}");
    }
}

#[test]
fn a_new_parameter_compiles_nothing() {
    let gpu = open_gpu(Options::default());
    for a in [1.0, 2.0, 3.5] {
        let power = integral("x^a", "x=0..a")
            .param("a", a)
            .method(Method::Plain)
            .samples(10_000)
            .device(&Device::of(vec![gpu.clone()]));
        assert_right(&power.run().unwrap(), a.powf(a + 1.0) / (a + 1.0));
        assert_eq!(own_kernels(&gpu), 1);
    }
}

#[test]
fn swiftshader_passes_the_adapters_tests() {
    let driver = std::env::var("SWIFTSHADER_ICD").unwrap_or("/usr/lib/chromium/vk_swiftshader_icd.json".into());
    assert!(
        std::path::Path::new(&driver).exists(),
        "install Chromium, or point SWIFTSHADER_ICD at its vk_swiftshader_icd.json"
    );
    let environment = [("VK_ICD_FILENAMES", driver.as_str()), ("WGPU_BACKEND", "vulkan")];
    let devices: Ran = Folder::new().program(COMMAND, "devices").envs(environment).output().unwrap().into();
    assert!(devices.stdout.contains("SwiftShader") && !devices.stdout.contains("llvmpipe"), "{}", devices.stdout);
    let tests = [
        "batches::the_adapter",
        "batches::bits",
        "batches::staged",
        "functions::",
        // These have no operation that the functions lack.
        "--skip=functions::derivatives",
        "--skip=functions::bounds",
        "sampling::philox",
        "faults::each",
        "faults::without_f64",
        "shaders::a_users_function",
    ];
    let ran: Ran = std::process::Command::new(std::env::current_exe().unwrap())
        .args(tests)
        .envs(environment)
        .output()
        .unwrap()
        .into();
    assert!(ran.status == 0 && ran.stdout.contains("ok. 15 passed"), "{}{}", ran.stdout, ran.stderr);
}
