//! `interp`, `spline` and `interp2`. Beyond a table's range, the values at its ends hold, as in NumPy.

use super::complex::Number;
use super::scope::{Reading, Scope};
use super::value::Value;
use super::{Ast, Kind, Mistake, Parsed, Span};
use crate::graph::{Expr, Op};

/// An argument that passes a table's end by less than this part of its range has only been rounded.
const ROUNDED: f64 = 1e-9;

/// An argument, placed among a table's abscissae.
struct Place<'g> {
    gap: Expr<'g>,
    /// From the gap's lower edge.
    offset: Expr<'g>,
    is_outside: Expr<'g>,
}

impl<'g> Place<'g> {
    fn new(x: Expr<'g>, edges: &[f64]) -> Self {
        let (low, high, table) = (edges[0], edges[edges.len() - 1], x.builder.table(edges));
        let (inside, slack) = (x.confined(low, high), ROUNDED * (high - low));
        let gap = inside.map(Op::Interval(table));
        let is_outside = x.less(low - slack.min(ROUNDED * low.abs().max(edges[1] - low))).max(x.above(high + slack));
        Self { gap, offset: inside - gap.map(Op::Lookup(table)), is_outside }
    }

    /// How far along its gap it is.
    fn share(&self, edges: &[f64]) -> Expr<'g> {
        self.offset * self.gap.look_up(edges.windows(2).map(|pair| 1.0 / (pair[1] - pair[0])))
    }

    /// A polynomial in the offset, from each gap's coefficients in rising powers.
    fn polynomial<const N: usize>(&self, gaps: &[[f64; N]]) -> Expr<'g> {
        let term = |power: usize| self.gap.look_up(gaps.iter().map(|own| own[power]));
        (0..N - 1).rfold(term(N - 1), |sum, power| sum * self.offset + term(power))
    }
}

fn between<'g>(low: Number<'g>, high: Number<'g>, share: Expr<'g>) -> Number<'g> {
    Number::by_parts(&[low, high], |ends| (ends[1] - ends[0]) * share + ends[0])
}

/// Each gap's width and slope.
fn chords(xs: &[f64], ys: &[f64]) -> Vec<[f64; 2]> {
    xs.windows(2).zip(ys.windows(2)).map(|(x, y)| [x[1] - x[0], (y[1] - y[0]) / (x[1] - x[0])]).collect()
}

/// The slopes at the knots of the not-a-knot spline (de Boor, A Practical Guide to Splines, chapter IV).
fn knot_slopes(chords: &[[f64; 2]]) -> Vec<f64> {
    let inner = |pair: &[[f64; 2]]| {
        let [[before, left], [after, right]] = [pair[0], pair[1]];
        [after, 2.0 * (before + after), before, 3.0 * (after * left + before * right)]
    };
    // An end's own factor, its neighbour's, and the right side. Three points give a parabola.
    let end = |[outer, slope]: [f64; 2], [next, next_slope]: [f64; 2]| match chords.len() {
        2 => [1.0, 1.0, 2.0 * slope],
        _ => [
            next,
            outer + next,
            ((3.0 * outer + 2.0 * next) * next * slope + outer * outer * next_slope) / (outer + next),
        ],
    };
    let (&[first, second, ..], &[.., before_last, last]) = (chords, chords) else { return vec![chords[0][1]; 2] };
    let ([a, b, c], [d, e, f]) = (end(first, second), end(last, before_last));
    let mut rows =
        Vec::from_iter([[0.0, a, b, c]].into_iter().chain(chords.windows(2).map(inner)).chain([[e, d, 0.0, f]]));
    for row in 1..rows.len() {
        let ([_, pivot, above, side], factor) = (rows[row - 1], rows[row][0]);
        rows[row][1] -= factor / pivot * above;
        rows[row][3] -= factor / pivot * side;
    }
    let mut slopes = vec![0.0; rows.len() + 1];
    (0..rows.len()).rev().for_each(|row| slopes[row] = (rows[row][3] - rows[row][2] * slopes[row + 1]) / rows[row][1]);
    slopes.pop();
    slopes
}

fn cubics(xs: &[f64], ys: &[f64]) -> Vec<[f64; 4]> {
    let chords = chords(xs, ys);
    let cubic = |((&[width, chord], slopes), &y): ((&[f64; 2], &[f64]), &f64)| {
        let excess = (slopes[0] + slopes[1] - 2.0 * chord) / width;
        [y, slopes[0], (chord - slopes[0]) / width - excess, excess / width]
    };
    chords.iter().zip(knot_slopes(&chords).windows(2)).zip(ys).map(cubic).collect()
}

/// The first name in it that passes the test.
fn name_in<'a>(ast: &'a Ast, test: &dyn Fn(&str) -> bool) -> Option<&'a str> {
    match &ast.kind {
        Kind::Name(name) => Some(name.as_str()).filter(|name| test(name)),
        Kind::Prefix(_, inner) | Kind::Index(inner, _) => name_in(inner, test),
        Kind::Call(_, args) => args.iter().find_map(|arg| name_in(arg, test)),
        Kind::Chain(first, rest) => name_in(first, test).or_else(|| rest.iter().find_map(|own| name_in(&own.1, test))),
        _ => None,
    }
}

impl<'g> Scope<'g> {
    /// Where an element of an array of this length is: by its line, if the array is made from a column of a file.
    fn whereabouts(&self, array: &Ast, length: usize, element: usize) -> String {
        let data = |name: &str| self.data.iter().find(|own| own.name == name && own.shape[0] == length);
        let found = name_in(array, &|name| data(name).is_some()).and_then(data);
        found.map_or(format!("element {}", element + 1), |own| own.place(element))
    }

    fn finite_numbers(&mut self, ast: &Ast, value: &Value<'g>, role: &str) -> Parsed<Vec<f64>> {
        let refuse = |cause: String| Mistake::new(format!("a table's {role} {cause}"), &ast.span);
        let numbers = self.numbers(value).ok_or_else(|| refuse("must be real, and the same at every point".into()))?;
        let (rows, each) = (value.shape()[0], value.count() / value.shape()[0]);
        match numbers.iter().position(|own| !own.is_finite()) {
            Some(at) => Err(refuse(format!(
                "must be finite, but {} has {}",
                self.whereabouts(ast, rows, at / each),
                numbers[at]
            ))),
            None => Ok(numbers),
        }
    }

    fn abscissae(&mut self, ast: &Ast) -> Parsed<Vec<f64>> {
        let value = self.value(ast)?;
        let &[length @ (2..)] = value.shape() else {
            let message = format!("a table's abscissae must be an array of at least two, not {}", value.described());
            return Err(Mistake::new(message, &ast.span));
        };
        let edges = self.finite_numbers(ast, &value, "abscissae")?;
        let Some(at) = (1..length).find(|&at| edges[at] <= edges[at - 1]) else { return Ok(edges) };
        let (place, [before, own]) = (self.whereabouts(ast, length, at), [edges[at - 1], edges[at]]);
        let (fault, help) = match own == before {
            true => (format!("repeats {own}"), "keep one row for each abscissa"),
            false => (format!("has {own} after {before}"), "sort the rows, from the least abscissa to the greatest"),
        };
        Err(Mistake::new(format!("a table's abscissae must increase, but {place} {fault}"), &ast.span).help(help))
    }

    /// `args` are the arguments, the abscissae of each, and the values.
    pub(super) fn interpolation(&mut self, name: &str, args: &[Ast], span: &Span) -> Parsed<Value<'g>> {
        let (axes, last) = (args.len() / 2, &args[args.len() - 1]);
        let points = args[..axes].iter().map(|arg| self.value(arg)).collect::<Parsed<Vec<_>>>()?;
        let edges = args[axes..2 * axes].iter().map(|arg| self.abscissae(arg)).collect::<Parsed<Vec<_>>>()?;
        let (values, shape) = (self.value(last)?, Vec::from_iter(edges.iter().map(Vec::len)));
        if values.shape() != shape {
            let wanted = Value::counted(shape, self.builder.constant(0.0).into()).described();
            return Err(Mistake::new(format!("these abscissae need {wanted}, not {}", values.described()), &last.span));
        }
        if points.iter().any(Value::is_complex) {
            return Err(Mistake::new(format!("`{name}` takes a real argument"), span).help(super::functions::TO_REAL));
        }
        let is_known = !values.is_complex() && values.cells().iter().all(|cell| cell.re.is_known());
        let numbers =
            (name == "spline" || is_known).then(|| self.finite_numbers(last, &values, "values")).transpose()?;
        let cubics = numbers.as_ref().filter(|_| name == "spline").map(|ys| cubics(&edges[0], ys));
        let line = |(chord, &y): (&[f64; 2], &f64)| [y, chord[1]];
        let lines = numbers
            .filter(|_| name == "interp")
            .map(|ys| Vec::from_iter(chords(&edges[0], &ys).iter().zip(&ys).map(line)));
        let ranges = edges.iter().map(|own| format!("{:?} to {:?}", own[0], own[own.len() - 1]).replace(".0 ", " "));
        let ranges = Vec::from_iter(ranges.map(|own| own.trim_end_matches(".0").to_string())).join(" by ");
        let note = format!("`{name}` is read outside its table's range, {ranges}, where the values at the ends hold");

        self.each(&points, span, |scope, point| {
            scope.spend(edges.iter().map(Vec::len).sum::<usize>() / 256, span)?;
            let places = Vec::from_iter(point.iter().zip(&edges).map(|(x, edges)| Place::new(x.re, edges)));
            let along = |axis: usize, value: &dyn Fn(Expr<'g>) -> Number<'g>| {
                between(value(places[axis].gap), value(places[axis].gap + 1.0), places[axis].share(&edges[axis]))
            };
            let result: Number = match (&cubics, &lines) {
                (Some(cubics), _) => places[0].polynomial(cubics).into(),
                (_, Some(lines)) => places[0].polynomial(lines).into(),
                _ if axes == 1 => along(0, &|row| values.at(&[row])),
                _ => along(0, &|row| along(1, &|column| values.at(&[row, column]))),
            };
            let is_outside = places[1..].iter().fold(places[0].is_outside, |any, own| any.max(own.is_outside));
            scope.readings.push(Reading { value: result.re, is_outside, note: note.clone() });
            Ok(result)
        })
    }
}
