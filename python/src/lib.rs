//! Carries calls between the Python package and montegrate's public Rust API. Results cross as JSON.

mod compiled;

use std::ops::ControlFlow;
use std::sync::{Arc, OnceLock};

use montegrate::{Advice, Builtin, Device, Error, Estimate, Grid, Integral, Progress, Sweep};
use pyo3::exceptions::{PyException, PyKeyboardInterrupt, PyOSError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde_json::{Value, json};

use self::compiled::Compiled;

/// The fields of `montegrate._request.Request`.
#[derive(FromPyObject)]
struct Request {
    kind: String,
    text: String,
    /// Takes and returns the bytes of f64 arrays.
    function: Option<Py<PyAny>>,
    outputs: usize,
    /// If there are any, the function's results have these names in the formula.
    names: Vec<String>,
    compiled: Option<Compiled>,
    /// A name, the columns if it is a matrix, and the bytes.
    tables: Vec<(String, Option<usize>, Vec<u8>)>,
    variables: Vec<String>,
    options: Vec<(String, String)>,
    grid: Option<String>,
    progress: Option<Py<PyAny>>,
}

pyo3::import_exception!(montegrate._errors, InputError);
pyo3::import_exception!(montegrate._errors, RunError);

/// An option as Python's keyword argument.
fn as_keyword(advice: &Advice) -> String {
    let keyword = if advice.option == "param" { "params".into() } else { advice.option.replace('-', "_") };
    match advice.value.as_deref().map(|value| (value, value.split_once('='))) {
        None => format!("`{keyword}`"),
        Some((source, _)) if keyword == "data" => format!("data='{source}'"),
        Some((_, Some((name, value)))) => format!("{keyword}={{\"{name}\": {value}}}"),
        Some((number, None)) if number.parse::<f64>().is_ok() => format!("{keyword}={number}"),
        Some((word, None)) => format!("{keyword}='{word}'"),
    }
}

fn with_option(integral: Integral, (name, value): &(String, String)) -> Result<Integral, Error> {
    integral.option(name, value).map_err(|error| match Integral::has_option(name) {
        true => error,
        false => {
            Error::Input(format!("{error}\nA parameter goes in params={{\"a\": 2}}, and limits are a pair: x=(0, 1)"))
        }
    })
}

fn exception(error: Error) -> PyErr {
    match error {
        Error::Integrand(cause) => {
            cause.downcast::<PyErr>().map_or_else(|other| RunError::new_err(other.to_string()), |own| *own)
        }
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        Error::Write { .. } => PyOSError::new_err(error.to_string()),
        _ if error.is_bad_input() => InputError::new_err(error.to_string()),
        _ => RunError::new_err(error.to_string()),
    }
}

struct Function {
    function: Py<PyAny>,
    /// Ctrl-C or an exit. A probe passes over errors, so this is raised at every later call, and at the end.
    exit: Arc<OnceLock<PyErr>>,
}

impl Function {
    fn call(&self, points: &[f64], values: &mut [f64]) -> PyResult<()> {
        Python::attach(|python| {
            if let Some(exit) = self.exit.get() {
                return Err(exit.clone_ref(python));
            }
            let answer = self.function.call1(python, (PyBytes::new(python, bytemuck::cast_slice(points)),));
            if let Some(exit) = answer.as_ref().err().filter(|error| !error.is_instance_of::<PyException>(python)) {
                self.exit.get_or_init(|| exit.clone_ref(python));
            }
            let answer = answer?;
            let (bytes, target): (&[u8], &mut [u8]) = (answer.extract(python)?, bytemuck::cast_slice_mut(values));
            if bytes.len() != target.len() {
                return Err(PyValueError::new_err("the integrand returned another number of values than before"));
            }
            target.copy_from_slice(bytes);
            Ok(())
        })
    }
}

impl Request {
    fn integral(&mut self, exit: Arc<OnceLock<PyErr>>) -> Result<Integral, Error> {
        let mut integral = match (&self.compiled, self.kind.as_str()) {
            // SAFETY: the request stays where it is, and Python keeps the function, until the run is over.
            (Some(compiled), _) => unsafe { compiled.integral() },
            (None, "builtin") => Integral::builtin(&self.text),
            (None, "wgsl") => Integral::wgsl(&self.text),
            (None, _) => Integral::new(&self.text),
        };
        if let Some(function) = self.function.take().map(|function| Function { function, exit }) {
            integral = match self.names.is_empty() {
                true => Integral::from_batch_fn(self.outputs, move |points, values| Ok(function.call(points, values)?)),
                false => integral.functions(&self.names, move |points, values| Ok(function.call(points, values)?)),
            };
        }
        for (name, columns, bytes) in &self.tables {
            let values = Vec::from_iter(bytes.as_chunks().0.iter().map(|&own| f64::from_ne_bytes(own)));
            integral = match columns {
                Some(columns) => integral.matrix(name, values.chunks((*columns).max(1))),
                None => integral.array(name, values),
            };
        }
        let integral = self.variables.iter().fold(integral.spelling(as_keyword), Integral::variable);
        let integral = self.options.iter().try_fold(integral, with_option)?;
        Ok(match &self.grid {
            Some(text) => integral.grid(&Grid::from_json(text)?),
            None => integral,
        })
    }

    /// Runs `action` without the GIL. Its observer takes the GIL back now and then, to see Ctrl-C and to report.
    fn watched<T: Send>(
        mut self,
        python: Python,
        action: impl FnOnce(Integral, &mut dyn FnMut(&Progress) -> ControlFlow<()>) -> Result<T, Error> + Send,
    ) -> PyResult<T> {
        let raised = Arc::new(OnceLock::new());
        let outcome = python.detach(|| {
            action(self.integral(raised.clone())?, &mut |progress| {
                let estimate = progress.estimate.map(|estimate| (estimate.value, estimate.error));
                let goes_on = Python::attach(|python| {
                    python.check_signals()?;
                    let report = |report: &Py<PyAny>| {
                        report.call1(python, (progress.evaluations, progress.fraction, estimate))?.is_truthy(python)
                    };
                    self.progress.as_ref().map_or(Ok(true), report)
                });
                if goes_on.map_err(|error| raised.set(error)).unwrap_or(false) {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            })
        });
        raised.get().map_or_else(|| outcome.map_err(exception), |error| Err(error.clone_ref(python)))
    }
}

/// The command line's JSON, and what it writes to files of their own.
fn in_full(estimate: &Estimate) -> String {
    let mut object: Value = serde_json::from_str(&estimate.to_json()).unwrap_or_default();
    object["text"] = match estimate.log_value {
        Some(_) => [estimate.to_string()].into(),
        None => estimate.results.iter().map(ToString::to_string).collect(),
    };
    object["iterations"] = json!(estimate.iterations);
    object["points"] = json!(estimate.points);
    object["events"] = json!(estimate.events);
    object["trace"] = json!(estimate.trace);
    object["grid"] = json!(estimate.grid.as_ref().map(Grid::to_json));
    object.to_string()
}

#[pyfunction]
fn integrate(python: Python, request: Request) -> PyResult<String> {
    request.watched(python, |integral, observer| integral.run_with(observer).map(|estimate| in_full(&estimate)))
}

/// An axis is a `--vary` text, or names with a row for each point.
#[derive(FromPyObject)]
enum Axis {
    Text(String),
    Table(Vec<String>, Vec<Vec<f64>>),
}

#[pyfunction]
fn sweep(python: Python, request: Request, axes: Vec<Axis>, common_random_numbers: bool) -> PyResult<Vec<String>> {
    request.watched(python, |integral, observer| {
        let sweep = axes.iter().try_fold(Sweep::new(integral), |sweep, axis| match axis {
            Axis::Text(text) => sweep.vary_text(text),
            Axis::Table(names, rows) => Ok(sweep.table(names, rows)),
        })?;
        let mut rows = Vec::new();
        let collect = |row: montegrate::Row| {
            rows.push(row.to_json());
            ControlFlow::Continue(())
        };
        sweep.common_random_numbers(common_random_numbers).run_with(collect, observer)?;
        Ok(rows)
    })
}

#[pyfunction]
fn verify(python: Python, request: Request) -> PyResult<String> {
    request.watched(python, |integral, _| integral.verify().map(|verification| verification.to_json()))
}

#[pyfunction]
fn has_option(name: &str) -> bool {
    Integral::has_option(name)
}

#[pyfunction]
fn devices(python: Python) -> String {
    python.detach(|| json!(Device::list()).to_string())
}

#[pyfunction]
fn builtins() -> Vec<(&'static str, &'static str)> {
    Builtin::ALL.iter().map(|builtin| (builtin.name, builtin.about)).collect()
}

#[pyfunction]
fn command_line(python: Python, arguments: Vec<std::ffi::OsString>) -> u8 {
    python.detach(|| montegrate::command_line(arguments))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{builtins, command_line, devices, has_option, integrate, sweep, verify};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
