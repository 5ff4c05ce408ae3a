//! Runs the command as a child process, so that any build can be judged and each failure is a command line.

use std::io::Read;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

/// A draw takes well under a second, and some seconds where a software adapter compiles it on a busy machine.
const PATIENCE: Duration = Duration::from_secs(60);

pub enum Ran {
    /// One object for each row of the output.
    Rows(Vec<Value>),
    /// It gave no result, with this message.
    Refused(String),
    /// It panicked, or a signal ended it.
    Crashed(String),
    TimedOut,
}

pub fn run(command: &str, arguments: &[String]) -> Ran {
    let mut child = Command::new(command)
        .args(arguments)
        .args(["--threads", "1", "--json"])
        .env("RUST_BACKTRACE", "0")
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap_or_else(|error| panic!("cannot start {command}: {error}"));
    // The pipes are read meanwhile, since a full one would stop the child.
    let (stdout, stderr) = (drain(child.stdout.take().unwrap()), drain(child.stderr.take().unwrap()));
    let start = Instant::now();
    let status = loop {
        if let Some(status) = child.try_wait().unwrap() {
            break status;
        }
        if start.elapsed() > PATIENCE {
            child.kill().and_then(|()| child.wait()).unwrap();
            return Ran::TimedOut;
        }
        std::thread::sleep(Duration::from_millis(2));
    };
    let (stdout, stderr) = (stdout.join().unwrap(), stderr.join().unwrap());
    let message =
        || stderr.lines().filter(|line| !line.starts_with("note:")).map(str::trim).collect::<Vec<_>>().join(" ");
    match (status.code(), stdout.lines().map(serde_json::from_str).collect::<Result<Vec<Value>, _>>()) {
        // 3 is a result whose tolerance was not met.
        (Some(0 | 3), Ok(rows)) if !rows.is_empty() => Ran::Rows(rows),
        (Some(1 | 2), _) => Ran::Refused(message()),
        _ => Ran::Crashed(format!("{status}: {}", message())),
    }
}

fn drain(mut pipe: impl Read + Send + 'static) -> std::thread::JoinHandle<String> {
    std::thread::spawn(move || {
        let mut bytes = Vec::new();
        pipe.read_to_end(&mut bytes).unwrap();
        String::from_utf8_lossy(&bytes).into_owned()
    })
}
