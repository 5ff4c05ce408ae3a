//! Is every result right or warned? Puts generated integrals with known values to the command.
//!
//! `cargo bench --bench judge -- [seeds=0..1000] [command=PATH] [jobs=N] [ways=auto,...] [shapes=tent,...]
//! [adapter=false] [shrink=false] [show=warned,wrong,all]`. It prints each failure as a command line, shrunk, and exits
//! with 1 if a target is missed. `show=warned` prints the draws that warned too, and `show=wrong` those of them that
//! were wrong indeed.

#[path = "../tests/support/judge/mod.rs"]
mod judge;

use std::process::ExitCode;
use std::sync::Mutex;

use judge::draw::Draw;
use judge::shrinking::shrink;
use judge::tally::Tally;
use judge::verdict::{Outcome, judge};
use judge::{cores, in_parallel};

const SETTINGS: [&str; 8] = ["seeds", "command", "jobs", "ways", "shapes", "adapter", "shrink", "show"];

fn setting(name: &str) -> Option<String> {
    std::env::args().find_map(|argument| argument.strip_prefix(&format!("{name}=")).map(String::from))
}

/// Whether the setting lists one of these names, if it is given.
fn lists(name: &str, names: &[&str]) -> Option<bool> {
    setting(name).map(|list| list.split(',').any(|item| names.contains(&item)))
}

fn main() -> ExitCode {
    // Cargo passes `--bench`.
    for argument in std::env::args().skip(1).filter(|argument| argument != "--bench") {
        let is_known = argument.split_once('=').is_some_and(|(name, _)| SETTINGS.contains(&name));
        assert!(is_known, "`{argument}` sets none of {SETTINGS:?}");
    }
    let seeds = setting("seeds").unwrap_or("0..1000".into());
    let (first, end) = seeds.split_once("..").expect("seeds such as 0..1000");
    let [first, end] = [first, end].map(|seed| seed.parse::<u64>().expect("seeds such as 0..1000"));
    let built = option_env!("CARGO_BIN_EXE_montegrate").map(String::from);
    let command = setting("command").or(built).expect("command=PATH");
    let jobs = setting("jobs").map_or_else(cores, |jobs| jobs.parse().expect("a number of jobs"));
    let is_on = |name: &str| setting(name).is_none_or(|value| value.parse().expect("true or false"));

    let is_kept = |draw: &Draw| {
        let ways = draw.way.names();
        (is_on("adapter") || !ways.contains(&"gpu"))
            && lists("ways", &ways).unwrap_or(true)
            && lists("shapes", &draw.shapes()).unwrap_or(true)
    };
    let tally = Mutex::new(Tally::default());
    in_parallel((first..end).map(Draw::new).filter(is_kept), jobs, |draw| {
        let verdict_of = |draw: &Draw| judge(&command, &draw.case());
        let verdict = verdict_of(&draw);
        tally.lock().unwrap().count(&draw, &verdict);
        let is_shown = match verdict.outcome {
            Outcome::Right => lists("show", &["all"]),
            Outcome::Warned => lists("show", &["all", "warned"]),
            Outcome::WarnedWrong => lists("show", &["all", "warned", "wrong"]),
            Outcome::Refused | Outcome::TimedOut | Outcome::Silent => Some(true),
        };
        if is_shown == Some(true) {
            let is_shrunk = is_on("shrink") && matches!(verdict.outcome, Outcome::Silent | Outcome::Refused);
            let (draw, verdict) = if is_shrunk { shrink(draw, verdict, verdict_of) } else { (draw, verdict) };
            let (ways, shapes) = (draw.way.names().join(", "), draw.shapes().join(", "));
            println!("{:?}: draw {} ({ways}; {shapes})\n{}\n", verdict.outcome, draw.seed, verdict.report);
        }
    });
    let tally = tally.into_inner().unwrap();
    print!("{tally}");
    let mut missed = tally.missed();
    missed.extend((tally.all.draws == 0).then(|| "no draw was kept".into()));
    for target in &missed {
        println!("missed: {target}");
    }
    ExitCode::from(u8::from(!missed.is_empty()))
}
