//! Finds the poles that samples cannot show: one that they were lucky to miss, and one that is still growing where
//! rounding keeps them from a limit, so that all that come so close get the same finite value, and agree.

use std::ops::Range;
use std::sync::Arc;

use super::explorer::{Explorer, Rows, transposed};
use super::optimiser::{self, Climber};
use super::sample::{OFF_CENTRE, Sample};
use crate::backend::Walk;
use crate::failure::Result;
use crate::graph::rounding::ErrorAnalysis;
use crate::graph::{Id, Precision, Program};
use crate::problem::Problem;
use crate::sampling::Coordinate;
use crate::stats::finite_or_zero;

/// Each axis costs a few evaluations of all axes, which beyond this outweighs a short run.
const MOST_AXES: usize = 128;
/// So do a second line to each face, and the 3ⁿ places where faces meet, beyond these.
const MOST_AXES_FROM_THE_TOP: usize = 16;
const MOST_AXES_OF_ALL_EDGES: usize = 4;
/// Even adapted points seldom come nearer to a face than this.
const USUAL_REACH: f64 = 1e-13;
/// Without a fourth moment, |f| grows at least tenfold for each axis of the pole over these four decades.
const DISTANCES: [f64; 3] = [1e-3, 1e-7, USUAL_REACH];
const DECADES: usize = 4;
const POLE_GROWTH: f64 = 10.0;
/// A smooth function gains less over all of them, unless its logarithm's slope is over 100.
const GROWING: f64 = 1.1;
/// The power of a growth is measured over this ratio of distances, which is wide beside their rounding.
const RUNG: f64 = 8.0;
/// Results within so many roundings of each other are the same, but for their smooth factors.
const ALIKE: f64 = 4.0;
/// Where rounding cuts a growth off, it is far more than this part of the value.
const EXACT: f64 = 1e-4;
/// No power that has an integral gains so much over the last rung.
const LUMP: f64 = 1e3;
/// A divergent power counts as this one, which has a finite integral that is far beyond any error.
const STEEPEST: f64 = 0.99;
/// From this power on, much of the integral lies where even adapted points seldom go, yet no sample need tower (blind spots).
pub const NEARLY_DIVERGENT: f64 = 0.7;
/// Below this power, what is cut off is known to within a tenth or so.
const CONVERGENT: f64 = 0.97;
/// With a lesser power, under 1e-15 of the integral lies deeper than the second, where a logarithm's part is measured.
const STEEP: f64 = 0.5;
const DEEP: f64 = 1e-30;
/// An end diverges if its mass falls by less than this in a nat, as at a power of 0.999; or as the depth to less than
/// the inverse of the second. That is 1 for 1/(t log t), and ½ for 1/(t log² t).
const LEAST_FALL: f64 = 1e-3;
const MOST_DRIFT: f64 = 0.9;
/// More than rounding makes a formula and its wide form differ by.
const DIFFERENT: f64 = 1e-6;
/// So many lines beside a steep one meet what holds a fiftieth of a face.
const LINES: u32 = 256;
/// The climb's widths fall tenfold at each level, from 0.1 to 1e-8, where 1 − cos x rounds to 0.
const LEVELS: usize = 8;
const STEPS_PER_LEVEL: usize = 8;
/// In nats: two levels that gain less have reached a smooth top. At a pole they gain ln(10)/2 or more on average.
const SMOOTH_TOP: f64 = 0.05;

/// How one result grows towards a limit of one variable, or of several, of which this is the first.
#[derive(Clone)]
pub struct Growth {
    pub axis: usize,
    pub result: usize,
    pub precision: Precision,
    /// |f| goes as the distance to minus this power.
    pub power: f64,
    /// The same as near to the limit as points come, where a logarithm has less say.
    pub last_power: Option<f64>,
    /// Whether it has no finite integral, if it goes on as it does where points end.
    pub diverges: Option<bool>,
    /// What is lost where rounding keeps points from the limit, and what lies beyond their usual reach.
    pub cut_off: f64,
    pub out_of_reach: f64,
}

impl Growth {
    pub fn may_diverge(&self) -> bool {
        self.diverges.is_some() || self.last_power.unwrap_or(self.power) >= CONVERGENT
    }
}

/// A line from a point to a face of the cube, or to where several meet.
#[derive(Clone)]
struct Approach<'a> {
    problem: &'a Problem,
    from: &'a [Coordinate],
    /// Each axis, and whether it goes to its upper end.
    ends: Vec<(usize, bool)>,
    /// Whether so much lies near its end that it is followed as far as numbers go.
    is_steep: bool,
}

impl Approach<'_> {
    fn at(&self, distance: f64) -> Vec<Coordinate> {
        let mut point = self.from.to_vec();
        self.ends.iter().for_each(|&(axis, upper)| point[axis] = Coordinate::new(distance).mirrored_if(upper));
        point
    }

    fn order(&self) -> f64 {
        self.ends.len() as f64
    }

    /// The power for each of its axes, from the sizes at two distances in this ratio.
    fn power(&self, nearer: f64, farther: f64, ratio: f64) -> f64 {
        (nearer / farther).log(ratio) / self.order()
    }

    /// Each output's size at these distances.
    fn sizes(&self, explorer: &mut Explorer, program: &Arc<Program>, distances: &[f64]) -> Result<Rows> {
        let points = transposed(self.from.len(), &Vec::from_iter(distances.iter().map(|&distance| self.at(distance))));
        let mut values = match self.is_steep {
            true => explorer.attempt(&Walk::at_points(program, self.problem.params.clone(), &points))?,
            false => explorer.probe(self.problem, program, &points)?,
        };
        values.iter_mut().flatten().for_each(|value| *value = value.abs());
        Ok(values)
    }

    /// The least distance, to a factor of 2, at which this precision tells a point from the last one: by the results of
    /// a formula, which may use the distance itself, and by the variables that a black box is given.
    fn closest(&self, precision: Precision) -> f64 {
        let (problem, shape) = (self.problem, &self.problem.shape);
        let variables = Vec::from_iter(self.ends.iter().map(|end| shape.variable_of(end.0).1));
        if problem.is_black_box() {
            return self.closest_by(&variables, precision);
        }
        let results = &shape.program.outputs[..shape.results];
        let closest = self.closest_by(results, precision);
        // A formula that levels off, as at a `min`, has lost nothing to rounding.
        let is_exact = || {
            let mut analysis = ErrorAnalysis::new(&shape.program.graph, results, &problem.params, precision);
            analysis.visit(&self.at(2.0 * closest));
            results.iter().map(|&id| analysis.node(id)).all(|result| result.error <= EXACT * result.value.abs())
        };
        if closest > DEEP && is_exact() { closest.min(self.closest_by(&variables, precision)) } else { closest }
    }

    fn closest_by(&self, watched: &[Id], precision: Precision) -> f64 {
        let (problem, shape) = (self.problem, &self.problem.shape);
        let (graph, order) = (&shape.program.graph, shape.program.graph.schedule(watched));
        let at =
            |distance| graph.evaluate_in_order(order.iter().copied(), &self.at(distance), &problem.params, precision);
        let least = if precision == Precision::F32 { f32::MIN_EXP } else { f64::MIN_EXP / 3 };
        let (last, ladder) = (at(0.0), Vec::from_iter((least..0).map(|power| 2_f64.powi(power))));
        let is_alike = |a: f64, b: f64| {
            a == b
                || !b.is_finite() && !a.is_finite()
                || !problem.is_black_box() && (a / b - 1.0).abs() < ALIKE * precision.epsilon()
        };
        let is_last = |&distance: &f64| {
            let values = at(distance);
            watched.iter().all(|&id| is_alike(values[id], last[id]))
        };
        ladder[ladder.partition_point(is_last).min(ladder.len() - 1)]
    }

    /// The least distance, from `closest` on, down to which no growing result is lost to an overflow or an underflow.
    /// Far out on an infinite range, the Jacobian is the first to go.
    fn in_range(&self, explorer: &mut Explorer, closest: f64) -> Result<f64> {
        let (shape, program) = (&self.problem.shape, &self.problem.shape.program);
        let is_sound = |sizes: Rows| sizes[..shape.results].iter().all(|size| size[0].is_normal());
        if program.wgsl().is_some() || program.is_closure() && is_sound(self.sizes(explorer, program, &[closest])?) {
            return Ok(closest);
        }
        let rungs = std::iter::successors(Some(USUAL_REACH), |last| Some(last / RUNG));
        let ladder = Vec::from_iter(rungs.take_while(|&distance| distance > closest).chain([closest]));
        let plain = self.sizes(explorer, program, &ladder)?;
        let wide = shape.has_wide_logs().then(|| self.sizes(explorer, &shape.wide().program, &ladder)).transpose()?;
        let is_lost = |result: usize, rung: usize| match &wide {
            _ if !plain[result][rung].is_finite() => true,
            Some(wide) => (plain[result][rung] / wide[result][rung] - 1.0).abs() > DIFFERENT,
            None => plain[result][rung] == 0.0,
        };
        let grows = |result: &usize| plain[*result].get(1).is_some_and(|&second| second > plain[*result][0]);
        let lost = (1..ladder.len()).find(|&rung| (0..shape.results).filter(grows).any(|result| is_lost(result, rung)));
        Ok(lost.map_or(closest, |rung| ladder[rung - 1]))
    }

    /// For each result, its mean size over the other axes as a part of its size on this line.
    fn breadths(&self, explorer: &mut Explorer, distance: f64) -> Result<Vec<f64>> {
        let (problem, axes) = (self.problem, self.from.len());
        if !self.is_steep || problem.is_black_box() || self.ends.len() == axes {
            return Ok(Vec::new());
        }
        let others = transposed(LINES as usize, &Sample::even(0, axes, LINES.into()).draw(0..LINES));
        let beside = others.iter().map(|from| Approach { from, ..self.clone() }.at(distance));
        let sizes = explorer.sizes_at(problem, &Vec::from_iter([self.at(distance)].into_iter().chain(beside)))?;
        let mean = |sizes: &[f64]| sizes.iter().copied().map(finite_or_zero).sum::<f64>() / sizes.len() as f64;
        Ok(sizes.iter().map(|sizes| finite_or_zero(mean(sizes) / sizes[0])).collect())
    }

    /// For each result.
    fn growths(&self, explorer: &mut Explorer, precision: Precision) -> Result<Vec<Growth>> {
        let mut closest = self.closest(precision);
        if self.is_steep && precision == Precision::F64 && closest < USUAL_REACH {
            closest = self.in_range(explorer, closest)?;
        }
        let reach = RUNG * closest.max(USUAL_REACH);
        let last = (RUNG * RUNG * closest).min(reach);
        let mut distances = vec![closest, reach, RUNG * reach, last, RUNG * last];
        distances.extend([0.75, 0.5].map(|part| closest.powf(part)).iter().filter(|_| self.is_steep && closest < DEEP));
        // A variable that has rounded to its limit may lie far nearer to a pole there than its point does.
        let beyond = (!self.problem.is_black_box())
            .then(|| self.sizes(explorer, &self.problem.shape.program, &[closest / RUNG]));
        let rounded = beyond.transpose()?.filter(|_| closest > DEEP);
        let (shape, breadths) = (&self.problem.shape, self.breadths(explorer, reach)?);
        // Steps and ramps have no power over one rung.
        let is_deep = closest < DEEP && !shape.is_conditional && !shape.program.jumps(&shape.integrand);
        let growth = |(result, sizes): (usize, Vec<f64>)| {
            let breadth = breadths.get(result).copied().unwrap_or(1.0);
            let mass = |rung: usize, size: f64| breadth * size * distances[rung].powf(self.order());
            let power = self.power(sizes[1], sizes[2], RUNG);
            // The integral of a power law from 0 to t is t f(t)/(1 − power). An infinite value is one that has cancelled.
            let weight = |power: f64| 1.0 / (1.0 - power.clamp(0.0, STEEPEST));
            // What levels off so deep has not been rounded: it is the flank of a peak at the limit.
            let last_power = self.power(sizes[3], sizes[4], RUNG);
            let last_power = if is_deep && last_power.is_finite() { last_power } else { last_power.max(power) };
            let cut_off = finite_or_zero(weight(last_power) * mass(0, sizes[0] - sizes[1]));
            let lump =
                rounded.as_ref().map_or(0.0, |rounded| finite_or_zero(mass(0, rounded[result][0] - LUMP * sizes[0])));
            let cut_off = if lump > cut_off.abs() { lump } else { cut_off };
            let deep = (sizes.len() > 5).then(|| [0, 5, 6].map(|rung| mass(rung, sizes[rung])));
            let beyond = deep.map_or(0.0, |masses| self.order() * mass_beyond(masses, -closest.ln()));
            Growth {
                axis: self.ends[0].0,
                result,
                precision,
                power,
                last_power: Some(last_power),
                diverges: beyond.is_infinite().then_some(true),
                cut_off: if beyond.is_normal() { cut_off.max(beyond) } else { cut_off },
                out_of_reach: weight(power) * mass(1, sizes[1]),
            }
        };
        let results = shape.results * usize::from(RUNG * reach < 1.0);
        Ok(self
            .sizes(explorer, &shape.program, &distances)?
            .into_iter()
            .take(results)
            .enumerate()
            .map(growth)
            .collect())
    }
}

/// What lies beyond a depth in nats, from the mass in a nat there, and at three quarters and half of that depth.
///
/// Under a power law, the mass takes a fixed length to fall by e. Under 1/(t logᵖ t) that length grows by 1/p for each
/// nat, and what is left is 1/(1 − 1/p) times as much.
fn mass_beyond([last, before, first]: [f64; 3], depth: f64) -> f64 {
    let step = 0.25 * depth;
    let [late, early] = [before / last, first / before].map(|fall| fall.ln() / step);
    let drift = if early > late { (1.0 / late - 1.0 / early) / step } else { 0.0 };
    match last.is_normal() && late.is_finite() {
        false => 0.0,
        true if late < LEAST_FALL || drift > MOST_DRIFT => f64::INFINITY,
        true => last / (late * (1.0 - drift)),
    }
}

/// From the sizes at the first two distances, on so many axes.
fn is_pole(sizes: &[f64], axes: usize) -> bool {
    sizes[0] > 0.0 && sizes[1] > POLE_GROWTH.powi(axes as i32) * sizes[0]
}

/// The faces, and the first and the last corner; and with `all`, every other place where faces meet.
fn places(axes: usize, all: bool) -> Vec<Vec<(usize, bool)>> {
    let spans = (0..axes).map(|axis| axis..axis + 1).chain((axes > 1).then_some(0..axes));
    let sides = |span: Range<usize>| [false, true].map(|upper| Vec::from_iter(span.clone().map(|axis| (axis, upper))));
    let mut places = Vec::from_iter(spans.flat_map(sides));
    for number in 1..if all { 3_usize.pow(axes as u32) } else { 0 } {
        let digits = (0..axes).map(|axis| (axis, number / 3_usize.pow(axis as u32) % 3));
        let ends = Vec::from_iter(digits.filter(|digit| digit.1 > 0).map(|(axis, digit)| (axis, digit == 2)));
        if ends.len() > 1 && (ends.len() < axes || ends.iter().any(|end| end.1 != ends[0].1)) {
            places.push(ends);
        }
    }
    places
}

/// Whether there is a pole at a face, or at the first or last corner; and the growth at the faces that have any, and
/// where faces meet if it is nearly divergent. Towards infinity on the axes with `false_tails`, there is only rounding to see.
///
/// The integrand may be 0 about the centre, so a formula is also followed from the highest of the even points in `rows`.
pub fn at_limits(
    problem: &Problem,
    explorer: &mut Explorer,
    false_tails: &[usize],
    rows: &[Vec<Coordinate>],
    heights: &[f64],
) -> Result<(bool, Vec<Growth>)> {
    let (shape, count) = (&problem.shape, problem.shape.axis_variables.len());
    if count > MOST_AXES {
        return Ok((false, Vec::new()));
    }
    let looks_closer =
        !problem.is_black_box() && (shape.unbounded.contains(&true) || shape.program.may_diverge(&shape.integrand));
    let is_false = |&(axis, upper): &(usize, bool)| {
        false_tails.contains(&axis) && shape.reaches[axis].is_some_and(|reach| upper || reach.is_whole_line)
    };
    let centre = vec![Coordinate::new(OFF_CENTRE); problem.axes()];
    let top = highest(heights).filter(|_| looks_closer && (2..=MOST_AXES_FROM_THE_TOP).contains(&count));
    let top = top.map(|index| Vec::from_iter(rows.iter().map(|row| row[index])));
    let (starts, mut lines) = (Vec::from_iter([&centre].into_iter().chain(&top)), Vec::new());
    for ends in places(count, looks_closer && count <= MOST_AXES_OF_ALL_EDGES) {
        let line = |from| Approach { problem, from, ends: ends.clone(), is_steep: false };
        lines.extend(starts.iter().filter(|_| !ends.iter().any(is_false)).map(|from| line(from)));
    }
    let points = Vec::from_iter(lines.iter().flat_map(|line| DISTANCES.map(|distance| line.at(distance))));
    let sizes = explorer.sizes_at(problem, &points)?;
    let ladder = |output: usize, line: usize| &sizes[output][DISTANCES.len() * line..][..DISTANCES.len()];
    for (index, line) in lines.iter_mut().enumerate() {
        line.is_steep = (0..shape.results).map(|result| ladder(result, index)).any(|sizes| {
            let power = |rung: usize| line.power(sizes[rung + 1], sizes[rung], DISTANCES[rung] / DISTANCES[rung + 1]);
            power(if sizes[2].is_finite() { 1 } else { 0 }) > STEEP
        });
        // A closure is called far out only where its tail is seen to be slow.
        if shape.program.is_closure() && line.ends.len() == 1 && ladder(0, index)[1].is_nan() {
            let farther = line.sizes(explorer, &shape.program, &[DISTANCES[0] / 10.0])?;
            let power = |result: usize| line.power(farther[result][0], ladder(result, index)[0], 10.0);
            line.is_steep = (0..shape.results).any(|result| power(result) > NEARLY_DIVERGENT);
        }
    }
    let (mut has_pole, mut growths) = (false, Vec::new());
    for first in (0..lines.len()).step_by(starts.len()) {
        let (ends, last) = (&lines[first].ends, first + starts.len() - 1);
        let is_usual = ends.len() == 1 || ends.len() == count && ends.iter().all(|end| end.1 == ends[0].1);
        has_pole |= is_usual && is_pole(ladder(shape.target, first), ends.len());
        let grows = |result: usize| ladder(result, first)[2] > GROWING * ladder(result, first)[0];
        let grows = ends.len() == 1 && (0..shape.results).any(grows);
        let is_higher = ladder(shape.target, last)[2] > ladder(shape.target, first)[2];
        let line = &lines[if lines[last].is_steep && (is_higher || !lines[first].is_steep) { last } else { first }];
        let matters = |growth: &Growth| grows || growth.power >= NEARLY_DIVERGENT || growth.diverges.is_some();
        for precision in [Precision::F32, Precision::F64].into_iter().filter(|_| grows || line.is_steep) {
            growths.extend(line.growths(explorer, precision)?.into_iter().filter(matters));
        }
    }
    Ok((has_pole, growths))
}

fn highest(heights: &[f64]) -> Option<usize> {
    (0..heights.len()).max_by(|&a, &b| heights[a].total_cmp(&heights[b]))
}

/// Climbs from the highest of the even points in `rows`, in ever shorter steps. At a pole the short ones still gain.
pub fn inside(problem: &Problem, explorer: &mut Explorer, rows: &[Vec<Coordinate>], heights: &[f64]) -> Result<bool> {
    let may_have_one = rows.len() <= MOST_AXES && problem.shape.program.may_diverge(&problem.shape.integrand);
    let Some(highest) = highest(heights).filter(|_| may_have_one) else { return Ok(false) };
    // The climb's steps are too short to reach a corner.
    if rows.len() > 1 && !problem.shape.unbounded.contains(&true) {
        let ladder = [0, 1].map(|rung| rows.iter().map(|row| row[highest].at_distance(DISTANCES[rung])).collect());
        if is_pole(&explorer.sizes_at(problem, &ladder)?[problem.shape.target], rows.len()) {
            return Ok(true);
        }
    }
    let mut log_size = |places: &[Vec<f64>]| {
        Ok(explorer.sizes_at(problem, &optimiser::in_cube(places))?[problem.shape.target]
            .iter()
            .map(|size| size.ln())
            .collect())
    };
    let (mut place, mut summits) = (Vec::from_iter(rows.iter().map(|row| row[highest].logit())), vec![f64::MIN]);
    for level in 1..=LEVELS {
        let width = 0.1_f64.powi(level as i32);
        let mut climber = [Climber::new(place, width)];
        (0..STEPS_PER_LEVEL).try_for_each(|_| optimiser::step(&mut climber, [width; 2], &mut log_size))?;
        let [Climber { centre, height, .. }] = climber;
        if level > 2 && height < summits[level - 2] + SMOOTH_TOP {
            return Ok(false);
        }
        place = centre;
        summits.push(height);
    }
    Ok(summits[LEVELS] > summits[LEVELS - DECADES] + POLE_GROWTH.ln())
}
