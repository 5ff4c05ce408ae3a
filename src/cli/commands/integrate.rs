//! `integrate` and `expect`.

use std::time::Instant;

use anyhow::Result;

use crate::cli::console::Console;
use crate::cli::files::{rows, write};
use crate::cli::request::Request;
use crate::cli::{Status, plot, report};
use crate::{Error, Stop};

const USUAL_POINTS: u64 = 10_000;

pub fn run(request: Request, console: &mut Console) -> Result<Status> {
    let start = Instant::now();
    let mut integral = request.integral(console)?;
    // Long files take their part of a time limit. MPI's start-up is no work of the run's.
    integral.settings.start = integral.settings.seconds.filter(|_| console.rank.is_none()).map(|_| start);
    let (picture, export, grid) = (plot::target(request)?, request.output("export")?, request.output("save-grid")?);
    match (export, integral.settings.points, integral.settings.events) {
        (Some(_), None, None) => integral = integral.points(USUAL_POINTS),
        (_, Some(_), Some(_)) => return Err(Error::input("--export takes either --points or --events").into()),
        (None, Some(_), _) => return Err(Error::input("--points needs --export, the file to write them to").into()),
        (None, _, Some(_)) => return Err(Error::input("--events needs --export, the file to write them to").into()),
        _ => {}
    }
    if grid.is_some() && !integral.settings.method.declaration().options.contains(&"load-grid") {
        return Err(
            Error::input("--save-grid needs a method that trains one: auto, vegas, vegas-qmc or lattice").into()
        );
    }
    let mut meter = console.meter()?;
    let estimate = integral.sketch(picture.is_some()).run_with(|progress| meter.observe(progress))?;
    drop(meter);

    let text = if request.has("json") {
        let mut object = estimate.json();
        if request.has("show-iterations") {
            object["iterations"] = serde_json::json!(estimate.iterations);
        }
        object.to_string()
    } else {
        report::estimate(&estimate, request.has("show-iterations"))
    };
    // A closed pipe must not cost the files.
    let printed = console.print(&text);
    estimate.notes.iter().for_each(|note| console.remark(&format!("note: {note}")));
    estimate.warnings.iter().for_each(|warning| console.remark(&format!("warning: {warning}")));

    if console.speaks() {
        if let (Some(path), Some(table)) = (export, rows::exported(&estimate)) {
            write(path, &table?)?;
        }
        if let Some(path) = grid {
            let grid = estimate
                .grid
                .as_ref()
                .ok_or_else(|| Error::Method("this run trained no grid, so none was saved".into()))?;
            write(path, grid.to_json().as_bytes())?;
        }
        if let Some(path) = picture {
            plot::run::draw(path, &request.title(), &estimate)?;
        }
    }
    printed?;
    Ok(match (estimate.stop, estimate.tolerance_met) {
        (Stop::Interrupted, _) => Status::Interrupted,
        (_, Some(false)) => Status::ToleranceNotMet,
        _ => Status::Done,
    })
}
