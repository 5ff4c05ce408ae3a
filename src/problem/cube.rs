//! The variables as functions on the unit cube, and what the rewrites add as they go.

use super::distribution::Distribution;
use super::ends::{Ends, sharpen};
use super::limits::Stretch;
use crate::formula::{Ast, Parsed, Scope};
use crate::graph::{Expr, Id};
use crate::message::Message;
use crate::stats::Warning;

pub struct Cube<'g> {
    pub scope: Scope<'g>,
    pub variables: Vec<(String, Expr<'g>)>,
    pub unbounded: Vec<bool>,
    pub ends: Vec<Ends<'g>>,
    /// One for each axis, or none.
    pub stretches: Vec<Stretch<'g>>,
    /// For each axis, see `Placed::reach`.
    pub reaches: Vec<Option<Reach>>,
    /// Factors of the Jacobian and of the importance weights.
    pub jacobian: Vec<Expr<'g>>,
    pub guards: Vec<(Expr<'g>, Message)>,
    pub warnings: Vec<Warning>,
    /// If this is there, variables with proposals are spread evenly instead, and it gets each proposal's density there.
    pub proposed: Option<Vec<Expr<'g>>>,
}

/// Of an infinite range that a frame applies to: the nodes of `Placed::reach`, and whether it has two sides.
#[derive(Clone, Copy)]
pub struct Reach {
    pub offset: Id,
    pub slope: Id,
    pub is_whole_line: bool,
}

/// The variable that a proposal is for.
pub struct Site<'a, 'g> {
    pub name: &'a str,
    pub label: &'a str,
    pub axis: usize,
    pub limits: [Expr<'g>; 2],
    /// Its place in its array, and the array's length.
    pub position: (usize, usize),
    /// The share of points to draw uniformly.
    pub defensive: f64,
}

impl<'g> Cube<'g> {
    pub fn distribution(&mut self, ast: &Ast, label: &str, position: (usize, usize)) -> Parsed<Distribution<'g>> {
        let distribution = Distribution::lower(&mut self.scope, ast, position)?;
        let (holds, rule) = distribution.condition();
        self.guards.push((holds, format!("in the distribution of {label}, {rule}").into()));
        Ok(distribution)
    }

    /// The same values, with all their digits near the limits.
    pub fn sharpened(&self, values: &[Expr<'g>]) -> Vec<Expr<'g>> {
        sharpen(&self.ends, &self.scope.pinned_values(), values)
    }
}
