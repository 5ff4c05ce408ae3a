//! Each method's error against its evaluations.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;

use super::{Axis, COLOURS, GREY, Legend, chart, save};
use crate::{Estimate, Method};

pub fn draw(path: &Path, title: &str, series: &[(Method, Vec<(u64, Estimate)>)]) -> Result<()> {
    let points = |runs: &[(u64, Estimate)]| {
        runs.iter()
            .filter(|run| run.1.error > 0.0)
            .map(|run| (run.1.evaluations as f64, run.1.error))
            .collect::<Vec<_>>()
    };
    let all: Vec<(f64, f64)> = series.iter().flat_map(|(_, runs)| points(runs)).collect();
    let (x, y) = (
        Axis::around(all.iter().map(|point| point.0), true, 0.04),
        Axis::around(all.iter().map(|point| point.1), true, 0.1),
    );
    save(path, (900, 640), [title, "Stated error against evaluations"], |area| {
        let ((strip, area), mut legend) = (area.split_vertically(2 * Legend::HEIGHT), Legend::default());
        let mut chart = chart(&area, [x, y], ["evaluations", "error"])?;
        for ((method, runs), colour) in series.iter().zip(COLOURS.into_iter().cycle()) {
            let line = LineSeries::new(points(runs), colour.filled().stroke_width(2)).point_size(3);
            chart.draw_series(line)?;
            legend.add(method.to_string(), colour.stroke_width(2));
        }
        if let Some(&(count, error)) = all.first() {
            let guide = (0..=64)
                .map(|step| x.low * (x.high / x.low).powf(f64::from(step) / 64.0))
                .map(|n| (n, 1.8 * error * (count / n).sqrt()));
            let ends: Vec<(f64, f64)> = guide.filter(|point| y.contains(point.1)).collect();
            let line = DashedLineSeries::new(
                ends.first().into_iter().chain(ends.last()).copied().collect::<Vec<_>>(),
                7,
                5,
                GREY.stroke_width(1),
            );
            chart.draw_series(line)?;
            legend.add("1/√N", GREY.stroke_width(1));
        }
        legend.draw(&strip)
    })
}
