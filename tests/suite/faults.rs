use std::sync::Arc;

use montegrate::internals::backend::gpu::driver::Trouble;
use montegrate::internals::backend::gpu::{self, Gpu};
use montegrate::internals::backend::{Backend, DeviceInfo, Fault, Log, Tick, Walk, Work};
use montegrate::internals::graph::Program;
use montegrate::internals::message::Message;
use montegrate::{Device, DeviceKind, Integral, Method, Precision};

use crate::helpers::*;

fn on(device: &Device) -> Integral {
    integral("exp(x)", "x=0..1").method(Method::Plain).samples(600_000).device(device)
}

fn faulty(submissions: std::ops::Range<u32>, trouble: Trouble) -> Device {
    Device::of(vec![crate::meddler::failing(submissions, trouble)])
}

#[test]
fn each_passing_fault_is_got_over_with_the_same_bits() {
    let sound = on(&gpu()).run().unwrap();
    for trouble in [Trouble::TimedOut, Trouble::OutOfMemory, Trouble::BadReadBack] {
        let estimate = on(&faulty(3..4, trouble.clone())).run().unwrap();
        assert_eq!(
            (estimate.value, estimate.evaluations, codes(&estimate)),
            (sound.value, 600_000, vec!["device-fault"]),
            "{trouble}"
        );
        assert!(estimate.warnings[0].message.contains(&trouble.to_string()));
        assert_on_adapter(&estimate);
    }
}

#[test]
fn each_passing_fault_is_got_over_by_chains_and_by_staged_values() {
    let chains = integral("x", "x=0..1").weight("x").precision(Precision::F32).samples(100_000);
    let bins = on(&gpu()).samples(600_000).option("histogram", "x=0..1:20").unwrap();
    for (integral, number) in [(chains, 20), (bins, 8)] {
        let bits = |device: &Device| {
            integral.clone().device(device).run().map(|own| (own.results, own.histograms, own.warnings.len()))
        };
        let (results, histograms, _) = bits(&gpu()).unwrap();
        // A software adapter cuts long loops short by design, which is no news.
        for (trouble, warnings) in
            [(Trouble::TimedOut, 1..=1), (Trouble::OutOfMemory, 1..=1), (Trouble::BadReadBack, 0..=1)]
        {
            let found = bits(&faulty(number..number + 1, trouble.clone())).unwrap();
            assert!(found.0 == results && found.1 == histograms && warnings.contains(&found.2), "{trouble}: {found:?}");
        }
    }
}

#[test]
fn each_lasting_fault_moves_the_rest_to_another_device_and_says_so() {
    let sound = on(&Device::cpu()).run().unwrap();
    for trouble in [Trouble::Lost(String::new()), Trouble::TimedOut, Trouble::OutOfMemory, Trouble::BadReadBack] {
        let estimate = on(&faulty(5..u32::MAX, trouble.clone())).run().unwrap();
        assert!((estimate.value - sound.value).abs() < 1e-6, "{trouble}");
        assert_ne!(estimate.value, sound.value, "the tiles that the adapter finished are kept");
        assert_ne!(estimate.device.index, Some(0));
        assert!(
            estimate.warnings.iter().any(|warning| warning.message.contains("another device took over")),
            "{:?}",
            estimate.warnings
        );
    }
}

#[test]
fn without_f64_the_cpu_takes_over_and_says_so() {
    let portable = Device::of(vec![gpu_variants()[2].1.clone()]);
    let huge = integral("1e60*x", "x=0..1").device(&portable);
    let estimate = huge.run().unwrap();
    assert_right(&estimate, 5e59);
    assert_eq!((estimate.device.kind, estimate.precision), (DeviceKind::Cpu, Precision::F64));
    assert!(estimate.notes.iter().any(|note| note.contains("has no f64")), "{:?}", estimate.notes);
    assert_refused(huge.precision(Precision::F64), "has no f64");
}

#[test]
fn without_an_adapter_there_is_advice_and_auto_still_runs() {
    let without =
        |arguments| Ran::from(Folder::new().program(COMMAND, arguments).env("WGPU_BACKEND", "noop").output().unwrap());
    without("integrate x x=0..1 --device gpu").assert_says(1, "mesa-vulkan-drivers");
    assert_eq!(without("integrate x x=0..1 -n 2e9 --method qmc --json").json()["device"]["kind"], "cpu");
    run("integrate x x=0..1 --device nonesuch").assert_says(2, "there is no device `nonesuch`");
}

/// Counts how often a device waited for work of its own.
struct Counted(Gpu, std::sync::atomic::AtomicU64);

impl Backend for Counted {
    fn info(&self) -> DeviceInfo {
        self.0.info()
    }

    fn refusal(&self, program: &Program, precision: Precision) -> Option<Message> {
        self.0.refusal(program, precision)
    }

    fn sample(&self, work: &Work, log: &Log, tick: Tick) -> Result<(), Fault> {
        self.0.sample(work, log, &mut |points| {
            self.1.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
            tick(points)
        })
    }

    fn walk(&self, walk: &Walk, log: &Log, tick: Tick) -> Result<Vec<Vec<f64>>, Fault> {
        self.0.walk(walk, log, tick)
    }
}

#[test]
fn two_adapters_share_the_tiles() {
    assert!(gpu::adapters().len() >= 2, "this needs a second adapter: install libegl1 and libgl1-mesa-dri");
    let both = [0, 1].map(|index| {
        // A round that fits one dispatch goes to whichever adapter asks first.
        Arc::new(Counted(narrow_gpu(index, 8), Default::default()))
    });
    let shared = on(&Device::of(both.iter().map(|gpu| gpu.clone() as _).collect())).samples(50_000_000).run().unwrap();
    assert_right(&shared, std::f64::consts::E - 1.0);
    assert!((shared.value - on(&Device::cpu()).samples(50_000_000).run().unwrap().value).abs() < 1e-6);
    assert!(both.iter().all(|gpu| gpu.1.load(std::sync::atomic::Ordering::Relaxed) > 0));
    for choice in ["all", "0,1", "1,cpu"] {
        let result =
            run(&format!("integrate --builtin gaussian --method vegas --seed 1 --json --device {choice}")).json();
        assert_eq!(result["warnings"], serde_json::json!([]));
        let [kind, name] = ["kind", "name"].map(|key| result["device"][key].as_str().unwrap());
        assert_ne!(kind, "cpu", "{choice}");
        // `all` takes a lone hardware GPU by itself, however many ways lead to it.
        let may_be_alone = choice == "all" && kind == "gpu";
        assert!(may_be_alone || name.contains(" + "), "{choice}: {result}");
        assert!(
            (result["value"].as_f64().unwrap() - result["exact"].as_f64().unwrap()).abs()
                < 5.0 * result["error"].as_f64().unwrap()
        );
    }
}
