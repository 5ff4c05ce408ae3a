//! The local optimiser: Newton's method on each axis by itself, with finite differences, for many starts side by side.
//!
//! It works on the logits of the cube, where every peak has two flanks, and climbs a logarithm, where a bell is a
//! parabola. Its differences span about one standard deviation of that bell.

use crate::failure::Result;
use crate::sampling::Coordinate;

/// These are from the blind-spot tests. After a step downhill, so much of it is tried.
const BACKTRACK: f64 = 0.4;
/// Beside a cliff the width shrinks. Where the slope is not concave, the step is so many widths, and the width doubles.
const CLIFF_SHRINKAGE: f64 = 0.3;
const CONVEX_STEP: f64 = 4.0;
/// It has converged once its steps are under this part of the widths, and the widths change less than twofold.
const CONVERGED: f64 = 0.3;
/// In logits: the longest step, and the farthest place, which is 1e-13 from a face.
const LONGEST_STEP: f64 = 0.7;
const FARTHEST: f64 = 30.0;

#[derive(Clone)]
pub struct Climber {
    /// The best place so far, and the objective there.
    pub centre: Vec<f64>,
    pub height: f64,
    pub widths: Vec<f64>,
    /// Where it looks next, until it has converged.
    pub next: Option<Vec<f64>>,
}

impl Climber {
    pub fn new(start: Vec<f64>, width: f64) -> Self {
        Self { centre: start.clone(), height: f64::MIN, widths: vec![width; start.len()], next: Some(start) }
    }

    /// The next place, and a step to either side of it on each axis.
    fn stencil(&self) -> Vec<Vec<f64>> {
        let Some(next) = &self.next else { return Vec::new() };
        let mut stencil = vec![next.clone(); 2 * next.len() + 1];
        for (axis, width) in self.widths.iter().enumerate() {
            stencil[2 * axis + 1][axis] -= width;
            stencil[2 * axis + 2][axis] += width;
        }
        stencil
    }

    fn learn(&mut self, heights: &mut impl Iterator<Item = f64>, [narrowest, widest]: [f64; 2]) {
        let Some(mut next) = self.next.take() else { return };
        let heights: Vec<f64> = heights.take(2 * next.len() + 1).collect();
        let here = heights[0];
        if here < self.height || !here.is_finite() {
            next.iter_mut().zip(&self.centre).for_each(|(z, from)| *z = from + BACKTRACK * (*z - from));
            self.next = Some(next);
            return;
        }
        (self.centre, self.height) = (next.clone(), here);
        let mut has_converged = true;
        for ((z, width), sides) in next.iter_mut().zip(&mut self.widths).zip(heights[1..].chunks_exact(2)) {
            let (slope, bend) = (0.5 * (sides[1] - sides[0]), 2.0 * here - sides[0] - sides[1]);
            let (step, growth) = match bend {
                _ if !bend.is_finite() => (0.0, CLIFF_SHRINKAGE),
                _ if bend > 0.0 => (slope / bend, bend.powf(-0.5)),
                _ => (CONVEX_STEP * slope.signum(), 2.0),
            };
            has_converged &= step.abs() < CONVERGED * growth && (0.5..2.0).contains(&growth);
            *z = (*z + (step * *width).clamp(-LONGEST_STEP, LONGEST_STEP)).clamp(-FARTHEST, FARTHEST);
            *width = (*width * growth).clamp(narrowest, widest);
        }
        self.next = (!has_converged).then_some(next);
    }
}

pub fn in_cube(places: &[Vec<f64>]) -> Vec<Vec<Coordinate>> {
    places.iter().map(|place| place.iter().map(|&z| Coordinate::from_logit(z)).collect()).collect()
}

/// One step of each climber that has not converged, with its widths kept in this range.
pub fn step(
    climbers: &mut [Climber],
    widths: [f64; 2],
    objective: impl FnOnce(&[Vec<f64>]) -> Result<Vec<f64>>,
) -> Result<()> {
    let mut heights = objective(&Vec::from_iter(climbers.iter().flat_map(Climber::stencil)))?.into_iter();
    climbers.iter_mut().for_each(|climber| climber.learn(&mut heights, widths));
    Ok(())
}
