//! A sweep: curves with error bands for one parameter, a heat map for two.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::colors::colormaps::ViridisRGB;

use super::{Area, Axis, COLOURS, Legend, band, chart, save};
use crate::{Error, Row};

const MOST_POINTS: u64 = 250_000;

pub struct Picture<'a> {
    path: &'a Path,
    names: Vec<String>,
    /// Each point's parameters, and the value and error of its first few results.
    points: Vec<(Vec<f64>, Vec<[f64; 2]>)>,
    /// Points that failed, or lie at infinity.
    left_out: u64,
}

impl<'a> Picture<'a> {
    pub fn new(path: &'a Path, parameters: usize, shape: &[u64]) -> Result<Self> {
        if parameters > 2 || shape.iter().fold(1, |product: u64, &length| product.saturating_mul(length)) > MOST_POINTS
        {
            return Err(Error::input(format!(
                "--plot draws a sweep of one or two parameters, and up to {MOST_POINTS} points"
            ))
            .into());
        }
        Ok(Self { path, names: Vec::new(), points: Vec::new(), left_out: 0 })
    }

    pub fn add(&mut self, row: &Row) {
        self.names = row.params.iter().map(|param| param.0.clone()).collect();
        if let Some(estimate) = row.result.as_ref().ok().filter(|_| row.params.iter().all(|param| param.1.is_finite()))
        {
            let results = estimate.results.iter().take(COLOURS.len()).map(|result| [result.value, result.error]);
            self.points.push((row.params.iter().map(|param| param.1).collect(), results.collect()));
        } else {
            self.left_out += 1;
        }
    }

    /// A parameter's distinct values, rising, and whether they are evenly spaced in the logarithm.
    fn levels(&self, parameter: usize) -> (Vec<f64>, bool) {
        let mut levels: Vec<f64> = self.points.iter().map(|point| point.0[parameter]).collect();
        levels.sort_by(f64::total_cmp);
        levels.dedup();
        let logarithmic = matches!(levels[..], [low, _, .., high] if low > 0.0 && high > 30.0 * low && levels[levels.len() / 2] < 0.25 * high);
        (levels, logarithmic)
    }

    pub fn draw(mut self, title: &str) -> Result<()> {
        self.points.sort_by(|a, b| a.0[0].total_cmp(&b.0[0]));
        let mut subtitle =
            format!("{} points{}", self.points.len(), if self.names.len() == 1 { ", with the 1σ band" } else { "" });
        if self.left_out > 0 {
            subtitle += &format!("; {} more failed or cannot be drawn", self.left_out);
        }
        save(self.path, (900, 620), [title, &subtitle], |area| {
            if self.names.len() == 1 { self.curves(area) } else { self.heat_map(area) }
        })
    }

    /// Logarithmic where the values span decades.
    fn value_axis(&self, results: usize, spare: f64) -> Axis {
        let ends = || {
            self.points
                .iter()
                .flat_map(|point| point.1.iter().take(results))
                .flat_map(|[value, error]| [value - error, value + error])
        };
        let linear = Axis::around(ends(), false, 0.0);
        Axis::around(ends(), linear.low > 0.0 && linear.high > 1e3 * linear.low, spare)
    }

    fn curves(&self, area: &Area) -> Result<()> {
        let (levels, logarithmic) = self.levels(0);
        let results = self.points.iter().map(|point| point.1.len()).max().unwrap_or(0);
        let (strip, area) = area.split_vertically(Legend::HEIGHT * (results as u32).saturating_sub(1).div_ceil(5));
        let mut legend = Legend::default();
        let mut chart = chart(
            &area,
            [Axis::around(levels, logarithmic, 0.02), self.value_axis(COLOURS.len(), 0.06)],
            [&self.names[0], "value"],
        )?;
        for (result, &colour) in COLOURS.iter().enumerate().take(results) {
            let curve: Vec<[f64; 3]> = self
                .points
                .iter()
                .filter_map(|(params, results)| results.get(result).map(|&[value, error]| [params[0], value, error]))
                .collect();
            band(&mut chart, &curve, colour)?;
            legend.add(format!("result {}", result + 1), colour.stroke_width(2));
        }
        if results > 1 { legend.draw(&strip) } else { Ok(()) }
    }

    fn heat_map(&self, area: &Area) -> Result<()> {
        let (levels, values) = ([self.levels(0), self.levels(1)], self.value_axis(1, 0.0));
        // A cell reaches halfway to its neighbours.
        let edges = levels.each_ref().map(|(levels, logarithmic)| {
            let scale = Axis::around(levels.iter().copied(), *logarithmic, 0.5 / (levels.len().max(2) - 1) as f64);
            let middles =
                levels.windows(2).map(|pair| scale.value_at((scale.place(pair[0]) + scale.place(pair[1])) / 2.0));
            (scale, [scale.low].into_iter().chain(middles).chain([scale.high]).collect::<Vec<f64>>())
        });
        let colour = |value: f64| ViridisRGB::get_color(values.fraction(value).clamp(0.0, 1.0) as f32);
        let (left, right) = area.split_horizontally(720);
        let mut map = chart(&left, [edges[0].0, edges[1].0], [&self.names[0], &self.names[1]])?;
        let is_grid = 2 * levels[0].0.len() * levels[1].0.len() <= 3 * self.points.len();
        for (params, results) in &self.points {
            let [column, row] = [0, 1].map(|axis| levels[axis].0.partition_point(|&level| level < params[axis]));
            let corners = [0, 1].map(|step| (edges[0].1[column + step], edges[1].1[row + step]));
            let fill = colour(results[0][0]);
            if is_grid {
                // The outline closes the hairline gaps between cells.
                map.draw_series([fill.filled(), fill.stroke_width(1)].map(|style| Rectangle::new(corners, style)))?;
            } else {
                map.draw_series([Circle::new((params[0], params[1]), 6, fill.filled())])?;
            }
        }
        let mut bar = ChartBuilder::on(&right)
            .margin(10)
            .margin_bottom(62)
            .right_y_label_area_size(104)
            .build_cartesian_2d(0.0..1.0, values)?;
        bar.configure_mesh()
            .disable_mesh()
            .label_style((super::FONT, 17))
            .axis_desc_style((super::FONT, 19))
            .y_desc("value")
            .draw()?;
        let at = |step: u32| {
            values.value_at(
                values.place(values.low)
                    + (values.place(values.high) - values.place(values.low)) * f64::from(step) / 100.0,
            )
        };
        bar.draw_series(
            (0..100).map(|step| Rectangle::new([(0.0, at(step)), (1.0, values.high)], colour(at(step)).filled())),
        )?;
        Ok(())
    }
}
