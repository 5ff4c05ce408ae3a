//! The change of variable from (0, 1) to an interval.

use crate::graph::Expr;

/// Just above the least normal f32, which a GPU may flush to 0.
const LEAST_NUMBER: f64 = 1e-37;

/// Where a coordinate went, and the factors of the Jacobian.
pub struct Placed<'g> {
    pub x: Expr<'g>,
    pub jacobian: Vec<Expr<'g>>,
}

/// Far below the spacing of the points, yet its square and inverse square are numbers.
fn tiny(like: Expr<'_>) -> Expr<'_> {
    like.builder.epsilon().square() * 1e-4
}

/// A coordinate kept off both ends of (0, 1), which rounding can reach.
pub fn open(u: Expr<'_>) -> Expr<'_> {
    u.clamp(tiny(u), 1.0 - u.builder.epsilon() / 2.0)
}

pub fn is_infinite(limit: Expr<'_>) -> bool {
    limit.as_constant().is_some_and(f64::is_infinite)
}

/// Infinite limits must be constants. The point stays strictly between the limits, rounding and all.
pub fn place<'g>(u: Expr<'g>, [from, to]: [Expr<'g>; 2]) -> Placed<'g> {
    let epsilon = u.builder.epsilon();
    let half_line = |end: Expr<'g>, direction: Expr<'g>, sign: Expr<'g>| {
        let t = u.clamp((epsilon * end.abs() + tiny(u)).min(0.5), 1.0 - epsilon / 2.0);
        let stretch = 1.0 / (1.0 - t);
        Placed { x: end + direction * (t * stretch), jacobian: vec![sign, stretch.square()] }
    };
    match (is_infinite(from), is_infinite(to)) {
        (false, false) => {
            let width = to - from;
            let margin =
                |size: Expr<'g>| (epsilon * size / width.abs().max(tiny(u) * size + LEAST_NUMBER) + tiny(u)).min(0.5);
            let t = u.clamp(margin(from.abs()), 1.0 - margin(from.abs().max(to.abs()).max(width.abs())));
            Placed { x: t * width + from, jacobian: vec![width] }
        }
        (false, true) => half_line(from, to.sign(), to.sign()),
        (true, false) => half_line(to, from.sign(), -from.sign()),
        (true, true) => {
            let t = u.clamp(epsilon / 2.0, 1.0 - epsilon / 2.0);
            let (up, down) = (1.0 / (1.0 - t), 1.0 / t);
            let sign = (to.sign() - from.sign()) / 2.0;
            Placed { x: (t - 0.5) * (up * down), jacobian: vec![sign, 0.5 * (up.square() + down.square())] }
        }
    }
}

/// `x`, kept strictly between `low` and `high`.
pub fn inside<'g>(x: Expr<'g>, [low, high]: [Expr<'g>; 2]) -> Expr<'g> {
    let step = |limit: Expr<'g>| match is_infinite(limit) {
        true => x.builder.constant(0.0),
        false => x.builder.epsilon() * limit.abs() + LEAST_NUMBER,
    };
    x.clamp(low + step(low), high - step(high))
}
