//! Integrals of exp(−φ), where φ is convex and rises from 0: Gauss–Legendre rules up to where nothing is left.
//!
//! They have one length for all arguments, unlike series and continued fractions, which suits vectors and shaders.

use crate::graph::{Builder, Counter, Expr, Fold, Precision};
use crate::rules::legendre;

/// φ and its slope.
pub type Exponent<'a, 'g> = &'a dyn Fn(Expr<'g>) -> [Expr<'g>; 2];

/// What differs between the precisions. The counts are the least that keep the conformance suite's bounds.
#[derive(Clone, Copy)]
pub struct Effort {
    /// The φ beyond which the integrand is below rounding.
    pub depth: f64,
    pub tail_nodes: usize,
    pub ray_nodes: usize,
    pub panel_nodes: usize,
    /// The widths of the two panels at each end of a long plateau.
    pub cliffs: [f64; 2],
    pub halley_steps: usize,
    pub mean_steps: usize,
    /// For Debye's expansion: how far the order is raised, and the terms.
    pub debye: [usize; 2],
}

impl Effort {
    pub fn of(precision: Precision) -> Self {
        match precision {
            Precision::F32 => Self {
                depth: 17.0,
                tail_nodes: 12,
                ray_nodes: 16,
                panel_nodes: 12,
                cliffs: [4.0, 12.0],
                halley_steps: 4,
                mean_steps: 9,
                debye: [8, 7],
            },
            Precision::F64 => Self {
                depth: 36.0,
                tail_nodes: 24,
                ray_nodes: 32,
                panel_nodes: 28,
                cliffs: [6.0, 20.0],
                halley_steps: 5,
                mean_steps: 13,
                debye: [18, 14],
            },
        }
    }

    /// Where a parabola of this slope and curvature reaches the depth.
    pub fn parabola<'g>(self, slope: Expr<'g>, curvature: Expr<'g>) -> Expr<'g> {
        let rise = (2.0 * self.depth * curvature.max(0.0)).sqrt();
        2.0 * self.depth / (slope + slope.hypot(rise))
    }

    /// Where φ reaches the depth: Newton's method on the logarithms of both, which is exact for a power.
    pub fn reach<'g>(self, exponent: Exponent<'_, 'g>, guess: Expr<'g>) -> Expr<'g> {
        let step = |t: Expr<'g>, _| {
            let [value, slope] = exponent(t);
            t * ((self.depth / value).log() * value / (slope * t)).max(-1.0).min(1.0).exp()
        };
        // Nothing is left there, so the end need not follow a change of the arguments.
        (0..4).fold(guess, step).held()
    }
}

/// A loop over the nodes of a rule on (0, 1).
pub struct Rule<'g> {
    pub node: Expr<'g>,
    weight: Expr<'g>,
    counter: Counter,
}

impl<'g> Rule<'g> {
    pub fn new(builder: &'g Builder, nodes: usize) -> Self {
        let (counter, rule) = (Counter::fresh(nodes), legendre::gauss(nodes));
        let [node, weight] = [0, 1].map(|field| builder.count(counter).look_up(rule.iter().map(|own| own[field])));
        Self { node, weight, counter }
    }

    pub fn mean(&self, value: Expr<'g>) -> Expr<'g> {
        (value * self.weight).fold(Fold::Sum, self.counter)
    }
}
