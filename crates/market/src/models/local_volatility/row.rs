//! A function of the log moneyness, tabulated so that a block of paths can read it quickly.

use std::array::from_fn;

use super::LocalVolatility;
use crate::math::simd::{Block, WIDTH, each, fused};
use crate::math::single::{Singles, narrowed, split, widened};

/// Nodes are even in k / (scale + |k|), which takes one division and covers every k.
const CELLS: usize = 512;

/// No node is further out in k.
const FARTHEST: f64 = 300.0;

pub enum Row {
    Flat(f64),
    /// Each cell's first value, and its rise.
    Table {
        scale: f32,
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
        Row::Table {
            scale: scale as f32,
            cells: Box::new(from_fn(|i| [values[i], values[i + 1] - values[i]])),
        }
    }
}

impl Row {
    pub fn at(&self, k: &Block) -> Block {
        match *self {
            Self::Flat(value) => [value; WIDTH],
            Self::Table { .. } => fused! { widened(&self.roughly_at(k)) },
        }
    }

    /// The values at these log moneynesses, in single precision.
    #[inline(always)]
    pub fn roughly_at(&self, k: &Block) -> Singles {
        let (scale, cells) = match *self {
            Self::Flat(value) => return [value as f32; WIDTH],
            Self::Table { scale, ref cells } => (scale, &**cells),
        };
        const HALF: f32 = 0.5 * CELLS as f32;
        let k = narrowed(k);
        let index = each!(|k| HALF + (HALF - 1e-4) * k / (scale + k.abs()));
        let (cell, share) = (each!(|index| split(index).0), each!(|index| split(index).1));
        let found: [[f32; 2]; WIDTH] = each!(|cell| cells[cell as usize % CELLS]);
        each!(|found, share| found[0] + share * found[1])
    }
}
