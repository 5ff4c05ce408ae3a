//! Importance sampling of one variable, from a mixture weighed by the balance heuristic (Veach and Guibas 1995).

use super::cube::{Cube, Site};
use super::distribution::Distribution;
use super::ends::Ends;
use super::limits::{Placed, inside, is_infinite, least_step, place};
use super::tabulate;
use crate::formula::{Ast, Kind, Mistake, Parsed};
use crate::graph::{Expr, Unit};
use crate::message::setting;

/// More would make a kernel that takes minutes to compile.
const MOST_COMPONENTS: usize = 64;
/// An inverse CDF is checked at these places, by central differences whose own error is far below the tolerance.
const CHECKED_AT: [f64; 6] = [0.03, 0.21, 0.43, 0.62, 0.81, 0.97];
const STEP: f64 = 1e-6;
const TOLERANCE: f64 = 1e-5;
/// An end of its range is as good as infinite past tan(π/2)/100, and is widened by some thousand roundings of f64.
const FAR: f64 = 1e14;
const WIDENING: f64 = 1e-12;
/// A quantile is right to so many roundings of its distribution's place and width.
const ROUNDINGS: f64 = 16.0;
/// Up to where its second order is that over this, a series for the offset from a limit is right to a rounding or two.
const BENDS: f64 = 64.0;

enum Law<'a, 'g> {
    /// With the cumulative probabilities of the limits.
    Named(Distribution<'g>, [Expr<'g>; 2]),
    /// The user's own: a formula of `u`, and one of the variable.
    Inverse { quantile: &'a Ast, density: &'a Ast },
}

struct Component<'a, 'g> {
    law: Law<'a, 'g>,
    weight: Expr<'g>,
    support: [Expr<'g>; 2],
}

impl<'a, 'g> Component<'a, 'g> {
    fn named(distribution: Distribution<'g>, weight: Expr<'g>, range: [Expr<'g>; 2]) -> Self {
        let support = distribution.support();
        let distribution = distribution.facing(range[0]);
        let ends = range.map(|end| distribution.cumulative(end.clamp(support[0], support[1])));
        Self { law: Law::Named(distribution, ends), weight, support }
    }

    /// Its weight after the cut to the limits.
    fn share(&self) -> Expr<'g> {
        match self.law {
            Law::Named(_, [from, to]) => self.weight * (to - from).abs(),
            Law::Inverse { .. } => self.weight,
        }
    }
}

pub fn draw<'g>(cube: &mut Cube<'g>, proposal: &Ast, site: &Site<'_, 'g>) -> Parsed<Placed<'g>> {
    if let Kind::Call(name, args) = &proposal.kind
        && let ("density", [density]) = (name.as_str(), &args[..])
    {
        return tabulate::draw(cube, density, site);
    }
    let builder = cube.scope.builder;
    let [from, to] = site.limits;
    let range = ordered(from, to);
    let mut components = mixture(cube, proposal, site, range)?;
    let is_discrete = |own: &&Component| matches!(own.law, Law::Named(distribution, _) if distribution.is_discrete());
    let discrete = components.iter().filter(is_discrete).count();
    if discrete > 0 && (!site.is_whole || discrete < components.len()) {
        let message = "a discrete proposal is for a variable of whole numbers, and mixes only with others like it";
        return Err(Mistake::new(message, &proposal.span));
    }
    let mut total = builder.sum(components.iter().map(Component::share));
    let label = site.label;
    let empty = from.equals(to);
    cube.guards
        .push((total.above(0.0).max(empty), format!("the proposal for {label} has no mass between its limits").into()));
    if site.defensive > 0.0 {
        if range.into_iter().any(is_infinite) {
            let help = "on an infinite range, add a wide component instead, as in `+0.1*cauchy(0,10)`";
            return Err(Mistake::new("a uniform share needs finite limits", &proposal.span).help(help));
        }
        let uniform = Distribution::Uniform { low: range[0], high: range[1] };
        components.push(Component::named(uniform, total * (site.defensive / (1.0 - site.defensive)), range));
        total = total / (1.0 - site.defensive);
    }
    let gap = format!("the proposal for {label} misses part of its range; widen it, or add ");
    cube.guards.push((covers(&components, range), gap.as_str() + setting("defensive", 0.1)));

    let first = builder.graph().nodes.len();
    let (drawn, offsets) = from_mixture(cube, &components, total, site.axis, range)?;
    let even = cube.proposed.is_some().then(|| place(builder.unit(site.axis), site.limits, None));
    let drawn = even.as_ref().map_or(drawn, |even| even.x);
    let x = inside(drawn, range);
    let mut densities = Vec::new();
    let mut kept = builder.constant(1.0);
    for Component { law, weight, support } in &components {
        let density = match law {
            Law::Named(distribution, _) => distribution.density(x),
            Law::Inverse { density, .. } => {
                kept = range[0].at_most(drawn) * drawn.at_most(range[1]);
                cube.scope.with(site.name, x, |scope| scope.scalar(density))?
            }
        };
        let within =
            if components.len() == 1 { builder.constant(1.0) } else { support[0].at_most(x) * x.at_most(support[1]) };
        densities.push(within.select(*weight * density, 0.0));
    }
    if matches!(components[..], [Component { law: Law::Named(only, _), .. }] if !only.has_joints() && discrete == 0) {
        cube.smooth.push(first..builder.graph().nodes.len());
    }
    if let (Some(proposed), Some(even)) = (&mut cube.proposed, even) {
        proposed.push(builder.sum(densities) / total * builder.product(even.jacobian.iter().copied()).abs());
        return Ok(even);
    }
    let sign = from.less(to) - to.less(from);
    Ok(Placed { jacobian: vec![sign, kept.weigh(total / builder.sum(densities))], ..Placed::at(x, range, offsets) })
}

/// A point, and that less each limit where it is known to more digits than the subtraction gives.
type Drawn<'g> = (Expr<'g>, [Option<Expr<'g>>; 2]);

/// What the subtraction gives, unless that is not on the inner side of the limit.
fn plain_offset<'g>(x: Expr<'g>, range: [Expr<'g>; 2], end: usize) -> Expr<'g> {
    let (offset, inward) = (x - range[end], 1.0 - 2.0 * end as f64);
    (offset * inward).above(0.0).select(offset, least_step(range[end]) * inward)
}

fn from_component<'g>(
    cube: &mut Cube<'g>,
    component: &Component<'_, 'g>,
    t: Unit<'g>,
    axis: usize,
    range: [Expr<'g>; 2],
) -> Parsed<Drawn<'g>> {
    match component.law {
        Law::Named(distribution, [from, to]) => {
            let span = (to - from).abs();
            let value = (t.value * span + from.min(to)).min(1.0 - span.builder.epsilon() / 2.0);
            let p = Unit { value, complement: t.complement * span + (1.0 - from.max(to)) };
            let x = distribution.quantile(p);
            // Where a limit cuts the distribution, the last digits of the offset are in the probability between the two.
            // They fade in, since a choice would count as a jump.
            let beside = |end: usize| {
                let (limit, [own, other]) = (range[end], if end == 0 { [from, to] } else { [to, from] });
                let ([low, high], inward) = (component.support, 1.0 - 2.0 * end as f64);
                let density = distribution.density(limit.clamp(low, high)).max(x.tiny());
                let (plain, part) = ((x - limit).abs(), own.less(other).select(t.value, t.complement));
                let (linear, step) = (part * (span / density), span.builder.epsilon().sqrt());
                // The series' error is a bias that no analysis of rounding sees, and it moves a jump.
                let further = distribution.density((limit + step * (span / density) * inward).clamp(low, high));
                let bend = linear * part * ((1.0 - further / density) / (2.0 * step));
                let rounding = (limit.abs() + own.min(1.0 - own) / density) * span.builder.epsilon() * ROUNDINGS;
                let gap = ((linear - plain).hypot(bend * BENDS) / rounding.max(x.tiny())).clamp(1.0, 2.0);
                ((2.0 - gap).weigh(linear + bend) + (gap - 1.0) * plain).max(x.tiny()) * inward
            };
            let is_cut = |end: usize| component.support[end].id != range[end].id;
            let offsets = [0, 1].map(|end| match is_cut(end) {
                true => (!is_infinite(range[end]) && !distribution.is_discrete()).then(|| beside(end)),
                false => distribution.offsets(p)[end],
            });
            let from_zero = (0..2).find(|&end| is_cut(end) && range[end].as_constant() == Some(0.0));
            Ok((from_zero.and_then(|end| offsets[end]).unwrap_or(x), offsets))
        }
        Law::Inverse { quantile, .. } => {
            // To the user's formula, `u` is a variable between 0 and 1. It may rise or fall.
            let limits = [0.0, 1.0].map(|limit| cube.scope.builder.constant(limit));
            let ends = Placed::at(t.value, limits, [Some(t.value), Some(-t.complement)]).ends;
            cube.ends.push(Ends { x: t.value, ends, flags: [Ends::flag(axis, 0) | Ends::flag(axis, 1); 2] });
            let x = cube.scope.with("u", t.value, |scope| scope.scalar(quantile))?;
            Ok((x, [0, 1].map(|end| (!is_infinite(range[end])).then(|| plain_offset(x, range, end)))))
        }
    }
}

/// One coordinate picks the component and, stretched, the point within it.
fn from_mixture<'g>(
    cube: &mut Cube<'g>,
    components: &[Component<'_, 'g>],
    total: Expr<'g>,
    axis: usize,
    range: [Expr<'g>; 2],
) -> Parsed<Drawn<'g>> {
    let builder = cube.scope.builder;
    let (unit, share) = (builder.unit(axis), |component: &Component<'_, 'g>| component.share() / total);
    if let [only] = components {
        return from_component(cube, only, unit.open(), axis, range);
    }
    let (mut before, mut drawn) = (builder.constant(0.0), (unit.value, [None; 2]));
    for (index, component) in components.iter().enumerate() {
        let (stretch, after) = (1.0 / share(component), builder.sum(components[index + 1..].iter().map(share)));
        let t = Unit { value: (unit.value - before) * stretch, complement: (unit.complement - after) * stretch };
        let own = from_component(cube, component, t.open(), axis, range)?;
        let is_own = before.less(unit.value) * share(component).above(0.0);
        let offset = |end: usize| {
            let [own_offset, earlier] =
                [own, drawn].map(|(x, offsets)| offsets[end].unwrap_or(plain_offset(x, range, end)));
            own.1[end].or(drawn.1[end]).map(|_| is_own.select(own_offset, earlier))
        };
        drawn = if index == 0 { own } else { (is_own.select(own.0, drawn.0), [0, 1].map(offset)) };
        before = before + share(component);
    }
    Ok(drawn)
}

/// The lower and the upper limit. An infinite one stays a constant.
fn ordered<'g>(from: Expr<'g>, to: Expr<'g>) -> [Expr<'g>; 2] {
    match (from.as_constant(), to.as_constant()) {
        (Some(f64::NEG_INFINITY), _) | (_, Some(f64::INFINITY)) => [from, to],
        (Some(f64::INFINITY), _) | (_, Some(f64::NEG_INFINITY)) => [to, from],
        _ => [from.min(to), from.max(to)],
    }
}

/// Whether the supports leave no gap: the lower limit, and each support's end before the upper, lies in a support.
fn covers<'g>(components: &[Component<'_, 'g>], [low, high]: [Expr<'g>; 2]) -> Expr<'g> {
    let builder = low.builder;
    let starts = components.iter().map(|component| component.support[1].max(low)).chain([low]);
    builder.product(starts.map(|x| {
        let holders = components
            .iter()
            .map(|Component { support, weight, .. }| support[0].at_most(x) * x.less(support[1]) * weight.above(0.0));
        holders.fold(high.at_most(x), Expr::max)
    }))
}

fn mixture<'a, 'g>(
    cube: &mut Cube<'g>,
    ast: &'a Ast,
    site: &Site<'_, 'g>,
    range: [Expr<'g>; 2],
) -> Parsed<Vec<Component<'a, 'g>>> {
    let terms = match &ast.kind {
        Kind::Chain(first, rest) if rest.iter().all(|term| term.0 == "+") => {
            [&**first].into_iter().chain(rest.iter().map(|term| &term.1)).collect()
        }
        _ => vec![ast],
    };
    if terms.len() > MOST_COMPONENTS {
        return Err(Mistake::new(format!("a mixture can have at most {MOST_COMPONENTS} components"), &ast.span));
    }
    let mut components = Vec::new();
    for term in terms {
        let (weight, law) = match &term.kind {
            Kind::Chain(first, rest) => match &rest[..] {
                [factors @ .., ("*", law)] => (
                    cube.scope
                        .scalar(&Ast { kind: Kind::Chain(first.clone(), factors.to_vec()), span: term.span.clone() })?,
                    law,
                ),
                _ => {
                    return Err(Mistake::new("expected a distribution", &term.span)
                        .help("a mixture is `0.5*A+0.5*B`; a formula goes in `density(...)`"));
                }
            },
            _ => (cube.scope.builder.constant(1.0), term),
        };
        cube.guards.push((
            weight.less(0.0).equals(0.0),
            format!("a weight in the proposal for {} is negative", site.label).into(),
        ));
        components.push(match &law.kind {
            Kind::Call(name, args) if name == "inverse" => inverse(cube, args, law, weight, site)?,
            Kind::Call(name, _) if name == "density" => {
                return Err(Mistake::new("`density` takes one formula and stands alone", &law.span)
                    .help("put the whole mixture inside it"));
            }
            _ => Component::named(cube.distribution(law, site.label, site.position)?, weight, range),
        });
    }
    Ok(components)
}

/// A density that does not belong to its inverse would give a wrong result with no sign of it, so it is checked.
fn inverse<'a, 'g>(
    cube: &mut Cube<'g>,
    args: &'a [Ast],
    whole: &Ast,
    weight: Expr<'g>,
    site: &Site<'_, 'g>,
) -> Parsed<Component<'a, 'g>> {
    let [quantile, density] = args else {
        return Err(Mistake::new("`inverse` takes an inverse CDF and a density", &whole.span)
            .help("as in `x~inverse(sqrt(u), 2*x)`"));
    };
    let scope = &mut cube.scope;
    let builder = scope.builder;
    let middle = vec![0.5; site.axis];
    for u in CHECKED_AT {
        let mut at = |u: f64| scope.with("u", builder.constant(u), |scope| scope.scalar(quantile));
        let (x, slope) = (at(u)?, (at(u + STEP)? - at(u - STEP)?).abs() / (2.0 * STEP));
        let product = scope.with(site.name, x, |scope| scope.scalar(density))? * slope;
        scope.pin(product);
        let product = scope.peek(product, &middle);
        if !(-TOLERANCE..TOLERANCE).contains(&(product - 1.0)) {
            let help =
                format!("the density times the slope of the inverse must be 1, but at u = {u} it is {product:.6}");
            return Err(Mistake::new("this density does not belong to this inverse CDF", &whole.span).help(help));
        }
    }
    let mut at = |u: f64| scope.with("u", builder.constant(u), |scope| scope.scalar(quantile));
    let (first, last) = (at(0.0)?, at(1.0)?);
    // Rounding must not turn an exact fit, or the pole of a tangent, into a gap.
    let widen = |end: Expr<'g>, sign: f64| {
        end.abs().above(FAR).select(sign * f64::INFINITY, end + sign * WIDENING * end.abs().max(1e-3))
    };
    let support = [widen(first.min(last), -1.0), widen(first.max(last), 1.0)];
    Ok(Component { law: Law::Inverse { quantile, density }, weight, support })
}
