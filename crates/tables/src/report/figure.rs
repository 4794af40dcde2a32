//! The content of a figure, independent of how it is drawn.

/// More points than this in a series show nothing more.
const MOST_POINTS: usize = 3000;

/// More series than this in a panel cannot be told apart.
const MOST_SERIES: usize = 32;

pub struct Figure {
    pub title: String,
    pub panels: Vec<Panel>,
    /// Lines under the title.
    pub notes: Vec<String>,
}

impl Figure {
    /// Panels with nothing in them are left out.
    pub fn new(title: impl Into<String>, panels: impl IntoIterator<Item = Panel>) -> Self {
        let panels =
            panels.into_iter().filter(|panel| !panel.series.is_empty() || panel.heat.is_some());
        Self { title: title.into(), panels: panels.collect(), notes: Vec::new() }
    }

    pub fn noting(mut self, note: impl Into<String>) -> Self {
        self.notes.push(note.into());
        self
    }
}

pub struct Panel {
    pub title: String,
    pub(super) axes: [Axis; 2],
    pub(super) series: Vec<Series>,
    pub(super) heat: Option<Heat>,
}

impl Panel {
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), axes: [x, y], series: Vec::new(), heat: None }
    }

    pub fn with(mut self, series: impl IntoIterator<Item = Series>) -> Self {
        self.series.extend(series.into_iter().filter(|series| !series.points.is_empty()));
        if self.series.len() > MOST_SERIES {
            self.title += &format!(" (the first {MOST_SERIES} series of {})", self.series.len());
            self.series.truncate(MOST_SERIES);
        }
        self
    }

    pub fn heated(self, heat: Heat) -> Self {
        let is_whole = heat.values.len() == heat.grids[0].len()
            && heat.grids.iter().all(|grid| !grid.is_empty());
        Self { heat: is_whole.then_some(heat), ..self }
    }
}

#[derive(Clone)]
pub struct Axis {
    /// The axis label, including its unit.
    pub(super) label: String,
    /// The factor that converts values to the label's unit.
    pub(super) factor: f64,
    /// If this is not empty, the axis values are indices into it.
    pub(super) categories: Vec<String>,
}

impl Axis {
    pub fn plain(name: &str, unit: &str) -> Self {
        let label = if unit.is_empty() { name.into() } else { format!("{name} ({unit})") };
        Self { label, factor: 1.0, categories: Vec::new() }
    }

    pub fn percent(name: &str) -> Self {
        Self { factor: 100.0, ..Self::plain(name, "%") }
    }

    pub fn basis_points(name: &str) -> Self {
        Self { factor: 1e4, ..Self::plain(name, "bp") }
    }

    pub fn years(name: &str) -> Self {
        Self::plain(name, "years")
    }

    pub fn categories(name: &str, categories: Vec<String>) -> Self {
        Self { categories, ..Self::plain(name, "") }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    Line,
    Dashes,
    /// A line with a dot at each point.
    Beads,
    Dots,
    /// Small, pale dots.
    Cloud,
    /// From 0 to a value, or between two values that differ.
    Bars,
    /// The area between two values.
    Band,
    /// A stroke between two values.
    Whiskers,
}

pub struct Series {
    /// For the legend. An empty name is not listed.
    pub(super) name: String,
    pub(super) mark: Mark,
    /// An index into the palette, or `None` for grey.
    pub(super) colour: Option<usize>,
    /// x, and the lower and upper y.
    pub(super) points: Vec<[f64; 3]>,
}

impl Series {
    pub fn new(
        name: impl Into<String>,
        mark: Mark,
        colour: impl Into<Option<usize>>,
        points: impl IntoIterator<Item = [f64; 2]>,
    ) -> Self {
        Self::ranges(name, mark, colour, points.into_iter().map(|[x, y]| [x, y, y]))
    }

    /// Points that are not finite are left out.
    pub fn ranges(
        name: impl Into<String>,
        mark: Mark,
        colour: impl Into<Option<usize>>,
        points: impl IntoIterator<Item = [f64; 3]>,
    ) -> Self {
        let mut points: Vec<[f64; 3]> = points
            .into_iter()
            .filter(|point| point.iter().all(|value| value.abs() < 1e300))
            .collect();
        if mark != Mark::Cloud {
            points.sort_by(|a, b| a[0].total_cmp(&b[0]));
        }
        let (stride, count) = (points.len().div_ceil(MOST_POINTS), points.len());
        let kept = points
            .into_iter()
            .enumerate()
            .filter(|(place, _)| place % stride == 0 || place + 1 == count);
        Self {
            name: name.into(),
            mark,
            colour: colour.into(),
            points: kept.map(|(_, point)| point).collect(),
        }
    }
}

/// A function of two variables, shown in colour.
pub struct Heat {
    pub axis: Axis,
    /// The increasing nodes along x and along y.
    pub grids: [Vec<f64>; 2],
    /// The values, indexed by x and then by y.
    pub values: Vec<Vec<f64>>,
}
