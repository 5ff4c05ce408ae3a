//! How the mass of an integrand is spread over the decades of a line that goes out to infinity.

use std::f64::consts::LN_10;

use crate::problem::Frame;

/// Decades on either side of 1. A scale of 1e30, a bulk a hundred widths out and its tail fit inside.
pub const DECADES: f64 = 40.0;
/// A ladder grows by so many decades while its last rung has this part of the largest mass.
const GROWTH: u32 = 2;
const SIGNIFICANT: f64 = 1e-2;
/// A top is resolved once a neighbour has this part of its mass. Until then the gaps beside it are cut into so many
/// parts, up to so often, which resolves a width of 1e-9 of its distance.
const RESOLVED: f64 = 0.3;
const PARTS: u32 = 4;
const MOST_ZOOMS: u32 = 16;
/// Mass lasts to the end if one of so many last rungs has this part of the largest: as x⁻¹ has, and x^−1.03 has not.
const LAST_RUNGS: usize = 3;
const LASTING: f64 = 0.1;
/// Unless the very last has less than this part, which a wave seldom has by chance.
const FALLEN: f64 = 1e-5;

pub struct Rung {
    /// The logarithm to base 10 of its distance.
    pub decade: f64,
    pub point: Vec<f64>,
    /// For each output, the logarithm of the mass in a unit of the logarithm of the distance.
    pub logs: Vec<f64>,
}

#[derive(Default)]
pub struct Profile {
    /// In rising order.
    pub rungs: Vec<Rung>,
    /// Whether any value was not finite, or was only rounding.
    pub has_gaps: bool,
    /// The rungs that were only rounding.
    dropped: Vec<Rung>,
    zooms: u32,
}

impl Profile {
    pub fn add(&mut self, rungs: impl Iterator<Item = Rung>) {
        self.rungs.extend(rungs);
        self.rungs.sort_by(|a, b| a.decade.total_cmp(&b.decade));
    }

    /// Each rung's mass as a part of the largest, in the output where that is most.
    pub fn masses(&self) -> Vec<f64> {
        let mut masses = vec![0.0_f64; self.rungs.len()];
        for output in 0..self.rungs.first().map_or(0, |rung| rung.logs.len()) {
            let largest = self.rungs.iter().map(|rung| rung.logs[output]).fold(f64::MIN, f64::max);
            masses
                .iter_mut()
                .zip(&self.rungs)
                .for_each(|(mass, rung)| *mass = mass.max((rung.logs[output] - largest).exp()));
        }
        masses
    }

    /// The first rung whose mass times this power of its distance is largest, unless there is no mass.
    pub fn top(&self, power: f64) -> Option<usize> {
        let merits = self.masses().into_iter().zip(&self.rungs).map(|(mass, rung)| mass.log10() + power * rung.decade);
        merits.enumerate().filter(|own| own.1.is_finite()).min_by(|a, b| b.1.total_cmp(&a.1)).map(|own| own.0)
    }

    /// The decades to look at next: beyond an end that still has mass, or else beside a top that is not resolved.
    pub fn wanted(&mut self) -> Vec<f64> {
        let Some(top) = self.top(0.0) else { return Vec::new() };
        let (masses, last, decade) = (self.masses(), self.rungs.len() - 1, |index: usize| self.rungs[index].decade);
        let is_open = |&(end, _): &(usize, f64)| masses[end] > SIGNIFICANT || end == last && self.lasts();
        let open_ends = [(0, -1.0), (last, 1.0)].into_iter().filter(is_open);
        let beyond = |(end, way): (usize, f64)| (1..=GROWTH).map(move |step| decade(end) + way * f64::from(step));
        let mut wanted = Vec::from_iter(open_ends.flat_map(beyond).filter(|own| own.abs() <= DECADES));
        if wanted.is_empty()
            && (1..last).contains(&top)
            && masses[top - 1].max(masses[top + 1]) < RESOLVED
            && self.zooms < MOST_ZOOMS
        {
            let towards = |other: usize| {
                (1..PARTS)
                    .map(move |part| decade(top) + (decade(other) - decade(top)) * f64::from(part) / f64::from(PARTS))
            };
            wanted.extend([top - 1, top + 1].into_iter().flat_map(towards));
            self.zooms += 1;
        }
        wanted
    }

    pub fn drop_rung(&mut self, index: usize) {
        self.dropped.push(self.rungs.remove(index));
        self.has_gaps = true;
    }

    pub fn has_rounding(&self) -> bool {
        self.dropped.iter().any(|rung| largest(&rung.logs).is_finite())
    }

    /// Whether rounding far out makes the mass rise again.
    pub fn has_false_tail(&self) -> bool {
        let Some(last) = self.last_with_mass().map(|index| &self.rungs[index]) else { return false };
        let is_false =
            |rung: &Rung| rung.decade > last.decade && largest(&rung.logs) > largest(&last.logs) - SIGNIFICANT.ln();
        self.dropped.iter().any(is_false) && !self.lasts()
    }

    pub fn last_with_mass(&self) -> Option<usize> {
        self.rungs.iter().rposition(|rung| largest(&rung.logs).is_finite())
    }

    /// Whether the mass lasts to the far end.
    pub fn lasts(&self) -> bool {
        let is_at_the_end = self.rungs.last().is_some_and(|last| last.decade + 1.0 > DECADES);
        // Rounding may cut a ladder short just past its top.
        let fallen = if self.has_rounding() { SIGNIFICANT } else { FALLEN };
        self.masses().last_chunk::<LAST_RUNGS>().is_some_and(|masses| {
            masses.iter().any(|&mass| mass > LASTING) && (is_at_the_end || masses[LAST_RUNGS - 1] > fallen)
        }) && !self.fades_in_rounding()
    }

    /// Whether the farthest rungs were dropped, and yet show that the mass falls: a lost phase keeps a wave's size.
    fn fades_in_rounding(&self) -> bool {
        let size = |rung: &Rung| largest(&rung.logs);
        let is_far = |rung: &&Rung| rung.decade + LAST_RUNGS as f64 > DECADES && size(rung).is_finite();
        let farthest = self.dropped.iter().filter(is_far).map(size).reduce(f64::max);
        farthest.is_some_and(|farthest| self.rungs.iter().any(|rung| farthest < size(rung) + LASTING.ln()))
    }

    /// The frame with one of these powers in which the variance is least, and how many times less than in the standard.
    ///
    /// A point's weight goes as power × (2 + g + 1/g), where g is what the standard frame gives; on the whole line, about
    /// as power × (1 + g + 2/g). So the best scale follows from three sums. It is kept between the quartiles, since a
    /// tail of infinite variance would draw it away from all the rest.
    pub fn best_frame(&self, powers: &[u32], is_whole_line: bool) -> (Frame, f64) {
        let (masses, last) = (self.masses(), self.rungs.len() - 1);
        let part = |index: usize| {
            masses[index] * (self.rungs[(index + 1).min(last)].decade - self.rungs[index.saturating_sub(1)].decade)
        };
        let moment = |power: f64| {
            (0..=last)
                .filter(|&index| masses[index] > 0.0)
                .map(|index| masses[index] * part(index) * (power * LN_10 * self.rungs[index].decade).exp())
                .sum::<f64>()
        };
        let total: f64 = (0..=last).map(part).sum();
        let [lower, upper] = [0.25, 0.75].map(|share| {
            let mut below = 0.0;
            let reached = (0..=last).find(|&index| {
                below += part(index);
                below >= share * total
            });
            libm::exp10(self.rungs[reached.unwrap_or(last)].decade)
        });
        let (flat, inner) = if is_whole_line { (moment(0.0), 2.0) } else { (2.0 * moment(0.0), 1.0) };
        let sums = |power: u32| [flat, moment(1.0 / f64::from(power)), inner * moment(-1.0 / f64::from(power))];
        let variance = |Frame { scale, power }: Frame, [flat, outer, inner]: [f64; 3]| {
            let root = scale.powf(1.0 / f64::from(power));
            f64::from(power) * (flat + outer / root + inner * root)
        };
        let standard = variance(Frame::STANDARD, sums(1));
        let fitted = |&power: &u32| {
            let sums @ [_, outer, inner] = sums(power);
            let frame = Frame { scale: (outer / inner).powf(f64::from(power) / 2.0).clamp(lower / 2.0, upper), power };
            (frame, standard / variance(frame, sums))
        };
        powers.iter().map(fitted).max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((Frame::STANDARD, 1.0))
    }
}

/// Of those that are finite.
pub fn largest(logs: &[f64]) -> f64 {
    logs.iter().copied().filter(|log| log.is_finite()).fold(f64::NEG_INFINITY, f64::max)
}
