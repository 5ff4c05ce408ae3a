//! Pictures, drawn as SVG and rendered to PNG with a built-in font.

mod axis;
pub mod compare;
pub mod run;
pub mod sweep;

use std::path::Path;

use anyhow::{Context, Result};
use plotters::coord::Shift;
use plotters::prelude::*;
use resvg::{tiny_skia, usvg};

use self::axis::Axis;
use super::files::{has_ending, write};
use super::request::Request;
use crate::Error;

const FONT: &str = "DejaVu Sans, Helvetica, Arial, sans-serif";
/// Okabe and Ito's colours, which most colour-blind people can tell apart.
const COLOURS: [RGBColor; 9] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(130, 130, 130),
    RGBColor(120, 70, 20),
];
const GREY: RGBColor = RGBColor(90, 90, 90);

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Axis, Axis>>;

/// The file of `--plot`, checked before the run.
pub fn target(request: Request<'_>) -> Result<Option<&Path>> {
    match request.output("plot")? {
        Some(path) if !has_ending(path, "svg") && !has_ending(path, "png") => {
            Err(Error::input("--plot: the file must end in .svg or .png").into())
        }
        path => Ok(path),
    }
}

/// One line that XML can hold. The SVG writer escapes the rest.
fn plain(text: &str, most: usize) -> String {
    let mut line: String = text
        .chars()
        .map(|c| if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') { ' ' } else { c })
        .take(most)
        .collect();
    if text.chars().count() > most {
        line.push('…');
    }
    line
}

/// Draws `body` under two lines of heading, and writes the file.
fn save(
    path: &Path,
    size: (u32, u32),
    [title, subtitle]: [&str; 2],
    body: impl FnOnce(&Area) -> Result<()>,
) -> Result<()> {
    let mut svg = String::new();
    {
        let root = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        root.fill(&WHITE)?;
        root.draw_text(
            &plain(&title.replace("   ", ",  "), size.0 as usize / 13),
            &(FONT, 26).into_font().color(&BLACK),
            (24, 16),
        )?;
        root.draw_text(&plain(subtitle, size.0 as usize / 9), &(FONT, 19).into_font().color(&GREY), (24, 50))?;
        body(&root.margin(80, 4, 8, 16))?;
        root.present()?;
    }
    Ok(write(path, &if has_ending(path, "png") { render(&svg, size)? } else { svg.into_bytes() })?)
}

fn render(svg: &str, (width, height): (u32, u32)) -> Result<Vec<u8>> {
    const ZOOM: u32 = 2;
    let font = usvg::FontdbResolver::new(|| {
        let mut fonts = usvg::fontdb::Database::new();
        fonts.load_font_data(dejavu::sans::regular().to_vec());
        fonts
    });
    let tree =
        usvg::Tree::from_str(svg, &usvg::Options::default(), &usvg::Resolvers { font: &font, ..Default::default() })?;
    let mut image = tiny_skia::Pixmap::new(ZOOM * width, ZOOM * height).context("the picture is too large")?;
    resvg::render(&tree, tiny_skia::Transform::from_scale(ZOOM as f32, ZOOM as f32), &mut image.as_mut());
    Ok(image.encode_png()?)
}

fn chart<'a, 'b>(area: &'a Area<'b>, [x, y]: [Axis; 2], [x_name, y_name]: [&str; 2]) -> Result<Chart<'a, 'b>> {
    let room = 40 + 9 * y.longest_label() as u32;
    let mut chart =
        ChartBuilder::on(area).margin(10).x_label_area_size(52).y_label_area_size(room).build_cartesian_2d(x, y)?;
    chart
        .configure_mesh()
        .light_line_style(TRANSPARENT)
        .bold_line_style(BLACK.mix(0.07))
        .axis_style(GREY)
        .label_style((FONT, 17))
        .axis_desc_style((FONT, 19))
        .x_desc(plain(x_name, 40))
        .y_desc(plain(y_name, 40))
        .draw()?;
    Ok(chart)
}

/// What the marks of a chart mean. It stands above the chart, where it can hide nothing.
#[derive(Default)]
struct Legend(Vec<(String, ShapeStyle)>);

impl Legend {
    const HEIGHT: u32 = 26;

    /// A filled style is shown as a dot, and any other as a line.
    fn add(&mut self, name: impl Into<String>, style: ShapeStyle) {
        self.0.push((name.into(), style));
    }

    fn draw(&self, strip: &Area) -> Result<()> {
        let width = |name: &str| 42 + 8 * name.chars().count() as i32;
        let (all, room) = (self.0.iter().map(|entry| width(&entry.0)).sum::<i32>(), strip.dim_in_pixel().0 as i32);
        let (mut x, mut y) = ((room - all).max(90), 12);
        for (name, style) in &self.0 {
            if x + width(name) > room {
                (x, y) = (90, y + Self::HEIGHT as i32);
            }
            match style.filled {
                true => strip.draw(&Circle::new((x + 12, y), 4, *style))?,
                false => strip.draw(&PathElement::new([(x, y), (x + 20, y)], *style))?,
            }
            strip.draw_text(name, &(FONT, 17).into_font().color(&BLACK), (x + 26, y - 7))?;
            x += width(name);
        }
        Ok(())
    }
}

/// A line through `[x, value, error]` with its 1σ band.
fn band<'a, 'b: 'a>(chart: &mut Chart<'a, 'b>, points: &[[f64; 3]], colour: RGBColor) -> Result<()> {
    let outline = points
        .iter()
        .map(|&[x, y, error]| (x, y + error))
        .chain(points.iter().rev().map(|&[x, y, error]| (x, y - error)));
    chart.draw_series([Polygon::new(outline.collect::<Vec<_>>(), colour.mix(0.22))])?;
    let line = LineSeries::new(points.iter().map(|&[x, y, _]| (x, y)), colour.filled().stroke_width(2))
        .point_size(if points.len() <= 60 { 3 } else { 0 });
    chart.draw_series(line)?;
    Ok(())
}
