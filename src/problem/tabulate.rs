//! Importance sampling from a density known only as a formula.
//!
//! Its inverse CDF is tabulated as straight pieces, and samples are weighed by the table's own slope, so the table's
//! coarseness costs a little variance and no bias.

use super::cube::{Cube, Site};
use super::limits::{Placed, is_infinite, place};
use crate::formula::{Ast, Mistake, Parsed};
use crate::graph::{Op, Unit};
use crate::sampling::{Coordinate, equal_mass_edges, snap_to_f32};
use crate::stats::Code;

/// The table fits a GPU's cache, and the probes put four masses in an even piece.
const PIECES: usize = 1024;
const PROBES: usize = 4096;
/// The share of points that ignore the density, so that none of the range is left out: as much as two pieces.
const FLOOR: f64 = 2e-3;

pub fn draw<'g>(cube: &mut Cube<'g>, ast: &Ast, site: &Site<'_, 'g>) -> Parsed<Placed<'g>> {
    let builder = cube.scope.builder;
    let unit = builder.unit(site.axis);
    let even = place(unit, site.limits, None);
    let density = cube.scope.with(site.name, even.x, |scope| scope.scalar(ast))? * builder.product(even.jacobian).abs();
    cube.scope.pin(density);

    let mut point = vec![0.5; site.axis + 1];
    let is_foreign = |op: Op| matches!(op, Op::Input(axis) | Op::Complement(axis) if axis as usize != site.axis);
    if builder.graph().schedule(&[density.id]).into_iter().any(|id| is_foreign(builder.node(id).op())) {
        return Err(Mistake::new(
            format!("a tabulated density and its limits can depend only on {}", site.label),
            &ast.span,
        ));
    }
    let probe_edges = Vec::from_iter((0..=PROBES).map(|edge| Coordinate::new(edge as f64 / PROBES as f64)));
    let mut masses = Vec::new();
    for probe in 0..PROBES {
        point[site.axis] = (probe as f64 + 0.5) / PROBES as f64;
        let mass = cube.scope.peek(density, &point);
        if !(0.0..f64::INFINITY).contains(&mass) {
            let x = cube.scope.peek(even.x, &point);
            return Err(Mistake::new(
                format!("the density is negative or not finite at {} = {x}", site.label),
                &ast.span,
            ));
        }
        masses.push(mass);
    }
    let total: f64 = masses.iter().sum();
    if !total.is_normal() {
        return Err(Mistake::new("the density has no mass between the limits", &ast.span));
    }
    // Far out on an infinite range, any density underflows.
    let tails = if site.limits.into_iter().any(is_infinite) { PROBES / 8 } else { 0 };
    if site.defensive == 0.0 && masses[tails..PROBES - tails].contains(&0.0) {
        cube.warnings.push(
            Code::ProposalGap
                .warn(format!("the density of {} is 0 on part of its range, which gets few points", site.label)),
        );
    }
    let floor = site.defensive.max(FLOOR);
    masses.iter_mut().for_each(|mass| *mass = (1.0 - floor) * *mass / total + floor / PROBES as f64);
    let mut edges = equal_mass_edges(&probe_edges, &masses, PIECES);
    snap_to_f32(&mut edges);

    let scaled = unit.value * PIECES as f64;
    let piece = scaled.floor().min(PIECES as f64 - 1.0);
    let of_piece = |read: fn(&[Coordinate]) -> f64| piece.look_up(edges.windows(2).map(read));
    let (width, rest) =
        (of_piece(|pair| pair[1] - pair[0]), unit.complement * PIECES as f64 - (PIECES as f64 - 1.0 - piece));
    let value = (scaled - piece) * width + of_piece(|pair| pair[0].value());
    let complement = rest * width + of_piece(|pair| pair[1].complement());
    let mut placed = place(Unit { value, complement }, site.limits, None);
    placed.jacobian.push(width * PIECES as f64);
    Ok(placed)
}
