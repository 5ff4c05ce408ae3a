//! `devices` and `builtins`.

use anyhow::Result;
use serde_json::{Map, Value, json};

use crate::cli::Status;
use crate::cli::console::Console;
use crate::cli::report::{rounded, row, table};
use crate::cli::request::Request;
use crate::problem::Problem;
use crate::{Builtin, Device, Error, Integral};

pub fn devices(request: Request, console: &Console) -> Result<Status> {
    let devices = Device::list();
    let rows = devices.iter().map(|device| {
        let choice = device.index.map_or("cpu".into(), |index| index.to_string());
        row([
            &choice,
            &device.kind.to_string(),
            if device.f64 { "f32, f64" } else { "f32" },
            &device.name,
            &device.driver,
        ])
    });
    let rows: Vec<_> = [row(["--device", "kind", "precision", "name", "driver"])].into_iter().chain(rows).collect();
    console.print(&if request.has("json") { json!(devices).to_string() } else { table(&rows) })?;
    Ok(Status::Done)
}

pub fn builtins(request: Request, console: &Console) -> Result<Status> {
    let (mut objects, mut texts) = (Vec::new(), Vec::new());
    for Builtin { name, about, formula, variable, params, .. } in Builtin::ALL {
        let exact = Problem::new(Integral::builtin(*name).definition, None).map_err(Error::from)?.exact[0];
        let values: Map<String, Value> = params.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        objects.push(json!({"name": name, "about": about, "formula": formula, "variables": [variable], "params": values, "exact": exact}));
        let params: String = params.iter().map(|(name, value)| format!("  {name}={value}")).collect();
        texts.push(format!("{name}: {about}\n    {formula}  {variable}{params}\n    exact {}", rounded(exact, 12)));
    }
    texts.push("\n--dim sets d, and --param sets the others.".into());
    console.print(&if request.has("json") { json!(objects).to_string() } else { texts.join("\n") })?;
    Ok(Status::Done)
}
