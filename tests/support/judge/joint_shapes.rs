//! Shapes of several variables at once: in boxes, balls and simplices, and on spheres.

use std::f64::consts::PI;

use libm::tgamma;

use super::factor::{DOUBT, Factor, Wish};
use super::line_shapes::Line;
use super::random::Random;
use super::special::{ball_volume, sphere_mean};
use super::text::{list, minus, number, placed, rounded};

/// A point of a domain, and how far the domain reaches around it.
pub struct Spot {
    pub centre: Vec<f64>,
    pub room: f64,
}

impl Spot {
    /// The squared distance from the centre.
    fn square(&self) -> String {
        if self.centre.iter().all(|&place| place == self.centre[0]) {
            format!("sum({}^2)", minus("@", self.centre[0]))
        } else {
            format!("sum((@-[{}])^2)", list(&self.centre))
        }
    }

    /// The widest Gaussian that leaves under 1e-17 of its mass outside the room, by Laurent and Massart's bound of χ².
    fn widest(&self) -> f64 {
        const LOG_OF_REST: f64 = 40.0;
        let half = self.centre.len() as f64 / 2.0;
        self.room / (half + (2.0 * half * LOG_OF_REST).sqrt() + LOG_OF_REST).sqrt()
    }

    /// A radial peak of height 1 that lies wholly within the room.
    pub fn peak(&self, width: f64, wish: Wish, random: &mut Random) -> Factor {
        let (axes, square) = (self.centre.len(), self.square());
        let n = axes as f64;
        // Each has the widest width that fits, and its integral at width 1 in units of the ball's volume.
        let (shape, text, widest, mass) = match random.index(7) {
            6 if axes <= 4 => return self.shell(width * wish.turn),
            0 => ("window", format!("({square}<#^2)"), 0.9 * self.room, 1.0),
            1 => ("tent", format!("max(0,1-sqrt({square})/#)"), 0.9 * self.room, 1.0 / (n + 1.0)),
            2 => ("flat-top", format!("exp(-({square}/#^2)^2)"), self.room / 3.2, tgamma(n / 4.0 + 1.0)),
            _ => ("gaussian", format!("exp(-{square}/#^2)"), self.widest(), tgamma(n / 2.0 + 1.0)),
        };
        let width = rounded(width.min(widest) * wish.turn, 2);
        let value = mass * ball_volume(axes, width);
        Factor::new(shape, text, value).knob(width, n * value / width).height(1.0)
    }

    /// A thin ring or sphere, whose mass is a moment of a normal distribution.
    fn shell(&self, width: f64) -> Factor {
        let (axes, radius) = (self.centre.len(), rounded(self.room / 2.0, 2));
        let width = rounded(width.min(radius / 8.0), 2);
        let variance = width * width / 2.0;
        let moment = [1.0, radius, radius * radius + variance, radius * (radius * radius + 3.0 * variance)][axes - 1];
        let text = format!("exp(-((sqrt({})-{})/{})^2)", self.square(), number(radius), number(width));
        Factor::new("shell", text, axes as f64 * ball_volume(axes, 1.0) * PI.sqrt() * width * moment).height(1.0)
    }

    /// One exponential with a wide top here and a narrow one at `other`, of like masses.
    pub fn two_tops(&self, other: &Self, width: f64, random: &mut Random) -> Option<Factor> {
        let gap = self.centre.iter().zip(&other.centre).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
        let widest = Self { centre: self.centre.clone(), room: self.room.min(other.room).min(gap / 2.5) }.widest();
        let wide = rounded(width.min(widest), 2);
        let (narrow, n) = (rounded(wide * random.between(0.2, 0.8), 2), self.centre.len() as f64);
        let lift = placed((n * (wide / narrow).ln()).min(12.0), 1.0);
        let [first, second] =
            [(self, wide), (other, narrow)].map(|(spot, w)| format!("{}/{}^2", spot.square(), number(w)));
        let value = PI.powf(n / 2.0) * (wide.powf(n) + lift.exp() * narrow.powf(n));
        (gap > 0.0).then(|| Factor::new("second-top", format!("exp(-min({first},{second}-{lift}))"), value))
    }
}

/// Beyond so many axes, a user types one number for a centre and not a list.
pub const LISTED: usize = 8;

impl Line {
    fn spot(self, axes: usize, wish: Wish, random: &mut Random) -> Spot {
        let mut centre: Vec<f64> = (0..axes).map(|_| self.place(wish, random)).collect();
        if axes > LISTED {
            centre = vec![centre[0]; axes];
        }
        let room = centre.iter().map(|place| (place - self.low).min(self.high - place)).fold(f64::INFINITY, f64::min);
        Spot { centre, room }
    }

    /// A feature of an array of so many variables, each with these limits.
    pub fn joint_feature(self, axes: usize, wish: Wish, random: &mut Random) -> Factor {
        let (finite, few) = (usize::from(self.is_finite()), usize::from(axes <= LISTED));
        let (whole, length) = (usize::from(!self.low.is_finite()), self.length());
        let wish = Wish { may_diverge: false, ..wish };
        let spot = |random: &mut Random| (self.spot(axes, wish, random), self.width(axes, wish, random));
        let peak = |random: &mut Random| {
            let (spot, width) = spot(random);
            spot.peak(width, wish, random)
        };
        let weights = [
            5 * few + whole,
            4,
            5 * few,
            2 * few,
            2 * whole,
            2 * finite * few,
            3 * finite,
            2 * finite,
            2 * finite * few,
        ];
        match random.weighted(&std::array::from_fn::<_, 9, _>(|kind| (weights[kind], kind))) {
            0 => peak(random),
            1 if whole == 1 && axes <= LISTED && random.chance(0.5) => concentric(axes, wish, random),
            1 => self.bell(axes, wish, random),
            2 => self.feature(wish.shared(axes), random).product(axes),
            3 if self.is_finite() && random.chance(0.4) => self.lines(axes, wish, random),
            3 => {
                let ((first, width), (second, _)) = (spot(random), spot(random));
                first.two_tops(&second, width, random).unwrap_or_else(|| peak(random))
            }
            4 => self.glasser(axes, wish, random),
            5 => peak(random).hole(self.one().first(axes, length), 1.0),
            6 if random.chance(0.5) => self.feature(wish, random).mean(axes, length),
            6 => self.feature(wish, random).first(axes, length),
            7 => self.plane_wave(axes, wish, random),
            _ => self.corner(axes, wish, random),
        }
    }

    /// A Gaussian on the diagonal, which the limits may cut.
    fn bell(self, axes: usize, wish: Wish, random: &mut Random) -> Factor {
        let (centre, width) = (self.place(wish, random), rounded(2.0 * self.width(axes, wish, random), 2));
        let side = PI.sqrt() / 2.0
            * width
            * (libm::erf((self.high - centre) / width) - libm::erf((self.low - centre) / width));
        let text = format!("exp(-sum({}^2)/{}^2)", minus("@", centre), number(width));
        Factor { text, ..Factor::new("gaussian", String::new(), side).height(1.0).product(axes) }
    }

    /// Putting x − b/(x − c) for x leaves an integral over the whole line as it is, by Glasser's theorem. It
    /// splits a Gaussian into two tops, in one smooth exponent that does not show them.
    fn glasser(self, axes: usize, wish: Wish, random: &mut Random) -> Factor {
        let (pole, width) = (self.place(wish, random), self.width(axes, wish, random));
        let gain = rounded((1.0 + pole * pole) * random.between(0.1, 2.0), 2);
        let text = format!("exp(-((@[1]-{gain}/{})^2+sum(@[2..{axes}]^2))/{}^2)", minus("@[1]", pole), number(width));
        Factor::new("second-top", text, (PI.sqrt() * width).powi(axes as i32))
    }

    /// A narrow peak whose place is set by a whole number, as a spectrum's lines are. The later ones are ever rarer.
    fn lines(self, axes: usize, wish: Wish, random: &mut Random) -> Factor {
        let (length, count, power) = (self.length(), random.pick(&[2.0, 3.0, 5.0, 12.0]), random.pick(&[1, 3, 20]));
        let (first, gap) = (placed(self.low + 0.2 * length, length), rounded(0.5 * length / count, 2));
        let width = rounded(self.width(1, wish, random).min(0.02 * length), 2);
        let order = format!("floor({count}*({}/{length})^{power})", minus("@[1]", self.low));
        let text = format!("exp(-(({}-{gap}*{order})/{})^2)", minus("@[2]", first), number(width));
        Factor::new("lines", text, PI.sqrt() * width * length.powi(axes as i32 - 1)).height(1.0)
    }

    fn plane_wave(self, axes: usize, wish: Wish, random: &mut Random) -> Factor {
        let (n, length) = (axes as f64, self.length());
        let k = rounded(random.between(1.0, 3.0) * (1.0 + 10.0 * wish.hardness) / (length * n.sqrt()), 2);
        let value = (k * n * (self.low + self.high) / 2.0).cos() * (2.0 * (k * length / 2.0).sin() / k).powf(n);
        Factor::new("wave", format!("cos({k}*sum(@))"), value).size(length.powf(n)).height(1.0)
    }

    /// A pole in a corner, or a corner cut off or levelled by a plane.
    fn corner(self, axes: usize, wish: Wish, random: &mut Random) -> Factor {
        let (n, length, from_low) = (axes as f64, self.length(), minus("@", self.low));
        // The power is never whole, where the closed form would need a logarithm.
        let power = placed((n * (0.2 + 0.6 * wish.hardness) * 5.0).floor() / 5.0 + 0.1, 1.0);
        let volume = length.powf(n - power);
        let pole = match random.index(5) {
            4 => {
                let cut = rounded(length * (3.0 * wish.narrowness(axes)).min(0.9), 2);
                let text = format!("max(sum({from_low}),{})", number(cut));
                return Factor::new("cap", text, 0.5 * n * length.powf(n + 1.0) + cut.powf(n + 1.0) / tgamma(n + 2.0));
            }
            0 => {
                let cut = rounded(length * (3.0 * wish.narrowness(axes)).min(0.9), 2);
                let text = format!("(sum({from_low})<{})", number(cut));
                return Factor::new("rare-event", text, cut.powf(n) / tgamma(n + 1.0)).height(1.0);
            }
            1 if axes <= 3 => {
                // ζ(2), ζ(3), and Watson's integrals for walks on two cubic lattices. Each cancels at its pole.
                let (text, mean) = match (axes, random.index(3)) {
                    (2, _) => ("(1/(1-prod(T)))", PI * PI / 6.0),
                    (_, 0) => ("(1/(1-prod(T)))", 1.202_056_903_159_594_2),
                    (_, 1) => ("(1/(1-mean(cos(pi*T))))", 1.516_386_059_151_978),
                    _ => ("(1/(1-prod(cos(pi*T))))", tgamma(0.25).powi(4) / (4.0 * PI.powi(3))),
                };
                let part = if length == 1.0 { from_low } else { format!("{from_low}/{length}") };
                Factor::new("corner-pole", text.replace('T', &part), mean * length.powf(n))
            }
            1.. if axes <= 4 => {
                // The n-th difference of the n-th antiderivative, whose terms cancel.
                let below: f64 = (1..=axes).map(|j| j as f64 - power).product();
                let term = |k: f64| tgamma(n + 1.0) / tgamma(k + 1.0) / tgamma(n - k + 1.0) * k.powf(n - power) / below;
                let terms = (1..=axes).map(|k| term(k as f64) * if (axes - k).is_multiple_of(2) { 1.0 } else { -1.0 });
                let (sum, gross) = (terms.clone().sum::<f64>(), terms.map(f64::abs).sum::<f64>());
                let pole = Factor::new("corner-pole", format!("sum({from_low})^-{power}"), volume * sum);
                Factor { doubt: DOUBT + 2e-15 * gross / sum, ..pole }
            }
            _ => Factor::new("corner-pole", format!("max({from_low})^-{power}"), volume * n / (n - power)),
        };
        Factor { may_hide: false, ..pole }
    }
}

/// A narrow Gaussian on a wide one of the same mass, at the origin of all space. No one scale suits both.
fn concentric(axes: usize, wish: Wish, random: &mut Random) -> Factor {
    let (wide, ratio) = (rounded(random.between(0.5, 3.0), 1), rounded(3.0 + 300.0 * wish.hardness, 1));
    let text = format!("(exp(-sum(@^2)/{wide}^2)+{ratio}^{axes}*exp(-sum(@^2)*({ratio}/{wide})^2))");
    Factor::new("concentric", text, 2.0 * (PI.sqrt() * wide).powi(axes as i32))
}

/// A point of a ball: its centre, on an axis or anywhere.
pub fn spot_in_a_ball(axes: usize, radius: f64, random: &mut Random) -> Spot {
    let (reach, free) = (0.8 * radius / (axes as f64).sqrt(), random.weighted(&[(1, 0), (1, 1), (3, axes)]));
    let place = |axis| if axis >= free { 0.0 } else { placed(random.between(-reach, reach), 1.0) };
    let centre: Vec<f64> = (0..axes).map(place).collect();
    Spot { room: radius - centre.iter().map(|place| place * place).sum::<f64>().sqrt(), centre }
}

pub fn spot_in_a_simplex(axes: usize, side: f64, random: &mut Random) -> Spot {
    let n = axes as f64;
    let centre: Vec<f64> = (0..axes).map(|_| rounded(side * random.between(0.3, 1.1) / (n + 1.0), 2)).collect();
    Spot { room: centre.iter().copied().fold((side - centre.iter().sum::<f64>()) / n.sqrt(), f64::min), centre }
}

/// Dirichlet's integral, with a root or a pole on every face but the slanted one.
pub fn dirichlet(axes: usize, side: f64, wish: Wish, random: &mut Random) -> Factor {
    let (n, power) = (axes as f64, random.pick(&[0.5, 2.0, -rounded(0.1 + 0.5 * wish.hardness, 1)]));
    let value = tgamma(power + 1.0).powf(n) / tgamma(n * (power + 1.0) + 1.0) * side.powf(n * (power + 1.0));
    Factor::new(if power < 0.0 { "end-pole" } else { "cusp" }, format!("prod(@^{power})"), value)
}

/// Von Mises and Fisher's peak, about a point that lies on the sphere to the last digit.
pub fn peak_on_a_sphere(axes: usize, radius: f64, area: f64, wish: Wish, random: &mut Random) -> Factor {
    const DIRECTIONS: [&[f64]; 4] = [&[1.0], &[0.6, 0.8], &[0.36, 0.48, 0.8], &[0.1, 0.5, 0.5, 0.7]];
    let mut centre = vec![0.0; axes];
    for (place, part) in centre.iter_mut().zip(DIRECTIONS[random.index(axes.min(4))]) {
        *place = radius * part * random.sign();
    }
    centre.rotate_left(random.index(axes));
    let width = rounded(3.0 * radius * wish.narrowness(axes), 2);
    let text = format!("exp(-{}/{}^2)", Spot { centre, room: 0.0 }.square(), number(width));
    Factor::new("gaussian", text, area * sphere_mean(axes, 2.0 * (radius / width).powi(2))).height(1.0)
}
