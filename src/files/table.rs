//! A table with a header, which is the line that has names of the problem: a sweep's points, or columns of data.

use std::collections::HashSet;

use super::cells::{Record, is_comment, records, words};
use super::numbers::{self, Decimal};
use super::summary::Label;
use crate::failure::{Failure, Result};
use crate::message::Message;
use crate::{formula, limits};

/// Lines that may stand above the header.
pub const MOST_PREAMBLE: usize = 200;
/// The later, the surer a sign. A space stands for any run of white space.
pub const DELIMITERS: [u8; 5] = [b' ', b'|', b',', b';', b'\t'];

/// What a table is read for.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    #[cfg(feature = "cli")]
    Sweep,
    Data,
}

pub struct Table {
    purpose: Purpose,
    pub params: Vec<String>,
    /// Row after row, like the labels.
    pub values: Vec<f64>,
    /// Each row's line.
    pub lines: Vec<usize>,
    pub label_names: Vec<String>,
    labels: Vec<String>,
    /// What became of the rows that are labelled as totals.
    pub notes: Vec<String>,
}

/// The parameter that a header cell names, whatever its letter case or unit. Only its very name replaces a constant.
fn parameter<'n>(cell: &str, names: &'n [String]) -> Option<&'n String> {
    let name = cell.split(['(', '[']).next().unwrap_or("").trim();
    let is_alike = |known: &&String| known.to_lowercase() == name.to_lowercase() && formula::constant(known).is_err();
    let mut alike = names.iter().filter(is_alike);
    names.iter().find(|known| *known == name).or_else(|| alike.next().filter(|_| alike.next().is_none()))
}

struct Header<'t> {
    delimiter: u8,
    line: usize,
    cells: Vec<String>,
    /// For each column, the parameter it holds.
    params: Vec<Option<&'t String>>,
    body: &'t str,
}

impl<'t> Header<'t> {
    fn at(line: usize, text: &str, body: &'t str, delimiter: u8, names: &'t [String]) -> Option<Self> {
        if !text.contains(|own: char| own.is_alphabetic() || own == '_') {
            return None;
        }
        // The first row shows which gaps of an aligned header separate columns.
        let first = records(body, line, delimiter, 0).map(|row| row.1).find(|cells| !is_comment(&cells[0]));
        let (text, width) = (text.trim_start_matches(['#', '%', '/']), first.as_ref().map_or(0, Vec::len));
        let wide = text.split("  ").filter(|cell| !cell.trim().is_empty()).count();
        let columns =
            if wide > 1 && !(width.saturating_sub(1)..=width).contains(&words(text).len()) { wide } else { width };
        let (_, mut cells) = records(text, line, delimiter, columns).next()?;
        // pandas and R write the rows' own names without a heading: the first indented, the second in quotes.
        let has_index = text.starts_with([' ', '"'])
            && width == cells.len() + 1
            && records(body, line, delimiter, cells.len()).next().is_some_and(|row| row.1.len() == width);
        if delimiter == b' ' && has_index {
            cells.insert(0, String::new());
        }
        if delimiter == b' ' && cells.iter().any(|cell| cell.ends_with([',', ';', '|'])) {
            return None;
        }
        // A column with the very name wins over one that differs in case.
        let named = |cell: &String| parameter(cell, names).filter(|name| *name == cell || !cells.contains(name));
        let params: Vec<_> = cells.iter().map(named).collect();
        params.iter().any(Option::is_some).then_some(Self { delimiter, line, cells, params, body })
    }

    fn has_numbers(&self, cells: &[String]) -> bool {
        self.params
            .iter()
            .enumerate()
            .all(|(column, param)| param.is_none() || cells.get(column).is_some_and(|cell| numbers::is_number(cell)))
    }

    fn is_row(&self, line: &str) -> bool {
        records(line, 0, self.delimiter, self.cells.len()).next().is_some_and(|(_, cells)| self.has_numbers(&cells))
    }

    /// A line that starts like a comment is one, unless it has its numbers and a label such as `#7` or `% of all`.
    fn rows(&self) -> impl Iterator<Item = Record> {
        let rows = records(self.body, self.line + 1, self.delimiter, self.cells.len());
        let is_data = |cells: &[String]| {
            let is_number_sign =
                |rest: &str| rest.starts_with(|c: char| c.is_ascii_digit()) || rest.starts_with(" of ");
            let is_commented_out = !cells[0].strip_prefix(['#', '%']).is_some_and(is_number_sign);
            !is_comment(&cells[0]) || self.has_numbers(cells) && cells.len() == self.cells.len() && !is_commented_out
        };
        let is_repeat = |cells: &[String]| cells.join("\n").to_lowercase() == self.cells.join("\n").to_lowercase();
        rows.filter(move |(_, cells)| (self.has_numbers(cells) || !is_repeat(cells)) && is_data(cells))
    }

    /// A title can mention a parameter too, but numbers do not follow it in the right columns.
    fn merit(&self, is_commented: bool) -> impl Ord + use<> {
        let first = self.rows().next();
        let fits = first.as_ref().is_some_and(|(_, cells)| self.has_numbers(cells));
        let same_width = first.is_some_and(|(_, cells)| cells.len() == self.cells.len());
        // One column may hold decimal commas, so it is read as if between semicolons.
        let rank = if self.cells.len() > 1 {
            DELIMITERS.iter().position(|&own| own == self.delimiter)
        } else {
            (self.delimiter == b';').then_some(0)
        };
        // Once numbers have followed a header, a later one is inside the table.
        let place = if fits && !is_commented { usize::MAX - self.line } else { self.line };
        (fits, self.params.iter().flatten().count(), same_width, !is_commented, place, rank)
    }
}

impl Table {
    /// `names` are the words of the problem that a column could give a value to.
    /// Without any of them, there is no table.
    pub fn new(
        path: &str,
        text: &str,
        names: &[String],
        decimal: Option<Decimal>,
        purpose: Purpose,
    ) -> Result<Option<Self>> {
        Self::parse(text, names, decimal, purpose).map_err(|cause| Failure::Input(path + (": " + cause)))
    }

    fn parse(
        text: &str,
        names: &[String],
        decimal: Option<Decimal>,
        purpose: Purpose,
    ) -> Result<Option<Self>, Message> {
        let mut end = 0;
        let lines = (1..).zip(text.split_inclusive('\n').take(MOST_PREAMBLE)).map(|(number, line)| {
            end += line.len();
            (number, line, &text[end..])
        });
        let candidates = lines.flat_map(|(number, line, body)| {
            DELIMITERS.map(|delimiter| {
                Header::at(number, line, body, delimiter, names).map(|header| (header.merit(is_comment(line)), header))
            })
        });
        // Among equals the first wins, since a header may be repeated further down.
        let best = candidates.flatten().reduce(|best, other| {
            if other.0 > best.0 && (other.1.cells != best.1.cells || other.1.line == best.1.line) {
                other
            } else {
                best
            }
        });
        let Some((_, header)) = best else { return Ok(None) };
        let params: Vec<String> = header.params.iter().flatten().map(|name| name.to_string()).collect();
        if let Some((_, name)) = params.iter().enumerate().find(|(index, name)| params[..*index].contains(name)) {
            return Err(format!("line {}: two columns are named `{name}`", header.line).into());
        }
        let is_label = |column: &usize| {
            header.params[*column].is_none()
                && (!header.cells[*column].is_empty()
                    || header.rows().any(|(_, cells)| cells.get(*column).is_some_and(|cell| !cell.is_empty())))
        };
        let label_columns: Vec<usize> = (0..header.cells.len()).filter(is_label).collect();
        let label_name = |&column: &usize| {
            Some(header.cells[column].clone())
                .filter(|name| !name.is_empty())
                .unwrap_or(format!("column_{}", column + 1))
        };
        let mut table = Self {
            purpose,
            params,
            values: Vec::new(),
            lines: Vec::new(),
            label_names: label_columns.iter().map(label_name).collect(),
            labels: Vec::new(),
            notes: Vec::new(),
        };

        let label_columns = if purpose == Purpose::Data { Vec::new() } else { label_columns };
        let mark = decimal.map_or_else(|| decimal_mark(&header), Ok)?;
        let (mut ends, mut ordinary_words) = (Vec::new(), HashSet::new());
        for (line, cells) in header.rows() {
            // Only last rows can be summaries, and not by a word that an ordinary row has too.
            let mut labels = cells.iter().filter_map(|cell| Label::of(cell));
            match labels.find(|label| !table.values.is_empty() && !ordinary_words.contains(&label.word)) {
                Some(label) => ends.push((label, (line, cells))),
                None => {
                    for row in ends.drain(..).map(|end| end.1).chain([(line, cells)]) {
                        ordinary_words.extend(row.1.iter().filter_map(|cell| Label::of(cell)).map(|label| label.word));
                        table.add(&header, row, mark, &label_columns)?;
                    }
                }
            }
        }
        table.add_last_rows(&header, ends, mark, &label_columns)?;
        if table.values.is_empty() {
            Err(format!("there are no rows under the header on line {}", header.line).into())
        } else {
            Ok(Some(table))
        }
    }

    /// A row with a bare summary's label is left out if it lacks a number, or has the sum of a column.
    fn add_last_rows(
        &mut self,
        header: &Header,
        rows: Vec<(Label, Record)>,
        mark: Decimal,
        labels: &[usize],
    ) -> Result<(), String> {
        let above = self.values.len();
        let [no_row, a_row] = if self.purpose == Purpose::Data {
            ["left out of the data", "a row of the data"]
        } else {
            ["no point of the sweep", "a point of the sweep"]
        };
        for (label, (line, cells)) in rows {
            let columns = (0..header.params.len()).filter(|&column| header.params[column].is_some());
            let row: Option<Vec<f64>> = columns.map(|column| numbers::read(cells.get(column)?, mark)).collect();
            let sums_up = row.is_some_and(|row| label.sums_up(&row, &self.values[..above]));
            let seen = format!("line {line}: the row `{}`", label.text);
            if label.is_bare && (sums_up || !header.has_numbers(&cells)) {
                self.notes.push(format!("{seen} sums up the others, so it is {no_row}"));
            } else {
                self.notes.push(format!("{seen} may not be a summary, so it is {a_row}"));
                self.add(header, (line, cells), mark, labels)?;
            }
        }
        Ok(())
    }

    fn add(
        &mut self,
        header: &Header,
        (line, cells): Record,
        mark: Decimal,
        label_columns: &[usize],
    ) -> Result<(), String> {
        if cells.iter().skip(header.cells.len()).any(|cell| !cell.is_empty())
            || header.delimiter == b' ' && cells.len() != header.cells.len()
        {
            let hint =
                if header.delimiter == b',' { "; with decimal commas, separate the columns by semicolons" } else { "" };
            return Err(format!(
                "line {line}: it has {} cells, but the header has {}{hint}",
                cells.len(),
                header.cells.len()
            ));
        }
        if cells.iter().any(|cell| cell.lines().skip(1).any(|inner| header.is_row(inner))) {
            return Err(format!("line {line}: a quote that is not closed takes in the rows below it"));
        }
        if self.purpose == Purpose::Data && self.values.len() + self.params.len() > limits::DATA {
            return Err(format!("line {line}: the data pass the limit of {} numbers", limits::DATA));
        }
        self.lines.push(line);
        let cell = |column: usize| cells.get(column).map_or("", String::as_str);
        for (column, name) in header.params.iter().enumerate().filter_map(|(column, name)| Some((column, (*name)?))) {
            self.values.push(numbers::read(cell(column), mark).ok_or_else(|| match cell(column) {
                "" => format!("line {line}: there is no value for `{name}`"),
                cell if numbers::is_number(cell) => {
                    format!("line {line}: `{cell}` has another decimal mark than the rest of the table")
                }
                cell => format!("line {line}: `{cell}` is not a number, in the column of `{name}`"),
            })?);
        }
        self.labels.extend(label_columns.iter().map(|&column| cell(column).to_string()));
        Ok(())
    }

    #[cfg(feature = "cli")]
    pub fn labels_of(&self, row: usize) -> &[String] {
        &self.labels[row * self.label_names.len()..][..self.label_names.len()]
    }
}

/// The first cell that can be read only one way decides. Without one, `1.234` has a point, and `1,234` is refused.
fn decimal_mark(header: &Header) -> Result<Decimal, Message> {
    let numeric = |(line, cells): Record| {
        cells.into_iter().zip(&header.params).filter(|(_, param)| param.is_some()).map(move |(cell, _)| (line, cell))
    };
    if !header.body.contains(['.', ',']) || header.delimiter == b',' && !header.body.contains(['.', '"']) {
        return Ok(Decimal::Point);
    }
    let cells = || header.rows().flat_map(numeric);
    if let Some(mark) = cells().find_map(|(_, cell)| numbers::proven_mark(&cell)) {
        return Ok(mark);
    }
    // Other columns' numbers are as good a witness, if they agree.
    let marks: Vec<Decimal> =
        header.rows().flat_map(|row| row.1).filter_map(|cell| numbers::proven_mark(&cell)).collect();
    if let Some(&mark) = marks.first().filter(|first| marks.iter().all(|mark| mark == *first)) {
        return Ok(mark);
    }
    match cells().find(|(_, cell)| cell.contains(',') && numbers::is_number(cell)) {
        Some((line, cell)) => Err(numbers::ambiguous(line, &cell)),
        None => Ok(Decimal::Point),
    }
}
