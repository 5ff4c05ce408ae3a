//! Points between a rule's nodes. A rule draws none of its own to compare with its polynomials.

use rand::SeedableRng;

use super::cloud::Random;
use super::descent::{Limits, descend};
use super::search::{Search, Trail, Visit};
use crate::explore::{Explorer, Rows, Sample};
use crate::failure::Result;
use crate::method::{Planner, Sighting};
use crate::problem::Problem;
use crate::sampling::Coordinate;

/// These are from the judge. The even points of a fitted map; a descent's particles; and the points beside all edges.
const EVEN_POINTS: u64 = 1024;
const PARTICLES: usize = 64;
const EDGE_POINTS: usize = 2048;
/// The descents along all edges may take so much work, which is some milliseconds.
const WORK: u64 = 1 << 25;
/// A site's extents about a point are those of the points that are at least this part as high, and of at least so many.
const AS_HIGH: f64 = 0.3;
const FEWEST_POINTS: usize = 12;

fn visit(problem: &Problem, explorer: &mut Explorer, points: Rows<Coordinate>, volumes: Vec<f64>) -> Result<Visit> {
    let mut values = explorer.probe(problem, &problem.shape.program, &points)?;
    values.truncate(problem.shape.results);
    Ok(Visit { points, volumes, contrasts: values.clone(), values })
}

/// Beside each edge, where a sliver may reach into a box between two nodes, and at all distances from it. A fitted map has
/// a cube of its own, in which only even points can be had.
pub fn look_between_nodes(problem: &Problem, search: &mut Search, explorer: &mut Explorer, seed: u64) -> Result<()> {
    let (random, count, mut visits) = (&mut Random::seed_from_u64(seed), search.edges.len(), Vec::new());
    if problem.is_fitted() {
        let points = Sample::even(seed, problem.axes(), EVEN_POINTS).draw(0..EVEN_POINTS as u32);
        visits.push(visit(problem, explorer, points, vec![1.0 / EVEN_POINTS as f64; EVEN_POINTS as usize])?);
    }
    for &switch in search.edges.iter().filter(|_| !problem.is_fitted() && !problem.is_black_box()) {
        let lead = problem.whole.lead_along(switch, &problem.overview().1);
        let (work, least_log_volume) = (WORK / count as u64, search.least_log_volume);
        let limits = Limits { particles: PARTICLES, work, least_log_volume, log_left: f64::NEG_INFINITY };
        let cloud = descend(&lead, explorer, limits, random)?.0.thinned(EDGE_POINTS / count, random);
        let points = cloud.in_cube(&lead.axes, problem.axes(), random);
        visits.push(visit(problem, explorer, points, cloud.log_volumes.iter().map(|log| log.exp()).collect())?);
    }
    search.between_nodes = Some(visits);
    Ok(())
}

/// A trail's points at which a rule's nodes are too far apart for the site.
pub(super) fn overlooked(trail: &Trail, planner: &dyn Planner) -> Vec<Sighting> {
    let Visit { points, volumes, contrasts, .. } = &trail.visit;
    let heights = Vec::from_iter((0..volumes.len()).map(|index| contrasts.iter().map(|row| row[index]).sum::<f64>()));
    let mut order = Vec::from_iter((0..volumes.len()).filter(|&index| heights[index] > 0.0));
    order.sort_unstable_by(|&a, &b| heights[b].total_cmp(&heights[a]));
    let (mut ends, mut taken, mut found) = (vec![[Coordinate::ONE, Coordinate::ZERO]; points.len()], 0, Vec::new());
    for &index in &order {
        let is_as_high = |&other: &usize| heights[other] >= AS_HIGH * heights[index];
        let count = order.partition_point(is_as_high).max(FEWEST_POINTS).min(order.len());
        for &other in &order[std::mem::replace(&mut taken, count)..count] {
            ends.iter_mut()
                .zip(points)
                .for_each(|([low, high], row)| (*low, *high) = (row[other].min(*low), row[other].max(*high)));
        }
        let (point, extents) = (
            Vec::from_iter(points.iter().map(|row| row[index])),
            Vec::from_iter(ends.iter().map(|&[low, high]| high - low)),
        );
        if planner.overlooks(&point, &extents) {
            let values = contrasts.iter().map(|row| row[index]).collect();
            found.push(Sighting { point, values, volume: volumes[index], extents: Some(extents) });
        }
    }
    found
}

impl Search {
    pub fn has_looked_between_nodes(&self) -> bool {
        self.between_nodes.is_some()
    }
}
