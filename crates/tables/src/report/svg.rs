//! Draws a figure. Every piece of text goes through [`Canvas::text`], which escapes it.

use std::fmt::{self, Write};

use super::scale::Scale;
use super::{Figure, Heat, Mark, Panel, Series, printable};

/// The first four are Okabe and Ito's, which the colour-blind can tell apart.
const PALETTE: [&str; 10] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b8a000", "#3d3d3d", "#5d3a9b", "#8c6d31",
    "#a50f15", "#56b4e9",
];
const GREY: &str = "#7b8794";
const INK: &str = "#1b2430";
const FAINT_INK: &str = "#56616e";

/// From low to high, lighter all the way.
const HEAT_COLOURS: [[f64; 3]; 5] = [
    [68.0, 1.0, 84.0],
    [59.0, 82.0, 139.0],
    [33.0, 145.0, 140.0],
    [94.0, 201.0, 98.0],
    [253.0, 231.0, 37.0],
];
const MOST_CELLS_A_SIDE: usize = 80;

const WIDTH: f64 = 960.0;
const PLOT_HEIGHT: f64 = 300.0;
const LINE_HEIGHT: f64 = 18.0;

/// The usual width of a letter, since no font is at hand to measure.
const LETTER: f64 = 6.4;

struct Canvas(String);

impl Canvas {
    fn add(&mut self, element: fmt::Arguments) {
        // Writing to a string cannot fail.
        let _ = writeln!(self.0, "{element}");
    }

    fn text(&mut self, [x, y]: [f64; 2], style: &str, text: &str) {
        self.add(format_args!(r#"<text x="{x:.1}" y="{y:.1}" {style}>{}</text>"#, escaped(text)));
    }

    fn upright_text(&mut self, [x, y]: [f64; 2], text: &str) {
        self.text(
            [x, y],
            &format!(r#"text-anchor="middle" transform="rotate(-90 {x:.1} {y:.1})""#),
            text,
        );
    }

    fn rectangle(&mut self, [left, right]: [f64; 2], [y, other_y]: [f64; 2], style: &str) {
        let top = y.min(other_y);
        let width = right - left;
        let height = (y - other_y).abs();
        self.add(format_args!(
            r#"<rect x="{left:.1}" y="{top:.1}" width="{width:.1}" height="{height:.1}" {style}/>"#
        ));
    }

    fn path(&mut self, points: impl IntoIterator<Item = [f64; 2]>, style: &str) {
        let points: Vec<String> =
            points.into_iter().map(|[x, y]| format!("{x:.1},{y:.1}")).collect();
        self.add(format_args!(r#"<polyline points="{}" {style}/>"#, points.join(" ")));
    }

    /// Marks at points that are already in pixels.
    fn marks(&mut self, series: &Series, points: &[[f64; 3]], zero: f64, bar_width: f64) {
        let colour = series.colour.map_or(GREY, |place| PALETTE[place % PALETTE.len()]);
        let stroke =
            format!(r#"fill="none" stroke="{colour}" stroke-width="1.8" stroke-linejoin="round""#);
        let lower = points.iter().map(|&[x, y, _]| [x, y]);
        match series.mark {
            Mark::Line | Mark::Beads => self.path(lower.clone(), &stroke),
            Mark::Dashes => {
                self.path(lower.clone(), &format!(r#"{stroke} stroke-dasharray="5 4""#))
            }
            Mark::Band => {
                let upper = points.iter().rev().map(|&[x, _, y]| [x, y]);
                self.path(
                    lower.clone().chain(upper),
                    &format!(r#"fill="{colour}" fill-opacity="0.16""#),
                );
            }
            Mark::Whiskers => points.iter().for_each(|&[x, low, high]| {
                self.path(
                    [
                        [x - 4.0, low],
                        [x + 4.0, low],
                        [x, low],
                        [x, high],
                        [x - 4.0, high],
                        [x + 4.0, high],
                    ],
                    &stroke,
                );
            }),
            Mark::Bars => points.iter().for_each(|&[x, y, end]| {
                self.rectangle(
                    [x - 0.5 * bar_width, x + 0.5 * bar_width],
                    [y, if end == y { zero } else { end }],
                    &format!(r#"fill="{colour}" fill-opacity="0.8""#),
                );
            }),
            Mark::Dots | Mark::Cloud => {}
        }
        let (radius, opacity) = match series.mark {
            Mark::Dots => (3.4, 1.0),
            Mark::Cloud => (1.7, 0.45),
            Mark::Beads if points.len() <= 60 => (3.0, 1.0),
            // A line of one point would not show.
            Mark::Line | Mark::Dashes if points.len() == 1 => (2.0, 1.0),
            _ => return,
        };
        self.add(format_args!(r#"<g fill="{colour}" fill-opacity="{opacity}">"#));
        lower.for_each(|[x, y]| {
            self.add(format_args!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius}"/>"#))
        });
        self.add(format_args!("</g>"));
    }

    /// Draws from `top` down, and gives the bottom.
    fn panel(&mut self, panel: &Panel, [left, right]: [f64; 2], top: f64) -> f64 {
        let across = [left + 72.0, right - if panel.heat.is_some() { 92.0 } else { 24.0 }];
        let down = [top + 30.0 + PLOT_HEIGHT, top + 30.0];
        self.text(
            [across[0], top + 20.0],
            r#"font-size="13" font-weight="600""#,
            &printable(&panel.title, ((right - across[0]) / 7.0) as usize),
        );

        let points = || panel.series.iter().flat_map(|series| &series.points);
        let grid =
            |side: usize| panel.heat.iter().flat_map(move |heat| heat.grids[side].iter().copied());
        let base = panel.series.iter().any(|series| series.mark == Mark::Bars).then_some(0.0);
        let margin = if panel.heat.is_some() { 0.0 } else { 0.04 };
        let x = Scale::new(
            &panel.axes[0],
            points().map(|point| point[0]).chain(grid(0)),
            margin,
            across,
        );
        let y = Scale::new(
            &panel.axes[1],
            points().flat_map(|point| [point[1], point[2]]).chain(grid(1)).chain(base),
            margin,
            down,
        );

        let rule = r##"stroke="#e6e9ed""##;
        for (place, label) in x.ticks() {
            self.path([[place, down[0] + 4.0], [place, down[1]]], rule);
            self.text(
                [place, down[0] + 18.0],
                &format!(r#"text-anchor="middle" fill="{FAINT_INK}""#),
                &label,
            );
        }
        for (place, label) in y.ticks() {
            self.path([[across[0] - 4.0, place], [across[1], place]], rule);
            self.text(
                [across[0] - 8.0, place + 4.0],
                &format!(r#"text-anchor="end" fill="{FAINT_INK}""#),
                &label,
            );
        }
        self.text(
            [0.5 * (across[0] + across[1]), down[0] + 38.0],
            r#"text-anchor="middle""#,
            &panel.axes[0].label,
        );
        self.upright_text([left + 20.0, 0.5 * (down[0] + down[1])], &panel.axes[1].label);
        if let Some(heat) = &panel.heat {
            self.heat(heat, &x, &y);
        }
        for series in &panel.series {
            let points: Vec<[f64; 3]> = series
                .points
                .iter()
                .map(|&[at, low, high]| [x.place(at), y.place(low), y.place(high)])
                .collect();
            self.marks(series, &points, y.place(0.0), (0.6 * x.pitch()).clamp(0.2, 64.0));
        }
        self.rectangle(across, down, r##"fill="none" stroke="#aab2bc""##);
        self.legend(&panel.series, [across[0], right - 8.0], down[0] + 60.0)
    }

    fn legend(&mut self, series: &[Series], [left, right]: [f64; 2], mut y: f64) -> f64 {
        let mut x = left;
        for series in series.iter().filter(|series| !series.name.is_empty()) {
            let name = printable(&series.name, 48);
            let width = 46.0 + LETTER * name.chars().count() as f64;
            if x > left && x + width > right {
                (x, y) = (left, y + LINE_HEIGHT);
            }
            let sample = match series.mark {
                Mark::Dots | Mark::Cloud => vec![[x + 10.0, y - 4.0, y - 4.0]],
                Mark::Bars | Mark::Whiskers => vec![[x + 10.0, y - 9.0, y + 1.0]],
                Mark::Band => vec![[x, y - 9.0, y + 1.0], [x + 20.0, y - 9.0, y + 1.0]],
                Mark::Line | Mark::Dashes | Mark::Beads => {
                    vec![[x, y - 4.0, y - 4.0], [x + 20.0, y - 4.0, y - 4.0]]
                }
            };
            self.marks(series, &sample, y + 1.0, 14.0);
            self.text([x + 27.0, y], "", &name);
            x += width;
        }
        y + 14.0
    }

    fn heat(&mut self, heat: &Heat, x: &Scale, y: &Scale) {
        // A density may be infinite in a corner, so the colours span all but the highest values.
        let mut values: Vec<f64> =
            heat.values.iter().flatten().copied().filter(|value| value.is_finite()).collect();
        values.sort_by(f64::total_cmp);
        values.truncate(values.len() - values.len() / 200);
        let shades = Scale::new(&heat.axis, values.into_iter(), 0.0, y.pixels);
        let fill = |place: f64| shade((place - y.pixels[0]) / (y.pixels[1] - y.pixels[0]));
        self.add(format_args!(r#"<g shape-rendering="crispEdges">"#));
        for (i, across) in cells(&heat.grids[0], x) {
            for (j, down) in cells(&heat.grids[1], y) {
                if let Some(&value) = heat.values[i].get(j).filter(|value| value.is_finite()) {
                    self.rectangle(across, down, &fill(shades.place(value)));
                }
            }
        }
        let bar = [x.pixels[1] + 12.0, x.pixels[1] + 24.0];
        let step = -PLOT_HEIGHT / 60.0;
        for place in (0..60).map(|count| y.pixels[0] + step * f64::from(count)) {
            self.rectangle(bar, [place, place + step], &fill(place + 0.5 * step));
        }
        self.add(format_args!("</g>"));
        for (place, label) in shades.ticks() {
            self.text([bar[1] + 4.0, place + 4.0], &format!(r#"fill="{FAINT_INK}""#), &label);
        }
        self.upright_text([bar[1] + 62.0, 0.5 * (y.pixels[0] + y.pixels[1])], &heat.axis.label);
    }
}

/// The nodes that are drawn, each with the pixels that are nearer to it than to the next.
fn cells(grid: &[f64], scale: &Scale) -> Vec<(usize, [f64; 2])> {
    let nodes: Vec<usize> =
        (0..grid.len()).step_by(grid.len().div_ceil(MOST_CELLS_A_SIDE)).collect();
    // Whole pixels leave no seam between neighbours.
    let between =
        nodes.array_windows().map(|&[a, b]| scale.place(0.5 * (grid[a] + grid[b])).round());
    let edges: Vec<f64> =
        [scale.pixels[0]].into_iter().chain(between).chain([scale.pixels[1]]).collect();
    nodes.iter().copied().zip(edges.array_windows().copied()).collect()
}

fn shade(share: f64) -> String {
    let position = share.clamp(0.0, 0.999_999) * (HEAT_COLOURS.len() - 1) as f64;
    let [from, to] = [0, 1].map(|next| HEAT_COLOURS[position as usize + next]);
    let [red, green, blue] =
        [0, 1, 2].map(|i| (from[i] + position.fract() * (to[i] - from[i])) as u8);
    format!(r##"fill="#{red:02x}{green:02x}{blue:02x}""##)
}

fn escaped(text: &str) -> String {
    printable(text, 150).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

impl Figure {
    /// Two panels to a row.
    pub fn svg(&self) -> String {
        let mut canvas = Canvas(String::new());
        let mut bottom = 34.0;
        canvas.text([20.0, 28.0], r#"font-size="17" font-weight="600""#, &self.title);
        let nothing = self.panels.is_empty().then_some("There is nothing to plot.");
        for note in self.notes.iter().map(String::as_str).chain(nothing) {
            bottom += LINE_HEIGHT;
            canvas.text([20.0, bottom - 4.0], &format!(r#"fill="{FAINT_INK}""#), note);
        }
        for row in self.panels.chunks(2) {
            let width = WIDTH / row.len() as f64;
            let top = bottom + 4.0;
            for (panel, left) in row.iter().zip([0.0, width]) {
                bottom = bottom.max(canvas.panel(panel, [left, left + width], top));
            }
        }
        let height = bottom + 6.0;
        let title = escaped(&self.title);
        format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" role="img" font-family="system-ui, sans-serif" font-size="12" fill="{INK}">
<title>{title}</title>
<rect width="100%" height="100%" fill="#fff"/>
{}</svg>
"##,
            canvas.0
        )
    }
}
