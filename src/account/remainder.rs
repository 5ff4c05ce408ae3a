//! The integral of what a split has taken out of a run's problem.

use crate::problem::Problem;
use crate::problem::sites::Clamp;
use crate::record::stored;

#[derive(Clone)]
pub struct Remainder {
    pub clamps: Vec<Clamp>,
    /// For each output, in the units of the plain cube.
    pub values: Vec<f64>,
    pub errors: Vec<f64>,
    /// Those that it took.
    pub points: u64,
}
stored!(Remainder { clamps: "clamps", values: "values", errors: "errors", points: "points" });

impl Remainder {
    /// An output's value and error, in the user's units.
    pub fn of(&self, output: usize, problem: &Problem) -> [f64; 2] {
        let [value, error] =
            [&self.values, &self.errors].map(|row| row.get(output).unwrap_or(&0.0) * problem.plain_unit());
        [value * problem.factor.signum(), error]
    }
}
