//! Looks where a term's other tops most often are: opposite the one that is known, and as far out on each axis.
//!
//! The first is a symmetry's. The others are a sum's of heavy tails, which is large by one big jump (Asmussen and Kroese 2006).

use nalgebra::DVector;

use super::boxes::RIVALLING;
use super::newton::Site;
use super::objective::Objective;
use crate::explore::explorer::{Explorer, Rows, transposed};
use crate::failure::Result;

/// In nats of a normal density: how far beyond the known top each axis is tried (reading tests).
const BEYOND: [f64; 2] = [0.0, RIVALLING - 2.0];

fn log_densities(objective: &Objective, explorer: &mut Explorer, points: &[DVector<f64>]) -> Result<Vec<f64>> {
    let points = Vec::from_iter(points.iter().map(|own| own.as_slice().to_vec()));
    objective.log_densities(explorer, transposed(objective.axes(), &points))
}

/// Starts that have a valley between them and this top: those opposite it, and those on the axes.
pub fn starts(objective: &Objective, explorer: &mut Explorer, top: &Site) -> Result<[Rows; 2]> {
    let (axes, spreads) = (objective.axes(), Vec::from_iter(objective.charts.iter().map(|own| own.spread())));
    let square = top.centre.iter().zip(&spreads).map(|(y, spread)| (y / spread).powi(2)).sum::<f64>();
    let mut points = vec![-&top.centre; BEYOND.len()];
    for (axis, sign) in (0..axes).flat_map(|axis| [(axis, -1.0), (axis, 1.0)]) {
        let far = |nats: f64| sign * spreads[axis] * (square + 2.0 * nats).sqrt();
        points.extend(BEYOND.map(|nats| DVector::from_fn(axes, |own, _| if own == axis { far(nats) } else { 0.0 })));
    }
    let logs = log_densities(objective, explorer, &points)?;
    let best = |first: usize| (first..first + BEYOND.len()).max_by(|&a, &b| logs[a].total_cmp(&logs[b]));
    let places = (0..points.len()).step_by(BEYOND.len()).filter_map(best);
    let places = Vec::from_iter(places.filter(|&place| logs[place] > top.log_height - RIVALLING));
    let mut starts = [Vec::new(), Vec::new()];
    if places.is_empty() {
        return Ok(starts);
    }
    let middles = Vec::from_iter(places.iter().map(|&place| (&points[place] + &top.centre) * 0.5));
    for (place, middle) in places.into_iter().zip(log_densities(objective, explorer, &middles)?) {
        if middle < logs[place].min(top.log_height) {
            starts[usize::from(place >= BEYOND.len())].push(points[place].as_slice().to_vec());
        }
    }
    Ok(starts)
}
