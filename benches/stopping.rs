//! How soon the command ends after its time limit and after a signal, and how much memory it takes. It exits with 1 if a
//! target is missed. Arguments choose the cases by name. It needs Linux, and an idle machine.

use std::fmt::Write;
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};
use std::time::{Duration, Instant};

/// The targets: the part of a limit and the seconds by which a run may pass it; the seconds after a signal; and megabytes.
const OVERRUN: [f64; 2] = [0.2, 0.3];
const AFTER_A_SIGNAL: f64 = 0.5;
const MEMORY: u64 = 500;
/// In seconds: the limits that are tried, the times of the signals, and how long after either a run is killed.
const LIMITS: [f64; 2] = [1.0, 4.0];
const SIGNALS: [f64; 2] = [1.0, 3.0];
const PATIENCE: f64 = 5.0;
const ROWS: u32 = 1_000_000;

const CASES: [(&str, &str); 12] = [
    ("weibull", "integrate min(t)>0.8 t[1..40]~weibull(3,1)"),
    ("corners", "integrate max(w+z)<0 w~normal(0,1) z[1..1000]~normal(0,1)"),
    ("plane", "integrate sum(z)>130 z[1..1024]~normal(0,1)"),
    ("shell", "integrate sum(z^2)>1300 z[1..1024]~normal(0,1)"),
    ("union", "integrate max(z)>5 z[1..1024]~normal(0,1)"),
    ("scales", "integrate exp(-sum(x^2)) x[1..1024]=-inf..inf"),
    ("chains", "expect x[1]^2 x[1..1024]=-inf..inf --log-weight=-sum(x^2)/2"),
    ("cross", "integrate 1/(1+sum(x)) x[1..200]=0..1 --method cross"),
    ("rows", "integrate mean(cos(a*u+b*y)) a=0..1 b=0..1 --data rows.csv"),
    ("likelihood", "integrate 0-sum(log1p((y-a-b*u)^2)) a~normal(0,3) b~normal(0,3) --log-integrand --data rows.csv"),
    ("orders", "integrate sum(besselj(i,x*y),i=1..200) x=0..100 y=0..3"),
    ("bessel", "integrate sum(besselj(a+i/100,x*i),i=1..300) a=0..3 x=0..10"),
];

fn peak_megabytes(process: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? / 1024)
}

/// The seconds that it went on for after `due`, and its megabytes. It has that as a time limit, or gets a signal then.
fn overrun(folder: &Path, arguments: &str, due: f64, is_signalled: bool) -> std::io::Result<(f64, u64)> {
    let goal = if is_signalled { ["-n".into(), "1e14".into()] } else { ["--time".into(), format!("{due}s")] };
    let mut command = Command::new(env!("CARGO_BIN_EXE_montegrate"));
    command.args(arguments.split(' ')).args(goal).args(["--seed", "1", "--device", "cpu"]).current_dir(folder);
    let (start, mut child) = (Instant::now(), command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?);
    let (mut memory, mut awaits_signal) = (0, is_signalled);
    loop {
        let late = start.elapsed().as_secs_f64() - due;
        if let Some(status) = child.try_wait()? {
            assert!(!matches!(status.code(), Some(2 | 101)), "`{arguments}` ended with {status}");
            return Ok((late, memory));
        }
        memory = memory.max(peak_megabytes(child.id()).unwrap_or(0));
        if late > PATIENCE {
            child.kill()?;
        } else if late > 0.0 && std::mem::take(&mut awaits_signal) {
            Command::new("sh").args(["-c", &format!("kill {}", child.id())]).status()?;
        }
        std::thread::sleep(Duration::from_millis(5));
    }
}

fn main() -> std::io::Result<ExitCode> {
    let (folder, mut rows) = (tempfile::tempdir()?, String::from("u,y\n"));
    for row in (0..ROWS).map(f64::from) {
        _ = writeln!(rows, "{:.4},{:.4}", row.sin(), 1.0 + 2.0 * row.sin() + (1.7 * row).cos());
    }
    std::fs::write(folder.path().join("rows.csv"), rows)?;
    let chosen = Vec::from_iter(std::env::args().skip(1).filter(|word| !word.starts_with('-')));
    let mut misses = Vec::new();
    for (name, arguments) in CASES.into_iter().filter(|case| chosen.is_empty() || chosen.contains(&case.0.into())) {
        let limits = LIMITS.map(|limit| (limit, false, (OVERRUN[0] * limit).max(OVERRUN[1])));
        for (due, is_signalled, allowed) in limits.into_iter().chain(SIGNALS.map(|time| (time, true, AFTER_A_SIGNAL))) {
            let (late, memory) = overrun(folder.path(), arguments, due, is_signalled)?;
            let cause = if is_signalled { "signal" } else { "limit" };
            let line = format!("{name:10} {cause:6} at {due} s: {late:+.2} s of {allowed:.1}, {memory} MB of {MEMORY}");
            println!("{line}");
            misses.extend((late > allowed || memory > MEMORY).then_some(line));
        }
    }
    misses.iter().for_each(|line| eprintln!("missed: {line}"));
    Ok(ExitCode::from(u8::from(!misses.is_empty())))
}
