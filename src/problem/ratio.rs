//! A mean under a weight as a ratio of integrals, which any method can take.

use std::sync::Arc;

use super::shape::Shape;
use super::{Definition, Problem, rewrite};
use crate::graph::{Builder, Program};

impl Problem {
    /// Its results are the weight over the exponential of `log_unit`, and that times each value, less its centre and over
    /// its scale. About a good centre, the two integrals' errors are nearly independent.
    pub fn ratio(&self, log_unit: f64, centres_and_scales: &[[f64; 2]]) -> Option<Self> {
        let (shape, builder) = (&self.whole, &Builder::extending(&self.whole.program.graph));
        let weight = (builder.node(shape.log_weight?) - log_unit).exp();
        let values = shape.masses[1..].iter().zip(centres_and_scales);
        let values = values.map(|(&value, &[centre, scale])| weight.weigh((builder.node(value) - centre) / scale));
        let masses = Vec::from_iter([weight].into_iter().chain(values));
        let outputs = rewrite::outputs(builder, &masses, false, shape.first_scale);
        let (program, masses) = (
            Program::new(builder, shape.program.inputs, &outputs, None),
            Vec::from_iter(masses.iter().map(|mass| mass.id)),
        );
        let jumps = program.jumps(&masses);
        let shape = Arc::new(Shape {
            is_conditional: jumps || program.has_ramp(&masses),
            jumps,
            program,
            values: masses.len(),
            results: masses.len(),
            target: masses.len(),
            is_array: true,
            is_complex: false,
            integrand: masses.clone(),
            masses,
            log_weight: None,
            relatives: Arc::default(),
            ..Shape::clone(shape)
        });
        let change_of_variable = Some(self.change_of_variable().with_fit(None));
        Some(Self {
            params: [&self.params[..shape.first_scale], &vec![1.0; shape.results]].concat(),
            plain: shape.clone(),
            whole: shape.clone(),
            shape,
            factor: 1.0,
            log_volume: 0.0,
            unfitted: [1.0, 0.0],
            orientation: 1.0,
            exact: Vec::new(),
            definition: Definition { weight: None, change_of_variable, ..Definition::clone(&self.definition) }.into(),
            ..self.clone()
        })
    }
}
