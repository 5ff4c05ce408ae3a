//! The variables as functions on the unit cube, and what the rewrites add as they go.

use std::ops::Range;

use super::distribution::Distribution;
use super::ends::{Ends, sharpen};
use super::limits::{Placed, Stretch};
use crate::formula::{Ast, Parsed, Scope};
use crate::graph::{Expr, Id, Unit};
use crate::message::Message;
use crate::stats::Warning;

pub struct Cube<'g> {
    pub scope: Scope<'g>,
    pub variables: Vec<(String, Expr<'g>)>,
    /// For each axis, the variable that it moves most.
    pub axes: Vec<usize>,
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
    /// Nodes that place a variable, among which a comparison is no jump or kink of the integrand.
    pub smooth: Vec<Range<Id>>,
    /// If this is there, variables with proposals are spread evenly instead, and it gets each proposal's density there.
    pub proposed: Option<Vec<Expr<'g>>>,
    /// If this is there, each whole-number variable is its input itself, and it gets that variable's law.
    pub counts: Option<Vec<Count>>,
    /// See `Family::roundings`.
    pub skew: f64,
}

/// The law of a whole-number variable, by the nodes of its arguments.
#[derive(Clone, Copy)]
pub enum Count {
    /// From the first, to just before the second.
    Each([Id; 2]),
    Poisson(Id),
    Binomial([Id; 2]),
}

impl Count {
    pub fn arguments(self) -> [Id; 2] {
        match self {
            Self::Each(both) | Self::Binomial(both) => both,
            Self::Poisson(mean) => [mean; 2],
        }
    }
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
    /// Whether the variable is the floor of what is drawn.
    pub is_whole: bool,
}

impl<'g> Cube<'g> {
    /// One with finite limits, for the variable of this number.
    pub fn add_axis(&mut self, variable: usize) -> Unit<'g> {
        self.axes.push(variable);
        self.unbounded.push(false);
        self.reaches.push(None);
        self.scope.builder.unit(self.axes.len() - 1)
    }

    /// Its ends, if it has any, are those of this axis.
    pub fn add_variable(&mut self, label: &str, placed: Placed<'g>, axis: usize) {
        self.ends.push(Ends { x: placed.x, ends: placed.ends, flags: [0, 1].map(|end| Ends::flag(axis, end)) });
        self.jacobian.extend(placed.jacobian);
        self.variables.push((label.into(), placed.x));
    }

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
