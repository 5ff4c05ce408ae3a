//! A part of one axis of the cube, with a coordinate of its own from 0 to 1.
//!
//! Panels that close in on an end shrink doubly exponentially, and their coordinate is the logarithm of the distance to
//! it. A power or a logarithm of that distance is then smooth, and a singular end takes a few panels.

use super::nodes::Nodes;
use crate::sampling::Coordinate;

/// An end's panel is halved down to this width. From there on a cut squares it, down to about where `Unit::open` ends.
const HALVED_DOWN_TO: f64 = 1.0 / 16.0;
const DEEPEST: f64 = 1e-99;
/// Beyond this ratio of its ends' distances, a panel is logarithmic.
const LINEAR_RATIO: f64 = 2.5;
/// With less than this part of its distance as its width, f64 could hardly tell a panel's nodes apart.
const NARROWEST: f64 = 1e-13;

/// Its coordinate runs away from the end that its distances count from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Panel {
    pub near: f64,
    pub far: f64,
    pub is_upper: bool,
}

impl Panel {
    pub const WHOLE: Self = Self { near: 0.0, far: 1.0, is_upper: false };

    /// With less than this part of its distance as its width, a random point in it could be the very pole that it surrounds.
    pub const ROOMY: f64 = 1e-9;

    #[inline]
    pub fn is_logarithmic(self) -> bool {
        self.near > 0.0 && self.far > LINEAR_RATIO * self.near
    }

    #[inline]
    pub fn width(self) -> f64 {
        self.far - self.near
    }

    /// The point at a place, and its derivative by the place.
    #[inline]
    pub fn locator(self) -> impl Fn(f64) -> (Coordinate, f64) + Copy {
        let span = self.is_logarithmic().then(|| libm::log(self.far / self.near));
        move |place| {
            let distance = span.map_or(self.near + place * self.width(), |span| self.near * libm::exp(place * span));
            (Coordinate::from_end(distance, self.is_upper), span.map_or(self.width(), |span| distance * span))
        }
    }

    /// The place of a point, if it lies here.
    pub fn place_of(self, point: Coordinate) -> Option<f64> {
        let distance = if self.is_upper { point.complement() } else { point.value() };
        (self.near..=self.far).contains(&distance).then(|| match self.is_logarithmic() {
            true => libm::log(distance / self.near) / libm::log(self.far / self.near),
            false => (distance - self.near) / self.width(),
        })
    }

    /// The lower and the upper end.
    pub fn ends(self) -> [Coordinate; 2] {
        let [near, far] = [self.near, self.far].map(|own| Coordinate::new(own).mirrored_if(self.is_upper));
        if self.is_upper { [far, near] } else { [near, far] }
    }

    /// They are closed inside the cube, and on its faces on request.
    pub fn nodes(self, order: usize, closes_faces: bool) -> &'static Nodes {
        Nodes::of(order, [closes_faces || self.near > 0.0, closes_faces || self.far < 1.0])
    }

    /// The lower part and the upper one, unless it is too narrow.
    pub fn split(self) -> Option<[Self; 2]> {
        if self == Self::WHOLE {
            return Some([false, true].map(|is_upper| Self { near: 0.0, far: 0.5, is_upper }));
        }
        let cut = match self {
            Self { near: 0.0, far, .. } if far <= HALVED_DOWN_TO => (far * far).max(DEEPEST),
            Self { near, far, .. } if self.is_logarithmic() => near.sqrt() * far.sqrt(),
            Self { near, far, .. } => 0.5 * (near + far),
        };
        let (inner, outer) = (Self { far: cut, ..self }, Self { near: cut, ..self });
        (outer.width() > NARROWEST * self.far).then_some(if self.is_upper { [outer, inner] } else { [inner, outer] })
    }
}
