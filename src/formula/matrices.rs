//! Products of matrices, and the factors of constant ones.

use nalgebra::DMatrix;

use super::complex::Number;
use super::scope::Scope;
use super::value::Value;
use super::{Mistake, Parsed, Span};
use crate::limits;

/// As a part of the diagonal: what a symmetric matrix may differ from its transpose by once it has been rounded to f32.
const ASYMMETRY: f64 = 1e-6;
/// An inverse with a larger condition number has no digit left.
const SINGULAR: f64 = 1.0 / f64::EPSILON;

impl<'g> Scope<'g> {
    /// `a @ b`, as in NumPy.
    pub(super) fn product(&mut self, a: &Value<'g>, b: &Value<'g>, span: &Span) -> Parsed<Value<'g>> {
        let (Some((&inner, rows)), Some((_, columns))) =
            (a.shape().split_last(), b.shape().split_first().filter(|own| Some(own.0) == a.shape().last()))
        else {
            let mistake = Mistake::new(format!("{} cannot be multiplied by {}", a.described(), b.described()), span);
            return Err(mistake
                .help("the last length of the first must be the first of the second; `*` goes element by element"));
        };
        let may_loop = a.suits_a_loop() && b.suits_a_loop();
        // A loop over the result's rows takes the other side as it is, however long.
        let is_open = [(a, rows), (b, columns)].iter().all(|(own, outer)| outer.is_empty() || own.suits_a_loop());
        self.build([rows, columns].concat(), is_open, span, |scope, places| {
            let (row, column) = places.split_at(rows.len());
            let terms = scope.terms(inner, may_loop, span, |_, place| {
                let factors = [a.at(&[row, &[place]].concat()), b.at(&[&[place], column].concat())];
                let is_zero = |own: &Number| own.re.as_constant() == Some(0.0) && own.im.is_none();
                Ok(factors.into_iter().find(is_zero).unwrap_or_else(|| factors[0].times(factors[1])))
            })?;
            scope.reduce("sum", &terms, span)
        })
    }

    pub(super) fn transpose(&mut self, matrix: &Value<'g>, span: &Span) -> Parsed<Value<'g>> {
        let &[rows, columns] = matrix.shape() else { return Ok(matrix.clone()) };
        self.build(vec![columns, rows], matrix.is_counted(), span, |_, places| Ok(matrix.at(&[places[1], places[0]])))
    }

    /// `cholesky`, `inv` and `det`.
    pub(super) fn factorised(&mut self, name: &str, matrix: &Value<'g>, span: &Span) -> Parsed<Value<'g>> {
        let refuse = |cause: String| Mistake::new(format!("`{name}` {cause}"), span);
        let size = match *matrix.shape() {
            [rows, columns] if rows == columns && rows <= limits::FACTORISED => rows,
            [rows, columns] if rows == columns => {
                return Err(refuse(format!("takes up to {} rows", limits::FACTORISED)));
            }
            _ => return Err(refuse(format!("takes a square matrix, not {}", matrix.described()))),
        };
        let numbers = self.numbers(matrix).filter(|all| all.iter().all(|own| own.is_finite()));
        let numbers = numbers
            .ok_or_else(|| refuse("takes finite real numbers that no variable of integration changes".into()))?;
        let matrix = DMatrix::from_row_slice(size, size, &numbers);
        let result = match name {
            "det" => {
                // As a product, which has a wide form if it is beyond the range of f64.
                let factors = matrix.lu();
                let pivots =
                    factors.u().diagonal().iter().chain(&[factors.p().determinant()]).copied().collect::<Vec<_>>();
                return Ok(Value::scalar(
                    self.builder.product(pivots.into_iter().map(|own| self.builder.constant(own))),
                ));
            }
            "inv" => {
                // Skeel's condition number, which the rows' scales do not change.
                let is_sound = |inverse: &DMatrix<f64>| (inverse.abs() * matrix.abs()).diagonal().max() < SINGULAR;
                matrix
                    .clone()
                    .lu()
                    .try_inverse()
                    .filter(is_sound)
                    .ok_or_else(|| refuse("has a singular matrix".into()))?
            }
            _ => {
                let is_lopsided = |&(i, j): &(usize, usize)| {
                    (matrix[(i, j)] - matrix[(j, i)]).abs() > ASYMMETRY * (matrix[(i, i)] * matrix[(j, j)]).abs().sqrt()
                };
                if let Some((i, j)) = (0..size).flat_map(|i| (0..i).map(move |j| (i, j))).find(is_lopsided) {
                    let (i, j) = (i + 1, j + 1);
                    return Err(refuse(format!("takes a symmetric matrix, but [{i},{j}] differs from [{j},{i}]")));
                }
                matrix.cholesky().ok_or_else(|| refuse("has a matrix that is not positive definite".into()))?.unpack()
            }
        };
        Ok(Value::of_numbers(self.builder, vec![size, size], result.transpose().as_slice().into()))
    }
}
