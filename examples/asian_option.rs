//! An arithmetic Asian call, with the geometric one as a control variate, since that has a closed form.

use montegrate::{Integral, Method};

/// Spot and strike 100, rate 5%, volatility 20%, one year, 16 fixings.
const ARITHMETIC: &str = "path = cumsum(0.03/16 + 0.05*z); exp(-0.05)*max(100*mean(exp(path)) - 100, 0)";
const GEOMETRIC: &str = "exp(-0.05)*max(100*exp(mean(path)) - 100, 0)";
/// The mean of the path is normal, with mean m and deviation s.
const GEOMETRIC_PRICE: &str =
    "m = 0.03*17/32; s = 0.2*sqrt(17*33/6)/16; 100*exp(-0.05)*(exp(m+s^2/2)*normcdf(m/s+s) - normcdf(m/s))";

fn main() -> montegrate::Result<()> {
    let call = Integral::new(ARITHMETIC).variable("z[1..16]~normal(0,1)").samples(1_000_000).seed(1);
    let controlled = call.clone().option("control", GEOMETRIC)?.option("control-value", GEOMETRIC_PRICE)?;
    println!("plain                  {}", call.method(Method::Plain).run()?);
    println!("with the control       {}", controlled.clone().method(Method::Plain).run()?);
    println!("and with Sobol points  {}", controlled.method(Method::Qmc).run()?);
    Ok(())
}
