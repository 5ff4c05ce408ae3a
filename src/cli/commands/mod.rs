//! One file for each command.

mod bench;
mod compare;
mod integrate;
mod lists;
mod sweep;
mod verify;

use anyhow::Result;
use clap::ArgMatches;

use super::console::Console;
use super::request::Request;
use super::{Status, arguments};
use crate::Error;

pub fn run(matches: &ArgMatches, console: &mut Console) -> Result<Status> {
    let Some((name, matches)) = matches.subcommand() else { return Ok(Status::BadInput) };
    let request = Request(matches);
    match name {
        "expect" if !request.has("weight") && !request.has("log-weight") => Err(Error::input(
            "expect needs --weight or --log-weight; for a named distribution, use `integrate` with 'z~normal(0,1)'",
        )
        .into()),
        "integrate" | "expect" => integrate::run(request, console),
        "sweep" => sweep::run(request, console),
        "compare" => compare::run(request, console),
        "verify" => verify::run(request, console),
        "bench" => bench::run(request, console),
        "devices" => lists::devices(request, console),
        "builtins" => lists::builtins(request, console),
        _ => {
            let mut script = Vec::new();
            let shell = matches.get_one::<clap_complete::Shell>("shell").copied().unwrap_or(clap_complete::Shell::Bash);
            clap_complete::generate(shell, &mut arguments::command(), "montegrate", &mut script);
            console.print(&String::from_utf8_lossy(&script))?;
            Ok(Status::Done)
        }
    }
}
