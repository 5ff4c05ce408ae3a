//! One integral at many values of its parameters.

use std::ops::ControlFlow;

use serde_json::json;

use super::{Integral, parse};
use crate::error::{Error, Result};
use crate::estimate::Estimate;
use crate::failure::Failure;
use crate::message::option;
use crate::run::{self, Axis, Progress};

const MOST_POINTS: u64 = 1 << 40;

/// An integral over a grid or a table of parameters. Its budget and tolerance hold for each point.
///
/// ```
/// use montegrate::{Integral, Sweep};
/// let rows = Sweep::new(Integral::new("x^a").over("x", 0.0, 1.0).samples(10_000)).vary("a", [1.0, 3.0]).run()?;
/// assert_eq!(rows[1].params, [("a".to_string(), 3.0)]);
/// assert!((rows[1].result.as_ref().unwrap().value - 0.25).abs() < 1e-3);
/// # Ok::<(), montegrate::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Sweep {
    integral: Integral,
    axes: Vec<Axis>,
    ragged: bool,
}

/// One point of a sweep.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Row {
    /// Its place in the sweep, from 0.
    pub index: u64,
    /// The parameters that vary, with their values here.
    pub params: Vec<(String, f64)>,
    /// The estimate, or why this point failed.
    pub result: Result<Estimate, String>,
}

impl Row {
    /// One line of JSON: `params`, then the estimate's fields or a `failure`.
    pub fn to_json(&self) -> String {
        self.json().to_string()
    }

    pub(crate) fn json(&self) -> serde_json::Value {
        // JSON has no infinity.
        let value = |value: f64| if value.is_finite() { json!(value) } else { json!(value.to_string()) };
        let params: serde_json::Map<_, _> =
            self.params.iter().map(|(name, number)| (name.clone(), value(*number))).collect();
        let mut row = self
            .result
            .as_ref()
            .map_or_else(|cause| json!({"value": null, "error": null, "failure": cause}), Estimate::json);
        if let Some(fields) = row.as_object_mut() {
            fields.shift_insert(0, "params".into(), params.into());
        }
        row
    }
}

impl std::fmt::Debug for Sweep {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Sweep").field("integral", &self.integral).finish_non_exhaustive()
    }
}

impl Sweep {
    /// A sweep of this integral, with no points yet.
    pub fn new(integral: Integral) -> Self {
        Self { integral, axes: Vec::new(), ragged: false }
    }

    /// Adds an axis to the grid. The last one added changes fastest.
    pub fn vary(self, name: &str, values: impl IntoIterator<Item = f64>) -> Self {
        self.table(&[name], values.into_iter().map(|value| [value]))
    }

    /// Adds an axis as the command line spells it: `a=1,2,3`, `d=2..9`, `a=0.1..2:20` or `a=1e-3..1e3:15:log`.
    pub fn vary_text(self, text: &str) -> Result<Self> {
        let (name, values) = parse::assignment(text, "a=0.1..2:20")?;
        Ok(self.vary(name, parse::sweep_values(values)?))
    }

    /// Adds an axis along which several parameters change together, one row for each point.
    pub fn table(mut self, names: &[impl AsRef<str>], rows: impl IntoIterator<Item = impl AsRef<[f64]>>) -> Self {
        let mut values = Vec::new();
        for row in rows {
            self.ragged |= row.as_ref().len() != names.len();
            values.extend_from_slice(row.as_ref());
        }
        self.axes.push(Axis { names: names.iter().map(|name| name.as_ref().into()).collect(), values });
        self
    }

    /// Gives every point the same random numbers, so that a curve comes out smooth. Its errors are then correlated.
    pub fn common_random_numbers(mut self, on: bool) -> Self {
        self.integral.settings.common_random_numbers = on;
        self
    }

    /// How many points each axis has.
    pub fn shape(&self) -> Vec<u64> {
        self.axes.iter().map(Axis::len).collect()
    }

    /// Runs every point, and returns the rows.
    pub fn run(&self) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        let collect = |row| {
            rows.push(row);
            ControlFlow::Continue(())
        };
        self.run_with(collect, |_| ControlFlow::Continue(()))?;
        Ok(rows)
    }

    /// Hands each row to `sink` in order, keeping none. If either callback breaks, it ends with [`Error::Interrupted`].
    pub fn run_with(
        &self,
        mut sink: impl FnMut(Row) -> ControlFlow<()>,
        mut observer: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<()> {
        let names: Vec<&String> = self.axes.iter().flat_map(|axis| &axis.names).collect();
        if let Some((_, name)) = names.iter().enumerate().find(|(index, name)| names[..*index].contains(name)) {
            return Err(Error::input(format!("the parameter `{name}` is varied twice")));
        }
        if self.ragged {
            return Err(Error::input("every row of a table needs one value for each name"));
        }
        if self.integral.settings.points.or(self.integral.settings.events).is_some() {
            return Err(Error::input("points can be exported from a single integral, not from a sweep"));
        }
        let spelled = |failure: Failure| failure.spelled(self.integral.spelling);
        let job = self.integral.job(&self.axes, "auto").map_err(spelled)?;
        if self.axes.is_empty() || !(1..=MOST_POINTS).contains(&job.count()) {
            let advice = "give them with " + option("vary") + " or " + option("table");
            return Err(spelled(Failure::Input("a sweep needs from 1 to 2^40 points; " + advice)));
        }
        run::execute(&job, &mut observer, &mut |index, result| {
            let result = self.integral.spelled(result).map_err(|error| error.to_string());
            sink(Row { index, params: job.params_at(index), result })
        })
        .map_err(spelled)
    }
}
