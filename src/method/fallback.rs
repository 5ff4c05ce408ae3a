//! Who goes on if a rule that `auto` chose fails its checks, or can get no further.

use super::Strategy;
use super::context::Context;
use crate::record::stored;

#[derive(Clone, Default)]
pub struct Fallback {
    /// None if the user chose the rule.
    sampler: Option<Strategy>,
    pub is_called: bool,
}
stored!(Fallback { sampler: "sampler", is_called: "is_called" });

impl Fallback {
    pub fn to(sampler: Strategy) -> Self {
        Self { sampler: Some(sampler), is_called: false }
    }

    /// With under half of the budget left, sampling would do no better than the rule's error with its warning.
    pub fn call_if(&mut self, context: &Context, has_failed: bool) {
        self.is_called |= has_failed && self.sampler.is_some() && context.remaining > context.used;
    }

    pub fn successor(&self) -> Option<Strategy> {
        self.sampler.clone().filter(|_| self.is_called)
    }
}
