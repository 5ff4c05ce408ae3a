//! Holds the manual and the examples to the code.

use std::collections::BTreeSet;
use std::path::Path;

use montegrate::internals::api::options::OPTIONS;
use montegrate::internals::formula::FUNCTIONS;
use montegrate::internals::stats::Code;

use crate::helpers::*;

fn page(name: &str) -> String {
    std::fs::read_to_string(root().join("docs").join(name)).unwrap()
}

/// A block headed ```` ```toml NAME ```` becomes that file, and each `montegrate` line of an `sh` block is run.
#[test]
fn the_manuals_commands_run() {
    let mut count = 0;
    for path in files_under(&root().join("docs"), "md").into_iter().chain([root().join("README.md")]) {
        let (folder, text) = (Folder::new(), std::fs::read_to_string(&path).unwrap());
        for (heading, body) in text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n')) {
            if let Some((_, name)) = heading.split_once(' ') {
                folder.write(name, body);
            }
            let body = body.replace("\\\n", " ");
            let commands = body
                .lines()
                .filter_map(|line| line.strip_prefix("montegrate ").or(line.strip_prefix("cargo run --release -- ")));
            for arguments in commands.filter(|_| heading == "sh") {
                let ran = folder.run(arguments);
                assert!(ran.status == 0, "{}: {arguments}\n{}", path.display(), ran.stderr);
                count += 1;
            }
        }
    }
    assert!(count > 30, "{count}");
}

/// The whole flags in a text, without their dashes.
fn flags(text: &str) -> BTreeSet<&str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '-').filter_map(|word| word.strip_prefix("--")).collect()
}

#[test]
fn the_manual_has_every_option() {
    let manual = ["command-line.md", "formulas.md", "methods.md", "sweeps.md"].map(page).concat();
    let commands = ["integrate", "sweep", "expect", "compare", "verify", "bench"];
    let help = commands.map(|command| run(&format!("{command} --help")).stdout).concat();
    let (offered, documented) = (flags(&help), flags(&manual));
    assert_eq!(OPTIONS.iter().map(|option| option.name).find(|name| !offered.contains(name)), None);
    assert_eq!(offered.difference(&documented).copied().collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn the_manual_has_every_function_and_warning() {
    let (formulas, errors) = (page("formulas.md"), page("errors.md"));
    let rows = formulas.lines().filter(|line| line.starts_with("| functions |") || line.starts_with("| choice |"));
    // Each row's first span of code has the names; the rest are remarks.
    let listed: Vec<&str> = rows.flat_map(|row| row.split('`').nth(1).unwrap().split([' ', '('])).collect();
    let mut missing: Vec<&str> =
        FUNCTIONS.iter().map(|function| function.0).filter(|name| !listed.contains(name)).collect();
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
