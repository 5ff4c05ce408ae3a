//! The rows of totals that spreadsheets put under a table.

/// In lower case, in the languages of the commonest spreadsheets.
const LABELS: &[&str] = &[
    "total",
    "totals",
    "subtotal",
    "sum",
    "sums",
    "σ",
    "∑",
    "average",
    "avg",
    "mean",
    "summe",
    "gesamt",
    "gesamtergebnis",
    "ergebnis",
    "mittelwert",
    "somme",
    "moyenne",
    "suma",
    "totale",
    "somma",
    "soma",
    "totaal",
    "summa",
    "итого",
    "合计",
    "合計",
];
/// A total may be shown with as few as three digits.
const ROUNDING: f64 = 5e-3;

/// The cell that calls this row a total, as `Total`, `SUM:`, `**Total**` and `Grand total (2024)` do.
pub fn label(cells: &[String]) -> Option<&str> {
    let is_label = |cell: &&String| {
        let lower = cell.to_lowercase();
        let mut words =
            lower.split(|c: char| c.is_whitespace() || "*_:.()[]<>=-".contains(c)).filter(|word| !word.is_empty());
        words.find(|word| *word != "grand").is_some_and(|word| LABELS.contains(&word))
    };
    cells.iter().find(is_label).map(String::as_str)
}

/// Whether a row has the sum of a column of the rows above. Under a single row, it must be that row again.
pub fn sums_up(row: &[f64], above: &[f64]) -> bool {
    let sum = |column: usize| above.iter().skip(column).step_by(row.len()).sum::<f64>();
    let is_sum = |column: usize| (row[column] - sum(column)).abs() < ROUNDING * sum(column).abs();
    if above.len() == row.len() { row == above } else { (0..row.len()).any(is_sum) }
}
