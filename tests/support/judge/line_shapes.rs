//! Shapes of one variable between limits, each with its antiderivative.

use std::f64::consts::PI;

use libm::{erf, tgamma};

use super::factor::{Factor, Wish};
use super::random::Random;
use super::special::gamma_tails;
use super::text::{list, minus, number, placed, rounded, ten_to};

/// A finite range, a half line that goes up, or the whole line.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Line {
    pub low: f64,
    pub high: f64,
}

type Shape = fn(Line, Wish, &mut Random) -> Factor;

/// A peak of height 1 and width about 1, as a formula of `T`.
#[derive(Clone, Copy)]
struct Profile {
    shape: &'static str,
    text: &'static str,
    at: fn(f64) -> f64,
    primitive: fn(f64) -> f64,
}

const GAUSSIAN: Profile =
    Profile { shape: "gaussian", text: "exp(-(T)^2)", at: |t| (-t * t).exp(), primitive: |t| PI.sqrt() / 2.0 * erf(t) };

const PROFILES: [Profile; 9] = [
    GAUSSIAN,
    GAUSSIAN,
    Profile { shape: "lorentzian", text: "(1/(1+(T)^2))", at: |t| 1.0 / (1.0 + t * t), primitive: f64::atan },
    Profile { shape: "sech", text: "(1/cosh(T))", at: |t| 1.0 / t.cosh(), primitive: |t| t.sinh().atan() },
    Profile { shape: "sech", text: "(1/cosh(T)^2)", at: |t| t.cosh().powi(-2), primitive: f64::tanh },
    Profile {
        shape: "flat-top",
        text: "exp(-(T)^4)",
        at: |t| (-t.powi(4)).exp(),
        primitive: |t| (tgamma(1.25) * gamma_tails(0.25, t.powi(4))[0]).copysign(t),
    },
    Profile {
        shape: "cusp",
        text: "exp(-abs(T))",
        at: |t| (-t.abs()).exp(),
        primitive: |t| (-t.abs()).exp_m1().copysign(t),
    },
    Profile {
        shape: "tent",
        text: "max(0,1-abs(T))",
        at: |t| (1.0 - t.abs()).max(0.0),
        primitive: |t| t.clamp(-1.0, 1.0) * (1.0 - t.abs().min(1.0) / 2.0),
    },
    Profile {
        shape: "window",
        text: "(abs(T)<1)",
        at: |t| f64::from(t.abs() < 1.0),
        primitive: |t| t.clamp(-1.0, 1.0),
    },
];

impl Line {
    pub fn length(self) -> f64 {
        self.high - self.low
    }

    pub fn is_finite(self) -> bool {
        self.length().is_finite()
    }

    fn factor(self, shape: &'static str, text: String, primitive: impl Fn(f64) -> f64 + 'static) -> Factor {
        let between = move |low: f64, high: f64| {
            primitive(high.clamp(self.low, self.high)) - primitive(low.clamp(self.low, self.high))
        };
        Factor::new(shape, text, between(self.low, self.high)).between(between)
    }

    pub fn one(self) -> Factor {
        self.factor("smooth", "1".into(), |x| x).height(1.0)
    }

    /// What a textbook would have: wide, and falling off where the range is infinite.
    pub fn smooth(self, random: &mut Random) -> Factor {
        let (k, low) = (rounded(random.between(0.4, 2.0) / self.unit(), 1), self.low);
        let from_low = minus("@", low);
        let reach = self.low.abs().max(self.high.abs());
        let factor = match (self.is_finite(), low.is_finite(), random.index(3)) {
            (true, _, 0) => self.factor("", "(1+@^2)".into(), |x| x + x.powi(3) / 3.0).height(1.0 + reach * reach),
            (true, _, 1) => {
                self.factor("", format!("(2+cos({k}*@))"), move |x| 2.0 * x + (k * x).sin() / k).height(3.0)
            }
            (_, true, _) => {
                self.factor("", format!("exp(-{k}*{from_low})"), move |x| -(-k * (x - low)).exp() / k).height(1.0)
            }
            (_, _, 0) => self.peak_at(PROFILES[3], 0.0, k),
            _ => self.factor("", format!("exp(-{k}*@^2)"), move |x| (GAUSSIAN.primitive)(k.sqrt() * x) / k.sqrt()),
        };
        Factor { shape: "smooth", ..factor }
    }

    pub fn feature(self, wish: Wish, random: &mut Random) -> Factor {
        let (finite, half) = (usize::from(self.is_finite()), usize::from(!self.is_finite() && self.low.is_finite()));
        let shapes: [(usize, Shape); 16] = [
            (20, Self::peak),
            (6 * finite, Self::hole),
            (2 * finite, Self::comb),
            (finite, Self::stairs),
            (3 * finite, Self::step),
            (3 * finite, Self::smooth_step),
            (3 * finite, Self::cusp),
            (3 * finite + 2 * half, Self::end_pole),
            (2 * finite, Self::inner_pole),
            (3 * finite + 2 * half, Self::wave),
            (3 * finite + 2 * half, Self::layer),
            (4 * finite, Self::table),
            (3 * finite, Self::inner_condition),
            (3 * finite, Self::spike_on_a_floor),
            (5 * (1 - finite), Self::slow_tail),
            (usize::from(wish.may_diverge) * (finite + half), Self::divergence),
        ];
        random.weighted(&shapes)(self, wish, random)
    }

    /// The length against which a feature is narrow.
    fn unit(self) -> f64 {
        if self.is_finite() { self.length() } else { 1.0 }
    }

    /// A centre within the range. On an infinite one, it is up to 300 away.
    pub fn place(self, wish: Wish, random: &mut Random) -> f64 {
        let (part, sign) = (random.between(0.05, 0.95), random.sign());
        let distance = 2.0 * part * ten_to(2.2 * wish.hardness);
        match (self.is_finite(), self.low.is_finite()) {
            (true, _) => placed(self.low + part * self.length(), self.length() / 100.0),
            (_, true) => placed(self.low + distance, 1.0),
            _ => placed(sign * distance, 1.0),
        }
    }

    /// On an infinite range a peak is hard by its distance too, so it need not be as narrow.
    pub fn width(self, axes: usize, wish: Wish, random: &mut Random) -> f64 {
        let wide = ten_to(0.3 - 3.0 * wish.hardness * random.between(0.0, 1.0));
        rounded(if self.is_finite() { self.length() * wish.narrowness(axes) } else { wide }, 2)
    }

    fn peak_at(self, profile: Profile, centre: f64, width: f64) -> Factor {
        let text = profile.text.replace('T', &format!("{}/#", minus("@", centre)));
        let peak = self.factor(profile.shape, text, move |x| width * (profile.primitive)((x - centre) / width));
        let edge = |x: f64| if x.is_finite() { (x - centre) / width * (profile.at)((x - centre) / width) } else { 0.0 };
        let mut slope = peak.value / width - edge(self.high) + edge(self.low);
        // Where a jump or a kink lies on a limit, there is no derivative.
        if [self.low, self.high].iter().any(|end| ((end - centre).abs() / width - 1.0).abs() < 1e-9) {
            slope = f64::NAN;
        }
        peak.knob(width, slope).height(1.0)
    }

    fn peak(self, wish: Wish, random: &mut Random) -> Factor {
        let (profile, centre) = (random.pick(&PROFILES), self.place(wish, random));
        self.peak_at(profile, centre, rounded(self.width(1, wish, random) * wish.turn, 2))
    }

    /// A row of like peaks, written once.
    fn comb(self, wish: Wish, random: &mut Random) -> Factor {
        let (count, width) = (random.pick(&[3.0, 8.0, 20.0]), rounded(wish.narrowness(1).min(0.3), 2));
        let (period, is_a_wave) = (self.length() / count, random.chance(0.5));
        let phase = format!("{count}*{}/{}", minus("@", self.low), self.length());
        let (text, profile, half) = match is_a_wave {
            true => (format!("(abs(cos(pi*{phase}))<{})", number(width)), PROFILES[8], width.asin() / PI),
            false => (format!("max(0,1-abs(mod({phase},1)-0.5)/{})", number(width)), PROFILES[7], width),
        };
        let primitive = move |x: f64| {
            let (turns, tooth) = ((x - self.low) / period, |t: f64| half * (profile.primitive)(t / half));
            period * (turns.floor() * 2.0 * tooth(0.5) + tooth(turns.fract() - 0.5))
        };
        self.factor("comb", text, primitive).height(1.0)
    }

    /// The floor of an arch, whose top just touches a step.
    fn stairs(self, _: Wish, random: &mut Random) -> Factor {
        let steps: u32 = random.pick(&[2, 3, 5]);
        let text = format!("floor({steps}*sin(pi*{}/{}))", minus("@", self.low), self.length());
        let primitive = move |x: f64| {
            let above = |step: u32| {
                let start = self.length() * (f64::from(step) / f64::from(steps)).asin() / PI;
                (x - self.low).clamp(start, self.length() - start)
            };
            (1..steps).map(above).sum()
        };
        self.factor("stairs", text, primitive).height(steps.into())
    }

    fn hole(self, wish: Wish, random: &mut Random) -> Factor {
        self.peak(wish, random).hole(self.one(), random.pick(&[1.0, 1.0, 0.5]))
    }

    fn step(self, wish: Wish, random: &mut Random) -> Factor {
        let is_near_an_end = random.chance(0.5);
        let part = if is_near_an_end { wish.narrowness(1) } else { random.between(0.1, 0.9) };
        let gap = self.length() * part * wish.turn;
        let cut = placed(self.high - gap, gap / 10.0);
        match random.index(3) {
            0 => self.factor("step", "(@>#)".into(), move |x| (x - cut).max(0.0)).knob(cut, -1.0),
            1 => self.factor("step", "(@<#)".into(), move |x| (x - cut).min(0.0)).knob(cut, 1.0),
            _ => self.factor("step", "if(@<#,1,3)".into(), move |x| x + 2.0 * (x - cut).max(0.0)).knob(cut, -2.0),
        }
        .height(3.0)
    }

    fn smooth_step(self, wish: Wish, random: &mut Random) -> Factor {
        let (cut, k) = (self.place(wish, random), rounded(ten_to(1.0 + 14.0 * wish.hardness).min(1e12), 1));
        let softplus = move |x: f64| (x - cut).max(0.0) + (-k * (x - cut).abs()).exp().ln_1p() / k;
        let from_cut = minus("@", cut);
        if random.chance(0.5) {
            self.factor("smooth-step", format!("expit({}*{from_cut})", number(k)), softplus)
        } else {
            self.factor("smooth-step", format!("(1+tanh({}*{from_cut}))", number(k / 2.0)), move |x| 2.0 * softplus(x))
        }
        .height(2.0)
    }

    fn power_about(self, shape: &'static str, centre: f64, power: f64) -> Factor {
        let primitive = move |x: f64| ((x - centre).abs().powf(power + 1.0) / (power + 1.0)).copysign(x - centre);
        self.factor(shape, format!("abs({})^{power}", minus("@", centre)), primitive)
    }

    fn cusp(self, wish: Wish, random: &mut Random) -> Factor {
        self.power_about("cusp", self.place(wish, random), random.pick(&[0.1, 0.3, 0.5, 1.0, 1.5]))
    }

    fn inner_pole(self, wish: Wish, random: &mut Random) -> Factor {
        self.power_about("inner-pole", self.place(wish, random), -rounded(0.1 + 0.6 * wish.hardness, 2))
    }

    fn end_pole(self, wish: Wish, random: &mut Random) -> Factor {
        let (power, Self { low, high }) = (rounded(0.2 + 0.75 * wish.hardness, 2), self);
        let (rest, from_low) = (1.0 - power, minus("@", low));
        let pole = match random.index(3) {
            _ if !self.is_finite() => {
                let text = format!("{from_low}^-{power}*exp(-{from_low})");
                self.factor("end-pole", text, move |x| tgamma(rest) * gamma_tails(rest, x - low)[0])
            }
            0 => self.factor("end-pole", format!("{from_low}^-{power}"), move |x| (x - low).powf(rest) / rest),
            1 => self.factor("end-pole", format!("({high}-@)^-{power}"), move |x| -(high - x).powf(rest) / rest),
            _ => {
                let primitive = move |t: f64| if t > 0.0 { t * ((t.ln() - 1.0).powi(2) + 1.0) } else { 0.0 };
                self.factor("end-pole", format!("log({from_low})^2"), move |x| primitive(x - low))
            }
        };
        Factor { may_hide: false, ..pole }
    }

    fn wave(self, wish: Wish, random: &mut Random) -> Factor {
        let (k, low) = (rounded(ten_to(0.6 + 2.4 * wish.hardness) / self.unit(), 2), self.low);
        let wave = if !self.is_finite() {
            let damped = move |t: f64| (-t).exp() * (k * (k * t).sin() - (k * t).cos()) / (1.0 + k * k);
            let text = format!("exp(-{0})*cos({k}*{0})", minus("@", low));
            self.factor("wave", text, move |x| if x.is_finite() { damped(x - low) } else { 0.0 })
        } else if random.chance(0.5) {
            self.factor("wave", format!("cos({k}*@)"), move |x| (k * x).sin() / k)
        } else {
            self.factor("wave", format!("sin({k}*@)^2"), move |x| x / 2.0 - (2.0 * k * x).sin() / (4.0 * k))
        };
        wave.size(self.unit() / 2.0).height(1.0)
    }

    fn layer(self, wish: Wish, random: &mut Random) -> Factor {
        // On an infinite range, a very long scale is as hard as a very short one.
        let power = if !self.is_finite() && random.chance(0.5) { -1 } else { 1 };
        let width = rounded(self.unit() * wish.narrowness(1).powi(power) * wish.turn, 2);
        let (end, side) = if random.chance(0.5) && self.is_finite() { (self.high, 1.0) } else { (self.low, -1.0) };
        let text = format!("exp({}{}/#)", if side < 0.0 { "-" } else { "" }, minus("@", end));
        let layer = self.factor("layer", text, move |x| side * width * (side * (x - end) / width).exp());
        let depth = (self.length() / width).min(1e3);
        let slope = layer.value / width - depth * (-depth).exp();
        layer.knob(width, slope).height(1.0)
    }

    /// A rough table with a spike that holds from a hundredth to all of the rest's mass.
    fn table(self, wish: Wish, random: &mut Random) -> Factor {
        let width = rounded(self.length() * wish.narrowness(1) / 5.0, 1);
        let centre = self.place(wish, random);
        let flank = |side: f64| placed(centre + side * width, width.min(self.length() / 100.0) / 10.0);
        let xs = [self.low, flank(-1.0), centre, flank(1.0), self.high];
        let mut ys = xs.map(|_| random.typed(0.5, 2.0));
        ys[2] = rounded(self.length() / width * ten_to(random.between(-2.0, 0.0)), 2);
        let trapezium = move |i: usize, x: f64| {
            let reach = x.clamp(xs[i], xs[i + 1]) - xs[i];
            reach * (ys[i] + (ys[i + 1] - ys[i]) * reach / (xs[i + 1] - xs[i]) / 2.0)
        };
        let text = format!("interp(@,[{}],[{}])", list(&xs), list(&ys));
        self.factor("table", text, move |x| (0..4).map(|i| trapezium(i, x)).sum()).height(ys[2].max(2.0))
    }

    /// A constant with a spike of up to as much mass, written with no exponential, comparison or ramp.
    fn spike_on_a_floor(self, wish: Wish, random: &mut Random) -> Factor {
        let (centre, width) = (self.place(wish, random), rounded(self.length() * wish.narrowness(1) / 5.0, 1));
        let height = rounded(self.length() / width * ten_to(random.between(-1.5, 0.0)), 2).max(2.0);
        let distance = format!("abs({})/{}", minus("@", centre), number(width));
        let (text, profile, above) = match random.index(3) {
            0 => (format!("max(1,1+{}*(1-{distance}))", number(height)), PROFILES[7], height),
            1 => (format!("(1-{}*min(floor({distance})-1,0))", number(height)), PROFILES[8], height),
            _ => (format!("(1+{}*(1+tanh(1e9*(1-{distance}))))", number(height)), PROFILES[8], 2.0 * height),
        };
        let primitive = move |x: f64| x + above * width * (profile.primitive)((x - centre) / width);
        self.factor("floored-spike", text, primitive).height(1.0 + above)
    }

    fn inner_condition(self, wish: Wish, random: &mut Random) -> Factor {
        let (centre, width) = (self.place(wish, random), self.width(1, wish, random));
        let window = self.factor("", format!("(abs({})<{})", minus("@", centre), number(width)), move |x| {
            (x - centre).clamp(-width, width)
        });
        window.within_a_function(self.one(), random)
    }

    fn slow_tail(self, wish: Wish, random: &mut Random) -> Factor {
        let power = rounded(1.0 + ten_to(0.2 - 1.8 * wish.hardness), 3);
        let (rest, low) = (1.0 - power, self.low);
        let tail = if !low.is_finite() {
            let primitive = move |x: f64| ((rest * x.abs().ln_1p()).exp_m1() / rest).copysign(x);
            self.factor("slow-tail", format!("(1+abs(@))^-{power}"), primitive)
        } else if random.chance(0.3 * wish.hardness) {
            let text = format!("(1/({0}*log({0})^2))", minus("@", low - 2.0));
            self.factor("slow-tail", text, move |x| -1.0 / (x - low + 2.0).ln())
        } else {
            let text = format!("{}^-{power}", minus("@", low - 1.0));
            self.factor("slow-tail", text, move |x| (x - low + 1.0).powf(rest) / rest)
        };
        Factor { may_hide: false, ..tail }
    }

    fn divergence(self, _: Wish, random: &mut Random) -> Factor {
        let text = match random.chance(0.5) {
            is_bare if self.is_finite() => format!("{}^-{}", minus("@", self.low), if is_bare { 1.0 } else { 1.1 }),
            true => format!("(1/{})", minus("@", self.low - 1.0)),
            false => format!("(1/({0}*log({0})))", minus("@", self.low - 2.0)),
        };
        Factor { may_hide: false, ..Factor::new("divergent", text, f64::INFINITY).size(1.0) }
    }
}
