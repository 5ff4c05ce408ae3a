//! The change of variable from (0, 1) to an interval.

use crate::graph::{Expr, Unit};

/// Just above the least normal f32, which a GPU may flush to 0.
const LEAST_NUMBER: f64 = 1e-37;

/// A limit, and the variable less that, to more digits than the subtraction gives.
#[derive(Clone, Copy)]
pub struct End<'g> {
    pub limit: Expr<'g>,
    pub offset: Expr<'g>,
}

/// Where a coordinate went, and the factors of the Jacobian.
pub struct Placed<'g> {
    pub x: Expr<'g>,
    pub jacobian: Vec<Expr<'g>>,
    pub ends: [Option<End<'g>>; 2],
    /// On an infinite range, the distance from its finite end or else the variable itself, and the slope of that.
    pub reach: Option<[Expr<'g>; 2]>,
}

impl<'g> Placed<'g> {
    pub fn at(x: Expr<'g>, limits: [Expr<'g>; 2], offsets: [Option<Expr<'g>>; 2]) -> Self {
        let ends = [0, 1].map(|end| offsets[end].map(|offset| End { limit: limits[end], offset }));
        Self { x, jacobian: Vec::new(), ends, reach: None }
    }
}

/// See `Frame`. The scale is a parameter, so that a sweep's points share a kernel.
#[derive(Clone, Copy)]
pub struct Stretch<'g> {
    pub scale: Expr<'g>,
    pub power: u32,
}

pub fn is_infinite(limit: Expr<'_>) -> bool {
    limit.as_constant().is_some_and(f64::is_infinite)
}

/// Infinite limits must be constants. The point stays strictly between the limits, rounding and all.
pub fn place<'g>(unit: Unit<'g>, [from, to]: [Expr<'g>; 2], stretch: Option<Stretch<'g>>) -> Placed<'g> {
    let Unit { value: u, complement: v } = unit.open();
    let stretched = |standard: Expr<'g>, slope: Expr<'g>| match stretch {
        None => [standard, slope],
        Some(Stretch { scale, power }) => {
            let factor = standard.pow(f64::from(power - 1)) * scale;
            [standard * factor, slope * f64::from(power) * factor]
        }
    };
    let half_line = |side: usize, direction: Expr<'g>, sign: Expr<'g>| {
        let (end, [distance, slope]) = ([from, to][side], stretched(u * (1.0 / v), (1.0 / v).square()));
        let kept =
            if end.as_constant() == Some(0.0) { distance } else { distance.max(u.builder.epsilon() * end.abs()) };
        let offsets = [0, 1].map(|own| (own == side).then(|| direction * distance));
        let placed = Placed::at(end + direction * kept, [from, to], offsets);
        Placed { jacobian: vec![sign, slope], reach: Some([distance, slope]), ..placed }
    };
    match (is_infinite(from), is_infinite(to)) {
        (false, false) => between(unit, [from, to]),
        (false, true) => half_line(0, to.sign(), to.sign()),
        (true, false) => half_line(1, from.sign(), -from.sign()),
        (true, true) => {
            let (up, down, sign) = (1.0 / v, 1.0 / u, (to.sign() - from.sign()) / 2.0);
            let [x, slope] = stretched((u - 0.5) * (up * down), 0.5 * (up.square() + down.square()));
            Placed { x, jacobian: vec![sign, slope], ends: [None; 2], reach: Some([x, slope]) }
        }
    }
}

/// The variable counts from the limit that is nearer to 0, where its own digits reach farthest.
fn between<'g>(unit: Unit<'g>, [from, to]: [Expr<'g>; 2]) -> Placed<'g> {
    let (width, epsilon, tiny) = (to - from, from.builder.epsilon(), from.tiny());
    let counts_down = match (from.as_constant(), to.as_constant()) {
        (Some(from), Some(to)) => to.abs() < from.abs(),
        (_, to) => to == Some(0.0),
    };
    let (start, t, step) = if counts_down { (to, unit.complement, -width) } else { (from, unit.value, width) };
    let least = least_number(from);
    let margin = |size: Expr<'g>| (epsilon * size / width.abs().max(tiny * size + least) + tiny).min(0.5);
    let x = t.clamp(margin(start.abs()), 1.0 - margin(from.abs().max(to.abs()).max(width.abs()))) * step + start;
    let offsets = [Some(unit.open().value * width), Some(unit.open().complement * -width)];
    Placed { jacobian: vec![width], ..Placed::at(x, [from, to], offsets) }
}

fn least_number(like: Expr<'_>) -> Expr<'_> {
    like.builder.epsilon().above(f64::EPSILON).select(LEAST_NUMBER, f64::MIN_POSITIVE)
}

/// The least distance from a limit that a variable's own digits can show.
pub fn least_step(limit: Expr<'_>) -> Expr<'_> {
    if is_infinite(limit) {
        limit.builder.constant(0.0)
    } else {
        limit.builder.epsilon() * limit.abs() + least_number(limit)
    }
}

/// `x`, kept strictly between `low` and `high`.
pub fn inside<'g>(x: Expr<'g>, [low, high]: [Expr<'g>; 2]) -> Expr<'g> {
    x.clamp(low + least_step(low), high - least_step(high))
}

/// The same, but free at a lower limit of 0. Half of gamma(0.001, 1) lies below the range of f64: a clamp would hide that,
/// and an underflow is seen and gets a wide exponent.
pub fn inside_or_underflowing<'g>(x: Expr<'g>, [low, high]: [Expr<'g>; 2]) -> Expr<'g> {
    let top = high - least_step(high);
    match low.as_constant() {
        Some(0.0) if is_infinite(high) => x,
        Some(0.0) => top.below(x).select(top, x),
        _ => inside(x, [low, high]),
    }
}
