//! Holds the command's results against a case's claims.

use serde_json::Value;

use super::case::{Case, Claim, Field, Place};
use super::running::{Ran, run};
use super::text::command_line;

/// A result that is further from the truth than so many of its errors is wrong.
const SIGMAS: f64 = 5.0;
/// An error counts as statistical if rounding is under this part of it, as in the calibration.
const ROUNDING_SHARE: f64 = 0.3;

/// From the best to the worst. A case gets the worst of its claims.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    Right,
    Warned,
    /// It warned, and was wrong indeed.
    WarnedWrong,
    Refused,
    TimedOut,
    Silent,
}

pub struct Verdict {
    pub outcome: Outcome,
    pub codes: Vec<String>,
    /// How many results had no warning. Each is a chance of a miss.
    pub quiet_claims: u64,
    /// Whether the first result lay within 1σ, if it had no warning and a statistical error. The others share its luck.
    pub is_within_one: Option<bool>,
    /// The command lines, and what was worst about their results.
    pub report: String,
}

struct Reading {
    value: f64,
    error: f64,
    is_statistical: bool,
    codes: Vec<String>,
}

fn read(row: &Value, field: Field) -> Reading {
    let of_result = |name: &str| match field {
        Field::Value => &row[name],
        Field::Element(index) => &row[name][index],
        Field::Bin(index) => &row["histograms"][0][format!("{name}s")][index],
        Field::Derivative => &row["derivatives"][0][name],
    };
    // JSON has `null` for what is not finite, and NaN fails every comparison.
    let number = |name: &str| of_result(name).as_f64().unwrap_or(f64::NAN);
    let warnings = row["warnings"].as_array().into_iter().flatten();
    Reading {
        value: number("value"),
        error: number("error"),
        is_statistical: row["statistical"] == true
            && number("rounding_error") < ROUNDING_SHARE * number("statistical_error"),
        codes: warnings.map(|warning| warning["code"].as_str().unwrap_or_default().into()).collect(),
    }
}

/// One claim against the results.
struct Finding {
    outcome: Outcome,
    sigmas: f64,
    is_statistical: bool,
    codes: Vec<String>,
    text: String,
}

fn check(claim: &Claim, outputs: &[Vec<Value>], is_exact: bool) -> Finding {
    let row = |place: Place| outputs[place.run].get(place.row).unwrap_or(&Value::Null);
    let readings: Vec<Reading> = claim.parts.iter().map(|&(_, place)| read(row(place), place.field)).collect();
    let value: f64 = claim.parts.iter().zip(&readings).map(|((sign, _), reading)| sign * reading.value).sum();
    let error = if is_exact { 0.0 } else { readings.iter().map(|reading| reading.error).fold(0.0, f64::hypot) };
    let (truth, miss) = (claim.truth, (value - claim.truth.value).abs());
    let is_near = truth.value.is_finite() && miss <= SIGMAS * error + truth.doubt;
    let codes: Vec<String> = readings.iter().flat_map(|reading| reading.codes.clone()).collect();
    let outcome = match (codes.is_empty(), is_near) {
        (true, true) => Outcome::Right,
        (true, false) => Outcome::Silent,
        (false, false) if truth.value.is_finite() => Outcome::WarnedWrong,
        (false, _) => Outcome::Warned,
    };
    let place = claim.parts[0].1;
    let what = match (claim.parts.len(), place.field) {
        (2.., _) => "the relation: ".into(),
        (_, Field::Value) if outputs[0].len() == 1 => String::new(),
        (_, Field::Value) => format!("row {}: ", place.row + 1),
        (_, Field::Element(index)) => format!("element {}: ", index + 1),
        (_, Field::Bin(index)) => format!("bin {}: ", index + 1),
        (_, Field::Derivative) => "derivative: ".into(),
    };
    let method = row(place)["method"].as_str().unwrap_or("?");
    let (sigmas, part) = (miss / error, miss / truth.value.abs());
    let mut text = format!("{what}truth {:e}, got {value:e} ± {error:.2e} by {method}: {sigmas:.1e}σ", truth.value);
    if part.is_finite() {
        text += &format!(", {part:.1e} of the truth");
    }
    if claim.parts.len() > 1 && outputs.len() > 1 {
        let parts: Vec<String> = readings.iter().map(|part| format!("{:e} ± {:.1e}", part.value, part.error)).collect();
        text += &format!(", from {}", parts.join(" and "));
    }
    let is_statistical = readings.len() == 1 && readings[0].is_statistical && truth.doubt < ROUNDING_SHARE * error;
    Finding { outcome, sigmas, is_statistical, codes, text }
}

/// The manual lets a forced f32 stop where it cannot hold the integrand, if it says so.
fn is_declined(arguments: &[String], message: &str) -> bool {
    arguments.iter().any(|word| word == "f32") && (message.contains("f64") || message.contains("f32"))
}

pub fn judge(command: &str, case: &Case) -> Verdict {
    let (mut outputs, mut lines) = (Vec::<Vec<Value>>::new(), String::new());
    for arguments in &case.runs {
        let mut arguments = arguments.clone();
        if let (Some(row), Some(rows)) = (case.repeated_row, outputs.first()) {
            *arguments.last_mut().unwrap() = rows.get(row).unwrap_or(&Value::Null)["seed"].to_string();
        }
        lines += &format!("{}\n", command_line(&arguments));
        let diverges = case.claims.iter().any(|claim| !claim.truth.value.is_finite());
        let (outcome, message) = match run(command, &arguments) {
            Ran::Rows(rows) => {
                outputs.push(rows);
                continue;
            }
            Ran::Refused(message) if diverges || is_declined(&arguments, &message) => (Outcome::Warned, message),
            Ran::Refused(message) | Ran::Crashed(message) => (Outcome::Refused, message),
            Ran::TimedOut => (Outcome::TimedOut, "it was stopped".into()),
        };
        let codes = if outcome == Outcome::Warned { vec!["(declined)".into()] } else { Vec::new() };
        return Verdict {
            outcome,
            codes,
            quiet_claims: 0,
            is_within_one: None,
            report: format!("{lines}    {message}"),
        };
    }
    let findings: Vec<Finding> =
        case.claims.iter().map(|claim| check(claim, &outputs, case.repeated_row.is_some())).collect();
    let worst = findings.iter().max_by(|a, b| a.outcome.cmp(&b.outcome).then(a.sigmas.total_cmp(&b.sigmas))).unwrap();
    let mut codes: Vec<String> = findings.iter().flat_map(|finding| finding.codes.clone()).collect();
    codes.sort_unstable();
    codes.dedup();
    let first = &findings[0];
    Verdict {
        outcome: worst.outcome,
        quiet_claims: findings.iter().filter(|finding| finding.codes.is_empty()).count() as u64,
        is_within_one: (first.codes.is_empty() && first.is_statistical).then_some(first.sigmas <= 1.0),
        report: format!("{lines}    {} {}", worst.text, codes.join(" ")).trim_end().into(),
        codes,
    }
}
