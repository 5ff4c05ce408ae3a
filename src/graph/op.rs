//! The operations of the graph and their meaning in f64, which every evaluator is tested against.

use std::f64::consts::SQRT_2;

use statrs::function::erf::erfc_inv;

use super::series::Series;

/// The index of a loop, which runs from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Counter {
    /// Loops that lie within each other have different ones.
    pub name: u32,
    pub count: u32,
}

/// How a loop joins its terms.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Fold {
    Sum,
    Product,
    Min,
    Max,
}

impl Fold {
    /// The operation, and the value of no terms.
    pub fn step(self) -> (Op, f64) {
        match self {
            Self::Sum => (Op::Add, 0.0),
            Self::Product => (Op::Mul, 1.0),
            Self::Min => (Op::Min, f64::INFINITY),
            Self::Max => (Op::Max, f64::NEG_INFINITY),
        }
    }
}

/// A function that is a formula of other operations even in f64. `special/` defines each one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Special {
    Digamma,
    Dilog,
    Expi,
    EllipticK,
    EllipticE,
    LogBeta,
    GammaLogit,
    BetaLogit,
    GammaQuantile,
    BetaQuantile,
    PoissonQuantile,
    BinomialQuantile,
    BesselJ,
    BesselY,
    LogBesselI,
    LogBesselK,
}

impl Special {
    /// In f64: its `Op::cost`, that with each loop's body counted once, and the turns of its loops.
    pub fn sizes(self) -> [u64; 3] {
        match self {
            Self::Digamma | Self::Dilog | Self::EllipticK | Self::EllipticE => [80, 80, 0],
            Self::Expi | Self::LogBeta => [130, 130, 0],
            Self::LogBesselI => [400, 400, 0],
            Self::GammaLogit => [1100, 350, 24],
            Self::BetaLogit => [1800, 600, 24],
            Self::GammaQuantile => [6000, 2200, 120],
            Self::BetaQuantile => [9500, 3500, 120],
            Self::PoissonQuantile => [3500, 1300, 72],
            Self::BinomialQuantile => [5700, 2100, 72],
            Self::LogBesselK => [5500, 900, 28],
            Self::BesselJ | Self::BesselY => [16_000, 2000, 120],
        }
    }
}

/// One operation. Truth values are the numbers 0 and 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Op {
    /// The bits of an f64.
    Const(u64),
    /// A number that is the same for a whole batch, and is data rather than code.
    Param(u32),
    /// A coordinate of the point.
    Input(u32),
    /// 1 less that coordinate, with all its digits however small it is.
    Complement(u32),
    /// The spacing of numbers at 1 in the precision that runs.
    Epsilon,
    /// The entry of one of the graph's tables at a whole number from 0, or else the nearest.
    Lookup(u32),
    Count(Counter),
    /// A loop, over the values that the argument has as the counter runs.
    Fold(Fold, Counter),
    /// The closure or WGSL function; `Pick` reads its results.
    Call,
    Pick(u32),
    Series(Series),
    Add,
    Sub,
    Mul,
    Div,
    /// A product that is 0 where the first factor is, even against an infinity.
    Weigh,
    Min,
    Max,
    Less,
    LessEqual,
    Equal,
    /// The second argument where the first is not 0, else the third.
    Select,
    Clamp,
    Neg,
    Abs,
    Floor,
    Sqrt,
    Exp,
    Log,
    Sin,
    Cos,
    // The rest reach a back end only as combinations of the above: see `expand`.
    /// Whether the first is the smaller in size. It chooses between two forms of one value, so it is no jump.
    Smaller,
    /// The same for `Less`.
    Below,
    /// The gap of a rising table that holds the argument, from 0, or else the nearest. A gap has its lower edge.
    Interval(u32),
    /// A smooth function that this table has fitted: see `piecewise`.
    Piecewise(u32),
    Special(Special),
    Softplus,
    Pow,
    Hypot,
    Atan2,
    Expm1,
    Log1p,
    Cbrt,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Erf,
    Erfc,
    Gamma,
    LogGamma,
    /// Of a probability and its complement.
    NormInv,
}

impl Op {
    /// The value for these arguments, or `None` for an operation that needs more than its arguments.
    pub fn apply(self, args: &[f64]) -> Option<f64> {
        let [a, b, c] = [0, 1, 2].map(|k| args.get(k).copied().unwrap_or(0.0));
        Some(match self {
            Self::Param(_) | Self::Input(_) | Self::Complement(_) | Self::Epsilon => return None,
            Self::Lookup(_) | Self::Interval(_) | Self::Piecewise(_) | Self::Special(_) => return None,
            Self::Count(_) | Self::Fold(..) | Self::Call | Self::Pick(_) => return None,
            Self::Const(bits) => f64::from_bits(bits),
            Self::Series(series) => series.terms(super::Precision::F64).iter().rfold(0.0, |sum, term| sum * a + term),
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Weigh if a == 0.0 => 0.0,
            Self::Mul | Self::Weigh => a * b,
            Self::Div => a / b,
            Self::Min => a.min(b),
            Self::Max => a.max(b),
            Self::Less | Self::Below => f64::from(a < b),
            Self::LessEqual => f64::from(a <= b),
            Self::Equal => f64::from(a == b),
            Self::Select if a != 0.0 => b,
            Self::Select => c,
            Self::Clamp => a.max(b).min(c),
            Self::Neg => -a,
            Self::Abs => a.abs(),
            Self::Floor => a.floor(),
            Self::Sqrt => a.sqrt(),
            Self::Exp => libm::exp(a),
            Self::Log => libm::log(a),
            Self::Sin => libm::sin(a),
            Self::Cos => libm::cos(a),
            Self::Smaller => f64::from(a.abs() < b.abs()),
            Self::Softplus => a.max(0.0) + libm::log1p(libm::exp(-a.abs())),
            Self::Pow => libm::pow(a, b),
            Self::Hypot => libm::hypot(a, b),
            Self::Atan2 => libm::atan2(a, b),
            Self::Expm1 => libm::expm1(a),
            Self::Log1p => libm::log1p(a),
            Self::Cbrt => libm::cbrt(a),
            Self::Tan => libm::tan(a),
            Self::Asin => libm::asin(a),
            Self::Acos => libm::acos(a),
            Self::Atan => libm::atan(a),
            Self::Sinh => libm::sinh(a),
            Self::Cosh => libm::cosh(a),
            Self::Tanh => libm::tanh(a),
            Self::Erf => libm::erf(a),
            Self::Erfc => libm::erfc(a),
            Self::Gamma => libm::tgamma(a),
            Self::LogGamma => libm::lgamma(a),
            Self::NormInv if a >= 0.0 && b >= 0.0 => (SQRT_2 * erfc_inv(2.0 * a.min(b))).copysign(a - b),
            Self::NormInv => f64::NAN,
        })
    }

    /// The same operation on another table, if it has one.
    pub fn with_table(self, moved: impl FnOnce(u32) -> u32) -> Self {
        match self {
            Self::Lookup(table) => Self::Lookup(moved(table)),
            Self::Interval(table) => Self::Interval(moved(table)),
            Self::Piecewise(table) => Self::Piecewise(moved(table)),
            other => other,
        }
    }

    /// Whether this value of it has overflowed or underflowed, though its arguments had not.
    pub fn leaves_range(self, args: &[f64], value: f64) -> bool {
        let may = match self {
            Self::Mul | Self::Weigh | Self::Div | Self::Pow | Self::Exp | Self::Expm1 => true,
            Self::Sinh | Self::Cosh | Self::Erfc => true,
            Self::Gamma => args[0] > 0.0,
            Self::Fold(Fold::Product, _) => return !value.is_normal() && !value.is_nan(),
            _ => false,
        };
        may && !value.is_normal() && !value.is_nan() && args.iter().all(|arg| arg.is_normal())
    }

    /// Whether the value can jump as the arguments move.
    pub fn jumps(self) -> bool {
        matches!(self, Self::Less | Self::LessEqual | Self::Equal | Self::Floor | Self::Atan2 | Self::Call)
    }

    /// Rough work per point, in multiplications. It sizes tiles and rounds, so it must not depend on the machine.
    pub fn cost(self) -> u64 {
        match self {
            Self::Const(_) | Self::Param(_) | Self::Epsilon | Self::Pick(_) => 0,
            Self::Smaller => 3,
            Self::Div | Self::Sqrt | Self::Lookup(_) => 3,
            Self::Input(_) | Self::Exp | Self::Series(_) => 6,
            Self::Log | Self::Sin | Self::Cos | Self::Hypot => 9,
            Self::Interval(_) | Self::Softplus => 16,
            Self::Piecewise(_) => 50,
            Self::Special(special) => special.sizes()[0],
            Self::Expm1 | Self::Log1p | Self::Tan | Self::Sinh | Self::Cosh | Self::Tanh => 20,
            Self::Pow | Self::Cbrt | Self::Atan | Self::Atan2 | Self::Asin | Self::Acos => 30,
            Self::Erf | Self::Erfc | Self::NormInv => 30,
            Self::Gamma | Self::LogGamma => 80,
            Self::Call => 200,
            _ => 1,
        }
    }
}
