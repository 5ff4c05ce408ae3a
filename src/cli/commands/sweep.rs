//! `sweep`.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::io::IsTerminal;
use std::ops::ControlFlow;

use anyhow::Result;

use crate::cli::console::Console;
use crate::cli::files::has_ending;
use crate::cli::files::rows::Rows;
use crate::cli::plot::sweep::Picture;
use crate::cli::request::Request;
use crate::cli::{Status, plot};
use crate::files::table::{Purpose, Table};
use crate::files::text;
use crate::problem::Integrand;
use crate::{Error, Row, Sweep};

/// A note may have numbers of its own for each row.
const MOST_NOTES: usize = 8;

pub fn run(request: Request, console: &mut Console) -> Result<Status> {
    let integral = request.integral(console)?;
    let (out, picture_path) = (request.output("out")?, plot::target(request)?);
    let ends_in = |ending: &str| out.is_some_and(|path| has_ending(path, ending));
    let as_json = request.has("json") || ends_in("json") || ends_in("jsonl");
    let delimiter = (!as_json).then_some(if ends_in("tsv") { b'\t' } else { b',' });
    if !as_json && (request.has("histogram") || request.has("covariance")) {
        return Err(Error::input("histograms and covariances do not fit a CSV row; add --json").into());
    }
    let names = integral.definition.free_names().map_err(Error::from)?;
    let table = request.value("table").map(|path| {
        let none = || {
            Error::input(format!("{path}: no line names a parameter of the problem, which has: {}", names.join(", ")))
        };
        Table::new(path, &text::unfenced(text::read(path)?), &names, integral.decimal, Purpose::Sweep)?.ok_or_else(none)
    });
    let table = table.transpose()?;
    let takes_any = matches!(integral.definition.integrand, Integrand::Compiled(_));
    let mut sweep = Sweep::new(integral).common_random_numbers(request.has("common-random-numbers"));
    if let Some(table) = &table {
        table.notes.iter().for_each(|note| console.remark(&format!("note: {note}")));
        sweep = sweep.table(&table.params, table.values.chunks(table.params.len()));
    }
    for axis in request.values("vary") {
        sweep = sweep.vary_text(axis)?;
        if let Some(name) =
            axis.split('=').next().map(str::trim).filter(|name| !takes_any && !names.iter().any(|known| known == name))
        {
            console.remark(&format!("note: the problem does not use `{name}`"));
        }
    }
    let per_table_row: u64 = sweep.shape().iter().skip(1).fold(1, |product, &length| product.saturating_mul(length));
    let varied = table.as_ref().map_or(0, |table| table.params.len()) + request.values("vary").len();
    let mut picture = picture_path.map(|path| Picture::new(path, varied, &sweep.shape())).transpose()?;

    let rows = RefCell::new(Rows::new(out, delimiter, table.as_ref().map_or(&[], |table| &table.label_names)));
    let (mut tally, failure) = (Tally::default(), OnceCell::new());
    let go_on_if = |written: Result<()>| {
        written.map_err(|error| failure.get_or_init(|| error)).map_or(ControlFlow::Break(()), ControlFlow::Continue)
    };
    let mut meter = console.meter()?;
    meter.visible &= out.is_some() || !std::io::stdout().is_terminal();
    let sink = |row: Row| {
        tally.count(&row);
        picture.iter_mut().for_each(|picture| picture.add(&row));
        let labels = table.as_ref().map_or(&[][..], |table| table.labels_of((row.index / per_table_row) as usize));
        go_on_if(if console.speaks() { rows.borrow_mut().write(&row, labels) } else { Ok(()) })
    };
    let outcome = sweep.run_with(sink, |progress| {
        go_on_if(rows.borrow_mut().flush_soon())?;
        meter.observe(progress)
    });
    drop(meter);
    failure.into_inner().map_or_else(|| rows.into_inner().finish(), Err)?;
    tally.remark(console);
    outcome?;
    if let Some(picture) = picture.filter(|_| console.speaks()) {
        picture.draw(&request.title())?;
    }
    Ok(match tally {
        Tally { failed: 1.., .. } => Status::Failed,
        Tally { short: 1.., .. } => Status::ToleranceNotMet,
        _ => Status::Done,
    })
}

/// What went wrong, told once at the end rather than for each of a million rows.
#[derive(Default)]
struct Tally {
    rows: u64,
    failed: u64,
    short: u64,
    first_failure: Option<String>,
    /// For each code, its count and its first message.
    warnings: BTreeMap<String, (u64, String)>,
    /// For each note, its count, since a row of CSV has no column for them.
    notes: BTreeMap<String, u64>,
}

impl Tally {
    fn count(&mut self, row: &Row) {
        self.rows += 1;
        match &row.result {
            Ok(estimate) => {
                self.short += u64::from(estimate.tolerance_met == Some(false));
                for note in &estimate.notes {
                    if self.notes.len() < MOST_NOTES || self.notes.contains_key(note) {
                        *self.notes.entry(note.clone()).or_default() += 1;
                    }
                }
                for warning in &estimate.warnings {
                    self.warnings
                        .entry(warning.code.clone())
                        .or_insert_with(|| (0, format!("row {}: {}", self.rows, warning.message)))
                        .0 += 1;
                }
            }
            Err(cause) => {
                self.failed += 1;
                self.first_failure.get_or_insert_with(|| format!("row {}: {cause}", self.rows));
            }
        }
    }

    fn remark(&self, console: &Console) {
        for (note, count) in &self.notes {
            console.remark(&format!("note: in {count} of {} rows, {note}", self.rows));
        }
        for (code, (count, first)) in &self.warnings {
            console.remark(&format!("warning: [{code}] in {count} of {} rows; the first is {first}", self.rows));
        }
        if let Some(first) = &self.first_failure {
            console.remark(&format!("error: {} of {} points failed; the first is {first}", self.failed, self.rows));
        }
    }
}
