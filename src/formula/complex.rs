//! Complex numbers, as pairs of real expressions. Branch cuts are NumPy's, and a cut belongs to its upper side.

use std::f64::consts::{LOG2_E, LOG10_E};

use crate::graph::{Expr, Op};

/// The largest whole power that becomes a product.
const PRODUCT_POWER: f64 = 1024.0;

/// A real number, or a complex one.
#[derive(Clone, Copy)]
pub struct Number<'g> {
    pub re: Expr<'g>,
    pub im: Option<Expr<'g>>,
}

impl<'g> From<Expr<'g>> for Number<'g> {
    fn from(re: Expr<'g>) -> Self {
        Self { re, im: None }
    }
}

/// A product that drops a part that is known to be 0, as in `1j`.
fn times<'g>(a: Expr<'g>, b: Expr<'g>) -> Expr<'g> {
    [a, b].into_iter().find(|factor| factor.as_constant() == Some(0.0)).unwrap_or_else(|| a * b)
}

impl<'g> Number<'g> {
    pub fn new(re: Expr<'g>, im: Expr<'g>) -> Self {
        Self { re, im: Some(im) }
    }

    pub fn parts(self) -> [Expr<'g>; 2] {
        [self.re, self.im.unwrap_or(self.re.builder.constant(0.0))]
    }

    pub fn map(self, each: impl Fn(Expr<'g>) -> Expr<'g>) -> Self {
        Self { re: each(self.re), im: self.im.map(&each) }
    }

    /// `join` of all their real parts and, if any is complex, of all their imaginary ones.
    pub fn by_parts(numbers: &[Self], join: impl Fn(&[Expr<'g>]) -> Expr<'g>) -> Self {
        let part = |part: usize| join(&Vec::from_iter(numbers.iter().map(|own| own.parts()[part])));
        Self { re: part(0), im: numbers.iter().any(|own| own.im.is_some()).then(|| part(1)) }
    }

    fn real(self, value: f64) -> Self {
        self.re.builder.constant(value).into()
    }

    pub fn plus(self, other: Self) -> Self {
        Self::by_parts(&[self, other], |own| own[0] + own[1])
    }

    pub fn minus(self, other: Self) -> Self {
        Self::by_parts(&[self, other], |own| own[0] - own[1])
    }

    pub fn times(self, other: Self) -> Self {
        if self.im.or(other.im).is_none() {
            return (self.re * other.re).into();
        }
        let ([a, b], [c, d]) = (self.parts(), other.parts());
        Self::new(times(a, c) - times(b, d), times(a, d) + times(b, c))
    }

    pub fn over(self, other: Self) -> Self {
        let Some(im) = other.im else { return self.map(|part| part / other.re) };
        // Scaled, so that no square leaves the range where the quotient does not.
        let scale = 1.0 / (other.re.abs() + im.abs());
        let unit = other.map(|part| times(part, scale));
        self.times(unit.conjugate()).map(|part| times(part, scale / unit.squared_size()))
    }

    pub fn conjugate(self) -> Self {
        Self { im: self.im.map(|im| -im), ..self }
    }

    /// Times i, so many times.
    fn turned(self, quarters: usize) -> Self {
        (0..quarters).fold(self, |own, _| Self::new(-own.parts()[1], own.re))
    }

    pub fn squared_size(self) -> Expr<'g> {
        self.re.square() + self.parts()[1].square()
    }

    pub fn size(self) -> Expr<'g> {
        self.im.map_or(self.re.abs(), |im| self.re.hypot(im))
    }

    pub fn angle(self) -> Expr<'g> {
        // A constant -0 is on the upper side too.
        let im = self.parts()[1];
        let im = if im.as_constant() == Some(0.0) { im.abs() } else { im };
        self.re.builder.apply(Op::Atan2, &[im, self.re])
    }

    pub fn exp(self) -> Self {
        let (size, im) = (self.re.exp(), self.parts()[1]);
        Self::new(times(size, im.cos()), times(size, im.sin()))
    }

    pub fn log(self) -> Self {
        Self::new(self.size().log(), self.angle())
    }

    fn log1p(self) -> Self {
        let [re, im] = self.parts();
        let (near, whole) = (0.5 * (re * (2.0 + re) + im.square()).log1p(), self.plus(self.real(1.0)));
        Self::new(self.size().below(0.5).select(near, whole.size().log()), whole.angle())
    }

    fn expm1(self) -> Self {
        let [re, im] = self.parts();
        Self::new(re.expm1() * im.cos() - 2.0 * (0.5 * im).sin().square(), times(re.exp(), im.sin()))
    }

    fn sqrt(self) -> Self {
        let [re, im] = self.parts();
        let large = (0.5 * (self.size() + re.abs())).sqrt();
        let (small, is_left) = (im.weigh(0.5 / large), re.below(0.0));
        Self::new(is_left.select(small.abs(), large), is_left.select(large.signed_like(im), small))
    }

    pub fn pow(self, power: Self) -> Self {
        let whole = power.re.as_constant().filter(|own| own.fract() == 0.0 && own.abs() <= PRODUCT_POWER);
        match (whole, power.im, self.re.as_constant().filter(|_| self.im.is_none())) {
            (Some(whole), None, _) => {
                let bits = (0..u32::BITS - (whole.abs() as u32).leading_zeros()).rev();
                let product = bits.fold(Self::new(self.real(1.0).re, self.real(0.0).re), |own, bit| {
                    if whole.abs() as u32 >> bit & 1 == 1 { own.times(own).times(self) } else { own.times(own) }
                });
                if whole < 0.0 { self.real(1.0).over(product) } else { product }
            }
            (None, None, _) if power.re.as_constant() == Some(0.5) => self.sqrt(),
            (None, None, _) => {
                let (size, angle) = (self.size().pow(power.re), self.angle() * power.re);
                Self::new(size * angle.cos(), size * angle.sin())
            }
            (.., Some(base)) if base > 0.0 => power.times(self.real(base.ln())).exp(),
            _ => power.times(self.log()).exp(),
        }
    }

    fn sinh(self) -> Self {
        let [re, im] = self.parts();
        Self::new(times(re.map(Op::Sinh), im.cos()), times(re.map(Op::Cosh), im.sin()))
    }

    fn cosh(self) -> Self {
        let [re, im] = self.parts();
        Self::new(times(re.map(Op::Cosh), im.cos()), times(re.map(Op::Sinh), im.sin()))
    }

    /// In a form that neither overflows nor cancels.
    fn tanh(self) -> Self {
        let [re, im] = self.parts();
        let (tanh, decay) = (re.map(Op::Tanh), (-2.0 * re.abs()).exp());
        let sech_squared = 4.0 * decay / (1.0 + decay).square();
        Self::new(tanh, im.sin() * im.cos() * sech_squared)
            .map(|part| part / (tanh.square() + im.cos().square() * sech_squared))
    }

    /// √(1 − z) and √(1 + z), from which Kahan (1987) has the inverse functions.
    fn roots(self) -> [[Expr<'g>; 2]; 2] {
        let below = self.minus(self.real(1.0)).turned(2).conjugate().sqrt().conjugate();
        [below.parts(), self.plus(self.real(1.0)).sqrt().parts()]
    }

    fn asin(self) -> Self {
        let [[a, b], [c, d]] = self.roots();
        Self::new(Self::new(a * c - b * d, self.re).angle(), asinh(a * d - b * c))
    }

    fn acos(self) -> Self {
        let [[a, b], [c, d]] = self.roots();
        Self::new(2.0 * Self::new(c, a).angle(), asinh(c * b - d * a))
    }

    fn acosh(self) -> Self {
        let [[a, b], [c, d]] = [-1.0, 1.0].map(|shift| self.plus(self.real(shift)).sqrt().parts());
        Self::new(asinh(a * c + b * d), 2.0 * Self::new(c, b).angle())
    }

    fn atanh(self) -> Self {
        let [re, im] = self.parts();
        let size = 0.25 * (4.0 * re.abs() / ((1.0 - re.abs()).square() + im.square())).log1p();
        let angle = Self::new((1.0 - re) * (1.0 + re) - im.square(), 2.0 * im).angle();
        Self::new(re.below(0.0).select(-size, size), 0.5 * angle)
    }

    /// The function of this name, if it takes complex numbers.
    pub fn function(name: &str, args: &[Self]) -> Option<Self> {
        let z = args[0];
        Some(match name {
            "re" => z.re.into(),
            "im" => z.parts()[1].into(),
            "conj" => z.conjugate(),
            "arg" => z.angle().into(),
            "abs" => z.size().into(),
            "exp" => z.exp(),
            "expm1" => z.expm1(),
            "log" | "ln" => z.log(),
            "log2" => z.log().map(|part| part * LOG2_E),
            "log10" => z.log().map(|part| part * LOG10_E),
            "log1p" => z.log1p(),
            "sqrt" => z.sqrt(),
            "pow" => z.pow(args[1]),
            "sin" => z.turned(1).sinh().turned(3),
            "cos" => z.turned(1).cosh(),
            "tan" => z.turned(1).tanh().turned(3),
            "asin" => z.asin(),
            "acos" => z.acos(),
            "atan" => z.turned(1).atanh().turned(3),
            "sinh" => z.sinh(),
            "cosh" => z.cosh(),
            "tanh" => z.tanh(),
            "asinh" => z.turned(1).asin().turned(3),
            "acosh" => z.acosh(),
            "atanh" => z.atanh(),
            "if" if z.im.is_none() => Self::by_parts(&args[1..], |own| z.re.select(own[0], own[1])),
            _ => return None,
        })
    }

    /// The same for an operator.
    pub fn operator(sign: &str, a: Self, b: Self) -> Option<Self> {
        let is_equal = || a.re.equals(b.re) * a.parts()[1].equals(b.parts()[1]);
        Some(match sign {
            "+" => a.plus(b),
            "-" => a.minus(b),
            "*" => a.times(b),
            "/" => a.over(b),
            "^" => a.pow(b),
            "==" => is_equal().into(),
            "!=" => (1.0 - is_equal()).into(),
            _ => return None,
        })
    }
}

pub fn asinh(x: Expr<'_>) -> Expr<'_> {
    let root = x.hypot(1.0);
    let size = (x.abs() + x.abs() * (x.abs() / (1.0 + root)).min(1.0)).log1p();
    x.below(0.0).select(-size, size)
}
