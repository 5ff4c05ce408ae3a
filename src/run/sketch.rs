//! Points drawn as a finished run drew them, for export and for pictures.

use super::state::Run;
use super::step::with_context;
use crate::backend::{Batch, Cells, Pool, Walk};
use crate::estimate::{Points, Sketch};
use crate::explore::transposed;
use crate::failure::{Failure, Result};
use crate::method::Outline;
use crate::sampling::philox::Stream;
use crate::sampling::{Coordinate, Map};
use crate::stats::finite_or_zero;

/// As many points and lines of a map as a picture can show, and the pieces of a curved line.
const SKETCHED: u64 = 3000;
const MAP_LINES: usize = 32;
const PIECES: usize = 32;
/// Points are picked from a layout of so many: far more than can be exported, so each has the same chance.
const LAYOUT: u64 = 1 << 28;
/// Coordinates that an export may hold: a quarter of a gigabyte.
const MOST_NUMBERS: u64 = 1 << 25;

/// A batch, the inputs of its chosen points, and what each one's value is to be multiplied by.
struct Drawn {
    batch: Batch,
    inputs: Vec<Vec<Coordinate>>,
    weights: Vec<f64>,
}

fn draw(run: &Run, count: u64) -> Vec<Drawn> {
    let batches = with_context(&mut run.clone(), LAYOUT, |strategy, context| strategy.planner.layout(context));
    let total: u64 = batches.iter().map(Batch::points).sum();
    let stream = Stream { seed: run.seed, number: u64::MAX - 1 };
    let place = |pick: u64| ((pick as f64 + stream.unit(pick as u32, 0)) * total as f64 / count as f64) as u64;
    let (mut places, mut passed) = ((0..count).map(place).peekable(), 0);
    let pick = |batch: Batch| {
        let (mut inputs, mut weights) = (Vec::new(), Vec::new());
        for region in &batch.regions {
            while let Some(place) = places.next_if(|&place| place < passed + u64::from(region.count)) {
                let (point, jacobian) = batch.point(region, region.first + (place - passed) as u32);
                inputs.push(point);
                weights.push(jacobian * batch.volume(region) / f64::from(region.count) * total as f64 / count as f64);
            }
            passed += u64::from(region.count);
        }
        Drawn { batch, inputs, weights }
    };
    batches.into_iter().map(pick).filter(|drawn| !drawn.inputs.is_empty()).collect()
}

fn weighted_points(run: &Run, count: u64, pool: &mut Pool) -> Result<Points> {
    let (problem, shape) = (&run.problem, &run.problem.shape);
    if count * (problem.axes() + shape.program.outputs.len()) as u64 > MOST_NUMBERS {
        return Err(Failure::input(format!("{count} points of this size pass the limit of 2^25 exported numbers")));
    }
    let mut points = Points {
        variables: shape.variables.iter().map(|variable| variable.0.clone()).collect(),
        coordinates: Vec::new(),
        weights: Vec::new(),
    };
    for Drawn { batch, inputs, weights } in draw(run, count) {
        let values =
            pool.evaluate(&Walk::at_points(&batch.program, batch.params.clone(), &transposed(batch.axes(), &inputs)))?;
        for (index, (inputs, weight)) in inputs.into_iter().zip(weights).enumerate() {
            let variables = problem.variables_at(&batch.program.cube_point(inputs, &batch.params));
            points.coordinates.push(variables.into_iter().map(|variable| variable.1).collect());
            let weighted = |row: &Vec<f64>| finite_or_zero(row[index]) * weight * problem.factor;
            points.weights.push(values[..shape.results].iter().map(weighted).collect());
        }
    }
    Ok(points)
}

/// Some of the map's lines on the first two axes.
fn map_lines(map: &Map) -> Vec<Outline> {
    let lines = |axis: usize| {
        map.edges
            .get(axis)
            .into_iter()
            .flat_map(|own| own.iter().step_by(map.bins().div_ceil(MAP_LINES)))
            .map(|edge| edge.value())
    };
    lines(0).map(|x| vec![[x, 0.0], [x, 1.0]]).chain(lines(1).map(|y| vec![[0.0, y], [1.0, y]])).collect()
}

/// The cells that the middle plane of the first two axes cuts.
fn cell_lines(cells: &Cells) -> Vec<Outline> {
    let is_cut = |sides: &&[[f64; 2]]| sides.iter().skip(2).all(|&[low, width]| (low..low + width).contains(&0.5));
    let outline = |sides: &[[f64; 2]]| {
        let ([x, width], [y, height]) = (sides[0], sides.get(1).copied().unwrap_or([0.0, 1.0]));
        vec![[x, y], [x + width, y], [x + width, y + height], [x, y + height], [x, y]]
    };
    cells.sides.chunks(cells.axes).filter(is_cut).map(outline).collect()
}

fn sketch(run: &Run) -> Sketch {
    let (problem, planner) = (&run.problem, &run.state.strategy.planner);
    let mut points = planner.chains().map(|chains| [chains.trail, chains.positions].concat()).unwrap_or_default();
    let mut outlines = planner.outlines();
    for Drawn { batch, inputs, .. } in draw(run, SKETCHED) {
        points.extend(inputs.into_iter().map(|inputs| batch.program.cube_point(inputs, &batch.params)));
        outlines
            .extend(batch.map.as_deref().map(map_lines).or(batch.cells.as_deref().map(cell_lines)).unwrap_or_default());
    }
    let project = |point: &Vec<Coordinate>| {
        let variables = problem.variables_at(point);
        [variables[0].1, variables.get(1).map_or(0.0, |variable| variable.1)]
    };
    // Straight lines in the cube may be curved in the variables.
    let bend = |outline: Outline| {
        let steps = (PIECES / outline.len()).max(1);
        let between = |pair: &[[f64; 2]], step: usize| {
            let along = |axis: usize| pair[0][axis] + (pair[1][axis] - pair[0][axis]) * step as f64 / steps as f64;
            project(
                &(0..problem.axes())
                    .map(|axis| if axis < 2 { along(axis) } else { 0.5 })
                    .map(Coordinate::new)
                    .collect(),
            )
        };
        outline.windows(2).flat_map(|pair| (0..=steps).map(move |step| between(pair, step))).collect()
    };
    Sketch {
        variables: problem.shape.variables.iter().take(2).map(|variable| variable.0.clone()).collect(),
        points: points.iter().map(project).collect(),
        outlines: outlines.into_iter().map(bend).collect(),
    }
}

/// What the settings ask for, once there is an estimate.
pub fn on_request(run: &Run, pool: &mut Pool) -> Result<(Option<Points>, Option<Sketch>)> {
    let points = run.settings.points.filter(|_| run.has_estimate()).map(|count| weighted_points(run, count, pool));
    Ok((points.transpose()?, (run.settings.sketch && run.has_estimate()).then(|| sketch(run))))
}
