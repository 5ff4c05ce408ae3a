//! A map that the survey has fitted to a formula, as files record it.

use serde::{Deserialize, Serialize};

/// More would be a sign of a damaged file.
const MOST_CUTS: usize = 8;
const MOST_STEPS: u32 = 32;

/// A matrix that turns space, as Householder's reflections. Each vector has the length √2, and leaves out one more of
/// the first coordinates than the one before. The first acts last.
pub type Mirrors<T> = Vec<Vec<T>>;

/// A normal distribution, its core; and mostly a skirt, which is Cauchy's of the same shape.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Component<T = f64> {
    /// On the others, its points are drawn as if there were no map.
    pub axes: Vec<usize>,
    /// The parts of all points that its core and its skirt have.
    pub core: T,
    pub skirt: Option<T>,
    pub centre: Vec<T>,
    /// A standard point's first coordinates are stretched. Then it is turned, and then scaled on each axis.
    pub stretches: Vec<T>,
    pub mirrors: Mirrors<T>,
    pub scales: Vec<T>,
}

/// A place on the first direction where a switch flips, from which Newton's method follows that from point to point.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Cut<T = f64> {
    pub switch: usize,
    pub start: T,
}

/// In latent coordinates. Whatever it holds, the integral stays the same.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Fit<T = f64> {
    /// What their shares leave is drawn as if there were no map.
    pub components: Vec<Component<T>>,
    /// Whether they are the formula's own terms, and it has no others.
    pub is_exact: bool,
    /// About the logarithm of the integral over the cube. The host applies it, so that the points' values are near 1.
    pub log_unit: T,
    /// The axes that are turned, which are those of any first component, and the turn of its standard points.
    pub axes: Vec<usize>,
    pub turns: Mirrors<T>,
    /// Whether the turn comes after the mixture instead, which then has one component, without the first coordinate. All
    /// points are then cut, and a weight is the same all along its line: this is line sampling.
    pub is_across: bool,
    /// Places among those axes, and the anchor of each.
    pub followers: Vec<usize>,
    pub anchors: Vec<T>,
    pub cuts: Vec<Cut<T>>,
    /// The part of the integral that rounding, and what Newton's method leaves, may move across them in f64.
    pub blur: T,
    /// Those that Newton's method takes.
    pub steps: u32,
    /// Whether the outer stretches of the first direction get more points far out, where the integrand may grow.
    pub warps: bool,
    /// Whether every jump is proved to lie on a cut.
    pub is_smooth: bool,
}

impl Fit {
    /// The same with something else in place of each number.
    pub(super) fn map<U>(&self, mut change: impl FnMut(f64) -> U) -> Fit<U> {
        fn list<U>(numbers: &[f64], change: &mut impl FnMut(f64) -> U) -> Vec<U> {
            numbers.iter().copied().map(change).collect()
        }
        let change = &mut change;
        let mut component = |own: &Component| Component {
            axes: own.axes.clone(),
            core: change(own.core),
            skirt: own.skirt.map(&mut *change),
            centre: list(&own.centre, change),
            stretches: list(&own.stretches, change),
            mirrors: own.mirrors.iter().map(|mirror| list(mirror, change)).collect(),
            scales: list(&own.scales, change),
        };
        Fit {
            components: self.components.iter().map(&mut component).collect(),
            is_exact: self.is_exact,
            log_unit: change(self.log_unit),
            axes: self.axes.clone(),
            turns: self.turns.iter().map(|mirror| list(mirror, change)).collect(),
            is_across: self.is_across,
            followers: self.followers.clone(),
            anchors: list(&self.anchors, change),
            cuts: self.cuts.iter().map(|cut| Cut { switch: cut.switch, start: change(cut.start) }).collect(),
            blur: change(self.blur),
            steps: self.steps,
            warps: self.warps,
            is_smooth: self.is_smooth,
        }
    }

    /// Whether it is a map at all, of a cube with so many axes.
    pub(super) fn is_sound(&self, axes: usize) -> bool {
        let are_places =
            |own: &[usize], end: usize| own.is_sorted_by(|a, b| a < b) && own.iter().all(|&place| place < end);
        let are_mirrors = |mirrors: &Mirrors<f64>, size: usize| {
            let has_length = |own: &Vec<f64>| (own.iter().map(|x| x * x).sum::<f64>() - 2.0).abs() < 1e-12;
            mirrors.iter().enumerate().all(|(place, own)| place + own.len() == size && has_length(own))
        };
        let is_component = |own: &Component| {
            let size = own.axes.len().saturating_sub(self.is_across.into());
            are_places(&own.axes, axes)
                && [own.centre.len(), own.scales.len()] == [size; 2]
                && own.stretches.len() <= size
                && are_mirrors(&own.mirrors, size)
                && [&own.core]
                    .into_iter()
                    .chain(&own.skirt)
                    .chain(&own.stretches)
                    .chain(&own.scales)
                    .all(|&number| number > 0.0)
        };
        let mut is_finite = true;
        self.map(|number| is_finite &= number.is_finite());
        is_finite
            && !self.axes.is_empty()
            && are_places(&self.axes, axes)
            && are_mirrors(&self.turns, self.axes.len())
            && self.components.iter().all(is_component)
            && (!self.is_across || !self.cuts.is_empty() && self.components.len() == 1)
            && self.components.first().is_none_or(|first| first.axes == self.axes)
            && self.components.iter().map(|own| own.core + own.skirt.unwrap_or(0.0)).sum::<f64>() < 1.0
            && are_places(&self.followers, self.axes.len())
            && self.followers.len() == self.anchors.len()
            && (self.followers.is_empty()
                || self.cuts.is_empty() && self.components.iter().all(|own| own.axes == self.axes))
            && self.cuts.len() <= MOST_CUTS
            && self.steps <= MOST_STEPS
    }
}
