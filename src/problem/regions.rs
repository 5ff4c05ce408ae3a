//! The simplex, the ball and the sphere, as maps from the cube that spread its points evenly and lose none.

use std::f64::consts::TAU;

use super::cube::Cube;
use super::limits::{Placed, place};
use crate::error::unknown_word;
use crate::formula::{Ast, Kind, Mistake, Parsed};
use crate::graph::{Expr, Unit};

const REGIONS: [&str; 3] = ["simplex", "ball", "sphere"];
/// A point of a ball stays within it by so many roundings, and one more for each coordinate.
const ROUNDINGS: f64 = 8.0;

/// The least of so many uniform numbers, from one.
fn least_of(u: Unit<'_>, count: f64) -> Unit<'_> {
    if count == 1.0 {
        return u;
    }
    let log = u.open().mirrored().log() / count;
    Unit { value: -log.expm1(), complement: log.exp() }
}

impl<'g> Cube<'g> {
    /// Declares variables with these labels, and returns them.
    pub fn region(&mut self, ast: &Ast, name: &str, labels: &[String]) -> Parsed<Vec<Expr<'g>>> {
        let (typed, args) = match &ast.kind {
            Kind::Call(name, args) => (name, &args[..]),
            Kind::Name(name) => (name, &[][..]),
            _ => {
                return Err(Mistake::new("expected a range or a region", &ast.span)
                    .help("as in `k in 1..5` or `x[1..3] in ball`"));
            }
        };
        let region = REGIONS.into_iter().find(|own| own.eq_ignore_ascii_case(typed));
        let region = region.ok_or_else(|| Mistake::new(unknown_word("region", typed, &REGIONS), &ast.span))?;
        let size = match args {
            [] => self.scope.builder.constant(1.0),
            [size] => self.scope.scalar(size)?,
            _ => {
                return Err(Mistake::new("wrong number of arguments", &ast.span)
                    .help(format!("write `{region}` or `{region}(r)`")));
            }
        };
        let rule = format!("the size of the {region} of {name} must be finite and not negative");
        self.guards.push((size.less(f64::INFINITY) * (1.0 - size.less(0.0)), rule.into()));
        if region == "simplex" {
            return Ok(self.simplex(size, labels));
        }
        let (first, count) = (self.variables.len(), labels.len());
        let radius = if region == "ball" { self.radius(first, size, count) } else { size };
        self.jacobian.push(size.pow(count as f64 - f64::from(region == "sphere")));
        let point = Vec::from_iter(self.direction(first, count).into_iter().map(|own| own * radius));
        labels.iter().zip(&point).for_each(|(label, &x)| self.add_variable(label, Placed::at(x, [x; 2], [None; 2]), 0));
        Ok(point)
    }

    /// Each takes the least of as many uniform shares of what is left as there are variables to come.
    fn simplex(&mut self, size: Expr<'g>, labels: &[String]) -> Vec<Expr<'g>> {
        let (zero, mut left) = (size.builder.constant(0.0), size);
        let variable = |(index, label): (usize, &String)| {
            let (axis, to_come) = (self.axes.len(), (labels.len() - index) as f64);
            let unit = self.add_axis(self.variables.len());
            let placed =
                Placed { jacobian: vec![size / to_come], ..place(least_of(unit, to_come), [zero, left], None) };
            let x = placed.x;
            self.add_variable(label, placed, axis);
            left = left - x;
            x
        };
        labels.iter().enumerate().map(variable).collect()
    }

    fn radius(&mut self, variable: usize, size: Expr<'g>, count: usize) -> Expr<'g> {
        self.jacobian.push(size.builder.constant(1.0 / count as f64));
        let radius = self.add_axis(variable).open().value.pow(1.0 / count as f64);
        radius.min(1.0 - size.builder.epsilon() * (ROUNDINGS + count as f64)) * size
    }

    /// On the unit sphere of so many coordinates. A pair of them has a uniform angle, and what it leaves to the others has
    /// a power for its distribution. With three left, one is uniform (Archimedes).
    fn direction(&mut self, first: usize, count: usize) -> Vec<Expr<'g>> {
        let builder = self.scope.builder;
        if count == 1 {
            self.jacobian.push(builder.constant(2.0));
            return vec![self.add_axis(first).value.less(0.5).select(-1.0, 1.0)];
        }
        let (mut point, mut rest) = (Vec::new(), builder.constant(1.0));
        while point.len() < count {
            let (variable, left) = (first + point.len(), count - point.len());
            let (circle, others, area) = match left {
                2 => (rest, rest, TAU),
                3 => {
                    let u = self.add_axis(variable + 2).open();
                    (2.0 * rest * (u.value * u.complement).sqrt(), rest * (u.value - u.complement), 2.0 * TAU)
                }
                _ => {
                    let share = least_of(self.add_axis(variable + 1), 0.5 * (left - 2) as f64).open();
                    (rest * share.value.sqrt(), rest * share.complement.sqrt(), TAU / (left - 2) as f64)
                }
            };
            let angle = TAU * self.add_axis(variable).value;
            point.extend([circle * angle.cos(), circle * angle.sin()].into_iter().chain((left == 3).then_some(others)));
            self.jacobian.push(builder.constant(area));
            rest = others;
        }
        point
    }
}
