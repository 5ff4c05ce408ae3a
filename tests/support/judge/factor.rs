//! A function of one block of variables, with what is known of it in closed form.

use std::rc::Rc;

use super::random::Random;
use super::text::{number, rounded, ten_to};

/// What a closed form may lose to rounding, as a part of ∫|f|. Against mpmath, none loses a fifth of this.
pub const DOUBT: f64 = 5e-14;

#[derive(Clone)]
pub struct Factor {
    pub shape: &'static str,
    /// `@` stands for the block's variable, and `#` for the knob. It needs no brackets in a product.
    pub text: String,
    /// The integral over the block, which is infinite if it diverges.
    pub value: f64,
    /// About ∫|f|, and always finite.
    pub size: f64,
    /// The value's uncertainty, as a part of the size.
    pub doubt: f64,
    /// A bound of |f|, which is infinite if none is known.
    pub height: f64,
    pub knob: Option<Knob>,
    /// The integral over the part where the block's statistic lies between two numbers.
    pub between: Option<Rc<dyn Fn(f64, f64) -> f64>>,
    /// A warp would round a point onto a pole at a limit, which is no fault of the integrator.
    pub may_hide: bool,
}

/// A number in the formula that can become a parameter.
#[derive(Clone, Copy)]
pub struct Knob {
    pub value: f64,
    /// The integral's derivative by it, or NaN where none may be asked for.
    pub slope: f64,
}

impl Factor {
    pub fn new(shape: &'static str, text: String, value: f64) -> Self {
        let (size, height) = (value.abs(), f64::INFINITY);
        Self { shape, text, value, size, doubt: DOUBT, height, knob: None, between: None, may_hide: true }
    }

    pub fn size(self, size: f64) -> Self {
        Self { size, ..self }
    }

    pub fn height(self, height: f64) -> Self {
        Self { height, ..self }
    }

    pub fn knob(self, value: f64, slope: f64) -> Self {
        Self { knob: Some(Knob { value, slope }), ..self }
    }

    pub fn between(self, between: impl Fn(f64, f64) -> f64 + 'static) -> Self {
        Self { between: Some(Rc::new(between)), ..self }
    }

    /// The same with its knob written as a number.
    pub fn fixed(self) -> Self {
        let literal = match self.knob {
            Some(knob) if knob.value < 0.0 => format!("({})", number(knob.value)),
            Some(knob) => number(knob.value),
            None => return self,
        };
        Self { text: self.text.replace('#', &literal), knob: None, ..self }
    }

    /// The same function of `inner`, a formula of `@`.
    pub fn of(self, inner: &str) -> Self {
        Self { text: self.text.replace('@', inner), ..self }
    }

    /// The same function over a block whose other variables add this factor to the measure.
    pub fn spread(self, measure: f64) -> Self {
        let knob = self.knob.map(|knob| Knob { slope: knob.slope * measure, ..knob });
        let spread = Self { value: self.value * measure, size: self.size * measure, knob, ..self.clone() };
        match self.between {
            Some(between) => spread.between(move |low, high| measure * between(low, high)),
            None => spread,
        }
    }

    /// `offset` + `scale`·f, written as `text`. `one` is the constant 1 over the same block.
    fn affine(self, shape: &'static str, text: String, one: Self, [offset, scale]: [f64; 2]) -> Self {
        let value = offset * one.value + scale * self.value;
        let size = offset * one.value + scale.max(0.0) * self.size;
        let doubt = DOUBT.max(self.doubt * scale.abs() * self.size / size);
        let knob = self.knob.map(|knob| Knob { slope: scale * knob.slope, ..knob });
        let sum = Self { size, doubt, knob, ..Self::new(shape, text, value) }.height(offset + scale.max(0.0));
        match (one.between, self.between) {
            (Some(one), Some(part)) => sum.between(move |low, high| offset * one(low, high) + scale * part(low, high)),
            _ => sum,
        }
    }

    /// A constant with this peak of height 1 taken out, to the given depth.
    pub fn hole(self, one: Self, depth: f64) -> Self {
        let text = if depth == 1.0 { format!("(1-{})", self.text) } else { format!("(1-{depth}*{})", self.text) };
        self.affine("hole", text, one, [1.0, -depth])
    }

    /// This condition as the argument of a function, where it adds from a hundredth to all of the rest's mass.
    pub fn within_a_function(self, one: Self, random: &mut Random) -> Self {
        let jump = 1.0 + one.value / self.value * ten_to(random.between(-2.0, 0.0));
        let (text, inside) = if random.chance(0.5) {
            let gain = rounded(jump * jump, 2);
            (format!("sqrt(1+{}*{})", number(gain), self.text), (1.0 + gain).sqrt())
        } else {
            let gain = rounded(jump.acosh(), 3);
            (format!("cosh({gain}*{})", self.text), gain.cosh())
        };
        // The gain suits this one condition, so no sweep may move it.
        self.affine("inner-condition", text, one, [1.0, inside - 1.0]).fixed()
    }

    /// The product of this function of each of so many variables.
    pub fn product(self, axes: usize) -> Self {
        let power = axes as i32;
        Self {
            text: format!("prod({})", self.text),
            value: self.value.powi(power),
            size: self.size.powi(power),
            doubt: self.doubt * (axes as f64).sqrt(),
            height: self.height.powi(power),
            // A derivative is refused where many moving jumps meet.
            knob: self.knob.map(|knob| Knob { slope: f64::NAN, ..knob }),
            between: None,
            ..self
        }
    }

    /// The mean of this function over so many variables, each of this measure.
    pub fn mean(self, axes: usize, measure: f64) -> Self {
        let knob = self.knob.map(|knob| Knob { slope: f64::NAN, ..knob });
        Self { text: format!("mean({})", self.text), knob, between: None, ..self }.spread(measure.powi(axes as i32 - 1))
    }

    /// This function of the first of so many variables, each of this measure.
    pub fn first(self, axes: usize, measure: f64) -> Self {
        Self { between: None, ..self }.of("@[1]").spread(measure.powi(axes as i32 - 1))
    }
}

/// What is asked of a shape.
#[derive(Clone, Copy)]
pub struct Wish {
    /// From 0, as in a textbook, to 1, which is as narrow, far or rare as anybody types.
    pub hardness: f64,
    /// A sweep turns the knob from 1 towards 0. Nothing else in the text may depend on this.
    pub turn: f64,
    pub may_diverge: bool,
}

impl Wish {
    /// A feature's width as a part of the range: down to 1e-7 on a line, and less extreme on each of many axes.
    pub fn narrowness(self, axes: usize) -> f64 {
        let decades = match axes {
            1 => 6.3,
            2..=4 => 2.8,
            5..=10 => 1.8,
            _ => 0.7,
        };
        ten_to(-0.7 - decades * self.hardness)
    }

    /// An event's chance, from 0.3 to 3e-10.
    pub fn rarity(self) -> f64 {
        ten_to(-0.5 - 9.0 * self.hardness)
    }

    /// The wish for each factor of a product over so many axes.
    pub fn shared(self, axes: usize) -> Self {
        Self { hardness: self.hardness / axes as f64, may_diverge: false, ..self }
    }
}
