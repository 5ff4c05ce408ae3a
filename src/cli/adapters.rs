//! The report on adapters and their self-tests, for a user to paste into a bug report.

use serde_json::{Value, json};

use super::report::{row, table};
use crate::backend::{Backend, Report, gpu};

/// Of every adapter, or of those of these indices.
pub fn examine(chosen: Option<&[usize]>) -> Report {
    if chosen.is_some_and(<[usize]>::is_empty) {
        return Report { adapters: Vec::new() };
    }
    let is_chosen = |index: &usize| chosen.is_none_or(|chosen| chosen.contains(index));
    let report = |adapter: &gpu::Adapter| match adapter.shared() {
        Ok(gpu) => gpu.report(),
        Err(failure) => {
            Some(json!({"device": adapter.info, "card": adapter.card, "error": failure.message().to_string()}))
        }
    };
    let adapters = gpu::adapters().iter().enumerate().filter(|own| is_chosen(&own.0));
    Report { adapters: adapters.filter_map(|own| report(own.1)).collect() }
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn word(value: &Value) -> &str {
    value.as_str().unwrap_or("")
}

pub fn all_passed(report: &Report) -> bool {
    let has_passed =
        |own: &Value| own["error"].is_null() && items(&own["self_tests"]).all(|test| test["passed"] == true);
    report.adapters.iter().all(has_passed)
}

fn attempt_rows(precision: &str, attempt: &Value) -> [Vec<String>; 2] {
    let used = attempt["abilities"].as_object().into_iter().flatten().filter(|own| own.1 == true);
    let used = Vec::from_iter(used.map(|own| own.0.replace('_', " "))).join(", ");
    let outcome = if items(&attempt["checks"]).all(|check| check["passed"] == true) { "passed" } else { "FAILED" };
    let check = |check: &Value| {
        let error = check["error"].as_f64().map_or("wrong".into(), |error| format!("{error:.1}"));
        format!("{} {error}{}", word(&check["name"]), if check["passed"] == true { "" } else { " (FAILED)" })
    };
    [
        row([
            &format!("  {precision} self-test"),
            &format!("{outcome} with {}", if used.is_empty() { "no optional feature" } else { &used }),
        ]),
        row(["    in roundings", &Vec::from_iter(items(&attempt["checks"]).map(check)).join(", ")]),
    ]
}

pub fn text(report: &Report) -> String {
    let mut whole = json!({});
    report.add_to(&mut whole);
    let section = |adapter: &Value| {
        let (device, card) = (&adapter["device"], &adapter["card"]);
        let mut rows = vec![row(["  driver", word(&device["driver"])])];
        if let (Some(vendor), Some(model)) = (card["vendor"].as_u64(), card["model"].as_u64()) {
            rows.push(row(["  card", &format!("{vendor:04x}:{model:04x} {}", word(&card["pci_bus_id"]))]));
        }
        rows.extend(adapter["error"].as_str().map(|error| row(["  FAILED", error])));
        for test in items(&adapter["self_tests"]) {
            rows.extend(items(&test["attempts"]).flat_map(|attempt| attempt_rows(word(&test["precision"]), attempt)));
        }
        format!("adapter {}: {} ({})\n{}", device["index"], word(&device["name"]), word(&device["kind"]), table(&rows))
    };
    let heading = format!("montegrate {} on {}", word(&whole["version"]), word(&whole["system"]));
    Vec::from_iter([heading].into_iter().chain(report.adapters.iter().map(section))).join("\n")
}
