//! SVG charts: a grid of small panels, where each cache keeps its colour.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::caches::{Kind, Variant};

/// Three panels fill the width of a README, so the text is shown at its own size.
const COLUMNS: usize = 3;
const PANEL_WIDTH: u32 = 300;
const PANEL_HEIGHT: u32 = 240;
const TITLE_HEIGHT: u32 = 40;
const CAPTION_HEIGHT: i32 = 26;
const INK: RGBColor = RGBColor(0x24, 0x29, 0x2f);
const GRID: RGBColor = RGBColor(0xe6, 0xe8, 0xeb);

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// A panel with one bar for each cache.
pub struct Bars {
    pub title: String,
    pub values: Vec<(Variant, f64)>,
}

/// A panel with one line for each cache, over the capacities.
pub struct Curves {
    pub title: String,
    pub capacities: Vec<usize>,
    pub series: Vec<(Kind, Vec<f64>)>,
}

pub fn bars(title: &str, panels: &[Bars]) -> Result<String> {
    grid(title, panels.len(), |at, area| draw_bars(area, &panels[at]))
}

/// In each section the bars come first, and are also the key to the colours.
pub fn curves(title: &str, sections: &[(Bars, Vec<Curves>)]) -> Result<String> {
    let section_length = 1 + sections.first().map_or(0, |(_, panels)| panels.len());
    grid(title, sections.len() * section_length, |at, area| {
        let (summary, panels) = &sections[at / section_length];
        match at % section_length {
            0 => draw_bars(area, summary),
            place => draw_curves(area, &panels[place - 1]),
        }
    })
}

fn grid(
    title: &str,
    panels: usize,
    draw: impl Fn(usize, &Area<'_>) -> Result<()>,
) -> Result<String> {
    // The title needs the width of two panels, and four or eight fill their rows in twos.
    let columns = if matches!(panels, 1 | 2 | 4 | 8) { 2 } else { COLUMNS };
    let rows = panels.div_ceil(columns);
    let size = (PANEL_WIDTH * columns as u32, TITLE_HEIGHT + PANEL_HEIGHT * rows as u32);
    let mut svg = String::new();
    {
        let root = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        root.fill(&WHITE)?;
        root.draw_text(title, &text(20, HPos::Center), (size.0 as i32 / 2, 20))?;
        let areas = root.margin(TITLE_HEIGHT, 0, 0, 0).split_evenly((rows, columns));
        for (at, area) in areas.iter().enumerate().take(panels) {
            draw(at, area)?;
        }
        root.present()?;
    }
    Ok(svg)
}

/// Draws the panel's title, and returns the area below it.
fn caption<'a>(area: &Area<'a>, title: &str) -> Result<Area<'a>> {
    let centre = (PANEL_WIDTH as i32 / 2, CAPTION_HEIGHT / 2);
    area.draw_text(title, &text(17, HPos::Center), centre)?;
    Ok(area.margin(CAPTION_HEIGHT, 0, 0, 0))
}

fn draw_bars(area: &Area<'_>, panel: &Bars) -> Result<()> {
    const CHARACTER_WIDTH: i32 = 6;
    const VALUE_WIDTH: i32 = 50;
    let area = caption(area, &panel.title)?;
    let mut values = panel.values.clone();
    values.sort_by(|a, b| b.1.total_cmp(&a.1));
    let Some(&(_, largest)) = values.first() else {
        return Ok(());
    };
    let longest_name = values.iter().map(|(variant, _)| variant.to_string().len()).max();
    let left = 20 + CHARACTER_WIDTH * longest_name.unwrap_or(0) as i32;
    let scale = f64::from(PANEL_WIDTH as i32 - left - VALUE_WIDTH) / largest.max(f64::EPSILON);
    let pitch = ((area.dim_in_pixel().1 as i32 - 10) / values.len() as i32).min(28);
    for (row, (variant, value)) in (0..).zip(values) {
        let (top, right) = (row * pitch, left + (value * scale).round() as i32);
        let middle = top + pitch / 2;
        let corners = [(left, top + 2), (right, top + pitch - 2)];
        area.draw(&Rectangle::new(corners, colour(variant.kind).filled()))?;
        area.draw_text(&variant.to_string(), &text(14, HPos::Right), (left - 5, middle))?;
        area.draw_text(&format!("{value:.1}"), &text(14, HPos::Left), (right + 4, middle))?;
    }
    Ok(())
}

fn draw_curves(area: &Area<'_>, panel: &Curves) -> Result<()> {
    let area = caption(area, &panel.title)?;
    let percents = || panel.series.iter().flat_map(|(_, values)| values.iter().copied());
    let low = (percents().fold(100.0, f64::min) - 2.0).max(0.0);
    let high = (percents().fold(low, f64::max) + 2.0).min(100.0);
    // Capacities are evenly spaced, with a tenth of a step spare at each edge.
    const STEP: i32 = 10;
    let last = STEP * (panel.capacities.len() as i32 - 1);
    let labelled = panel.capacities.len().div_ceil(5);
    let ticks = (0..=last).step_by(STEP as usize * labelled).collect();
    let mut chart = ChartBuilder::on(&area)
        .margin_right(14)
        .margin_bottom(8)
        .x_label_area_size(22)
        .y_label_area_size(38)
        .build_cartesian_2d((-1..last + 1).with_key_points(ticks), low..high)?;
    chart
        .configure_mesh()
        .y_labels(7)
        .max_light_lines(0)
        .bold_line_style(GRID)
        .axis_style(GRID)
        .label_style(("sans-serif", 14, &INK))
        .x_label_formatter(&|x| abbreviated(panel.capacities[(x / STEP) as usize]))
        .y_label_formatter(&|percent| format!("{percent:.0}"))
        .draw()?;

    // Ours is drawn last, over the rest.
    let mut series = Vec::from_iter(&panel.series);
    series.sort_by_key(|(kind, _)| *kind == Kind::Adaptive);
    for (kind, values) in series {
        let points = (0..).step_by(STEP as usize).zip(values.iter().copied());
        let width = if *kind == Kind::Adaptive { 3 } else { 1 };
        let style = colour(*kind).filled().stroke_width(width);
        chart.draw_series(LineSeries::new(points, style).point_size(2))?;
    }
    Ok(())
}

fn abbreviated(number: usize) -> String {
    match number {
        ..10_000 => number.to_string(),
        10_000..1_000_000 => format!("{:.0}k", number as f64 / 1e3),
        1_000_000..1_000_000_000 => format!("{:.1}M", number as f64 / 1e6),
        _ => format!("{:.1}G", number as f64 / 1e9),
    }
}

fn text(size: u32, anchor: HPos) -> TextStyle<'static> {
    let style = ("sans-serif", size).into_font().color(&INK);
    style.pos(Pos::new(anchor, VPos::Center))
}

fn colour(kind: Kind) -> RGBColor {
    match kind {
        Kind::Adaptive => RGBColor(0xd6, 0x27, 0x28),
        Kind::ExactOldest => RGBColor(0xff, 0x9f, 0x40),
        Kind::ExactNewest => RGBColor(0xe7, 0x8a, 0xc3),
        Kind::Optimal | Kind::Gdsf | Kind::Dashmap | Kind::Papaya => INK,
        Kind::Reader => RGBColor(0x8b, 0x10, 0x1a),
        Kind::Earned => RGBColor(0xf0, 0x70, 0x60),
        Kind::OurLru => RGBColor(0xc4, 0x9c, 0x94),
        Kind::MissCost => RGBColor(0xb0, 0x1c, 0x8b),
        Kind::Scc => RGBColor(0x00, 0x6d, 0x6f),
        Kind::FibreCache => RGBColor(0x5b, 0x6b, 0x1e),
        Kind::Lru => RGBColor(0x99, 0x99, 0x99),
        Kind::LfuCache => RGBColor(0x8c, 0x56, 0x4b),
        Kind::QuickCache => RGBColor(0x1f, 0x5f, 0xc4),
        Kind::QuickCacheOurShards => RGBColor(0x8f, 0xb4, 0xe8),
        Kind::Moka => RGBColor(0x2c, 0xa0, 0x2c),
        Kind::Tinyufo => RGBColor(0xbc, 0xbd, 0x22),
        Kind::FoyerLfu => RGBColor(0x94, 0x67, 0xbd),
        Kind::FoyerS3fifo => RGBColor(0x17, 0xbe, 0xcf),
    }
}
