//! What a part of a formula stands for: a number, an array or a matrix.

use std::rc::Rc;

use super::complex::Number;
use crate::graph::{Builder, Counter, Expr};

/// An array with more elements than this is not written out if it can be helped. A loop's own steps cost as much as a few
/// of its rows, and would keep a kernel from being fused.
pub const LONG: usize = 64;

#[derive(Clone)]
enum Cells<'g> {
    /// Row after row.
    Listed(Rc<[Number<'g>]>),
    /// One for all, which depends on the counters of the axes.
    Counted(Number<'g>),
}

#[derive(Clone)]
pub struct Value<'g> {
    shape: Vec<usize>,
    cells: Cells<'g>,
}

/// They are named from the last axis, so that an array meets a matrix along its rows.
pub fn counters(shape: &[usize]) -> Vec<Counter> {
    let counter =
        |(axis, &count): (usize, &usize)| Counter { name: (shape.len() - 1 - axis) as u32, count: count as u32 };
    shape.iter().enumerate().map(counter).collect()
}

/// One of these, by a place from 0.
pub fn pick<'g>(choices: &[Expr<'g>], place: Expr<'g>) -> Expr<'g> {
    match (place.as_constant(), choices.iter().map(|own| own.as_constant()).collect::<Option<Vec<f64>>>()) {
        (Some(place), _) => choices[(place as usize).min(choices.len() - 1)],
        (None, Some(numbers)) if numbers.len() > 2 => place.look_up(numbers),
        _ => (1..)
            .zip(&choices[1..])
            .fold(choices[0], |rest, (own, &choice)| place.below(f64::from(own)).select(rest, choice)),
    }
}

impl<'g> Value<'g> {
    pub fn scalar(number: impl Into<Number<'g>>) -> Self {
        Self::listed(Vec::new(), vec![number.into()])
    }

    pub fn listed(shape: Vec<usize>, cells: Vec<Number<'g>>) -> Self {
        Self { shape, cells: Cells::Listed(cells.into()) }
    }

    pub fn counted(shape: Vec<usize>, cell: Number<'g>) -> Self {
        Self { shape, cells: Cells::Counted(cell) }
    }

    pub fn array(elements: &[Expr<'g>]) -> Self {
        Self::listed(vec![elements.len()], elements.iter().map(|&own| own.into()).collect())
    }

    /// These numbers, row after row.
    pub fn of_numbers(builder: &'g Builder, shape: Vec<usize>, numbers: std::sync::Arc<[f64]>) -> Self {
        if numbers.len() <= LONG {
            return Self::listed(shape, numbers.iter().map(|&own| builder.constant(own).into()).collect());
        }
        let places = Vec::from_iter(counters(&shape).into_iter().map(|own| builder.count(own)));
        let cell = flat(&shape, &places).map(crate::graph::Op::Lookup(builder.table(numbers)));
        Self::counted(shape, cell.into())
    }

    /// Nothing for a number, the length of an array, or the rows and the columns of a matrix.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    pub fn count(&self) -> usize {
        self.shape.iter().product()
    }

    /// Each cell, or else the one that stands for all.
    pub fn cells(&self) -> &[Number<'g>] {
        match &self.cells {
            Cells::Listed(cells) => cells,
            Cells::Counted(cell) => std::slice::from_ref(cell),
        }
    }

    pub fn is_counted(&self) -> bool {
        matches!(self.cells, Cells::Counted(_))
    }

    /// Whether a loop can read it at little cost.
    pub fn suits_a_loop(&self) -> bool {
        self.cells().len() <= LONG
    }

    pub fn is_complex(&self) -> bool {
        self.cells().iter().any(|cell| cell.im.is_some())
    }

    pub fn as_number(&self) -> Option<Number<'g>> {
        self.shape.is_empty().then(|| self.cells()[0])
    }

    /// Of the same shape, with this in place of each of `cells`.
    pub fn with_cells(&self, cells: Vec<Number<'g>>) -> Self {
        if self.is_counted() {
            Self::counted(self.shape.clone(), cells[0])
        } else {
            Self::listed(self.shape.clone(), cells)
        }
    }

    /// The cell at these places from 0. If there are more than it has axes, the last count.
    pub fn at(&self, places: &[Expr<'g>]) -> Number<'g> {
        let places = &places[places.len() - self.shape.len()..];
        match &self.cells {
            Cells::Listed(cells) if places.is_empty() => cells[0],
            Cells::Listed(cells) => {
                let place = flat(&self.shape, places);
                let known = place.as_constant().map(|place| cells[(place as usize).min(cells.len() - 1)]);
                known.unwrap_or_else(|| Number::by_parts(cells, |parts| pick(parts, place)))
            }
            Cells::Counted(cell) => {
                let pairs = counters(&self.shape).into_iter().zip(places.iter().copied());
                let moved =
                    Vec::from_iter(pairs.filter(|(counter, place)| place.builder.count(*counter).id != place.id));
                cell.map(|part| part.at(&moved))
            }
        }
    }

    /// For a message.
    pub fn described(&self) -> String {
        match self.shape[..] {
            [] => "one number".into(),
            [length] => format!("an array of {length}"),
            _ => format!("a matrix of {} by {}", self.shape[0], self.shape[1]),
        }
    }
}

fn flat<'g>(shape: &[usize], places: &[Expr<'g>]) -> Expr<'g> {
    places[1..].iter().zip(&shape[1..]).fold(places[0], |all, (&place, &length)| all * length as f64 + place)
}
