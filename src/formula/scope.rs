//! The names that a formula can use, and what is known of their values as it is read.

use std::collections::{BTreeSet, HashMap};
use std::f64::consts::{E, PI};

use super::complex::Number;
use super::data::Data;
use super::value::{LONG, Value, counters};
use super::{Mistake, Parsed, Span};
use crate::graph::{Builder, Expr, Op, Precision};
use crate::limits;

/// A use of a table that holds its end values beyond its range.
pub struct Reading<'g> {
    pub value: Expr<'g>,
    pub is_outside: Expr<'g>,
    pub note: String,
}

pub struct Scope<'g> {
    pub builder: &'g Builder,
    pub(super) names: HashMap<String, Value<'g>>,
    pub(super) data: Vec<Data>,
    param_values: Vec<f64>,
    /// The parameters whose values shaped the graph, such as an array's size. The others are mere data.
    pub pinned: BTreeSet<usize>,
    /// Those that the integral is differentiated by.
    pub differentiated: Vec<usize>,
    pub readings: Vec<Reading<'g>>,
    /// Counts work that folds away too, which the graph's size would not show.
    work: usize,
}

const CONSTANTS: &[(&str, f64)] = &[
    ("pi", PI),
    ("π", PI),
    ("Pi", PI),
    ("PI", PI),
    ("M_PI", PI),
    ("e", E),
    ("inf", f64::INFINITY),
    ("Inf", f64::INFINITY),
    ("infinity", f64::INFINITY),
    ("Infinity", f64::INFINITY),
    ("oo", f64::INFINITY),
];

impl<'g> Scope<'g> {
    pub fn new(builder: &'g Builder, params: &[(String, f64)]) -> Self {
        let constants = CONSTANTS.iter().map(|&(name, value)| (name.to_string(), builder.constant(value)));
        let named = params.iter().enumerate().map(|(index, (name, _))| (name.clone(), builder.param(index)));
        let names = constants.chain(named).map(|(name, expr)| (name, Value::scalar(expr))).collect();
        let (param_values, (data, pinned, differentiated, readings)) =
            (params.iter().map(|param| param.1).collect(), Default::default());
        Self { builder, names, data, param_values, pinned, differentiated, readings, work: 0 }
    }

    pub fn knows(&self, name: &str) -> bool {
        self.names.contains_key(name)
    }

    pub fn define(&mut self, name: &str, value: Value<'g>) {
        self.names.insert(name.into(), value);
    }

    /// It must have passed its check.
    pub fn define_data(&mut self, data: &Data) {
        self.define(&data.name, Value::of_numbers(self.builder, data.shape.clone(), data.values.clone()));
        self.data.push(data.clone());
    }

    /// Runs `body` with `name` bound to `value`.
    pub fn with<T>(&mut self, name: &str, value: Expr<'g>, body: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.names.insert(name.into(), Value::scalar(value));
        let result = body(self);
        match outer {
            Some(outer) => self.define(name, outer),
            None => drop(self.names.remove(name)),
        }
        result
    }

    fn evaluate(&self, expr: Expr<'g>, point: &[f64]) -> Vec<f64> {
        let graph = self.builder.graph();
        graph.evaluate_in_order(graph.schedule(&[expr.id]), point, &self.param_values, Precision::F64)
    }

    /// The value at this point of the unit cube with today's parameters. Nothing is pinned.
    pub fn peek(&self, expr: Expr<'g>, point: &[f64]) -> f64 {
        expr.as_constant().unwrap_or_else(|| self.evaluate(expr, point)[expr.id])
    }

    /// Marks the parameters under `expr` as part of the graph's shape.
    pub fn pin(&mut self, expr: Expr<'g>) {
        if expr.as_constant().is_none() {
            let graph = self.builder.graph();
            let ops = graph.schedule(&[expr.id]).into_iter().map(|id| graph.nodes[id].op);
            self.pinned
                .extend(ops.filter_map(|op| if let Op::Param(index) = op { Some(index as usize) } else { None }));
        }
    }

    /// For each parameter, its value if that is part of the graph's shape.
    pub fn pinned_values(&self) -> Vec<Option<f64>> {
        self.param_values
            .iter()
            .enumerate()
            .map(|(index, &value)| self.pinned.contains(&index).then_some(value))
            .collect()
    }

    /// A constant in place of what depends on parameters alone, which are pinned.
    pub fn settled(&mut self, expr: Expr<'g>) -> Expr<'g> {
        if !expr.is_fixed() {
            return expr;
        }
        self.pin(expr);
        self.builder.constant(self.peek(expr, &[]))
    }

    /// The same where that is only quicker, so that a derivative still sees its parameter.
    pub fn settled_if_free(&mut self, expr: Expr<'g>) -> Expr<'g> {
        let order = self.builder.graph().schedule(&[expr.id]);
        let is_under = |&index: &usize| order.contains(&self.builder.param(index).id);
        if self.differentiated.iter().any(is_under) { expr } else { self.settled(expr) }
    }

    /// Its values as its one counter runs, unless it varies. Its parameters are pinned.
    pub(super) fn column(&mut self, expr: Expr<'g>) -> Option<Vec<f64>> {
        let (&[counter], false) = (&expr.open()[..], expr.varies()) else { return None };
        self.pin(expr);
        Some(self.builder.graph().column(expr.id, counter, &mut self.evaluate(expr, &[])))
    }

    /// Its numbers row after row, if they are real and do not vary. Its parameters are pinned.
    pub fn numbers(&mut self, value: &Value<'g>) -> Option<Vec<f64>> {
        let (builder, shape) = (self.builder, value.shape());
        if value.is_complex() || !value.is_counted() {
            let real = |cell: &Number<'g>| self.settled(cell.re).as_constant().filter(|_| cell.im.is_none());
            return value.cells().iter().map(real).collect();
        }
        let (last, mut numbers) = (counters(shape)[shape.len() - 1], Vec::with_capacity(value.count()));
        for row in 0..value.count() / shape[shape.len() - 1] {
            let cell = value.at(&[builder.constant(row as f64), builder.count(last)]).re;
            match self.settled(cell).as_constant() {
                Some(all) => numbers.extend(std::iter::repeat_n(all, last.count as usize)),
                None => numbers.extend(self.column(cell).filter(|_| cell.open()[..] == [last])?),
            }
        }
        Some(numbers)
    }

    pub(super) fn spend(&mut self, amount: usize, span: &Span) -> Parsed<()> {
        self.work = self.work.saturating_add(amount);
        if self.work > 5 * limits::OPERATIONS || self.builder.graph().nodes.len() > limits::OPERATIONS {
            let message = format!("written out, the formula passes the limit of {} operations", limits::OPERATIONS);
            return Err(Mistake::new(message, span).help("use fewer terms, or a WGSL function or closure with a loop"));
        }
        Ok(())
    }

    /// From the cell at any places. That is asked for once if the result is long and `may_loop`, and else for each.
    pub(super) fn build(
        &mut self,
        shape: Vec<usize>,
        may_loop: bool,
        span: &Span,
        mut cell: impl FnMut(&mut Self, &[Expr<'g>]) -> Parsed<Number<'g>>,
    ) -> Parsed<Value<'g>> {
        let (builder, count) = (self.builder, shape.iter().product::<usize>());
        if may_loop && count > LONG && count <= limits::TABLE {
            let places = Vec::from_iter(counters(&shape).into_iter().map(|own| builder.count(own)));
            return Ok(Value::counted(shape, cell(self, &places)?));
        }
        self.spend(count - 1, span)?;
        let (columns, mut cells) = (shape.last().copied().unwrap_or(1), Vec::with_capacity(count));
        for index in 0..count {
            let places = [index / columns, index % columns].map(|place| builder.constant(place as f64));
            cells.push(cell(self, &places[2 - shape.len()..])?);
            self.spend(0, span)?;
        }
        Ok(Value::listed(shape, cells))
    }

    /// Its cells, row after row.
    pub fn written_out(&mut self, value: &Value<'g>, span: &Span) -> Parsed<Vec<Number<'g>>> {
        if !value.is_counted() {
            return Ok(value.cells().to_vec());
        }
        Ok(self.build(value.shape().to_vec(), false, span, |_, places| Ok(value.at(places)))?.cells().to_vec())
    }

    /// Applies `f` cell by cell. A number stands for every cell, and an array for every row of a matrix.
    pub(super) fn each(
        &mut self,
        args: &[Value<'g>],
        span: &Span,
        mut f: impl FnMut(&mut Self, &[Number<'g>]) -> Parsed<Number<'g>>,
    ) -> Parsed<Value<'g>> {
        let Some(widest) = args.iter().rev().max_by_key(|arg| arg.shape().len()).filter(|own| !own.shape().is_empty())
        else {
            return f(self, &Vec::from_iter(args.iter().map(|arg| arg.cells()[0]))).map(Value::scalar);
        };
        if let Some(other) = args.iter().find(|arg| !widest.shape().ends_with(arg.shape())) {
            let both = match (widest.shape(), other.shape()) {
                ([length], [other]) => format!("arrays of {length} and {other} elements"),
                _ => format!("{} and {}", widest.described(), other.described()),
            };
            return Err(Mistake::new(both + " cannot be combined", span));
        }
        self.build(widest.shape().to_vec(), args.iter().all(Value::suits_a_loop), span, |scope, places| {
            f(scope, &Vec::from_iter(args.iter().map(|arg| arg.at(places))))
        })
    }
}
