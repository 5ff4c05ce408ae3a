//! `compare`: the methods on one problem over growing budgets.

use anyhow::Result;
use serde_json::json;

use crate::cli::console::Console;
use crate::cli::report::{duration, grouped, rounded, row, table};
use crate::cli::request::Request;
use crate::cli::{Status, plot};
use crate::problem::Problem;
use crate::{Error, Estimate, Integral, Method, Stop};

const USUAL: [Method; 11] = [
    Method::Plain,
    Method::Stratified,
    Method::Miser,
    Method::Vegas,
    Method::Qmc,
    Method::VegasQmc,
    Method::Pmc,
    Method::Lattice,
    Method::Cross,
    Method::Cubature,
    Method::Midpoint,
];
const LARGEST_BUDGET: u64 = 10_000_000;

/// The problem as `method` takes it, without the options that are another method's own.
fn for_method(integral: &Integral, method: Method) -> Integral {
    let mut integral = integral.clone().method(method);
    if method != Method::HitOrMiss {
        integral.definition.bound = None;
    }
    integral.settings.tuning.keep_only(method.declaration().options);
    integral
}

pub fn run(request: Request, console: &mut Console) -> Result<Status> {
    let (integral, picture) = (request.integral(console)?, plot::target(request)?);
    if Problem::new(integral.definition.clone(), None).map_err(Error::from)?.shape.is_array {
        return Err(Error::input("compare needs an integrand with one result").into());
    }
    let methods: Vec<Method> = match request.value("methods") {
        Some(list) => list.split(',').map(str::parse).collect::<Result<_, _>>()?,
        None => USUAL.into_iter().chain(request.has("bound").then_some(Method::HitOrMiss)).collect(),
    };
    let largest = integral.settings.samples.unwrap_or(LARGEST_BUDGET);
    let mut budgets: Vec<u64> =
        std::iter::successors(Some(largest), |budget| Some(budget / 10).filter(|&smaller| smaller >= 1000)).collect();
    budgets.reverse();

    let mut meter = console.meter()?;
    let (mut series, mut interrupted, mut refusal): (Vec<Vec<(u64, Estimate)>>, bool, _) = (Vec::new(), false, None);
    'methods: for &method in &methods {
        let integral = for_method(&integral, method);
        // Compiling is no part of a method's time.
        let _ = integral.clone().samples(largest.min(1 << 14)).run();
        series.push(Vec::new());
        for &budget in &budgets {
            match integral.clone().samples(budget).run_with(|progress| meter.observe(progress)) {
                Ok(Estimate { stop: Stop::Interrupted, .. }) | Err(Error::Interrupted) => {
                    interrupted = true;
                    break 'methods;
                }
                Ok(estimate) if estimate.method == method || method == Method::Auto => {
                    series.last_mut().into_iter().for_each(|runs| runs.push((budget, estimate.clone())))
                }
                Err(Error::Input(reason)) if budget == largest => {
                    console.remark(&format!("note: {method} is left out: {}", refusal.insert(reason)))
                }
                Ok(_) | Err(Error::Input(_)) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
    drop(meter);
    if let Some(reason) = refusal.filter(|_| series.iter().all(Vec::is_empty)) {
        return Err(Error::Input(reason).into());
    }
    let series: Vec<(Method, Vec<(u64, Estimate)>)> =
        methods.into_iter().zip(series).filter(|(_, runs)| !runs.is_empty()).collect();
    console.print(&listing(&series, request.has("json")))?;
    if let Some(path) = picture {
        plot::compare::draw(path, &request.title(), &series)?;
    }
    Ok(if interrupted { Status::Interrupted } else { Status::Done })
}

fn listing(series: &[(Method, Vec<(u64, Estimate)>)], as_json: bool) -> String {
    let plain = series.iter().filter(|(method, _)| *method == Method::Plain).flat_map(|(_, runs)| runs);
    let (mut lines, mut rows) = (
        Vec::new(),
        vec![row(["method", "evaluations", "value ± error", "true error", "time", "efficiency", "warnings"])],
    );
    for (method, (budget, estimate)) in
        series.iter().flat_map(|(method, runs)| runs.iter().map(move |run| (method, run)))
    {
        let true_error = estimate.results[0].exact.map(|exact| (estimate.value - exact).abs());
        // How many times longer plain sampling would take to reach this error.
        let efficiency = plain
            .clone()
            .find(|run| run.0 == *budget)
            .map(|(_, plain)| (plain.error / estimate.error).powi(2) * plain.seconds / estimate.seconds);
        let efficiency = efficiency.filter(|efficiency| efficiency.is_finite());
        let mut object = estimate.json();
        (object["budget"], object["true_error"], object["efficiency"]) =
            (json!(budget), json!(true_error), json!(efficiency));
        lines.push(object.to_string());
        let remarks = estimate
            .warnings
            .iter()
            .map(|warning| warning.code.as_str())
            .chain((!estimate.is_statistical()).then_some("(not statistical)"));
        rows.push(vec![
            method.to_string(),
            grouped(estimate.evaluations),
            estimate.to_string(),
            true_error.map_or("-".into(), |error| format!("{error:.1e}")),
            duration(estimate.seconds),
            efficiency.map_or("-".into(), |ratio| if ratio < 1e4 { rounded(ratio, 2) } else { format!("{ratio:.1e}") }),
            remarks.collect::<Vec<_>>().join(" "),
        ]);
    }
    if as_json { lines.join("\n") } else { table(&rows) }
}
