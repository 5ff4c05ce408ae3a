// exp and log in f32 from the hardware's own exp2 and log2, for an adapter whose self-test finds them as good as ours.

const LOG2_E = array(1.4426950216293335, 1.925963033500011e-8);

// It needs a fused multiply-add, to make up for the rounding of the power.
fn hardware_exp(exponent: Pair) -> Pair {
    let x = opaque(exponent);
    let power = opaque(x * LOG2_E[0]);
    let rest = fma(x, Pair(LOG2_E[1]), opaque(fma(x, Pair(LOG2_E[0]), -power)));
    // What makes up for nothing at 0 or infinity may be NaN.
    return exp2(power) * select(ONE, fma(rest, Pair(LN2[0] + LN2[1]), ONE), abs(power) < Pair(256.0));
}

fn hardware_log(x: Pair) -> Pair {
    return log2(x) * (LN2[0] + LN2[1]);
}
