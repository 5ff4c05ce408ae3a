//! Two switches that agree at all even points may still enclose a window, as `(x > a) - (x > b)` does.

use rustc_hash::FxHashMap;

/// Margins whose ratio is the same to this part at all points are one switch, written in two ways.
const SAME: f64 = 1e-12;

/// From each switch's margin at the even points: the pairs, and whether their margins have the same sign.
pub fn twins(margins: &[&[f64]]) -> Vec<([usize; 2], bool)> {
    let (mut latest, mut pairs) = (FxHashMap::<Vec<bool>, usize>::default(), Vec::new());
    for (place, row) in margins.iter().enumerate() {
        let sides = Vec::from_iter(row.iter().map(|&margin| (margin > 0.0) == (row[0] > 0.0)));
        let Some(earlier) = sides.contains(&false).then(|| latest.insert(sides, place)).flatten() else { continue };
        let ratio = row[0] / margins[earlier][0];
        if row.iter().zip(margins[earlier]).any(|(a, b)| (a - ratio * b).abs() > SAME * a.abs()) {
            pairs.push(([earlier, place], ratio > 0.0));
        }
    }
    pairs
}
