//! A problem through a fitted map: again one function on a cube, so that every method and device takes it.
//!
//! The cube's axes are one that chooses a mixture's component; one for the first direction, if only the first component
//! is cut; then the problem's own; and last, where there are cuts, one that picks the stretch of an exported point.

mod line;
mod mixture;

use std::sync::Arc;

pub use self::line::{FARTHEST_CUTS, LONGEST_STEP};
use self::mixture::{Choice, log_sum, turned, turned_back};
use super::chart::{Chart, Place};
use super::fit::{Component, Fit};
use super::reading::conditionals;
use super::rewrite;
use super::shape::Shape;
use crate::graph::{Binning, Builder, Expr, Id, Program, Unit, factored};

/// Beside components that are the formula's own terms, the unmapped points count so little in the balance. They still have all
/// that the components miss, but the two give way to each other where hardly any point comes.
const LEAST_SAY: f64 = 1e-3;

struct Mapping<'a, 'g> {
    shape: &'a Shape,
    builder: &'g Builder,
    fit: &'a Fit<Expr<'g>>,
    charts: Vec<Chart>,
    scales: &'a [Expr<'g>],
    /// The axes before the problem's own.
    offset: usize,
    choice: Option<Choice<'g>>,
}

/// A point of the problem, and the logarithm of its weight under a mixture.
type Weighed<'g> = (Vec<Place<'g>>, Option<Expr<'g>>);

impl<'a, 'g> Mapping<'a, 'g> {
    /// From the map's own cube.
    fn new(shape: &'a Shape, builder: &'g Builder, (scales, fit): &'a (Vec<Expr<'g>>, Fit<Expr<'g>>)) -> Self {
        let is_mixed = !fit.components.is_empty();
        let offset = usize::from(is_mixed) + usize::from(is_mixed && !fit.cuts.is_empty() && !fit.is_across);
        let choice = is_mixed.then(|| Choice::new(&fit.components, builder.input(0)));
        Self { shape, builder, fit, charts: shape.charts(&[]), scales, offset, choice }
    }

    fn unit(&self, axis: usize) -> Unit<'g> {
        self.builder.unit(self.offset + axis)
    }

    /// The latent coordinates that the map moves. Where there are cuts, the point is at 0 on the first direction.
    fn draw(&self) -> Vec<Option<Expr<'g>>> {
        let (fit, mut point) = (self.fit, vec![None; self.charts.len()]);
        let normals =
            |axes: &[usize]| Vec::from_iter(axes.iter().map(|&axis| self.unit(axis).open().normal_quantile()));
        let mut first = normals(&fit.axes);
        if !fit.cuts.is_empty() {
            first[0] = self.builder.constant(0.0);
        }
        let Some(Choice { is_drawn, widening, .. }) = &self.choice else {
            fit.axes.iter().zip(turned(&fit.turns, first)).for_each(|(&axis, y)| point[axis] = Some(y));
            return point;
        };
        if fit.is_across {
            let across = fit.components[0].place(first[1..].to_vec(), *widening);
            first[1..].iter_mut().zip(across).for_each(|(own, y)| *own = is_drawn[0].select(y, *own));
            fit.axes.iter().zip(turned(&fit.turns, first)).for_each(|(&axis, y)| point[axis] = Some(y));
            return point;
        }
        for (index, (component, is_drawn)) in fit.components.iter().zip(is_drawn).enumerate() {
            let drawn = match index {
                0 => component.place(turned(&fit.turns, first.clone()), *widening),
                _ => component.place(normals(&component.axes), *widening),
            };
            for (&axis, y) in component.axes.iter().zip(drawn) {
                let otherwise =
                    point[axis].unwrap_or_else(|| self.charts[axis].draw(self.unit(axis), self.scales[axis]));
                point[axis] = Some(is_drawn.select(y, otherwise));
            }
        }
        point
    }

    fn places(&self, point: &[Option<Expr<'g>>]) -> Vec<Place<'g>> {
        point
            .iter()
            .enumerate()
            .map(|(axis, y)| y.map_or_else(|| Place::Cube(self.unit(axis)), Place::Latent))
            .collect()
    }

    /// The logarithm of each component's density times its share. It is taken over the density of the points without a map,
    /// so it needs only its own axes. A point that a component has drawn gets its followers' places here.
    fn log_densities(&self, point: &mut [Option<Expr<'g>>], choice: &Choice<'g>) -> Vec<Expr<'g>> {
        let (builder, fit) = (self.builder, self.fit);
        let at = |point: &[Option<Expr<'g>>], axis: usize| point[axis].unwrap_or(builder.constant(0.0));
        let (mut straightened, mut log_width) = (point.to_vec(), builder.constant(0.0));
        if !fit.followers.is_empty() {
            let (term, is_mapped) = (self.shape.terms().program(self.shape, 0), builder.sum(choice.is_drawn.clone()));
            let given = Vec::from_iter(fit.axes.iter().map(|&axis| at(point, axis)));
            for (&place, [centre, log]) in
                fit.followers.iter().zip(conditionals(&term, &fit.followers, &fit.anchors, &given))
            {
                let (axis, drawn) = (fit.axes[place], given[place]);
                point[axis] = Some(is_mapped.select(drawn * log.exp() + centre, drawn));
                straightened[axis] = Some(is_mapped.select(drawn, (drawn - centre) * (-log).exp()));
                log_width = log_width + log;
            }
        }
        let log_drawn = |axis: usize| self.charts[axis].log_drawn(at(point, axis), self.scales[axis]);
        let mut logs = Vec::new();
        for component in &fit.components {
            let mut own = Vec::from_iter(component.axes.iter().map(|&axis| at(&straightened, axis)));
            let mut unmapped = builder.sum(component.axes.iter().map(|&axis| log_drawn(axis))) + log_width;
            if fit.is_across {
                own = turned_back(&fit.turns, own).split_off(1);
                unmapped = builder.sum(own.iter().map(|&y| Chart::Probit.log_measure(y)));
            }
            logs.extend(component.log_densities(own.into_iter()).into_iter().map(|own| own - unmapped));
        }
        logs
    }

    /// By the balance heuristic.
    fn weigh(&self, mut point: Vec<Option<Expr<'g>>>) -> Weighed<'g> {
        let (builder, fit) = (self.builder, self.fit);
        let Some(choice) = &self.choice else { return (self.places(&point), None) };
        let log_say = if fit.is_exact { LEAST_SAY.ln() } else { 0.0 };
        let logs = [vec![choice.defensive.log() + log_say], self.log_densities(&mut point, choice)].concat();
        let own_say = if fit.is_exact {
            builder.sum(choice.is_drawn.clone()).select(0.0, log_say)
        } else {
            builder.constant(0.0)
        };
        let infinite = (0..point.len()).filter(|&axis| self.charts[axis] != Chart::Probit);
        let log_slope = |axis: usize| {
            point[axis].map(|y| self.charts[axis].log_measure(y) - self.charts[axis].log_drawn(y, self.scales[axis]))
        };
        let jacobian = builder.sum(infinite.filter_map(log_slope));
        (self.places(&point), Some(jacobian + own_say - log_sum(&logs) - fit.log_unit))
    }

    /// The logarithm of the density of its points on the plain cube, at these latent coordinates. Cuts within a component
    /// only rearrange that one's points, and are left out.
    fn log_density(&self, mut point: Vec<Option<Expr<'g>>>) -> Expr<'g> {
        let (builder, fit) = (self.builder, self.fit);
        let mut log = builder.constant(0.0);
        if let Some(choice) = &self.choice {
            log = log_sum(&[vec![choice.defensive.log()], self.log_densities(&mut point, choice)].concat());
        }
        if !fit.cuts.is_empty() && (fit.is_across || self.choice.is_none()) {
            let direction = self.direction();
            let place =
                builder.sum(fit.axes.iter().zip(&direction).filter_map(|(&axis, &step)| Some(point[axis]? * step)));
            log =
                log - line::mass_around(place, &self.roots(&self.moved(&point, &direction, -place), &direction)).log();
        }
        log
    }

    /// The step on each of the map's axes, along the line that is cut.
    fn direction(&self) -> Vec<Expr<'g>> {
        let (builder, fit) = (self.builder, self.fit);
        let first =
            turned(&fit.turns, (0..fit.axes.len()).map(|place| builder.constant(f64::from(place == 0))).collect());
        fit.components.first().filter(|_| !fit.is_across).map_or(first.clone(), |own| own.spread(first))
    }

    fn moved(&self, point: &[Option<Expr<'g>>], direction: &[Expr<'g>], by: Expr<'g>) -> Vec<Option<Expr<'g>>> {
        let mut point = point.to_vec();
        self.fit.axes.iter().zip(direction).for_each(|(&axis, &step)| point[axis] = point[axis].map(|y| by * step + y));
        point
    }

    /// Where the cuts fall on the line through a point.
    fn roots(&self, point: &[Option<Expr<'g>>], direction: &[Expr<'g>]) -> Vec<Expr<'g>> {
        let (builder, fit, switches) = (self.builder, self.fit, self.shape.switches());
        let root = |switch: usize, start: Expr<'g>| {
            line::root(start, fit.steps, |place| {
                let point = self.moved(point, direction, place);
                let margin =
                    self.shape.substitute(builder, &switches.graph, &[switches.margins[switch]], &self.places(&point))
                        [0];
                let seeds = fit.axes.iter().zip(direction).filter_map(|(&axis, &step)| Some((point[axis]?, step)));
                [margin, margin.tangent(&Vec::from_iter(seeds))]
            })
        };
        fit.cuts.iter().map(|cut| root(cut.switch, cut.start)).collect()
    }

    /// For each stretch of the first direction through a point, a point in it and its weight.
    fn stretches(&self, point: &[Option<Expr<'g>>]) -> Vec<(Vec<Option<Expr<'g>>>, Expr<'g>)> {
        let (builder, fit, direction) = (self.builder, self.fit, self.direction());
        let (roots, moved) = (self.roots(point, &direction).into_iter(), |by| self.moved(point, &direction, by));
        let Some(Choice { is_drawn, widening, .. }) = self.choice.as_ref().filter(|_| !fit.is_across) else {
            let stretches = line::stretches(roots.collect(), self.unit(fit.axes[0]).open(), fit.warps);
            return stretches.into_iter().map(|[place, weight]| (moved(place), weight)).collect();
        };
        // The other components' points stay where they are.
        let stretches =
            line::stretches(roots.map(|root| root / *widening).collect(), builder.unit(1).open(), fit.warps);
        let even = 1.0 / stretches.len() as f64;
        let stretch = |[place, weight]: [Expr<'g>; 2]| {
            (moved(is_drawn[0].select(place * *widening, 0.0)), is_drawn[0].select(weight, even))
        };
        stretches.into_iter().map(stretch).collect()
    }

    fn copies(&self, places: &[Place<'g>], roots: &[Id]) -> Vec<Expr<'g>> {
        self.shape.substitute(self.builder, &self.shape.program.graph, roots, places)
    }

    /// What is integrated, at a point and with its weight.
    fn masses(&self, (places, log_weight): &Weighed<'g>) -> Vec<Expr<'g>> {
        let masses = self.copies(places, &self.shape.masses);
        match log_weight.filter(|_| self.shape.log_weight.is_none()) {
            Some(log) => factored(self.builder, &masses).into_iter().map(|own| own.times_exp(log)).collect(),
            None => masses,
        }
    }
}

impl Fit {
    /// How many roundings a value may be off by at all points alike: about the size of the exponents that cancel in it.
    pub(super) fn roundings(&self, charts: &[Chart]) -> f64 {
        let tail = |own: &Component| {
            let normal = own.axes.iter().zip(&own.centre).filter(|own| charts[*own.0] == Chart::Probit);
            normal.map(|(_, y)| y * y).sum::<f64>()
                + own.scales.iter().chain(&own.stretches).map(|own| own.ln().abs()).sum::<f64>()
        };
        let cuts = self.cuts.iter().map(|cut| cut.start.powi(2) * (self.axes.len() as f64).sqrt());
        self.components.iter().map(tail).chain(cuts).fold(0.0, f64::max)
            + self.log_unit.abs()
            + self.axes.len() as f64
            + self.blur / f64::EPSILON
    }
}

impl Shape {
    /// The map's numbers are parameters, after the problem's own: each frame's scale, and then those of `Fit::map`.
    fn numbers_of<'g>(&self, builder: &'g Builder, fit: &Fit) -> (Vec<Expr<'g>>, Fit<Expr<'g>>) {
        let mut numbers = (self.first_scale + self.results..).map(|index| builder.param(index));
        let scales = Vec::from_iter(numbers.by_ref().take(self.reaches.len()));
        (scales, fit.map(|own| numbers.next().unwrap_or(builder.constant(own))))
    }

    /// Of the latent coordinates of all axes: the logarithm of the density that a map's points have on the plain cube.
    pub(super) fn log_density_of(&self, fit: &Fit) -> Arc<Program> {
        let (builder, charts) = (&Builder::default(), self.charts(&[]));
        let (scales, fit) = &self.numbers_of(builder, fit);
        // No component has drawn a point whose choice is 1.
        let choice = (!fit.components.is_empty()).then(|| Choice::new(&fit.components, builder.constant(1.0)));
        let point = Vec::from_iter((0..charts.len()).map(|axis| Some(builder.input(axis))));
        let mapping = Mapping { shape: self, builder, fit, charts, scales, offset: 0, choice };
        Program::new(builder, point.len(), &[mapping.log_density(point)], None)
    }

    /// Of a point of the map's cube: the latent coordinates of each point that the integrand is taken at, one after another.
    pub(super) fn origins_of(&self, fit: &Fit, inputs: usize) -> Arc<Program> {
        let builder = &Builder::default();
        let numbers = self.numbers_of(builder, fit);
        let mapping = Mapping::new(self, builder, &numbers);
        let points = match fit.cuts.is_empty() {
            true => vec![mapping.draw()],
            false => mapping.stretches(&mapping.draw()).into_iter().map(|(point, _)| point).collect(),
        };
        let latent = |(axis, place): (usize, Place<'_>)| match place {
            Place::Latent(y) => y.id,
            Place::Cube(_) => mapping.charts[axis].draw(mapping.unit(axis), mapping.scales[axis]).id,
        };
        let places = points.into_iter().flat_map(|point| mapping.weigh(point).0.into_iter().enumerate());
        Program::new(builder, inputs, &Vec::from_iter(places.map(|own| builder.node(latent(own)))), None)
    }

    pub(super) fn through(&self, fit: &Fit) -> Self {
        let builder = &Builder::default();
        let numbers = self.numbers_of(builder, fit);
        let mapping = Mapping::new(self, builder, &numbers);
        let (offset, is_cut) = (mapping.offset, !fit.cuts.is_empty());
        let inputs = offset + mapping.charts.len() + usize::from(is_cut);

        let (mut point, mut weight, mut sums) = (mapping.draw(), builder.constant(1.0), None);
        if is_cut {
            let stretches = mapping.stretches(&point);
            let (count, mut all) = (stretches.len() as f64, vec![builder.constant(0.0); self.masses.len()]);
            for (place, (own, part)) in stretches.into_iter().enumerate().rev() {
                let masses = mapping.masses(&mapping.weigh(own.clone()));
                all.iter_mut().zip(masses).for_each(|(sum, mass)| *sum = *sum + part.weigh(mass));
                let is_picked = builder
                    .input(inputs - 1)
                    .below((place + 1) as f64 / count)
                    .max(f64::from(place as f64 + 1.0 == count));
                point.iter_mut().zip(own).for_each(|(y, own)| *y = y.zip(own).map(|(y, own)| is_picked.select(own, y)));
                weight = is_picked.select(part * count, weight);
            }
            sums = Some(all);
        }
        let weighed = mapping.weigh(point);
        let single = Vec::from_iter(mapping.masses(&weighed).into_iter().map(|mass| weight.weigh(mass)));
        let masses = sums.unwrap_or_else(|| single.clone());
        let copies = |roots: &[Id]| Vec::from_iter(mapping.copies(&weighed.0, roots).into_iter().map(|own| own.id));

        let log_weight = self.log_weight.map(|log| builder.node(copies(&[log])[0]) + builder.sum(weighed.1));
        let outputs = |masses: &[_]| match log_weight {
            Some(log) => [&masses[1..], &[log]].concat(),
            None => rewrite::outputs(builder, masses, self.covariance, self.first_scale),
        };
        let bins = copies(&Vec::from_iter(self.program.binning.entries.iter().map(|entry| entry[1])));
        let binning = Binning {
            bins: self.program.binning.bins.clone(),
            entries: bins.into_iter().map(|bin| [masses[0].id, bin]).collect(),
        };
        let variables = copies(&Vec::from_iter(self.variables.iter().map(|own| own.1)));
        let guards = copies(&Vec::from_iter(self.guards.iter().map(|own| own.0)));
        let [integrand, factors, exact] = [&self.integrand, &self.factors, &self.exact].map(|ids| copies(ids));
        let external = &self.program.external;
        let jumps = self.jumps && !fit.is_smooth;
        let is_moved =
            |axis: usize| fit.axes.contains(&axis) || fit.components.iter().any(|own| own.axes.contains(&axis));
        let own = |axis: usize| axis.checked_sub(offset).filter(|&own| own < self.unbounded.len());
        Self {
            pointwise: is_cut.then(|| Program::new(builder, inputs, &outputs(&single), None)),
            program: Program::with_binning(builder, inputs, &outputs(&masses), binning, external.clone()).into(),
            uncontrolled: self.uncontrolled.as_ref().map(|_| Program::new(builder, inputs, &masses, external.clone())),
            jumps,
            is_conditional: self.is_conditional && (jumps || !is_cut),
            variables: self.variables.iter().map(|own| own.0.clone()).zip(variables).collect(),
            axis_variables: [vec![0; offset], self.axis_variables.clone()].concat(),
            unbounded: (0..inputs)
                .map(|axis| own(axis).is_some_and(|own| self.unbounded[own] || is_moved(own)))
                .collect(),
            reaches: vec![None; inputs],
            guards: guards.into_iter().zip(self.guards.iter().map(|own| own.1.clone())).collect(),
            masses: masses.iter().map(|own| own.id).collect(),
            log_weight: log_weight.map(|own| own.id),
            integrand,
            factors,
            exact,
            relatives: Arc::default(),
            ..self.clone()
        }
    }
}
