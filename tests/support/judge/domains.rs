//! Blocks of variables. A problem's domain is a product of them, and each term has one factor on each.

use libm::tgamma;

use super::counts::Count;
use super::factor::{Factor, Wish};
use super::joint_shapes::{dirichlet, peak_on_a_sphere, spot_in_a_ball, spot_in_a_simplex};
use super::laws::Law;
use super::line_shapes::Line;
use super::random::Random;
use super::special::ball_volume;
use super::text::{number, rounded};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Domain {
    Range(Line),
    Law(Law),
    /// For `expect`: a range, with this law as the weight.
    Weighted(Law),
    Count(Count),
    Ball(f64),
    Sphere(f64),
    Simplex(f64),
}

/// One variable, or an array if it has several axes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Block {
    pub name: char,
    pub axes: usize,
    pub domain: Domain,
}

const INFINITY: f64 = f64::INFINITY;
const ORTHANT: Line = Line { low: 0.0, high: INFINITY };

impl Block {
    pub fn draw(name: char, random: &mut Random) -> Self {
        let axes = random.weighted(&[(60, 1), (12, 2), (9, 3), (7, 4), (4, 6), (3, 8), (2, 12), (2, 20), (1, 40)]);
        let range = |low, high| Domain::Range(Line { low, high });
        let mut boxes = vec![range(-1.0, 1.0), range(0.0, 2.0), range(1.0, 3.0)];
        if axes <= 4 {
            boxes.extend([range(-5.0, 5.0), range(0.0, 100.0), range(0.0, 0.01), range(-2.0, 0.5)]);
        }
        let (other_box, radius) = (random.pick(&boxes), random.pick(&[1.0, 1.0, 2.0]));
        let (law, count, start) = (Law::draw(random), Count::draw(random), random.pick(&[0.0, 0.0, 1.0]));
        let domain = random.weighted(&[
            (27, range(0.0, 1.0)),
            (12, other_box),
            (8, range(start, INFINITY)),
            (11, range(-INFINITY, INFINITY)),
            (25, Domain::Law(law)),
            (7, Domain::Count(count)),
            (4, Domain::Ball(radius)),
            (3, Domain::Sphere(radius)),
            (3, Domain::Simplex(radius)),
        ]);
        let axes = match domain {
            Domain::Ball(_) | Domain::Sphere(_) | Domain::Simplex(_) => random.pick(&[2, 3, 3, 3, 4, 4, 5, 8]),
            Domain::Count(Count::Binomial(1, _)) => random.pick(&[1, 3, 4, 10]),
            Domain::Count(_) => 1,
            _ => axes,
        };
        Self { name, axes, domain }
    }

    pub fn least_axes(self) -> usize {
        if matches!(self.domain, Domain::Ball(_) | Domain::Sphere(_) | Domain::Simplex(_)) { 2 } else { 1 }
    }

    /// The block as an argument of the command.
    pub fn text(self) -> String {
        let limits = |[low, high]: [f64; 2]| format!("={}..{}", number(low), number(high));
        let domain = match self.domain {
            Domain::Range(line) => limits([line.low, line.high]),
            Domain::Law(law) => format!("~{}", law.text()),
            Domain::Weighted(law) => limits(law.support()),
            Domain::Count(count) => count.text(),
            Domain::Ball(radius) => format!(" in ball({radius})"),
            Domain::Sphere(radius) => format!(" in sphere({radius})"),
            Domain::Simplex(side) => format!(" in simplex({side})"),
        };
        if self.axes == 1 {
            format!("{}{domain}", self.name)
        } else {
            format!("{}[1..{}]{domain}", self.name, self.axes)
        }
    }

    /// The variable on an axis, counted from 1.
    pub fn coordinate(self, axis: usize) -> String {
        if self.axes == 1 { self.name.into() } else { format!("{}[{axis}]", self.name) }
    }

    pub fn volume(self) -> f64 {
        let n = self.axes as f64;
        match self.domain {
            Domain::Range(line) => line.length().powf(n),
            Domain::Count(Count::Sum(last)) => last as f64,
            Domain::Law(_) | Domain::Weighted(_) | Domain::Count(_) => 1.0,
            Domain::Ball(radius) => ball_volume(self.axes, radius),
            Domain::Sphere(radius) => n / radius * ball_volume(self.axes, radius),
            Domain::Simplex(side) => side.powf(n) / tgamma(n + 1.0),
        }
    }

    /// A formula of `@` that a histogram can bin, with a law that says about where its values lie. If the block has a
    /// finite volume and is no range, that is the formula's very law.
    pub fn statistic(self) -> Option<(&'static str, Law)> {
        let (power, sum) = (self.axes as f64, if self.axes == 1 { "@" } else { "sum(@)" });
        match self.domain {
            Domain::Range(ORTHANT) => Some((sum, Law::Gamma(power, 1.0))),
            Domain::Range(line) if self.axes == 1 => Some((sum, Law::Normal(line.low.max(0.0), 1.0))),
            Domain::Law(law) | Domain::Weighted(law) if !law.is_skewed() => Some((sum, law.of_sum(self.axes)?)),
            Domain::Ball(end) => Some(("norm(@)", Law::Radius { power, end })),
            Domain::Simplex(end) => Some((sum, Law::Radius { power, end })),
            _ => None,
        }
    }

    /// The plainest factor with a finite integral, which is 1 if it can be. Its bins are known.
    pub fn plain(self, random: &mut Random) -> Factor {
        let volume = self.volume();
        match (self.domain, self.statistic()) {
            (Domain::Range(line), _) if self.axes == 1 => {
                if line.is_finite() {
                    line.one()
                } else {
                    line.smooth(random)
                }
            }
            (Domain::Range(ORTHANT), Some((_, law))) => Factor { text: "exp(-sum(@))".into(), ..law.one() },
            (Domain::Range(line), _) if !line.is_finite() => line.smooth(random).product(self.axes),
            (_, Some((_, law))) => law.one().spread(volume),
            _ => Factor::new("smooth", "1".into(), volume).height(1.0),
        }
    }

    pub fn smooth(self, random: &mut Random) -> Factor {
        let (axes, is_constant) = (self.axes, random.chance(0.35));
        let square = |mean: f64| Factor::new("smooth", "(1+@[1]^2)".into(), self.volume() * (1.0 + mean));
        let n = axes as f64;
        match self.domain {
            Domain::Law(law) if law.is_skewed() && axes == 1 => law.smooth(random),
            _ if is_constant => self.plain(random),
            Domain::Range(line) if axes == 1 => line.smooth(random),
            Domain::Range(line) if line.is_finite() && (axes > 6 || random.chance(0.5)) => {
                line.smooth(random).mean(axes, line.length())
            }
            Domain::Range(line) => line.smooth(random).product(axes),
            Domain::Law(law) | Domain::Weighted(law) if axes == 1 => law.smooth(random),
            Domain::Law(Law::Cauchy(..)) => self.plain(random),
            Domain::Law(law) | Domain::Weighted(law) => law.smooth(random).mean(axes, 1.0),
            Domain::Count(count) => count.smooth(axes, random),
            Domain::Ball(radius) => square(radius * radius / (n + 2.0)),
            Domain::Sphere(radius) => square(radius * radius / n),
            Domain::Simplex(side) => square(2.0 * side * side / ((n + 1.0) * (n + 2.0))),
        }
    }

    pub fn feature(self, wish: Wish, random: &mut Random) -> Factor {
        let (axes, volume, kind) = (self.axes, self.volume(), random.index(8));
        let peak = match (self.domain, self.statistic()) {
            (Domain::Range(line), _) if axes == 1 => return line.feature(wish, random),
            (Domain::Range(line), _) => return line.joint_feature(axes, wish, random),
            (Domain::Law(law) | Domain::Weighted(law), _) if axes == 1 => return law.feature(wish, random),
            (Domain::Law(law) | Domain::Weighted(law), _) => return law.joint_feature(axes, wish, random),
            (Domain::Count(count), _) => return count.feature(axes, wish, random),
            (_, Some((radius, law))) if kind < 2 => return law.feature(wish, random).of(radius).spread(volume),
            (Domain::Simplex(side), _) if kind == 2 => return dirichlet(axes, side, wish, random),
            // On a sphere in space, a coordinate is uniform, as Archimedes found.
            (Domain::Sphere(radius), _) if axes == 3 && kind < 3 => {
                let line = Line { low: -radius, high: radius };
                let zone = line.feature(Wish { may_diverge: false, ..wish }, random);
                if zone.may_hide {
                    return Factor { between: None, ..zone }.of("@[3]").spread(volume / line.length());
                }
                peak_on_a_sphere(axes, radius, volume, wish, random)
            }
            (Domain::Sphere(radius), _) => peak_on_a_sphere(axes, radius, volume, wish, random),
            (Domain::Ball(radius), _) => spot_in_a_ball(axes, radius, random).peak(
                rounded(2.0 * radius * wish.narrowness(axes), 2),
                wish,
                random,
            ),
            (Domain::Simplex(side), _) => {
                spot_in_a_simplex(axes, side, random).peak(rounded(side * wish.narrowness(axes), 2), wish, random)
            }
        };
        if kind == 7 { peak.hole(self.plain(random), 1.0) } else { peak }
    }
}
