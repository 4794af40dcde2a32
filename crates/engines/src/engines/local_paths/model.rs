//! The coefficients that a market gives to every step, and the step itself.

use std::iter::zip;
use std::sync::Arc;

use nalgebra::DMatrix;

use super::{Dates, Underlyings};
use crate::base::{Context, Result};
use crate::engines::local_step::{FARTHEST, StepTable, increment};
use crate::engines::paths::{AssetPath, AssetStep};
use crate::engines::simulation::{Batch, PathModel};
use crate::market::Scenario;
use crate::math::elementary::within;
use crate::math::normals::Normals;
use crate::math::simd::{BLOCKS, WIDE, WIDTH, ZEROS, each, fused};
use crate::math::single::Singles;
use crate::models::{Diffusion, LocalVolatility};

/// Sobol points decide at least this many intervals of a path, and a whole number of them for each event.
const LEAST_INTERVALS: usize = 8;

pub const ONES: Singles = [1.0; WIDTH];

pub struct Model {
    pub times: Vec<f64>,
    pub assets: Vec<Arc<AssetSteps>>,
    /// The loading of each asset on each factor, by rows. The first factors explain the most.
    pub root: Vec<f64>,
    axes: DMatrix<f64>,
    /// Each asset whose drift has its covariance with a pair, that pair, and their correlation with its sign.
    pub quantos: Vec<([usize; 2], f64)>,
    /// Whether paths keep the deviation of each step beside its end.
    pub keeps_deviations: bool,
    intervals: usize,
}

pub struct AssetSteps {
    pub diffusion: Arc<Diffusion>,
    pub local: LocalVolatility,
    /// The standard deviation at the end of each step.
    pub deviations: Vec<f64>,
    pub tables: Vec<StepTable>,
    /// Under stochastic volatility, the factor's step and the mean of its integral.
    variances: Vec<(AssetStep, f64)>,
}

/// A model as one run uses it.
pub struct Stepper<'a> {
    pub model: &'a Model,
    pub batch_paths: u64,
    /// Whether the draws are kept, for a pass backwards.
    pub keeps_draws: bool,
}

/// A wide block of paths up to some date.
pub struct History {
    /// For each date, the blocks of each asset's log moneyness, and then perhaps of each one's deviation.
    pub values: Vec<Singles>,
    /// For each step, the blocks of each independent draw, of each asset's shock, and of the variance of each shock.
    pub draws: Vec<Singles>,
    factors: Vec<AssetPath>,
}

impl AssetSteps {
    /// `like` is the same asset in another market, whose nodes are kept.
    fn new(
        diffusion: Arc<Diffusion>,
        times: &[f64],
        like: Option<&Self>,
        context: &Context,
    ) -> Result<Self> {
        let local = diffusion.local_volatility(times[times.len() - 1]);
        let function = diffusion.leverage.as_ref().map_or(&local, |leverage| &leverage.function);
        let spans = || times.array_windows().copied();
        let deviations = like.map(|like| like.deviations.clone()).unwrap_or_else(|| {
            let add = |total: &mut f64, span: [f64; 2]| {
                *total += local.variances(span, &[[1.0; 2]])[0] * (span[1] - span[0]);
                Some(total.sqrt())
            };
            spans().scan(0.0, add).collect()
        });
        let process = diffusion.process;
        let variance = |[from, to]: [f64; 2]| {
            (AssetStep::new(process, to - from), process.variance_over([from, to]))
        };
        let variances = Vec::from_iter(spans().filter(|_| process.is_heston).map(variance));
        let table = |(step, span): (usize, [f64; 2])| {
            let variance =
                variances.get(step).map_or(1.0, |(_, integral)| integral / (span[1] - span[0]));
            context.poll().map(|()| StepTable::new(function, variance, span, deviations[step]))
        };
        let tables = spans().enumerate().map(table).collect::<Result<_>>()?;
        Ok(Self { diffusion, local, deviations, tables, variances })
    }

    pub fn is_stochastic(&self) -> bool {
        self.diffusion.process.is_heston
    }
}

/// The eigenvectors of a correlation matrix by falling eigenvalue, and its symmetric root.
fn decomposed(matrix: DMatrix<f64>) -> [DMatrix<f64>; 2] {
    let eigen = matrix.symmetric_eigen();
    let mut order = Vec::from_iter(0..eigen.eigenvalues.len());
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    let roots = DMatrix::from_diagonal(&eigen.eigenvalues.map(|value| value.max(0.0).sqrt()));
    [
        eigen.eigenvectors.select_columns(&order),
        &eigen.eigenvectors * roots * eigen.eigenvectors.transpose(),
    ]
}

impl Model {
    /// `like` is the model of another market. Its principal axes are kept, so that the same draws give nearly the same
    /// paths. So are the nodes of its tables if `keeps_nodes`, so that the tables can be subtracted.
    pub fn new(
        underlyings: &Underlyings,
        dates: &Dates,
        scenario: &Scenario,
        like: Option<(&Self, bool)>,
        keeps_deviations: bool,
        context: &Context,
    ) -> Result<Self> {
        let Underlyings { assets, currency } = underlyings;
        let times = dates.times();
        let steps = |(place, &asset): (usize, &usize)| {
            let diffusion = scenario.diffusion(asset, context)?;
            let known =
                like.filter(|(like, _)| like.times == times).map(|(like, _)| &like.assets[place]);
            if let Some(known) = known.filter(|known| Arc::ptr_eq(&known.diffusion, &diffusion)) {
                return Ok(Arc::clone(known));
            }
            let like =
                like.filter(|&(_, keeps_nodes)| keeps_nodes).map(|(like, _)| &*like.assets[place]);
            AssetSteps::new(diffusion, &times, like, context).map(Arc::new)
        };
        let steps = assets.iter().enumerate().map(steps).collect::<Result<_>>()?;
        let correlation =
            |row: usize, column: usize| scenario.data.correlation_of([assets[row], assets[column]]);
        let [axes, root] = decomposed(DMatrix::from_fn(assets.len(), assets.len(), correlation));
        let axes = like.map_or(axes, |(like, _)| like.axes.clone());
        let of_asset = |(place, &asset): (usize, &usize)| {
            let pairs = scenario
                .data
                .quanto_pairs(asset, *currency)
                .map(|(pair, sign)| (underlyings.place(pair), sign));
            pairs.map(move |(pair, sign)| ([place, pair], sign * correlation(place, pair)))
        };
        let quantos = Vec::from_iter(assets.iter().enumerate().flat_map(of_asset));
        let events = dates.event_count().max(1);
        Ok(Self {
            times,
            assets: steps,
            root: (root * &axes).transpose().as_slice().to_vec(),
            axes,
            keeps_deviations: keeps_deviations || !quantos.is_empty(),
            quantos,
            intervals: events * LEAST_INTERVALS.div_ceil(events),
        })
    }

    pub fn steps(&self) -> usize {
        self.times.len() - 1
    }

    /// The number of things that a path keeps on each date.
    pub fn inputs_a_date(&self) -> usize {
        self.assets.len() * (1 + usize::from(self.keeps_deviations))
    }

    pub fn has_stochastic_volatility(&self) -> bool {
        self.assets.iter().any(|asset| asset.is_stochastic())
    }

    /// The number of things that a pass backwards needs of each step.
    pub fn draws_a_step(&self) -> usize {
        self.assets.len() * (2 + usize::from(self.has_stochastic_volatility()))
    }
}

/// Steps the variance factor of a block. Gives the spot's shock and its variance, both in units of the mean step.
fn stochastic_shock(
    factor: &mut AssetPath,
    (step, mean): (AssetStep, f64),
    rho: f64,
    [spot, own]: [&Singles; 2],
) -> [Singles; 2] {
    let apart = (1.0 - rho * rho).sqrt() as f32;
    factor.log_spot = ZEROS;
    factor.take_step(step, &[*spot, each!(|spot, own| rho as f32 * spot + apart * own)]);
    let AssetPath { log_spot, last_variance, .. } = factor;
    let (per_mean, per_root) = (mean.recip(), mean.sqrt().recip());
    [
        each!(|log_spot, last_variance| ((log_spot + 0.5 * last_variance) * per_root) as f32),
        each!(|last_variance| (last_variance * per_mean) as f32),
    ]
}

impl PathModel for Stepper<'_> {
    type Paths = History;
    /// The draws of the step, and then the shocks and their variances. Last are the loadings of one asset.
    type Scratch = ([Vec<Singles>; 3], Vec<[Singles; 2]>);

    const BLOCK: usize = WIDE;

    fn batch_paths(&self) -> u64 {
        self.batch_paths
    }

    fn factors(&self) -> usize {
        self.model.assets.iter().map(|asset| 1 + usize::from(asset.is_stochastic())).sum()
    }

    fn steps(&self) -> usize {
        self.model.steps()
    }

    fn step_length(&self, step: usize) -> f64 {
        self.model.times[step + 1] - self.model.times[step]
    }

    fn sobol_intervals(&self) -> usize {
        self.model.intervals
    }

    fn scratch(&self, _: Batch) -> Self::Scratch {
        let assets = self.model.assets.len();
        (
            [self.factors(), assets, assets].map(|count| vec![ONES; count * BLOCKS]),
            vec![[ONES; 2]; BLOCKS],
        )
    }

    fn start(&self, _: &mut Normals, _: &mut Self::Scratch) -> History {
        let model = self.model;
        let mut values = Vec::with_capacity(model.times.len() * model.inputs_a_date() * BLOCKS);
        values.resize(model.inputs_a_date() * BLOCKS, [0.0; WIDTH]);
        let draws = Vec::with_capacity(
            usize::from(self.keeps_draws) * model.steps() * model.draws_a_step() * BLOCKS,
        );
        let stochastic = model.assets.iter().filter(|asset| asset.is_stochastic());
        let factors =
            stochastic.flat_map(|asset| vec![AssetPath::new(asset.diffusion.process.v0); BLOCKS]);
        History { values, draws, factors: factors.collect() }
    }

    fn step(
        &self,
        step: usize,
        history: &mut History,
        normals: &mut Normals,
        scratch: &mut Self::Scratch,
    ) -> Result<()> {
        let Model { assets, root, quantos, keeps_deviations, .. } = self.model;
        let History { values, factors, .. } = history;
        let ([draws, shocks, variances], loadings) = scratch;
        normals.fill(draws);
        let count = assets.len() * BLOCKS;
        fused! {
            for (shocks, loadings) in zip(shocks.chunks_mut(BLOCKS), root.chunks(assets.len())) {
                for (block, shock) in shocks.iter_mut().enumerate() {
                    let mut total = [0.0; WIDTH];
                    for (&loading, draws) in zip(loadings, draws.as_chunks::<BLOCKS>().0) {
                        let (loading, draw) = (loading as f32, &draws[block]);
                        total = each!(|total, draw| draw.mul_add(loading, total));
                    }
                    *shock = total;
                }
            }
        }
        let stochastic = assets.iter().enumerate().filter(|(_, asset)| asset.is_stochastic());
        let blocks = stochastic.flat_map(|(place, asset)| {
            (0..BLOCKS).map(move |block| (place * BLOCKS + block, asset))
        });
        for ((index, asset), (factor, own)) in zip(blocks, zip(factors, &draws[count..])) {
            let rho = asset.diffusion.process.rho;
            [shocks[index], variances[index]] =
                stochastic_shock(factor, asset.variances[step], rho, [&shocks[index], own]);
        }

        let start = values.len() - self.model.inputs_a_date() * BLOCKS;
        values.extend_from_within(start..);
        let now = &mut values[start + self.model.inputs_a_date() * BLOCKS..];
        fused! {
            for (place, asset) in assets.iter().enumerate() {
                // All lookups come first, so that the processor can overlap their waits.
                let blocks = place * BLOCKS..(place + 1) * BLOCKS;
                for (loadings, x) in zip(&mut *loadings, &now[blocks.clone()]) {
                    *loadings = asset.tables[step].loadings(x);
                }
                for (index, [linear, square]) in zip(blocks, &*loadings) {
                    let (x, shock, variance) = (&now[index], &shocks[index], &variances[index]);
                    let added = match asset.is_stochastic() {
                        true => each!(|linear, square, shock, variance| increment(linear, square, shock, variance)),
                        false => each!(|linear, square, shock| increment(linear, square, shock, 1.0)),
                    };
                    now[index] = each!(|x, added| within(x + added, FARTHEST));
                    if *keeps_deviations {
                        now[count + index] = each!(|linear, variance| linear * variance.sqrt());
                    }
                }
            }
            for &(places, correlation) in quantos {
                for block in 0..BLOCKS {
                    let [own, of_pair] = places.map(|place| now[count + place * BLOCKS + block]);
                    let x = &mut now[places[0] * BLOCKS + block];
                    *x = each!(|x, own, of_pair| (correlation as f32 * own).mul_add(of_pair, x));
                }
            }
        }
        if self.keeps_draws {
            let parts = [&draws[..count], shocks, variances];
            parts[..self.model.draws_a_step() / assets.len()]
                .iter()
                .for_each(|part| history.draws.extend_from_slice(part));
        }
        Ok(())
    }
}
