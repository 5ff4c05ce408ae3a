//! One box of the subdivision, with what the rule made of it.

use std::sync::Arc;

use crate::explore::Rows;
use crate::method::witness::Sighting;
use crate::record::stored;
use crate::rules::{CellRule, Panel, Reading};
use crate::sampling::Coordinate;
use crate::stats::finite_or_zero;

/// A polynomial's value may be off by so many roundings of its box's mean size.
const ROUNDINGS: f64 = 1000.0;
/// What the rule missed may be only the flank of a peak. So it calls for a cut as if it were so many times larger
/// (blind spots).
const FLANK: f64 = 1e4;
/// Where a pole falls among the nodes of a box too narrow to cut is luck, and its error may be so many times short (judge).
const AT_A_POLE: f64 = 3.0;
/// Where all nodes were 0, so is the goal. Urgencies must still add up to a number.
const MOST_URGENT: f64 = 1e200;
/// A symmetric rule's nodes meet a site, flanks and all, in a box that is up to so many times as wide (judge).
const WIDTH_PER_EXTENT: f64 = 1.5;
/// The same for a product rule, whose nodes are more, and crowd at a face.
const WIDTH_PER_SHEET: [f64; 2] = [8.0, 64.0];
/// A box whose error is one part in so many of a site's mass has met that, as at a pole: with a product rule, and with a
/// symmetric one (race).
const MASS_PER_ERROR: [f64; 2] = [2.0, 30.0];

#[derive(Clone)]
pub struct Leaf {
    pub sides: Vec<Panel>,
    /// One for each result.
    pub readings: Vec<Reading>,
    /// Where to cut it, unless it is too narrow.
    pub axis: Option<usize>,
    /// A random point that the rule does not account for, and what that adds to each result's error.
    pub suspect: Option<Arc<Sighting>>,
    pub missed: Vec<f64>,
}
stored!(Leaf { sides: "sides", readings: "readings", axis: "axis", suspect: "sighting", missed: "missed" });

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
        let luck = if self.axis.is_none() { AT_A_POLE } else { 1.0 };
        luck * self.readings[result].error + self.missed.get(result).unwrap_or(&0.0)
    }

    /// How much it calls for a cut, in units of the goal.
    pub fn urgency(&self, goal: &[f64]) -> f64 {
        let of_result = |(result, goal): (usize, &f64)| {
            (self.readings[result].error + FLANK * self.missed.get(result).unwrap_or(&0.0)) / goal
        };
        goal.iter().enumerate().map(of_result).fold(0.0, f64::max).min(MOST_URGENT)
    }

    /// Takes from these values, which have a row for each result, what the rule expects at those of the `points` with
    /// these `indices`. What is within its leeway becomes 0.
    pub fn subtract(&self, points: &[Vec<Coordinate>], indices: &[usize], values: &mut [Vec<f64>]) {
        let mut jacobians = vec![1.0; indices.len()];
        let on_axis = |(side, row): (&Panel, &Vec<Coordinate>)| {
            let places = Vec::from_iter(indices.iter().map(|&index| side.place_of(row[index]).unwrap_or(0.5)));
            let slopes = places.iter().copied().map(side.locator()).map(|located| located.1);
            jacobians.iter_mut().zip(slopes).for_each(|(jacobian, slope)| *jacobian *= slope);
            places
        };
        let places = Vec::from_iter(self.sides.iter().zip(points).map(on_axis));
        let places = Vec::from_iter(places.iter().map(Vec::as_slice));
        // In a narrow box, the rounding of a point's own place moves the value by more.
        let roundings = self.sides.iter().map(|side| side.far / side.width()).fold(ROUNDINGS, f64::max);
        for (row, reading) in values.iter_mut().zip(&self.readings) {
            let leeway = reading.leeway + roundings * f64::EPSILON * reading.abs;
            for ((&index, jacobian), expected) in
                indices.iter().zip(&jacobians).zip(CellRule::series_at(reading, &places))
            {
                let gap = row[index] * jacobian - expected;
                row[index] = if gap.abs() > leeway { gap / jacobian } else { 0.0 };
            }
        }
    }

    /// What the rule does not account for of each of a sighting's values, if that lies here.
    pub fn surprises_at(&self, sighting: &Sighting) -> Option<Vec<f64>> {
        self.sides.iter().zip(&sighting.point).all(|(side, &u)| side.place_of(u).is_some()).then(|| {
            let mut values = Vec::from_iter(sighting.values.iter().map(|&value| vec![value]));
            self.subtract(&Vec::from_iter(sighting.point.iter().map(|&u| vec![u])), &[0], &mut values);
            values.concat()
        })
    }

    /// If a site could lie between the nodes: on which axis most easily, and its mass here that the errors do not vouch
    /// for. A polynomial would show the site instead, but a sheet crosses more boxes than it has points.
    pub fn overlooks(&self, site: &Sighting) -> Option<(usize, Vec<f64>)> {
        let (region, is_symmetric) = (site.region.as_ref()?, self.readings[0].series.len() == 1);
        (is_symmetric || region.contains(&[Coordinate::ZERO, Coordinate::ONE])).then_some(())?;
        let (mut part, mut worst) = (1.0, (None, 1.0));
        for (axis, (side, &[low, high])) in self.sides.iter().zip(region).enumerate() {
            let [from, to] = [side.ends()[0].max(low), side.ends()[1].min(high)];
            part *= (from < to).then(|| (to - from) / (high - low))?;
            let middle = side.place_of(from + 0.5 * (to - from)).unwrap_or(0.5);
            let most = match low == Coordinate::ZERO || high == Coordinate::ONE {
                _ if is_symmetric => WIDTH_PER_EXTENT,
                true if side.is_logarithmic() => f64::INFINITY,
                is_at_a_face => WIDTH_PER_SHEET[usize::from(is_at_a_face)],
            };
            let excess = side.locator()(middle).1 / (high - low) / most;
            if excess > worst.1 && side.split().is_some() {
                worst = (Some(axis), excess);
            }
        }
        let unseen = |(mean, reading): (&f64, &Reading)| {
            (mean * part * site.volume - MASS_PER_ERROR[usize::from(is_symmetric)] * reading.error).max(0.0)
        };
        Some((worst.0?, site.values.iter().zip(&self.readings).map(unseen).collect()))
    }

    /// Itself with this suspect, if that lies here and is not accounted for.
    pub fn suspecting(&self, suspect: &Arc<Sighting>) -> Option<Self> {
        let mass = |gap: &f64| gap.abs() * suspect.volume.min(self.volume());
        let (axis, missed) = match suspect.region {
            Some(_) => self.overlooks(suspect).map(|(axis, missed)| (Some(axis), missed))?,
            None => (widest(&self.sides), self.surprises_at(suspect)?.iter().map(mass).collect()),
        };
        missed.iter().any(|&mass| mass > 0.0).then(|| Self {
            axis,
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
