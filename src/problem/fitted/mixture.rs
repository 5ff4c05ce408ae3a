//! Draws from a mixture and gives its density, in the graph. One axis of the cube chooses the component.

use std::f64::consts::{PI, TAU};

use crate::graph::{Expr, Unit};
use crate::problem::fit::{Component, Mirrors};

/// A skirt's points go up to about the inverse of this many widths out, which f32 can still square.
const LEAST_DIVISOR: f64 = 1e-9;

fn reflect<'g>(mirror: &[Expr<'g>], point: &mut [Expr<'g>]) {
    let (builder, first) = (mirror[0].builder, point.len() - mirror.len());
    let along = -builder.sum(point[first..].iter().zip(mirror).map(|(&x, &own)| x * own));
    point[first..].iter_mut().zip(mirror).for_each(|(x, &own)| *x = along * own + *x);
}

pub fn turned<'g>(mirrors: &Mirrors<Expr<'g>>, mut point: Vec<Expr<'g>>) -> Vec<Expr<'g>> {
    mirrors.iter().rev().for_each(|mirror| reflect(mirror, &mut point));
    point
}

pub fn turned_back<'g>(mirrors: &Mirrors<Expr<'g>>, mut point: Vec<Expr<'g>>) -> Vec<Expr<'g>> {
    mirrors.iter().for_each(|mirror| reflect(mirror, &mut point));
    point
}

impl<'g> Component<Expr<'g>> {
    /// Where a standard point goes, with its gap from the centre so many times wider.
    pub fn place(&self, point: Vec<Expr<'g>>, widening: Expr<'g>) -> Vec<Expr<'g>> {
        self.spread(point).into_iter().zip(&self.centre).map(|(gap, &centre)| gap * widening + centre).collect()
    }

    /// How far from the centre a standard point goes.
    pub fn spread(&self, mut point: Vec<Expr<'g>>) -> Vec<Expr<'g>> {
        point.iter_mut().zip(&self.stretches).for_each(|(z, &stretch)| *z = *z * stretch);
        turned(&self.mirrors, point).into_iter().zip(&self.scales).map(|(z, &scale)| z * scale).collect()
    }

    /// Of the core and of any skirt, each times its share, at a point on its own axes.
    pub fn log_densities(&self, point: impl Iterator<Item = Expr<'g>>) -> Vec<Expr<'g>> {
        let (builder, size) = (self.core.builder, self.centre.len() as f64);
        let gaps = point.zip(&self.centre).zip(&self.scales).map(|((y, &centre), &scale)| (y - centre) * (1.0 / scale));
        let mut point = turned_back(&self.mirrors, gaps.collect());
        point.iter_mut().zip(&self.stretches).for_each(|(z, &stretch)| *z = *z * (1.0 / stretch));
        let (square, power) = (builder.sum(point.into_iter().map(Expr::square)), 0.5 * (size + 1.0));
        let log_size = builder.sum(self.stretches.iter().chain(&self.scales).map(|own| own.log()));
        let skirt = |share: Expr<'g>| {
            (square + 1.0).log() * -power + (share.log() - log_size + (libm::lgamma(power) - power * PI.ln()))
        };
        [square * -0.5 + (self.core.log() - log_size - 0.5 * size * TAU.ln())]
            .into_iter()
            .chain(self.skirt.map(skirt))
            .collect()
    }
}

/// What the choosing axis says.
pub struct Choice<'g> {
    /// For each component, whether the point is its.
    pub is_drawn: Vec<Expr<'g>>,
    /// What a standard point is multiplied by: 1 in a core, and in a skirt the inverse of a normal variable's size.
    pub widening: Expr<'g>,
    /// The share that no component has.
    pub defensive: Expr<'g>,
}

impl<'g> Choice<'g> {
    pub fn new(components: &[Component<Expr<'g>>], choice: Expr<'g>) -> Self {
        let builder = choice.builder;
        let (mut start, mut is_earlier, mut place) =
            (builder.constant(0.0), builder.constant(0.0), builder.constant(1.0));
        let mut is_drawn = Vec::new();
        for &Component { core, skirt, .. } in components {
            if let Some(skirt) = skirt {
                place = is_earlier.select(place, (choice - start) * (1.0 / skirt));
            }
            start = start + builder.sum(skirt) + core;
            is_drawn.push(choice.below(start) - is_earlier);
            is_earlier = choice.below(start);
        }
        let tail = (0.5 * place).clamp(builder.epsilon().square(), 0.5);
        let size = -Unit { value: tail, complement: 1.0 - tail }.normal_quantile();
        Self { is_drawn, widening: place.below(1.0).select(1.0 / size.max(LEAST_DIVISOR), 1.0), defensive: 1.0 - start }
    }
}

pub fn log_sum<'g>(logs: &[Expr<'g>]) -> Expr<'g> {
    let largest = logs[1..].iter().fold(logs[0], |most, &own| most.max(own));
    largest.builder.sum(logs.iter().map(|&own| (own - largest).exp())).log() + largest
}
