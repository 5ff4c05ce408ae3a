//! One term of a formula in its latent coordinates, as something to evaluate.

use std::sync::Arc;

use crate::backend::Walk;
use crate::explore::explorer::{Explorer, Rows, transposed};
use crate::failure::Result;
use crate::graph::{Fold, Op, Program};
use crate::problem::reading::{followed, with_gradients};
use crate::problem::{Chart, Problem};

/// For up to so many coordinates, of a term that costs up to so much for each axis, its gradients take less time than
/// compiling it a second time without them (race).
const FEW_NUMBERS: u64 = 4096;
const SHORT: u64 = 256;

#[derive(Clone)]
pub struct Objective {
    /// See `Terms::program`.
    pub program: Arc<Program>,
    pub params: Vec<f64>,
    pub charts: Vec<Chart>,
    /// See `Term::is_simple`.
    pub is_simple: bool,
}

impl Objective {
    pub fn of(problem: &Problem, index: usize) -> Self {
        let (terms, charts) = (problem.plain.terms(), problem.charts());
        let charts = terms.all[index].axes.iter().map(|&axis| charts[axis]).collect();
        Self {
            program: terms.program(&problem.plain, index),
            params: problem.params.clone(),
            charts,
            is_simple: terms.all[index].is_simple,
        }
    }

    /// With these axes measured from their conditional centres, in their conditional widths.
    pub fn followed(&self, followers: &[usize], anchors: &[f64]) -> Self {
        let mut charts = self.charts.clone();
        followers.iter().for_each(|&place| charts[place] = Chart::Probit);
        let program = followed(&self.program, followers, self.params.len());
        Self { program, params: [&self.params, anchors].concat(), charts, is_simple: false }
    }

    pub fn axes(&self) -> usize {
        self.charts.len()
    }

    pub fn margins(&self) -> usize {
        self.program.outputs.len() - 2
    }

    /// Whether its logarithm is a polynomial of the second degree, and it has no margins.
    pub fn is_normal(&self) -> bool {
        let graph = &self.program.graph;
        let mut degrees = vec![0_u32; graph.nodes.len()];
        for id in graph.schedule(&self.program.outputs[..1]).into_iter().filter(|&id| graph.nodes[id].varies) {
            let [a, b] = [0, 1].map(|k| graph.nodes[id].args.get(k).map_or(0, |&arg| degrees[arg]));
            degrees[id] = match graph.nodes[id].op {
                Op::Input(_) => 1,
                Op::Add | Op::Sub | Op::Neg | Op::Fold(Fold::Sum, _) => a.max(b),
                Op::Mul | Op::Weigh => a.saturating_add(b),
                Op::Div if b == 0 => a,
                _ => u32::MAX,
            };
        }
        self.margins() == 0 && degrees[self.program.outputs[0]] == 2
    }

    /// Whether it is a product of a function of each axis.
    pub fn is_separable(&self) -> bool {
        self.margins() == 0 && !self.is_black_box() && {
            let program = with_gradients(&self.program, 1);
            (0..self.axes())
                .all(|axis| program.graph.axes_of(&[program.outputs[1 + axis]]).iter().all(|&own| own == axis))
        }
    }

    /// Whether a margin is the least or the largest of several, so that Newton's method creeps from corner to corner.
    pub fn has_corners(&self) -> bool {
        let graph = &self.program.graph;
        let is_corner = |id: usize| {
            let node = &graph.nodes[id];
            matches!(node.op, Op::Min | Op::Max | Op::Fold(Fold::Min | Fold::Max, _))
                && node.args.iter().all(|&arg| graph.nodes[arg].varies)
        };
        graph.schedule(&self.program.outputs[1..=self.margins()]).into_iter().any(is_corner)
    }

    pub fn is_black_box(&self) -> bool {
        self.program.external.is_some()
    }

    /// A row for each output, at points with a row for each axis.
    pub fn values(&self, explorer: &mut Explorer, rows: Rows) -> Result<Rows> {
        let (count, numbers) = (1 + self.margins(), rows.iter().map(Vec::len).sum::<usize>() as u64);
        if self.is_black_box() || numbers > FEW_NUMBERS || self.program.cost > SHORT * self.axes() as u64 {
            return explorer.attempt(&Walk::evaluation(self.program.clone(), self.params.clone(), rows));
        }
        let mut values =
            explorer.attempt(&Walk::evaluation(with_gradients(&self.program, count), self.params.clone(), rows))?;
        values.drain(count..values.len() - 1);
        Ok(values)
    }

    /// The logarithm of its density, which is −∞ outside its region.
    pub fn log_densities(&self, explorer: &mut Explorer, rows: Rows) -> Result<Vec<f64>> {
        let values = self.values(explorer, rows)?;
        let log = |index: usize| {
            let is_inside = values[1..=self.margins()].iter().all(|margin| margin[index] > 0.0);
            Some(values[0][index] + values[self.margins() + 1][index]).filter(|log| is_inside && log.is_finite())
        };
        Ok((0..values[0].len()).map(|index| log(index).unwrap_or(f64::NEG_INFINITY)).collect())
    }

    /// Rows of the logarithm and of each margin, and then of the gradient of each. A black box's are differences, over
    /// each point's `steps`.
    pub fn slopes(&self, explorer: &mut Explorer, points: &[Vec<f64>], steps: &[&[f64]]) -> Result<Rows> {
        let (axes, count) = (self.axes(), 1 + self.margins());
        if !self.is_black_box() {
            let program = with_gradients(&self.program, count);
            return explorer.attempt(&Walk::evaluation(program, self.params.clone(), transposed(axes, points)));
        }
        let stencils = Vec::from_iter(points.iter().zip(steps).flat_map(|(point, steps)| stencil(point, steps)));
        let values = self.values(explorer, transposed(axes, &stencils))?;
        let each = |output: usize| values[output].chunks(2 * axes + 1);
        let slope = |output: usize, axis: usize| {
            each(output)
                .zip(steps)
                .map(|(own, steps)| (own[2 * axis + 2] - own[2 * axis + 1]) / (2.0 * steps[axis]))
                .collect()
        };
        let slopes = (0..count)
            .flat_map(|output| (0..axes).map(move |axis| (output, axis)))
            .map(|(output, axis)| slope(output, axis));
        Ok((0..count).map(|output| each(output).map(|own| own[0]).collect()).chain(slopes).collect())
    }
}

/// A point, and a step down and up from it on each axis.
pub fn stencil(point: &[f64], steps: &[f64]) -> Vec<Vec<f64>> {
    let mut stencil = vec![point.to_vec(); 2 * point.len() + 1];
    for (axis, step) in steps.iter().enumerate() {
        stencil[2 * axis + 1][axis] -= step;
        stencil[2 * axis + 2][axis] += step;
    }
    stencil
}
