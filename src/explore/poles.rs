//! Finds the poles that samples cannot show: one that they were lucky to miss, and one that is still growing where
//! rounding keeps them from a limit, so that all that come so close get the same finite value, and agree.

use std::ops::Range;

use super::explorer::Explorer;
use super::optimiser::{self, Climber};
use super::sample::OFF_CENTRE;
use crate::failure::Result;
use crate::graph::Precision;
use crate::problem::Problem;
use crate::sampling::Coordinate;
use crate::stats::finite_or_zero;

/// Each axis costs a few evaluations of all axes, which beyond this outweighs a short run.
const MOST_AXES: usize = 128;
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
/// A divergent power counts as this one, which has a finite integral that is far beyond any error.
const STEEPEST: f64 = 0.99;
/// From this power on, much of the integral lies where even adapted points seldom go, yet no sample need tower (blind spots).
pub const NEARLY_DIVERGENT: f64 = 0.7;
/// Below this power, what is cut off is known to within a tenth or so.
const CONVERGENT: f64 = 0.97;
/// The climb's widths fall tenfold at each level, from 0.1 to 1e-8, where 1 − cos x rounds to 0.
const LEVELS: usize = 8;
const STEPS_PER_LEVEL: usize = 8;
/// In nats: two levels that gain less have reached a smooth top. At a pole they gain ln(10)/2 or more on average.
const SMOOTH_TOP: f64 = 0.05;

/// How one result grows towards a limit of one variable.
#[derive(Clone)]
pub struct Growth {
    pub axis: usize,
    pub result: usize,
    pub precision: Precision,
    /// |f| goes as the distance to minus this power.
    pub power: f64,
    /// The same as near to the limit as points come, where a logarithm has less say.
    pub last_power: Option<f64>,
    /// What is lost where rounding keeps points from the limit, and what lies beyond their usual reach.
    pub cut_off: f64,
    pub out_of_reach: f64,
}

impl Growth {
    pub fn may_diverge(&self) -> bool {
        self.last_power.unwrap_or(self.power) >= CONVERGENT
    }
}

fn near_faces(problem: &Problem, axes: Range<usize>, upper: bool, distance: f64) -> Vec<Coordinate> {
    let mut point = vec![Coordinate::new(OFF_CENTRE); problem.axes()];
    point[axes].fill(Coordinate::new(distance).mirrored_if(upper));
    point
}

/// The least distance from a face, to a factor of 2, at which this precision tells a point from the last one: by the
/// results of a formula, which may use the distance itself, and by the variable that a black box is given.
fn closest_approach(problem: &Problem, axis: usize, upper: bool, precision: Precision) -> f64 {
    let shape = &problem.shape;
    let watched =
        if problem.is_black_box() { &[shape.variable_of(axis).1] } else { &shape.program.outputs[..shape.results] };
    let (graph, near) = (&shape.program.graph, |distance| near_faces(problem, axis..axis + 1, upper, distance));
    let at = |distance| graph.evaluate_in_order(graph.schedule(watched), &near(distance), &problem.params, precision);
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

/// From the sizes at the first two distances, on so many axes.
fn is_pole(sizes: &[f64], axes: usize) -> bool {
    sizes[0] > 0.0 && sizes[1] > POLE_GROWTH.powi(axes as i32) * sizes[0]
}

/// Whether there is a pole at a face, or at the first or last corner; and the growth at the faces that have any.
/// Towards infinity on the axes with `false_tails`, there is only rounding to see.
pub fn at_limits(problem: &Problem, explorer: &mut Explorer, false_tails: &[usize]) -> Result<(bool, Vec<Growth>)> {
    let (shape, count) = (&problem.shape, problem.shape.axis_variables.len());
    let places = (0..count).map(|axis| axis..axis + 1).chain((count > 1).then_some(0..count));
    let places = places.filter(|_| count <= MOST_AXES).flat_map(|axes| [(axes.clone(), false), (axes, true)]);
    let is_false = |axis: usize, upper: bool| {
        false_tails.contains(&axis) && shape.reaches[axis].is_some_and(|reach| upper || reach.is_whole_line)
    };
    let places = Vec::from_iter(places.filter(|(axes, upper)| !axes.clone().any(|axis| is_false(axis, *upper))));
    let ladder =
        |(axes, upper): &(Range<usize>, bool)| DISTANCES.map(|far| near_faces(problem, axes.clone(), *upper, far));
    let sizes = explorer.sizes_at(problem, &Vec::from_iter(places.iter().flat_map(ladder)))?;
    let (mut has_pole, mut growths) = (false, Vec::new());
    for (place, (axes, upper)) in places.into_iter().enumerate() {
        let at = |output: usize, rung: usize| sizes[output][DISTANCES.len() * place + rung];
        has_pole |= is_pole(&sizes[shape.target][DISTANCES.len() * place..], axes.len());
        if axes.len() == 1 && (0..shape.results).any(|result| at(result, 2) > GROWING * at(result, 0)) {
            growths.extend(measure_growth(problem, explorer, axes.start, upper, Precision::F32)?);
            growths.extend(measure_growth(problem, explorer, axes.start, upper, Precision::F64)?);
        }
    }
    Ok((has_pole, growths))
}

fn measure_growth(
    problem: &Problem,
    explorer: &mut Explorer,
    axis: usize,
    upper: bool,
    precision: Precision,
) -> Result<Vec<Growth>> {
    let closest = closest_approach(problem, axis, upper, precision);
    let reach = RUNG * closest.max(USUAL_REACH);
    let last = (RUNG * RUNG * closest).min(reach);
    let points = [closest, reach, RUNG * reach, last, RUNG * last]
        .map(|distance| near_faces(problem, axis..axis + 1, upper, distance));
    let growth = |(result, sizes): (usize, Vec<f64>)| {
        let power = (sizes[1] / sizes[2]).log(RUNG);
        // The integral of a power law from 0 to t is t f(t)/(1 − power). An infinite value is one that has cancelled.
        let weight = |power: f64| 1.0 / (1.0 - power.clamp(0.0, STEEPEST));
        let last_power = (sizes[3] / sizes[4]).log(RUNG).max(power);
        let (cut_off, out_of_reach) =
            (finite_or_zero(weight(last_power) * closest * (sizes[0] - sizes[1])), weight(power) * reach * sizes[1]);
        Growth { axis, result, precision, power, last_power: Some(last_power), cut_off, out_of_reach }
    };
    let results = problem.shape.results * usize::from(RUNG * reach < 1.0);
    Ok(explorer.sizes_at(problem, &points)?.into_iter().take(results).enumerate().map(growth).collect())
}

/// Climbs from the highest of the even points in `rows`, in ever shorter steps. At a pole the short ones still gain.
pub fn inside(problem: &Problem, explorer: &mut Explorer, rows: &[Vec<Coordinate>], heights: &[f64]) -> Result<bool> {
    let may_have_one = rows.len() <= MOST_AXES && problem.shape.program.may_diverge(&problem.shape.integrand);
    let highest = (0..heights.len()).max_by(|&a, &b| heights[a].total_cmp(&heights[b]));
    let Some(highest) = highest.filter(|_| may_have_one) else { return Ok(false) };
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
