//! Weighted points for export, and what a picture shows of a finished run.

use super::draw::{self, Drawn};
use super::schedule;
use super::state::Run;
use crate::backend::{Cells, Pool};
use crate::estimate::{Points, Sketch};
use crate::failure::{Failure, Result};
use crate::halt;
use crate::method::Outline;
use crate::sampling::philox::Stream;
use crate::sampling::{Coordinate, Map};

/// As many points and lines of a map as a picture can show, and the pieces of a curved line.
const SKETCHED: u64 = 3000;
const MAP_LINES: usize = 32;
const PIECES: usize = 32;

/// So many, one from each equal part of a layout.
fn draw(run: &Run, count: u64) -> Vec<Drawn> {
    let stream = Stream { seed: run.seed, number: u64::MAX - 1 };
    draw::draw(&mut run.pointwise(), (0..count).map(|pick| (pick as f64 + stream.unit(pick as u32, 0)) / count as f64))
}

fn weighted_points(run: &Run, count: u64, pool: &mut Pool) -> Result<Points> {
    draw::check_export(run, count)?;
    let variables = run.problem.shape.variables.iter().map(|variable| variable.0.clone()).collect();
    let (mut points, locate) =
        (Points { variables, coordinates: Vec::new(), weights: Vec::new() }, run.problem.locator());
    for drawn in draw(run, count) {
        let rows = drawn.estimates(run, pool)?;
        for index in 0..drawn.inputs.len() {
            points.coordinates.push(locate(&drawn.point(index)));
            points.weights.push(rows.iter().map(|row| row[index] / count as f64).collect());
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
    for drawn in draw(run, SKETCHED) {
        let batch = &drawn.batch;
        points.extend((0..drawn.inputs.len()).map(|index| drawn.point(index)));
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
    let points = run
        .settings
        .points
        .filter(|_| run.has_estimate())
        .map(|count| halt::with_grace(schedule::AFTER_A_SIGNAL, || weighted_points(run, count, pool)));
    let points = points.filter(|points| !matches!(points, Err(Failure::Interrupted)));
    Ok((points.transpose()?, (run.settings.sketch && run.has_estimate()).then(|| sketch(run))))
}
