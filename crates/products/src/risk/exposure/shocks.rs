//! The correlated draws of one step.

use std::iter::zip;

use super::Dynamics;
use crate::base::{Error, Pointer, Result};
use crate::math::cholesky::correlation_root;
use crate::math::simd::{WIDE, WideBlock, update};
use crate::models::Diffusion;

/// Normal draws for one step, in the order of the factors. Each is standard under the measure of its own currency.
#[derive(Clone)]
pub struct Shocks {
    /// Each asset's spot and variance.
    pub assets: Vec<[WideBlock<f32>; 2]>,
    /// Each rate's Brownian increment, and the independent part of its integral.
    pub rates: Vec<[WideBlock<f32>; 2]>,
}

/// The drift of a factor of another currency than the first: `weight` times the deviation of that currency's pair.
#[derive(Clone, Copy)]
pub struct Quanto {
    /// The pair's place among the simulated assets.
    pub pair: usize,
    pub weight: f64,
}

/// How independent draws become correlated ones.
pub struct Correlations {
    /// Roots of the correlation matrices of the spots and then the rates, and of the rates alone.
    root: Vec<Vec<f64>>,
    root_of_rates: Vec<Vec<f64>>,
    /// For each spot and then each rate.
    pub quantos: Vec<Option<Quanto>>,
    /// For a Heston asset, the place of its rate if that moves, and its variance's loadings on its spot, that rate and
    /// a draw of its own. So, given those two, a variance is independent of every other asset.
    loadings: Vec<Option<(Option<usize>, [f32; 3])>>,
    /// The wide blocks of independent draws that one step takes.
    pub draws: usize,
}

fn variance_loadings(
    &Diffusion { process, spot_with_rate, variance_with_rate, .. }: &Diffusion,
) -> [f32; 3] {
    let rho = process.rho;
    let unexplained = variance_with_rate - rho * spot_with_rate;
    let room = 1.0 - spot_with_rate.powi(2);
    let on_rate = if room > 1e-9 { unexplained / room } else { 0.0 };
    [
        rho - on_rate * spot_with_rate,
        on_rate,
        (1.0 - rho * rho - on_rate * unexplained).max(0.0).sqrt(),
    ]
    .map(|loading| loading as f32)
}

impl Dynamics {
    /// The correlation of two factors, which are the simulated assets and then the stochastic currencies.
    fn correlation(&self, first: usize, second: usize) -> f64 {
        let (data, assets) = (&self.data, &self.factors.assets);
        let currency = |factor: usize| self.factors.currencies[factor - assets.len()];
        let [first, second] = [first.min(second), first.max(second)];
        let name = match (assets.get(first), assets.get(second)) {
            _ if first == second => return 1.0,
            (Some(&first), Some(&second)) => return data.correlation_of([first, second]),
            (Some(&asset), None) => &data.assets.names()[asset],
            (None, _) => &data.currencies.names()[currency(first)],
        };
        data.correlation_with_rate(currency(second), name).unwrap_or(0.0)
    }
}

impl Correlations {
    pub fn new(dynamics: &Dynamics) -> Result<Self> {
        let Dynamics { data, factors, .. } = dynamics;
        let (assets, count) =
            (factors.assets.len(), factors.assets.len() + factors.currencies.len());
        let root_from = |first: usize| {
            let row = |row: usize| {
                (first..=row).map(|column| dynamics.correlation(row, column)).collect()
            };
            correlation_root(&Vec::from_iter((first..count).map(row))).map_err(|_| {
                Error::invalid(
                    Pointer::default(),
                    "leaves correlations that are not positive semidefinite",
                )
            })
        };
        let of_assets = factors.assets.iter().map(|&asset| data.assets[asset].currency);
        let quanto = |(factor, currency): (usize, usize)| {
            let (pair, power) = data.pair_of(currency)?;
            let pair = factors.asset(pair);
            Some(Quanto { pair, weight: -power * dynamics.correlation(factor, pair) })
        };
        let loadings = Vec::from_iter(factors.assets.iter().map(|&asset| {
            let own = &dynamics.assets[asset];
            own.process
                .is_heston
                .then(|| (factors.rate(data.assets[asset].currency), variance_loadings(own)))
        }));
        Ok(Self {
            root: data
                .correlation_root()
                .map_or_else(|_| root_from(0), |given| Ok(given[..count].to_vec()))?,
            root_of_rates: root_from(assets)?,
            quantos: of_assets
                .chain(factors.currencies.iter().copied())
                .enumerate()
                .map(quanto)
                .collect(),
            draws: count + factors.currencies.len() + loadings.iter().flatten().count(),
            loadings,
        })
    }

    pub fn shocks(&self) -> Shocks {
        let none = |count: usize| vec![[[0.0; WIDE]; 2]; count];
        Shocks { assets: none(self.loadings.len()), rates: none(self.root_of_rates.len()) }
    }

    /// `deviations` has that of each pair that a [`Quanto`] names.
    pub fn apply(
        &self,
        independent: &[WideBlock<f32>],
        deviations: &[Option<WideBlock<f32>>],
        Shocks { assets, rates }: &mut Shocks,
    ) {
        for ([shock, _], (row, quanto)) in
            zip(assets.iter_mut().chain(&mut *rates), zip(&self.root, &self.quantos))
        {
            combine(row, independent, shock);
            if let Some((own, deviation)) =
                quanto.and_then(|own| Some((own, deviations[own.pair].as_ref()?)))
            {
                update!(shock, |deviation| deviation.mul_add(own.weight as f32, shock));
            }
        }
        let (of_integrals, of_variances) = independent[self.root.len()..].split_at(rates.len());
        zip(&mut *rates, &self.root_of_rates)
            .for_each(|([_, shock], row)| combine(row, of_integrals, shock));
        let with_variance =
            zip(assets, &self.loadings).filter_map(|(shocks, own)| Some((shocks, (*own)?)));
        for (([spot, variance], (rate, [a, b, c])), apart) in zip(with_variance, of_variances) {
            let rate = rate.map_or(&[0.0; WIDE], |rate| &rates[rate][0]);
            update!(variance, |spot, rate, apart| a.mul_add(spot, b.mul_add(rate, c * apart)));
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
