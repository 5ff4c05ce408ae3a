//! A problem as the user states it.

use std::sync::Arc;

use serde::Serialize;

use super::Builtin;
use crate::error::{Error, Result};
use crate::graph::BatchFunction;

#[derive(Clone, Serialize)]
pub enum Integrand {
    Formula(String),
    Builtin(String),
    Wgsl { source: String, label: String },
    Closure {
        #[serde(skip)]
        function: Arc<BatchFunction>,
        outputs: usize,
    },
}

#[derive(Clone, Serialize)]
pub enum Weight {
    Plain(String),
    Log(String),
}

/// Serialised to tell whether a checkpoint is this problem's.
#[derive(Clone, Serialize)]
pub struct Definition {
    pub integrand: Integrand,
    pub variables: Vec<String>,
    pub params: Vec<(String, f64)>,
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
}

impl Definition {
    pub fn new(integrand: Integrand) -> Self {
        Self {
            integrand,
            variables: Vec::new(),
            params: Vec::new(),
            exact: None,
            importance: Vec::new(),
            defensive: 0.0,
            controls: Vec::new(),
            control_values: Vec::new(),
            control_coefficients: Vec::new(),
            antithetic: false,
            bound: None,
            histograms: Vec::new(),
            covariance: false,
            weight: None,
        }
    }

    pub fn set_param(&mut self, name: &str, value: f64) {
        match self.params.iter_mut().find(|param| param.0 == name) {
            Some(param) => param.1 = value,
            None => self.params.push((name.into(), value)),
        }
    }

    pub fn builtin(&self) -> Result<Option<&'static Builtin>> {
        match &self.integrand {
            Integrand::Builtin(name) => Builtin::named(name).map(Some),
            _ => Ok(None),
        }
    }

    /// The user's parameters, then the built-in's defaults for the rest.
    pub fn all_params(&self) -> Result<Vec<(String, f64)>> {
        for (name, value) in &self.params {
            crate::formula::check_name(name)?;
            if value.is_nan() {
                return Err(Error::input(format!("the parameter `{name}` is not a number")));
            }
        }
        let defaults = self.builtin()?.map_or(&[][..], |builtin| builtin.params);
        let missing = defaults.iter().filter(|default| self.params.iter().all(|param| param.0 != default.0));
        Ok(self.params.iter().cloned().chain(missing.map(|&(name, value)| (name.into(), value))).collect())
    }
}
