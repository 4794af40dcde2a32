//! The request for a calibration, which a request for prices contains.

use serde::Deserialize;
use utoipa::ToSchema;

use super::family::{Family, FamilySpec};
use super::line::{Line, Matrix};
use super::market::{Leg, Market, forwards_of};
use super::model::Setup;
use super::probe::ProbeSpec;
use crate::base::{Checked, Count, Field, Shown, borrowed};
use crate::engines::simulation::Simulation;
use crate::models::{Asset, AssetSpec, Model, Process, check_correlations};
use crate::quotes::{Curve, CurveSpec, Dividend, ForwardSpec, Forwards, Rates};
use crate::time::{Clock, Time};

const MAX_ASSETS: usize = 1000;
const PARTICLES: [u64; 2] = [100, 100_000_000];
const STEPS_A_YEAR: [u64; 2] = [1, 1_000_000];

/// By default, without a leverage to fit and with one.
const USUAL_PARTICLES: [u64; 2] = [20_000, 50_000];

#[derive(Deserialize, ToSchema)]
pub struct SetupSpec {
    /// The risk-free rate of the assets' currency.
    rate: CurveSpec,
    /// From 2 to 1,000 stocks of an index, or the two exchange rates of a cross.
    assets: Vec<LegSpec>,
    /// The index or the cross, with its smile.
    target: TargetSpec,
    /// The last time that the model covers.
    horizon: Time,
    /// Which of the models that have the target's smile. Default `local_correlation`.
    family: Option<FamilySpec>,
    /// For an index, the correlation at λ = 0. Default 0.
    base_correlation: Option<Correlations>,
    /// For an index, the correlation at λ = 1. Default 1.
    upper_correlation: Option<Correlations>,
    /// For an index, the least and the greatest λ. Each must give a correlation matrix. Default 0 and 1.
    #[schema(min_items = 2, max_items = 2)]
    lambda_range: Option<[f64; 2]>,
    /// Makes the short rate Hull and White's, around `rate`.
    stochastic_rate: Option<NoiseSpec>,
    /// For the calibration: at least 100. Default 20,000, or 50,000 if anything is stochastic.
    particles: Option<Count>,
    /// Fresh paths, for prices and for the model's smiles. Default 100,000.
    paths: Option<Count>,
    /// Time steps a year. Default: from 50 to 1,000, by how steep the smiles are, and more before an
    /// early expiry.
    steps_per_year: Option<Count>,
    /// Picks the random numbers. Default 0.
    seed: Option<Count>,
    /// Points at which to read the model.
    probes: Option<Vec<ProbeSpec>>,
}

/// A stock or an exchange rate, with its smile.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = LocalCorrelationAsset)]
struct LegSpec {
    /// A label, used in messages.
    name: Option<String>,
    /// Today's price, positive.
    spot: Option<f64>,
    /// In place of `spot` and what it pays. Paths then start from the first forward.
    forward: Option<ForwardSpec>,
    /// The continuous dividend yield; for an exchange rate, the foreign rate. Default 0.
    dividend_yield: Option<CurveSpec>,
    /// Cash dividends, beside any yield.
    dividends: Option<Vec<Dividend>>,
    /// Gives its smile.
    model: Model,
    /// The units of it in the index, not negative. A cross has none.
    weight: Option<f64>,
    /// A Heston factor of its variance, under a leverage that keeps its smile.
    stochastic_volatility: Option<FactorSpec>,
    /// Makes its yield Hull and White's, around `dividend_yield` and independent of all else.
    stochastic_yield: Option<NoiseSpec>,
    /// Ties it to `stochastic_rate`.
    #[schema(inline)]
    rate_correlation: Option<TieSpec>,
}

/// What the correlation is fitted to.
#[derive(Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = CorrelationTarget)]
enum TargetSpec {
    /// The sum of weight × price.
    Index {
        /// Gives its smile.
        model: Model,
    },
    /// The first asset over the second. It is quoted, and its trades are paid, in the second's currency.
    Cross {
        /// Gives its smile.
        model: Model,
    },
}

/// Correlations between the assets.
#[derive(Deserialize, ToSchema)]
#[serde(untagged)]
enum Correlations {
    /// The same for every pair.
    Even(f64),
    /// A matrix, as rows in the order of the assets.
    Matrix(Vec<Vec<f64>>),
}

/// dv = kappa (theta − v) dt + sigma √v dW.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = StochasticVolatility)]
struct FactorSpec {
    /// Today's v. The leverage makes up for its scale.
    v0: f64,
    /// The speed at which it reverts, per year.
    kappa: f64,
    /// The level that it reverts to.
    theta: f64,
    /// Its volatility, per year.
    sigma: f64,
    /// Its correlation with the asset, from -1 to 1.
    rho: f64,
}

/// A normal short rate that reverts to a curve, and reprices it.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = HullWhiteNoise)]
struct NoiseSpec {
    /// Per year, not negative.
    mean_reversion: f64,
    /// As a decimal per √year: 0.01 is 100 basis points.
    volatility: f64,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct TieSpec {
    /// The correlation of the spot with the rate, from -1 to 1. Default 0.
    spot: Option<f64>,
}

impl NoiseSpec {
    fn check(spec: Option<&Self>, at: &Field) -> Checked<Option<Rates>> {
        let noise = spec.map(|spec| Rates::noise(spec.mean_reversion, spec.volatility, at));
        Ok(noise.transpose()?.filter(Rates::is_stochastic))
    }
}

impl FactorSpec {
    fn check(&self, at: &Field) -> Checked<Process> {
        let [v0, kappa, theta, sigma] =
            [("v0", self.v0), ("kappa", self.kappa), ("theta", self.theta), ("sigma", self.sigma)]
                .map(|(name, value)| at.at(name).within(value, [0.0, 1000.0]));
        let rho = at.at("rho").within(self.rho, [-1.0, 1.0]);
        let process = Process {
            v0: v0?,
            kappa: kappa?,
            theta: theta?,
            sigma: sigma?,
            rho: rho?,
            is_heston: true,
        };
        at.at("v0")
            .require(process.v0.max(process.theta) >= 1e-8, "must be positive unless `theta` is")
            .map(|()| process)
    }
}

impl LegSpec {
    /// Gives the leg with its value in the index as its share, and its correlation with the rate.
    fn check(
        self,
        is_cross: bool,
        rate: &Checked<Curve>,
        clock: &Clock,
        at: &Field,
    ) -> Checked<(Leg, f64)> {
        let Self { name, spot, dividend_yield, dividends, forward, model, .. } = self;
        let level = at.at(if forward.is_some() { "forward" } else { "spot" });
        let asset = AssetSpec { name, spot, dividend_yield, dividends, forward, model }
            .check(rate, clock, at);
        let spot = borrowed(&asset).and_then(|asset| {
            let lowest = asset.forwards.lowest();
            level.positive(lowest).map(|_| asset.forwards.spot())
        });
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
            NoiseSpec::check(self.stochastic_yield.as_ref(), &at.at("stochastic_yield"));
        let tie = self.rate_correlation.and_then(|tie| tie.spot).unwrap_or(0.0);
        let tie = at.at("rate_correlation").at("spot").within(tie, [-1.0, 1.0]);
        let asset = asset?;
        Ok((
            Leg {
                given: asset.forwards.clone(),
                asset: Asset { forwards: asset.forwards.carried(), ..asset },
                share: weight? * spot?,
                variance: variance.transpose()?,
                yield_noise: yield_noise?,
            },
            tie?,
        ))
    }
}

impl Correlations {
    fn check(&self, count: usize, at: &Field) -> Checked<()> {
        match self {
            &Self::Even(rho) => at.within(rho, [Line::least_even(count), 1.0]).map(drop),
            Self::Matrix(matrix) => {
                check_correlations(matrix, count, at)?;
                let line = Line::between([matrix.clone(), matrix.clone()], [0.0; 2]);
                at.require(
                    line.admits(0.0),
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
    /// The line without the rate.
    fn check_line(&mut self, root: &Field) -> Checked<Line> {
        let (count, ends) =
            (self.assets.len(), [self.base_correlation.take(), self.upper_correlation.take()]);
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
            return Ok(Line::even(count, [0.0, 1.0], range));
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
        let line = match ends {
            [Correlations::Even(base), Correlations::Even(upper)] => {
                Line::even(count, [base, upper], range)
            }
            ends => Line::between(ends.map(|end| end.into_matrix(count)), range),
        };
        at.both(range, |end, at| {
            at.require(
                line.admits(end),
                format_args!(
                    "gives no correlation matrix: at λ = {} it has a negative eigenvalue",
                    Shown(end)
                ),
            )
        })?;
        Ok(line)
    }

    /// Reads the fields at the top of a request.
    pub fn check(mut self, clock: &Clock, root: &Field) -> Checked<Setup> {
        let (count, at) = (self.assets.len(), root.at("assets"));
        let (TargetSpec::Index { model } | TargetSpec::Cross { model }) = &self.target;
        let (model, is_cross) = (model.clone(), matches!(self.target, TargetSpec::Cross { .. }));
        let counted = match is_cross {
            true => at
                .require(count == 2, format_args!("must have two assets for a cross, not {count}")),
            false => at.require(
                (2..=MAX_ASSETS).contains(&count),
                format_args!("must have from 2 to {MAX_ASSETS} assets, not {count}"),
            ),
        };
        let line = counted.and_then(|()| self.check_line(root));
        let rate = self.rate.check(clock, &root.at("rate"));
        let legs = at.each(self.assets, |leg, at| leg.check(is_cross, &rate, clock, at));
        let family = counted.and_then(|()| {
            self.family
                .map_or(Ok(Family::Correlation), |family| family.check(count, &root.at("family")))
        });
        let rate_noise =
            NoiseSpec::check(self.stochastic_rate.as_ref(), &root.at("stochastic_rate"));
        let particles = self.particles.map(|count| count.within(PARTICLES, &root.at("particles")));
        let steps =
            self.steps_per_year.map(|count| count.within(STEPS_A_YEAR, &root.at("steps_per_year")));
        let simulation = Simulation::check(self.paths, self.seed, root);
        let horizon = clock.years(&self.horizon, &root.at("horizon")).and_then(|horizon| {
            root.at("horizon").require(horizon > 0.0, "must be after today").map(|()| horizon)
        });
        let probes = self.probes.map(|probes| {
            root.at("probes").each(probes, |probe, at| probe.check(count, horizon, clock, at))
        });

        let mut legs =
            counted.and(legs).map(|legs| legs.into_iter().unzip::<_, _, Vec<Leg>, Vec<f64>>());
        let forwards = legs
            .as_mut()
            .map_err(|refused| *refused)
            .and_then(|(legs, _)| target_forwards(legs, is_cross, rate, &at));
        let target = Asset::check(None, forwards, &model, clock, &root.at("target"))?;
        let ((legs, ties), rate_noise, family, horizon) = (legs?, rate_noise?, family?, horizon?);
        let line = tie_to_rate(line?, rate_noise.as_ref(), ties, &at)?;
        let market = Market { legs, target, is_cross, rate_noise, line, family };
        market
            .underlyings()
            .iter()
            .try_for_each(|asset| asset.check_marginal(horizon, &root.at("horizon")))?;
        let Simulation { paths, seed } = simulation?;
        Ok(Setup {
            particles: particles
                .transpose()?
                .unwrap_or(USUAL_PARTICLES[usize::from(market.has_leverage())])
                as usize,
            steps_per_year: steps.transpose()?,
            probes: probes.transpose()?,
            market,
            horizon,
            paths,
            seed,
        })
    }
}

/// Also turns each leg's value in the index into a share.
fn target_forwards(
    legs: &mut [Leg],
    is_cross: bool,
    rate: Checked<Curve>,
    at: &Field,
) -> Checked<Forwards> {
    let total: f64 = legs.iter().map(|leg| leg.share).sum();
    if is_cross {
        let pays = |leg: &Leg| leg.asset.forwards.dividend_yield().ex_dates().next().is_some();
        at.require(!legs.iter().any(pays), "are exchange rates, which have no `dividends`")?;
    } else {
        let held = legs.iter().filter(|leg| leg.share > 1e-30).count();
        at.require(held >= 2, "must have at least two assets with a positive weight")?;
    }
    let spot = if is_cross { legs[0].share / legs[1].share } else { total };
    let forwards = rate.map(|_| forwards_of(legs, spot, is_cross))?;
    legs.iter_mut().for_each(|leg| leg.share /= total);
    Ok(forwards)
}

/// Leaves the λ at which the assets can have their correlations with the rate.
fn tie_to_rate(line: Line, noise: Option<&Rates>, ties: Vec<f64>, assets: &Field) -> Checked<Line> {
    let first = assets.at(ties.iter().position(|&tie| tie != 0.0).unwrap_or(0));
    let at = first.at("rate_correlation");
    if noise.is_none() && ties.iter().any(|&tie| tie != 0.0) {
        at.warn("unused_setting", "the rate does not move, so nothing is correlated with it.");
    }
    let line = if noise.is_some() { line.tied_to_rate(ties) } else { line };
    line.narrowed().ok_or_else(|| at.refuse("makes no correlation matrix with the other assets', at any correlation between them that is allowed"))
}
