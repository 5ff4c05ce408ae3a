//! Rewrites a formula so that no part of it overflows or underflows, as x¹⁴⁸ does in `x^148*exp(-x)/gamma(148)`.
//!
//! A part that could do so becomes a mantissa times the exponential of a shift. The shift is 0 while the part is of a
//! moderate size, and the mantissa is then the plain value. The result is ordinary operations, for any back end in f64.

use std::cell::RefCell;
use std::f64::consts::{FRAC_2_SQRT_PI, LN_2};

use super::{Builder, Expr, Fold, Id, Op};

/// In nats: the size of a mantissa, so that the product of two is in range; and of any number that is.
const MODERATE: f64 = 345.0;
const IN_RANGE: f64 = 2.0 * MODERATE;
/// In nats: the least coordinate, and what a sum can lose by cancellation before it is 0.
const LEAST_UNIT: f64 = -82.0;
const CANCELLATION: f64 = 37.0;

#[derive(Clone, Copy)]
struct Wide<'g> {
    mantissa: Expr<'g>,
    shift: Expr<'g>,
}

impl<'g> Wide<'g> {
    fn of(plain: Expr<'g>) -> Self {
        Self { mantissa: plain, shift: plain.builder.constant(0.0) }
    }

    /// `plain` where that is moderate, and else `factor` times the exponential of `log`.
    fn either(plain: Expr<'g>, factor: impl Into<Option<Expr<'g>>>, log: Expr<'g>) -> Self {
        let factor = factor.into().unwrap_or(plain.builder.constant(1.0));
        Self::of(plain).select(log.abs().less(MODERATE), Self { mantissa: factor, shift: log })
    }

    fn select(self, condition: Expr<'g>, otherwise: Self) -> Self {
        Self {
            mantissa: condition.select(self.mantissa, otherwise.mantissa),
            shift: condition.select(self.shift, otherwise.shift),
        }
    }

    fn with(self, mantissa: Expr<'g>) -> Self {
        Self { mantissa, ..self }
    }

    /// With a moderate mantissa.
    fn normalised(self) -> Self {
        let own = Self::either(self.mantissa, self.mantissa.sign(), self.mantissa.abs().log());
        Self { shift: self.shift + own.shift, ..own }
    }

    fn log_size(self) -> Expr<'g> {
        self.mantissa.abs().log() + self.shift
    }

    /// The exponential comes in halves, since the whole can overflow where the product does not.
    fn narrow(self) -> Expr<'g> {
        let half = (self.shift * 0.5).exp();
        self.mantissa.weigh(half).weigh(half)
    }

    fn plus(self, other: Self) -> Self {
        let (a, b) = (self.normalised(), other.normalised());
        let ratio = a.shift.equals(b.shift).select(1.0, (-(a.shift - b.shift).abs()).exp());
        b.with(a.mantissa * ratio + b.mantissa).select(a.shift.less(b.shift), a.with(a.mantissa + b.mantissa * ratio))
    }

    fn minus(self, other: Self) -> Self {
        self.plus(other.with(-other.mantissa))
    }

    fn times(self, other: Self, op: Op) -> Self {
        let (a, b) = (self.normalised(), other.normalised());
        let mantissa = a.mantissa.builder.apply(op, &[a.mantissa, b.mantissa]);
        let shift = if op == Op::Div { a.shift - b.shift } else { a.shift + b.shift };
        Self { mantissa, shift: mantissa.equals(0.0).select(0.0, shift) }
    }

    fn root(self, op: Op, degree: f64) -> Self {
        Self { mantissa: self.mantissa.map(op), shift: self.shift / degree }
    }
}

/// exp(x²) erfc(x) by its asymptotic series, which has all digits in so many terms where erfc is not moderate.
fn scaled_erfc(x: Expr<'_>) -> Expr<'_> {
    let step = 0.5 / x.square();
    let series = (0..9).rfold(x.builder.constant(1.0), |rest, term| 1.0 - f64::from(2 * term + 1) * step * rest);
    series * (0.5 * FRAC_2_SQRT_PI) / x
}

/// `op` of these arguments. `plain` is `op` of their narrowed values.
fn rule<'g>(op: Op, [a, b, c]: [Wide<'g>; 3], plain: Expr<'g>) -> Wide<'g> {
    let is_moderate = || a.log_size().less(MODERATE);
    match op {
        Op::Add => a.plus(b),
        Op::Sub => a.minus(b),
        Op::Mul | Op::Weigh | Op::Div => a.times(b, op),
        Op::Neg | Op::Abs => a.with(a.mantissa.map(op)),
        Op::Sqrt => a.root(op, 2.0),
        Op::Cbrt => a.root(op, 3.0),
        Op::Hypot => a.times(a, Op::Mul).plus(b.times(b, Op::Mul)).root(Op::Sqrt, 2.0),
        Op::Select => b.select(a.mantissa, c),
        Op::Max => b.select(a.minus(b).mantissa.less(0.0).max(1.0 - a.mantissa.equals(a.mantissa)), a),
        Op::Min => b.select(a.minus(b).mantissa.above(0.0).max(1.0 - a.mantissa.equals(a.mantissa)), a),
        Op::Less => Wide::of(plain.max(a.minus(b).mantissa.less(0.0))),
        Op::LessEqual => Wide::of(plain * (1.0 - a.minus(b).mantissa.above(0.0))),
        Op::Fold(Fold::Sum, counter) if a.shift.as_constant() != Some(0.0) => {
            // Zeros have no say in the shift.
            let a = a.normalised();
            let largest = a.mantissa.equals(0.0).select(f64::NEG_INFINITY, a.shift).fold(Fold::Max, counter);
            let shift = largest.abs().less(f64::INFINITY).select(largest, 0.0);
            Wide { mantissa: a.mantissa.weigh((a.shift - shift).exp()).fold(Fold::Sum, counter), shift }
        }
        Op::Fold(Fold::Product, counter) => {
            let mantissa = a.mantissa.sign().fold(Fold::Product, counter);
            Wide { mantissa, shift: mantissa.equals(0.0).select(0.0, a.log_size().fold(Fold::Sum, counter)) }
        }
        Op::Log => Wide::of(a.mantissa.log() + a.shift),
        Op::Log1p | Op::Expm1 | Op::Sinh | Op::Sin | Op::Tanh | Op::Erf if a.shift.as_constant() != Some(0.0) => {
            // Far below 1, each of these is in proportion to its argument.
            let slope = if op == Op::Erf { FRAC_2_SQRT_PI } else { 1.0 };
            let usual = match op {
                Op::Log1p => Wide::of(is_moderate().select(plain, a.mantissa.log() + a.shift)),
                _ => rule(op, [Wide::of(a.narrow()), b, c], plain),
            };
            a.with(a.mantissa * slope).select(a.log_size().less(-MODERATE), usual)
        }
        Op::Exp => Wide::either(plain, None, a.narrow()),
        Op::Expm1 => Wide::either(plain, None, a.narrow().max(0.0)),
        Op::Sinh => Wide::either(plain, a.mantissa.sign(), a.narrow().abs() - LN_2),
        Op::Cosh => Wide::either(plain, None, a.narrow().abs() - LN_2),
        Op::Gamma => Wide::either(plain, None, a.narrow().max(1.0).map(Op::LogGamma)),
        Op::Erfc => Wide::either(plain, scaled_erfc(a.narrow()), -a.narrow().max(0.0).square()),
        Op::Pow => {
            let log = b.narrow().weigh(a.log_size());
            let general = Wide { mantissa: a.mantissa.sign().pow(b.narrow()), shift: log };
            Wide::of(plain).select(log.abs().less(MODERATE) * a.shift.equals(0.0), general)
        }
        _ => Wide::of(plain),
    }
}

/// Bounds on the logarithm of a node's size where it is not 0, from those of its arguments.
fn bounds(op: Op, [a, b, c]: [[f64; 2]; 3]) -> [f64; 2] {
    let any = [a[0].min(b[0]).min(c[0]), a[1].max(b[1]).max(c[1])];
    match op {
        Op::Const(bits) if f64::from_bits(bits).is_normal() => [f64::from_bits(bits).abs().ln(); 2],
        Op::Const(_) | Op::Less | Op::LessEqual | Op::Equal | Op::Smaller | Op::Below => [0.0; 2],
        Op::Param(_) | Op::Pick(_) | Op::Lookup(_) | Op::Piecewise(_) | Op::Special(_) => [-MODERATE, MODERATE],
        Op::Softplus => [-MODERATE, a[1].max(0.0)],
        Op::Count(_) | Op::Interval(_) => [0.0, CANCELLATION],
        Op::Fold(Fold::Product, _) => [f64::MIN, f64::MAX],
        Op::Fold(_, counter) => [a[0].min(-CANCELLATION), a[1] + f64::from(counter.count).ln()],
        Op::Mul | Op::Weigh => [a[0] + b[0], a[1] + b[1]],
        Op::Div => [a[0] - b[1], a[1] - b[0]],
        Op::Add | Op::Sub => [any[0].min(-CANCELLATION), any[1] + LN_2],
        Op::Neg | Op::Abs | Op::Sqrt | Op::Cbrt | Op::Hypot | Op::Min | Op::Max | Op::Select | Op::Clamp => any,
        Op::Exp | Op::Expm1 | Op::Sinh | Op::Cosh | Op::Gamma | Op::Erfc | Op::Pow => [f64::MIN, f64::MAX],
        _ => [LEAST_UNIT, if op == Op::Tan { CANCELLATION } else { IN_RANGE.ln() }],
    }
}

/// With its `bounds`.
type Bounded<'g> = (Wide<'g>, [f64; 2]);

/// Rewrites each node once, however many roots it is under.
pub struct Widener<'g> {
    zero: Wide<'g>,
    rewritten: RefCell<Vec<Option<Bounded<'g>>>>,
}

impl<'g> Widener<'g> {
    pub fn new(builder: &'g Builder) -> Self {
        Self { zero: Wide::of(builder.constant(0.0)), rewritten: RefCell::default() }
    }

    pub fn log_size(&self, root: Expr<'g>) -> Expr<'g> {
        self.rewrite(&[root])[0].log_size()
    }

    fn rewrite(&self, roots: &[Expr<'g>]) -> Vec<Wide<'g>> {
        let (zero, builder, mut rewritten) = (self.zero, self.zero.shift.builder, self.rewritten.borrow_mut());
        let (ids, nothing) = (Vec::from_iter(roots.iter().map(|root| root.id)), (zero, [0.0; 2]));
        let length = ids.iter().map(|id| id + 1).fold(rewritten.len(), usize::max);
        rewritten.resize(length, None);
        let mut order: Vec<Id> = builder.graph().schedule_down_to(&ids, |id| rewritten[id].is_some());
        order.retain(|&id| rewritten[id].is_none());
        for id in order {
            let node = builder.graph().nodes[id].clone();
            let known = |arg: &Id| rewritten[*arg].unwrap_or(nothing);
            let args = [0, 1, 2].map(|k| node.args.get(k).map_or(nothing, known));
            let plain = builder.apply(node.op, &Vec::from_iter(node.args.iter().map(|arg| known(arg).0.narrow())));
            let [low, high] = bounds(node.op, args.map(|arg| arg.1));
            let is_plain = args.iter().all(|arg| arg.0.shift.id == zero.shift.id) && -IN_RANGE < low && high < IN_RANGE;
            let wide = if is_plain { Wide::of(plain) } else { rule(node.op, args.map(|arg| arg.0), plain) };
            rewritten[id] = Some((wide, [low, high]));
        }
        ids.into_iter().map(|id| rewritten[id].unwrap_or(nothing).0).collect()
    }
}

/// The same values, wherever they are themselves in range.
pub fn widen<'g>(builder: &'g Builder, roots: &[Expr<'g>]) -> Vec<Expr<'g>> {
    Widener::new(builder).rewrite(roots).into_iter().map(Wide::narrow).collect()
}

/// The logarithms of their sizes, however far those are out of range.
pub fn log_sizes<'g>(builder: &'g Builder, roots: &[Expr<'g>]) -> Vec<Expr<'g>> {
    Widener::new(builder).rewrite(roots).into_iter().map(Wide::log_size).collect()
}
