//! A velocity of the points that follows some surfaces as a parameter moves them.
//!
//! With J the margins' slopes, it is −Jᵀ(JJᵀ + D)⁻¹ times their change with the parameter. The diagonal D is 0 on each
//! surface, so points there stay on it, and grows away from it, so the velocity fades and has no pole.

use rustc_hash::FxHashMap;

use super::premises::{Followed, Premises};
use super::surfaces::Terrain;
use crate::graph::{Expr, Op};
use crate::limits::OPERATIONS;
use crate::problem::chart::normal_axis;
use crate::problem::cube::Cube;

/// An axis of the cube moves at so many times u(1 − u), which in the middle is what a normal variable's probability does.
/// No point then crosses a face.
const PACE: f64 = 1.6;
/// More normal variables than this move together where they can, since each direction costs a pass over the velocity.
const FEW_NORMALS: usize = 2;

type Seeds<'g> = Vec<(Expr<'g>, Expr<'g>)>;

/// A way for points to move.
struct Direction<'g> {
    seeds: Seeds<'g>,
    /// The divergence of that move, under the points' own density.
    drift: Expr<'g>,
}

/// For each axis that is used only as one, its standard normal variable.
fn normals<'g>(results: &[Expr<'g>]) -> FxHashMap<usize, Expr<'g>> {
    let (builder, roots) = (results[0].builder, Vec::from_iter(results.iter().map(|own| own.id)));
    let graph = builder.graph();
    let order = graph.schedule_down_to(&roots, |id| normal_axis(&graph, id).is_some());
    let mut normals =
        FxHashMap::from_iter(order.iter().filter_map(|&id| Some((normal_axis(&graph, id)?, builder.node(id)))));
    for id in order {
        if let Op::Input(axis) | Op::Complement(axis) = graph.nodes[id].op {
            normals.remove(&(axis as usize));
        }
    }
    normals
}

impl<'g> Direction<'g> {
    fn of_axis(cube: &Cube<'g>, axis: usize, normal: Option<Expr<'g>>) -> Self {
        let builder = cube.scope.builder;
        let (zero, one, unit) = (builder.constant(0.0), builder.constant(1.0), builder.unit(axis));
        match (normal, cube.reaches[axis]) {
            (Some(z), _) => Self { seeds: vec![(z, one)], drift: -z },
            // The frame's slope is the density of the points, so it is held still.
            (_, Some(reach)) => {
                let (x, scale) = (builder.node(reach.offset), cube.stretches.get(axis).map_or(one, |own| own.scale));
                let (pace, drift) = if reach.is_whole_line { (scale, zero) } else { (x, one) };
                Self { seeds: vec![(x, pace), (builder.node(reach.slope), zero)], drift }
            }
            _ => {
                let pace = unit.value * unit.complement * PACE;
                Self {
                    seeds: vec![(unit.value, pace), (unit.complement, -pace)],
                    drift: (unit.complement - unit.value) * PACE,
                }
            }
        }
    }

    /// That in which a margin rises fastest at the middle of the cube.
    fn steepest(margin: Expr<'g>, normals: &[Expr<'g>]) -> Self {
        let (builder, slopes) = (margin.builder, Vec::from_iter(margin.gradient(normals).iter().map(|own| own.id)));
        let graph = builder.graph().clone();
        let middle = |op: Op| matches!(op, Op::Input(_) | Op::Complement(_)).then(|| builder.constant(0.5));
        let slopes = builder.copy(&graph, &slopes, |_, node, _| middle(node.op));
        let length = builder.sum(slopes.iter().map(|own| own.square())).sqrt();
        let seeds = Vec::from_iter(normals.iter().zip(slopes).map(|(&z, slope)| (z, slope / length)));
        Self { drift: -builder.sum(seeds.iter().map(|&(z, step)| z * step)), seeds }
    }
}

/// The seeds of a move along all these directions at once, each at its speed.
fn together<'g>(directions: &[Direction<'g>], speeds: &[Expr<'g>]) -> Seeds<'g> {
    let mut seeds = Seeds::new();
    for (direction, &speed) in directions.iter().zip(speeds) {
        for &(node, step) in &direction.seeds {
            let change = if step.as_constant() == Some(0.0) { step } else { speed * step };
            match seeds.iter_mut().find(|own| own.0.id == node.id) {
                Some(known) => known.1 = known.1 + change,
                None => seeds.push((node, change)),
            }
        }
    }
    seeds
}

/// By Gauss's elimination. Where two surfaces are one, the second's equation says nothing new, and its pivot is only rounding.
fn solve<'g>(mut matrix: Vec<Vec<Expr<'g>>>, mut right: Vec<Expr<'g>>) -> Vec<Expr<'g>> {
    let floors = Vec::from_iter((0..right.len()).map(|row| matrix[row][row] * right[0].builder.epsilon().sqrt()));
    for pivot in 0..right.len() {
        if pivot > 0 {
            matrix[pivot][pivot] =
                matrix[pivot][pivot].below(floors[pivot]).select(floors[pivot], matrix[pivot][pivot]);
        }
        for row in pivot + 1..right.len() {
            let factor = matrix[pivot][row] / matrix[pivot][pivot];
            right[row] = right[row] - factor * right[pivot];
            (row..right.len())
                .for_each(|column| matrix[row][column] = matrix[row][column] - factor * matrix[pivot][column]);
        }
    }
    for row in (0..right.len()).rev() {
        let known = (row + 1..right.len()).map(|column| matrix[row][column] * right[column]);
        right[row] = (right[row] - right[row].builder.sum(known)) / matrix[row][row];
    }
    right
}

/// One for each direction.
fn speeds<'g>(margins: &[Expr<'g>], directions: &[Direction<'g>], param: (Expr<'g>, Expr<'g>)) -> Vec<Expr<'g>> {
    let builder = param.0.builder;
    let columns = Vec::from_iter(directions.iter().map(|own| builder.tangents(margins, &own.seeds)));
    let slopes = Vec::from_iter((0..margins.len()).map(|row| Vec::from_iter(columns.iter().map(|column| column[row]))));
    let is_there = |own: &Expr| own.as_constant() != Some(0.0);
    let dot = |a: &[Expr<'g>], b: &[Expr<'g>]| {
        builder.sum(a.iter().zip(b).filter(|(a, b)| is_there(a) && is_there(b)).map(|(&a, &b)| a * b))
    };
    let entry = |row: usize, column: usize| {
        let (product, margin) = (dot(&slopes[row], &slopes[column]), margins[row]);
        if row != column {
            return product;
        }
        // With the bend along the slope, the points in a ball of any size just spread out as it grows.
        let product = product + margin.tiny();
        let bend = dot(&builder.tangents(&slopes[row], &together(directions, &slopes[row])), &slopes[row]) / product;
        product.hypot(2.0 * margin * bend) + margin.square()
    };
    let matrix = (0..margins.len()).map(|row| (0..margins.len()).map(|column| entry(row, column)).collect()).collect();
    let multipliers = solve(matrix, builder.tangents(margins, &[param]));
    columns.iter().map(|column| -dot(column, &multipliers)).collect()
}

pub struct Flow<'g> {
    /// The velocity.
    pub seeds: Seeds<'g>,
    pub divergence: Expr<'g>,
}

impl<'g> Flow<'g> {
    /// It is at rest if `param` moves no jump.
    pub fn new(
        terrain: &Terrain<'_, 'g>,
        param: (Expr<'g>, Expr<'g>),
        earlier: &[(Expr<'g>, Expr<'g>)],
        premises: &mut Premises,
    ) -> Result<Self, &'static str> {
        let (cube, builder, normals) = (terrain.cube, param.0.builder, normals(terrain.results));
        let of_axis = |axis: &usize| Direction::of_axis(cube, *axis, normals.get(axis).copied());
        // At unlike speeds, so that no two cancel.
        let along = |axes: &[usize]| {
            let speeds = Vec::from_iter(axes.iter().map(|&axis| builder.input(cube.axes.len() + axis)));
            together(&Vec::from_iter(axes.iter().map(of_axis)), &speeds)
        };
        let (margins, mut axes) = terrain.margins(param, earlier, along)?;
        let moved = Vec::from_iter(axes.iter().filter_map(|axis| normals.get(axis).copied()));
        let mut directions = Vec::from_iter(
            margins.iter().filter(|_| moved.len() > FEW_NORMALS).map(|&own| Direction::steepest(own, &moved)),
        );
        let slopes = Vec::from_iter(margins.iter().zip(&directions).map(|(margin, own)| margin.tangent(&own.seeds).id));
        if !directions.is_empty() && terrain.with_setting(|setting| setting.keep_their_signs(&slopes)) {
            axes.retain(|axis| !normals.contains_key(axis));
            premises.monotone.extend(slopes);
        } else {
            directions.clear();
        }
        directions.extend(axes.iter().map(of_axis));
        let (speeds, mut divergence) = (speeds(&margins, &directions, param), builder.constant(0.0));
        for (direction, &speed) in directions.iter().zip(&speeds) {
            divergence = divergence + speed.tangent(&direction.seeds) + speed * direction.drift;
            if builder.graph().nodes.len() > OPERATIONS {
                return Err("it moves a jump or a kink that depends on too many variables");
            }
        }
        let seeds = together(&directions, &speeds);
        premises.followed.extend(margins.iter().map(|margin| Followed {
            margin: margin.id,
            change: margin.tangent(&[param]).id,
            slip: margin.tangent(&[&[param], &seeds[..]].concat()).id,
        }));
        Ok(Self { seeds, divergence })
    }
}
