//! Holds the manual and the examples to the code.

use std::collections::BTreeSet;
use std::path::Path;

use montegrate::internals::api::options::OPTIONS;
use montegrate::internals::formula::{FUNCTIONS, OF_ARRAYS, REDUCTIONS};
use montegrate::internals::stats::Code;

use crate::helpers::*;

fn page(name: &str) -> String {
    std::fs::read_to_string(root().join("docs").join(name)).unwrap()
}

/// A block headed ```` ```toml NAME ```` becomes that file, and each `montegrate` or `cc` line of an `sh` block is run.
/// Returns the output of the first kind, which has `more` arguments.
fn run_commands(path: &Path, more: &str) -> Vec<Ran> {
    let (folder, text, mut runs) = (Folder::new(), std::fs::read_to_string(path).unwrap(), Vec::new());
    for (heading, body) in text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')) {
        if let Some((_, name)) = heading.split_once(' ') {
            folder.write(name, body);
        }
        for line in body.replace("\\\n", " ").lines().filter(|_| heading == "sh") {
            if let Some(arguments) = line.strip_prefix("cc ") {
                assert!(folder.program("cc", arguments).status().unwrap().success(), "{line}");
            }
            if let Some(arguments) = line.strip_prefix("montegrate ").or(line.strip_prefix("cargo run --release -- ")) {
                let ran = folder.run(&format!("{arguments}{more}"));
                assert!(ran.status == 0, "{}: {arguments}\n{}", path.display(), ran.stderr);
                runs.push(ran);
            }
        }
    }
    runs
}

#[test]
fn the_manuals_commands_run() {
    let pages = files_under(&root().join("docs"), "md").into_iter().chain([root().join("README.md")]);
    let count: usize = pages.map(|path| run_commands(&path, "").len()).sum();
    assert!(count > 30, "{count}");
}

#[test]
fn the_worked_examples_end_in_the_values_that_they_print() {
    let results =
        Vec::from_iter(run_commands(&root().join("docs/examples.md"), " --json --seed 1").iter().map(Ran::json));
    for result in &results {
        let [value, error, exact] = ["value", "error", "exact"].map(|field| result[field].as_f64().unwrap());
        assert!((value - exact).abs() <= 5.0 * error && error < 2e-3 * exact, "{result}");
        assert_eq!(result["warnings"], serde_json::json!([]));
    }
    let printed =
        Vec::from_iter(page("examples.md").split("**").skip(1).step_by(2).map(|text| text.parse::<f64>().unwrap()));
    assert_eq!(printed.len(), 4);
    for value in printed {
        assert!(results.iter().any(|own| (own["exact"].as_f64().unwrap() / value - 1.0).abs() < 5e-5), "{value}");
    }
}

/// The whole flags in a text, without their dashes.
fn flags(text: &str) -> BTreeSet<&str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '-').filter_map(|word| word.strip_prefix("--")).collect()
}

#[test]
fn the_manual_has_every_option() {
    let manual =
        ["command-line.md", "formulas.md", "data.md", "compiled.md", "methods.md", "sweeps.md"].map(page).concat();
    let commands = ["integrate", "sweep", "expect", "compare", "verify", "bench"];
    let help = commands.map(|command| run(&format!("{command} --help")).stdout).concat();
    let (offered, documented) = (flags(&help), flags(&manual));
    assert_eq!(OPTIONS.iter().map(|option| option.name).find(|name| !offered.contains(name)), None);
    assert_eq!(offered.difference(&documented).copied().collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn the_manual_has_every_function_and_warning() {
    const KINDS: [&str; 8] =
        ["functions", "special functions", "choice", "complex", "reductions", "arrays", "matrices", "tables"];
    let (formulas, errors) = (page("formulas.md"), page("errors.md"));
    let rows = formulas.lines().filter(|line| KINDS.iter().any(|kind| line.starts_with(&format!("| {kind} |"))));
    // Each row's first span of code has the names; the rest are remarks.
    let listed: Vec<&str> = rows.flat_map(|row| row.split('`').nth(1).unwrap().split([' ', '('])).collect();
    let mut missing: Vec<&str> = FUNCTIONS
        .iter()
        .map(|own| own.0)
        .chain(OF_ARRAYS.iter().map(|own| own.0))
        .chain(REDUCTIONS.iter().copied())
        .filter(|name| !listed.contains(name))
        .collect();
    missing
        .extend(Code::ALL.iter().map(|code| code.name()).filter(|name| !errors.contains(&format!("\n| `{name}` |"))));
    assert_eq!(missing, [""; 0]);
}

#[test]
fn the_examples_run() {
    for source in files_under(&root().join("examples"), "rs") {
        let program = Path::new(COMMAND).with_file_name("examples").join(source.file_stem().unwrap());
        let ran = Ran::from(
            std::process::Command::new(&program).output().expect("build the examples first, as `scripts/test` does"),
        );
        assert!(ran.status == 0 && ran.stdout.contains('±'), "{}: {}", program.display(), ran.stderr);
        assert!(!ran.stdout.contains("NaN") && !ran.stdout.contains("inf"), "{}", ran.stdout);
    }
}
