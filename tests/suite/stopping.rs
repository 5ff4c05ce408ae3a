//! A deadline and a cancellation hold in every phase. How soon they do is for the stopping benchmark to measure.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use montegrate::internals::backend::Pool;
use montegrate::internals::explore::{Explorer, Reading, Sample};
use montegrate::internals::failure::Failure;
use montegrate::internals::problem::Problem;
use montegrate::internals::{halt, problem_of};
use montegrate::{Device, Error, Integral, Stop};

use crate::helpers::*;

fn with_pool(integral: &Integral) -> (Problem, Pool) {
    let problem = problem_of(integral).unwrap();
    let pool = Pool::new(&Device::cpu().threads(2), &problem.shape.program, None).unwrap();
    (problem, pool)
}

fn too_late<T>(action: impl FnOnce() -> T) -> T {
    halt::polling(&|_| true, || halt::until(Some(Instant::now()), action))
}

#[test]
fn a_deadline_reaches_every_explorer_on_every_thread() {
    let (problem, mut pool) = with_pool(&integral("x*y", "x=0..1 y=0..1"));
    let points = Sample::even(1, 2, 8).draw(0..8);
    let is_stopped = |(), pool: &mut Pool| {
        let mut explorer = Explorer::new(pool);
        let outcome = explorer.probe(&problem, &problem.shape.program, &points);
        assert_eq!(outcome.is_err(), explorer.check().is_err());
        matches!(outcome, Err(Failure::Interrupted))
    };
    assert_eq!(too_late(|| pool.each(vec![(); 64], false, is_stopped)), [true; 64]);
    assert_eq!(pool.each(vec![(); 64], false, is_stopped), [false; 64]);
}

#[test]
fn the_building_of_a_graph_stops_and_leaves_no_harm() {
    let waves = integral("sum(besselj(i+0.123, x), i=1..8)", "x=0..1");
    assert!(too_late(|| halt::stoppable(|| problem_of(&waves).is_ok())).is_none());
    // Where nothing would catch it, it goes on.
    assert!(too_late(|| problem_of(&waves)).is_ok());
}

#[test]
fn a_factorisation_is_not_waited_for() {
    let (release, wait) = std::sync::mpsc::channel::<()>();
    let polls = AtomicU64::new(0);
    let endless = || halt::aside(usize::MAX, move || wait.recv());
    assert!(halt::polling(&|_| polls.fetch_add(1, Relaxed) < 2, || halt::stoppable(endless)).is_none());
    drop(release);
    assert_eq!(halt::polling(&|_| true, || halt::stoppable(|| halt::aside(usize::MAX, || 7))), Some(7));
}

#[test]
fn the_observer_is_heard_during_the_survey_and_on_its_own_thread() {
    let calls = Arc::new(AtomicU64::new(0));
    let counter = calls.clone();
    let slow = Integral::from_fn(move |x| {
        counter.fetch_add(1, Relaxed);
        std::thread::sleep(Duration::from_millis(2));
        x[0] * x[1]
    });
    let (caller, mut at_the_break) = (std::thread::current().id(), 0);
    let outcome = slow.over("x", 0.0, 1.0).over("y", 0.0, 1.0).device(&Device::cpu().threads(2)).run_with(|progress| {
        assert!(std::thread::current().id() == caller && progress.evaluations == 0 && at_the_break == 0);
        at_the_break = calls.load(Relaxed);
        if at_the_break > 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    assert!(matches!(outcome, Err(Error::Interrupted)));
    // The survey alone would make thousands.
    assert!(calls.load(Relaxed) < 1000, "{calls:?}");
}

#[test]
fn a_run_that_is_stopped_in_its_fit_resumes_with_the_same_bits() {
    let (folder, rare) = (Folder::new(), integral("sum(z) > 60", "z[1..150]~normal(0,1)").samples(20_000));
    let (unbroken, saving) = (rare.run().unwrap(), rare.checkpoint(folder.path("saved")));
    let stopped_at = |call: u32| {
        let mut calls = 0;
        let outcome = saving.run_with(|_| {
            calls += 1;
            if calls > call { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        assert!(matches!(outcome, Ok(_) | Err(Error::Interrupted)), "{outcome:?}");
        outcome.ok().filter(|estimate| estimate.stop != Stop::Interrupted)
    };
    let resumed = (1..).find_map(stopped_at).unwrap();
    assert_eq!((resumed.value, resumed.error), (unbroken.value, unbroken.error));
}

#[test]
fn a_reading_that_is_cut_short_says_so_and_fits_no_map() {
    let (problem, mut pool) = with_pool(&integral("exp(-1e8*(x-0.3)^2) + exp(-1e8*(x-0.6)^2)", "x=0..1"));
    for is_late in [false, true] {
        let mut explorer = Explorer::new(&mut pool);
        explorer.reading_ends = is_late.then(Instant::now);
        let reading = halt::polling(&|_| true, || Reading::take(&problem, &mut explorer, 1, 1_000_000)).unwrap();
        assert_eq!((reading.is_cut_short, reading.may_be_fitted(&problem)), (is_late, !is_late));
    }
}

#[test]
fn too_little_time_gives_a_right_result_or_a_warning_or_none() {
    for (case, truth) in [
        (integral("min(t) > 0.8", "t[1..40]~weibull(3,1)"), (-40.0 * 0.512_f64).exp()),
        (integral("1 + 1e9*(sum(z) > 192)", "z[1..1024]~normal(0,1)"), 1.9865876450377),
        (integral("x[1]", "x[1..1024]=0..1").log_weight("-1e4*sum((x-0.5)^2)"), 0.5),
    ] {
        match case.time(Duration::from_millis(1)).run() {
            Ok(estimate) if estimate.warnings.is_empty() => assert_right(&estimate, truth),
            Ok(estimate) => assert_eq!(estimate.stop, Stop::Time),
            Err(error) => assert!(error.to_string().contains("the time ran out"), "{error}"),
        }
    }
}

#[test]
fn corners_in_a_thousand_axes_are_not_climbed() {
    let (problem, mut pool) = with_pool(&integral("max(w+z) < 0", "w~normal(0,1) z[1..1000]~normal(0,1)"));
    let mut explorer = Explorer::new(&mut pool);
    Reading::take(&problem, &mut explorer, 1, 1_000_000).unwrap();
    assert!(explorer.used < 1000, "{}", explorer.used);
}
