//! Every option by name. The command line, problem files and Python all go through this table, so they cannot differ.

use super::Integral;
use super::parse::{assignment, choice, count, count_in, flag, number, number_in, seconds};
use crate::error::{Error, unknown_word};
use crate::failure::{Failure, Result};
use crate::files::Decimal;
use crate::graph::Precision;
use crate::message;
use crate::method::{Allocation, Method};
use crate::problem::{Compiled, Integrand, Weight};

#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub struct Setting {
    pub heading: &'static str,
    pub name: &'static str,
    /// What the value is called; empty for a flag.
    pub value: &'static str,
    pub help: &'static str,
    pub apply: fn(&mut Integral, &str) -> Result<()>,
}

pub fn find(name: &str) -> Option<&'static Setting> {
    let name = if name == "n" { "samples".into() } else { name.replace('_', "-") };
    OPTIONS.iter().find(|option| option.name == name)
}

impl Integral {
    /// Sets any option by its command-line name, such as the methods' own settings. A flag takes `true` or `false`.
    ///
    /// The option `library` loads and runs the code that it names, so give it only what you trust.
    ///
    /// ```
    /// use montegrate::{Integral, Method};
    /// let buffon = Integral::builtin("buffon").method(Method::Stratified).option("strata", 5)?.option("allocation", "optimal")?;
    /// assert!(buffon.run()?.error < 7e-5);
    /// # Ok::<(), montegrate::Error>(())
    /// ```
    pub fn option(mut self, name: &str, value: impl std::fmt::Display) -> Result<Self, Error> {
        let known = || OPTIONS.iter().map(|option| option.name).collect::<Vec<_>>();
        let option = find(name).ok_or_else(|| Error::input(unknown_word("option", name, &known())))?;
        let failure = match (option.apply)(&mut self, value.to_string().trim()) {
            Ok(()) => return Ok(self),
            Err(Failure::Input(cause)) => Failure::Input(message::option(option.name) + ": " + cause),
            Err(other) => other,
        };
        Err(failure.spelled(self.spelling))
    }

    /// Whether [`Integral::option`] knows this name.
    pub fn has_option(name: &str) -> bool {
        find(name).is_some()
    }
}

macro_rules! options {
    ($integral:ident, $text:ident; $($heading:literal { $($name:literal $value:literal $help:expr => $action:expr;)* })*) => {
        pub const OPTIONS: &[Setting] = &[$($(Setting {
            heading: $heading,
            name: $name,
            value: $value,
            help: $help,
            apply: |$integral, $text| {
                $action;
                Ok(())
            },
        },)*)*];
    };
}

fn set_param(integral: &mut Integral, text: &str) -> Result<()> {
    let (name, value) = assignment(text, "a=2")?;
    integral.definition.set_param(name, number(value)?);
    Ok(())
}

fn set_weight(integral: &mut Integral, weight: Weight) -> Result<()> {
    integral.definition.weight.replace(weight).map_or(Ok(()), |_| Err(Failure::input("there can be only one weight")))
}

fn seed(text: &str) -> Result<u64> {
    text.replace('_', "")
        .parse()
        .map_err(|_| Failure::input(format!("`{text}` is not a whole number from 0 to 2^64 - 1")))
}

options! {
    it, text;
    "Problem" {
        "param" "NAME=VALUE" "A named constant for the formula, limits and array sizes; repeatable" => set_param(it, text)?;
        "dim" "D" "The parameter d, which is a built-in's dimension" => it.definition.set_param("d", count(text)? as f64);
        "data" "[NAME=]FILE" "A table whose columns become arrays named by its header, or with NAME a matrix of bare numbers; repeatable"
            => it.sources.push(text.into());
        "decimal" "point|comma" "The decimal mark of tables, where it is ambiguous"
            => it.decimal = Some(choice(text, &[("point", Decimal::Point), ("comma", Decimal::Comma)])?);
        "library" "FILE:NAME" "Integrate `double NAME(int n, const double *x, void *user)` from this shared library"
            => it.definition.integrand = Integrand::Compiled(Compiled::load(text)?);
        "log-integrand" "" "The formula or function gives the integrand's logarithm; the result gains log_value and log_error"
            => it.definition.log_integrand = flag(text)?;
        "exact" "FORMULA" "The true value, to show beside the estimate" => it.definition.exact = Some(text.into());
        "nonfinite" "error|zero" "On NaN or infinity, stop and show the point (default), or count it as 0"
            => it.settings.nonfinite_is_zero = choice(text, &[("error", false), ("zero", true)])?;
    }
    "Run" {
        "method" "METHOD" crate::method::HELP
            => it.settings.method = Method::named(text)?;
        "samples" "N" "The whole budget of evaluations [default: 1e6; with a tolerance, a cap of 1e10]" => it.settings.samples = Some(count(text)?);
        "min-samples" "N" "The least that a run takes before it may stop at a tolerance [default: up to 131072, by the formula and the budget]"
            => it.settings.min_samples = Some(count(text)?);
        "rtol" "TOLERANCE" "Stop when the error is this part of the value" => it.settings.rtol = Some(number(text)?);
        "rtol-of" "each|pairs|all" "What --rtol is a part of in an array: each result (default), each pair's modulus (default if complex), or the norm of all"
            => (it.settings.rtol_group, it.settings.has_rtol_group) = (choice(text, &[("each", None), ("pairs", Some(2)), ("all", Some(u32::MAX))])?, true);
        "atol" "TOLERANCE" "Stop when the error is this small" => it.settings.atol = Some(number(text)?);
        "time" "TIME" "Stop after this long, such as 30s or 2h" => it.settings.seconds = Some(seconds(text)?);
        "seed" "SEED" "Makes the run repeatable [default: a fresh one, reported]" => it.settings.seed = Some(seed(text)?);
        "device" "DEVICE" "auto (default), cpu, gpu, all, or indices or names from `devices`" => it.device_name = Some(text.into());
        "precision" "auto|f32|f64" "auto (default) uses f32 where that is safe"
            => it.settings.precision = choice(text, &[("auto", None), ("f32", Some(Precision::F32)), ("f64", Some(Precision::F64))])?;
        "threads" "N" "CPU threads [default: one for each core; for a compiled integrand, 1]" => it.threads = Some(count_in(text, 1..=4096)? as usize);
        "checkpoint" "FILE" "Save as the run goes; the same command again goes on from there" => it.settings.checkpoint = Some(text.into());
        "checkpoint-interval" "TIME" "How often to save [default: 2s]" => it.settings.checkpoint_seconds = Some(seconds(text)?);
    }
    "Results" {
        "confidence" "LEVEL" "Also give an interval at this level, such as 0.95" => it.settings.confidence = Some(number(text)?);
        "derivative" "A[,B]" "Also give the derivative by a parameter, or the second by two; repeatable" => it.definition.derivatives.push(text.split(',').map(|name| name.trim().into()).collect());
        "covariance" "" "Give the covariance of an array's results" => it.definition.covariance = flag(text)?;
        "histogram" "FORMULA=LO..HI:BINS" "Split the integral by a formula's value; also FORMULA=LO..HI:BINS:log or FORMULA=EDGE,EDGE,...; repeatable" => it.definition.histograms.push(text.into());
        "points" "N" "How many weighted points to export [default: 10000]" => it.settings.points = Some(count(text)?);
        "events" "N" "Export so many unweighted points instead, which follow the integrand" => it.settings.events = Some(count(text)?);
    }
    "Variance reduction" {
        "importance" "PROPOSAL" "Draw a variable from a density, as in 'x~exponential(1)'; repeatable" => it.definition.importance.push(text.into());
        "defensive" "SHARE" "The share of each proposal that stays uniform" => it.definition.defensive = number_in(text, 0.0..=0.99)?;
        "control" "FORMULA" "A control variate; repeatable" => it.definition.controls.push(text.into());
        "control-value" "VALUE" "Each control's known integral" => it.definition.control_values.push(text.into());
        "control-coefficient" "C" "Each control's coefficient [default: fitted]" => it.definition.control_coefficients.push(number_in(text, -1e300..=1e300)?);
        "antithetic" "" "Pair each point u with 1-u" => it.definition.antithetic = flag(text)?;
        "bound" "HEIGHT" "The height of the box, for hit-or-miss" => it.definition.bound = Some(text.into());
        "strata" "N" "Strata on each axis, for stratified" => it.settings.tuning.strata = Some(count_in(text, 1..=1 << 21)?);
        "allocation" "equal|optimal" "The strata's shares: equal (default), or following sigma"
            => it.settings.tuning.allocation = Some(choice(text, &[("equal", Allocation::Equal), ("optimal", Allocation::Optimal)])?);
    }
    "VEGAS" {
        "bins" "N" "Bins on each axis, rounded down to a power of two [default: up to 1024]" => it.settings.tuning.bins = Some(count_in(text, 2..=4096)?);
        "iterations" "N" "Iterations that train the map [default: as many as pay]" => it.settings.tuning.iterations = Some(count_in(text, 0..=1000)?);
        "warmup" "SHARE" "The most of the budget that training may take [default: 0.1, or up to 0.5 while unsettled]"
            => it.settings.tuning.warmup = Some(number_in(text, 0.0..=0.8)?);
        "damping" "D" "The part of the full step that each iteration takes [default: 1]" => it.settings.tuning.damping = Some(number_in(text, 0.0..=1.0)?);
        "beta" "BETA" "Hypercubes' shares follow sigma to this power [default: 0.75]" => it.settings.tuning.beta = Some(number_in(text, 0.0..=1.0)?);
        "classic" "" "Classic VEGAS, with equal shares: the same as --beta 0" => it.settings.tuning.beta = flag(text)?.then_some(0.0).or(it.settings.tuning.beta);
    }
    "MISER" {
        "miser-alpha" "ALPHA" "Shares follow sigma^(2/(1+ALPHA)); 1 is the textbook rule [default: 2]" => it.settings.tuning.miser_alpha = Some(number_in(text, 0.0..=100.0)?);
        "dither" "D" "Cut this far off centre, in steps of 1/32 [default: 0]" => it.settings.tuning.dither = Some(number_in(text, 0.0..=0.45)?);
        "explore" "SHARE" "The share of the budget that explores [default: 0.25]" => it.settings.tuning.explore = Some(number_in(text, 0.001..=0.5)?);
        "min-bisect" "N" "A cell with fewer points is not cut [default: 2048]" => it.settings.tuning.min_bisect = Some(count_in(text, 128..=1 << 62)?);
    }
    "Sobol points and mixtures" {
        "replicates" "N" "The least number of independent scramblings [default: 16]" => it.settings.tuning.replicates = Some(count_in(text, 2..=4096)?);
        "components" "N" "The mixture's components, for pmc [default: up to 10]" => it.settings.tuning.components = Some(count_in(text, 1..=64)?);
    }
    "Weight" {
        "weight" "FORMULA" "The weight, which need not be normalised" => set_weight(it, Weight::Plain(text.into()))?;
        "log-weight" "FORMULA" "The weight's logarithm" => set_weight(it, Weight::Log(text.into()))?;
        "chains" "N" "Markov chains, for metropolis [default: from the budget]" => it.settings.tuning.chains = Some(count_in(text, 2..=1 << 20)?);
        "burn-in" "STEPS" "Steps of each chain that only tune [default: a fifth]" => it.settings.tuning.burn_in = Some(count(text)?);
    }
}
