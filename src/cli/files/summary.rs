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
            lower.split(|c: char| c.is_whitespace() || c.is_ascii_punctuation()).filter(|word| !word.is_empty());
        words.find(|word| *word != "grand").is_some_and(|word| LABELS.contains(&word))
    };
    cells.iter().find(is_label).map(String::as_str)
}

/// Whether `value` is the sum of a column, or the mean of one that varies.
pub fn is_of(value: f64, column: &[f64]) -> bool {
    let (sum, varies) = (column.iter().sum::<f64>(), column.iter().any(|other| *other != column[0]));
    let is_near = |summary: f64| (value - summary).abs() <= ROUNDING * summary.abs();
    is_near(sum) || varies && is_near(sum / column.len() as f64)
}
