//! The commands and their options.

use std::ffi::OsString;

use anyhow::Result;
use clap::{Arg, ArgAction, ArgMatches, Command};

use super::files::problem;
use crate::Error;
use crate::api::options::OPTIONS;

const EXAMPLES: &str = "\
Examples:
  montegrate integrate 'exp(-x^2-y^2)' x=0..1 y=-inf..inf
  montegrate integrate 'sum(x^2) < 1' 'x[1..9]=-1..1' -n 1e9
  montegrate sweep 'exp(-a*x^2)' x=0..1 --vary a=0.1..2:20 --out table.csv
  montegrate expect 'x^2' x=0..4 --weight 'exp(-x)'

Exit status: 0 done; 1 the run failed; 2 bad input; 3 the tolerance was not met; 130 interrupted.";

/// Options that may be given many times.
const REPEATABLE: &[&str] = &[
    "param",
    "data",
    "importance",
    "control",
    "control-value",
    "control-coefficient",
    "histogram",
    "derivative",
    "vary",
];

fn option(name: &'static str, value: &'static str, help: &'static str) -> Arg {
    let arg = Arg::new(name).long(name).help(help);
    match value {
        "" => arg.action(ArgAction::SetTrue),
        _ => arg.value_name(value).action(if REPEATABLE.contains(&name) { ArgAction::Append } else { ArgAction::Set }),
    }
}

fn json() -> Arg {
    option("json", "", "Print JSON")
}

/// A command that takes a problem. `without` has the headings and names of the options that it has no use for.
fn problem_command(
    name: &'static str,
    about: &'static str,
    without: &[&str],
    own: impl IntoIterator<Item = Arg>,
) -> Command {
    let shared =
        OPTIONS.iter().filter(|setting| !without.contains(&setting.heading) && !without.contains(&setting.name));
    let shared = shared.map(|setting| {
        option(setting.name, setting.value, setting.help)
            .short((setting.name == "samples").then_some('n'))
            .help_heading(setting.heading)
    });
    let terms = Arg::new("terms")
        .value_name("FORMULA VARIABLES")
        .num_args(0..)
        .help("The integrand, then each variable: x=0..1, y=0..x, 'x[1..3]=0..inf', 'z~normal(0,1)', 'k in 1..5' or 'x[1..3] in ball'");
    let sources = [
        option("builtin", "NAME", "Integrate a built-in instead of a formula; see `builtins`")
            .conflicts_with("library"),
        option("wgsl", "FILE", "Integrate `fn integrand(x: array<f32, N>) -> f32` from this file")
            .conflicts_with_all(["builtin", "library"]),
    ];
    let own = own.into_iter().chain([json()]).map(|arg| arg.help_heading("This command"));
    Command::new(name)
        .about(about)
        .args_override_self(true)
        .arg(terms)
        .arg(option("problem-file", "FILE", "Where these arguments came from").hide(true))
        .args(sources.map(|arg| arg.help_heading("Problem")))
        .args(shared)
        .args(own)
}

pub fn command() -> Command {
    let plot = |help| option("plot", "FILE", help);
    let mpi = || option("mpi", "", "Share the work among the ranks of mpirun or srun");
    let load_grid = || option("load-grid", "FILE", "Use this trained VEGAS grid");
    let integrate = [
        plot("Draw the convergence and the points, as .svg or .png"),
        option("show-iterations", "", "Show each iteration's estimate"),
        option("export", "FILE", "Write weighted points, or events, to this CSV file"),
        option("save-grid", "FILE", "Write the trained VEGAS grid to this file"),
        load_grid(),
        mpi(),
    ];
    let sweep = [
        option("vary", "NAME=VALUES", "a=1,2,3 or d=2..9 or a=0.1..2:20 or a=1e-3..1e3:15:log; several form a grid"),
        option("table", "FILE", "A table of points, with a column for each parameter; other columns are carried along"),
        option(
            "out",
            "FILE",
            "Write the rows here instead of to stdout; tabs if it ends in .tsv, JSON lines if in .json or .jsonl",
        ),
        option("common-random-numbers", "", "Give every point the same random numbers, for a smooth curve"),
        plot("Draw a curve, or for two parameters a heat map, as .svg or .png"),
        load_grid(),
        mpi(),
    ];
    let compare = [
        option("methods", "A,B,...", "The methods to compare [default: all that apply]"),
        plot("Draw error against evaluations, as .svg or .png"),
    ];
    let not_in_one_run = ["Weight", "Results", "checkpoint", "checkpoint-interval", "time"];
    let not_for_chains = [
        "VEGAS",
        "MISER",
        "Sobol points and mixtures",
        "log-integrand",
        "derivative",
        "covariance",
        "histogram",
        "points",
        "events",
        "strata",
        "allocation",
        "control",
        "control-value",
        "control-coefficient",
        "antithetic",
        "bound",
    ];
    let file = Arg::new("file").value_name("FILE").required(true).help("A TOML file whose keys are the options' names");
    let overrides = Arg::new("options")
        .value_name("OPTIONS")
        .num_args(0..)
        .trailing_var_arg(true)
        .allow_hyphen_values(true)
        .help("Options that add to the file's, or replace them");
    Command::new("montegrate")
        .version(env!("CARGO_PKG_VERSION"))
        .about("Monte Carlo integration on any GPU or the CPU, with an error bar to publish")
        .after_help(EXAMPLES)
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommands([
            problem_command("integrate", "Integrate a formula", &["Weight"], integrate),
            problem_command("sweep", "Integrate at many values of the parameters", &["points", "events"], sweep),
            problem_command(
                "expect",
                "Find a formula's mean under a weight, by Markov chains",
                &not_for_chains,
                [plot("Draw the convergence and the chains, as .svg or .png")],
            ),
            problem_command(
                "compare",
                "Compare the methods on one problem over growing budgets",
                &[&not_in_one_run[..], &["method", "min-samples", "rtol", "rtol-of", "atol"]].concat(),
                compare,
            ),
            problem_command(
                "verify",
                "Self-test the adapters, or run a formula's points on a GPU and the CPU; exit 1 on a fault",
                &not_in_one_run,
                [],
            ),
            Command::new("run").about("Run a problem file").args([file, overrides]),
            Command::new("bench").about("Measure this machine's devices, in under a minute").args([
                option("device", "DEVICE", "Measure only this device"),
                option("time", "TIME", "About how long to take [default: 40s]"),
                json(),
            ]),
            Command::new("devices").about("List the devices").arg(json()),
            Command::new("builtins").about("List the built-in integrals").arg(json()),
            Command::new("completions")
                .about("Print a completion script for a shell")
                .arg(Arg::new("shell").required(true).value_parser(clap::value_parser!(clap_complete::Shell))),
        ])
}

pub fn parse(arguments: Vec<OsString>) -> Result<ArgMatches> {
    let text = |argument: OsString| {
        argument.into_string().map_err(|bytes| Error::input(format!("the argument {bytes:?} is not valid Unicode")))
    };
    let matches = matches(arguments.into_iter().map(text).collect::<Result<_, _>>()?)?;
    let Some(("run", run)) = matches.subcommand() else { return Ok(matches) };
    let (command, path) = (command(), run.get_one::<String>("file").map_or("", String::as_str));
    let given: Vec<String> = run.get_many::<String>("options").into_iter().flatten().cloned().collect();
    let given =
        options_and_terms(&command.get_subcommands().flat_map(Command::get_arguments).collect::<Vec<_>>(), &given);
    self::matches(problem::arguments(path, &command, given)?)
}

fn matches(arguments: Vec<String>) -> Result<ArgMatches> {
    let command = command();
    let takes_problem = arguments
        .first()
        .and_then(|name| command.find_subcommand(name))
        .filter(|found| found.get_arguments().any(|arg| arg.get_id() == "terms"));
    let reordered = |found: &Command| {
        let [options, terms] = options_and_terms(&found.get_arguments().collect::<Vec<_>>(), &arguments[1..]);
        [&arguments[..1], &options, &["--".into()], &terms].concat()
    };
    let arguments = takes_problem.map_or_else(|| arguments.clone(), reordered);
    Ok(command.try_get_matches_from(["montegrate".to_string()].into_iter().chain(arguments))?)
}

/// A formula or a value may begin with `-`, so values are joined to their options and the rest is set apart.
fn options_and_terms(known: &[&Arg], arguments: &[String]) -> [Vec<String>; 2] {
    let (mut options, mut terms) = (Vec::new(), Vec::new());
    let mut rest = arguments.iter().cloned();
    while let Some(argument) = rest.next() {
        let argument = match argument.strip_prefix("-n") {
            Some("") => "--samples".into(),
            Some(value) if value.starts_with(|c: char| c.is_ascii_digit() || c == '=') => {
                format!("--samples={}", value.trim_start_matches('='))
            }
            _ => argument,
        };
        match argument.strip_prefix("--") {
            Some("") => terms.extend(rest.by_ref()),
            Some(name) => {
                let takes_value =
                    known.iter().any(|arg| arg.get_long() == Some(name) && arg.get_action().takes_values());
                options.push(
                    takes_value
                        .then(|| rest.next())
                        .flatten()
                        .map_or(argument.clone(), |value| format!("{argument}={value}")),
                );
            }
            None if argument == "-h" && !arguments.iter().any(|other| other.starts_with("h=")) => {
                options.push(argument)
            }
            // Only the first term is a formula, and no variable begins so.
            None if argument.starts_with('-') && !terms.is_empty() => options.push(argument),
            None => terms.push(argument),
        }
    }
    [options, terms]
}
