//! `verify`.

use anyhow::Result;

use crate::cli::Status;
use crate::cli::console::Console;
use crate::cli::report::{self, number, row, table};
use crate::cli::request::Request;

pub fn run(request: Request, console: &mut Console) -> Result<Status> {
    let found = request.integral(console)?.verify()?;
    console.print(&if request.has("json") {
        found.to_json()
    } else {
        let facts = [
            row(["  adapter", &number(found.gpu)]),
            row(["  cpu", &number(found.cpu)]),
            row([
                "  difference",
                &format!("{:.1e} of the integral of |f|; rounding allows {:.1e}", found.difference, found.allowed),
            ]),
            row(["  method", &found.method.to_string()]),
            row(["  device", &format!("{}, {}", report::device(&found.device), found.precision)]),
            row(["  evaluations", &report::grouped(found.evaluations)]),
            row(["  seed", &found.seed.to_string()]),
        ];
        format!("The adapter and the CPU {}.\n{}", if found.agrees { "agree" } else { "DIFFER" }, table(&facts))
    })?;
    Ok(if found.agrees { Status::Done } else { Status::Failed })
}
