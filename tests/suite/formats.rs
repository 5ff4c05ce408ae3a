//! Files of every version open whole.
//!
//! `NAME.command` wrote `NAME.checkpoint`, and was stopped part way. `NAME.expected` has what that release had when it
//! stopped, and what it went on to.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use montegrate::internals::record::Value as Record;
use montegrate::{Device, Grid, Integral, Method};
use serde_json::{Value, json};

use crate::helpers::*;

fn folder_of_fixtures() -> PathBuf {
    root().join("tests/data/formats")
}

struct Fixture {
    name: String,
    command: String,
    expected: Value,
    bytes: Vec<u8>,
}

/// Those of single runs, or else of sweeps.
fn fixtures(of_sweeps: bool) -> Vec<Fixture> {
    let read = |path: PathBuf| {
        let text = |ending| std::fs::read_to_string(path.with_extension(ending)).unwrap();
        Fixture {
            name: path.file_stem().unwrap().to_str().unwrap().into(),
            command: text("command").trim().into(),
            expected: serde_json::from_str(&text("expected")).unwrap(),
            bytes: std::fs::read(&path).unwrap(),
        }
    };
    let mut all = Vec::from_iter(files_under(&folder_of_fixtures(), "checkpoint").into_iter().map(read));
    all.retain(|fixture| fixture.command.starts_with("sweep") == of_sweeps);
    assert!(["-v1", "-v2"].iter().all(|version| all.iter().any(|fixture| fixture.name.ends_with(version))));
    all
}

/// The library's form of a single run's command.
fn integral_of(command: &str) -> Integral {
    let mut words = shlex::split(command).unwrap().into_iter().skip(1);
    let mut integral = match words.next().unwrap() {
        word if word == "--builtin" => Integral::builtin(words.next().unwrap()),
        formula => Integral::new(formula),
    };
    while let Some(word) = words.next() {
        integral = match word.strip_prefix("--").or((word == "-n").then_some("samples")) {
            Some(flag @ ("antithetic" | "covariance" | "log-integrand")) => integral.option(flag, true).unwrap(),
            Some(option) => integral.option(option, words.next().unwrap()).unwrap(),
            None => integral.variable(word),
        };
    }
    integral.device(&Device::cpu())
}

fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().cloned().unwrap_or(vec![value.clone()]).iter().filter_map(Value::as_f64).collect()
}

#[test]
fn a_stopped_run_has_its_seed_and_every_sample() {
    for Fixture { name, command, expected, bytes } in fixtures(false) {
        let (folder, saved, mut evaluations) = (Folder::new(), &expected["saved"], None);
        folder.write("saved", bytes);
        let outcome = integral_of(&command).checkpoint(folder.path("saved")).run_with(|progress| {
            evaluations.get_or_insert(progress.evaluations);
            ControlFlow::Break(())
        });
        assert_eq!(evaluations, saved["evaluations"].as_u64(), "{name}: {outcome:?}");
        if saved["value"].is_null() {
            continue;
        }
        let estimate = outcome.unwrap();
        assert_eq!(
            (json!(estimate.seed), json!(estimate.method.to_string())),
            (saved["seed"].clone(), saved["method"].clone())
        );
        for ((result, value), error) in
            estimate.results.iter().zip(numbers(&saved["value"])).zip(numbers(&saved["error"]))
        {
            let is_same = (result.value / value - 1.0).abs() < 1e-14 && (result.error / error - 1.0).abs() < 0.02;
            assert!(is_same, "{name}: {result:?}, not {saved}");
        }
    }
}

/// A lost map, tree or mixture would show in the error, and lost chains in the value.
#[test]
fn a_stopped_run_ends_as_its_own_release_would_have() {
    for Fixture { name, command, expected, bytes } in fixtures(false) {
        let (folder, finished) = (Folder::new(), &expected["finished"][0]);
        folder.write("saved", bytes);
        let row = folder.run(&format!("{command} --device cpu --json --checkpoint saved")).json();
        assert_eq!(
            [&row["seed"], &row["precision"], &row["warnings"]],
            [&finished["seed"], &finished["precision"], &json!([])],
            "{name}"
        );
        assert_eq!(row["stop"], if command.contains("--rtol") { "tolerance" } else { "samples" }, "{name}");
        let [value, error, exact, old_value, old_error] =
            [&row["value"], &row["error"], &row["exact"], &finished["value"], &finished["error"]]
                .map(|own| numbers(own)[0]);
        assert!((value - exact).abs() < 5.0 * error && error < 2.0 * old_error, "{name}: {row}");
        // With three quarters of the samples in common, the two differ by 0.7σ at random; afresh it would be 1.4σ.
        let is_mostly_done =
            4 * expected["saved"]["evaluations"].as_u64().unwrap() > 3 * row["evaluations"].as_u64().unwrap();
        assert!(
            !is_mostly_done || (value - old_value).abs() < 2.5 * old_error && error < 1.25 * old_error,
            "{name}: {row}"
        );
    }
}

#[test]
fn a_stopped_sweep_keeps_its_rows() {
    for Fixture { name, command, expected, bytes } in fixtures(true) {
        let (folder, finished) = (Folder::new(), expected["finished"].as_array().unwrap());
        folder.write("saved", bytes);
        // The second time, the file has been written again in the latest version.
        for _ in 0..2 {
            let ran = folder.run(&format!("{command} --device cpu --json --checkpoint saved"));
            let rows = Vec::from_iter(ran.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()));
            assert_eq!(rows.len(), finished.len(), "{name}: {}", ran.stderr);
            for (index, (row, old)) in (0..).zip(rows.iter().zip(finished)) {
                // No new run would take the very same time.
                let is_saved = index < expected["saved"]["rows"].as_u64().unwrap();
                let kept: &[&str] =
                    if is_saved { &["value", "error", "evaluations", "seconds", "failure"] } else { &["seed"] };
                assert!(kept.iter().all(|key| row[key] == old[key]), "{name}: {row}, not {old}");
                if let [Some(value), Some(error), Some(exact)] =
                    ["value", "error", "exact"].map(|key| row[key].as_f64())
                {
                    assert!((value - exact).abs() <= 5.0 * error, "{name}: {row}");
                }
            }
        }
    }
}

/// The path of every field in a file of version 2.
fn field_names(file: &Path) -> BTreeSet<String> {
    fn visit(record: &Record, path: &str, names: &mut BTreeSet<String>) {
        names.insert(path.into());
        match record {
            Record::Map(fields) => {
                fields.iter().for_each(|(name, own)| visit(own, &format!("{path}.{}", name.as_text().unwrap()), names));
            }
            Record::Array(items) => items.iter().for_each(|item| visit(item, path, names)),
            Record::Bytes(bytes) => visit(&ciborium::from_reader(&bytes[..]).unwrap(), path, names),
            _ => {}
        }
    }
    let mut names = BTreeSet::new();
    visit(&Record::Bytes(std::fs::read(file).unwrap()[HEAD..].to_vec()), "", &mut names);
    names
}

/// The magic line, the version, and the first frame's length and checksum.
const HEAD: usize = 34;

/// The state of checks whose work the account does afresh for a resumed run. None of it is a part of an estimate.
const RETIRED: [&str; 14] = [
    ".bells",
    ".has_new_bell",
    ".state.search",
    ".has_climbed",
    ".residual.corners",
    ".state.checked",
    ".state.compared",
    ".state.check",
    ".leaves.suspect",
    ".children.suspect",
    ".tree.summits",
    ".survey.minor",
    ".survey.is_incomplete",
    ".survey.is_opaque",
];

#[test]
fn no_field_of_version_2_is_dropped_or_renamed() {
    for Fixture { name, command, bytes, .. } in fixtures(false).into_iter().filter(|own| own.name.ends_with("-v2")) {
        let folder = Folder::new();
        folder.write("saved", &bytes);
        let before = field_names(&folder.path("saved"));
        let _ = integral_of(&command).checkpoint(folder.path("saved")).run_with(|_| ControlFlow::Break(()));
        assert!(std::fs::read(folder.path("saved")).unwrap() != bytes, "{name} was not saved again with its new time");
        assert!(before.contains(".runs.state.change_of_variable.kind"), "{name}");
        let (after, is_retired) =
            (field_names(&folder.path("saved")), |path: &str| RETIRED.iter().any(|part| path.contains(part)));
        assert_eq!(before.difference(&after).find(|path| !is_retired(path)), None, "{name}");
    }
}

#[test]
fn a_change_of_variable_from_a_later_release_is_refused() {
    let Fixture { command, mut bytes, .. } = fixtures(false).into_iter().find(|own| own.name == "vegas-v2").unwrap();
    let at = bytes.windows(8).position(|word| word == b"standard").unwrap();
    bytes[at..at + 8].copy_from_slice(b"rotation");
    let sum = crc32fast::hash(&bytes[HEAD..]);
    bytes[HEAD - 4..HEAD].copy_from_slice(&sum.to_le_bytes());
    let folder = Folder::new();
    folder.write("saved", &bytes);
    assert_refused(integral_of(&command).checkpoint(folder.path("saved")), "change of variable");
    assert_eq!(std::fs::read(folder.path("saved")).unwrap(), bytes);

    let grid = std::fs::read_to_string(folder_of_fixtures().join("grid-infinite-v2.json")).unwrap();
    let error = Grid::from_json(&grid.replace("standard", "rotation")).unwrap_err();
    assert!(error.to_string().contains("change of variable"), "{error}");
}

/// Under another change of variable, these maps would put their points in the wrong place.
#[test]
fn grids_of_every_version_still_fit_their_integrals() {
    let bell = (integral("exp(-50*(x-3)^2-50*(y+2)^2)", "x=0..inf y=-inf..inf"), std::f64::consts::PI / 50.0);
    let call = (integral("max(z-3, 0)", "z~normal(0,1)"), 3.821_543_170_477_283_5e-4);
    for (name, (case, truth)) in [("infinite-v1", &bell), ("infinite-v2", &bell), ("normal-v1", &call)] {
        let text = std::fs::read_to_string(folder_of_fixtures().join(format!("grid-{name}.json"))).unwrap();
        let (grid, case) = (Grid::from_json(&text).unwrap(), case.clone().samples(100_000));
        let loaded = case.clone().method(Method::VegasQmc).grid(&grid).run().unwrap();
        assert_right(&loaded, *truth);
        assert!(100.0 * loaded.error < case.method(Method::Qmc).run().unwrap().error, "{name}: {loaded}");
        let written: Value = serde_json::from_str(&loaded.grid.unwrap().to_json()).unwrap();
        assert_eq!(written["edges"], serde_json::from_str::<Value>(&text).unwrap()["edges"]);
        assert_eq!(written["change_of_variable"], json!({"kind": "standard"}));
    }
}

#[test]
fn a_grid_keeps_its_scales_and_its_edges_near_1() {
    let text = std::fs::read_to_string(folder_of_fixtures().join("grid-scaled-v2.json")).unwrap();
    let case = integral("exp(-x/1e9)/1e9*(z > 5)", "x=0..inf z~normal(0,1)").samples(100_000);
    let loaded = case.method(Method::VegasQmc).grid(&Grid::from_json(&text).unwrap()).run().unwrap();
    assert_right(&loaded, 2.866_515_718_791_939e-7);
    assert!(loaded.error < 1e-2 * loaded.value, "{loaded}");
    let [read, written] =
        [text, loaded.grid.unwrap().to_json()].map(|own| serde_json::from_str::<Value>(&own).unwrap());
    for key in ["edges", "complements", "change_of_variable"] {
        assert!(!read[key].is_null() && read[key] == written[key], "{key}");
    }
}
