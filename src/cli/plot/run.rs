//! One run: its convergence, and where it put its points.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;

use super::{Area, Axis, COLOURS, GREY, Legend, band, chart, save};
use crate::cli::report::grouped;
use crate::{Estimate, Method, Phase, Sketch};

pub fn draw(path: &Path, title: &str, estimate: &Estimate) -> Result<()> {
    let subtitle =
        format!("{}  by {}, {} evaluations", estimate.results[0], estimate.method, grouped(estimate.evaluations));
    save(path, (1200, 560), [title, &subtitle], |area| {
        let (left, right) = area.split_horizontally(640);
        convergence(&left, estimate)?;
        estimate.sketch.iter().try_for_each(|sketch| placement(&right, sketch, estimate.method))
    })
}

fn convergence(area: &Area, estimate: &Estimate) -> Result<()> {
    let trace: Vec<[f64; 3]> =
        estimate.trace.iter().map(|point| [point.evaluations as f64, point.value, point.error]).collect();
    let exact = estimate.results[0].exact;
    // Until there is a running estimate, each iteration's own shows the way there.
    let ends = estimate.iterations.iter().scan(0, |end, iteration| {
        *end += iteration.evaluations;
        Some([*end as f64, iteration.value, iteration.error])
    });
    let early: Vec<[f64; 3]> = ends
        .zip(&estimate.iterations)
        .filter(|(_, iteration)| trace.len() < 4 && iteration.phase != Phase::Estimate)
        .map(|pair| pair.0)
        .collect();
    // The first, wide errors would flatten the rest.
    let mut errors: Vec<f64> = early.iter().chain(&trace).map(|point| point[2]).collect();
    errors.sort_by(f64::total_cmp);
    let widest = (40.0 * estimate.error).max(errors.iter().take(7).next_back().copied().unwrap_or(0.0));
    let shown = || early.iter().chain(&trace).filter(|point| point[2] <= widest);
    let x = Axis::around(shown().map(|point| point[0]), true, 0.04);
    let y =
        Axis::around(shown().flat_map(|&[_, value, error]| [value - error, value + error]).chain(exact), false, 0.25);
    let ((strip, area), mut legend) = (area.split_vertically(Legend::HEIGHT), Legend::default());
    let mut chart = chart(&area, [x, y], ["evaluations", "estimate"])?;
    let visible = |points: &[[f64; 3]]| points.iter().copied().filter(|point| x.contains(point[0])).collect::<Vec<_>>();
    let (early, trace) = (visible(&early), visible(&trace));
    if !early.is_empty() {
        band(&mut chart, &early.iter().chain(trace.first()).copied().collect::<Vec<_>>(), GREY)?;
        legend.add("warm-up iterations", GREY.stroke_width(2));
    }
    band(&mut chart, &trace, COLOURS[0])?;
    let bar = |&[x, value, error]: &[f64; 3]| {
        ErrorBar::new_vertical(x, value - error, value, value + error, COLOURS[0].filled(), 9)
    };
    chart.draw_series(trace.last().map(bar))?;
    legend.add("estimate ± 1σ", COLOURS[0].stroke_width(2));
    if let Some(exact) = exact {
        let style = COLOURS[1].stroke_width(2);
        chart.draw_series(DashedLineSeries::new([(x.low, exact), (x.high, exact)], 7, 5, style))?;
        legend.add("exact", style);
    }
    legend.draw(&strip)
}

/// The points' whole range, unless a few lie far out, as on an infinite one.
fn bulk(sketch: &Sketch, axis: usize) -> Axis {
    let mut values: Vec<f64> = sketch.points.iter().map(|point| point[axis]).collect();
    values.sort_by(f64::total_cmp);
    let inner = Axis::around(values[values.len() / 50..values.len() - values.len() / 50].iter().copied(), false, 0.15);
    let lines = sketch.outlines.iter().flatten().map(|point| point[axis]);
    let candidates = [
        Axis::around(values.iter().copied().chain(lines), false, 0.0),
        Axis::around(values.iter().copied(), false, 0.0),
    ];
    candidates
        .into_iter()
        .zip([12.0, 2.0])
        .find(|(all, most)| all.high - all.low < most * (inner.high - inner.low))
        .map_or(inner, |found| found.0)
}

fn placement(area: &Area, sketch: &Sketch, method: Method) -> Result<()> {
    const BINS: usize = 48;
    let x = bulk(sketch, 0);
    let (points_name, lines_name) = match method {
        Method::Metropolis | Method::Smc => ("chains", ""),
        Method::Pmc => ("points", "components (2σ)"),
        Method::Miser | Method::Stratified | Method::Cubature => ("points", "cells"),
        _ => ("points", "VEGAS grid"),
    };
    let mut heights = [0.0; BINS];
    for point in sketch.points.iter().filter(|point| x.contains(point[0])) {
        heights[((x.fraction(point[0]) * BINS as f64) as usize).min(BINS - 1)] +=
            BINS as f64 / (x.high - x.low) / sketch.points.len() as f64;
    }
    let second = sketch.variables.get(1);
    let y = if second.is_some() {
        bulk(sketch, 1)
    } else {
        Axis::around(heights.map(|height| 1.2 * height).into_iter().chain([0.0]), false, 0.0)
    };
    let ((strip, area), mut legend) = (area.split_vertically(Legend::HEIGHT), Legend::default());
    let mut chart = chart(&area, [x, y], [&sketch.variables[0], second.map_or("density of points", String::as_str)])?;
    let (dots, lines) = (
        COLOURS[0].mix(0.5).filled(),
        if method == Method::Pmc { COLOURS[1].stroke_width(2) } else { GREY.mix(0.45).stroke_width(1) },
    );
    if second.is_some() {
        let visible = sketch.points.iter().filter(|point| x.contains(point[0]) && y.contains(point[1]));
        chart.draw_series(visible.map(|&[x, y]| Circle::new((x, y), 2, dots)))?
    } else {
        let edge = |bin: usize| x.low + (x.high - x.low) * bin as f64 / BINS as f64;
        chart
            .draw_series((0..BINS).map(|bin| Rectangle::new([(edge(bin), 0.0), (edge(bin + 1), heights[bin])], dots)))?
    };
    legend.add(points_name, dots);
    if !sketch.outlines.is_empty() {
        let path = |outline: &Vec<[f64; 2]>| match second {
            Some(_) => outline.iter().map(|&[x, y]| (x, y)).collect::<Vec<_>>(),
            // With one variable, each line is a mark along the bottom.
            None => [0.0, 0.06 * y.high].map(|height| (outline[0][0], height)).to_vec(),
        };
        chart.draw_series(sketch.outlines.iter().map(|outline| PathElement::new(path(outline), lines)))?;
        legend.add(lines_name, lines);
    }
    legend.draw(&strip)
}
