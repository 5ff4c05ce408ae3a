//! Writes a sweep's rows, and exported points, as CSV or JSON lines.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::cli::report::number;
use crate::{Error, Estimate, Events, Points, Row};

const AFTER_VALUES: [&str; 8] =
    ["evaluations", "seconds", "method", "precision", "seed", "status", "warnings", "message"];

/// A spreadsheet would run text that starts like a formula; an apostrophe keeps it text.
fn text_cell(text: &str) -> String {
    let is_risky = text.trim_start().starts_with(['=', '+', '-', '@']) && !text.parse().is_ok_and(f64::is_finite)
        || text.starts_with(['\t', '\r']);
    if is_risky { format!("'{text}") } else { text.into() }
}

fn csv_lines(delimiter: u8, records: impl IntoIterator<Item = Vec<String>>) -> Result<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new().delimiter(delimiter).buffer_capacity(512).from_writer(Vec::new());
    records.into_iter().try_for_each(|record| writer.write_record(record))?;
    Ok(writer.into_inner()?)
}

fn input_name(name: &String, outputs: &[String]) -> String {
    if outputs.contains(name) { format!("input_{name}") } else { text_cell(name) }
}

/// What tells a result's columns from the others'.
fn suffix(estimate: &Estimate, result: usize) -> String {
    let (element, part) = estimate.place_of(result);
    element.map(|own| own.to_string()).into_iter().chain(part.map(String::from)).map(|own| format!("_{own}")).collect()
}

fn points<'a>(
    variables: &[String],
    names: Vec<String>,
    rows: impl Iterator<Item = (&'a Vec<f64>, &'a [f64])>,
) -> Result<Vec<u8>> {
    let rows = rows.map(|(point, weights)| point.iter().chain(weights).copied().map(number).collect());
    let header = variables.iter().map(|name| input_name(name, &names)).chain(names.clone());
    csv_lines(b',', [header.collect()].into_iter().chain(rows))
}

/// Its events or its weighted points, if it has any.
pub fn exported(estimate: &Estimate) -> Option<Result<Vec<u8>>> {
    if let Some(Events { variables, coordinates, weights, .. }) = &estimate.events {
        return Some(points(variables, vec!["weight".into()], coordinates.iter().zip(weights.chunks(1))));
    }
    let (Points { variables, coordinates, weights, .. }, results) = (estimate.points.as_ref()?, estimate.results.len());
    let name = |result: usize| format!("weight{}", if results == 1 { String::new() } else { suffix(estimate, result) });
    Some(points(variables, (0..results).map(name).collect(), coordinates.iter().zip(weights.iter().map(Vec::as_slice))))
}

/// The names and values of an estimate's numeric columns.
fn value_columns(estimate: &Estimate) -> Vec<(String, f64)> {
    let mut columns = Vec::new();
    for (index, result) in estimate.results.iter().enumerate() {
        let suffix = suffix(estimate, index);
        let [low, high] = result.interval.map_or([None; 2], |ends| ends.map(Some));
        let own = [
            ("value", Some(result.value)),
            ("error", Some(result.error)),
            ("low", low),
            ("high", high),
            ("exact", result.exact),
        ];
        columns.extend(own.into_iter().filter_map(|(name, value)| Some((format!("{name}{suffix}"), value?))));
    }
    columns.extend(estimate.log_value.map(|own| ("log_value".into(), own)));
    columns.extend(estimate.log_error.map(|own| ("log_error".into(), own)));
    for derivative in &estimate.derivatives {
        let name = format!("derivative_{}", derivative.by.join("_"));
        let results = derivative.results.iter().enumerate().map(|(index, own)| (suffix(estimate, index), *own));
        for (suffix, own) in results.chain(derivative.relative.map(|own| ("_relative".into(), own))) {
            columns.extend([(format!("{name}{suffix}"), own.value), (format!("{name}_error{suffix}"), own.error)]);
        }
    }
    for (name, integral) in
        [("weight_integral", estimate.weight_integral), ("log_weight_integral", estimate.log_weight_integral)]
    {
        let (value, error) = integral.map_or((f64::NAN, f64::NAN), |integral| (integral.value, integral.error));
        columns.extend(
            [(name.into(), value), (format!("{name}_error"), error)]
                .into_iter()
                .filter(|_| estimate.log_weight_integral.is_some()),
        );
    }
    columns
}

pub struct Rows<'a> {
    path: Option<&'a Path>,
    /// Opened at the first row, so that bad input leaves an old file alone.
    writer: Option<BufWriter<Box<dyn Write>>>,
    last_flush: Option<Instant>,
    /// None for JSON lines.
    delimiter: Option<u8>,
    label_names: &'a [String],
    /// The numeric columns, known from the first row that has a result. Until then, failed rows wait.
    columns: Option<Vec<String>>,
    waiting: Vec<(Row, &'a [String])>,
}

impl<'a> Rows<'a> {
    pub fn new(path: Option<&'a Path>, delimiter: Option<u8>, label_names: &'a [String]) -> Self {
        Self { path, writer: None, last_flush: None, delimiter, label_names, columns: None, waiting: Vec::new() }
    }

    fn with_writer(&mut self, action: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
        let open = |path: Option<&Path>| {
            path.map_or(Ok(Box::new(std::io::stdout()) as Box<dyn Write>), |path| {
                File::create(path).map(|file| Box::new(file) as _)
            })
        };
        let writer = self.writer.take().map_or_else(|| open(self.path).map(BufWriter::new), Ok);
        writer.and_then(|writer| action(self.writer.insert(writer))).map_err(|cause| match self.path {
            Some(path) => Error::Write { path: path.into(), cause }.into(),
            None => cause.into(),
        })
    }

    pub fn write(&mut self, row: &Row, labels: &'a [String]) -> Result<()> {
        let Some(delimiter) = self.delimiter else {
            let mut object = row.json();
            if !labels.is_empty() {
                object["labels"] = self.label_names.iter().cloned().zip(labels.iter().map(String::as_str)).collect();
            }
            return self.with_writer(|writer| writer.write_all(format!("{object}\n").as_bytes()));
        };
        match (&self.columns, &row.result) {
            (Some(_), _) => {}
            (None, Ok(estimate)) => {
                self.start(row, value_columns(estimate).into_iter().map(|column| column.0).collect())?
            }
            (None, Err(_)) => {
                self.waiting.push((row.clone(), labels));
                return Ok(());
            }
        }
        let line = csv_lines(delimiter, [self.record(row, labels)?])?;
        self.with_writer(|writer| writer.write_all(&line))
    }

    /// Writes the header, and the rows that waited for it.
    fn start(&mut self, row: &Row, columns: Vec<String>) -> Result<()> {
        let outputs: Vec<String> = columns.iter().cloned().chain(AFTER_VALUES.map(String::from)).collect();
        let inputs = self.label_names.iter().chain(row.params.iter().map(|param| &param.0));
        let inputs: Vec<String> = inputs.map(|name| input_name(name, &outputs)).collect();
        self.columns = Some(columns);
        let waiting = std::mem::take(&mut self.waiting)
            .into_iter()
            .map(|(row, labels)| self.record(&row, labels))
            .collect::<Result<Vec<_>>>()?;
        let lines = csv_lines(self.delimiter.unwrap_or(b','), [[inputs, outputs].concat()].into_iter().chain(waiting))?;
        self.with_writer(|writer| writer.write_all(&lines))
    }

    fn record(&self, row: &Row, labels: &[String]) -> Result<Vec<String>> {
        let columns = self.columns.as_deref().unwrap_or_default();
        let mut cells: Vec<String> =
            labels.iter().map(|label| text_cell(label)).chain(row.params.iter().map(|param| number(param.1))).collect();
        match &row.result {
            Ok(estimate) => {
                let values = value_columns(estimate);
                if values.iter().any(|(name, _)| !columns.contains(name) && !name.starts_with("exact")) {
                    return Err(Error::input(
                        "the number of results grows from point to point, which CSV cannot hold; use --json",
                    )
                    .into());
                }
                let cell = |name: &String| {
                    values
                        .iter()
                        .find(|value| value.0 == *name && !value.1.is_nan())
                        .map(|value| number(value.1))
                        .unwrap_or_default()
                };
                cells.extend(columns.iter().map(cell));
                let codes: Vec<&str> = estimate.warnings.iter().map(|warning| warning.code.as_str()).collect();
                cells.extend([
                    estimate.evaluations.to_string(),
                    format!("{:.3e}", estimate.seconds),
                    estimate.method.to_string(),
                    estimate.precision.to_string(),
                    estimate.seed.to_string(),
                ]);
                cells.extend([if codes.is_empty() { "ok" } else { "warning" }.into(), codes.join(" "), String::new()]);
            }
            Err(cause) => {
                cells.resize(cells.len() + columns.len() + 5, String::new());
                cells.extend(["failed".into(), String::new(), text_cell(cause.lines().next().unwrap_or(""))]);
            }
        }
        Ok(cells)
    }

    /// Sends on what has gathered, unless that was done a moment ago.
    pub fn flush_soon(&mut self) -> Result<()> {
        if self.writer.is_none() || self.last_flush.is_some_and(|last| last.elapsed() < Duration::from_millis(20)) {
            return Ok(());
        }
        self.last_flush = Some(Instant::now());
        self.with_writer(|writer| writer.flush())
    }

    pub fn finish(&mut self) -> Result<()> {
        if let Some((row, _)) = self.waiting.first().cloned() {
            self.start(&row, vec!["value".into(), "error".into()])?;
        }
        self.last_flush = None;
        self.flush_soon()
    }
}
