//! Shapes of variables that have a continuous distribution.

use super::factor::{DOUBT, Factor, Wish};
use super::laws::{Law, STANDARD};
use super::random::Random;
use super::special::{normal_above, normal_density};
use super::text::{minus, number, placed, rounded, ten_to};

type Shape = fn(Law, Wish, &mut Random) -> Factor;

impl Law {
    pub fn one(self) -> Factor {
        Factor::new("smooth", "1".into(), 1.0).between(move |low, high| self.between(low, high)).height(1.0)
    }

    pub fn smooth(self, random: &mut Random) -> Factor {
        let shape = if self.is_skewed() { "skewed-law" } else { "smooth" };
        match (self.moment(1), self.moment(2)) {
            (Some(mean), Some(square)) if random.chance(0.6) => {
                Factor::new(shape, "@".into(), mean).size(if self.support()[0] < 0.0 { square.sqrt() } else { mean })
            }
            (_, Some(square)) => Factor::new(shape, "@^2".into(), square),
            _ => self.one(),
        }
    }

    pub fn feature(self, wish: Wish, random: &mut Random) -> Factor {
        if self.is_skewed() {
            return self.smooth(random);
        }
        let normal = usize::from(matches!(self, Self::Normal(..)));
        let shapes: [(usize, Shape); 9] = [
            (1, Self::either_tail),
            (4, Self::rare_event),
            (4, Self::nearly_certain),
            (2, Self::window),
            (1, |law, wish, random| law.window(wish, random).hole(law.one(), 1.0)),
            (2, |law, wish, random| law.rare_event(wish, random).within_a_function(law.one(), random)),
            (3 * normal, Self::option),
            (2 * normal, Self::growth),
            (3 * normal, Self::normal_peak),
        ];
        random.weighted(&shapes)(self, wish, random)
    }

    /// The same for an array of so many variables.
    pub fn joint_feature(self, axes: usize, wish: Wish, random: &mut Random) -> Factor {
        match (random.index(10), self.of_sum(axes)) {
            _ if self.is_skewed() => self.smooth(random).mean(axes, 1.0),
            (0..=2, Some(sum)) => sum.feature(wish, random).of("sum(@)"),
            (3, _) if self == STANDARD => {
                let squares = Self::Gamma(axes as f64 / 2.0, 2.0);
                Factor { between: None, ..squares.feature(wish, random).of("sum(@^2)") }
            }
            (4, _) if axes <= 6 => self.feature(wish.shared(axes), random).product(axes),
            (5, _) => self.feature(wish, random).first(axes, 1.0),
            (8, _) if axes <= 12 => self.all_beyond(axes, wish),
            (9, _) if axes >= 3 => self.two_beyond(axes, wish),
            _ => self.extreme(axes, wish, random),
        }
    }

    /// The law of a sum of so many such variables, where it is one of ours.
    pub fn of_sum(self, axes: usize) -> Option<Self> {
        let n = axes as f64;
        match self {
            _ if axes == 1 => Some(self),
            Self::Normal(mean, sigma) => Some(Self::Normal(n * mean, n.sqrt() * sigma)),
            Self::Exponential(rate) => Some(Self::Gamma(n, 1.0 / rate)),
            _ => None,
        }
    }

    fn event(self, shape: &'static str, text: String, [low, high]: [f64; 2]) -> Factor {
        let between = move |from: f64, to: f64| self.between(from.max(low), to.min(high));
        let chance = between(low, high);
        // A thin slice is a difference of two tails, and a far tail magnifies the rounding of its argument.
        let blur = |end: f64| {
            let [below, above] = self.tails(end);
            let nudge = 1e-15 * (1.0 + end.abs()).min(1e3 * end.abs());
            if end.is_finite() { 2e-15 * below.min(above) + self.between(end - nudge, end + nudge).abs() } else { 0.0 }
        };
        let doubt = DOUBT + (blur(low) + blur(high)) / chance;
        Factor { doubt, ..Factor::new(shape, text, chance).between(between).height(1.0) }
    }

    /// The side of `cut` that lies below it (0) or above it (1).
    fn side(self, shape: &'static str, side: usize, cut: f64) -> Factor {
        let density = match self {
            Self::Normal(mean, sigma) => normal_density((cut - mean) / sigma) / sigma,
            Self::Exponential(rate) => rate * (-rate * cut).exp(),
            Self::Radius { power, .. } => power / cut * self.tails(cut)[0],
            _ => f64::NAN,
        };
        if side == 0 {
            self.event(shape, "(@<#)".into(), [f64::NEG_INFINITY, cut]).knob(cut, density)
        } else {
            self.event(shape, "(@>#)".into(), [cut, f64::INFINITY]).knob(cut, -density)
        }
    }

    fn rare_event(self, wish: Wish, random: &mut Random) -> Factor {
        let side = usize::from(random.chance(0.7));
        self.side("rare-event", side, self.cut(side, wish.rarity() * wish.turn))
    }

    fn nearly_certain(self, wish: Wish, random: &mut Random) -> Factor {
        let side = usize::from(random.chance(0.7));
        self.side("nearly-certain", 1 - side, self.cut(side, wish.rarity() * wish.turn))
    }

    /// Two tails, of which one is up to a hundred times the rarer.
    fn either_tail(self, wish: Wish, random: &mut Random) -> Factor {
        let rarer = wish.rarity() * ten_to(random.between(-2.0, 0.0));
        let below = self.side("", 0, self.cut(0, rarer)).fixed();
        let above = self.side("", 1, self.cut(1, wish.rarity())).fixed();
        let text = format!("({} or {})", below.text, above.text);
        Factor {
            doubt: below.doubt + above.doubt,
            ..Factor::new("either-event", text, below.value + above.value).height(1.0)
        }
    }

    fn window(self, wish: Wish, random: &mut Random) -> Factor {
        let (low, quartiles) = (self.cut(0, random.between(0.05, 0.7)), self.cut(1, 0.25) - self.cut(0, 0.25));
        let width = quartiles * wish.narrowness(1);
        let high = placed(low + width, width / 10.0);
        self.event("window", format!("({}<@<{})", number(low), number(high)), [low, high])
    }

    /// The largest of the array against a limit.
    fn extreme(self, axes: usize, wish: Wish, random: &mut Random) -> Factor {
        let cut = self.cut(1, wish.rarity() / axes as f64);
        let one = self.side("", 1, cut);
        let log_of_none = axes as f64 * (-one.value).ln_1p();
        let extreme = if random.chance(0.5) {
            Factor::new("nearly-certain", format!("(max(@)<{})", number(cut)), log_of_none.exp())
        } else {
            Factor {
                doubt: one.doubt,
                ..Factor::new("rare-event", format!("(max(@)>{})", number(cut)), -log_of_none.exp_m1())
            }
        };
        extreme.height(1.0)
    }

    /// A region with as many corners as there are variables.
    fn all_beyond(self, axes: usize, wish: Wish) -> Factor {
        let cut = self.cut(1, wish.rarity().powf(1.0 / axes as f64));
        let one = self.side("", 1, cut);
        let all = Factor::new("corners", format!("(min(@)>{})", number(cut)), one.value.powi(axes as i32));
        Factor { doubt: axes as f64 * one.doubt, ..all }.height(1.0)
    }

    /// A count of rare events, which holds on a region for each pair of variables.
    fn two_beyond(self, axes: usize, wish: Wish) -> Factor {
        let cut = self.cut(1, wish.rarity().sqrt() / axes as f64);
        let (one, n) = (self.side("", 1, cut), axes as f64);
        let (odds, none) = (one.value / (1.0 - one.value), (n * (-one.value).ln_1p()).exp());
        let chances = (1..=axes).scan(none, |chance, k| {
            *chance *= odds * (n + 1.0 - k as f64) / k as f64;
            Some(*chance)
        });
        let count = Factor::new("count", format!("(sum(@>{})>=2)", number(cut)), chances.skip(1).sum());
        Factor { doubt: 2.0 * one.doubt, ..count }.height(1.0)
    }

    fn mean_and_sigma(self) -> (f64, f64) {
        let Self::Normal(mean, sigma) = self else { unreachable!("this shape is drawn only for a normal law") };
        (mean, sigma)
    }

    /// A call option out of the money, or the variable with a cap.
    fn option(self, wish: Wish, random: &mut Random) -> Factor {
        let ((mean, sigma), cut) = (self.mean_and_sigma(), self.cut(1, wish.rarity() * wish.turn));
        let z = (cut - mean) / sigma;
        let excess = sigma * (normal_density(z) - z * normal_above(z));
        if random.chance(0.5) {
            // The two parts of the excess cancel to about 1/z² of their size.
            let call = Factor::new("option", "max(@-#,0)".into(), excess).knob(cut, -normal_above(z));
            Factor { doubt: DOUBT * (1.0 + z * z), ..call }
        } else {
            Factor::new("cap", "min(@,#)".into(), mean - excess).size(mean.abs() + sigma).knob(cut, normal_above(z))
        }
    }

    /// An exponential, whose mass lies up to 5σ out.
    fn growth(self, wish: Wish, _: &mut Random) -> Factor {
        let (mean, sigma) = self.mean_and_sigma();
        let (rate, centre) = (rounded((0.5 + 4.5 * wish.hardness) * wish.turn / sigma, 2), rounded(mean, 3));
        let value = (rate * (mean - centre) + (rate * sigma).powi(2) / 2.0).exp();
        let slope = value * (mean - centre + rate * sigma * sigma);
        Factor::new("growth", format!("exp(#*{})", minus("@", centre)), value).knob(rate, slope)
    }

    fn normal_peak(self, wish: Wish, random: &mut Random) -> Factor {
        let (mean, sigma) = self.mean_and_sigma();
        let centre = placed(mean + sigma * random.between(-1.0, 1.0) * (1.0 + 4.0 * wish.hardness), sigma);
        let width = rounded(4.0 * sigma * wish.narrowness(2), 2);
        let spread = width * width + 2.0 * sigma * sigma;
        let value = width / spread.sqrt() * (-(centre - mean).powi(2) / spread).exp();
        Factor::new("gaussian", format!("exp(-({}/{})^2)", minus("@", centre), number(width)), value).height(1.0)
    }
}
