//! What a derivative's formula takes for granted. That depends on the parameters' values, so it is tried for each set of them.

use crate::graph::{Bounder, Bounds, Graph, Id, Precision};
use crate::sampling::philox::Stream;
use crate::sampling::{Coordinate, open_unit};

/// These are from the derivative tests. The random points at which a sign is asked; and the lines on which jumps are sought.
const POINTS: u32 = 64;
const LINES: u32 = 8;
/// In logits: the stops of a line on each side of its middle, which is off any round number. A bisection ends in rounding.
const STOPS: [f64; 9] = [0.3, 0.7, 1.2, 1.8, 2.6, 4.0, 7.0, 12.0, 20.0];
const MIDDLE: f64 = 0.0137;
const BISECTIONS: usize = 50;
/// A margin is 0 on a face if it falls to this part from the first of these logits to the second, a millionfold nearer.
const VANISHED: f64 = 1e-4;
const NEAR_A_FACE: [f64; 2] = [12.0, 26.0];
/// The part of a jump's speed that the points on it may lack. Where two jumps are one, rounding leaves 1e-8.
const SLIP: f64 = 1e-3;

/// A margin, its change with the parameter, and what is left of that for a point which moves with the flow.
#[derive(Clone)]
pub struct Followed {
    pub margin: Id,
    pub change: Id,
    pub slip: Id,
}

#[derive(Clone, Default)]
pub struct Premises {
    /// Nodes that intervals must prove to keep their signs; that must keep them at random points; and that must be positive there.
    pub monotone: Vec<Id>,
    pub steady: Vec<Id>,
    pub positive: Vec<Id>,
    pub followed: Vec<Followed>,
}

/// A formula's graph on a cube, with values for its parameters.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub graph: &'a Graph,
    /// For each axis, whether its variable has an infinite range.
    pub unbounded: &'a [bool],
    pub params: &'a [f64],
}

impl Setting<'_> {
    fn point(self, index: u32) -> Vec<Coordinate> {
        let words = (0..).flat_map(|block| Stream { seed: 0, number: 0 }.words(index, block));
        words.take(self.unbounded.len()).map(|word| Coordinate::new(open_unit(word))).collect()
    }

    fn reader(self, node: Id) -> impl Fn(&[Coordinate]) -> f64 {
        let order = self.graph.schedule(&[node]);
        move |point| self.graph.evaluate_in_order(order.iter().copied(), point, self.params, Precision::F64)[node]
    }

    fn values(self, node: Id) -> impl Iterator<Item = f64> {
        let read = self.reader(node);
        (0..POINTS).map(move |index| read(&self.point(index)))
    }

    /// Whether intervals prove it.
    pub fn keep_their_signs(self, nodes: &[Id]) -> bool {
        let mut bounder = Bounder::new(self.graph, nodes, self.params);
        let bounds = bounder.over(&vec![Bounds::between(0.0, 1.0); self.unbounded.len()]);
        nodes.iter().all(|&id| bounds[id].keeps_its_sign())
    }

    pub fn changes_its_sign(self, node: Id) -> bool {
        !self.keep_their_signs(&[node]) && {
            let values = Vec::from_iter(self.values(node));
            values.iter().any(|&own| own < 0.0) && values.iter().any(|&own| own > 0.0)
        }
    }

    /// Whether the points keep up with a margin wherever some lines show it to switch, or to leave a face.
    fn follows(self, &Followed { margin, change, slip }: &Followed) -> bool {
        let (axes, [margin, change, slip]) =
            (self.graph.axes_of(&[margin]), [margin, change, slip].map(|id| self.reader(id)));
        let stops = Vec::from_iter(STOPS.iter().rev().map(|stop| MIDDLE - stop).chain(STOPS.map(|stop| MIDDLE + stop)));
        let on_line = |line: u32| {
            let (point, axis) = (self.point(line), axes[line as usize * axes.len() / LINES as usize]);
            let at = |logit: f64| [&point[..axis], &[Coordinate::from_logit(logit)], &point[axis + 1..]].concat();
            let holds = |logit: f64| margin(&at(logit)) > 0.0;
            let root = |(pair, sides): (&[f64], &[bool])| {
                let halve = |[low, high]: [f64; 2], _| match 0.5 * (low + high) {
                    middle if holds(middle) == sides[0] => [middle, high],
                    middle => [low, middle],
                };
                let ends = (sides[0] != sides[1]).then(|| (0..BISECTIONS).fold([pair[0], pair[1]], halve))?;
                // A margin that leaps over 0, as from one whole number to the next, has no surface there.
                let leaps = |end: usize| margin(&at(ends[end])).abs() > VANISHED * margin(&at(pair[end])).abs();
                // That side has a value, also where the other is NaN.
                (!(leaps(0) && leaps(1))).then_some(ends[usize::from(sides[1])])
            };
            let face = |way: f64| {
                let vanishes = |read: &dyn Fn(&[Coordinate]) -> f64| {
                    let [far, near] = NEAR_A_FACE.map(|logit| read(&at(way * logit)).abs());
                    near < VANISHED * far
                };
                (!self.unbounded[axis] && vanishes(&margin) && !vanishes(&change)).then_some(way * NEAR_A_FACE[1])
            };
            let sides = Vec::from_iter(stops.iter().map(|&stop| holds(stop)));
            let mut roots =
                stops.windows(2).zip(sides.windows(2)).filter_map(root).chain([-1.0, 1.0].into_iter().filter_map(face));
            // One that stands still is measured against what passes it elsewhere on the line.
            let usual =
                || stops.iter().map(|&stop| slip(&at(stop)).abs()).filter(|own| own.is_finite()).fold(0.0, f64::max);
            !roots.any(|root| {
                let (left, speed) = (slip(&at(root)).abs(), change(&at(root)).abs());
                left > SLIP * if speed == 0.0 { usual() } else { speed }
            })
        };
        axes.is_empty() || (0..if self.unbounded.len() == 1 { 1 } else { LINES }).all(on_line)
    }
}

impl Premises {
    /// The reason, if one fails.
    pub fn check(&self, setting: Setting) -> Result<(), &'static str> {
        if !self.positive.iter().all(|&node| setting.values(node).all(|value| value > 0.0)) {
            return Err("a count's mean or chance is at the end of its range; move the parameter off that value");
        }
        let is_as_built = (self.monotone.is_empty() || setting.keep_their_signs(&self.monotone))
            && !self.steady.iter().any(|&node| setting.changes_its_sign(node));
        (is_as_built && self.followed.iter().all(|own| setting.follows(own))).then_some(()).ok_or(
            "it moves a jump that lies on a limit or on another jump, or whose condition has no slope there; move the parameter off that value",
        )
    }
}
