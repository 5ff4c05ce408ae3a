//! The methods' settings.

use std::sync::Arc;

use serde::Serialize;

use crate::sampling::Map;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub enum Allocation {
    Equal,
    Optimal,
}

/// The option table says what each means. `None` leaves the choice to the method.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Tuning {
    pub bins: Option<u64>,
    pub iterations: Option<u64>,
    pub warmup: Option<f64>,
    pub damping: Option<f64>,
    pub beta: Option<f64>,
    pub grid: Option<Arc<Map>>,
    pub miser_alpha: Option<f64>,
    pub dither: Option<f64>,
    pub explore: Option<f64>,
    pub min_bisect: Option<u64>,
    pub strata: Option<u64>,
    pub allocation: Option<Allocation>,
    pub replicates: Option<u64>,
    pub components: Option<u64>,
    pub chains: Option<u64>,
    pub burn_in: Option<u64>,
}

impl Tuning {
    /// Unsets the options that are not among `own`, and returns the last of them.
    pub fn keep_only(&mut self, own: &[&str]) -> Option<&'static str> {
        let mut dropped = None;
        macro_rules! visit {
            ($($field:ident $name:literal),*) => {$(
                if !own.contains(&$name) && self.$field.take().is_some() {
                    dropped = Some($name);
                }
            )*};
        }
        visit!(bins "bins", iterations "iterations", warmup "warmup", damping "damping", grid "load-grid", beta "beta");
        visit!(miser_alpha "miser-alpha", dither "dither", explore "explore", min_bisect "min-bisect", strata "strata");
        visit!(allocation "allocation", replicates "replicates", components "components", chains "chains", burn_in "burn-in");
        dropped
    }
}
