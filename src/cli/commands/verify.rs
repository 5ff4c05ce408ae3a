//! `verify`.

use anyhow::Result;

use crate::cli::console::Console;
use crate::cli::report::{self, number, row, table};
use crate::cli::request::Request;
use crate::cli::{Status, adapters};
use crate::{Device, Error};

/// Without a problem, the self-tests alone.
fn self_tests(request: Request, console: &Console) -> Result<Status> {
    let chosen = request.value("device").map(Device::named).transpose()?.and_then(|device| device.adapter_indices());
    let report = adapters::examine(chosen.as_deref());
    if report.adapters.is_empty() {
        Device::gpu()?;
        return Err(Error::input("verify needs a GPU adapter, and --device names none").into());
    }
    let mut object = serde_json::json!({"passed": adapters::all_passed(&report)});
    report.add_to(&mut object);
    console.print(&if request.has("json") { object.to_string() } else { adapters::text(&report) })?;
    Ok(if adapters::all_passed(&report) { Status::Done } else { Status::Failed })
}

pub fn run(request: Request, console: &mut Console) -> Result<Status> {
    if !["terms", "builtin", "wgsl"].into_iter().any(|name| request.has(name)) {
        return self_tests(request, console);
    }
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
        let verdict = if found.agrees { "agree" } else { "DIFFER" };
        format!("The adapter and the CPU {verdict}.\n{}\n\n{}", table(&facts), adapters::text(&found.report))
    })?;
    Ok(if found.agrees { Status::Done } else { Status::Failed })
}
