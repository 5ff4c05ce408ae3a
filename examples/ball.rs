//! The volume of the unit ball: the grid wins in few dimensions, and Monte Carlo in more.

use montegrate::{Integral, Method};

fn main() -> montegrate::Result<()> {
    println!("d  {:<24}{:<12}{:<24}true error", "midpoint", "true error", "plain Monte Carlo");
    for dimension in 2..=9 {
        print!("{dimension}  ");
        for method in [Method::Midpoint, Method::Plain] {
            let ball = Integral::builtin("sphere")
                .param("d", dimension.into())
                .method(method)
                .samples(1_000_000)
                .seed(1)
                .run()?;
            print!("{ball:<24}{:<12.1e}", (ball.value - ball.results[0].exact.unwrap_or(f64::NAN)).abs());
        }
        println!();
    }
    Ok(())
}
