//! The operators and functions that make rewrites read as formulas.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use super::{Builder, Counter, Expr, Fold, Op, Unit};

/// An expression or a plain number.
pub trait IntoExpr<'g> {
    fn within(self, builder: &'g Builder) -> Expr<'g>;
}

impl<'g> IntoExpr<'g> for Expr<'g> {
    fn within(self, _: &'g Builder) -> Expr<'g> {
        self
    }
}

impl<'g> IntoExpr<'g> for f64 {
    fn within(self, builder: &'g Builder) -> Expr<'g> {
        builder.constant(self)
    }
}

macro_rules! methods {
    (unary $($name:ident $op:ident),*; binary $($name2:ident $op2:ident),*; ternary $($name3:ident $op3:ident),*) => {
        impl<'g> Expr<'g> {
            $(pub fn $name(self) -> Self { self.map(Op::$op) })*
            $(pub fn $name2(self, other: impl IntoExpr<'g>) -> Self {
                self.builder.apply(Op::$op2, &[self, other.within(self.builder)])
            })*
            $(pub fn $name3(self, a: impl IntoExpr<'g>, b: impl IntoExpr<'g>) -> Self {
                self.builder.apply(Op::$op3, &[self, a.within(self.builder), b.within(self.builder)])
            })*
        }
    };
}

methods! {
    unary expm1 Expm1, log1p Log1p, softplus Softplus, abs Abs, floor Floor, sqrt Sqrt, exp Exp, log Log, sin Sin, cos Cos;
    binary min Min, max Max, less Less, at_most LessEqual, equals Equal, smaller Smaller, below Below, pow Pow, weigh Weigh,
        hypot Hypot;
    ternary select Select, clamp Clamp
}

macro_rules! operators {
    ($($op:ident $name:ident),*) => {$(
        impl<'g, Other: IntoExpr<'g>> std::ops::$op<Other> for Expr<'g> {
            type Output = Self;
            fn $name(self, other: Other) -> Self {
                self.builder.apply(Op::$op, &[self, other.within(self.builder)])
            }
        }
        impl<'g> std::ops::$op<Expr<'g>> for f64 {
            type Output = Expr<'g>;
            fn $name(self, other: Expr<'g>) -> Expr<'g> {
                other.builder.apply(Op::$op, &[other.builder.constant(self), other])
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);

impl std::ops::Neg for Expr<'_> {
    type Output = Self;
    fn neg(self) -> Self {
        self.map(Op::Neg)
    }
}

impl<'g> Expr<'g> {
    pub fn map(self, op: Op) -> Self {
        self.builder.apply(op, &[self])
    }

    pub fn square(self) -> Self {
        self * self
    }

    pub fn above(self, other: impl IntoExpr<'g>) -> Self {
        other.within(self.builder).less(self)
    }

    /// 1 where the value is not 0.
    pub fn truth(self) -> Self {
        if matches!(self.op(), Op::Less | Op::LessEqual | Op::Equal) { self } else { 1.0 - self.equals(0.0) }
    }

    /// -1, 0 or 1; a NaN stays one.
    pub fn sign(self) -> Self {
        self.above(0.0).select(1.0, self.less(0.0).select(-1.0, self))
    }

    /// The value, negated where `other` is negative.
    pub fn signed_like(self, other: Self) -> Self {
        other.less(0.0).select(-self, self)
    }

    /// Like `clamp`, but a NaN stays one.
    pub fn confined(self, low: impl IntoExpr<'g>, high: impl IntoExpr<'g>) -> Self {
        let (low, high) = (low.within(self.builder), high.within(self.builder));
        let raised = self.below(low).select(low, self);
        high.below(raised).select(high, raised)
    }

    /// Whether a whole number is odd.
    pub fn is_odd(self) -> Self {
        (self * 0.5).floor().less(self * 0.5)
    }

    /// sin(π × this), which is exactly 0 at whole numbers.
    pub fn sin_pi(self) -> Self {
        let whole = (self + 0.5).floor();
        (PI * (self - whole)).sin() * (1.0 - 2.0 * whole.is_odd())
    }

    /// Its size, within a smooth function. Unlike `abs`, this is not taken for a kink.
    pub fn unsigned(self) -> Self {
        self.below(0.0).select(-self, self)
    }

    /// Itself, with a derivative of 0: a clamp's bounds have none.
    pub fn held(self) -> Self {
        self.builder.constant(0.0).clamp(self, self)
    }

    /// With these coefficients, in rising powers.
    pub fn polynomial(self, terms: impl DoubleEndedIterator<Item = f64>) -> Self {
        terms.rfold(self.builder.constant(0.0), |sum, term| sum * self + term)
    }

    pub fn expit(self) -> Self {
        1.0 / (1.0 + (-self).exp())
    }

    /// The entry of a new table at this place.
    pub fn look_up(self, values: impl IntoIterator<Item = f64>) -> Self {
        self.map(Op::Lookup(self.builder.table(Vec::from_iter(values))))
    }

    pub fn fold(self, fold: Fold, counter: Counter) -> Self {
        self.map(Op::Fold(fold, counter))
    }

    pub fn normal_cdf(self) -> Self {
        0.5 * (self * -FRAC_1_SQRT_2).map(Op::Erfc)
    }

    /// The point of (0, 1) whose logit this is, and the slope there.
    pub fn logistic(self) -> (Unit<'g>, Self) {
        let small = (-self.abs()).exp();
        let upper = 1.0 / (1.0 + small);
        let (lower, is_low) = (small * upper, self.less(0.0));
        (Unit { value: is_low.select(lower, upper), complement: is_low.select(upper, lower) }, lower * upper)
    }

    /// Its complement is only as sharp as the subtraction.
    pub fn as_unit(self) -> Unit<'g> {
        Unit { value: self, complement: 1.0 - self }
    }

    /// As near to an end as a point may come. Its square and inverse square are still numbers.
    pub fn tiny(self) -> Self {
        let epsilon = self.builder.epsilon();
        epsilon.above(f64::EPSILON).select(epsilon.square() * 1e-4, 1e-100)
    }
}

impl<'g> Unit<'g> {
    /// Kept off both ends, which rounding can reach.
    pub fn open(self) -> Self {
        let open = |u: Expr<'g>| u.clamp(u.tiny(), 1.0 - u.builder.epsilon() / 2.0);
        Self { value: open(self.value), complement: open(self.complement) }
    }

    pub fn normal_quantile(self) -> Expr<'g> {
        self.value.builder.apply(Op::NormInv, &[self.value, self.complement])
    }

    pub fn logit(self) -> Expr<'g> {
        (self.value / self.complement).log()
    }

    /// The logarithm of an open value. The quotient makes up for that value's rounding near 1 (Kahan).
    pub fn log(self) -> Expr<'g> {
        self.value.log() * (self.complement / (1.0 - self.value))
    }
}

impl Builder {
    /// A sum in short chains: chains fuse well, and short ones round little in f32.
    pub fn sum<'g>(&'g self, terms: impl IntoIterator<Item = Expr<'g>>) -> Expr<'g> {
        const CHAIN: usize = 32;
        let terms: Vec<Expr> = terms.into_iter().collect();
        if terms.len() > CHAIN {
            return self.sum(terms.chunks(CHAIN).map(|chain| self.sum(chain.to_vec())).collect::<Vec<_>>());
        }
        terms.into_iter().fold(self.constant(0.0), |sum, term| sum + term)
    }

    pub fn product<'g>(&'g self, factors: impl IntoIterator<Item = Expr<'g>>) -> Expr<'g> {
        factors.into_iter().fold(self.constant(1.0), |product, factor| product * factor)
    }
}
