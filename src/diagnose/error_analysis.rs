//! Estimates the rounding error that sits in too small a part of the cube for the audit's points to meet.
//!
//! Rounding moves a jump, and wipes out a tail that is a difference of near numbers. Either happens along a surface,
//! so a line through a typical point crosses it. On a few such lines, an error analysis is integrated adaptively.

use smallvec::SmallVec;

use super::evidence::Evidence;
use crate::graph::rounding::{ErrorAnalysis, Rounded, Switch};
use crate::graph::{Id, Precision};
use crate::method::Outcome;
use crate::sampling::Coordinate;
use crate::stats::ratio;
use crate::stats::weights::resample;

/// The audit's points meet what holds this part of the integral, and not what holds much less.
pub const AUDIT_RESOLUTION: f64 = 5e-4;
/// These are from the blind-spot tests. Nodes of the graph times lines, and the fewest lines in several dimensions.
const MOST_WORK: usize = 1 << 13;
const FEWEST_LINES: usize = 4;
/// A line goes through the weightiest of a few points or, where most are 0, of up to so many.
const CANDIDATES: [u32; 2] = [8, 512];
/// In logits, a line's first stops: at these distances from that point, and these places on either side of the middle.
const NEAR: [f64; 6] = [2.0, 0.25, 0.03, 4e-3, 5e-4, 6e-5];
const SPREAD: [f64; 10] = [0.45, 1.1, 1.9, 3.2, 6.4, 9.6, 12.8, 16.0, 19.2, 22.4];
/// The very middle is where a symmetric integrand has its jumps and zeros.
const OFF_MIDDLE: f64 = 0.05;
/// Cuts that close in on jumps, until a gap is this narrow; or is so many times what rounding moves its jump by, and
/// leaves only this part of the integral in doubt.
const JUMP_CUTS: usize = 96;
const NARROWEST: f64 = 1e-13;
const SHIFTS: f64 = 256.0;
const IN_DOUBT: f64 = 0.1;
/// Stops that close in on where a margin turns, while its clearance is under so many times what a parabola takes off it.
const TURNING_STOPS: usize = 24;
const SHORT_OF_THE_TOP: f64 = 4.0;
/// The range of the cuts that close in on cancellation. What shrinks to this part when it is cut, and is under that
/// part of a typical value, is not the flank of something large.
const CUTS: [usize; 2] = [4, 40];
const SHRUNK: f64 = 0.7;
const TINY: f64 = 1e-9;
/// A rule sees rounding of over this part of a value as roughness, and takes nodes enough to average it (ends tests).
const ROUGH: f64 = 1e-6;

struct Stop {
    at: Coordinate,
    /// In units of each result's ∫|f|.
    results: SmallVec<[Rounded; 1]>,
    switches: Vec<Switch>,
}

struct Line<'a, 'g> {
    analysis: &'a mut ErrorAnalysis<'g>,
    /// Each result's node and ∫|f|.
    results: &'a [(Id, f64)],
    point: Vec<Coordinate>,
    axis: usize,
    /// The results' size at the typical point.
    usual: f64,
    /// Whether the estimate rests on so many points, and is so far from their rounding, that small errors average out.
    averages: bool,
}

fn size(results: &[Rounded]) -> f64 {
    results.iter().map(|result| result.value.abs()).sum()
}

fn flips<'s>(left: &'s Stop, right: &'s Stop) -> impl Iterator<Item = (&'s Switch, &'s Switch)> {
    left.switches.iter().zip(&right.switches).filter(|(a, b)| a.decision != b.decision)
}

/// How far rounding moves the switches that flip between two stops.
fn shift(left: &Stop, right: &Stop) -> f64 {
    let part =
        |(a, b): (&Switch, &Switch)| a.margin.error.max(b.margin.error) / (a.margin.value - b.margin.value).abs();
    (right.at - left.at) * flips(left, right).map(part).fold(0.0, f64::max).min(1.0)
}

/// The logit at which a margin turns between the outer two of these stops, if it may touch its threshold there, as that
/// of `floor(3*sin(x))` does. Rounding makes a stretch of such a point, as wide as the root of its error.
fn touch(stops: &[Stop; 3]) -> Option<f64> {
    let ([left, middle, right], [before, at, after]) = (stops, stops.each_ref().map(|stop| stop.at.logit()));
    left.switches.iter().zip(&middle.switches).zip(&right.switches).find_map(|((a, b), c)| {
        let (rise, fall) = (b.margin.value - a.margin.value, b.margin.value - c.margin.value);
        let bend = (rise / (at - before) + fall / (after - at)) / (after - before);
        let step = 0.5 * (rise / (at - before) / bend - (at - before));
        let reach = (SHORT_OF_THE_TOP * bend * step * step).abs().max(rise.abs().min(fall.abs()));
        let turns = rise * fall > 0.0 && step.is_normal();
        (turns && !b.is_tied() && b.margin.error > 0.0 && b.clearance < reach).then_some(at + step)
    })
}

impl Line<'_, '_> {
    fn stop(&mut self, at: Coordinate) -> Stop {
        self.point[self.axis] = at;
        let switches = self.analysis.visit(&self.point);
        let scaled = |&(id, abs): &(Id, f64)| match self.analysis.node(id) {
            Rounded { value, error } if value.is_finite() => {
                Rounded { value: ratio(value, abs), error: ratio(error, abs) }
            }
            _ => Rounded::default(),
        };
        Stop { at, results: self.results.iter().map(scaled).collect(), switches }
    }

    /// Errors that are small beside their value average out. Those that are not are taken whole.
    fn lost(&self, left: &Stop, right: &Stop, result: usize) -> f64 {
        let density = |Rounded { value, error }: Rounded| {
            let unseen = if self.averages { 0.0 } else { error.min(ROUGH * value.abs()) };
            (error * (error / value.abs()).min(1.0)).max(unseen).min(value.abs().max(self.usual))
        };
        0.5 * (right.at - left.at) * (density(left.results[result]) + density(right.results[result]))
    }

    fn cut(&mut self, stops: &mut Vec<Stop>, gap: usize) {
        let middle = Coordinate::from_logit(0.5 * (stops[gap].at.logit() + stops[gap + 1].at.logit()));
        stops.insert(gap + 1, self.stop(middle));
    }

    /// Each result's error along the line, as a part of the line's ∫|f|.
    fn integrate(&mut self) -> Vec<f64> {
        let centre = self.point[self.axis].logit();
        let around = |centre: f64, gaps: &'static [f64]| gaps.iter().flat_map(move |gap| [centre - gap, centre + gap]);
        let mut places =
            Vec::from_iter(around(centre, &NEAR).chain(around(OFF_MIDDLE, &SPREAD)).map(Coordinate::from_logit));
        places.sort();
        let mut stops: Vec<Stop> = places.into_iter().map(|at| self.stop(at)).collect();
        for _ in 0..TURNING_STOPS {
            let Some(logit) = stops.windows(3).find_map(|three| touch(three.first_chunk()?)) else { break };
            let at = Coordinate::from_logit(logit);
            stops.insert(stops.partition_point(|stop| stop.at < at), self.stop(at));
        }
        let results = 0..self.results.len();

        let rise = |pair: &[Stop], result: usize| (pair[0].results[result].value - pair[1].results[result].value).abs();
        let jump = |pair: &[Stop], result: usize| shift(&pair[0], &pair[1]) * rise(pair, result);
        for _ in 0..JUMP_CUTS {
            let urgency = |pair: &[Stop]| {
                let (width, shift) = (pair[1].at - pair[0].at, shift(&pair[0], &pair[1]));
                let rise: f64 = results.clone().map(|result| rise(pair, result)).sum();
                // Beside a tie the margin may be far flatter than across the gap.
                let is_tied = flips(&pair[0], &pair[1]).any(|(a, b)| a.is_tied() || b.is_tied());
                let is_wide = width > SHIFTS * shift || width > 2.0 * shift && (is_tied || width * rise > IN_DOUBT);
                if width > NARROWEST && is_wide { shift * rise } else { 0.0 }
            };
            let Some((gap, _)) = largest(stops.windows(2).map(urgency)) else { break };
            self.cut(&mut stops, gap);
        }
        let mut first = None;
        for count in 0..CUTS[1] {
            let urgency = |pair: &[Stop]| results.clone().map(|result| self.lost(&pair[0], &pair[1], result)).sum();
            let Some((gap, most)) = largest(stops.windows(2).map(urgency)) else { break };
            let first = *first.get_or_insert(most);
            if count >= CUTS[0] && most < (SHRUNK * first).min(TINY * self.usual) {
                break;
            }
            self.cut(&mut stops, gap);
        }
        let area = |pair: &[Stop]| 0.5 * (pair[1].at - pair[0].at) * (size(&pair[0].results) + size(&pair[1].results));
        let whole = stops.windows(2).map(area).sum::<f64>() / results.len() as f64;
        let error =
            |result| stops.windows(2).map(|pair| jump(pair, result) + self.lost(&pair[0], &pair[1], result)).sum();
        results.clone().map(|result| ratio(error(result), whole)).collect()
    }
}

fn largest(values: impl Iterator<Item = f64>) -> Option<(usize, f64)> {
    values.enumerate().filter(|entry| entry.1 > 0.0).max_by(|a, b| a.1.total_cmp(&b.1))
}

/// For each result, as a part of its ∫|f|, which `abs` has. `outcome` is a step of the estimate.
pub fn errors(evidence: &Evidence, precision: Precision, abs: &[f64], outcome: &Outcome) -> Vec<f64> {
    let (problem, method) = (evidence.problem, evidence.method);
    let averages = precision == Precision::F32 || !method.design.has_model() && !method.is_spectral;
    let (program, axes) = (&problem.shape.program, problem.axes());
    let roots = &program.outputs[..problem.shape.results];
    let results: Vec<(Id, f64)> = roots.iter().copied().zip(abs.iter().copied()).collect();
    let analysis = ErrorAnalysis::new(&program.graph, roots, &problem.params, precision);
    let mut analysis = if averages { analysis } else { analysis.with_fixed_steps(roots) };
    let regions: Vec<_> = outcome.regions().collect();
    let shares = regions
        .iter()
        .map(|(batch, region, tally)| batch.volume(region) * tally.moments[problem.shape.target].abs_mean);
    let lines = (MOST_WORK / analysis.size().max(1)).clamp(1, if axes == 1 { 1 } else { axes.max(FEWEST_LINES) });

    let mut worst = vec![0.0_f64; roots.len()];
    let chosen = if regions.is_empty() { Vec::new() } else { resample(&shares.collect::<Vec<_>>(), lines, 0.5) };
    // One of the step's points, and its Jacobian as far as that is known.
    let candidate = |number: usize, tried: u32| match outcome.plan.walk() {
        Some(walk) => (walk.point(axes, (number * walk.walkers() / lines + tried as usize) % walk.walkers()), 1.0),
        None => {
            let (batch, region, _) = regions[chosen[number]];
            let index = batch.stream(region).words(tried, u32::MAX - 1 - number as u32)[0] % region.count;
            let (inputs, jacobian) = batch.point(region, region.first + index);
            (batch.program.cube_point(inputs, &batch.params), jacobian)
        }
    };
    for number in 0..lines {
        let axis = number * axes / lines;
        let mut line =
            Line { analysis: &mut analysis, results: &results, point: Vec::new(), axis, usual: 0.0, averages };
        let mut best = (0.0, Vec::new());
        for tried in 0..CANDIDATES[1] {
            if tried >= CANDIDATES[0] && best.0 > 0.0 {
                break;
            }
            let jacobian;
            (line.point, jacobian) = candidate(number, tried);
            let height = size(&line.stop(line.point[axis]).results);
            if tried == 0 || height * jacobian > best.0 {
                (best, line.usual) = ((height * jacobian, line.point.clone()), height.max(1.0));
            }
        }
        line.point = best.1.into_iter().map(|u| u.at_distance(u.distance().max(f64::EPSILON.powi(2)))).collect();
        worst.iter_mut().zip(line.integrate()).for_each(|(worst, error)| *worst = worst.max(error));
    }
    worst
}
