//! A trained VEGAS map, and its file format.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::problem::{ChangeOfVariable, Frame};
use crate::sampling::{Coordinate, Map};

const FORMAT: &str = "montegrate-grid";
const VERSION: u32 = 2;

/// A trained VEGAS map, which can spare a like integral its warm-up.
///
/// ```
/// use montegrate::{Grid, Integral, Method};
/// let peak = Integral::new("exp(-1000*(x-0.3)^2)").over("x", 0.0, 1.0).method(Method::Vegas);
/// let saved = peak.run()?.grid.unwrap().to_json();
/// let again = peak.grid(&Grid::from_json(&saved)?).run()?;
/// assert!((again.value - 0.0560499).abs() < 1e-6);
/// # Ok::<(), montegrate::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(from = "Plain", into = "Plain")]
pub struct Grid {
    pub(crate) map: Arc<Map>,
    pub(crate) change_of_variable: ChangeOfVariable,
}

/// A grid's serde form, which formats that do not describe themselves can read back too.
#[derive(Serialize, Deserialize)]
struct Plain {
    edges: Vec<Vec<Coordinate>>,
    #[serde(default)]
    frames: Vec<Frame>,
}

impl From<Plain> for Grid {
    fn from(Plain { edges, frames }: Plain) -> Self {
        Self { map: Arc::new(Map { edges }), change_of_variable: ChangeOfVariable::of(&frames) }
    }
}

impl From<Grid> for Plain {
    fn from(grid: Grid) -> Self {
        Self { edges: grid.map.edges.clone(), frames: grid.change_of_variable.frames().to_vec() }
    }
}

#[derive(Serialize, Deserialize)]
struct File {
    format: String,
    version: u32,
    /// From version 2 on.
    change_of_variable: Option<serde_json::Value>,
    #[serde(default)]
    edges: Vec<Vec<f64>>,
    /// 1 less each edge, if any is too near 1 for `edges` to hold.
    #[serde(skip_serializing_if = "Option::is_none")]
    complements: Option<Vec<Vec<f64>>>,
}

impl Grid {
    /// That of a run through a fitted map, which holds for one formula at one set of values and is quickly fitted again.
    pub(crate) fn untrained(axes: usize) -> Self {
        Self { map: Map::identity(axes, 2).into(), change_of_variable: ChangeOfVariable::Standard }
    }

    pub(crate) fn is_trained(&self) -> bool {
        *self != Self::untrained(self.map.edges.len())
    }

    /// The text of a grid file.
    pub fn to_json(&self) -> String {
        let each = |read: fn(Coordinate) -> f64| {
            self.map.edges.iter().map(|axis| axis.iter().map(|&edge| read(edge)).collect()).collect()
        };
        let is_exact = self.map.edges.iter().flatten().all(|&edge| Coordinate::new(edge.value()) == edge);
        serde_json::json!(File {
            format: FORMAT.into(),
            version: VERSION,
            change_of_variable: Some(serde_json::json!(self.change_of_variable)),
            edges: each(Coordinate::value),
            complements: (!is_exact).then(|| each(Coordinate::complement)),
        })
        .to_string()
    }

    /// Reads the text of a grid file.
    pub fn from_json(text: &str) -> Result<Self> {
        let refuse = |cause: &str| Error::input(format!("this is not a usable grid: {cause}"));
        let File { format, version, change_of_variable, edges, complements } =
            serde_json::from_str(text).map_err(|error| refuse(&error.to_string()))?;
        if format != FORMAT {
            return Err(refuse(&format!("its format is `{format}`")));
        }
        let change_of_variable = match version {
            1 => ChangeOfVariable::Standard,
            VERSION => serde_json::from_value(change_of_variable.unwrap_or_default())
                .ok()
                .filter(|own: &ChangeOfVariable| own.fit().is_none())
                .ok_or_else(|| refuse("its change of variable is missing, or is not one that this release knows"))?,
            _ => return Err(refuse(&format!("it has version {version}, and this release reads up to {VERSION}"))),
        };
        let bins = edges.first().map_or(0, |axis| axis.len().saturating_sub(1));
        let sound = |axis: &Vec<f64>| axis.len() == bins + 1 && axis[0] == 0.0 && axis[bins] == 1.0 && axis.is_sorted();
        if !(2..=4096).contains(&bins) || !bins.is_power_of_two() || !edges.iter().all(sound) {
            return Err(refuse(
                "every axis needs the same power of two of bins, up to 4096, with edges that rise from 0 to 1",
            ));
        }
        let complements = complements
            .unwrap_or_else(|| edges.iter().map(|axis| axis.iter().map(|edge| 1.0 - edge).collect()).collect());
        let joined = |(values, complements): (&Vec<f64>, &Vec<f64>)| {
            let agrees = |(value, complement): &(&f64, &f64)| (**value + **complement - 1.0).abs() <= f64::EPSILON;
            Vec::from_iter(
                values
                    .iter()
                    .zip(complements)
                    .filter(agrees)
                    .map(|(&value, &complement)| Coordinate::between(value, complement)),
            )
        };
        let map = Map { edges: edges.iter().zip(&complements).map(joined).collect() };
        let is_whole =
            |axis: &Vec<Coordinate>| axis.len() == bins + 1 && axis[bins] == Coordinate::ONE && axis.is_sorted();
        if map.edges.len() != edges.len() || !map.edges.iter().all(is_whole) {
            return Err(refuse("its complements are not 1 less its edges"));
        }
        Ok(Self { map: Arc::new(map), change_of_variable })
    }
}
