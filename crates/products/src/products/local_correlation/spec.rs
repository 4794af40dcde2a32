//! The request for a calibration, which a request for prices contains.

use std::iter::zip;
use std::sync::Arc;

use serde::Deserialize;
use utoipa::ToSchema;

use super::index_model::IndexModel;
use super::model::Setup;
use super::probe::ProbeSpec;
use crate::base::{Checked, Count, Field, Shown, borrowed};
use crate::engines::simulation::{MonteCarloSpec, Sampling};
use crate::market::{Currency, Dependence, MarketData};
use crate::models::local_correlation::blend::{CorrelationBlend, Matrix};
use crate::models::local_correlation::family::{Family, FamilySpec};
use crate::models::local_correlation::{LocalCorrelation, target_forwards};
use crate::models::{Asset, AssetSpec, FactorSpec, Factors, Model, check_correlations};
use crate::quotes::{Curve, CurveSpec, Dividend, ForwardSpec, HullWhite, Rates, VolatilitySpec};
use crate::time::{AsOf, Time};

const MAX_ASSETS: usize = 1000;
const PARTICLES: [u64; 2] = [100, 100_000_000];
const MAX_STEPS_A_YEAR: u64 = 1_000_000;

#[derive(Deserialize, ToSchema)]
pub struct SetupSpec {
    /// The risk-free rate of the assets' currency.
    rate: CurveSpec,
    /// From 2 to 1,000 stocks of an index, or the two exchange rates of a cross.
    assets: Vec<ConstituentSpec>,
    /// The index or the cross, with its smile.
    target: TargetSpec,
    /// The last time that the model covers.
    horizon: Time,
    /// Selects one of the many models that reproduce the target's smile. Default `local_correlation`.
    family: Option<FamilySpec>,
    /// For an index, the correlation at λ = 0. Default 0.
    base_correlation: Option<Correlations>,
    /// For an index, the correlation at λ = 1. Default 1.
    upper_correlation: Option<Correlations>,
    /// For an index, the least and the greatest λ. Each must give a correlation matrix. Default 0 and 1.
    #[schema(min_items = 2, max_items = 2)]
    lambda_range: Option<[f64; 2]>,
    /// Makes the short rate stochastic: a Hull-White process fitted to `rate`.
    stochastic_rate: Option<NoiseSpec>,
    /// The number of particles in the calibration, at least 100. Default 20,000, or 50,000 if a volatility, a yield or
    /// the rate is stochastic.
    particles: Option<Count>,
    /// The number of fresh paths for prices and for the model's smiles. Default 100,000, or 131,072 for `sobol`.
    paths: Option<Count>,
    /// The standard error to reach in each price, in place of `paths`. In a calibration it applies to the options that
    /// measure the smiles. Unless `particles` is given, the particles grow with the paths.
    tolerance: Option<f64>,
    /// Where the random numbers of the fresh paths come from. Default `pseudo`.
    sampling: Option<Sampling>,
    /// The number of time steps per year. Default: from 50 to 1,000, depending on how steep the smiles are, and more
    /// before an early expiry.
    steps_per_year: Option<Count>,
    /// The seed of the random numbers. Default 0.
    seed: Option<Count>,
    /// Points at which to read the model.
    probes: Option<Vec<ProbeSpec>>,
}

/// A stock or an exchange rate, with its smile.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = LocalCorrelationAsset)]
struct ConstituentSpec {
    /// A label, used in messages.
    name: Option<String>,
    /// Today's price, which must be positive.
    spot: Option<f64>,
    /// The forward at each expiry, in place of `spot`, `dividend_yield` and `dividends`. Paths then start from the
    /// first forward.
    forward: Option<ForwardSpec>,
    /// The continuous dividend yield; for an exchange rate, the foreign rate. Default 0.
    dividend_yield: Option<CurveSpec>,
    /// Cash dividends, in addition to any yield.
    dividends: Option<Vec<Dividend>>,
    /// The model that gives the asset's smile.
    model: Model,
    /// The number of units of the asset in the index, which must not be negative. A cross has no weights.
    weight: Option<f64>,
    /// A Heston factor for the asset's variance. A leverage function is fitted so that the asset keeps its smile.
    stochastic_volatility: Option<FactorSpec>,
    /// Makes the yield stochastic: a Hull-White process around `dividend_yield`, independent of all other factors.
    stochastic_yield: Option<NoiseSpec>,
    /// The asset's correlation with `stochastic_rate`.
    #[schema(inline)]
    rate_correlation: Option<RateCorrelationSpec>,
}

/// What the correlation is fitted to.
#[derive(Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = CorrelationTarget)]
enum TargetSpec {
    /// An index: the sum of weight × price over the assets.
    Index {
        /// The model that gives the index's smile.
        model: Model,
    },
    /// A cross rate: the first asset divided by the second. It is quoted, and its trades pay, in the second's currency.
    Cross {
        /// The model that gives the cross rate's smile.
        model: Model,
    },
}

/// Correlations between the assets.
#[derive(Deserialize, ToSchema)]
#[serde(untagged)]
enum Correlations {
    /// One correlation for every pair of assets.
    Even(f64),
    /// A matrix, as rows in the order of the assets.
    Matrix(Vec<Vec<f64>>),
}

/// A Hull-White process: a normal, mean-reverting short rate that reprices a given curve.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = HullWhiteNoise)]
struct NoiseSpec {
    /// The speed of mean reversion, per year. It must not be negative.
    mean_reversion: f64,
    /// The normal volatility, as a decimal per √year: 0.01 is 100 basis points.
    volatility: VolatilitySpec,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RateCorrelationSpec {
    /// The correlation of the spot with the rate, from -1 to 1. Default 0.
    spot: Option<f64>,
}

impl NoiseSpec {
    /// The noise alone: a rate that is fitted to a curve of zero.
    fn check(spec: Option<&Self>, today: &AsOf, at: &Field) -> Checked<Option<Rates>> {
        let noise =
            spec.map(|spec| HullWhite::check(spec.mean_reversion, &spec.volatility, today, at));
        Ok(noise
            .transpose()?
            .filter(HullWhite::is_stochastic)
            .map(|noise| Rates::fitted(Curve::flat(0.0), noise)))
    }
}

impl ConstituentSpec {
    /// Gives the asset and its weight.
    fn check(
        self,
        is_cross: bool,
        rate: &Checked<Curve>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Asset, f64)> {
        let Self { name, spot, dividend_yield, dividends, forward, model, .. } = self;
        let level = at.at(if forward.is_some() { "forward" } else { "spot" });
        let asset = AssetSpec { name, spot, dividend_yield, dividends, forward, model }
            .check(rate, today, at);
        let positive = borrowed(&asset).and_then(|asset| level.positive(asset.forwards.lowest()));
        let field = at.at("weight");
        let weight = match (self.weight, is_cross) {
            (None, false) => {
                Err(field.refuse("is missing: an index needs the units of each asset"))
            }
            (Some(weight), false) => field.non_negative(weight),
            (weight, true) => {
                weight.inspect(|_| field.warn("unused_setting", "a cross has no weights."));
                Ok(1.0)
            }
        };
        let variance =
            self.stochastic_volatility.map(|spec| spec.check(&at.at("stochastic_volatility")));
        let yield_noise =
            NoiseSpec::check(self.stochastic_yield.as_ref(), today, &at.at("stochastic_yield"));
        let tie = self.rate_correlation.and_then(|tie| tie.spot).unwrap_or(0.0);
        let tie = at.at("rate_correlation").at("spot").within(tie, [-1.0, 1.0]);
        let factors = Factors {
            variance: variance.transpose()?,
            yield_noise: yield_noise?,
            spot_with_rate: tie?,
            ..Factors::default()
        };
        Ok((Asset { factors, ..positive.and(asset)? }, weight?))
    }
}

impl Correlations {
    fn check(&self, count: usize, at: &Field) -> Checked<()> {
        match self {
            &Self::Even(rho) => {
                at.within(rho, [CorrelationBlend::least_even(count), 1.0]).map(drop)
            }
            Self::Matrix(matrix) => {
                check_correlations(matrix, count, at)?;
                let blend = CorrelationBlend::between([matrix.clone(), matrix.clone()], [0.0; 2]);
                at.require(
                    blend.admits(0.0),
                    "is not a correlation matrix: it has a negative eigenvalue",
                )
            }
        }
    }

    fn into_matrix(self, count: usize) -> Matrix {
        match self {
            Self::Even(rho) => (0..count)
                .map(|i| (0..count).map(|j| if i == j { 1.0 } else { rho }).collect())
                .collect(),
            Self::Matrix(matrix) => matrix,
        }
    }
}

impl SetupSpec {
    /// Checks the assets' correlation blend, before any correlations with the rate are added.
    fn check_blend(&mut self, root: &Field) -> Checked<CorrelationBlend> {
        let count = self.assets.len();
        let ends = [self.base_correlation.take(), self.upper_correlation.take()];
        let own_range = match (&self.family, &self.target) {
            (&Some(FamilySpec::Constant { rho }), _) => {
                Some(([rho; 2], "the correlation is the family's `rho`."))
            }
            (_, TargetSpec::Cross { .. }) => {
                Some(([-1.0, 1.0], "the correlation of a cross runs from -1 to 1."))
            }
            _ => None,
        };
        let names = ["base_correlation", "upper_correlation", "lambda_range"];
        if let Some((range, reason)) = own_range {
            let has_base = !matches!(ends[0], None | Some(Correlations::Even(0.0)));
            let given =
                names.into_iter().zip([has_base, ends[1].is_some(), self.lambda_range.is_some()]);
            given
                .filter(|(_, is_given)| *is_given)
                .for_each(|(name, _)| root.at(name).warn("unused_setting", reason));
            return Ok(CorrelationBlend::even(count, [0.0, 1.0], range));
        }
        let [base, upper] = ends;
        let ends =
            [base.unwrap_or(Correlations::Even(0.0)), upper.unwrap_or(Correlations::Even(1.0))];
        let checked = [0, 1].map(|i| ends[i].check(count, &root.at(names[i])));
        let at = root.at(names[2]);
        let range = at.both(self.lambda_range.unwrap_or([0.0, 1.0]), |end, at| {
            at.within(end, [-1000.0, 1000.0])
        })?;
        at.require(range[0] <= range[1], "must have its lower end first")?;
        checked.into_iter().collect::<Checked<()>>()?;
        let blend = match ends {
            [Correlations::Even(base), Correlations::Even(upper)] => {
                CorrelationBlend::even(count, [base, upper], range)
            }
            ends => CorrelationBlend::between(ends.map(|end| end.into_matrix(count)), range),
        };
        at.both(range, |end, at| {
            at.require(
                blend.admits(end),
                format_args!(
                    "gives no correlation matrix: at λ = {} it has a negative eigenvalue",
                    Shown(end)
                ),
            )
        })?;
        Ok(blend)
    }

    /// Checks the setup, whose fields belong to the object `root`.
    pub fn check(mut self, today: &AsOf, root: &Field) -> Checked<Setup> {
        let count = self.assets.len();
        let at = root.at("assets");
        let (TargetSpec::Index { model } | TargetSpec::Cross { model }) = &self.target;
        let model = model.clone();
        let is_cross = matches!(self.target, TargetSpec::Cross { .. });
        let counted = match is_cross {
            true => at
                .require(count == 2, format_args!("must have two assets for a cross, not {count}")),
            false => at.require(
                (2..=MAX_ASSETS).contains(&count),
                format_args!("must have from 2 to {MAX_ASSETS} assets, not {count}"),
            ),
        };
        let blend = counted.and_then(|()| self.check_blend(root));
        let rate = self.rate.check(today, &root.at("rate"));
        let members = at.each(self.assets, |member, at| member.check(is_cross, &rate, today, at));
        let family = counted.and_then(|()| {
            self.family
                .map_or(Ok(Family::Correlation), |family| family.check(count, &root.at("family")))
        });
        let rate_noise =
            NoiseSpec::check(self.stochastic_rate.as_ref(), today, &root.at("stochastic_rate"));
        let particles = self.particles.map(|count| count.within(PARTICLES, &root.at("particles")));
        let Self { paths, tolerance, sampling, seed, steps_per_year, .. } = self;
        let simulation = MonteCarloSpec { paths, tolerance, sampling, seed, steps_per_year }
            .check(MAX_STEPS_A_YEAR, root);
        let horizon = today.years(&self.horizon, &root.at("horizon")).and_then(|horizon| {
            root.at("horizon").require(horizon > 0.0, "must be after today").map(|()| horizon)
        });
        let probes = self.probes.map(|probes| {
            root.at("probes").each(probes, |probe, at| probe.check(count, horizon, today, at))
        });

        let members = counted
            .and(members)
            .map(|members| members.into_iter().unzip::<_, _, Vec<Asset>, Vec<f64>>());
        let forwards = borrowed(&members).and_then(|(assets, weights)| {
            check_target(assets, weights, is_cross, &at)?;
            Ok(target_forwards(assets.iter(), weights, is_cross))
        });
        let target = Asset::check(None, forwards, &model, today, &root.at("target"))?;
        let (assets, weights) = members?;
        let rate_noise = rate_noise?;
        let ties = assets.iter().map(|asset| asset.factors.spot_with_rate).collect();
        let blend = tie_to_rate(blend?, rate_noise.as_ref(), ties, &at)?;
        let rates = rate_noise.unwrap_or(Rates::known(Curve::flat(0.0))).fitted_to(rate?);
        let local = LocalCorrelation { weights, is_cross, blend, family: family? };
        let data = MarketData::new(Currency::ShortRate(rates), assets.into_iter().chain([target]));
        let market = root
            .work(|_| IndexModel::of(data.with_dependence(Dependence::Local(Arc::new(local)))))?;
        let horizon = horizon?;
        market
            .underlyings()
            .iter()
            .try_for_each(|asset| asset.check_marginal(horizon, &root.at("horizon")))?;
        Ok(Setup {
            market,
            horizon,
            particles: particles.transpose()?,
            simulation: simulation?,
            probes: probes.transpose()?,
        })
    }
}

/// Refuses assets that make no index, or no cross.
fn check_target(assets: &[Asset], weights: &[f64], is_cross: bool, at: &Field) -> Checked<()> {
    if is_cross {
        let pays = |asset: &Asset| asset.forwards.dividend_yield().ex_dates().next().is_some();
        return at
            .require(!assets.iter().any(pays), "are exchange rates, which have no `dividends`");
    }
    let held =
        zip(assets, weights).filter(|(asset, weight)| *weight * asset.forwards.spot() > 1e-30);
    at.require(held.count() >= 2, "must have at least two assets with a positive weight")
}

/// Narrows the blend to the values of λ that are consistent with the assets' correlations with the rate.
fn tie_to_rate(
    blend: CorrelationBlend,
    noise: Option<&Rates>,
    ties: Vec<f64>,
    assets: &Field,
) -> Checked<CorrelationBlend> {
    let first = assets.at(ties.iter().position(|&tie| tie != 0.0).unwrap_or(0));
    let at = first.at("rate_correlation");
    if noise.is_none() && ties.iter().any(|&tie| tie != 0.0) {
        at.warn("unused_setting", "the rate does not move, so nothing is correlated with it.");
    }
    let blend = if noise.is_some() { blend.tied_to_rate(ties) } else { blend };
    blend.narrowed().ok_or_else(|| at.refuse("makes no correlation matrix with the other assets', at any correlation between them that is allowed"))
}
