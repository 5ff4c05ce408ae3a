//! Latent coordinates: one real line for each axis of the cube, on which a peak is a bell and a tail has no end.

use std::f64::consts::TAU;

use super::frames::Frame;
use crate::graph::{Bounds, Expr, Graph, Id, Op, Unit};
use crate::sampling::Coordinate;

/// In f32 and in f64: the logarithm of a distance, within which that distance and its square are numbers.
const LOG_DISTANCES: [f64; 2] = [43.0, 340.0];

/// How an axis of the cube becomes a latent coordinate.
#[derive(Clone, Copy, PartialEq)]
pub enum Chart {
    /// The standard normal variable with that probability below it: for finite limits, and for any distribution.
    Probit,
    /// The variable itself.
    Line(Frame),
    /// The logarithm of its distance from the finite limit.
    HalfLine(Frame),
}

impl Chart {
    pub fn scale(self) -> f64 {
        match self {
            Self::Probit => 1.0,
            Self::Line(frame) | Self::HalfLine(frame) => frame.scale,
        }
    }

    /// About how far even points spread.
    pub fn spread(self) -> f64 {
        if let Self::Line(frame) = self { frame.scale } else { 1.0 }
    }

    pub fn latent(self, u: Coordinate) -> f64 {
        match self {
            Self::Probit => Op::NormInv.apply(&[u.value(), u.complement()]).unwrap_or(0.0),
            Self::Line(Frame { scale, power }) => scale * u.logit().sinh().powi(power as i32),
            Self::HalfLine(Frame { scale, power }) => scale.ln() + f64::from(power) * u.logit(),
        }
    }

    pub fn coordinate(self, y: f64) -> Coordinate {
        match self {
            Self::Probit => Coordinate::from_end(0.5 * libm::erfc(y.abs() * 0.5_f64.sqrt()), y > 0.0),
            Self::Line(Frame { scale, power }) => {
                Coordinate::from_logit((y.abs() / scale).powf(1.0 / f64::from(power)).asinh().copysign(y))
            }
            Self::HalfLine(Frame { scale, power }) => Coordinate::from_logit((y - scale.ln()) / f64::from(power)),
        }
    }

    /// Of even points.
    pub fn density(self, y: f64) -> f64 {
        match self {
            Self::Probit => (-0.5 * y * y).exp() / TAU.sqrt(),
            Self::Line(Frame { scale, power }) => {
                let standard = (y.abs() / scale).powf(1.0 / f64::from(power));
                self.coordinate(y).slope()
                    / (standard.hypot(1.0) * f64::from(power) * scale * standard.powi(power as i32 - 1))
            }
            Self::HalfLine(frame) => self.coordinate(y).slope() / f64::from(frame.power),
        }
    }

    /// All that has any weight in f64.
    pub fn range(self) -> Bounds {
        let reach = match self {
            Self::Probit => 40.0,
            Self::Line(_) => LOG_DISTANCES[1].exp(),
            Self::HalfLine(_) => LOG_DISTANCES[1],
        };
        Bounds::between(-reach, reach)
    }

    /// `latent` in the graph, where the frame's scale is data.
    pub(super) fn draw<'g>(self, unit: Unit<'g>, scale: Expr<'g>) -> Expr<'g> {
        let open = unit.open();
        match self {
            Self::Probit => open.normal_quantile(),
            Self::Line(frame) => {
                ((open.value - 0.5) / (open.value * open.complement)).pow(f64::from(frame.power)) * scale
            }
            Self::HalfLine(frame) => open.logit() * f64::from(frame.power) + scale.log(),
        }
    }

    /// The logarithm of the density of what `draw` gives.
    pub(super) fn log_drawn<'g>(self, y: Expr<'g>, scale: Expr<'g>) -> Expr<'g> {
        match self {
            Self::Probit => self.log_measure(y),
            Self::Line(frame) => {
                let power = f64::from(frame.power);
                let standard = (y.abs() / scale).max(y.tiny()).pow(1.0 / power);
                let root = standard.hypot(1.0);
                let stretch = if frame.power == 1 { y.builder.constant(0.0) } else { (power - 1.0) * standard.log() };
                -(2.0 * root.log() + (1.0 + 1.0 / root).log() + stretch + (2.0 * power * scale).log())
            }
            Self::HalfLine(frame) => {
                let size = ((y - scale.log()) / f64::from(frame.power)).abs();
                -(size + 2.0 * (-size).softplus() + f64::from(frame.power).ln())
            }
        }
    }

    /// The logarithm of what multiplies the result of `substitute` in an integral over this coordinate.
    pub(super) fn log_measure(self, y: Expr<'_>) -> Expr<'_> {
        match self {
            Self::Probit => y.square() * -0.5 - 0.5 * TAU.ln(),
            Self::Line(_) => y.builder.constant(0.0),
            Self::HalfLine(_) => y.abs().below(log_distance(y)).select(y, f64::NEG_INFINITY),
        }
    }
}

pub(super) fn log_distance(like: Expr<'_>) -> Expr<'_> {
    like.builder.epsilon().above(f64::EPSILON).select(LOG_DISTANCES[0], LOG_DISTANCES[1])
}

/// What takes the place of an axis.
#[derive(Clone, Copy)]
pub enum Place<'g> {
    Cube(Unit<'g>),
    Latent(Expr<'g>),
}

/// The axis whose standard normal variable this node is.
pub fn normal_axis(graph: &Graph, id: Id) -> Option<usize> {
    let opened = |arg: Id| (graph.nodes[arg].op == Op::Clamp).then(|| graph.nodes[graph.nodes[arg].args[0]].op);
    let node = Some(&graph.nodes[id]).filter(|node| node.op == Op::NormInv)?;
    match (opened(node.args[0])?, opened(node.args[1])?) {
        (Op::Input(axis), Op::Complement(other)) if axis == other => Some(axis as usize),
        _ => None,
    }
}
