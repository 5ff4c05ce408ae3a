//! Changes of variables that keep a term's integral and hide that it is a product.
//!
//! Each depends only on its own block and on an earlier one, so the whole map is triangular.

use super::domains::{Block, Domain};
use super::laws::STANDARD;
use super::random::Random;
use super::text::{minus, rounded};

pub struct Hiding {
    /// What stands in for the block's variable.
    pub variable: String,
    pub jacobian: Option<String>,
}

pub fn hide(block: Block, earlier: Option<Block>, random: &mut Random) -> Option<Hiding> {
    let (x, strength, pace) = (block.name, random.typed(0.2, 0.9), random.typed(1.0, 3.0));
    let driver =
        if block.axes > 1 { Some(format!("(cumsum({x})-{x})")) } else { earlier.map(|block| block.coordinate(1)) };
    let sheared = |variable| Some(Hiding { variable, jacobian: None });
    match block.domain {
        // The warp x + a·x(1−x)·g of the unit interval rises steadily as long as |a·g| < 1.
        Domain::Range(line) if line.is_finite() => {
            let gain = rounded(strength / line.length() / (block.axes as f64).sqrt(), 2);
            // The sine turns a few times over the driver's range, so that the warp adds no wave.
            let reach = match if block.axes > 1 { Some(block) } else { earlier }.map(|block| block.domain) {
                Some(Domain::Range(line)) if line.is_finite() => Some(line.length()),
                _ => None,
            };
            let bend = match (driver, reach) {
                (Some(driver), Some(reach)) => format!("{gain}*sin({}*{driver})", rounded(pace / reach, 2)),
                (Some(driver), None) => format!("{gain}*tanh({driver})"),
                (None, _) => gain.to_string(),
            };
            let slope = format!("(1+{bend}*({}-2*{x}))", line.low + line.high);
            Some(Hiding {
                variable: format!("{x}+{bend}*{}*({}-{x})", minus(&x.to_string(), line.low), line.high),
                jacobian: Some(if block.axes > 1 { format!("prod{slope}") } else { slope }),
            })
        }
        Domain::Range(line) if !line.low.is_finite() && block.axes > 1 => {
            sheared(format!("{x}+{strength}*{}", driver?))
        }
        // A slow tail of the driver would carry a straight ridge out to where no number resolves it.
        Domain::Range(line) if !line.low.is_finite() => sheared(format!("{x}+{pace}*atan({})", driver?)),
        // Householder's reflection in the plane across the diagonal.
        Domain::Law(STANDARD) | Domain::Weighted(STANDARD) | Domain::Ball(_) | Domain::Sphere(_) if block.axes > 2 => {
            sheared(format!("{x}-2*mean({x})"))
        }
        _ => None,
    }
}
