//! Sums a formula of whole numbers term by term, where they are few.

use super::Problem;
use super::cube::{Count, Cube};
use super::rewrite;
use crate::graph::rounding::{ErrorAnalysis, Rounded};
use crate::graph::{Builder, Expr, Graph, Id, Op, Precision, widen};

/// Terms times nodes, of which each term takes so many besides: about as long as a million samples.
const MOST_WORK: u64 = 1 << 21;
const WORK_PER_TERM: u64 = 8;
/// A law's values are followed until their chance is this part of the likeliest one's, where f64 nearly ends.
const LEAST_CHANCE: f64 = 1e-300;
/// From here on, f64 skips whole numbers.
const LARGEST: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

/// One result.
#[derive(Clone, Copy, Default)]
pub struct Total {
    sum: f64,
    /// What the additions have rounded away (Neumaier).
    carried: f64,
    /// The sum of the terms' sizes, of their rounding errors, and of the sizes of the last ones before a cut.
    pub abs: f64,
    pub error: f64,
    at_cuts: f64,
}

impl Total {
    pub fn value(&self) -> f64 {
        self.sum + self.carried
    }

    fn add(&mut self, term: f64) {
        let sum = self.sum + term;
        self.carried += if self.sum.abs() < term.abs() { (term - sum) + self.sum } else { (self.sum - sum) + term };
        (self.sum, self.abs) = (sum, self.abs + term.abs());
    }
}

/// What some variables' values weigh together, the roundings in that, and whether one is the last before a cut.
#[derive(Clone, Copy)]
struct Share {
    weight: f64,
    roundings: f64,
    is_last: bool,
}

const WHOLE: Share = Share { weight: 1.0, roundings: 0.0, is_last: false };

/// The values of a law from 0 to `top`, if there are at most so many. `ratio` is the chance of k + 1 over that of k.
fn from_mode(mode: f64, top: f64, most: u64, ratio: impl Fn(f64) -> f64) -> Option<Vec<(f64, Share)>> {
    let mut values = vec![(mode, WHOLE)];
    for (way, end) in [(1.0, top), (-1.0, 0.0)] {
        let mut last = 0;
        while values[last].0 != end {
            let (k, Share { weight, roundings, .. }) = values[last];
            let step = if way > 0.0 { ratio(k) } else { 1.0 / ratio(k - 1.0) };
            if weight * step < LEAST_CHANCE {
                values[last].1.is_last |= step > 0.0;
                break;
            }
            last = Some(values.len()).filter(|&count| (count as u64) < most)?;
            values.push((k + way, Share { weight: weight * step, roundings: roundings + 1.0, is_last: false }));
        }
    }
    let mut all = Total::default();
    values.iter().for_each(|value| all.add(value.1.weight));
    values.iter_mut().for_each(|value| value.1.weight /= all.value());
    Some(values)
}

struct Summer<'a> {
    counts: &'a [Count],
    graph: &'a Graph,
    /// The arguments of the laws; and the results and the guards.
    laws: ErrorAnalysis<'a>,
    formula: ErrorAnalysis<'a>,
    results: &'a [Id],
    guards: &'a [Id],
    /// The nodes that must be finite for the results to stand.
    watched: Vec<Id>,
    has_overflowed: bool,
    point: Vec<f64>,
    totals: Vec<Total>,
    terms: u64,
    most_terms: u64,
}

impl Summer<'_> {
    /// Those of a variable, given the earlier ones, if there are at most so many.
    fn values(&mut self, count: Count, most: u64) -> Option<Vec<(f64, Share)>> {
        if self.terms == 0 || count.arguments().iter().any(|&id| self.graph.nodes[id].varies) {
            self.laws.visit(&self.point);
        }
        let is_exact = |k: f64| k.abs() < LARGEST && k.fract() == 0.0;
        match (count, count.arguments().map(|id| self.laws.node(id).value)) {
            (Count::Each(_), [from, to]) if is_exact(from) && is_exact(to) && to - from <= most as f64 => {
                Some((from as i64..to as i64).map(|k| (k as f64, WHOLE)).collect())
            }
            (Count::Poisson(_), [mean, _]) if (0.0..(most as f64).powi(2)).contains(&mean) => {
                from_mode(mean.floor(), f64::INFINITY, most, |k| mean / (k + 1.0))
            }
            (Count::Binomial(_), [n, p]) if is_exact(n) && n >= 0.0 && (0.0..=1.0).contains(&p) => {
                from_mode(((n + 1.0) * p).floor().min(n), n, most, |k| (n - k) * p / ((k + 1.0) * (1.0 - p)))
            }
            _ => None,
        }
    }

    /// Over the variables from this one on, if they have at most so many terms.
    fn sum_from(&mut self, variable: usize, share: Share, most: u64) -> Option<()> {
        let Some(&count) = self.counts.get(variable) else { return self.add_term(share) };
        let values = self.values(count, most)?;
        // An empty sum is work too.
        self.terms += u64::from(values.is_empty());
        for &(k, next) in &values {
            self.point[variable] = k;
            let weight = share.weight * next.weight;
            let is_last = share.is_last || next.is_last || weight < LEAST_CHANCE;
            let share = Share { weight, roundings: share.roundings + next.roundings, is_last };
            self.sum_from(variable + 1, share, most / values.len() as u64)?;
        }
        Some(())
    }

    fn add_term(&mut self, Share { weight, roundings, is_last }: Share) -> Option<()> {
        self.terms += 1;
        self.point[self.counts.len()] = weight;
        self.formula.visit(&self.point);
        self.has_overflowed = self.watched.iter().any(|&id| self.formula.node(id).value.is_infinite());
        let holds = self.guards.iter().all(|&id| self.formula.node(id).value != 0.0);
        for (total, &id) in self.totals.iter_mut().zip(self.results) {
            let Rounded { value: term, error } = self.formula.node(id);
            total.add(term);
            total.error += error + roundings * f64::EPSILON * term.abs();
            total.at_cuts += if is_last { term.abs() } else { 0.0 };
        }
        let is_finite = self.totals.iter().all(|total| (total.abs + total.error).is_finite());
        (holds && is_finite && !self.has_overflowed && self.terms <= self.most_terms).then_some(())
    }
}

impl Problem {
    /// Each result, and the number of terms, if all variables are whole numbers and have at most so many. Whatever is
    /// amiss, such as a NaN or terms that outlast their law's chances, is left for sampling to tell of.
    pub fn sum(&self, most_terms: u64) -> Option<(Vec<Total>, u64)> {
        let (shape, definition) = (&self.shape, &self.definition);
        let is_whole = |variable: &(String, Id)| shape.program.graph.nodes[variable.1].op == Op::Floor;
        let has_extras = definition.weight.is_some()
            || definition.has_variance_reduction()
            || definition.covariance
            || definition.log_integrand
            || !definition.histograms.is_empty()
            || !definition.derivatives.is_empty();
        let are_few = shape.variables.len() <= MOST_WORK.ilog2() as usize;
        if has_extras || self.is_black_box() || !are_few || !shape.variables.iter().all(is_whole) {
            return None;
        }
        let (builder, params) = (&Builder::default(), definition.all_params().ok()?);
        let mut cube = Cube::counting(builder, definition, &params).ok()?;
        let counts = cube.counts.take().filter(|counts| counts.len() == shape.variables.len())?;
        // The weight is the last input, so that a wide exponent spans it too.
        let values = rewrite::parts(&rewrite::integrand(&mut cube, definition, &params).ok()?.0);
        let plain = Vec::from_iter(values.iter().map(|&value| value * builder.input(counts.len())));
        let guards = Vec::from_iter(cube.guards.iter().map(|guard| guard.0.id));
        let arguments = Vec::from_iter(counts.iter().flat_map(|count| count.arguments()));
        for is_wide in [false, true] {
            let results = if is_wide { widen(builder, &plain) } else { plain.clone() };
            let results = Vec::from_iter(results.iter().map(|result: &Expr| result.id));
            let (graph, roots) = (&*builder.graph(), [&results[..], &guards].concat());
            let analysis = |roots: &[Id]| ErrorAnalysis::new(graph, roots, &self.params, Precision::F64);
            let formula = analysis(&roots).with_fixed_steps(&roots);
            let most_terms = most_terms.min(MOST_WORK / (formula.size() as u64 + WORK_PER_TERM));
            let mut summer = Summer {
                counts: &counts,
                graph,
                laws: analysis(&arguments),
                formula,
                results: &results,
                guards: &guards,
                watched: graph
                    .schedule(&results)
                    .into_iter()
                    .filter(|&id| !is_wide && !graph.nodes[id].args.is_empty())
                    .collect(),
                has_overflowed: false,
                point: vec![0.0; counts.len() + 1],
                totals: vec![Total::default(); results.len()],
                terms: 0,
                most_terms,
            };
            if summer.sum_from(0, WHOLE, most_terms).is_some() {
                let have_died_out = summer.totals.iter().all(|total| total.at_cuts <= f64::EPSILON * total.abs);
                return have_died_out.then_some((summer.totals, summer.terms));
            } else if !summer.has_overflowed || !shape.has_wide_logs() {
                break;
            }
        }
        None
    }
}
