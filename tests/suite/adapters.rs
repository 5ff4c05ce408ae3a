//! Which adapters a job may use, and whether it trusts them.

use montegrate::internals::backend::Card;
use montegrate::internals::backend::card::{self, AMD, INTEL, NVIDIA};
use montegrate::internals::backend::gpu::driver::Trouble;
use montegrate::{Device, DeviceKind, Estimate, Method, Precision};
use serde_json::Value;

use crate::helpers::*;
use crate::meddler::{Compiler, miscompiling};

/// Of a route, a vendor, a model and a place on the bus.
fn machine(adapters: &[(&str, u32, u32, Option<u32>)]) -> Vec<Card> {
    let card = |(adapter, &(route, vendor, model, bus)): (usize, &(&str, u32, u32, Option<u32>))| {
        let pci_bus_id = bus.map(|bus| format!("0000:{bus:02x}:00.0"));
        Card { adapter, route: route.into(), vendor, model, pci_bus_id, is_discrete: true }
    };
    adapters.iter().enumerate().map(card).collect()
}

fn shown(adapters: &[Card], variables: &[(&str, &str)]) -> Vec<usize> {
    let variable = |name: &str| variables.iter().find(|own| own.0 == name).map(|own| own.1.to_string());
    let hidden = card::hidden(adapters, variable, |card| Some(format!("GPU-{}abc-77", card.adapter)));
    (0..adapters.len()).filter(|&adapter| hidden[adapter].is_none()).collect()
}

#[test]
fn a_card_counts_once_however_many_ways_lead_to_it() {
    let adapters = machine(&[
        ("Vulkan radv", AMD, 1, Some(3)),
        ("Vulkan radv", AMD, 1, Some(4)),
        ("Vulkan amdvlk", AMD, 1, Some(4)),
        ("Dx12", AMD, 1, None),
        ("Dx12", INTEL, 2, None),
        ("Dx12", INTEL, 2, None),
        ("Gl", AMD, 0, None),
    ]);
    assert_eq!(Vec::from_iter(card::distinct(&adapters).iter().map(|card| card.adapter)), [0, 1, 4, 5]);
}

#[test]
fn a_schedulers_variables_choose_the_cards() {
    // The driver lists them in another order than the bus has.
    let node = machine(&[
        ("Vulkan", NVIDIA, 1, Some(0xc1)),
        ("Vulkan", NVIDIA, 1, Some(0x07)),
        ("Vulkan", NVIDIA, 1, Some(0x47)),
        ("Vulkan", AMD, 2, Some(0x02)),
        ("Gl", NVIDIA, 0, None),
    ]);
    for (list, wanted) in [
        ("0", &[1, 3][..]),
        ("2, 1", &[0, 2, 3]),
        ("0,1,2", &[0, 1, 2, 3, 4]),
        ("GPU-2ABC", &[2, 3]),
        ("1,7,0", &[2, 3]),
        ("", &[3]),
        ("-1", &[3]),
        ("NoDevFiles", &[3]),
        ("MIG-0abc", &[3]),
    ] {
        assert_eq!(shown(&node, &[("CUDA_VISIBLE_DEVICES", list)]), wanted, "{list}");
    }
    assert_eq!(shown(&node, &[]), [0, 1, 2, 3, 4]);

    let node = machine(&[1, 2, 3, 4].map(|bus| ("Vulkan", AMD, 1, Some(bus))));
    let by_slurm = ["ROCR_VISIBLE_DEVICES", "CUDA_VISIBLE_DEVICES", "GPU_DEVICE_ORDINAL"].map(|name| (name, "2,3"));
    assert_eq!(shown(&node, &by_slurm), [2, 3]);
    assert_eq!(shown(&node, &by_slurm[1..2]), [2, 3]);
    assert_eq!(shown(&node, &[by_slurm[0], ("HIP_VISIBLE_DEVICES", "1")]), [3]);
    let node = machine(&[1, 2].map(|bus| ("Vulkan", INTEL, 1, Some(bus))));
    assert_eq!(shown(&node, &[("ZE_AFFINITY_MASK", "1.0,1.1")]), [1]);
}

/// RADV lists a card that is not there, and fails to open it.
#[test]
fn the_command_heeds_those_variables() {
    let radv = [
        ("VK_ICD_FILENAMES", "/usr/share/vulkan/icd.d/radeon_icd.x86_64.json"),
        ("RADV_FORCE_FAMILY", "navi21"),
        ("WGPU_BACKEND", "vulkan"),
    ];
    let with = |list: &str, arguments: &str| {
        Ran::from(
            Folder::new().program(COMMAND, arguments).envs(radv).env("ROCR_VISIBLE_DEVICES", list).output().unwrap(),
        )
    };
    assert_eq!(with("0", "devices --json").json()[0]["kind"], "gpu", "this needs Debian's mesa-vulkan-drivers");
    assert_eq!(with("", "devices --json").json()[0]["kind"], "cpu");
    with("", "integrate x x=0..1 --device gpu").assert_says(1, "ROCR_VISIBLE_DEVICES leaves this job no GPU");
    let report = with("0", "verify");
    assert!(
        report.status == 1 && report.stdout.contains("1002:") && report.stdout.contains("FAILED"),
        "{}",
        report.stdout
    );
}

fn replaced(source: &str, old: &str, new: &str) -> Result<String, Trouble> {
    Ok(source.replace(old, new))
}

fn run_with(compiler: Compiler) -> Estimate {
    let wave = integral("sin(x)*exp(y)", "x=0..pi y=0..1").method(Method::Plain).samples(100_000);
    let estimate = wave.device(&Device::of(vec![miscompiling(compiler)])).run().unwrap();
    assert!((estimate.value - 2.0 * 1_f64.exp_m1()).abs() < 5.0 * estimate.error, "{estimate}");
    estimate
}

#[track_caller]
fn assert_told(estimate: &Estimate, parts: [&str; 2]) {
    assert_eq!(codes(estimate), ["device-fault"]);
    assert!(parts.iter().all(|part| estimate.warnings[0].message.contains(part)), "{:?}", estimate.warnings);
}

#[test]
fn a_faulty_feature_gives_way_to_the_portable_path() {
    let cases: [(Compiler, &str); 3] = [
        (|source| replaced(source, "subgroupAdd(own.squares)", "subgroupMax(own.squares)"), "reduction by subgroups"),
        (|source| replaced(source, "u64(b)) >> 32u", "u64(b)) >> 33u"), "Philox"),
        (
            |source| if source.contains("u64(") { Ok("no such type".into()) } else { Ok(source.into()) },
            "could not compile",
        ),
    ];
    for (compiler, failure) in cases {
        let estimate = run_with(compiler);
        assert_told(&estimate, [failure, "portable path"]);
        assert_on_adapter(&estimate);
    }
}

#[test]
fn an_adapter_with_wrong_answers_gives_way_to_the_cpu() {
    let cases: [(Compiler, &str); 5] = [
        (
            |source| {
                replaced(
                    source,
                    "opaque(opaque(opaque(x - k * HALF_PI[0]) - k * HALF_PI[1])",
                    "opaque((x - k * (HALF_PI[0] + HALF_PI[1]))",
                )
            },
            "sin, cos",
        ),
        (
            |source| replaced(source, "(top_words(x) & vec2(exponent_mask())) != vec2(exponent_mask())", "vec2(true)"),
            "count of bad values",
        ),
        (|source| replaced(source, "select(sqrt(x), not_a_number(), x < ZERO)", "sqrt(abs(x))"), "NaN and infinity"),
        (|source| replaced(source, "reverseBits(digits)", "digits"), "Sobol"),
        (|source| replaced(source, "/ (parts[0] + 1.0)", "/ (parts[0] + 1.00001)"), "log"),
    ];
    for (compiler, failure) in cases {
        let estimate = run_with(compiler);
        assert_told(&estimate, [failure, "another device took over"]);
        assert_eq!(estimate.device.kind, DeviceKind::Cpu);
    }
}

#[test]
fn the_hardwares_functions_serve_only_where_they_are_as_good() {
    let abilities = |compiler| {
        let test = miscompiling(compiler).self_test(Precision::F32).clone();
        assert_eq!(test.failures(), None);
        test.abilities().map(|own| [own.hardware_exp, own.hardware_log]).unwrap()
    };
    // A software adapter's are too rough, so ours stand in for good ones.
    fn good(source: &str) -> String {
        source
            .replace("return hardware_exp(x)", "return (own_exp(x))")
            .replace("return hardware_log(x)", "return (own_log(x))")
    }
    assert_eq!(abilities(|source| Ok(good(source))), [true, true]);
    assert_eq!(abilities(|source| replaced(&good(source), "(own_exp(x))", "own_exp(x) * 1.0000001")), [false, true]);
    assert_eq!(
        abilities(|source| replaced(&good(source), "(own_log(x))", "own_log(x) + 2e-7 * (x - 1.0) / x * 99.0")),
        [true, false]
    );
}

#[test]
fn a_kernel_that_does_not_compile_leaves_the_work_to_the_cpu_with_a_note() {
    let estimate =
        run_with(|source| Ok(if source.contains("draw_philox") { "nonsense".into() } else { source.into() }));
    assert_eq!((estimate.device.kind, codes(&estimate)), (DeviceKind::Cpu, Vec::new()));
    assert!(
        estimate.notes[0].contains("could not compile") && !estimate.notes[0].contains("lost"),
        "{:?}",
        estimate.notes
    );
}

#[test]
fn verify_and_bench_give_a_report_to_paste() {
    let has_report = |report: Value| {
        let test = &report["adapters"][0]["self_tests"][0];
        let names = Vec::from_iter(
            test["attempts"][0]["checks"].as_array().unwrap().iter().map(|check| check["name"].as_str().unwrap()),
        );
        assert!(
            ["Philox", "Sobol", "exp", "sin", "NaN and infinity"].iter().all(|name| names.contains(name)),
            "{report}"
        );
        assert!(
            test["passed"] == true
                && report["version"].is_string()
                && report["adapters"][0]["device"]["driver"].is_string()
        );
    };
    for arguments in
        ["verify", "verify --device 0", "verify x x=0..1 --method plain -n 1e4", "bench --device 0 --time 0.1s"]
    {
        has_report(run(&format!("{arguments} --json")).json());
    }
    let ran = run("verify");
    assert!(
        ran.status == 0 && ran.stdout.contains("adapter 1:") && ran.stdout.contains("f32 self-test   passed"),
        "{}",
        ran.stdout
    );
    run("verify --device cpu").assert_says(2, "needs a GPU adapter");
}
