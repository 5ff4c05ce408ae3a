//! Real jobs of two and three ranks on this machine.

use std::process::{Command, Stdio};

use montegrate::internals::backend::gpu::driver::Trouble;
use montegrate::{Device, Method};

use crate::helpers::*;

fn mpirun(folder: &Folder, programs: &str) -> Command {
    let mut command = folder.program(
        "mpirun",
        &format!("--oversubscribe --timeout 200 --mca btl self,vader --mca oob_tcp_if_include lo {programs}"),
    );
    // Jobs that start together race to make their folders.
    command.env("TMPDIR", folder.path(""));
    command.envs([("OMPI_ALLOW_RUN_AS_ROOT", "1"), ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")]).stdin(Stdio::null());
    command
}

fn on_ranks(folder: &Folder, ranks: u32, arguments: &str) -> Ran {
    mpirun(folder, &format!("-n {ranks} {COMMAND} {arguments} --mpi"))
        .output()
        .expect("mpirun, from openmpi-bin")
        .into()
}

#[test]
fn ranks_give_the_bits_of_one_process() {
    for arguments in [
        "integrate --builtin gaussian -n 3e6 --method vegas --device cpu",
        "integrate --builtin gaussian --rtol 1e-5 --device cpu",
        "integrate --builtin gaussian -n 3e5 --method plain --device gpu",
        "sweep --builtin gaussian --vary a=1..6:77 -n 2e4 --method miser --device cpu",
        "integrate --builtin genz-corner-peak --rtol 1e-9 --method cross --device cpu",
        "integrate --builtin genz-corner-peak -n 3e5 --method cubature --device gpu",
        "integrate --builtin genz-corner-peak -n 3e5 --method lattice --device cpu",
        "sweep --builtin gaussian --vary a=1,2 -n 1e6 --device cpu",
    ] {
        let arguments = format!("{arguments} --seed 1 --threads 1 --json");
        let alone = run(&arguments).lines();
        for ranks in [2, 3] {
            let ran = on_ranks(&Folder::new(), ranks, &arguments);
            assert!(ran.status == 0 && ran.lines() == alone, "{arguments} on {ranks}: {}{}", ran.stdout, ran.stderr);
        }
    }
}

#[test]
fn a_failing_rank_ends_the_job() {
    let folder = Folder::new();
    let rank = |formula: &str| format!("-n 1 {COMMAND} integrate {formula} x=0..1 -n 1e15 --device cpu --mpi");
    Ran::from(mpirun(&folder, &format!("{} : {}", rank("x"), rank("2x"))).output().unwrap())
        .assert_says(2, "to multiply");
    on_ranks(&folder, 2, "integrate sqrt(x) x=-1..1").assert_says(1, "NaN");
}

#[test]
fn a_checkpoint_resumes_on_any_number_of_ranks() {
    for arguments in [
        "integrate --builtin gaussian -n 2e8 --method vegas",
        "sweep --builtin gaussian --vary a=1..6:1500 -n 1e5 --method plain",
    ] {
        let (folder, arguments) = (Folder::new(), format!("{arguments} --device cpu --threads 1 --json"));
        let saving = format!("{arguments} --checkpoint saved --checkpoint-interval 0");
        // The ranks note their process numbers, so that one can be killed.
        let noted = format!("-n 2 sh -c 'echo $$ >> ranks; exec {COMMAND} {saving} --seed 1 --mpi'");
        let mut job = mpirun(&folder, &noted).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        wait_until(|| std::fs::metadata(folder.path("saved")).is_ok_and(|file| file.len() > 2000));
        send("KILL", folder.read("ranks").lines().last().unwrap().parse().unwrap());
        assert!(!job.wait().unwrap().success());
        // Only the checkpoint has the seed, so a run that began again would give other bits.
        let resumed = on_ranks(&folder, 3, &saving);
        assert!(
            resumed.status == 0 && resumed.lines() == run(&format!("{arguments} --seed 1")).lines(),
            "{}",
            resumed.stderr
        );
    }
}

/// Runs the test of this name on two ranks, unless this is one of them. Returns which.
fn as_rank(test: &str) -> Option<u32> {
    let rank = std::env::var("OMPI_COMM_WORLD_RANK").ok().map(|rank| rank.parse().unwrap());
    if rank.is_none() {
        let programs = format!("-n 2 {} --exact mpi::{test}", std::env::current_exe().unwrap().display());
        let ran = Ran::from(mpirun(&Folder::new(), &programs).output().unwrap());
        assert!(ran.status == 0 && ran.stdout.matches("1 passed").count() == 2, "{}{}", ran.stdout, ran.stderr);
    }
    rank
}

#[test]
fn a_later_ranks_failing_gpu_is_told() {
    let Some(rank) = as_rank("a_later_ranks_failing_gpu_is_told") else { return };
    let _universe = mpi::initialize_with_threading(mpi::Threading::Serialized);
    let adapter = crate::meddler::failing(if rank == 1 { 2..3 } else { 0..0 }, Trouble::Lost(String::new()));
    let device = Device::mpi("cpu").unwrap().with(vec![adapter]);
    let plain = integral("exp(x)", "x=0..1").method(Method::Plain).device(&device);
    // Any thread may run it.
    let estimate = std::thread::scope(|scope| scope.spawn(|| plain.run()).join()).unwrap().unwrap();
    assert!((estimate.value - 1_f64.exp_m1()).abs() < 5.0 * estimate.error);
    assert_eq!(codes(&estimate), ["device-fault"]);
    assert!(estimate.warnings[0].message.starts_with("on rank 1, "), "{:?}", estimate.warnings);
    assert!(estimate.notes[0].starts_with("on rank 1, the device was"), "{:?}", estimate.notes);
}

#[test]
fn too_low_a_thread_level_is_told() {
    let Some(_) = as_rank("too_low_a_thread_level_is_told") else { return };
    let universe = mpi::initialize_with_threading(mpi::Threading::Single);
    let plain = integral("x", "x=0..1").device(&Device::mpi("cpu").unwrap());
    assert!(plain.run().unwrap().notes.iter().any(|note| note.contains("MPI_THREAD_FUNNELED")));
    std::thread::scope(|scope| _ = scope.spawn(|| assert_refused(plain.clone(), "MPI_THREAD_SERIALIZED")));
    drop(universe);
    assert_refused(plain, "MPI has been ended");
}
