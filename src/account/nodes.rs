//! Points between a rule's nodes. A rule draws none of its own to compare with its polynomials.

use rand::SeedableRng;

use super::cloud::Random;
use super::descent::{Limits, THOROUGH, descend};
use super::search::{Search, Trail, Visit};
use crate::explore::{Explorer, Rows, Sample};
use crate::failure::Result;
use crate::method::Sighting;
use crate::problem::Problem;
use crate::problem::sites::Lead;
use crate::sampling::Coordinate;

/// These are from the judge. The even points of a fitted map; a descent's particles; and the points beside all edges.
const EVEN_POINTS: u64 = 1024;
const PARTICLES: usize = 64;
const EDGE_POINTS: usize = 2048;
/// The descents along all edges may take so much work, which is some milliseconds.
const WORK: usize = 1 << 25;
/// A site's first box holds its points that are at least this part as high as the highest, and so on; and at least so many.
const AS_HIGH: f64 = 0.05;
const FEWEST_POINTS: usize = 12;
const MOST_BOXES: usize = 12;
/// A box that ends within so many of its points' gaps of a face is taken to reach it.
const GAPS: f64 = 8.0;

fn visit(problem: &Problem, explorer: &mut Explorer, points: Rows<Coordinate>, volumes: Vec<f64>) -> Result<Visit> {
    let mut values = explorer.probe(problem, &problem.shape.program, &points)?;
    values.truncate(problem.shape.results);
    Ok(Visit { points, volumes, contrasts: values.clone(), values })
}

/// The points of a descent to each of these edges. A `thorough` one knows its volume well enough for an error.
fn follow(
    problem: &Problem,
    search: &Search,
    (leads, is_thorough): (Vec<Lead>, bool),
    explorer: &mut Explorer,
    random: &mut Random,
) -> Result<Vec<Visit>> {
    let (times, mut visits) = (if is_thorough { THOROUGH } else { 1 }, Vec::new());
    for lead in &leads {
        let limits = &mut Limits {
            particles: times * PARTICLES,
            is_thorough,
            work: (WORK * times.pow(2) / leads.len()) as u64,
            least_log_volume: search.least_log_volume,
            log_left: f64::NEG_INFINITY,
            most_log_size: f64::INFINITY,
            log_floor: f64::NEG_INFINITY,
        };
        let cloud = descend(lead, explorer, limits, random)?.0.thinned(EDGE_POINTS / leads.len(), random);
        if !cloud.points.is_empty() {
            let points = cloud.in_cube(&lead.axes, problem.axes(), random);
            visits.push(visit(problem, explorer, points, cloud.log_volumes.iter().map(|log| log.exp()).collect())?);
        }
    }
    Ok(visits)
}

/// Beside each edge, where a sliver may reach into a box between two nodes, and at all distances from it. A fitted map has
/// a cube of its own, in which only even points can be had. A method that `has_points` of its own has met all but the rarest edges.
pub fn look_between_nodes(
    problem: &Problem,
    search: &mut Search,
    has_points: bool,
    explorer: &mut Explorer,
    seed: u64,
) -> Result<()> {
    let (random, params, mut visits) = (&mut Random::seed_from_u64(seed), &problem.overview().1, Vec::new());
    let (shape, is_read) = (&problem.whole, !problem.is_fitted() && !problem.is_black_box());
    if problem.is_fitted() && !has_points {
        let points = Sample::even(seed, problem.axes(), EVEN_POINTS).draw(0..EVEN_POINTS as u32);
        visits.push(visit(problem, explorer, points, vec![1.0 / EVEN_POINTS as f64; EVEN_POINTS as usize])?);
    }
    if is_read && !has_points {
        let along = search.edges.iter().map(|&switch| shape.lead_along(switch, params));
        visits.extend(follow(problem, search, (along.collect(), false), explorer, random)?);
    }
    if is_read && has_points {
        let beyond = |&(switch, side): &(usize, bool)| shape.lead_between([switch; 2], [side, !side], params);
        let beyond = search.unmet_edges.iter().map(beyond);
        visits.extend(follow(problem, search, (beyond.collect(), true), explorer, random)?);
    }
    search.between_nodes = Some(visits);
    Ok(())
}

/// Nested boxes about a site, from its top outwards. Each has the mass that those within it lack.
pub(super) fn boxes(trail: &Trail) -> Vec<Sighting> {
    let Visit { points, volumes, contrasts, .. } = &trail.visit;
    let heights = Vec::from_iter((0..volumes.len()).map(|index| contrasts.iter().map(|row| row[index]).sum::<f64>()));
    let mut order = Vec::from_iter((0..volumes.len()).filter(|&index| heights[index] > 0.0));
    order.sort_unstable_by(|&a, &b| heights[b].total_cmp(&heights[a]));
    let (mut region, mut rest, mut boxes) =
        (vec![[Coordinate::ZERO, Coordinate::ONE]; points.len()], &order[..], Vec::new());
    trail.lead.axes.iter().for_each(|&axis| region[axis].reverse());
    while rest.len() > 1 && boxes.len() < MOST_BOXES {
        let count = rest.partition_point(|&index| heights[index] >= AS_HIGH * heights[rest[0]]);
        let band;
        (band, rest) = rest.split_at(count.max(FEWEST_POINTS).max(order.len() / MOST_BOXES).min(rest.len()));
        let reach = (GAPS / (order.len() - rest.len()) as f64).min(0.5);
        for ([low, high], row) in region.iter_mut().zip(points) {
            band.iter().for_each(|&index| (*low, *high) = (row[index].min(*low), row[index].max(*high)));
            // A rule that has closed in on another site at that face has thin boxes there.
            let near = reach * (*high - *low);
            *low = if low.value() < near { Coordinate::ZERO } else { *low };
            *high = if high.complement() < near { Coordinate::ONE } else { *high };
        }
        let volume: f64 = band.iter().map(|&index| volumes[index]).sum();
        let mean = |row: &Vec<f64>| band.iter().map(|&index| row[index] * volumes[index]).sum::<f64>() / volume;
        let point = points.iter().map(|row| row[band[0]]).collect();
        boxes.push(Sighting {
            point,
            values: contrasts.iter().map(mean).collect(),
            volume,
            region: Some(region.clone()),
        });
    }
    boxes
}

impl Search {
    pub fn has_looked_between_nodes(&self) -> bool {
        self.between_nodes.is_some()
    }
}
