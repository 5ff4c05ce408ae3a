//! Histograms: their edges, and each point's bin.

use super::cube::Cube;
use super::rewrite::{check_outputs, constant};
use crate::failure::{Failure, Result};
use crate::graph::{Expr, Op};

#[derive(Clone)]
pub struct HistogramShape {
    pub formula: String,
    pub edges: Vec<f64>,
}

impl HistogramShape {
    pub fn bins(&self) -> usize {
        self.edges.len() - 1
    }
}

fn wrong_form(text: &str) -> Failure {
    let forms =
        "write FORMULA=LOW..HIGH:BINS, as in `x+y=0..2:20` or `x=1e-3..1:30:log`, or list the edges, as in `x=0,1,5`";
    Failure::input(format!("`{text}` is not a histogram; {forms}"))
}

/// The edges of `LOW..HIGH:BINS`, and whether they are even.
fn spaced(cube: &mut Cube, text: &str, range: &str, spacing: &str) -> Result<(Vec<f64>, bool)> {
    let (bins, scale) = spacing.split_once(':').unwrap_or((spacing, "lin"));
    let bins: usize = bins.trim().parse().ok().filter(|&bins| bins > 0).ok_or_else(|| wrong_form(text))?;
    check_outputs(bins)?;
    let mut end = |text: &str| {
        let end = constant(cube, text, "a histogram's end")?;
        Ok::<_, Failure>(cube.scope.settled(end).as_constant().unwrap_or(f64::NAN))
    };
    let (low, high) = range.split_once("..").ok_or_else(|| wrong_form(text))?;
    let (low, high) = (end(low)?, end(high)?);
    if !(f64::MIN_POSITIVE..f64::INFINITY).contains(&(high - low)) {
        return Err(Failure::input(format!("the histogram `{text}` needs finite ends with LOW < HIGH")));
    }
    let between = |low: f64, high: f64, edge: usize| low + (high - low) * edge as f64 / bins as f64;
    match scale.trim().to_lowercase().as_str() {
        "lin" => Ok(((0..=bins).map(|edge| between(low, high, edge)).collect(), true)),
        "log" if low > 0.0 || high < 0.0 => {
            // 0.01, not 0.010000000000000002.
            let inner = |edge: usize| libm::exp10(between(low.abs().log10(), high.abs().log10(), edge)).copysign(low);
            let inner = (1..bins).map(inner).map(|edge| format!("{edge:.14e}").parse().unwrap_or(edge));
            Ok(([low].into_iter().chain(inner).chain([high]).collect(), false))
        }
        "log" => Err(Failure::input(format!("the logarithmic bins of `{text}` cannot reach or cross 0"))),
        _ => Err(wrong_form(text)),
    }
}

/// Numbers between commas, or an array.
fn listed(cube: &mut Cube, text: &str, list: &str) -> Result<Vec<f64>> {
    let value = cube.scope.text(&format!("[{list}]"))?;
    let edges = cube.scope.numbers(&value).filter(|edges| edges.len() > 1).ok_or_else(|| wrong_form(text))?;
    check_outputs(edges.len() - 1).map(|()| edges)
}

/// Its shape, and a point's bin from 0, or -1 for none. The last bin has its upper edge.
pub fn histogram<'g>(cube: &mut Cube<'g>, text: &str) -> Result<(HistogramShape, Expr<'g>)> {
    let (formula, binning) = text.rsplit_once('=').ok_or_else(|| wrong_form(text))?;
    let (edges, is_even) = match binning.split_once(':') {
        Some((range, spacing)) => spaced(cube, text, range, spacing)?,
        None if binning.contains("..") && !binning.contains('[') => return Err(wrong_form(text)),
        None => (listed(cube, text, binning)?, false),
    };
    if let Some(pair) = edges.windows(2).find(|pair| !(f64::MIN_POSITIVE..f64::INFINITY).contains(&(pair[1] - pair[0])))
    {
        let seen = format!("{} follows {}", pair[1], pair[0]);
        return Err(Failure::input(format!(
            "the edges of the histogram `{text}` must be finite and increase, but {seen}"
        )));
    }
    let (at, bins) = (cube.scope.scalar_text(formula)?, (edges.len() - 1) as f64);
    let (low, high) = (edges[0], edges[edges.len() - 1]);
    let bin = match is_even {
        true => ((at - low) * (bins / (high - low))).floor().min(bins - 1.0),
        false => at.map(Op::Interval(at.builder.table(&edges[..]))),
    };
    let is_inside = at.builder.constant(low).at_most(at) * at.at_most(high);
    Ok((HistogramShape { formula: formula.trim().into(), edges }, is_inside.select(bin, -1.0)))
}

/// The entries of one histogram for an antithetic pair, from each point's value and bin.
pub fn paired<'g>([value, bin]: [Expr<'g>; 2], [twin, twin_bin]: [Expr<'g>; 2]) -> [[Expr<'g>; 2]; 2] {
    let is_shared = bin.equals(twin_bin);
    [[0.5 * (value + is_shared.select(twin, 0.0)), bin], [0.5 * twin, is_shared.select(-1.0, twin_bin)]]
}
