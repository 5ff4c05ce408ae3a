//! Syntax tree to graph: names are looked up, and sums and arrays are written out.

use std::collections::{BTreeSet, HashMap};
use std::f64::consts::{E, PI};
use std::rc::Rc;

use super::functions::{self, FUNCTIONS};
use super::{Ast, Kind, Mistake, Parsed, Span, parse};
use crate::error::closest;
use crate::failure::Result;
use crate::graph::{Builder, Expr, Op};
use crate::limits;
use crate::message::{Message, setting};

#[derive(Clone)]
pub enum Value<'g> {
    Scalar(Expr<'g>),
    Array(Rc<[Expr<'g>]>),
}

impl<'g> Value<'g> {
    pub fn elements(&self) -> &[Expr<'g>] {
        match self {
            Self::Scalar(expr) => std::slice::from_ref(expr),
            Self::Array(elements) => elements,
        }
    }
}

pub struct Scope<'g> {
    pub builder: &'g Builder,
    names: HashMap<String, Value<'g>>,
    param_values: Vec<f64>,
    /// The parameters whose values shaped the graph, such as an array's size. The others are mere data.
    pub pinned: BTreeSet<usize>,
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
        let names = constants.chain(named).map(|(name, expr)| (name, Value::Scalar(expr))).collect();
        Self {
            builder,
            names,
            param_values: params.iter().map(|param| param.1).collect(),
            pinned: BTreeSet::new(),
            work: 0,
        }
    }

    pub fn knows(&self, name: &str) -> bool {
        self.names.contains_key(name)
    }

    pub fn define(&mut self, name: &str, value: Value<'g>) {
        self.names.insert(name.into(), value);
    }

    /// Runs `body` with `name` bound to `value`.
    pub fn with<T>(&mut self, name: &str, value: Expr<'g>, body: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.names.insert(name.into(), Value::Scalar(value));
        let result = body(self);
        match outer {
            Some(outer) => self.define(name, outer),
            None => drop(self.names.remove(name)),
        }
        result
    }

    /// A whole formula. Its definitions stay in scope for later ones.
    pub fn text(&mut self, text: &str) -> Result<Value<'g>> {
        parse(text).and_then(|ast| self.value(&ast)).map_err(|mistake| mistake.within(text))
    }

    pub fn scalar_text(&mut self, text: &str) -> Result<Expr<'g>> {
        parse(text).and_then(|ast| self.scalar(&ast)).map_err(|mistake| mistake.within(text))
    }

    pub fn scalar(&mut self, ast: &Ast) -> Parsed<Expr<'g>> {
        match self.value(ast)? {
            Value::Scalar(expr) => Ok(expr),
            Value::Array(_) => Err(Mistake::new("expected one number here, not an array", &ast.span)),
        }
    }

    /// The value at this point of the unit cube with today's parameters. Nothing is pinned.
    pub fn peek(&self, expr: Expr<'g>, point: &[f64]) -> f64 {
        expr.as_constant().unwrap_or_else(|| {
            let graph = self.builder.graph();
            let mut values: HashMap<usize, f64> = HashMap::new();
            for id in graph.schedule(&[expr.id]) {
                let node = &graph.nodes[id];
                let args = Vec::from_iter(node.args.iter().map(|arg| values[arg]));
                let value = graph.value_of(node.op, &args, point, &self.param_values);
                values.insert(id, value.unwrap_or(f64::NAN));
            }
            values[&expr.id]
        })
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

    pub fn whole_number(&mut self, ast: &Ast) -> Parsed<f64> {
        let expr = self.scalar(ast)?;
        if expr.varies() {
            return Err(Mistake::new("an index or a count cannot depend on a variable of integration", &ast.span));
        }
        self.pin(expr);
        let value = self.peek(expr, &[]);
        if value.fract() != 0.0 {
            return Err(Mistake::new(format!("expected a whole number, but this is {value}"), &ast.span));
        }
        Ok(value)
    }

    fn spend(&mut self, amount: usize, span: &Span) -> Parsed<()> {
        self.work = self.work.saturating_add(amount);
        if self.work > 5 * limits::OPERATIONS || self.builder.graph().nodes.len() > limits::OPERATIONS {
            let message = format!("written out, the formula passes the limit of {} operations", limits::OPERATIONS);
            return Err(Mistake::new(message, span).help("use fewer terms, or a WGSL function or closure with a loop"));
        }
        Ok(())
    }

    pub fn value(&mut self, ast: &Ast) -> Parsed<Value<'g>> {
        let span = &ast.span;
        self.spend(1, span)?;
        match &ast.kind {
            Kind::Number(value) => Ok(Value::Scalar(self.builder.constant(*value))),
            Kind::Name(name) => self.names.get(name).cloned().ok_or_else(|| self.unknown_name(name, span)),
            Kind::Array(items) if items.is_empty() => Err(Mistake::new("an array needs at least one element", span)),
            Kind::Array(items) => Ok(Value::Array(items.iter().map(|item| self.scalar(item)).collect::<Parsed<_>>()?)),
            Kind::Index(parts) => self.index(&parts[0], &parts[1]),
            Kind::Call(name, args) => self.call(name, args, span),
            Kind::Range(..) => {
                Err(Mistake::new("a range belongs last in a sum or product", span).help("as in `sum(x^i, i=1..5)`"))
            }
            Kind::Prefix(sign, inner) => {
                let inner = self.value(inner)?;
                self.each(&[inner], span, |x| match *sign {
                    "-" => -x[0],
                    "√" => x[0].sqrt(),
                    "not" => x[0].equals(0.0),
                    _ => x[0],
                })
            }
            Kind::Chain(first, rest) => self.chain(first, rest, span),
            Kind::Block(definitions, result) => {
                for (name, definition) in definitions {
                    let value = self.value(definition)?;
                    self.define(name, value);
                }
                self.value(result)
            }
        }
    }

    fn chain(&mut self, first: &Ast, rest: &[(&str, Ast)], span: &Span) -> Parsed<Value<'g>> {
        let mut result = self.value(first)?;
        let mut previous = None;
        for (sign, operand) in rest {
            let right = self.value(operand)?;
            result = match previous {
                // `a < x < b` means both comparisons, as in mathematics.
                Some(middle) => {
                    self.each(&[result, middle, right.clone()], span, |x| x[0] * functions::operator(sign, x[1], x[2]))?
                }
                None => self.each(&[result, right.clone()], span, |x| functions::operator(sign, x[0], x[1]))?,
            };
            previous = functions::is_comparison(sign).then_some(right);
        }
        Ok(result)
    }

    /// Applies `f` element by element; single numbers stand for every element.
    fn each(&mut self, args: &[Value<'g>], span: &Span, f: impl Fn(&[Expr<'g>]) -> Expr<'g>) -> Parsed<Value<'g>> {
        let mut lengths = args.iter().filter(|arg| matches!(arg, Value::Array(_))).map(|arg| arg.elements().len());
        let at = |k: usize| f(&args.iter().map(|arg| arg.elements()[k % arg.elements().len()]).collect::<Vec<_>>());
        let Some(length) = lengths.next() else { return Ok(Value::Scalar(at(0))) };
        if let Some(other) = lengths.find(|&other| other != length) {
            return Err(Mistake::new(format!("arrays of {length} and {other} elements cannot be combined"), span));
        }
        self.spend(length, span)?;
        Ok(Value::Array((0..length).map(at).collect()))
    }

    fn index(&mut self, array: &Ast, index: &Ast) -> Parsed<Value<'g>> {
        if let Kind::Name(name) = &array.kind
            && let Some(function) = functions::canonical(name).filter(|_| !self.names.contains_key(name))
        {
            let help = format!("functions take round brackets: write `{function}(...)`");
            return Err(Mistake::new(format!("`{name}` is a function, not an array"), &array.span).help(help));
        }
        let Value::Array(elements) = self.value(array)? else {
            return Err(Mistake::new("this is one number, not an array", &array.span)
                .help("declare an array as `x[1..3]=0..1`"));
        };
        let position = self.whole_number(index)?;
        if position < 1.0 || position > elements.len() as f64 {
            let help = format!("indices run from 1 to {}", elements.len());
            return Err(Mistake::new(format!("there is no element {position}"), &index.span).help(help));
        }
        Ok(Value::Scalar(elements[position as usize - 1]))
    }

    fn call(&mut self, typed: &str, args: &[Ast], span: &Span) -> Parsed<Value<'g>> {
        let name = functions::canonical(typed).ok_or_else(|| self.unknown_function(typed, span))?;
        let Some(&(_, arity, definition)) = FUNCTIONS.iter().find(|function| function.0 == name) else {
            return self.reduction(name, args, span);
        };
        if args.len() != arity {
            let noun = if arity == 1 { "argument" } else { "arguments" };
            let mistake = Mistake::new(format!("`{name}` takes {arity} {noun}, not {}", args.len()), span);
            return Err(if name == "log" {
                mistake.help("for another base, write `log(x)/log(base)`")
            } else {
                mistake
            });
        }
        let values = args.iter().map(|arg| self.value(arg)).collect::<Parsed<Vec<_>>>()?;
        self.each(&values, span, definition)
    }

    fn reduction(&mut self, name: &str, args: &[Ast], span: &Span) -> Parsed<Value<'g>> {
        let builder = self.builder;
        let reduce = |terms: &[Expr<'g>]| {
            let terms = terms.iter().copied();
            match name {
                "prod" => builder.product(terms),
                "mean" => builder.sum(terms.clone()) / terms.len() as f64,
                "min" => terms.reduce(Expr::min).unwrap_or(builder.constant(f64::INFINITY)),
                "max" => terms.reduce(Expr::max).unwrap_or(builder.constant(f64::NEG_INFINITY)),
                "norm" => builder.sum(terms.map(Expr::square)).sqrt(),
                _ => builder.sum(terms),
            }
        };
        let terms = match args {
            [array] => {
                let array = self.value(array)?;
                self.spend(array.elements().len(), span)?;
                if name != "cumsum" {
                    return Ok(Value::Scalar(reduce(array.elements())));
                }
                let running = array.elements().iter().scan(builder.constant(0.0), |sum, &term| {
                    *sum = *sum + term;
                    Some(*sum)
                });
                return Ok(Value::Array(running.collect()));
            }
            [body, Ast { kind: Kind::Range(index, ends), span }] if name != "cumsum" => {
                let first = self.whole_number(&ends[0])?;
                let count = (self.whole_number(&ends[1])? - first + 1.0) as usize;
                self.spend(count, span)?;
                let term = |k: usize| self.with(index, builder.constant(first + k as f64), |scope| scope.value(body));
                (0..count).map(term).collect::<Parsed<Vec<_>>>()?
            }
            [_, _, ..] if matches!(name, "min" | "max") => {
                args.iter().map(|arg| self.value(arg)).collect::<Parsed<_>>()?
            }
            _ => {
                let help = "as in `sum(x)` or `sum(x[i]^i, i=1..3)`";
                return Err(Mistake::new(format!("`{name}` takes an array, or a formula and a range"), span).help(help));
            }
        };
        self.spend(terms.len() * terms.iter().map(|term| term.elements().len() - 1).max().unwrap_or(0), span)?;
        self.each(&terms, span, reduce)
    }

    fn unknown_name(&self, name: &str, span: &Span) -> Mistake {
        let declare = Message::from(format!("give it limits, as in `{name}=0..1`, or a value, as in `"))
            + setting("param", format!("{name}=1"))
            + "`";
        let known = |part: &str| self.names.contains_key(part);
        let halves = name.char_indices().take(16).map(|(at, _)| name.split_at(at)).find(|(a, b)| known(a) && known(b));
        let help = match (closest(name, self.names.keys().map(String::as_str)), halves) {
            (_, Some((a, b))) => format!("to multiply, write `{a}*{b}`; otherwise ").as_str() + declare,
            _ if name == "E" => "Euler's number is `e`; otherwise " + declare,
            (Some(similar), _) if name.len() > 2 || similar.eq_ignore_ascii_case(name) => {
                format!("did you mean `{similar}`? Otherwise ").as_str() + declare
            }
            _ if functions::is_function(name) => {
                format!("call the function as `{name}(x)`; otherwise ").as_str() + declare
            }
            _ => declare + "; limits may use only earlier variables",
        };
        Mistake::new(format!("`{name}` has no limits or value"), span).help(help)
    }

    fn unknown_function(&self, name: &str, span: &Span) -> Mistake {
        let help = match closest(name, functions::names()) {
            _ if self.names.contains_key(name) => format!("to multiply, write `{name}*(...)`; to index, `{name}[...]`"),
            Some(similar) => format!("did you mean `{similar}`?"),
            None => format!("the functions are {}", functions::names().collect::<Vec<_>>().join(" ")),
        };
        Mistake::new(format!("unknown function `{name}`"), &(span.start..span.start + name.len())).help(help)
    }
}
