//! Syntax tree to graph: names are looked up, and operators and functions applied.

use super::complex::Number;
use super::functions::{self, FUNCTIONS, OF_ARRAYS, TO_REAL, not_for_complex};
use super::parser::parse;
use super::scope::Scope;
use super::value::Value;
use super::{Ast, Kind, Mistake, Parsed, Span};
use crate::error::closest;
use crate::failure::Result;
use crate::graph::Expr;
use crate::message::{Message, setting};

fn reals<'g>(numbers: &[Number<'g>]) -> Option<Vec<Expr<'g>>> {
    numbers.iter().map(|own| own.im.is_none().then_some(own.re)).collect()
}

fn operator<'g>(sign: &str, a: Number<'g>, b: Number<'g>, span: &Span) -> Parsed<Number<'g>> {
    match a.im.or(b.im) {
        None => Ok(functions::operator(sign, a.re, b.re).into()),
        Some(_) => Number::operator(sign, a, b).ok_or_else(|| not_for_complex(sign, span)),
    }
}

impl<'g> Scope<'g> {
    /// A whole formula. Its definitions stay in scope for later ones.
    pub fn text(&mut self, text: &str) -> Result<Value<'g>> {
        parse(text).and_then(|ast| self.value(&ast)).map_err(|mistake| mistake.within(text))
    }

    /// The same, written out.
    pub fn listed_text(&mut self, text: &str) -> Result<Value<'g>> {
        let value = self.text(text)?;
        let cells = self.written_out(&value, &(0..text.len())).map_err(|mistake| mistake.within(text))?;
        Ok(Value::listed(value.shape().to_vec(), cells))
    }

    pub fn scalar_text(&mut self, text: &str) -> Result<Expr<'g>> {
        parse(text).and_then(|ast| self.scalar(&ast)).map_err(|mistake| mistake.within(text))
    }

    /// One real number.
    pub fn scalar(&mut self, ast: &Ast) -> Parsed<Expr<'g>> {
        match self.value(ast)?.as_number() {
            Some(Number { re, im: None }) => Ok(re),
            Some(_) => Err(Mistake::new("expected a real number here, not a complex one", &ast.span).help(TO_REAL)),
            None => Err(Mistake::new("expected one number here, not an array", &ast.span)),
        }
    }

    pub fn whole_number(&mut self, ast: &Ast) -> Parsed<f64> {
        let expr = self.scalar(ast)?;
        if expr.varies() {
            return Err(Mistake::new("a size or a count cannot depend on a variable of integration", &ast.span));
        }
        match self.settled(expr).as_constant() {
            None => Err(Mistake::of_a_loop("a size or a count cannot depend on a loop's index", &ast.span)),
            Some(value) if value.fract() == 0.0 => Ok(value),
            Some(value) => Err(Mistake::new(format!("expected a whole number, but this is {value}"), &ast.span)),
        }
    }

    pub fn value(&mut self, ast: &Ast) -> Parsed<Value<'g>> {
        let (span, builder) = (&ast.span, self.builder);
        self.spend(1, span)?;
        match &ast.kind {
            Kind::Number(value) => Ok(Value::scalar(builder.constant(*value))),
            Kind::Imaginary(value) => Ok(Value::scalar(Number::new(builder.constant(0.0), builder.constant(*value)))),
            Kind::Name(name) => self.names.get(name).cloned().ok_or_else(|| self.unknown_name(name, span)),
            Kind::Array(items) => self.literal(items, span),
            Kind::Index(array, indices) => self.index(array, indices, span),
            Kind::Call(name, args) => self.call(name, args, span),
            Kind::Range(..) | Kind::Slice(_) => {
                Err(Mistake::new("a range belongs last in a sum or product", span).help("as in `sum(x^i, i=1..5)`"))
            }
            Kind::Prefix("√", inner) => self.call("sqrt", std::slice::from_ref(inner), span),
            Kind::Prefix(sign, inner) => {
                let inner = self.value(inner)?;
                self.each(&[inner], span, |_, x| match *sign {
                    "-" => Ok(x[0].map(|part| -part)),
                    "not" => operator("==", x[0], builder.constant(0.0).into(), span),
                    _ => Ok(x[0]),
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
                Some(middle) => self.each(&[result, middle, right.clone()], span, |_, x| {
                    Ok(x[0].times(operator(sign, x[1], x[2], span)?))
                })?,
                None if *sign == "@" => self.product(&result, &right, span)?,
                None => self.each(&[result, right.clone()], span, |_, x| operator(sign, x[0], x[1], span))?,
            };
            previous = functions::is_comparison(sign).then_some(right);
        }
        Ok(result)
    }

    fn call(&mut self, typed: &str, args: &[Ast], span: &Span) -> Parsed<Value<'g>> {
        let name = functions::canonical(typed).ok_or_else(|| self.unknown_function(typed, span))?;
        let function = FUNCTIONS.iter().find(|function| function.0 == name);
        let Some(arity) = function.map(|own| own.1).or(OF_ARRAYS.iter().find(|own| own.0 == name).map(|own| own.1))
        else {
            return self.reduction(name, args, span);
        };
        if args.len() != arity {
            let noun = if arity == 1 { "argument" } else { "arguments" };
            let mistake = Mistake::new(format!("`{name}` takes {arity} {noun}, not {}", args.len()), span);
            return Err(match name {
                "log" => mistake.help("for another base, write `log(x)/log(base)`"),
                "interp" | "spline" => mistake.help(format!("write `{name}(x, xs, ys)`")),
                "interp2" => mistake.help("write `interp2(x, y, xs, ys, m)`"),
                _ if name.starts_with("bessel") => mistake.help(format!("write `{name}(order, x)`")),
                _ => mistake,
            });
        }
        if matches!(name, "interp" | "spline" | "interp2") {
            return self.interpolation(name, args, span);
        }
        let values = args.iter().map(|arg| self.value(arg)).collect::<Parsed<Vec<_>>>()?;
        match (function, name) {
            (Some(&(.., definition)), _) => self.each(&values, span, |scope, numbers| {
                let Some(mut args) = reals(numbers) else {
                    return Number::function(name, numbers).ok_or_else(|| not_for_complex(name, span));
                };
                // Of a known order there is a fit, which is far quicker.
                if name.starts_with("bessel") && args[1].varies() {
                    args[0] = scope.settled_if_free(args[0]);
                }
                Ok(definition(&args).into())
            }),
            (_, "dot") => self.product(&values[0], &values[1], span),
            (_, "transpose") => self.transpose(&values[0], span),
            (_, "cholesky" | "inv" | "det") => self.factorised(name, &values[0], span),
            _ => self.along(name, &values[0], span),
        }
    }

    fn unknown_name(&self, name: &str, span: &Span) -> Mistake {
        let declare = Message::from(format!("give it limits, as in `{name}=0..1`, or a value, as in `"))
            + setting("param", format!("{name}=1"))
            + "`";
        let known = |part: &str| self.names.contains_key(part);
        let halves = name.char_indices().take(16).map(|(at, _)| name.split_at(at)).find(|(a, b)| known(a) && known(b));
        let help = match (closest(name, self.names.keys().map(String::as_str)), halves) {
            (_, Some((a, b))) => format!("to multiply, write `{a}*{b}`; otherwise ").as_str() + declare,
            _ if ["i", "j", "I"].contains(&name) => "the imaginary unit is `1j`; otherwise " + declare,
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
