//! A table of bare numbers. Lines above the first row that are mostly words are passed over.

use super::cells::{Record, is_comment, records};
use super::numbers::{self, Decimal};
use super::table::{DELIMITERS, MOST_PREAMBLE};
use crate::limits;
use crate::message::Message;

/// The first so many rows tell the delimiter.
const TELLING: usize = 20;

#[derive(Default)]
pub struct Matrix {
    pub columns: usize,
    /// Row after row.
    pub values: Vec<f64>,
    pub lines: Vec<usize>,
    /// The last line above the rows that is no comment.
    pub heading: Option<usize>,
}

fn count_numbers(cells: &[String]) -> usize {
    cells.iter().filter(|cell| numbers::is_number(cell)).count()
}

/// Without the empty cells that a delimiter at the start or the end of every line leaves.
fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Record> {
    records(text, 1, delimiter, 0).filter(|(_, cells)| !is_comment(&cells[0])).map(move |(line, mut cells)| {
        if delimiter == b'|' && cells[0].is_empty() {
            cells.remove(0);
        }
        cells.pop_if(|cell| cell.is_empty());
        (line, cells)
    })
}

fn is_words(cells: &[String]) -> bool {
    !cells.first().is_some_and(|cell| numbers::is_number(cell)) && 2 * count_numbers(cells) < cells.len()
}

fn body(text: &str, delimiter: u8) -> impl Iterator<Item = Record> {
    rows(text, delimiter).skip_while(|(line, cells)| *line <= MOST_PREAMBLE && is_words(cells))
}

impl Matrix {
    pub fn parse(text: &str, decimal: Option<Decimal>) -> Result<Self, Message> {
        // The delimiter that leaves the fewest cells that are no numbers, and then the most that are.
        let merit = |&delimiter: &u8| {
            let first = Vec::from_iter(body(text, delimiter).take(TELLING).flat_map(|row| row.1));
            (count_numbers(&first) * TELLING / first.len().max(1), count_numbers(&first))
        };
        let usable = DELIMITERS.into_iter().filter(|&own| own != b',' || decimal != Some(Decimal::Comma));
        let delimiter = usable.max_by_key(merit).unwrap_or(b' ');
        let cells = || body(text, delimiter).flat_map(|(line, cells)| cells.into_iter().map(move |cell| (line, cell)));
        let mark = match decimal.or_else(|| cells().find_map(|(_, cell)| numbers::proven_mark(&cell))) {
            Some(mark) => mark,
            None => cells()
                .find(|(_, cell)| cell.contains(',') && numbers::is_number(cell))
                .map_or(Ok(Decimal::Point), |(line, cell)| Err(numbers::ambiguous(line, &cell)))?,
        };
        let mut matrix = Self::default();
        body(text, delimiter).try_for_each(|row| matrix.add(row, mark))?;
        let first = *matrix.lines.first().ok_or("it has no row of numbers")?;
        matrix.heading = rows(text, delimiter).map(|row| row.0).take_while(|&line| line < first).last();
        Ok(matrix)
    }

    fn add(&mut self, (line, cells): Record, mark: Decimal) -> Result<(), String> {
        if let Some(first) = self.lines.first().filter(|_| cells.len() != self.columns) {
            return Err(format!("line {line}: it has {} cells, but line {first} has {}", cells.len(), self.columns));
        }
        if self.values.len() + cells.len() > limits::DATA {
            return Err(format!("line {line}: the data pass the limit of {} numbers", limits::DATA));
        }
        for (column, cell) in (1..).zip(&cells) {
            self.values.push(numbers::read(cell, mark).ok_or_else(|| match cell.as_str() {
                "" => format!("line {line}: there is no value in column {column}"),
                _ if numbers::is_number(cell) => {
                    format!("line {line}: `{cell}` has another decimal mark than the rest of the table")
                }
                _ => format!("line {line}: `{cell}` is not a number, in column {column}"),
            })?);
        }
        self.columns = cells.len();
        self.lines.push(line);
        Ok(())
    }
}
