//! A function of the log moneyness, tabulated so that a block of paths can read it quickly.

use std::array::from_fn;

use super::LocalVolatility;
use crate::math::simd::{Block, ZEROS, update};

/// Nodes are even in k / (scale + |k|), which takes one division and covers every k.
const CELLS: usize = 512;

/// No node is further out in k.
const FARTHEST: f64 = 300.0;

pub enum Row {
    Flat(f64),
    /// Each cell's first value, and its rise.
    Table {
        scale: f64,
        cells: Box<[[f32; 2]; CELLS]>,
    },
}

impl LocalVolatility {
    /// The root mean square volatility over one time step.
    pub fn row(&self, span: [f64; 2]) -> Row {
        if let Self::Flat(volatility) = *self {
            return Row::Flat(volatility);
        }
        let scale = (1.5 * self.deviation(span[1])).clamp(1e-12, 2.0);
        let node = |i: usize| {
            let u = 2.0 * i as f64 / CELLS as f64 - 1.0;
            [(scale * u / (1.0 - u.abs())).clamp(-FARTHEST, FARTHEST).exp(); 2]
        };
        let variances = self.variances(span, &(0..=CELLS).map(node).collect::<Vec<_>>());
        let values: Vec<f32> = variances.iter().map(|variance| variance.sqrt() as f32).collect();
        Row::Table { scale, cells: Box::new(from_fn(|i| [values[i], values[i + 1] - values[i]])) }
    }
}

impl Row {
    pub fn at(&self, k: &Block) -> Block {
        let mut values = ZEROS;
        self.read(k, &mut values);
        values
    }

    /// The same in place.
    pub fn read(&self, k: &Block, values: &mut Block) {
        let (scale, cells) = match self {
            Self::Flat(value) => return values.fill(*value),
            Self::Table { scale, cells } => (*scale, &**cells),
        };
        // Adding 2^52 leaves a whole number in the low bits, with no conversion to vectorise.
        const WHOLE: f64 = (1u64 << 52) as f64;
        const HALF: f64 = 0.5 * CELLS as f64;
        update!(values, |k| {
            let place = HALF + (HALF - 1e-6) * k / (scale + k.abs());
            let rounded = (place + 0.5) + WHOLE;
            let [value, rise] = cells[(rounded.to_bits() as usize).wrapping_sub(1) % CELLS];
            f64::from(value) + (place - (rounded - WHOLE - 1.0)) * f64::from(rise)
        })
    }
}
