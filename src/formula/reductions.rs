//! Sums and their like. Over data they are loops, and otherwise they are written out.

use super::complex::Number;
use super::functions::not_for_complex;
use super::scope::Scope;
use super::value::{LONG, Value, counters};
use super::{Ast, Kind, Mistake, Parsed, Span};
use crate::graph::{Counter, Expr, Fold, Op};
use crate::limits;

/// All of them, or one that stands for all as a counter runs.
pub enum Terms<'g> {
    Listed(Vec<Number<'g>>),
    Counted(Number<'g>, Counter),
}

impl<'g> Terms<'g> {
    fn all(&self) -> &[Number<'g>] {
        match self {
            Self::Listed(terms) => terms,
            Self::Counted(term, _) => std::slice::from_ref(term),
        }
    }

    fn map(&self, each: impl Fn(Number<'g>) -> Number<'g>) -> Self {
        match self {
            Self::Listed(terms) => Self::Listed(terms.iter().copied().map(each).collect()),
            Self::Counted(term, counter) => Self::Counted(each(*term), *counter),
        }
    }

    /// Loops that lie within no other take the counter of an array's axis, so that those of one length run together.
    fn counted(term: Number<'g>, counter: Counter) -> Self {
        if term.parts().iter().any(|part| part.open().iter().any(|own| *own != counter)) {
            return Self::Counted(term, counter);
        }
        let common = counters(&[counter.count as usize])[0];
        Self::Counted(term.map(|part| part.at(&[(counter, part.builder.count(common))])), common)
    }
}

impl<'g> Scope<'g> {
    /// So many, from the term at any place.
    pub(super) fn terms(
        &mut self,
        count: usize,
        may_loop: bool,
        span: &Span,
        mut term: impl FnMut(&mut Self, Expr<'g>) -> Parsed<Number<'g>>,
    ) -> Parsed<Terms<'g>> {
        if may_loop && count > LONG {
            let counter = Counter::fresh(count);
            return Ok(Terms::counted(term(self, self.builder.count(counter))?, counter));
        }
        Ok(Terms::Listed(
            self.build(vec![count], false, span, |scope, places| term(scope, places[0]))?.cells().to_vec(),
        ))
    }

    /// Of each part by itself.
    fn fold(&self, fold: Fold, terms: &Terms<'g>) -> Number<'g> {
        let (builder, (op, start)) = (self.builder, fold.step());
        Number::by_parts(terms.all(), |parts| match (terms, fold) {
            (Terms::Counted(_, counter), _) => {
                let whole = parts[0].fold(fold, *counter);
                let known = (whole.is_fixed() && whole.is_known()).then(|| self.peek(whole, &[]));
                known.filter(|own| own.is_normal()).map_or(whole, |own| builder.constant(own))
            }
            (_, Fold::Sum) => builder.sum(parts.iter().copied()),
            _ => parts.iter().copied().reduce(|a, b| builder.apply(op, &[a, b])).unwrap_or(builder.constant(start)),
        })
    }

    pub(super) fn reduce(&mut self, name: &str, terms: &Terms<'g>, span: &Span) -> Parsed<Number<'g>> {
        let is_complex = terms.all().iter().any(|term| term.im.is_some());
        let count = if let Terms::Counted(_, counter) = terms { counter.count as usize } else { terms.all().len() };
        if let Terms::Counted(term, _) = terms {
            let turns = |part: Expr| part.open().iter().fold(1_u64, |all, own| all.saturating_mul(own.count.into()));
            if term.parts().into_iter().any(|part| turns(part) > limits::TURNS) {
                return Err(Mistake::new(
                    format!("these loops pass the limit of {} turns for a point", limits::TURNS),
                    span,
                ));
            }
        }
        Ok(match (name, terms) {
            ("min" | "max" | "logsumexp", _) if is_complex => {
                return Err(not_for_complex(name, span));
            }
            ("prod", Terms::Listed(factors)) if is_complex => {
                factors[1..].iter().fold(factors[0], |all, &own| all.times(own))
            }
            ("prod", _) if is_complex => self.fold(Fold::Sum, &terms.map(Number::log)).exp(),
            ("prod", _) => self.fold(Fold::Product, terms),
            ("mean", _) => self.fold(Fold::Sum, terms).map(|part| part / count as f64),
            ("min", _) => self.fold(Fold::Min, terms),
            ("max", _) => self.fold(Fold::Max, terms),
            ("norm", _) => self.fold(Fold::Sum, &terms.map(|term| term.squared_size().into())).map(Expr::sqrt),
            ("logsumexp", _) => {
                let largest = self.fold(Fold::Max, terms).re;
                let shift = largest.abs().below(f64::INFINITY).select(largest, 0.0);
                self.fold(Fold::Sum, &terms.map(|term| (term.re - shift).exp().into())).map(|sum| sum.log() + shift)
            }
            _ => self.fold(Fold::Sum, terms),
        })
    }

    /// Of all its cells: for a matrix, of what each row gives.
    fn reduce_all(&mut self, name: &str, value: &Value<'g>, row: &[Expr<'g>], span: &Span) -> Parsed<Number<'g>> {
        let terms = match value.shape().get(row.len()) {
            _ if !value.is_counted() => Terms::Listed(value.cells().to_vec()),
            None => return Ok(value.at(row)),
            Some(&count) => self.terms(count, true, span, |scope, place| {
                scope.reduce_all(name, value, &[row, &[place]].concat(), span)
            })?,
        };
        self.spend(terms.all().len(), span)?;
        self.reduce(name, &terms, span)
    }

    /// As a loop, if the body reads data by the index and needs nothing that only a written-out sum has.
    fn loop_over(
        &mut self,
        name: &str,
        body: &Ast,
        index: &str,
        [first, count]: [f64; 2],
    ) -> Parsed<Option<Value<'g>>> {
        let (counter, readings) = (Counter::fresh(count as usize), self.readings.len());
        let term = match self.with(index, self.builder.count(counter) + first, |scope| scope.value(body)) {
            Err(mistake) if mistake.is_of_a_loop => None,
            outcome => Some(outcome?),
        };
        let reads_data = |term: &Value<'g>| {
            let roots = Vec::from_iter(term.cells().iter().flat_map(|cell| cell.parts().map(|part| part.id)));
            let graph = self.builder.graph();
            let mut nodes = graph.schedule(&roots).into_iter().map(|id| &graph.nodes[id]);
            nodes.any(|node| matches!(node.op, Op::Lookup(_)) && node.open.contains(&counter))
        };
        let Some(term) = term.filter(reads_data) else {
            self.readings.truncate(readings);
            return Ok(None);
        };
        let cells = term.cells().iter().map(|&cell| self.reduce(name, &Terms::counted(cell, counter), &body.span));
        Ok(Some(term.with_cells(cells.collect::<Parsed<_>>()?)))
    }

    pub(super) fn reduction(&mut self, name: &str, args: &[Ast], span: &Span) -> Parsed<Value<'g>> {
        let terms: Vec<Value> = match args {
            [array] => {
                let array = self.value(array)?;
                return self.reduce_all(name, &array, &[], span).map(Value::scalar);
            }
            [body, Ast { kind: Kind::Range(index, ends), span }] => {
                let first = self.whole_number(&ends[0])?;
                let count = (self.whole_number(&ends[1])? - first + 1.0) as usize;
                if (LONG + 1..=limits::TABLE).contains(&count)
                    && let Some(value) = self.loop_over(name, body, index, [first, count as f64])?
                {
                    return Ok(value);
                }
                self.spend(count, span)?;
                let term =
                    |k: usize| self.with(index, self.builder.constant(first + k as f64), |scope| scope.value(body));
                (0..count).map(term).collect::<Parsed<_>>()?
            }
            [_, _, ..] if matches!(name, "min" | "max") => {
                args.iter().map(|arg| self.value(arg)).collect::<Parsed<_>>()?
            }
            _ => {
                let help = "as in `sum(x)` or `sum(x[i]^i, i=1..3)`";
                return Err(Mistake::new(format!("`{name}` takes an array, or a formula and a range"), span).help(help));
            }
        };
        self.spend(terms.len() * terms.iter().map(|term| term.cells().len() - 1).max().unwrap_or(0), span)?;
        self.each(&terms, span, |scope, terms| scope.reduce(name, &Terms::Listed(terms.to_vec()), span))
    }
}
