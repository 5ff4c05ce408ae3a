//! Sampling from the mixture as a rewrite of the problem, so that any back end runs it.

use std::sync::Arc;

use crate::graph::{Builder, Expr, Program, Unit};
use crate::problem::Problem;
use crate::stats::student_component::{FREEDOM, Factored};

/// The point of the cube at these coordinates of the mixture, and the density there of a uniform point.
///
/// A finite range keeps its coordinate, where a bell is a bell and a ridge is straight. An infinite one has been
/// squeezed into the cube, which the logit about undoes.
fn to_cube<'g>(builder: &'g Builder, problem: &Problem, coordinates: &[Expr<'g>]) -> (Vec<Unit<'g>>, Expr<'g>) {
    let place = |(&z, &unbounded): (&Expr<'g>, &bool)| {
        if unbounded { z.logistic() } else { (z.as_unit(), (z - 0.5).abs().at_most(0.5)) }
    };
    let (point, slopes): (Vec<Unit>, Vec<Expr>) = coordinates.iter().zip(&problem.shape.unbounded).map(place).unzip();
    (point, builder.product(slopes))
}

/// The parameters of `weighted`, after the problem's own. `shares` are those of the components and then the uniform one.
pub fn parameters(components: &[Factored], shares: &[f64], drawn: usize) -> Vec<f64> {
    let mut params = vec![shares[components.len()]];
    for (component, share) in components.iter().zip(shares) {
        params.extend([&[share * component.height], component.mean, &component.inverse_root.entries].concat());
    }
    params.extend(components.get(drawn).into_iter().flat_map(|own| [own.mean, &own.root.entries].concat()));
    params
}

/// Draws from one component, or uniformly, and divides f by the density of the whole mixture: the balance heuristic.
pub fn weighted(problem: &Problem, components: usize, uniform: bool) -> Arc<Program> {
    let base = &problem.shape.program;
    base.derived(("mixture", 2 * components + usize::from(uniform)), || {
        let builder = &Builder::default();
        let (axes, mut next) = (base.inputs, problem.params.len());
        let mut take = |count: usize| {
            next += count;
            (next - count..next).map(|index| builder.param(index)).collect::<Vec<_>>()
        };
        let uniform_share = take(1)[0];
        let mut shape = |extra: usize| (take(extra), take(axes), (1..=axes).map(&mut take).collect::<Vec<_>>());
        let all: Vec<_> = (0..components).map(|_| shape(1)).collect();
        let times = |row: &[Expr], vector: &[Expr]| {
            builder.sum(row.iter().zip(vector).map(|(a, b)| Expr { builder, id: a.id } * Expr { builder, id: b.id }))
        };
        let open = |axis: usize| builder.unit(axis).open();

        let coordinates: Vec<Expr> = if uniform {
            let coordinate = |(axis, &unbounded): (usize, &bool)| {
                if unbounded { (open(axis).value / open(axis).complement).log() } else { open(axis).value }
            };
            problem.shape.unbounded.iter().enumerate().map(coordinate).collect()
        } else {
            let (_, mean, root) = shape(0);
            let shared = builder.product((axes..axes + FREEDOM / 2).map(|axis| open(axis).value));
            let stretch = (-0.5 * FREEDOM as f64 / shared.log()).sqrt();
            let normal: Vec<Expr> = (0..axes).map(|axis| open(axis).normal_quantile()).collect();
            root.iter().zip(mean).map(|(row, mean)| times(row, &normal) * stretch + mean).collect()
        };
        let (point, slope) = to_cube(builder, problem, &coordinates);
        let point = if uniform { (0..axes).map(open).collect() } else { point };
        let densities = all.iter().map(|(height, mean, inverse_root)| {
            let gap: Vec<Expr> = coordinates.iter().zip(mean).map(|(&z, &mean)| z - mean).collect();
            let distance = builder.sum(inverse_root.iter().map(|row| times(row, &gap).square()));
            height[0] * (1.0 / (distance / FREEDOM as f64 + 1.0)).pow((FREEDOM + axes) as f64 / 2.0)
        });
        let weight = slope.weigh(1.0 / (builder.sum(densities) + uniform_share * slope));
        base.through(builder, if uniform { axes } else { axes + FREEDOM / 2 }, &point, weight)
    })
}
