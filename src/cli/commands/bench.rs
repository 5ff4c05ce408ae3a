//! `bench`: samples a second and time to accuracy, for each device, precision and method.

use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::{Value, json};

use crate::api::parse;
use crate::cli::console::{Console, Meter};
use crate::cli::report::{self, duration, row, table};
use crate::cli::request::Request;
use crate::cli::{Status, adapters};
use crate::{Device, DeviceInfo, DeviceKind, Error, Estimate, Integral, Method, Precision, Stop};

const METHODS: [Method; 6] = [Method::Plain, Method::Miser, Method::Vegas, Method::Qmc, Method::VegasQmc, Method::Auto];
/// Built-in, dimension and relative tolerance. The first also gives the rate.
const TARGETS: [(&str, u32, f64); 3] = [("gaussian", 4, 1e-3), ("sphere", 5, 1e-3), ("genz-oscillatory", 6, 2e-4)];
const USUAL_SECONDS: f64 = 40.0;

/// The CPU and the adapters, each GPU under only its best interface.
fn devices() -> Vec<String> {
    let all = Device::list();
    let interface = |device: &DeviceInfo| device.driver.split(' ').next().map(String::from);
    let best = all.iter().filter(|device| device.kind == all[0].kind && interface(device) == interface(&all[0]));
    best.filter_map(|device| device.index).map(|index| index.to_string()).chain(["cpu".into()]).collect()
}

/// One line of the table, within about so many seconds.
struct Cell<'a> {
    device: &'a Device,
    precision: Precision,
    method: Method,
    seconds: f64,
}

impl Cell<'_> {
    fn run(&self, target: usize, meter: &mut Meter, adjust: impl Fn(Integral) -> Integral) -> crate::Result<Estimate> {
        let (name, dimension, _) = TARGETS[target];
        let integral = Integral::builtin(name)
            .param("d", dimension.into())
            .device(self.device)
            .precision(self.precision)
            .method(self.method)
            .seed(1);
        // A first, small run compiles the kernels.
        integral.clone().samples(1 << 16).run()?;
        let estimate = adjust(integral).run_with(|progress| meter.observe(progress))?;
        if estimate.stop == Stop::Interrupted { Err(Error::Interrupted) } else { Ok(estimate) }
    }

    fn measure(&self, meter: &mut Meter) -> crate::Result<(DeviceInfo, Value)> {
        let (start, slice) = (Instant::now(), Duration::from_secs_f64(self.seconds.max(0.05) / 5.0));
        let rate = self.run(0, meter, |integral| integral.time(2 * slice))?;
        let mut times = Vec::new();
        for (index, (name, dimension, rtol)) in TARGETS.into_iter().enumerate() {
            let has_time = start.elapsed().as_secs_f64() < self.seconds;
            let estimate =
                has_time.then(|| self.run(index, meter, |integral| integral.rtol(rtol).time(slice))).transpose()?;
            let reached = estimate.as_ref().filter(|estimate| estimate.tolerance_met == Some(true));
            let sigmas = estimate
                .as_ref()
                .and_then(|estimate| Some((estimate.value - estimate.results[0].exact?).abs() / estimate.error));
            let limit = estimate.as_ref().map(|estimate| estimate.seconds);
            times.push(json!({"builtin": name, "dim": dimension, "rtol": rtol, "seconds": reached.map(|estimate| estimate.seconds), "ran_seconds": limit, "sigmas_off": sigmas}));
        }
        let line = json!({
            "device": rate.device, "precision": self.precision.to_string(), "method": self.method.to_string(),
            "samples_per_second": rate.evaluations as f64 / rate.seconds, "time_to_accuracy": times,
        });
        Ok((rate.device, line))
    }
}

fn cells(line: &Value) -> Vec<String> {
    let times = line["time_to_accuracy"].as_array().into_iter().flatten().map(|time| {
        match (time["seconds"].as_f64(), time["ran_seconds"].as_f64()) {
            (Some(seconds), _) => duration(seconds),
            (None, Some(limit)) => format!("> {}", duration(limit)),
            (None, None) => "skipped".into(),
        }
    });
    let text = |key: &str| line[key].as_str().unwrap_or("").to_string();
    [text("precision"), text("method"), format!("{:.0}", line["samples_per_second"].as_f64().unwrap_or(0.0) / 1e6)]
        .into_iter()
        .chain(times)
        .collect()
}

pub fn run(request: Request, console: &Console) -> Result<Status> {
    let (start, seconds) = (
        Instant::now(),
        request.value("time").map(parse::seconds).transpose().map_err(Error::from)?.unwrap_or(USUAL_SECONDS),
    );
    let names = request.value("device").map_or_else(devices, |name| vec![name.into()]);
    let (mut meter, mut lines, mut sections) = (console.meter()?, Vec::new(), Vec::new());
    let mut indices = Vec::new();
    let mut left = names.len() * 2 * METHODS.len();
    for name in &names {
        let device = match Device::named(name) {
            Err(error) if names.len() > 1 => {
                indices.extend(name.parse::<usize>());
                console.remark(&format!("warning: device {name} is left out: {error}"));
                continue;
            }
            device => device?,
        };
        indices.extend(device.adapter_indices().unwrap_or_default());
        let targets = TARGETS.map(|(name, dimension, rtol)| format!("{name}-{dimension} to {rtol:e}"));
        let (mut rows, mut heading) =
            (vec![[row(["precision", "method", "M samples/s"]), targets.to_vec()].concat()], String::new());
        for (precision, method) in
            [Precision::F32, Precision::F64].into_iter().flat_map(|precision| METHODS.map(|method| (precision, method)))
        {
            let cell = Cell {
                device: &device,
                precision,
                method,
                seconds: (seconds - start.elapsed().as_secs_f64()) / left as f64,
            };
            left -= 1;
            match cell.measure(&mut meter) {
                Ok((info, line)) => {
                    heading = report::device(&info);
                    rows.push(cells(&line));
                    lines.push(line);
                }
                // The adapter has no f64.
                Err(Error::Input(_)) if precision == Precision::F64 => {}
                Err(error) => return Err(error.into()),
            }
        }
        sections.push(format!("{heading}\n{}", table(&rows)));
    }
    drop(meter);
    let (report, mut object) = (adapters::examine(Some(&indices)), json!({}));
    report.add_to(&mut object);
    let no_hardware = !lines.iter().any(|line| line["device"]["kind"] == json!(DeviceKind::Gpu));
    let remark = if no_hardware { " No hardware GPU was measured." } else { "" };
    object["results"] = lines.into();
    console.print(&match request.has("json") {
        true => object.to_string(),
        false => format!(
            "{}\n\nRates are for gaussian-4, warm-up included.{remark}\n\n{}",
            adapters::text(&report),
            sections.join("\n\n")
        ),
    })?;
    Ok(Status::Done)
}
