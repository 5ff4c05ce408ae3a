//! The cubature rule for one box: a product of Gauss's rules in few dimensions, and a fully symmetric one in more.

use super::panel::Panel;
use super::reading::Reading;
use super::symmetric::Symmetric;
use super::tensor;

/// A product rule's order in one, two and three dimensions: for a smooth integrand, and one that may not be. In more, it
/// has too many nodes (race).
const ORDERS: [[usize; 3]; 2] = [[16, 14, 8], [16, 8, 6]];
/// In so many, boxes of a smooth integrand are dear enough to repay a second rule, of one order less (race).
const AXES_OF_A_PAIR: usize = 3;

pub struct CellRule {
    symmetric: Option<Symmetric>,
    order: usize,
    has_second: bool,
    /// For each axis and node, which of that axis's places it has.
    pub pattern: Vec<Vec<u8>>,
    closes_faces: bool,
}

impl CellRule {
    pub fn new(axes: usize, is_rough: bool, closes_faces: bool) -> Self {
        if let Some(&order) = ORDERS[usize::from(is_rough)].get(axes - 1) {
            let (has_second, mut pattern) = (axes == AXES_OF_A_PAIR && !is_rough, tensor::pattern(order, axes));
            for (row, second) in pattern.iter_mut().zip(tensor::pattern(order - 1, axes)).filter(|_| has_second) {
                row.extend(second.iter().map(|place| place + order as u8));
            }
            return Self { symmetric: None, order, has_second, pattern, closes_faces };
        }
        let (rule, pattern) = Symmetric::new(axes);
        Self { symmetric: Some(rule), order: 0, has_second: false, pattern, closes_faces }
    }

    pub fn size(&self) -> usize {
        self.pattern[0].len()
    }

    /// Whether a reading's series goes through the nodes.
    pub fn interpolates(&self) -> bool {
        self.symmetric.is_none()
    }

    pub fn places(&self, side: Panel) -> impl Iterator<Item = f64> {
        let of_order = |order: usize| &side.nodes(order, self.closes_faces).places[..];
        let first = self.symmetric.as_ref().map_or_else(|| of_order(self.order), |rule| &rule.places);
        first.iter().chain(if self.has_second { of_order(self.order - 1) } else { &[] }).copied()
    }

    /// From the integrand times the Jacobian at the nodes. `roughness` gets, for each axis, how much a cut there would help.
    pub fn read(&self, sides: &[Panel], values: &[f64], roughness: &mut [f64]) -> Reading {
        match &self.symmetric {
            Some(rule) => rule.read(values, roughness),
            None => {
                let nodes = |order| Vec::from_iter(sides.iter().map(|side| side.nodes(order, self.closes_faces)));
                let (values, others) = values.split_at(self.order.pow(sides.len() as u32));
                let second = self.has_second.then(|| tensor::sum(&nodes(self.order - 1), others));
                tensor::read(&nodes(self.order), values, second, roughness)
            }
        }
    }

    /// A reading's series at these places, which have a row for each axis.
    pub fn series_at(reading: &Reading, places: &[&[f64]]) -> Vec<f64> {
        match reading.series[..] {
            [constant] => vec![constant; places[0].len()],
            _ => {
                let order = (reading.series.len() as f64).powf(1.0 / places.len() as f64).round();
                tensor::evaluate(&reading.series, order as usize, places)
            }
        }
    }
}
