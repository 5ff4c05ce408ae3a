//! π from Buffon's needle, which crosses a line with probability 2/π, in four ways.

use std::f64::consts::FRAC_2_PI;

use montegrate::{Integral, Method};

fn main() -> montegrate::Result<()> {
    let needle = Integral::builtin("buffon").method(Method::Plain).samples(1_000_000).seed(1);
    let ways = [
        ("hit-or-miss", needle.clone().method(Method::HitOrMiss).bound(FRAC_2_PI)),
        ("plain", needle.clone()),
        ("importance", needle.clone().importance("x~triangular(0,0,pi/2)")),
        ("five strata", needle.method(Method::Stratified).option("strata", 5)?),
    ];
    for (name, integral) in ways {
        let chance = integral.run()?;
        println!("{name:<12} π = {:.5} ± {:.5}", 2.0 / chance.value, 2.0 * chance.error / chance.value.powi(2));
    }
    Ok(())
}
