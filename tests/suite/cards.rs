//! The dispatch code on simulated cards. Their clocks stand still while the host works, so no test here is timed.

use std::ops::ControlFlow;
use std::sync::Arc;

use montegrate::internals::backend::Card;
use montegrate::internals::backend::gpu::Gpu;
use montegrate::{Device, DeviceKind, Estimate, Integral, Method, Precision, Stop};

use crate::helpers::*;
use crate::simulated::{DATA_CENTRE, INTEGRATED, MID_RANGE, MODELS, Model, Record, Simulated};

const GAUSSIAN_COST: f64 = 60.0;

fn gaussian() -> Integral {
    Integral::builtin("gaussian").method(Method::Plain).seed(1)
}

/// Its integral is 1. What has hung a card is remembered by its text, so each test has a `tag` of its own.
fn looping(tag: u32) -> Integral {
    let body = format!("var sum = 0.0; for (var k = 0; k < 2; k++) {{ sum += x[k]; }} return sum + 1e-30 * {tag}.0;");
    Integral::wgsl(format!("fn f(x: vec2f) -> f32 {{ {body} }}")).variable("x[1..2]=0..1").method(Method::Plain).seed(1)
}

/// On which a thread takes so many seconds over a pair of points of a WGSL function.
fn with_turn_of(seconds: f64, model: Model) -> Model {
    Model { wgsl_cost: Some(seconds * model.lane_speed / 4.0), ..model }
}

fn on(card: &Arc<Gpu<Simulated>>) -> Device {
    Device::of(vec![card.clone()])
}

#[track_caller]
fn assert_fills(model: Model, integral: Integral, share: f64) -> Estimate {
    let card = model.open();
    let estimate = integral.device(&on(&card)).run().unwrap();
    let record @ Record { seconds, useful, longest, resets, .. } = card.driver.record();
    assert!(useful > share * seconds && resets == 0 && longest < model.watchdog / 4.0, "{record:?} on {}", model.name);
    assert_eq!(estimate.device.kind, DeviceKind::Gpu);
    estimate
}

#[test]
fn a_run_of_two_seconds_fills_each_card() {
    for model in MODELS {
        let samples = (2.0 * model.peak(GAUSSIAN_COST)) as u64;
        assert_fills(model, gaussian().samples(samples), 0.8);
        assert_fills(
            Model { wgsl_cost: Some(1000.0 * GAUSSIAN_COST), ..model },
            looping(0).samples(samples / 1000),
            0.8,
        );
    }
}

#[test]
fn a_workgroup_that_outlasts_a_usual_submission_does_not_run_alone() {
    for seconds in [0.04, 0.2] {
        let model = with_turn_of(seconds, MID_RANGE);
        assert_fills(model, looping(1).samples((200.0 * 128.0) as u64 * model.resident as u64), 0.5);
    }
    // Here a formula's whole tile takes that long.
    let slow = Model { lane_speed: 4e5, ..INTEGRATED };
    assert_fills(slow, gaussian().samples(300_000_000), 0.5);
}

#[test]
fn a_thread_that_would_outlast_the_watchdog_takes_a_part_of_its_tile() {
    // Even the shortest tile takes a thread 0.3 s.
    const PENALTY: f64 = 4000.0;
    let (card, quick) = (Model { f64_penalty: Some(PENALTY), ..MID_RANGE }.open(), MID_RANGE.open());
    let run = |card, samples| gaussian().samples(samples).precision(Precision::F64).device(&on(card)).run().unwrap();
    let [estimate, usual] = [&card, &quick].map(|card| run(card, 4_000_000));
    assert_eq!((estimate.value, estimate.warnings), (usual.value, Vec::new()));
    run(&card, 120_000_000);
    let record = card.driver.record();
    assert!(PENALTY * record.useful > 0.6 * record.seconds && record.resets == 0, "{record:?}");
    assert!(record.submissions > 100, "most are short: {record:?}");
}

#[test]
fn what_hangs_a_card_is_not_sent_to_it_again() {
    for (tag, survives) in [(2, false), (3, true)] {
        let vulkan =
            Card { route: "Vulkan".into(), vendor: 7, model: tag, pci_bus_id: Some("a".into()), ..Card::default() };
        let direct3d = Card { route: "Dx12".into(), adapter: 1, pci_bus_id: None, ..vulkan.clone() };
        let model = Model { survives, ..with_turn_of(5.0, MID_RANGE) };
        let [first, again, other_way] =
            [vulkan.clone(), vulkan, direct3d].map(|card| model.open_with(false, Some(card)));
        for device in [Device::of(vec![first.clone(), other_way.clone()]), on(&again)] {
            // A software adapter is all that is left.
            let estimate = looping(tag).samples(10_000).device(&device).run().unwrap();
            assert!((estimate.value - 1.0).abs() < 5.0 * estimate.error && codes(&estimate).contains(&"device-fault"));
            assert_eq!(estimate.device.kind, DeviceKind::Software);
        }
        assert_eq!([first, again, other_way].map(|card| card.driver.record().resets), [1, 0, 0]);
    }
}

#[test]
fn chains_that_mix_are_multiplied_to_fill_a_card() {
    // The chains alone would fill a third of it.
    let small = Model { resident: 96, ..MID_RANGE };
    let mean = integral("[x^2, 0.1*(x > 0)]", "x=-inf..inf").log_weight("-x^2/2").samples(260_000_000);
    let estimate = assert_fills(small, mean.clone(), 0.6);
    assert_right(&estimate, 1.0);
    assert!((estimate.results[1].value - 0.05).abs() < 5.0 * estimate.results[1].error);
    let on_cpu = mean.run().unwrap();
    let chains = |own: &Estimate| own.chains.as_ref().unwrap().chains;
    assert!(estimate.precision == Precision::F32 && chains(&estimate) >= 2 * chains(&on_cpu), "{estimate:?}");
    // Each error rests on over 4,000 chains, so their ratio is known to 2%.
    assert!((estimate.error / on_cpu.error - 1.0).abs() < 0.15, "{estimate} and {on_cpu}");

    let stuck = integral("x^2", "x=-10..10").weight("exp(-200*(x-5)^2) + 3*exp(-200*(x+5)^2)").samples(260_000_000);
    let estimate =
        unfitted(stuck, "x~uniform(-10,10)").method(Method::Metropolis).device(&on(&small.open())).run().unwrap();
    assert_eq!((chains(&estimate), codes(&estimate)), (chains(&on_cpu), vec!["chains-disagree"]));
}

#[test]
fn chains_that_f32_would_spoil_begin_again_in_f64() {
    for (formula, log_weight, truth) in
        [("x^2", "1e7 - x^2/2", 1.0), ("exp(100 - x^2)", "-x^2/2", 100_f64.exp() / 3_f64.sqrt())]
    {
        let mean = integral(formula, "x=-9..9").log_weight(log_weight).samples(60_000_000);
        let estimate = mean.device(&on(&DATA_CENTRE.open())).run().unwrap();
        assert_right(&estimate, truth);
        assert!(estimate.precision == Precision::F64 && estimate.notes[0].contains("moved to f64"), "{estimate:?}");
    }
}

#[test]
fn long_chains_on_a_card_can_be_stopped() {
    let mean = integral("x", "x=0..1").weight("x").samples(1 << 40).option("chains", 100_000).unwrap();
    let stop = |progress: &montegrate::Progress| {
        if progress.estimate.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let estimate = mean.option("burn-in", 20).unwrap().device(&on(&INTEGRATED.open())).run_with(stop).unwrap();
    assert!(estimate.stop == Stop::Interrupted && estimate.evaluations < 1 << 35, "{estimate:?}");
}

/// Runs until `auto` has had its card's answer, and then some steps more.
fn by_auto(model: Model, precision: Precision) -> (Estimate, Record) {
    let card = model.open();
    let (mut submissions, mut quiet) = (0, 0);
    let watch = |progress: &montegrate::Progress| {
        let record = card.driver.record();
        quiet = if record.submissions > 0 && record.submissions == submissions { quiet + 1 } else { 0 };
        submissions = record.submissions;
        if quiet > 100 || progress.evaluations > 1 << 38 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let long = gaussian().samples(1 << 50).precision(precision).device(&Device::auto_with(card.clone()).threads(1));
    (long.run_with(watch).unwrap(), card.driver.record())
}

#[test]
fn auto_takes_whichever_is_faster_in_each_precision() {
    // Over a hundred times the rate of any core in f32, and under a hundredth in f64.
    let lopsided = Model { resident: 16, lane_speed: 2.6e10, f64_penalty: Some(3e5), ..DATA_CENTRE };
    let (estimate, _) = by_auto(lopsided, Precision::F32);
    assert_eq!((estimate.device.kind, estimate.notes), (DeviceKind::Gpu, Vec::new()));
    let (estimate, record) = by_auto(lopsided, Precision::F64);
    assert_eq!(estimate.device.kind, DeviceKind::Cpu, "{record:?}");
    assert!(estimate.notes[0].starts_with("the CPU was faster than a simulated"), "{:?}", estimate.notes);

    let card = DATA_CENTRE.open();
    assert_eq!(gaussian().device(&Device::auto_with(card.clone())).run().unwrap().device.kind, DeviceKind::Cpu);
    assert_eq!(card.driver.record().submissions, 0, "a short run does not start a GPU");
}

#[test]
fn auto_gives_the_bits_of_the_gpu_however_late_that_starts() {
    let long = gaussian().method(Method::VegasQmc).samples(100_000_000_000).precision(Precision::F32);
    let [by_auto, named] = [Device::auto_with(DATA_CENTRE.open()), on(&DATA_CENTRE.open())].map(|device| {
        let estimate = long.clone().device(&device).run().unwrap();
        (estimate.device.kind, estimate.iterations, estimate.grid.map(|grid| grid.to_json()))
    });
    assert!(by_auto == named && named.1.len() > 2, "{:?}\n{:?}", by_auto.1, named.1);
}
