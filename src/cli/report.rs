//! Results as people read them.

use crate::{DeviceInfo, DeviceKind, Estimate, Quantity, Stop};

/// Columns padded to their widest cell.
pub fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    let line = |row: &Vec<String>| {
        row.iter()
            .zip(&widths)
            .map(|(cell, &width)| format!("{cell:width$}  "))
            .collect::<String>()
            .trim_end()
            .to_string()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub fn row<const N: usize>(cells: [&str; N]) -> Vec<String> {
    cells.map(String::from).to_vec()
}

/// In full, without long runs of zeros.
pub fn number(value: f64) -> String {
    if value == 0.0 || (1e-5..1e16).contains(&value.abs()) { format!("{value}") } else { format!("{value:e}") }
}

/// To so many significant digits.
pub fn rounded(value: f64, digits: usize) -> String {
    number(format!("{value:.*e}", digits - 1).parse().unwrap_or(value))
}

pub fn grouped(count: u64) -> String {
    let digits = count.to_string().into_bytes();
    digits.rchunks(3).rev().map(String::from_utf8_lossy).collect::<Vec<_>>().join(",")
}

pub fn duration(seconds: f64) -> String {
    if seconds < 1.0 { format!("{} ms", rounded(1e3 * seconds, 3)) } else { format!("{} s", rounded(seconds, 3)) }
}

pub fn device(device: &DeviceInfo) -> String {
    let kind = if device.kind == DeviceKind::Software {
        "software adapter, not a GPU".into()
    } else {
        device.kind.to_string()
    };
    format!("{} ({kind}; {})", device.name, device.driver)
}

/// As many digits as the error leaves meaning to.
fn like(value: f64, result: &Quantity) -> String {
    rounded(value, ((value.abs() / result.error).log10().clamp(1.0, 14.0) as usize + 3).min(17))
}

pub fn estimate(estimate: &Estimate, with_iterations: bool) -> String {
    let label = |name: &str, index: usize| {
        let (element, part) = estimate.place_of(index);
        let words = [Some(name.into()), element.map(|own| format!("[{own}]")), part.map(String::from)];
        Vec::from_iter(words.into_iter().flatten()).join(" ")
    };
    let mut facts = Vec::new();
    let mut fact = |name: &str, text: String| facts.push(vec![format!("  {name}"), text]);
    for (index, result) in estimate.results.iter().enumerate() {
        if let Some(exact) = result.exact {
            let away = if result.error > 0.0 && estimate.is_statistical() {
                format!(" ({:.1}σ away)", (result.value - exact).abs() / result.error)
            } else {
                String::new()
            };
            fact(&label("exact", index), like(exact, result) + &away);
        }
        let is_in_range = estimate.log_value.is_none() || result.value.is_normal();
        if let (Some(ends), Some(level)) = (result.interval.filter(|_| is_in_range), estimate.confidence) {
            fact(
                &label(&format!("{}% interval", rounded(100.0 * level, 8)), index),
                ends.map(|end| like(end, result)).join(" to "),
            );
        }
    }
    if let Some(log) = estimate.logarithm() {
        fact("logarithm", log.to_string());
    }
    for derivative in &estimate.derivatives {
        let (name, parts) = (
            format!("derivative by {}", derivative.by.join(", ")),
            estimate.texts_of(&derivative.results, None).join(", "),
        );
        match derivative.relative {
            Some(relative) => fact(&name, format!("({relative}) times the integral")),
            None => fact(&name, if estimate.is_array { format!("[{parts}]") } else { parts }),
        }
    }
    if let Some(integral) = estimate.weight_integral {
        fact("weight's integral", integral.to_string());
    }
    if let Some(log) = estimate.log_weight_integral {
        fact("its logarithm", log.to_string());
    }
    let remark = match estimate.consistency {
        Some(consistency) => format!(" (χ²/dof {:.2}, Q {:.2})", consistency.chi2_per_dof, consistency.q),
        None if estimate.is_statistical() => String::new(),
        None if estimate.method == crate::Method::Cubature => {
            " (the error is from null rules, and is not statistical)".into()
        }
        None => " (the error is from a coarser grid, and is not statistical)".into(),
    };
    fact("method", format!("{}{remark}", estimate.method));
    if let Some(report) = &estimate.chains {
        let r_hat = report.r_hat.map(|r_hat| format!(", R-hat {r_hat:.3}")).unwrap_or_default();
        fact(
            "chains",
            format!(
                "{}, acceptance {:.2}, effective samples {}{r_hat}",
                report.chains,
                report.acceptance,
                grouped(report.effective_samples as u64)
            ),
        );
    }
    if let Some(events) = &estimate.events {
        let (count, efficiency) = (grouped(events.weights.len() as u64), rounded(events.efficiency, 3));
        fact("events", format!("{count}, efficiency {efficiency}, {} overweight", events.overweight()));
    }
    fact("device", format!("{}, {}", device(&estimate.device), estimate.precision));
    fact(
        "evaluations",
        grouped(estimate.evaluations) + if estimate.stop == Stop::Interrupted { " (interrupted)" } else { "" },
    );
    fact("time", duration(estimate.seconds));
    fact("seed", estimate.seed.to_string());

    let values = estimate.texts(None).into_iter().zip(1..);
    let values =
        values.map(|(text, index): (_, u32)| if estimate.is_array { format!("[{index}] {text}") } else { text });
    let mut parts = vec![values.chain([table(&facts)]).collect::<Vec<_>>().join("\n")];
    parts.extend(details(estimate, with_iterations));
    parts.join("\n\n")
}

fn details(estimate: &Estimate, with_iterations: bool) -> Vec<String> {
    let pair = |value: f64, error: f64| Quantity::new(value, error, 0.0).to_string();
    let mut parts = Vec::new();
    if let Some(covariance) = &estimate.covariance {
        let rows: Vec<Vec<String>> =
            covariance.iter().map(|row| row.iter().map(|entry| format!("{entry:+.3e}")).collect()).collect();
        parts.push(format!("covariance\n{}", table(&rows)));
    }
    for histogram in &estimate.histograms {
        let bins = histogram.edges.windows(2).zip(histogram.values.iter().zip(&histogram.errors));
        let rows =
            bins.map(|(edges, (&value, &error))| vec![rounded(edges[0], 8), rounded(edges[1], 8), pair(value, error)]);
        parts.push(table(
            &[row([&format!("{} from", histogram.formula), "to", "integral"])]
                .into_iter()
                .chain(rows)
                .collect::<Vec<_>>(),
        ));
    }
    if with_iterations {
        let rows = estimate.iterations.iter().zip(1..).map(|(iteration, number): (_, u32)| {
            vec![
                number.to_string(),
                format!("{:?}", iteration.phase).to_lowercase(),
                grouped(iteration.evaluations),
                pair(iteration.value, iteration.error),
            ]
        });
        parts.push(table(
            &[row(["iteration", "phase", "evaluations", "its own estimate"])]
                .into_iter()
                .chain(rows)
                .collect::<Vec<_>>(),
        ));
    }
    parts
}
