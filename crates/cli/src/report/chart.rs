//! Line charts as SVG. Users' text stays out of the drawing: the legend is HTML.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::prelude::*;

use crate::text::{escape, short};

/// Twice the size on the page, since plotters rounds to whole units.
const SIZE: (u32, u32) = (1100, 640);
/// A longer curve keeps the least and the greatest value of each of this many stretches.
const STRETCHES: usize = 500;
/// Differences of such values still have no overflow.
const LARGEST: f64 = 1e300;
/// A logarithmic axis shows at most this many decades below its top, unless the values blew up.
const DECADES: f64 = 20.0;
const MOST_DOTS: usize = 1500;
const INK: RGBColor = RGBColor(0x55, 0x60, 0x6e);

pub type Points = Vec<(f64, f64)>;

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Line,
    Marked,
    Dots,
    /// A dashed curve to compare the others with.
    Exact,
    /// A dashed reference, which does not widen the axes.
    Guide,
}

struct Series {
    name: String,
    points: Points,
    style: Style,
}

#[derive(Default)]
pub struct Chart {
    title: String,
    note: String,
    x_label: &'static str,
    is_log: [bool; 2],
    /// Whether the series are a sequence, coloured from light to dark.
    is_sequence: bool,
    series: Vec<Series>,
}

/// Keeps the ends and every peak of a curve, in their order.
fn decimate(points: Points) -> Points {
    if points.len() <= 4 * STRETCHES {
        return points;
    }
    let extremes = points.chunks(points.len().div_ceil(STRETCHES)).flat_map(|stretch| {
        let by_height = |&a: &usize, &b: &usize| stretch[a].1.total_cmp(&stretch[b].1);
        let mut pair = [(0..stretch.len()).min_by(by_height), (0..stretch.len()).max_by(by_height)];
        pair.sort_unstable();
        pair.into_iter().flatten().map(|k| stretch[k])
    });
    [points[0]].into_iter().chain(extremes).chain(points.last().copied()).collect()
}

/// An axis over values or their decimal logarithms, with round ticks for any finite range.
#[derive(Clone)]
struct Axis {
    range: Range<f64>,
    is_log: bool,
}

impl Axis {
    fn over(values: impl Iterator<Item = f64>, is_log: bool, margin: f64) -> Self {
        let (low, high) = values.fold((LARGEST, -LARGEST), |(low, high), v| (low.min(v), high.max(v)));
        let size = low.abs().max(high.abs());
        let pad = match high - low {
            span if span > (1e-13 * size).max(1e-290) => margin * span,
            _ if is_log || size < 1e-290 => 0.5,
            _ => 0.05 * size,
        };
        Self { range: low - pad..high + pad, is_log }
    }

    fn ticks(&self) -> Vec<f64> {
        let Range { start, end } = self.range;
        let evenly = |start: f64, end: f64, least: f64| {
            let rough = ((end - start) / 7.0).max(least);
            let decade = 10f64.powf(rough.log10().floor());
            let step =
                [1.0, 2.0, 5.0].map(|m| m * decade).into_iter().find(|&step| step >= rough).unwrap_or(10.0 * decade);
            let first = (start / step - 1e-9).ceil();
            (0..9).map(move |k| (first + f64::from(k)) * step).filter(move |&tick| tick <= end + 1e-9 * step)
        };
        match end - start {
            _ if !self.is_log => evenly(start, end, 0.0).collect(),
            2.3.. => evenly(start, end, 1.0).collect(),
            0.8.. => {
                let ticks = (0..4).flat_map(|k| [1f64, 2.0, 5.0].map(|m| start.floor() + f64::from(k) + m.log10()));
                ticks.filter(|tick| self.range.contains(tick)).collect()
            }
            _ => evenly(10f64.powf(start), 10f64.powf(end), 0.0).map(f64::log10).collect(),
        }
    }

    fn label(&self, tick: f64) -> String {
        match self.is_log {
            true if self.range.end - self.range.start >= 2.3 && (self.range.start < -3.0 || self.range.end > 5.0) => {
                format!("1e{}", tick.round() + 0.0)
            }
            true => short(10f64.powf(tick), 12),
            false => short(tick, 15),
        }
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        let share = (value - self.range.start) / (self.range.end - self.range.start);
        first + (f64::from(last - first) * share.clamp(0.0, 1.0)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks() }
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, tick: &f64) -> String {
        self.label(*tick)
    }
}

impl Chart {
    pub fn new(title: impl Into<String>, x_label: &'static str) -> Self {
        Self { title: title.into(), x_label, ..Self::default() }
    }

    pub fn note(self, note: impl Into<String>) -> Self {
        Self { note: note.into(), ..self }
    }

    /// Chooses the logarithmic axes, before any series is added.
    pub fn log(self, is_log: [bool; 2]) -> Self {
        Self { is_log, ..self }
    }

    pub fn sequence(self) -> Self {
        Self { is_sequence: true, ..self }
    }

    /// Adds those points of a curve that the axes can show.
    pub fn add(&mut self, name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>, style: Style) {
        let place = |value: f64, k: usize| if self.is_log[k] { value.log10() } else { value };
        let placed =
            points.into_iter().map(|(x, y)| (place(x, 0), place(y, 1))).filter(|(x, y)| x.is_finite() && y.is_finite());
        let points: Points = placed.map(|(x, y)| (x.clamp(-LARGEST, LARGEST), y.clamp(-LARGEST, LARGEST))).collect();
        let points = match style {
            Style::Dots => points.iter().copied().step_by(points.len().div_ceil(MOST_DOTS).max(1)).collect(),
            _ => decimate(points),
        };
        if !points.is_empty() {
            self.series.push(Series { name: name.into(), points, style });
        }
    }

    /// Adds a line of the given slope on logarithmic axes, from the point `(x, y)` to `until`.
    pub fn add_slope(&mut self, name: impl Into<String>, slope: f64, (x, y): (f64, f64), until: f64) {
        self.add(name, [(x, y), (until, y * (until / x).powf(slope))], Style::Guide);
    }

    fn data(&self) -> impl Iterator<Item = &Series> {
        self.series.iter().filter(|series| series.style != Style::Guide)
    }

    fn colour(&self, index: usize) -> RGBColor {
        const DISTINCT: [u32; 10] =
            [0x1f6fb5, 0xe8710a, 0x1e9e6a, 0xd1344b, 0x8257c7, 0x16a6b8, 0xb08a00, 0xd965b0, 0x7a5543, 0x30363d];
        if self.data().nth(index).is_some_and(|series| series.style == Style::Exact) {
            return BLACK;
        }
        let count = self.data().filter(|series| series.style != Style::Exact).count();
        let share = if count > 1 { index as f64 / (count - 1) as f64 } else { 0.7 };
        let [_, r, g, b] = DISTINCT[index % DISTINCT.len()].to_be_bytes();
        let shade = colorous::VIRIDIS.eval_continuous(0.85 * (1.0 - share));
        if self.is_sequence { RGBColor(shade.r, shade.g, shade.b) } else { RGBColor(r, g, b) }
    }

    fn axes(&self) -> [Axis; 2] {
        let points = || self.data().flat_map(|series| &series.points);
        let is_marked = self.data().any(|series| series.style == Style::Marked);
        let top = self
            .data()
            .map(|series| series.points.iter().map(|p| p.1).fold(-LARGEST, f64::max))
            .fold(LARGEST, f64::min);
        let floor = if self.is_log[1] { (top - DECADES).min(-DECADES).max(top - 400.0) } else { -LARGEST };
        [
            Axis::over(points().map(|p| p.0), self.is_log[0], if is_marked { 0.06 } else { 0.0 }),
            Axis::over(points().map(|p| p.1.max(floor)), self.is_log[1], if is_marked { 0.1 } else { 0.05 }),
        ]
    }

    fn draw(&self, svg: &mut String) -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
        let (root, [x, y]) = (SVGBackend::with_string(svg, SIZE).into_drawing_area(), self.axes());
        let longest = y.ticks().into_iter().map(|tick| y.label(tick).len()).fold(5, usize::max) as u32;
        let (y_range, font) = (y.range.clone(), ("sans-serif", 29).into_font().color(&INK));
        let mut chart = ChartBuilder::on(&root)
            .margin_top(18)
            .margin_right(44)
            .x_label_area_size(84)
            .y_label_area_size(24 + 14 * longest)
            .build_cartesian_2d(x, y)?;
        let mut mesh = chart.configure_mesh();
        mesh.bold_line_style(RGBColor(0xe9, 0xec, 0xf0).stroke_width(2))
            .axis_style(RGBColor(0xa9, 0xb1, 0xbc).stroke_width(2));
        mesh.set_all_tick_mark_size(7).label_style(font.clone()).x_desc(self.x_label).draw()?;
        for guide in self.series.iter().filter(|series| series.style == Style::Guide) {
            let [(x0, y0), (x1, y1)] = [guide.points[0], guide.points[guide.points.len() - 1]];
            let along = (0..=200).map(|k| f64::from(k) / 200.0).map(|s| (x0 + s * (x1 - x0), y0 + s * (y1 - y0)));
            let visible: Points = along.filter(|(_, y)| y_range.contains(y)).collect();
            if let [first, .., last] = visible[..] {
                chart.draw_series(DashedLineSeries::new([first, last], 12, 9, INK.stroke_width(2)))?;
                // The name goes on the side away from the data: above a falling line, and below a rising one.
                let offset = if (y1 - y0) * (x1 - x0) < 0.0 { (10, -34) } else { (10, 10) };
                let name = Text::new(guide.name.clone(), offset, font.clone());
                chart.draw_series([EmptyElement::at(visible[visible.len() / 2]) + name])?;
            }
        }
        for (index, series) in self.data().enumerate() {
            let (colour, points) = (self.colour(index), || series.points.iter().copied());
            match series.style {
                Style::Dots => chart.draw_series(points().map(|point| Circle::new(point, 4, colour.filled())))?,
                Style::Exact => chart.draw_series(DashedLineSeries::new(points(), 12, 9, colour.stroke_width(3)))?,
                _ => chart.draw_series(LineSeries::new(points(), colour.stroke_width(4)))?,
            };
            if series.style == Style::Marked || series.points.len() == 1 {
                chart.draw_series(points().map(|point| Circle::new(point, 8, colour.filled())))?;
            }
        }
        root.present()
    }

    /// Whether it would show more than a lone point, or a line along the axis.
    fn has_content(&self) -> bool {
        let points = || self.data().flat_map(|series| &series.points);
        let is_computed = self.data().any(|series| series.style != Style::Exact);
        is_computed && points().nth(1).is_some() && (self.is_log[1] || points().any(|point| point.1 != 0.0))
    }

    /// The chart as an HTML figure, or nothing if it would be blank.
    pub fn html(&self) -> String {
        let mut svg = String::new();
        if !self.has_content() || self.draw(&mut svg).is_err() {
            return String::new();
        }
        let entry = |(index, series): (usize, &Series)| {
            let RGBColor(r, g, b) = self.colour(index);
            format!("<li><i style=\"background:#{r:02x}{g:02x}{b:02x}\"></i>{}</li>", escape(&series.name))
        };
        let legend: String = self.data().enumerate().filter(|(_, series)| !series.name.is_empty()).map(entry).collect();
        let (title, note) = (escape(&self.title), escape(&self.note));
        format!(
            "<figure class=\"card\"><figcaption><b>{title}</b> {note}</figcaption>{svg}<ul class=\"legend\">{legend}</ul></figure>\n"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimation_keeps_lone_peaks() {
        let height = |k| f64::from(k == 31_337) - f64::from(k == 77_777);
        let kept = decimate((0..100_000).map(|k| (f64::from(k), height(k))).collect());
        assert!(kept.len() < 1100 && kept.is_sorted_by_key(|point| point.0));
        assert!([(31_337.0, 1.0), (77_777.0, -1.0), (99_999.0, 0.0)].iter().all(|point| kept.contains(point)));
    }

    #[test]
    fn any_range_has_a_few_distinct_ticks() {
        let linear = [[0.0, 0.0], [1.0, 1.0 + 1e-12], [-1e300, 1e300], [0.0, 5e-324], [0.25, 0.25]].map(|r| (r, false));
        let log = [[-300.0, 300.0], [-2.1, -1.0], [0.1, 0.2], [-9.0, -9.0]].map(|range| (range, true));
        for (range, is_log) in linear.into_iter().chain(log) {
            let axis = Axis::over(range.into_iter(), is_log, 0.05);
            let labels: Vec<String> = axis.ticks().into_iter().map(|tick| axis.label(tick)).collect();
            assert!((2..=9).contains(&labels.len()) && labels.windows(2).all(|pair| pair[0] != pair[1]), "{labels:?}");
        }
    }
}
