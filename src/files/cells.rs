//! Cuts the lines of a table into cells.

/// A line's number and its cells.
pub type Record = (usize, Vec<String>);

pub fn is_comment(line: &str) -> bool {
    let line = line.trim_start();
    line.starts_with('%') || line.starts_with("//") || line.strip_prefix('#').is_some_and(|rest| !is_cell_error(rest))
}

/// What follows the `#` that a spreadsheet writes in place of a number, as in `#N/A`, `#DIV/0!` or `#NAME?`.
fn is_cell_error(rest: &str) -> bool {
    let word = rest.split([' ', '\t', ',', ';', '|']).next().unwrap_or(rest);
    let is_shouted = word.starts_with(char::is_uppercase) && !word.contains(char::is_lowercase);
    matches!(word, "N/A" | "NV" | "N/D") || is_shouted && word.ends_with(['!', '?'])
}

/// Words, where quotes hold several together.
fn bare_words(line: &str) -> Vec<&str> {
    let pieces = line.split('"').enumerate();
    pieces
        .flat_map(|(index, piece)| if index % 2 == 1 { vec![piece] } else { piece.split_whitespace().collect() })
        .collect()
}

/// The same without a comment at the end, and with each unit joined to its name.
pub fn words(line: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    for word in bare_words(line) {
        match words.last_mut() {
            Some(_) if word.strip_prefix('#').is_some_and(|rest| !rest.starts_with(|c: char| c.is_ascii_digit())) => {
                break;
            }
            Some(name) if word.starts_with(['[', '(']) && name.starts_with(char::is_alphabetic) => {
                *name += &format!(" {word}")
            }
            _ => words.push(word.into()),
        }
    }
    words
}

/// The first way of cutting the line that gives so many `columns`; the last is at wider gaps only.
fn aligned_cells(line: &str, columns: usize) -> Vec<String> {
    let wide = line.split("  ").map(str::trim).filter(|cell| !cell.is_empty()).collect();
    let others = [bare_words(line), wide].into_iter().find(|cells| cells.len() == columns);
    match (words(line), others) {
        (words, Some(cells)) if words.len() != columns => cells.into_iter().map(String::from).collect(),
        (words, _) => words,
    }
}

/// The records of `text`, which starts at line `first`, without the empty ones and the rules of aligned tables.
pub fn records(text: &str, first: usize, delimiter: u8, columns: usize) -> Box<dyn Iterator<Item = Record> + '_> {
    let all: Box<dyn Iterator<Item = Record>> = if delimiter == b' ' {
        Box::new((first..).zip(text.lines()).map(move |(number, line)| (number, aligned_cells(line, columns))))
    } else {
        let reader = csv::ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(text.as_bytes());
        Box::new(reader.into_records().map_while(|record| record.ok()).map(move |record| {
            // A record's position is before the blank lines that precede it.
            let (line, byte) =
                record.position().map_or((1, 0), |position| (position.line() as usize, position.byte() as usize));
            let blank = text.bytes().skip(byte).take_while(|&byte| byte == b'\n').count();
            let unquoted = |cell: &str| {
                cell.trim()
                    .strip_prefix('"')
                    .and_then(|inner| inner.strip_suffix('"'))
                    .filter(|_| cell.starts_with(' '))
                    .unwrap_or(cell)
                    .trim()
                    .to_string()
            };
            (first + line - 1 + blank, record.iter().map(unquoted).collect())
        }))
    };
    let is_rule = |cell: &String| cell.chars().all(|c| matches!(c, '-' | '=' | ':' | '+'));
    Box::new(all.filter(move |(_, cells)| !cells.iter().all(is_rule)))
}
