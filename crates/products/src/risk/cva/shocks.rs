//! The correlated draws of one step.

use std::iter::zip;

use crate::math::simd::{WIDE, WideBlock, update};
use crate::models::{Diffusion, Process};
use crate::quotes::Rates;

/// Standard normal draws for one step.
pub struct Shocks {
    /// The rate's Brownian increment, and the independent part of the rate's integral.
    pub rate: [WideBlock<f32>; 2],
    /// Each asset's spot and variance.
    pub assets: Vec<[WideBlock<f32>; 2]>,
}

/// How independent draws become correlated ones.
pub struct Correlations {
    /// A root of the correlation matrix of the spots and, last, the rate.
    root: Vec<Vec<f64>>,
    /// For a Heston asset, its variance's loadings on its spot, the rate and a draw of its own. So,
    /// given those two, a variance is independent of every other asset.
    loadings: Vec<Option<[f32; 3]>>,
    has_rate: bool,
    /// The wide blocks of independent draws that one step takes.
    pub draws: usize,
}

impl Correlations {
    pub fn new(root: Vec<Vec<f64>>, assets: &[Diffusion], rates: &Rates) -> Self {
        let loadings = |&Diffusion {
                            process: Process { rho, is_heston, .. },
                            spot_with_rate,
                            variance_with_rate,
                            ..
                        }: &Diffusion| {
            let unexplained = variance_with_rate - rho * spot_with_rate;
            let room = 1.0 - spot_with_rate.powi(2);
            let on_rate = if room > 1e-9 { unexplained / room } else { 0.0 };
            is_heston.then(|| {
                [
                    rho - on_rate * spot_with_rate,
                    on_rate,
                    (1.0 - rho * rho - on_rate * unexplained).max(0.0).sqrt(),
                ]
                .map(|loading| loading as f32)
            })
        };
        let loadings: Vec<_> = assets.iter().map(loadings).collect();
        let has_rate = rates.is_stochastic();
        let draws = assets.len() + loadings.iter().flatten().count() + 2 * usize::from(has_rate);
        Self { root, loadings, has_rate, draws }
    }

    pub fn shocks(&self) -> Shocks {
        let none = [[0.0; WIDE]; 2];
        Shocks { rate: none, assets: vec![none; self.loadings.len()] }
    }

    pub fn apply(&self, independent: &[WideBlock<f32>], Shocks { rate, assets }: &mut Shocks) {
        let count = self.loadings.len();
        let mut own = count + 2 * usize::from(self.has_rate);
        if self.has_rate {
            combine(&self.root[count], independent, &mut rate[0]);
            rate[1] = independent[count + 1];
        }
        for ([spot, variance], (row, loadings)) in zip(assets, zip(&self.root, &self.loadings)) {
            combine(row, independent, spot);
            if let Some([a, b, c]) = *loadings {
                let (rate, apart) = (&rate[0], &independent[own]);
                update!(variance, |spot, rate, apart| a.mul_add(spot, b.mul_add(rate, c * apart)));
                own += 1;
            }
        }
    }
}

fn combine(weights: &[f64], draws: &[WideBlock<f32>], total: &mut WideBlock<f32>) {
    let weight = weights[0] as f32;
    let first = &draws[0];
    update!(total, |first| weight * first);
    for (&weight, draw) in zip(weights, draws).skip(1).filter(|(weight, _)| **weight != 0.0) {
        update!(total, |draw| draw.mul_add(weight as f32, total));
    }
}
