//! A first integral.

use montegrate::Integral;

fn main() -> montegrate::Result<()> {
    let estimate = Integral::new("exp(-x^2-y^2)").over("x", 0.0, 1.0).over("y", 0.0, f64::INFINITY).rtol(1e-6).run()?;
    println!("{estimate}");
    Ok(())
}
