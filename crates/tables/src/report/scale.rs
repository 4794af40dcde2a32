//! Maps values to positions along an axis, with round ticks.

use super::{Axis, printable};
use crate::base::Shown;

/// The approximate number of ticks on an axis.
const TICKS: f64 = 6.0;

/// The room that a label of a category needs, in pixels.
const CATEGORY_WIDTH: f64 = 56.0;
const CATEGORY_HEIGHT: f64 = 14.0;

pub struct Scale<'a> {
    axis: &'a Axis,
    pub range: [f64; 2],
    pub pixels: [f64; 2],
}

impl<'a> Scale<'a> {
    /// Covers the values, and `margin` times their spread on each side.
    pub fn new(
        axis: &'a Axis,
        values: impl Iterator<Item = f64>,
        margin: f64,
        pixels: [f64; 2],
    ) -> Self {
        let [low, high] = values
            .fold([f64::MAX, f64::MIN], |[low, high], value| [low.min(value), high.max(value)]);
        let size = low.abs().max(high.abs());
        let range = if !axis.categories.is_empty() {
            [-0.5, axis.categories.len() as f64 - 0.5]
        } else if low > high || size < 1e-300 {
            [-1.0, 1.0]
        } else {
            let room = if high - low > 1e-7 * size { margin * (high - low) } else { 0.1 * size };
            [low - room, high + room]
        };
        Self { axis, range, pixels }
    }

    pub fn place(&self, value: f64) -> f64 {
        let ([low, high], [start, end]) = (self.range, self.pixels);
        start + (end - start) * ((value - low) / (high - low)).clamp(0.0, 1.0)
    }

    /// The pixels of one category.
    pub fn pitch(&self) -> f64 {
        (self.pixels[1] - self.pixels[0]) / (self.range[1] - self.range[0])
    }

    /// Each tick's position and label.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        if !self.axis.categories.is_empty() {
            // Pixels fall along an upright axis, whose labels lie one above another.
            let (pitch, is_upright) = (self.pitch().abs(), self.pitch() < 0.0);
            let stride =
                (if is_upright { CATEGORY_HEIGHT } else { CATEGORY_WIDTH } / pitch).ceil().max(1.0);
            let letters = if is_upright { 7 } else { (stride * pitch / 6.5) as usize };
            let named = self.axis.categories.iter().enumerate().step_by(stride as usize);
            return named
                .map(|(index, name)| (self.place(index as f64), printable(name, letters)))
                .collect();
        }
        let [low, high] = self.range.map(|end| end * self.axis.factor);
        let rough = (high - low) / TICKS;
        let power = 10f64.powf(rough.log10().floor());
        let step = power
            * [1.0, 2.0, 5.0]
                .into_iter()
                .find(|multiple| 1.4 * multiple * power >= rough)
                .unwrap_or(10.0);
        let values = (0..2 * TICKS as u32)
            .map(|count| ((low / step - 1e-9).ceil() + f64::from(count)) * step + 0.0);
        let tick = |value: f64| {
            (self.place(value / self.axis.factor), label(value, low.abs().max(high.abs())))
        };
        values.take_while(|&value| value <= high + 1e-9 * step).map(tick).collect()
    }
}

fn label(value: f64, largest: f64) -> String {
    let (unit, suffix) = match largest {
        _ if value == 0.0 => (1.0, ""),
        1e4..1e6 => (1e3, "k"),
        1e6..1e10 => (1e6, "m"),
        _ => (1.0, ""),
    };
    format!("{}{suffix}", Shown::to_digits(value / unit, 10))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: &Axis, values: &[f64]) -> Vec<String> {
        Scale::new(axis, values.iter().copied(), 0.0, [0.0, 1.0])
            .ticks()
            .into_iter()
            .map(|tick| tick.1)
            .collect()
    }

    #[test]
    fn ticks_are_round_in_the_unit_of_the_axis_even_for_one_value() {
        assert_eq!(
            labels(&Axis::percent("x"), &[-0.03, 0.31]),
            ["0", "5", "10", "15", "20", "25", "30"]
        );
        assert_eq!(
            labels(&Axis::plain("x", ""), &[2e4]),
            ["18k", "18.5k", "19k", "19.5k", "20k", "20.5k", "21k", "21.5k", "22k"]
        );
    }
}
