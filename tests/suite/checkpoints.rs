use std::ops::ControlFlow;
use std::process::Stdio;

use montegrate::{Error, Integral, Method, Stop, Sweep};

use crate::helpers::*;

#[test]
fn every_method_resumes_from_every_step_with_the_same_bits() {
    let peak = |method| {
        integral("exp(-60*(x-y)^2-x)", "x=0..1 y=0..1").control("x", 0.5).method(method).rtol(1e-12).samples(600_000)
    };
    let mean = |method| integral("x^2", "x=0..4").weight("exp(-x)").method(method).rtol(1e-12).samples(2_000_000);
    for case in METHODS.map(peak).into_iter().chain([Method::Metropolis, Method::Smc].map(mean)) {
        let folder = Folder::new();
        let (unbroken, saving) = (case.run().unwrap(), case.checkpoint(folder.path("saved")));
        let (mut resumptions, mut reached) = (0, 0);
        let resumed = loop {
            // Goes on until the count moves, which is one step or part of one.
            let (mut first, mut calls) = (None, 0);
            let outcome = saving.run_with(|progress| {
                calls += u32::from(*first.get_or_insert(progress.evaluations) != progress.evaluations);
                if calls > resumptions / 40 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            });
            assert!(first >= Some(reached), "{} went back to {first:?} from {reached}", unbroken.method);
            (resumptions, reached) = (resumptions + 1, first.unwrap());
            match outcome {
                Ok(estimate) if estimate.stop != Stop::Interrupted => break estimate,
                Ok(_) | Err(Error::Interrupted) => {}
                Err(error) => panic!("{error}"),
            }
        };
        assert_eq!(
            (resumed.value, resumed.error, resumed.evaluations),
            (unbroken.value, unbroken.error, unbroken.evaluations),
            "{}",
            unbroken.method
        );
        assert!(resumptions > 2 && reached > unbroken.evaluations / 8, "{} ended from {reached}", unbroken.method);
    }
}

/// Kills the command at moments that creep later, until it gets to its end.
fn killed_until_done(folder: &Folder, arguments: &str) -> Ran {
    for attempt in 1.. {
        let mut child = folder.program(COMMAND, arguments).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        std::thread::sleep(std::time::Duration::from_millis(7 * attempt));
        child.kill().unwrap();
        if let Some(status) = child.wait().unwrap().code() {
            assert!(status == 0 && attempt > 1, "it ended with {status} at attempt {attempt}");
            break;
        }
    }
    folder.run(arguments)
}

#[test]
fn a_killed_run_ends_with_the_same_bits_even_without_a_seed() {
    let (folder, peak) = (Folder::new(), "integrate --builtin gaussian --method vegas -n 5e7 --device cpu --json");
    let result = killed_until_done(&folder, &format!("{peak} --checkpoint saved --checkpoint-interval 0")).json();
    assert_eq!(result, run(&format!("{peak} --seed {}", result["seed"])).json());
}

#[test]
fn a_killed_sweep_loses_and_doubles_no_row() {
    for (problem, count) in [("'sqrt(x+a)' --method vegas", 400), ("x --weight 'exp(-a*x)'", 40)] {
        let (folder, sweep) =
            (Folder::new(), format!("sweep {problem} x=0..1 --vary a=0..2:{count} -n 1e5 --device cpu --seed 1"));
        killed_until_done(&folder, &format!("{sweep} --out rows.jsonl --checkpoint saved --checkpoint-interval 0"));
        let rows = Ran { status: 0, stdout: folder.read("rows.jsonl"), stderr: String::new() }.lines();
        assert!(rows.len() == count && rows == run(&format!("{sweep} --json")).lines(), "{problem}");
    }
}

#[test]
fn a_signal_prints_the_result_so_far_and_saves_it() {
    for signal in ["INT", "TERM"] {
        let (folder, endless) = (
            Folder::new(),
            "integrate x x=0..1 -n 2^62 --device cpu --json --checkpoint saved --checkpoint-interval 0",
        );
        let child = folder.program(COMMAND, endless).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let same = Integral::new("x").variable("x=0..1").samples(1 << 62);
        let has_an_estimate = || {
            let saved = same.clone().checkpoint(folder.path("copy")).run_with(|_| ControlFlow::Break(()));
            saved.is_ok_and(|own| !own.trace.is_empty())
        };
        wait_until(|| std::fs::copy(folder.path("saved"), folder.path("copy")).is_ok() && has_an_estimate());
        send(signal, child.id());
        let ran = Ran::from(child.wait_with_output().unwrap());
        let result = ran.json();
        assert!(
            ran.status == 130
                && result["stop"] == "interrupted"
                && (result["value"].as_f64().unwrap() - 0.5).abs() < 0.01,
            "{result}"
        );
        let mut resumed_at = None;
        let _ = same.checkpoint(folder.path("saved")).run_with(|progress| {
            resumed_at = Some(progress.evaluations);
            ControlFlow::Break(())
        });
        assert_eq!(resumed_at, result["evaluations"].as_u64());
    }
}

#[test]
fn a_damaged_or_foreign_checkpoint_is_refused_and_left() {
    let (folder, line) = (Folder::new(), "sweep a*x x=0..1 --vary a=1..3 -n 1e4 --seed 1 --checkpoint saved");
    assert_eq!(folder.run(line).status, 0);
    let good = std::fs::read(folder.path("saved")).unwrap();
    let flipped = |at: usize| {
        good.iter().enumerate().map(|(index, &byte)| if index == at { byte ^ 2 } else { byte }).collect::<Vec<u8>>()
    };
    for (bytes, arguments, cause) in [
        (flipped(40), line.into(), "is damaged"),
        (flipped(good.len() - 9), line.into(), "is damaged"),
        (good[..good.len() - 1].to_vec(), line.into(), "is damaged"),
        ([&good[..22], &[3], &good[23..]].concat(), line.into(), "format version 3"),
        (flipped(22), line.into(), "format version 0"),
        (b"my thesis".to_vec(), line.into(), "not a checkpoint"),
        (good.clone(), line.replace("a*x", "a*x^2"), "another problem"),
        (good.clone(), line.replace("1..3", "1,2,4"), "another problem"),
        (good.clone(), line.replace("seed 1", "seed 2"), "another problem"),
    ] {
        folder.write("saved", &bytes);
        folder.run(&arguments).assert_says(2, cause);
        assert_eq!(std::fs::read(folder.path("saved")).unwrap(), bytes);
    }
}

#[test]
fn a_checkpoint_tells_the_infinities_apart() {
    let folder = Folder::new();
    let tail = integral("exp(-(x-1)^2)", "x=0..a").samples(1000).checkpoint(folder.path("saved"));
    tail.clone().param("a", f64::INFINITY).run().unwrap();
    assert_refused(tail.param("a", f64::NEG_INFINITY), "another problem");
}

#[test]
fn a_checkpoint_tells_closures_apart() {
    let folder = Folder::new();
    let saving = |function: fn(f64) -> f64| {
        Integral::from_fn(move |x| function(x[0])).over("x", 0.0, 1.0).samples(1000).checkpoint(folder.path("saved"))
    };
    assert_eq!(saving(f64::exp).run().unwrap().value, saving(f64::exp).run().unwrap().value);
    assert_refused(saving(f64::sin), "another problem");
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_keeps_the_last_good_checkpoint() {
    let folder = Folder::new();
    let line = integral("x", "x=0..1").checkpoint(folder.path("saved"));
    line.run_with(|progress| if progress.evaluations > 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        .unwrap();
    let good = std::fs::read(folder.path("saved")).unwrap();
    std::os::unix::fs::symlink("/dev/full", folder.path("saved.part")).unwrap();
    assert_refused(line.clone(), "No space left");
    assert_eq!(std::fs::read(folder.path("saved")).unwrap(), good);
    assert_right(&line.run().unwrap(), 0.5);
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_ends_a_sweep_of_chains_and_fails_no_row() {
    let folder = Folder::new();
    let mean = integral("x", "x=0..1").weight("exp(-a*x)").samples(100_000).checkpoint(folder.path("saved"));
    let sweep = Sweep::new(mean.option("checkpoint-interval", 0).unwrap()).vary("a", [1.0, 2.0]);
    let filled = std::sync::Once::new();
    let fill_once = |_: &montegrate::Progress| {
        filled.call_once(|| std::os::unix::fs::symlink("/dev/full", folder.path("saved.part")).unwrap());
        ControlFlow::Continue(())
    };
    let error = sweep.run_with(|_| ControlFlow::Continue(()), fill_once).unwrap_err();
    assert!(error.to_string().contains("No space left"), "{error}");
    assert_eq!(sweep.run().unwrap().iter().filter(|row| row.result.is_ok()).count(), 2);
}
