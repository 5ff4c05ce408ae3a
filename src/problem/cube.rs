//! The variables as functions on the unit cube, and what the rewrites add as they go.

use serde::{Deserialize, Serialize};

use super::distribution::Distribution;
use crate::formula::{Ast, Parsed, Scope};
use crate::graph::Expr;
use crate::message::Message;
use crate::stats::Warning;

/// How the cube becomes the variables. Stored maps live on the cube, so files record this, and a released kind stays.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum ChangeOfVariable {
    /// Each axis by itself, with no shift or scale: linear between finite limits, t/(1 − t) on a half line,
    /// (t − ½)/(t(1 − t)) on the whole line, and the quantile function of a distribution.
    #[default]
    Standard,
}

pub struct Cube<'g> {
    pub scope: Scope<'g>,
    pub variables: Vec<(String, Expr<'g>)>,
    pub unbounded: Vec<bool>,
    /// Factors of the Jacobian and of the importance weights.
    pub jacobian: Vec<Expr<'g>>,
    pub guards: Vec<(Expr<'g>, Message)>,
    pub warnings: Vec<Warning>,
    /// If this is there, variables with proposals are spread evenly instead, and it gets each proposal's density there.
    pub proposed: Option<Vec<Expr<'g>>>,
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
}
