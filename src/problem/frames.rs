//! The ways from the cube to the variables that files can record.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::fit::Fit;

/// How the cube becomes the variables. Stored maps live on the cube, so files record this, and a released kind stays.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum ChangeOfVariable {
    /// Each axis by itself, with no shift or scale: linear between finite limits, t/(1 − t) on a half line,
    /// (t − ½)/(t(1 − t)) on the whole line, and the quantile function of a distribution.
    #[default]
    Standard,
    /// The same with a frame for each axis. It applies where the range is infinite and has no distribution or proposal.
    Scaled { frames: Arc<[Frame]> },
    /// Either of those, after a map from a cube of its own.
    Fitted { frames: Arc<[Frame]>, fit: Arc<Fit> },
}

impl ChangeOfVariable {
    pub fn of(frames: &[Frame]) -> Self {
        if frames.is_empty() { Self::Standard } else { Self::Scaled { frames: frames.into() } }
    }

    pub fn frames(&self) -> &[Frame] {
        if let Self::Scaled { frames } | Self::Fitted { frames, .. } = self { frames } else { &[] }
    }

    pub fn fit(&self) -> Option<&Arc<Fit>> {
        if let Self::Fitted { fit, .. } = self { Some(fit) } else { None }
    }

    pub fn with_fit(self, fit: Option<Arc<Fit>>) -> Self {
        fit.map_or(Self::of(self.frames()), |fit| Self::Fitted { frames: self.frames().into(), fit })
    }
}

/// What `Standard` gives on an infinite range, to this power and times this scale.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Frame {
    pub scale: f64,
    pub power: u32,
}

impl Frame {
    pub const STANDARD: Self = Self { scale: 1.0, power: 1 };
    /// A higher one spreads the points over more decades. They are odd, to keep the sign, and with the next the
    /// Jacobian could overflow.
    pub const POWERS: [u32; 3] = [1, 3, 5];
}

#[derive(Deserialize)]
struct Unchecked {
    scale: f64,
    power: u32,
}

impl TryFrom<Unchecked> for Frame {
    type Error = &'static str;
    fn try_from(Unchecked { scale, power }: Unchecked) -> Result<Self, Self::Error> {
        let is_sound = scale.is_normal() && scale > 0.0 && Self::POWERS.contains(&power);
        is_sound.then_some(Self { scale, power }).ok_or("a frame needs a positive scale and a power of 1, 3 or 5")
    }
}
