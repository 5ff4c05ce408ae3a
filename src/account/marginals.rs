//! A VEGAS map with the marginals of the sites that a run has missed.

use super::cloud::Cloud;
use super::search::{Search, Trail};
use crate::problem::Chart;
use crate::sampling::{Coordinate, Map};
use crate::stats::weights::{log_sum, normalise, tempered};

/// These are from the judge. A cloud gives so many stretches of equal mass on each axis, and the map has so many bins.
const STRETCHES: usize = 16;
const BINS: usize = 256;
/// The shares that stay even, and that go to the other sites of one axis, such as the events in a count.
const EVEN: f64 = 0.02;
const OTHERS: f64 = 0.05;

type Stretch = ([Coordinate; 2], f64);

/// On one of the cloud's axes, with this mass together.
fn stretches(cloud: &Cloud, place: usize, mass: f64) -> Vec<Stretch> {
    let mut weights = tempered(&cloud.log_masses(), 1.0);
    normalise(&mut weights);
    let mut points = Vec::from_iter(cloud.points.iter().map(|point| point[place]).zip(weights));
    points.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (mut edges, mut below) = (Vec::new(), 0.0);
    for (probit, weight) in points {
        below += weight;
        let count = (below * STRETCHES as f64 + 0.99) as usize;
        edges.resize(edges.len().max(count), Chart::Probit.coordinate(probit));
    }
    let gaps = edges.windows(2).filter(|gap| gap[0] < gap[1]);
    gaps.map(|gap| ([gap[0], gap[1]], mass / STRETCHES as f64)).collect()
}

/// For a remainder of so many axes, from its search and from that of the whole problem.
pub fn marginal_map(search: &Search, whole: &Search, axes: usize) -> Map {
    let (held, is_held) =
        (&search.trails, |other: &Trail| search.trails.iter().any(|trail| trail.clamp == other.clamp));
    let others = Vec::from_iter(whole.trails.iter().filter(|trail| !is_held(trail)));
    let log_mass =
        |trail: &Trail| log_sum(&Vec::from_iter(trail.look.iter().flat_map(|look| &look.bells).map(|bell| bell.1)));
    // Square roots keep a light site from starving.
    let mut shares = tempered(&Vec::from_iter(held.iter().map(log_mass)), 0.5);
    normalise(&mut shares);
    let of_axis = |axis: usize| {
        let axis_ends = [Coordinate::ZERO, Coordinate::ONE];
        let alone = Vec::from_iter(others.iter().filter(|trail| trail.lead.axes == [axis]));
        let mut all =
            Vec::from_iter(alone.iter().flat_map(|trail| stretches(&trail.cloud, 0, OTHERS / alone.len() as f64)));
        for (trail, &share) in held.iter().zip(&shares).filter(|(_, share)| **share > 0.0) {
            match trail.lead.axes.binary_search(&axis) {
                Ok(place) => all.extend(stretches(&trail.cloud, place, share)),
                Err(_) => all.push((axis_ends, share)),
            }
        }
        all.push((axis_ends, EVEN));
        all
    };
    Map::from_masses((0..axes).map(of_axis), BINS)
}
