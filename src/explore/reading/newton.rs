//! Climbs a term by Newton's method, from many starts side by side.
//!
//! Each margin adds its logarithm, as the barrier of an interior-point method does. The top is then the middle of a small
//! ball, or just beyond a failure region's design point, and the Hessian there has about the region's shape. Below a slack
//! that shrinks, the barrier goes on as a parabola, which leads in from outside (Hauser and Saccon 2006).

use std::f64::consts::TAU;
use std::ops::Range;

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};

use super::objective::{Objective, stencil};
use crate::explore::explorer::{Explorer, Rows, transposed};
use crate::explore::spectrum::factorising;
use crate::failure::Result;
use crate::halt;
use crate::problem::Chart;
use crate::stats::finite_or_zero;

/// These are from the reading tests. The steps of a climb, and those in a row that may gain nothing outside the region.
const MOST_STEPS: usize = 60;
const MOST_STALLS: u32 = 3;
/// The gradient's differences span this part of a width, so that a cusp or a flat top gets the width that it really has.
const SECANT: f64 = 0.25;
/// The first width, as a part of the even points' spread; and how many times it may change in a step, and once it has settled.
const FIRST_WIDTH: f64 = 0.01;
const CHANGES: [f64; 2] = [30.0, 2.0];
/// A step is tried at these powers of two of its length; for a black box, whose calls count, at the second.
const LENGTHS: [Range<i32>; 2] = [-19..13, -6..3];
/// In nats: a step that gains less has arrived.
const ARRIVED: f64 = 1e-3;
/// The first slack, as a part of the margin or of its change over the spread; and what is left of it after a step below it.
const FIRST_SLACK: f64 = 0.1;
const TIGHTENING: f64 = 0.125;
/// A barrier levels off at so many times its margin's usual size.
const CEILING: f64 = 4.0;
/// A climb has met a pole at a width of this part of its place, and has no top to reach at so many spreads.
const NARROWEST: f64 = 1e-13;
const FARTHEST: f64 = 1e45;
const WIDEST: f64 = 1e30;
/// The first damping of a Hessian with a unit diagonal, and its growth until that is positive.
const DAMPING: [f64; 2] = [1e-10, 30.0];

/// The stencils that are evaluated together have about so many coordinates, or are one climber's (stopping benchmark).
const MOST_NUMBERS: usize = 1 << 20;
/// In nanoseconds, by `perf`: about what it takes to fetch one slope from each side.
const SLOPE_TIME: usize = 10;

/// Laplace's approximation to a term, or to its part around one top.
#[derive(Clone)]
pub struct Site {
    pub centre: DVector<f64>,
    /// The inverse of the covariance, and the logarithm of its determinant.
    pub precision: DMatrix<f64>,
    pub log_determinant: f64,
    pub log_height: f64,
    /// The gradient of each margin's logarithm.
    pub walls: Vec<DVector<f64>>,
    /// If so, it is only a piece of that ridge, whose mass may be far larger.
    pub is_on_a_ridge: bool,
}

impl Site {
    pub fn log_volume(&self) -> f64 {
        0.5 * (self.centre.len() as f64 * TAU.ln() - self.log_determinant)
    }

    pub fn log_volume_in_cube(&self, charts: &[Chart]) -> f64 {
        self.log_volume() + charts.iter().zip(&self.centre).map(|(chart, &y)| chart.density(y).ln()).sum::<f64>()
    }

    pub fn log_mass(&self) -> f64 {
        self.log_height + self.log_volume()
    }

    /// On one axis, while the others stay at the centre.
    pub fn width(&self, axis: usize) -> f64 {
        self.precision[(axis, axis)].powf(-0.5)
    }

    /// Mahalanobis's, squared.
    pub fn distance(&self, point: &DVector<f64>) -> f64 {
        let gap = point - &self.centre;
        gap.dot(&(&self.precision * &gap))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum End {
    Top,
    /// It got no nearer to the region than this margin, or had no slope to follow.
    Outside(f64),
    Blind,
    /// It ran off, or into a pole.
    Escaped,
}

pub struct Climber {
    pub site: Site,
    pub end: Option<End>,
    widths: Vec<f64>,
    slacks: Vec<f64>,
    ceilings: Vec<f64>,
    /// The objective at the centre, the least margin there, and Newton's step from there.
    height: f64,
    margin: f64,
    step: DVector<f64>,
    is_steady: bool,
    stalls: u32,
}

/// Its value, its slope and its bend. It levels off past `ceiling`, or a margin that grows fast would outweigh any density.
fn barrier(margin: f64, slack: f64, ceiling: f64) -> [f64; 3] {
    let short = (margin / slack - 1.0).min(0.0);
    let pivot = margin.max(slack);
    if margin.is_nan() {
        [f64::NAN; 3]
    } else {
        let (level, fall) = ((pivot / ceiling).ln_1p(), f64::from(margin > slack) / (pivot + ceiling));
        [pivot.ln() - level + short - 0.5 * short * short, (1.0 - short) / pivot - fall, pivot.powi(-2) - fall * fall]
    }
}

/// Of the nearest multiple of a unit diagonal that makes the matrix positive (Marquardt), which becomes that sum.
fn factorised(matrix: &mut DMatrix<f64>, widths: &[f64]) -> Option<Cholesky<f64, Dyn>> {
    let units =
        DVector::from_fn(widths.len(), |axis, _| matrix[(axis, axis)].abs().max(DAMPING[0] / widths[axis].powi(2)));
    let mut damping = DAMPING[0];
    while damping.is_finite() && matrix.iter().all(|entry| entry.is_finite()) {
        if let Some(factor) = factorising(matrix.clone(), DMatrix::cholesky) {
            return Some(factor);
        }
        matrix.set_diagonal(&(matrix.diagonal() + &units * damping));
        damping *= DAMPING[1];
    }
    None
}

impl Climber {
    fn new(objective: &Objective, start: Vec<f64>, sizes: &[f64]) -> Self {
        let (centre, widths) =
            (DVector::from_vec(start), objective.charts.iter().map(|own| FIRST_WIDTH * own.spread()).collect());
        let site = Site {
            centre,
            precision: DMatrix::zeros(0, 0),
            log_determinant: 0.0,
            log_height: 0.0,
            walls: Vec::new(),
            is_on_a_ridge: false,
        };
        let (slacks, step) = (Vec::new(), DVector::zeros(0));
        let ceilings = sizes.iter().map(|size| CEILING * size).collect();
        Self {
            site,
            end: None,
            widths,
            slacks,
            ceilings,
            height: f64::MIN,
            margin: 0.0,
            step,
            is_steady: false,
            stalls: 0,
        }
    }

    fn secants(&self) -> Vec<f64> {
        self.widths.iter().zip(&self.site.centre).map(|(width, y)| SECANT * width.max(NARROWEST * y.abs())).collect()
    }

    fn objective(&self, values: &Rows, index: usize) -> f64 {
        let barriers =
            (0..self.slacks.len()).map(|own| barrier(values[1 + own][index], self.slacks[own], self.ceilings[own])[0]);
        Some(values[0][index] + barriers.sum::<f64>()).filter(|own| own.is_finite()).unwrap_or(f64::NEG_INFINITY)
    }

    /// From the slopes at its stencil, which starts at `first`.
    fn aim(&mut self, objective: &Objective, rows: &Rows, first: usize) {
        let (axes, count, secants) = (objective.axes(), 1 + objective.margins(), self.secants());
        let slope = |output: usize, axis: usize, point: usize| rows[count + output * axes + axis][first + point];
        let gradients = Vec::from_iter(
            (0..count).map(|output| DVector::from_fn(axes, |axis, _| finite_or_zero(slope(output, axis, 0)))),
        );
        let margins = Vec::from_iter(rows[1..count].iter().map(|row| row[first]));
        let spreads = DVector::from_fn(axes, |axis, _| objective.charts[axis].spread());
        for (index, margin) in margins.iter().enumerate() {
            let sizes = [margin.abs(), gradients[1 + index].component_mul(&spreads).norm()];
            let size = sizes.into_iter().filter(|own| own.is_normal()).reduce(f64::min).unwrap_or(1.0);
            match self.slacks.get_mut(index) {
                Some(slack) => *slack *= if *margin < *slack { TIGHTENING } else { 1.0 },
                None => self.slacks.push(FIRST_SLACK * size),
            }
        }
        (self.height, self.margin) =
            (self.objective(rows, first), margins.iter().copied().fold(f64::INFINITY, f64::min));
        let barriers =
            Vec::from_iter((0..margins.len()).map(|own| barrier(margins[own], self.slacks[own], self.ceilings[own])));
        let pulls = Vec::from_iter([1.0].into_iter().chain(barriers.iter().map(|own| own[1])));
        let pulled = |point: usize| {
            DVector::from_fn(axes, |axis, _| {
                (0..count).map(|output| pulls[output] * slope(output, axis, point)).sum::<f64>()
            })
        };
        let gradient = gradients.iter().zip(&pulls).fold(DVector::zeros(axes), |sum, (own, &pull)| sum + own * pull);
        let bend = |axis: usize| {
            halt::spend(SLOPE_TIME * axes * count);
            let sides = [pulled(2 * axis + 1) - &gradient, &gradient - pulled(2 * axis + 2)];
            let sides = Vec::from_iter(sides.into_iter().filter(|side| side.iter().all(|own| own.is_finite())));
            // Between two cliffs, it is no wider than its secant.
            let cliffs = DVector::from_fn(axes, |row, _| f64::from(row == axis) / secants[axis]);
            let count = sides.len().max(1) as f64;
            sides.into_iter().reduce(|a, b| a + b).unwrap_or(cliffs) / (count * secants[axis])
        };
        let bends = DMatrix::from_columns(&Vec::from_iter((0..axes).map(bend)));
        let mut precision = (&bends + bends.transpose()) * 0.5;
        gradients[1..].iter().zip(&barriers).for_each(|(own, barrier)| precision.ger(barrier[2], own, own, 1.0));
        let is_inside = margins.iter().zip(&self.slacks).all(|(margin, slack)| margin > slack);
        self.is_steady = is_inside;
        for (axis, width) in self.widths.iter_mut().enumerate().filter(|_| is_inside) {
            let change = (precision[(axis, axis)].abs().powf(-0.5) / *width).sqrt().clamp(1.0 / CHANGES[0], CHANGES[0]);
            self.is_steady &= (1.0 / CHANGES[1]..CHANGES[1]).contains(&change);
            *width *= change;
        }
        let has_no_slope = margins.iter().zip(&gradients[1..]).any(|(margin, own)| *margin <= 0.0 && own.norm() == 0.0);
        let Some(factor) =
            factorised(&mut precision, &self.widths).filter(|_| self.height.is_finite() && !has_no_slope)
        else {
            self.end = Some(if is_inside && self.height.is_finite() { End::Escaped } else { End::Blind });
            return;
        };
        self.step = factor.solve(&gradient);
        let walls = gradients[1..].iter().zip(&margins).map(|(own, &margin)| own / margin).collect();
        let centre = self.site.centre.clone();
        self.site = Site {
            centre,
            precision,
            log_determinant: factor.ln_determinant(),
            log_height: rows[0][first],
            walls,
            is_on_a_ridge: false,
        };
    }

    /// From the values along its step, which start at `first`.
    fn advance(&mut self, objective: &Objective, values: &Rows, first: usize, lengths: Range<i32>) {
        let heights = lengths.zip(first..).map(|(power, index)| (self.objective(values, index), power, index));
        // The full step is right wherever rounding cannot tell it from the others.
        let Some((height, power, index)) = heights.max_by(|a, b| a.0.total_cmp(&b.0).then(b.1.abs().cmp(&a.1.abs())))
        else {
            return;
        };
        let gain = height - self.height;
        if gain >= 0.0 {
            self.site.centre += &self.step * 2_f64.powi(power);
            (self.height, self.site.log_height) = (height, values[0][index]);
        }
        self.site.log_height += finite_or_zero(values[objective.margins() + 1][index]);
        let is_stalled = gain < ARRIVED * if self.margin > 0.0 { 1.0 } else { self.height.abs() };
        self.stalls = if is_stalled { self.stalls + 1 } else { 0 };
        let is_off = |axis: usize| {
            let (place, width, spread) =
                (self.site.centre[axis].abs(), self.widths[axis], objective.charts[axis].spread());
            width < NARROWEST * place || width > WIDEST * spread || place > FARTHEST * spread || !place.is_finite()
        };
        self.end = match self.stalls {
            _ if (0..objective.axes()).any(is_off) => Some(End::Escaped),
            1.. if self.is_steady => Some(End::Top),
            MOST_STALLS..
                if self.margin <= 0.0 && gain.abs() < ARRIVED * self.height.abs() && self.height < -1.0 / ARRIVED =>
            {
                Some(End::Outside(self.margin))
            }
            _ => None,
        };
    }
}

/// Leaves the highest first, and none within a width of a higher one.
pub fn drop_followers(climbers: &mut Vec<Climber>) {
    climbers.sort_by(|a, b| b.height.total_cmp(&a.height));
    let has_a_shape = |own: &Climber| own.is_steady && own.end.is_none_or(|end| end == End::Top);
    for climber in std::mem::take(climbers) {
        if !climbers.iter().any(|higher| has_a_shape(higher) && higher.site.distance(&climber.site.centre) < 1.0) {
            climbers.push(climber);
        }
    }
}

/// Each of them has its end. `sizes` are the margins' usual ones.
pub fn climb(
    objective: &Objective,
    explorer: &mut Explorer,
    starts: Vec<Vec<f64>>,
    sizes: &[f64],
) -> Result<Vec<Climber>> {
    let mut climbers = Vec::from_iter(starts.into_iter().map(|start| Climber::new(objective, start, sizes)));
    let (axes, lengths) = (objective.axes(), &LENGTHS[usize::from(objective.is_black_box())]);
    for _ in 0..MOST_STEPS {
        let mut active = Vec::from_iter(climbers.iter_mut().filter(|own| own.end.is_none()));
        if active.is_empty() {
            break;
        }
        for active in active.chunks_mut((MOST_NUMBERS / ((2 * axes + 1) * axes).max(1)).max(1)) {
            let secants = Vec::from_iter(active.iter().map(|own| own.secants()));
            let points = Vec::from_iter(
                active.iter().zip(&secants).flat_map(|(own, steps)| stencil(own.site.centre.as_slice(), steps)),
            );
            let steps = Vec::from_iter(secants.iter().flat_map(|own| std::iter::repeat_n(&own[..], 2 * axes + 1)));
            let rows = objective.slopes(explorer, &points, &steps)?;
            active.iter_mut().enumerate().for_each(|(index, own)| own.aim(objective, &rows, index * (2 * axes + 1)));
        }
        active.retain(|own| own.end.is_none());
        let along = |own: &Climber| {
            Vec::from_iter(lengths.clone().map(|power| (&own.site.centre + &own.step * 2_f64.powi(power)).data.into()))
        };
        let points: Vec<Vec<f64>> = active.iter().flat_map(|own| along(own)).collect();
        let values = objective.values(explorer, transposed(axes, &points))?;
        active
            .iter_mut()
            .enumerate()
            .for_each(|(index, own)| own.advance(objective, &values, index * lengths.len(), lengths.clone()));
        drop_followers(&mut climbers);
    }
    for climber in &mut climbers {
        // One that still creeps along a bent ridge is on that ridge all the same.
        let end = if climber.is_steady {
            End::Top
        } else if climber.margin > 0.0 {
            End::Escaped
        } else {
            End::Outside(climber.margin)
        };
        climber.end.get_or_insert(end);
    }
    Ok(climbers)
}
