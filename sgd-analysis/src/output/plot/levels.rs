//! Each level's random effects, in rising order and with their intervals.

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use sgd_core::normal_quantile;

use super::canvas::{self, Area, COLORS, Drawn, FONT, extent, label};
use crate::LevelTable;
use crate::error::Result;

/// More labels than this do not fit a panel.
const MAX_LABELS: usize = 40;

/// Of more levels than this, so many are drawn at even steps of their rank.
const MAX_DRAWN: usize = 240;

/// The size of a panel, and the most panels in a row.
const PANEL: (u32, u32) = (500, 620);
const ACROSS: usize = 3;

pub(super) fn draw(tables: &[LevelTable], level: f64) -> Result<String> {
    let (across, critical) = (tables.len().clamp(1, ACROSS), -normal_quantile(0.5 * (1.0 - level)));
    let down = tables.len().div_ceil(across).max(1);
    let title = match tables.iter().flat_map(|table| table.std_errors.first()).any(|error| error.is_finite()) {
        true => format!("Random effects, with {}% intervals", canvas::tick(&(100.0 * level))),
        false => "Random effects".into(),
    };
    canvas::render((PANEL.0 * across as u32, 50 + PANEL.1 * down as u32), &title, |page| {
        page.split_evenly((down, across))
            .iter()
            .zip(tables)
            .try_for_each(|(area, table)| caterpillar(area, table, critical))
    })
}

fn caterpillar(area: &Area<'_>, table: &LevelTable, critical: f64) -> Drawn {
    let LevelTable { group, effect, levels, estimates, std_errors } = table;
    let mut order = Vec::from_iter(0..levels.len());
    order.sort_by(|&a, &b| estimates[a].total_cmp(&estimates[b]));
    let count = order.len().min(MAX_DRAWN);
    let drawn = Vec::from_iter((0..count).map(|step| order[step * (order.len() - 1) / (count - 1).max(1)]));
    let ends = |level: usize| [-critical, critical].map(|by| estimates[level] + by * std_errors[level].max(0.0));
    let caption = match levels.len() {
        all if all > count => format!("{} ({count} of {all} levels, evenly by rank)", label(group)),
        all => format!("{} ({all} levels)", label(group)),
    };
    let (across, rows) = (extent(drawn.iter().flat_map(|&level| ends(level)).chain([0.0])), -1.0..count as f64);
    let has_labels = count <= MAX_LABELS;
    let mut chart = ChartBuilder::on(area)
        .caption(caption, (FONT, 16))
        .margin(8)
        .margin_left(if has_labels { 170 } else { 24 })
        .x_label_area_size(44)
        .build_cartesian_2d(across.clone(), rows)?;
    canvas::estimate_axis(&mut chart, &label(effect), 5, 0.0)?;
    let name_style = TextStyle::from((FONT, 13)).pos(Pos::new(HPos::Right, VPos::Center));
    for (&level, row) in drawn.iter().zip((0..).map(f64::from)) {
        chart.draw_series(LineSeries::new(ends(level).map(|end| (end, row)), COLORS[5]))?;
        chart.draw_series([Circle::new(
            (estimates[level], row),
            if has_labels { 3 } else { 1 },
            COLORS[0].filled(),
        )])?;
        if has_labels {
            chart.draw_series([
                EmptyElement::at((across.start, row)) + Text::new(label(&levels[level]), (-8, 0), &name_style)
            ])?;
        }
    }
    Ok(())
}
