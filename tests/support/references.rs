//! The reference integrals, for tests and benchmarks.

use montegrate::Integral;
use serde::Deserialize;

#[derive(Clone, Deserialize)]
pub struct Reference {
    pub name: String,
    pub formula: String,
    pub variables: Vec<String>,
    #[allow(dead_code, reason = "not every benchmark runs the integrals")]
    pub value: f64,
    #[serde(default)]
    #[allow(dead_code, reason = "not every benchmark runs the awkward ones")]
    pub may_warn: bool,
    #[serde(default)]
    #[allow(dead_code, reason = "only the tests of the rules ask")]
    pub low_rank: bool,
    /// For `work`: a budget, the relative error to reach with it, and the value's own absolute error.
    #[serde(default)]
    #[allow(dead_code, reason = "only the reading tests ask")]
    pub samples: u64,
    #[serde(default)]
    #[allow(dead_code, reason = "only the reading tests ask")]
    pub rtol: f64,
    #[serde(default)]
    #[allow(dead_code, reason = "only the reading tests ask")]
    pub uncertainty: f64,
}

impl Reference {
    pub fn integral(&self) -> Integral {
        self.variables.iter().fold(Integral::new(&self.formula), Integral::variable)
    }
}

/// `textbook`, `race`, `awkward`, `ends`, `digits` or `work`.
pub fn references(group: &str) -> Vec<Reference> {
    let mut groups: std::collections::HashMap<String, Vec<Reference>> =
        serde_json::from_str(include_str!("../data/integrals.json")).unwrap();
    groups.remove(group).filter(|cases| !cases.is_empty()).unwrap()
}
