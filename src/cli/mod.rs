//! The command line: arguments, files, output and pictures. It has no numerics.

mod adapters;
mod arguments;
mod commands;
mod console;
mod files;
mod plot;
mod report;
mod request;

use std::ffi::OsString;

use self::console::Console;
use crate::Error;
use crate::backend::cluster;

/// The exit status.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Status {
    Done = 0,
    Failed = 1,
    BadInput = 2,
    ToleranceNotMet = 3,
    Interrupted = 130,
}

/// Runs the `montegrate` command with these arguments, the program's name first, and returns its exit status.
///
/// It takes over the process's handling of Ctrl-C.
pub fn command_line(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let mut console = Console::default();
    let outcome = arguments::parse(arguments.into_iter().skip(1).collect())
        .and_then(|matches| commands::run(&matches, &mut console));
    let (status, is_shared) = match outcome {
        Ok(status) => (status, true),
        Err(error) => {
            let status = explain(&error, &console);
            (status, status == Status::Interrupted)
        }
    };
    if console.rank.is_some() {
        // The other ranks may know nothing of this one's failure, and would wait for it for ever.
        cluster::leave((!is_shared).then_some(status as u8));
    }
    status as u8
}

fn explain(error: &anyhow::Error, console: &Console) -> Status {
    if let Some(usage) = error.downcast_ref::<clap::Error>() {
        let _ = usage.print();
        return if usage.use_stderr() { Status::BadInput } else { Status::Done };
    }
    if error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe) {
        return Status::Done;
    }
    let status = match error.downcast_ref::<Error>() {
        Some(Error::Interrupted) => Status::Interrupted,
        Some(error) if error.is_bad_input() => Status::BadInput,
        _ => Status::Failed,
    };
    if status == Status::Interrupted {
        console.remark("interrupted");
    } else {
        console.fail(&format!("{error:#}"));
    }
    status
}
