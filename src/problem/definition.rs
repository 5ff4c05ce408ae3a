//! A problem as the user states it.

use std::sync::Arc;

use serde::Serialize;

use super::builtins::Builtin;
use super::compiled::Compiled;
use super::frames::{ChangeOfVariable, Frame};
use crate::failure::{Failure, Result};
use crate::formula::{Data, Declaration, names_in};
use crate::graph::BatchFunction;

#[derive(Clone, Serialize)]
pub enum Integrand {
    Formula(String),
    Builtin(String),
    Wgsl {
        source: String,
        label: String,
    },
    Closure {
        #[serde(skip)]
        function: Arc<BatchFunction>,
        outputs: usize,
    },
    Compiled(#[serde(skip)] Compiled),
}

/// Names that formulas can use for the results of a closure of the variables.
#[derive(Clone, Serialize)]
pub struct Functions {
    pub names: Vec<String>,
    #[serde(skip)]
    pub function: Arc<BatchFunction>,
}

impl Default for Integrand {
    fn default() -> Self {
        Self::Formula(String::new())
    }
}

#[derive(Clone, Serialize)]
pub enum Weight {
    Plain(String),
    Log(String),
}

/// Serialised to tell whether a checkpoint is this problem's.
#[derive(Clone, Default, Serialize)]
pub struct Definition {
    pub integrand: Integrand,
    pub variables: Vec<String>,
    pub params: Vec<(String, f64)>,
    pub data: Vec<Data>,
    pub functions: Option<Functions>,
    pub exact: Option<String>,
    pub importance: Vec<String>,
    pub defensive: f64,
    pub controls: Vec<String>,
    pub control_values: Vec<String>,
    pub control_coefficients: Vec<f64>,
    pub antithetic: bool,
    pub bound: Option<String>,
    pub histograms: Vec<String>,
    pub covariance: bool,
    pub weight: Option<Weight>,
    /// Whether the integrand gives its logarithm.
    pub log_integrand: bool,
    /// For each, the one or two parameters that it is by.
    pub derivatives: Vec<Vec<String>>,
    /// What the result is to say of how the data were read.
    #[serde(skip)]
    pub notes: Vec<String>,
    /// That of a loaded grid or a resumed run, if there is one. Otherwise the survey chooses.
    #[serde(skip)]
    pub change_of_variable: Option<ChangeOfVariable>,
}

impl Definition {
    pub fn set_param(&mut self, name: &str, value: f64) {
        match self.params.iter_mut().find(|param| param.0 == name) {
            Some(param) => param.1 = value,
            None => self.params.push((name.into(), value)),
        }
    }

    pub fn set_data(&mut self, data: Data) {
        self.data.retain(|own| own.name != data.name);
        self.data.push(data);
    }

    pub fn variable_names(&self) -> Vec<String> {
        self.variables.iter().filter_map(|text| Some(Declaration::parse(text).ok()?.name)).collect()
    }

    pub fn frames(&self) -> &[Frame] {
        self.change_of_variable.as_ref().map_or(&[], ChangeOfVariable::frames)
    }

    /// Whether it asks for a kind of sampling, which a fitted map would undo.
    pub fn has_variance_reduction(&self) -> bool {
        !self.importance.is_empty() || !self.controls.is_empty() || self.antithetic || self.bound.is_some()
    }

    pub fn builtin(&self) -> Result<Option<&'static Builtin>> {
        match &self.integrand {
            Integrand::Builtin(name) => Builtin::named(name).map(Some),
            _ => Ok(None),
        }
    }

    pub fn all_variables(&self) -> Result<Vec<String>> {
        match self.builtin()? {
            Some(Builtin { name, variable, .. }) if !self.variables.is_empty() => {
                Err(Failure::input(format!("the built-in `{name}` has its own limits, {variable}")))
            }
            Some(builtin) => Ok(vec![builtin.variable.into()]),
            None => Ok(self.variables.clone()),
        }
    }

    /// The names that the problem uses and a parameter could give a value to.
    pub fn free_names(&self) -> Result<Vec<String>> {
        let mut names: Vec<String> = self.all_params()?.into_iter().map(|param| param.0).collect();
        let weight = self.weight.iter().map(|(Weight::Plain(text) | Weight::Log(text))| text);
        let lists = [&self.variables, &self.importance, &self.controls, &self.control_values];
        let mut texts: Vec<&String> =
            lists.into_iter().flatten().chain(&self.bound).chain(&self.exact).chain(weight).collect();
        match &self.integrand {
            Integrand::Formula(text) => texts.push(text),
            Integrand::Wgsl { source, .. } => names.extend(super::wgsl::argument_names(source)),
            _ => {}
        }
        for text in texts {
            names.extend(names_in(text).map_err(|mistake| mistake.within(text))?);
        }
        names.extend(
            self.histograms.iter().flat_map(|text| names_in(&text.replace(['=', ':'], ",")).unwrap_or_default()),
        );
        let variables = self.variable_names();
        names.retain(|name| !variables.contains(name));
        names.sort();
        names.dedup();
        Ok(names)
    }

    /// The user's parameters, then the built-in's defaults for the rest.
    pub fn all_params(&self) -> Result<Vec<(String, f64)>> {
        for (name, value) in &self.params {
            crate::formula::check_name(name)?;
            if value.is_nan() {
                return Err(Failure::input(format!("the parameter `{name}` is not a number")));
            }
        }
        let defaults = self.builtin()?.map_or(&[][..], |builtin| builtin.params);
        let missing = defaults.iter().filter(|default| self.params.iter().all(|param| param.0 != default.0));
        Ok(self.params.iter().cloned().chain(missing.map(|&(name, value)| (name.into(), value))).collect())
    }
}
