//! One box of the subdivision, with what the rule made of it.

use std::sync::Arc;

use crate::explore::Rows;
use crate::method::witness::Sighting;
use crate::record::stored;
use crate::rules::{CellRule, MOST_ORDER, Panel, Reading};
use crate::sampling::Coordinate;
use crate::stats::finite_or_zero;

/// A polynomial's value may be off by so many roundings of its box's mean size.
const ROUNDINGS: f64 = 1000.0;
/// What the rule missed may be only the flank of a peak. So it calls for a cut as if it were so many times larger
/// (blind spots).
const FLANK: f64 = 1e4;
/// Where all nodes were 0, so is the goal. Urgencies must still add up to a number.
const MOST_URGENT: f64 = 1e200;
/// A line's ripple may be so many times the error of its box, which is a mean over all lines (calibration).
const RIPPLE_PER_ERROR: f64 = 3.0;

pub struct Suspect {
    pub sighting: Sighting,
    /// Whether its values are the heights of a ripple along a line, and not the integrand's own.
    pub is_ripple: bool,
}
stored!(Suspect { sighting: "sighting", is_ripple: "is_ripple" });

#[derive(Clone)]
pub struct Leaf {
    pub sides: Vec<Panel>,
    /// One for each result.
    pub readings: Vec<Reading>,
    /// Where to cut it, unless it is too narrow.
    pub axis: Option<usize>,
    /// A random point that the rule does not account for, and what that adds to each result's error.
    pub suspect: Option<Arc<Suspect>>,
    pub missed: Vec<f64>,
}
stored!(Leaf { sides: "sides", readings: "readings", axis: "axis", suspect: "suspect", missed: "missed" });

/// Appends a box's nodes to `rows`, and their Jacobians to `jacobians`.
pub fn lay_out(rule: &CellRule, sides: &[Panel], rows: &mut Rows<Coordinate>, jacobians: &mut Vec<f64>) {
    let (start, linear) = (jacobians.len(), sides.iter().filter(|side| !side.is_logarithmic()));
    jacobians.resize(start + rule.size(), linear.map(|side| side.width()).product());
    for ((side, pattern), row) in sides.iter().zip(&rule.pattern).zip(rows) {
        let mut located = [(Coordinate::ZERO, 0.0); 16];
        located.iter_mut().zip(rule.places(*side).map(side.locator())).for_each(|(own, new)| *own = new);
        let at = |place: &u8| located[usize::from(place % 16)];
        row.extend(pattern.iter().map(|place| at(place).0));
        if side.is_logarithmic() {
            jacobians[start..].iter_mut().zip(pattern).for_each(|(jacobian, place)| *jacobian *= at(place).1);
        }
    }
}

fn widest(sides: &[Panel]) -> Option<usize> {
    let open = (0..sides.len()).rev().filter(|&axis| sides[axis].split().is_some());
    open.max_by(|&a, &b| sides[a].width().total_cmp(&sides[b].width()))
}

impl Leaf {
    /// `values` has each result at the nodes. A bad one counts as 0, and is for random points to report.
    pub fn new<'a>(
        rule: &CellRule,
        sides: Vec<Panel>,
        values: impl Iterator<Item = &'a [f64]>,
        jacobians: &[f64],
        goal: &[f64],
    ) -> Self {
        let (mut urgency, mut roughness) = (vec![0.0; sides.len()], vec![0.0; sides.len()]);
        let read = |(result, values): (usize, &[f64])| {
            let weighted =
                Vec::from_iter(values.iter().zip(jacobians).map(|(f, jacobian)| finite_or_zero(f * jacobian)));
            let reading = rule.read(&sides, &weighted, &mut roughness);
            let unit = goal.get(result).copied().unwrap_or(reading.abs).max(f64::MIN_POSITIVE);
            urgency.iter_mut().zip(&roughness).for_each(|(all, own)| *all += own / unit);
            reading
        };
        let readings = values.enumerate().map(read).collect();
        // Among equals, the widest.
        let merit = |axis: usize| (urgency[axis] as f32, sides[axis].width());
        let roughest =
            (0..sides.len()).max_by(|&a, &b| merit(a).partial_cmp(&merit(b)).unwrap_or(std::cmp::Ordering::Equal));
        let axis = roughest.filter(|&axis| sides[axis].split().is_some());
        Self { sides, readings, axis, suspect: None, missed: Vec::new() }
    }

    pub fn volume(&self) -> f64 {
        self.sides.iter().map(|side| side.width()).product()
    }

    pub fn error(&self, result: usize) -> f64 {
        self.readings[result].error + self.missed.get(result).unwrap_or(&0.0)
    }

    /// How much it calls for a cut, in units of the goal.
    pub fn urgency(&self, goal: &[f64]) -> f64 {
        let of_result = |(result, goal): (usize, &f64)| {
            (self.readings[result].error + FLANK * self.missed.get(result).unwrap_or(&0.0)) / goal
        };
        goal.iter().enumerate().map(of_result).fold(0.0, f64::max).min(MOST_URGENT)
    }

    /// How far a value times the Jacobian is from what the rule `expected`, if that is more than it allows for.
    pub fn surprise(&self, result: usize, weighted: f64, expected: f64, rounding: f64) -> f64 {
        let (reading, gap) = (&self.readings[result], weighted - expected);
        // In a narrow box, the rounding of a point's own place moves the value by more.
        let roundings = self.sides.iter().map(|side| side.far / side.width()).fold(ROUNDINGS, f64::max);
        if gap.abs() > reading.leeway + roundings * rounding * reading.abs { gap } else { 0.0 }
    }

    /// Whether a ripple of this height, times the Jacobian, is more than its error allows for.
    pub fn is_rippled_by(&self, result: usize, height: f64) -> bool {
        let reading = &self.readings[result];
        height > RIPPLE_PER_ERROR * reading.error + ROUNDINGS * f64::EPSILON * reading.abs
    }

    /// A point's places, if it lies here, and the Jacobian there.
    fn locate(&self, point: &[Coordinate]) -> Option<(Vec<[f64; 1]>, f64)> {
        let places: Vec<[f64; 1]> =
            self.sides.iter().zip(point).map(|(side, &u)| Some([side.place_of(u)?])).collect::<Option<_>>()?;
        let jacobian = self.sides.iter().zip(&places).map(|(side, place)| side.locator()(place[0]).1).product();
        Some((places, jacobian))
    }

    /// The surprise in each of these values at a point, without the Jacobian, if the point lies here.
    pub fn surprises_at(&self, point: &[Coordinate], values: &[f64]) -> Option<Vec<f64>> {
        let (places, jacobian) = self.locate(point)?;
        let places = Vec::from_iter(places.iter().map(|place| &place[..]));
        let of_result = |(result, value): (usize, &f64)| {
            let expected = CellRule::series_at(&self.readings[result], &places)[0];
            self.surprise(result, value * jacobian, expected, f64::EPSILON) / jacobian
        };
        Some(values.iter().enumerate().map(of_result).collect())
    }

    /// Itself with this suspect, if that lies here and is not accounted for.
    pub fn suspecting(&self, suspect: &Arc<Suspect>) -> Option<Self> {
        let Sighting { point, values, volume } = &suspect.sighting;
        let surprises = if suspect.is_ripple {
            // A box that is smaller than the gaps between the lines has looked closer than they did.
            let (_, jacobian) = self.locate(point).filter(|own| own.1 * MOST_ORDER as f64 > *volume)?;
            let left =
                |(result, &height): (usize, &f64)| f64::from(self.is_rippled_by(result, height * jacobian)) * height;
            values.iter().enumerate().map(left).collect()
        } else {
            self.surprises_at(point, values)?
        };
        let missed = Vec::from_iter(surprises.iter().map(|gap| gap.abs() * volume.min(self.volume())));
        missed.iter().any(|&own| own > 0.0).then(|| Self {
            axis: widest(&self.sides),
            suspect: Some(suspect.clone()),
            missed,
            ..self.clone()
        })
    }

    /// Itself, to be cut where it is widest beside a neighbour.
    pub fn cut_to_match(&self, neighbour: &Self) -> Option<Self> {
        let excess = |axis: &usize| self.sides[*axis].width() / neighbour.sides[*axis].width();
        let open = (0..self.sides.len()).filter(|&axis| self.sides[axis].split().is_some());
        Some(Self { axis: Some(open.max_by(|a, b| excess(a).total_cmp(&excess(b)))?), ..self.clone() })
    }

    pub fn halves(&self) -> impl Iterator<Item = Vec<Panel>> {
        let halves = self
            .axis
            .into_iter()
            .flat_map(|axis| self.sides[axis].split().into_iter().flatten().map(move |side| (axis, side)));
        halves.map(|(axis, side)| {
            let mut sides = self.sides.clone();
            sides[axis] = side;
            sides
        })
    }
}
