//! The rows of totals that spreadsheets put under a table.

/// In lower case, in the languages of the commonest spreadsheets.
const SUMS: &[&str] = &[
    "total",
    "totals",
    "subtotal",
    "sum",
    "sums",
    "σ",
    "∑",
    "summe",
    "gesamt",
    "gesamtergebnis",
    "ergebnis",
    "somme",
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
const MEANS: &[&str] = &["average", "avg", "mean", "mittelwert", "moyenne"];
/// The margin of a pivot table in pandas.
const MARGIN: &str = "All";
/// A total may be shown with as few as three digits.
const ROUNDING: f64 = 5e-3;

/// A cell that starts with a summary's word.
pub struct Label {
    pub text: String,
    pub word: String,
    /// Whether it says no more, as `SUM:`, `**Total**` and `Grand total (2024)` do, and `total cross section` does not.
    pub is_bare: bool,
}

impl Label {
    pub fn of(cell: &str) -> Option<Self> {
        if cell.starts_with(|c: char| c.is_ascii_digit()) {
            return None;
        }
        let lower = cell.to_lowercase();
        let words = lower.split('(').next()?.split(|c: char| c.is_whitespace() || "*_:.[]<>=-".contains(c));
        let mut words = words.filter(|word| !word.is_empty() && *word != "grand");
        let word = words.next().filter(|word| SUMS.contains(word) || MEANS.contains(word) || cell == MARGIN)?;
        Some(Self { text: cell.into(), word: word.into(), is_bare: words.next().is_none() })
    }

    /// Whether its row has the sum of a column of the rows above. Under a single row, it must be that row again.
    pub fn sums_up(&self, row: &[f64], above: &[f64]) -> bool {
        let sum = |column: usize| above.iter().skip(column).step_by(row.len()).sum::<f64>();
        let is_sum = |column: usize| (row[column] - sum(column)).abs() <= ROUNDING * sum(column).abs();
        !MEANS.contains(&&self.word[..])
            && if above.len() == row.len() { row == above } else { (0..row.len()).any(is_sum) }
    }
}
