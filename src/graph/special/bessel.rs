//! Bessel functions of any order ν ≥ 0 at x > 0.
//!
//! K and Hankel's function are integrals of exp(x sinh w − νw) and its like (DLMF 10.9.18 and 10.32.9), along straight
//! lines near the paths of steepest descent. I is Debye's expansion at a higher order (10.41.3), and then the recurrence.

use std::f64::consts::PI;

use super::quadrature::{Effort, Rule};
use crate::graph::{Expr, Op};

/// The lines from the saddle go so far along for each step up: where the function waves, and where it does not.
const LEANS: [f64; 2] = [0.9, 0.3];
/// They end so much beyond where the first terms of the exponent reach the depth.
const SAFETY: f64 = 1.15;

/// φ(t) = rise (eᵗ − 1 − t) + fall (e⁻ᵗ − 1 + t) + slope t.
#[derive(Clone, Copy)]
struct Well<'g> {
    rise: Expr<'g>,
    fall: Expr<'g>,
    slope: Expr<'g>,
}

impl<'g> Well<'g> {
    fn exponent(self, t: Expr<'g>) -> [Expr<'g>; 2] {
        // In halves, since a tiny x has a plateau that is longer than the range of exp.
        let (half, is_up) = ((0.5 * t.abs()).expm1(), t.builder.constant(0.0).below(t));
        let [outer, inner] = [[self.rise, self.fall], [self.fall, self.rise]].map(|[a, b]| is_up.select(a, b));
        let shrunk = half / (1.0 + half);
        let (up, down) = (outer * half * (half + 2.0), inner * shrunk * (shrunk - 2.0));
        [up + down + (self.slope - self.rise + self.fall) * t, (up - down).signed_like(t) + self.slope]
    }

    /// Where φ reaches the depth, from the least of the bounds that its terms give.
    fn end(self, effort: Effort) -> Expr<'g> {
        let Self { rise, fall, slope } = self;
        let (log_depth, level) = (effort.depth.ln() - rise.log(), effort.depth / fall.max(0.0));
        let bounds = [log_depth.softplus() + 2.0, ((log_depth + 6_f64.ln()) / 3.0).exp(), level + (2.0 * level).sqrt()];
        let guess = bounds.into_iter().fold(effort.parabola(slope, rise + fall.min(0.0)), Expr::min);
        effort.reach(&|t| self.exponent(t), guess)
    }

    /// Of exp(−φ) from `low` on: two panels for each end, and one between.
    fn integral(self, low: Expr<'g>, effort: Effort) -> Expr<'g> {
        let (high, rule) = (self.end(effort), Rule::new(low.builder, effort.panel_nodes));
        let cliff = ((high - low) / 5.0).min(effort.cliffs[0]);
        let brow = ((high - low - 2.0 * cliff) / 3.0).min(effort.cliffs[1]);
        let edges = [low, low + cliff, low + cliff + brow, high - cliff - brow, high - cliff, high];
        let panel = |ends: &[Expr<'g>]| {
            let width = ends[1] - ends[0];
            width * (-self.exponent(ends[0] + width * rule.node)[0]).exp()
        };
        rule.mean(low.builder.sum(edges.windows(2).map(panel)))
    }
}

/// The logarithm of eˣ K.
pub fn log_k<'g>(order: Expr<'g>, x: Expr<'g>, effort: Effort) -> Expr<'g> {
    let (radius, slope) = (order.hypot(x), x.builder.constant(0.0));
    let rise = 0.5 * (radius + order);
    let fall = (0.25 * x * (x / rise)).max(x.tiny().square() * x.builder.epsilon().pow(0.1));
    let low = -Well { rise: fall, fall: rise, slope }.end(effort);
    let peak = order * (log_ratio(order + order * (order / (radius + x)), x) - order / (radius + x));
    (0.5 * Well { rise, fall, slope }.integral(low, effort)).log() + peak
}

/// log(1 + excess/x), also where the quotient would overflow.
fn log_ratio<'g>(excess: Expr<'g>, x: Expr<'g>) -> Expr<'g> {
    x.below(x.tiny()).select((x + excess).log() - x.log(), (excess / x).log1p())
}

/// Debye's polynomials Uₖ and Vₖ in rising powers (DLMF 10.41.9 and 10.41.11).
fn debye_polynomials(count: usize) -> Vec<[Vec<f64>; 2]> {
    let next = |[earlier, _]: &[Vec<f64>; 2]| {
        let mut u = vec![0.0; earlier.len() + 3];
        let mut v = u.clone();
        for (k, &term) in earlier.iter().enumerate() {
            let power = k as f64;
            u[k + 1] += term * (0.5 * power + 0.125 / (power + 1.0));
            u[k + 3] -= term * (0.5 * power + 0.625 / (power + 3.0));
            v[k + 1] -= term * (0.5 + power);
            v[k + 3] += term * (0.5 + power);
        }
        v.iter_mut().zip(&u).for_each(|(v, u)| *v += u);
        Some([u, v])
    };
    std::iter::successors(Some([vec![1.0], vec![1.0]]), next).take(count).collect()
}

/// The logarithm of e⁻ˣ I.
pub fn log_i<'g>(order: Expr<'g>, x: Expr<'g>, effort: Effort) -> Expr<'g> {
    let ([raise, terms], zero) = (effort.debye, x.builder.constant(0.0));
    let raised = order + raise as f64;
    let radius = raised.hypot(x);
    let (square, inverse) = ((raised / radius).square(), 1.0 / radius);
    let [u, v] = [0, 1].map(|kind| {
        debye_polynomials(terms).iter().enumerate().rfold(zero, |sum, (k, own)| {
            let terms = own[kind][k..].iter().step_by(2);
            sum * inverse + terms.rfold(zero, |sum, &term| sum * square + term)
        })
    });
    // x I(μ − 1)/I(μ), from the raised order downwards.
    let (mut ratio, mut product, unit) = (radius * (v / u) + raised, u, 1.0 / (raised + radius));
    for step in (0..raise).rev() {
        product = product * (ratio * unit);
        ratio = 2.0 * (order + step as f64) + x * (x / ratio);
    }
    let gap = raised * (raised / (radius + x));
    gap - order.weigh(log_ratio(raised + gap, x)) + (product / (2.0 * PI * radius).sqrt()).log()
}

/// The saddle of x sinh w − νw, at α + iβ. One of the two is 0.
pub struct Saddle<'g> {
    order: Expr<'g>,
    x: Expr<'g>,
    waves: Expr<'g>,
    /// √|x² − ν²|
    root: Expr<'g>,
    alpha: Expr<'g>,
    beta: Expr<'g>,
    /// The real part of the exponent there, and the sine and the cosine of its imaginary part.
    height: Expr<'g>,
    phase: [Expr<'g>; 2],
}

impl<'g> Saddle<'g> {
    pub fn new(order: Expr<'g>, x: Expr<'g>) -> Self {
        let (waves, root) = (order.below(x), (x - order).unsigned().sqrt() * (x + order).sqrt());
        let (waves, root) = if order.as_constant() == Some(0.0) { (x.builder.constant(1.0), x) } else { (waves, root) };
        let alpha = waves.select(0.0, log_ratio(order - x + root, x));
        // The angle as twice that of a tangent under 1, since `Op::Atan2` counts as a jump.
        let beta = waves.select(2.0 * (root / (x + order)).map(Op::Atan), 0.0);
        // The phase is x less this, and x alone is exact.
        let (turned, lag) = (waves.select(x, 0.0), waves.select(order.weigh(order / (x + root) + beta), 0.0));
        let ([sin, cos], [lag_sin, lag_cos]) = ([turned.sin(), turned.cos()], [lag.sin(), lag.cos()]);
        let phase = [sin * lag_cos - cos * lag_sin, cos * lag_cos + sin * lag_sin];
        Self { order, x, waves, root, alpha, beta, height: waves.select(0.0, root - order * alpha), phase }
    }

    /// The integral along a line from the saddle to so far up (or down, if negative), over the integrand there.
    fn ray(&self, lean: Expr<'g>, up: Expr<'g>, effort: Effort) -> [Expr<'g>; 2] {
        let (&Self { order, waves, root, .. }, rule) = (self, Rule::new(up.builder, effort.ray_nodes));
        let quadratic = root * waves.select(lean, 0.5 * (1.0 - lean.square()));
        let cubic = up.below(0.0).select(0.0, order * lean * (3.0 - lean.square()) / 6.0);
        let reach = (effort.depth / quadratic).sqrt().min(((effort.depth / cubic).log() / 3.0).exp());
        let up = up.abs().min(SAFETY * reach.held()).signed_like(up);
        let (u, v) = (lean * up * rule.node, up * rule.node);
        // The exponent is S (cosh δ − 1) + ν (sinh δ − δ), where δ = u + iv, and S is the root or i times that.
        let (grown, half_sin, sin) = (u.expm1(), (0.5 * v).sin(), v.sin());
        let (cosh_less, cos_less) = (0.5 * grown.square() / (1.0 + grown), -2.0 * half_sin.square());
        let sinh = grown - cosh_less;
        let (real, imaginary) = (root * (cosh_less * cos_less + cosh_less + cos_less), root * (sinh * sin));
        let size = (waves.select(-imaginary, real) + order * (sinh * cos_less + (sinh - u))).exp();
        let angle = waves.select(real, imaginary) + order * (cosh_less * sin + (sin - v));
        let [re, im] = [angle.cos(), angle.sin()].map(|part| rule.mean(size * part));
        [up * (lean * re - im), up * (lean * im + re)]
    }

    /// The integral of exp(way νu − x sinh u + shift) from `u`, less so much, to infinity.
    fn level(&self, way: f64, u: Expr<'g>, less: Expr<'g>, shift: Expr<'g>, effort: Effort) -> Expr<'g> {
        let (rise, fall) = (0.5 * self.x * (0.5 * u).exp() * (0.5 * u).exp(), -0.5 * self.x * (-u).exp());
        let well = Well { rise, fall, slope: (rise - fall - way * self.order).max(0.0) };
        (way * self.order * u - (rise + fall) + shift).exp() * well.integral(-less, effort)
    }

    /// πi times Hankel's function of the first kind, without its phase, and times √(1 + x) so that it stays near 1. Where
    /// it does not wave, the parts are without the growth of Y and the decay of J.
    pub fn amplitude(&self, effort: Effort) -> [Expr<'g>; 2] {
        let Self { order, x, waves, root, alpha, beta, height, phase: [sin, cos] } = *self;
        let (lean, zero) = (waves.select(LEANS[0], LEANS[1]), x.builder.constant(0.0));
        let (right, left) = (self.ray(lean, PI - beta, effort), self.ray(lean, -beta, effort));
        let top = self.level(-1.0, alpha + lean * (PI - beta), zero, -height, effort);
        let flank = (2.0 * (2.0 * effort.depth / root).sqrt()).max(1.2 * effort.depth / order + 1.0);
        let bottom = self.level(1.0, alpha + lean * beta, flank.held().min(2.0 * alpha), height, effort);
        let (turn_sin, turn_cos) = ((PI * order).sin(), (PI * order).cos());
        let re = right[0] - left[0] + top * (turn_cos * cos - turn_sin * sin);
        let im = right[1] - left[1] - top * (turn_sin * cos + turn_cos * sin);
        [re * (2.0 * height).exp() + bottom * cos, im - bottom * sin].map(|part| part * (1.0 + x).sqrt())
    }

    /// J and Y.
    pub fn functions(&self, [re, im]: [Expr<'g>; 2]) -> [Expr<'g>; 2] {
        let ([sin, cos], scale) = (self.phase, 1.0 / (PI * (1.0 + self.x).sqrt()));
        [(re * sin + im * cos) * scale * self.height.exp(), (im * sin - re * cos) * scale * (-self.height).exp()]
    }
}
