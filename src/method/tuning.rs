//! The methods' names and settings.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::{Error, unknown_word};
use crate::sampling::Map;

/// How to place the samples.
///
/// ```
/// assert_eq!("vegas-qmc".parse::<montegrate::Method>()?, montegrate::Method::VegasQmc);
/// # Ok::<(), montegrate::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Method {
    /// Chooses from a short pilot.
    #[default]
    Auto,
    /// Independent uniform points.
    Plain,
    /// Recursive stratified sampling.
    Miser,
    /// VEGAS+: an adaptive map with adaptive strata.
    Vegas,
    /// Scrambled Sobol points.
    Qmc,
    /// Scrambled Sobol points through a trained VEGAS map.
    VegasQmc,
    /// A fixed grid of strata.
    Stratified,
    /// Counts points under the graph; needs a bound.
    HitOrMiss,
    /// The regular grid. Its error is not statistical.
    Midpoint,
    /// Population Monte Carlo, for several peaks or tilted ridges.
    Pmc,
    /// Parallel Markov chains, for a mean under a weight.
    Metropolis,
    /// Tempered sequential Monte Carlo, for a mean under a weight and the weight's integral.
    Smc,
}

impl Method {
    const NAMES: [(Self, &str); 12] = [
        (Self::Auto, "auto"),
        (Self::Plain, "plain"),
        (Self::Miser, "miser"),
        (Self::Vegas, "vegas"),
        (Self::Qmc, "qmc"),
        (Self::VegasQmc, "vegas-qmc"),
        (Self::Stratified, "stratified"),
        (Self::HitOrMiss, "hit-or-miss"),
        (Self::Midpoint, "midpoint"),
        (Self::Pmc, "pmc"),
        (Self::Metropolis, "metropolis"),
        (Self::Smc, "smc"),
    ];
}

impl std::fmt::Display for Method {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(Self::NAMES[*self as usize].1)
    }
}

impl std::str::FromStr for Method {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self, Error> {
        let name = text.trim().to_lowercase().replace('_', "-");
        let found = Self::NAMES.iter().find(|known| known.1 == name).map(|known| known.0);
        found.ok_or_else(|| Error::input(unknown_word("method", text, &Self::NAMES.map(|known| known.1))))
    }
}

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
    /// Unsets the options that are not this method's, and returns the last of them with the methods that have it.
    pub fn drop_foreign(&mut self, method: Method) -> Option<(&'static str, &'static [Method])> {
        use Method::*;
        let mut dropped = None;
        macro_rules! belongs {
            ($owners:expr => $($field:ident $name:literal),*) => {$(
                if !$owners.contains(&method) && self.$field.take().is_some() {
                    dropped = Some(($name, &$owners as &[Method]));
                }
            )*};
        }
        belongs!([Auto, Vegas, VegasQmc] => bins "bins", iterations "iterations", warmup "warmup", damping "damping", grid "load-grid");
        belongs!([Vegas] => beta "beta or --classic");
        belongs!([Miser] => miser_alpha "miser-alpha", dither "dither", explore "explore", min_bisect "min-bisect");
        belongs!([Stratified] => strata "strata", allocation "allocation");
        belongs!([Auto, Qmc, VegasQmc, Pmc] => replicates "replicates");
        belongs!([Auto, Pmc] => components "components");
        belongs!([Metropolis] => chains "chains", burn_in "burn-in");
        dropped
    }
}
