//! Arrays and matrices: making them, taking parts of them, and running along them.

use super::complex::Number;
use super::functions;
use super::scope::Scope;
use super::value::{LONG, Value, pick};
use super::{Ast, Kind, Mistake, Parsed, Span};
use crate::graph::Expr;

/// A loop picks from a list of formulas by trying each. That is worth it only with so many rows for each of them.
const ROWS_PER_CHOICE: usize = 4;

/// What an index takes of one axis.
#[derive(Clone, Copy)]
enum Part<'g> {
    /// A place from 0, and whether the array has it.
    One(Expr<'g>, Expr<'g>),
    /// From this place, so many.
    Slice(usize, usize),
}

fn no_element(position: f64, length: usize, span: &Span) -> Mistake {
    Mistake::new(format!("there is no element {position}"), span).help(format!("indices run from 1 to {length}"))
}

impl<'g> Scope<'g> {
    /// `[a, b]`, of numbers or of rows.
    pub(super) fn literal(&mut self, items: &[Ast], span: &Span) -> Parsed<Value<'g>> {
        let rows = items.iter().map(|item| self.value(item)).collect::<Parsed<Vec<_>>>()?;
        let first = rows.first().ok_or_else(|| Mistake::new("an array needs at least one element", span))?;
        let is_unfit = |(row, _): &(&Value, &Ast)| row.shape() != first.shape() || row.shape().len() > 1;
        if let Some((row, item)) = rows.iter().zip(items).find(is_unfit) {
            let wanted = if first.shape().len() > 1 { "a number or an array".into() } else { first.described() };
            return Err(Mistake::new(format!("expected {wanted} here, not {}", row.described()), &item.span));
        }
        let shape = [&[rows.len()], first.shape()].concat();
        if rows.iter().any(Value::is_counted) {
            let may_loop = rows.len() <= LONG && rows.iter().all(Value::suits_a_loop);
            return self.build(shape, may_loop, span, |_, places| {
                Ok(match places[0].as_constant() {
                    Some(row) => rows[row as usize].at(places),
                    None => Number::by_parts(&Vec::from_iter(rows.iter().map(|row| row.at(places))), |own| {
                        pick(own, places[0])
                    }),
                })
            });
        }
        let cells = Vec::from_iter(rows.iter().flat_map(|row| row.cells().iter().copied()));
        Ok(match cells.iter().map(|cell| cell.re.as_constant().filter(|_| cell.im.is_none())).collect() {
            Some(numbers) => Value::of_numbers(self.builder, shape, numbers),
            None => Value::listed(shape, cells),
        })
    }

    fn part(&mut self, index: &Ast, array: &Value<'g>, length: usize) -> Parsed<Part<'g>> {
        let check = |position: f64, span: &Span| match (1.0..=length as f64).contains(&position) {
            _ if position.fract() != 0.0 => {
                Err(Mistake::new(format!("expected a whole number, but this is {position}"), span))
            }
            true => Ok(position as usize - 1),
            false => Err(no_element(position, length, span)),
        };
        if let Kind::Slice(ends) = &index.kind {
            let first = check(self.whole_number(&ends[0])?, &ends[0].span)?;
            let last = check(self.whole_number(&ends[1])?, &ends[1].span)?;
            let count = (last + 1).checked_sub(first).filter(|&count| count > 0);
            return count
                .map(|count| Part::Slice(first, count))
                .ok_or_else(|| Mistake::new("this slice is empty", &index.span));
        }
        let (position, span) = (self.scalar(index)?, &index.span);
        let (position, sure) = (self.settled(position), self.builder.constant(1.0));
        if let Some(position) = position.as_constant() {
            return Ok(Part::One(self.builder.constant(check(position, span)? as f64), sure));
        }
        if let Some(positions) = self.column(position) {
            if !array.suits_a_loop() && positions.len() <= ROWS_PER_CHOICE * array.count() {
                return Err(Mistake::of_a_loop("a loop cannot pick from so many formulas", span));
            }
            positions.into_iter().try_for_each(|position| check(position, span).map(drop))?;
            return Ok(Part::One(position - 1.0, sure));
        }
        let usual = self.peek(position, &[0.437; crate::limits::DIMENSIONS]);
        if usual.fract() != 0.0 && usual.is_finite() {
            let help = "sum over whole numbers, as in `k in 1..5`; between the elements of a table, use `interp`";
            return Err(Mistake::new("an index must be a whole number at every point", span).help(help));
        }
        Ok(Part::One(position - 1.0, position.floor().clamp(1.0, length as f64).equals(position)))
    }

    pub(super) fn index(&mut self, array: &Ast, indices: &[Ast], span: &Span) -> Parsed<Value<'g>> {
        if let Kind::Name(name) = &array.kind
            && let Some(function) = functions::canonical(name).filter(|_| !self.knows(name))
        {
            let help = format!("functions take round brackets: write `{function}(...)`");
            return Err(Mistake::new(format!("`{name}` is a function, not an array"), &array.span).help(help));
        }
        let value = self.value(array)?;
        if value.shape().is_empty() {
            return Err(Mistake::new("this is one number, not an array", &array.span)
                .help("declare an array as `x[1..3]=0..1`"));
        }
        if let Some(extra) = indices.get(value.shape().len()) {
            return Err(Mistake::new(format!("this is one index too many for {}", value.described()), &extra.span));
        }
        let mut parts = Vec::from_iter(value.shape().iter().map(|&length| Part::Slice(0, length)));
        for (axis, index) in indices.iter().enumerate() {
            parts[axis] = self.part(index, &value, value.shape()[axis])?;
        }
        let shape = parts.iter().filter_map(|part| if let Part::Slice(_, count) = part { Some(*count) } else { None });
        self.build(shape.collect(), value.is_counted(), span, |scope, free| {
            let (mut free, mut exists) = (free.iter(), scope.builder.constant(1.0));
            let place = |part: &Part<'g>| match *part {
                Part::Slice(first, _) => free.next().map(|&place| place + first as f64),
                Part::One(place, is_there) => {
                    exists = exists * is_there;
                    Some(place)
                }
            };
            let cell = value.at(&Vec::from_iter(parts.iter().filter_map(place)));
            Ok(cell.map(|part| exists.select(part, f64::NAN)))
        })
    }

    /// `len`, `cumsum`, `cumprod` and `diff`.
    pub(super) fn along(&mut self, name: &str, array: &Value<'g>, span: &Span) -> Parsed<Value<'g>> {
        let length = match (name, array.shape()) {
            ("len", &[length, ..]) => return Ok(Value::scalar(self.builder.constant(length as f64))),
            ("cumsum" | "cumprod", []) => 1,
            ("diff", &[length @ (2..)]) => {
                let step = |place: Expr<'g>| array.at(&[place + 1.0]).minus(array.at(&[place]));
                return self.build(vec![length - 1], array.is_counted(), span, |_, places| Ok(step(places[0])));
            }
            ("cumsum" | "cumprod", &[length]) => length,
            _ => {
                let wanted = if name == "diff" { "an array of at least two" } else { "an array" };
                return Err(Mistake::new(format!("`{name}` takes {wanted}, not {}", array.described()), span));
            }
        };
        if let Some(mut numbers) = array.is_counted().then(|| self.numbers(array)).flatten() {
            (1..length).for_each(|k| {
                numbers[k] = if name == "cumsum" { numbers[k - 1] + numbers[k] } else { numbers[k - 1] * numbers[k] }
            });
            return Ok(Value::of_numbers(self.builder, vec![length], numbers.into()));
        }
        let mut cells = self.written_out(array, span)?;
        self.spend(length, span)?;
        (1..length).for_each(|k| {
            cells[k] = if name == "cumsum" { cells[k - 1].plus(cells[k]) } else { cells[k - 1].times(cells[k]) }
        });
        Ok(Value::listed(vec![length], cells))
    }
}
