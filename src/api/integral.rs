//! An integral and how to run it.

use std::borrow::Cow;
use std::ffi::c_void;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::backend::Device;
use crate::error::Result;
use crate::estimate::{Estimate, Grid};
use crate::failure::Failure;
use crate::files::{Decimal, data};
use crate::formula::{Data, has_imaginary};
use crate::graph::Precision;
use crate::message::{Advice, Spelling};
use crate::method::Method;
use crate::problem::{CFunction, Compiled, Definition, Functions, Integrand, Weight};
use crate::run::{self, Axis, Job, Progress, Settings, Verification};

/// An integrand, its variables and the settings of a run.
///
/// Nothing is checked until it runs, so the builder's methods cannot fail.
///
/// ```
/// use montegrate::Integral;
///
/// let estimate = Integral::new("exp(-x^2-y^2)").over("x", 0.0, 1.0).over("y", 0.0, f64::INFINITY).rtol(1e-6).run()?;
/// println!("{estimate}");
/// # assert!((estimate.value - 0.661_855_655_076_279).abs() < 1e-5);
/// # Ok::<(), montegrate::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Integral {
    pub(crate) definition: Definition,
    pub(crate) settings: Settings,
    device: Option<Device>,
    pub(super) device_name: Option<String>,
    pub(super) threads: Option<usize>,
    pub(super) spelling: Spelling,
    /// Files of data, which are read when it runs; and the decimal mark of any table.
    pub(super) sources: Vec<String>,
    pub(crate) decimal: Option<Decimal>,
}

impl std::fmt::Debug for Integral {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Integral")
            .field("variables", &self.definition.variables)
            .field("method", &self.settings.method)
            .finish_non_exhaustive()
    }
}

impl Integral {
    fn of(integrand: Integrand) -> Self {
        Self {
            definition: Definition { integrand, ..Definition::default() },
            settings: Settings::default(),
            device: None,
            device_name: None,
            threads: None,
            spelling: Advice::to_string,
            sources: Vec::new(),
            decimal: None,
        }
    }

    /// The integral of a formula.
    pub fn new(formula: impl Into<String>) -> Self {
        Self::of(Integrand::Formula(formula.into()))
    }

    /// One of [`Builtin::ALL`](crate::Builtin::ALL). The parameter `d` is its dimension.
    pub fn builtin(name: impl Into<String>) -> Self {
        Self::of(Integrand::Builtin(name.into()))
    }

    /// The integral of a WGSL function `fn integrand(x: array<f32, N>) -> f32`, on a GPU.
    pub fn wgsl(source: impl Into<String>) -> Self {
        Self::wgsl_labelled(source.into(), "wgsl".into())
    }

    /// `label` names the source in messages.
    pub(crate) fn wgsl_labelled(source: String, label: String) -> Self {
        Self::of(Integrand::Wgsl { source, label })
    }

    /// The integral of a closure, on the CPU in f64. It gets the variables in the order of their declaration.
    ///
    /// ```
    /// let estimate = montegrate::Integral::from_fn(|x| x[0] * x[1]).variable("x[1..2]=0..1").samples(100_000).run()?;
    /// assert!((estimate.value - 0.25).abs() < 1e-3);
    /// # Ok::<(), montegrate::Error>(())
    /// ```
    pub fn from_fn(function: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> Self {
        Self::from_batch_fn(1, move |points, values| {
            let axes = points.len() / values.len();
            crate::halt::for_each(values.iter_mut().zip(points.chunks_exact(axes)), |(value, point)| {
                *value = function(point)
            });
            Ok(())
        })
    }

    /// The integral of a closure that takes many points at once, and may fail.
    ///
    /// It gets the points one after another, and writes `outputs` values for each. Its error ends the run, and comes
    /// back as [`Error::Integrand`](crate::Error::Integrand).
    ///
    /// ```
    /// let moments = montegrate::Integral::from_batch_fn(2, |points, values| {
    ///     for (x, values) in points.iter().zip(values.chunks_mut(2)) {
    ///         values.copy_from_slice(&[*x, x * x]);
    ///     }
    ///     Ok(())
    /// });
    /// assert!((moments.over("x", 0.0, 3.0).run()?.results[1].value - 9.0).abs() < 1e-3);
    /// # Ok::<(), montegrate::Error>(())
    /// ```
    pub fn from_batch_fn(
        outputs: usize,
        function: impl Fn(&[f64], &mut [f64]) -> Result<(), Box<dyn std::error::Error + Send + Sync>>
        + Send
        + Sync
        + 'static,
    ) -> Self {
        Self::of(Integrand::Closure { function: Arc::new(function), outputs })
    }

    /// The integral of a C function, on the CPU in f64. It gets the number of variables, their values and `user`.
    ///
    /// It is called from one thread at a time, unless the option `threads` or [`Device::threads`] asks for more.
    ///
    /// # Safety
    /// Such calls must be sound from any thread, for as long as this integral or a clone of it is run.
    pub unsafe fn from_c_fn(function: CFunction, user: *mut c_void) -> Self {
        Self::of(Integrand::Compiled(Compiled::new(function, user)))
    }

    /// The same for the function `NAME` of a shared library, from `FILE:NAME`. Its `user` points to the parameters.
    ///
    /// # Safety
    /// Loading the library runs its code, and the function must be a [`CFunction`].
    pub unsafe fn library(file_and_name: &str) -> Result<Self> {
        Ok(Self::of(Integrand::Compiled(Compiled::load(file_and_name)?)))
    }

    /// Lets the formula, the weight and the histograms use the results of a closure by these names. It is called as for
    /// [`Integral::from_batch_fn`], on the CPU, and replaces any earlier one.
    ///
    /// ```
    /// let mean = montegrate::Integral::new("x").over("x", 0.0, 1.0).weight("w").functions(&["w"], |points, values| {
    ///     values.iter_mut().zip(points).for_each(|(value, x)| *value = x.sqrt());
    ///     Ok(())
    /// });
    /// assert!((mean.run()?.value - 0.6).abs() < 0.01);
    /// # Ok::<(), montegrate::Error>(())
    /// ```
    pub fn functions(
        self,
        names: &[impl AsRef<str>],
        function: impl Fn(&[f64], &mut [f64]) -> Result<(), Box<dyn std::error::Error + Send + Sync>>
        + Send
        + Sync
        + 'static,
    ) -> Self {
        let functions =
            Functions { names: names.iter().map(|name| name.as_ref().into()).collect(), function: Arc::new(function) };
        self.with(|definition, _| definition.functions = Some(functions).filter(|own| !own.names.is_empty()))
    }

    fn with(mut self, change: impl FnOnce(&mut Definition, &mut Settings)) -> Self {
        change(&mut self.definition, &mut self.settings);
        self
    }

    /// Adds a variable between two limits, which may be infinite or reversed.
    pub fn over(self, name: &str, low: f64, high: f64) -> Self {
        self.variable(format!("{name}={low:?}..{high:?}"))
    }

    /// Adds a variable as the command line spells it: `y=0..x`, `x[1..d]=0..1` or `z~normal(0,1)`.
    pub fn variable(self, declaration: impl Into<String>) -> Self {
        self.with(|definition, _| definition.variables.push(declaration.into()))
    }

    /// Sets a named constant. Another value needs no new kernel, unless it is a size.
    pub fn param(self, name: &str, value: f64) -> Self {
        self.with(|definition, _| definition.set_param(name, value))
    }

    /// Sets a named array of constants.
    ///
    /// ```
    /// let table = montegrate::Integral::new("interp(x, xs, ys)").array("xs", [0.0, 1.0, 3.0]).array("ys", [0.0, 2.0, 0.0]);
    /// assert!((table.over("x", 0.0, 3.0).run()?.value - 3.0).abs() < 1e-4);
    /// # Ok::<(), montegrate::Error>(())
    /// ```
    pub fn array(self, name: &str, values: impl IntoIterator<Item = f64>) -> Self {
        let values: Arc<[f64]> = values.into_iter().collect();
        self.with(|definition, _| {
            definition.set_data(Data { name: name.into(), shape: vec![values.len()], values, origin: None })
        })
    }

    /// Sets a named matrix of constants, from its rows.
    pub fn matrix(self, name: &str, rows: impl IntoIterator<Item = impl AsRef<[f64]>>) -> Self {
        let (mut shape, mut values) = (vec![0, 0], Vec::new());
        for row in rows {
            // A longest row that not all match is refused when it runs.
            shape = vec![shape[0] + 1, shape[1].max(row.as_ref().len())];
            values.extend_from_slice(row.as_ref());
        }
        self.with(|definition, _| {
            definition.set_data(Data { name: name.into(), shape, values: values.into(), origin: None })
        })
    }

    /// Takes arrays from a table when it runs: from `FILE` the columns that the problem names, or from `NAME=FILE` a matrix.
    pub fn data(mut self, source: impl Into<String>) -> Self {
        self.sources.push(source.into());
        self
    }

    /// The method; [`Method::Auto`] by default.
    pub fn method(self, method: Method) -> Self {
        self.with(|_, settings| settings.method = method)
    }

    /// The whole budget of evaluations, warm-up included. With a tolerance it is the cap.
    pub fn samples(self, samples: u64) -> Self {
        self.with(|_, settings| settings.samples = Some(samples))
    }

    /// The least evaluations that a run takes before it may stop at a tolerance.
    ///
    /// They give a rare region its chance to show. The default follows the formula's size and the budget.
    pub fn min_samples(self, samples: u64) -> Self {
        self.with(|_, settings| settings.min_samples = Some(samples))
    }

    /// Stops once the error is this part of the value.
    pub fn rtol(self, tolerance: f64) -> Self {
        self.with(|_, settings| settings.rtol = Some(tolerance))
    }

    /// Stops once the error is this small.
    pub fn atol(self, tolerance: f64) -> Self {
        self.with(|_, settings| settings.atol = Some(tolerance))
    }

    /// Stops after about this long.
    pub fn time(self, time: Duration) -> Self {
        self.with(|_, settings| settings.seconds = Some(time.as_secs_f64()))
    }

    /// Makes the run repeatable. Without it, a fresh seed is drawn and reported.
    pub fn seed(self, seed: u64) -> Self {
        self.with(|_, settings| settings.seed = Some(seed))
    }

    /// Forces a precision. Without it, f32 is used where it is safe.
    pub fn precision(self, precision: Precision) -> Self {
        self.with(|_, settings| settings.precision = Some(precision))
    }

    /// Where to run; [`Device::auto`] by default.
    pub fn device(self, device: &Device) -> Self {
        Self { device: Some(device.clone()), device_name: None, ..self }
    }

    /// Asks for an interval at this level, such as 0.95.
    pub fn confidence(self, level: f64) -> Self {
        self.with(|_, settings| settings.confidence = Some(level))
    }

    /// Draws a variable from a proposal, as in `x~exponential(1)`. The integral stays the same.
    pub fn importance(self, proposal: impl Into<String>) -> Self {
        self.with(|definition, _| definition.importance.push(proposal.into()))
    }

    /// Adds a control variate and its known integral.
    pub fn control(self, formula: impl Into<String>, integral: f64) -> Self {
        self.with(|definition, _| {
            definition.controls.push(formula.into());
            definition.control_values.push(format!("{integral:?}"));
        })
    }

    /// Pairs each point with its mirror image.
    pub fn antithetic(self, on: bool) -> Self {
        self.with(|definition, _| definition.antithetic = on)
    }

    /// The height of the box, for hit-or-miss.
    pub fn bound(self, height: f64) -> Self {
        self.with(|definition, _| definition.bound = Some(format!("{height:?}")))
    }

    /// Asks for the integrand's mean under this weight, which need not be normalised, instead of its integral.
    ///
    /// ```
    /// let mean = montegrate::Integral::new("x^2").over("x", 0.0, 4.0).weight("exp(-x)").seed(1).run()?;
    /// assert!((mean.value - 1.552223).abs() < 5.0 * mean.error);
    /// # Ok::<(), montegrate::Error>(())
    /// ```
    pub fn weight(self, formula: impl Into<String>) -> Self {
        self.with(|definition, _| definition.weight = Some(Weight::Plain(formula.into())))
    }

    /// Like [`Integral::weight`], with the weight's logarithm.
    pub fn log_weight(self, formula: impl Into<String>) -> Self {
        self.with(|definition, _| definition.weight = Some(Weight::Log(formula.into())))
    }

    /// Splits the integral by the value of a formula, into equal bins.
    pub fn histogram(self, formula: &str, low: f64, high: f64, bins: usize) -> Self {
        self.with(|definition, _| definition.histograms.push(format!("{formula}={low:?}..{high:?}:{bins}")))
    }

    /// The same with these edges.
    pub fn histogram_with_edges(self, formula: &str, edges: impl IntoIterator<Item = f64>) -> Self {
        let edges = Vec::from_iter(edges.into_iter().map(|edge| format!("{edge:?}"))).join(",");
        self.with(|definition, _| definition.histograms.push(format!("{formula}={edges}")))
    }

    /// Takes the formula or the function for the integrand's logarithm. The result then has [`Estimate::log_value`].
    ///
    /// ```
    /// let evidence = montegrate::Integral::new("-9000 - x^2/2").over("x", -20.0, 20.0).log_integrand(true).run()?;
    /// assert!((evidence.log_value.unwrap() + 8999.081_061).abs() < 1e-4);
    /// # Ok::<(), montegrate::Error>(())
    /// ```
    pub fn log_integrand(self, on: bool) -> Self {
        self.with(|definition, _| definition.log_integrand = on)
    }

    /// Asks for the integral's [`Derivative`](crate::Derivative) by one parameter, or its second by two.
    ///
    /// ```
    /// let disc = montegrate::Integral::new("x^2 + y^2 < r^2").over("x", -1.0, 1.0).over("y", -1.0, 1.0).param("r", 0.5);
    /// let rim = &disc.derivative(&["r"]).seed(1).run()?.derivatives[0];
    /// assert!((rim.value - std::f64::consts::PI).abs() < 5.0 * rim.error);
    /// # Ok::<(), montegrate::Error>(())
    /// ```
    pub fn derivative(self, by: &[&str]) -> Self {
        self.with(|definition, _| definition.derivatives.push(by.iter().map(|&name| name.into()).collect()))
    }

    /// Asks for the covariance of an array's results.
    pub fn covariance(self, on: bool) -> Self {
        self.with(|definition, _| definition.covariance = on)
    }

    /// Asks for this many weighted points, drawn after the run and outside its budget.
    pub fn points(self, count: u64) -> Self {
        self.with(|_, settings| settings.points = Some(count))
    }

    /// Asks for this many unweighted [`Events`](crate::Events), drawn after the run and outside its budget.
    pub fn events(self, count: u64) -> Self {
        self.with(|_, settings| settings.events = Some(count))
    }

    /// Asks for a [`Sketch`](crate::Sketch) of where the points went.
    pub fn sketch(self, on: bool) -> Self {
        self.with(|_, settings| settings.sketch = on)
    }

    /// Starts from a trained map, and skips its training.
    pub fn grid(self, grid: &Grid) -> Self {
        self.with(|definition, settings| {
            definition.change_of_variable = grid.is_trained().then(|| grid.change_of_variable.clone());
            settings.tuning.grid = grid.is_trained().then(|| grid.map.clone());
        })
    }

    /// Saves to this file as the run goes. The same run again goes on from there.
    pub fn checkpoint(self, path: impl Into<PathBuf>) -> Self {
        self.with(|_, settings| settings.checkpoint = Some(path.into()))
    }

    /// How errors and warnings spell the options that they name. By default it is as the command line does.
    ///
    /// ```
    /// let integral = montegrate::Integral::new("x").over("x", 0.0, 1.0).method(montegrate::Method::HitOrMiss);
    /// let refusal = integral.spelling(|advice| advice.option.to_uppercase()).run().unwrap_err();
    /// assert!(refusal.to_string().contains("needs BOUND"));
    /// ```
    pub fn spelling(self, spelling: fn(&Advice) -> String) -> Self {
        Self { spelling, ..self }
    }

    pub(super) fn spelled(&self, outcome: Result<Estimate, Failure>) -> Result<Estimate> {
        let mut estimate = outcome.map_err(|failure| failure.spelled(self.spelling))?;
        estimate.warnings.iter_mut().for_each(|warning| warning.respell(self.spelling));
        Ok(estimate)
    }

    pub(super) fn job<'a>(&'a self, axes: &'a [Axis], usual_device: &str) -> Result<Job<'a>, Failure> {
        let settings = self.settings.checked(&self.definition)?;
        let device = match (&self.device, self.device_name.as_deref()) {
            (Some(device), None) => device.clone(),
            (_, None | Some("auto")) => Device::auto().choose(usual_device)?,
            (_, Some(name)) => Device::auto().choose(name)?,
        };
        // Foreign code may not be re-entrant.
        let is_serial = matches!(self.definition.integrand, Integrand::Compiled(_)) && !device.has_threads;
        let device = self.threads.or(is_serial.then_some(1)).map_or(device.clone(), |threads| device.threads(threads));
        let mut job = Job { definition: Cow::Borrowed(&self.definition), settings, axes, device };
        if !self.sources.is_empty() {
            let varied = Vec::from_iter(axes.iter().flat_map(|axis| &axis.names));
            data::load(job.definition.to_mut(), &self.sources, self.decimal, &varied)?;
        }
        // A part that is 0 could never meet a tolerance of its own size.
        let may_be_complex = matches!(&self.definition.integrand, Integrand::Formula(text) if has_imaginary(text));
        let is_open = job.settings.rtol.is_some() && !job.settings.has_rtol_group && job.count() > 0;
        if is_open && may_be_complex && job.sample_problem()?.shape.is_complex {
            job.settings.rtol_group = Some(2);
        }
        Ok(job)
    }

    /// Runs the integral.
    pub fn run(&self) -> Result<Estimate> {
        self.run_with(|_| ControlFlow::Continue(()))
    }

    /// Runs the integral, and calls `observer` on this thread after each step and about 20 times a second.
    ///
    /// If it breaks, the run ends with the estimate so far and [`Stop::Interrupted`](crate::Stop::Interrupted).
    ///
    /// ```
    /// use std::ops::ControlFlow;
    /// let endless = montegrate::Integral::builtin("sphere").samples(1 << 50).device(&montegrate::Device::cpu());
    /// let estimate = endless.run_with(|progress| match progress.evaluations {
    ///     ..100_000 => ControlFlow::Continue(()),
    ///     _ => ControlFlow::Break(()),
    /// })?;
    /// assert_eq!(estimate.stop, montegrate::Stop::Interrupted);
    /// # Ok::<(), montegrate::Error>(())
    /// ```
    pub fn run_with(&self, mut observer: impl FnMut(&Progress) -> ControlFlow<()>) -> Result<Estimate> {
        let mut outcome = Err(Failure::Interrupted);
        let mut keep = |_, row| {
            outcome = row;
            ControlFlow::Continue(())
        };
        let executed = self.job(&[], "auto").and_then(|job| run::execute(&job, &mut observer, &mut keep));
        self.spelled(executed.and(outcome))
    }

    /// Runs the same points on a GPU and on the CPU, and compares them.
    pub fn verify(&self) -> Result<Verification> {
        self.job(&[], "gpu").and_then(|job| run::verify(&job)).map_err(|failure| failure.spelled(self.spelling))
    }
}
