//! The model whose local volatility is given on a grid.

use std::iter::zip;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Evolved, Grid, LocalVolatility};
use crate::base::{Checked, Context, Field, LARGEST, MAX_VOLATILITY, Result, SMALLEST};
use crate::copulas::{Marginal, TableError};
use crate::math::{Estimate, sorted_distinct};
use crate::models::dynamics::Numerical;
use crate::models::table::{Outline, Table, Tail};
use crate::models::{
    Asset, Bounds, Calibrated, Dynamics, Parameter, Parameters, Plan, Pricing, Setting, Smile, law,
    surface,
};
use crate::quotes::{Claim, ExpiryData, Forwards, OptionType, Valuation};
use crate::time::Time;

const MAX_NODES: usize = 5000;

const VOLATILITIES: [f64; 2] = [1e-8, MAX_VOLATILITY];

/// Greeks are central differences over this share of the law's width.
const GREEK_STEP: f64 = 0.01;

/// How smooth the interpolation of a grid's probabilities is, as a share of them.
const SMOOTHNESS: f64 = 1e-9;

/// The spots of a written grid are even in asinh(ln(spot / today's) / scale), with this step.
const WRITTEN_SPACING: f64 = 0.06;

#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = LocalVolatility)]
pub struct LocalVolatilitySpec {
    /// From 1 to 5,000 increasing times.
    times: Vec<Time>,
    /// From 1 to 5,000 increasing spot levels, in price units.
    spots: Vec<f64>,
    /// The local volatilities, as positive decimals per √year: a row for each time, with a value for each spot.
    volatilities: Vec<Vec<f64>>,
}

#[derive(Clone)]
struct Diffusion {
    grid: Arc<Grid>,
    shift: f64,
    forwards: Forwards,
}

impl Parameters for LocalVolatilitySpec {
    fn check(&self, setting: Setting, at: &Field) -> Checked<Arc<dyn Dynamics>> {
        let counted = |name, count: usize| {
            at.at(name).require(
                (1..=MAX_NODES).contains(&count),
                format_args!("must have from 1 to {MAX_NODES} values, not {count}"),
            )
        };
        let times = counted("times", self.times.len())
            .and_then(|()| setting.today.rising(&self.times, &at.at("times")));
        let mut latest = 0.0;
        let spots = counted("spots", self.spots.len()).and_then(|()| {
            at.at("spots").each(&self.spots, |&spot, at| {
                let before = std::mem::replace(&mut latest, at.positive(spot)?);
                at.require(spot > before, "must be above the spot before it").map(|()| spot)
            })
        });
        let one_each = |at: &Field, given: usize, expected: usize, of: &str| {
            at.require(
                given == expected,
                format_args!("must have one entry for each of the {expected} {of}, not {given}"),
            )
        };
        let field = at.at("volatilities");
        let rows = one_each(&field, self.volatilities.len(), self.times.len(), "times");
        let volatilities = field.each(&self.volatilities, |row, at| {
            one_each(at, row.len(), self.spots.len(), "spots")?;
            // Wings may well exceed 300%, so only a row's least value is checked for being in percent.
            let least = row.iter().copied().fold(f64::MAX, f64::min);
            at.each(row, |&volatility, at| {
                if volatility == least {
                    at.volatility(volatility, VOLATILITIES)
                } else {
                    at.within(volatility, VOLATILITIES)
                }
            })
        });
        let grid = Grid { times: times?, spots: spots?, volatilities: rows.and(volatilities)? };
        let forwards = setting.forwards?.clone();
        Ok(Arc::new(Diffusion { grid: Arc::new(grid), shift: 0.0, forwards }))
    }
}

impl Diffusion {
    fn along(&self, forwards: Forwards) -> LocalVolatility {
        LocalVolatility::Given { grid: Arc::clone(&self.grid), shift: self.shift, forwards }
    }

    fn evolve(&self, at_expiry: &ExpiryData, context: &Context) -> Result<Option<Evolved>> {
        self.along(self.forwards.through(at_expiry)).evolve(at_expiry.expiry, 0.0, context)
    }
}

fn price(law: Option<&Evolved>, claim: Claim, forward: f64) -> Estimate {
    let k = (claim.strike / forward).ln();
    match law.filter(|_| claim.strike > 0.0) {
        Some(law) if claim.digital => law.probability(claim.option, k),
        Some(law) => law.price(claim.option, k) * forward,
        None => claim.certain(forward).price,
    }
}

impl Numerical for Diffusion {
    fn values(
        &self,
        claims: &[Claim],
        at_expiry: &ExpiryData,
        with_greeks: bool,
        context: &Context,
    ) -> Result<Vec<Valuation>> {
        let forward = at_expiry.forward;
        let Some(law) = self.evolve(at_expiry, context)? else {
            return Ok(claims.iter().map(|claim| claim.certain(forward)).collect());
        };
        let mut values: Vec<Valuation> = (claims.iter())
            .map(|&claim| Valuation {
                price: price(Some(&law), claim, forward),
                ..Valuation::default()
            })
            .collect();
        if !with_greeks {
            return Ok(values);
        }
        let step = GREEK_STEP * forward * law.deviation.min(1.0);
        let shift = (GREEK_STEP * law.deviation / at_expiry.expiry.sqrt())
            .min(0.5 * self.volatility_level());
        let both_ways = |moved: &dyn Fn(f64) -> (Self, ExpiryData)| {
            let [down, up] = [-1.0, 1.0].map(|side| {
                let (model, at_expiry) = moved(side);
                let law = model.evolve(&at_expiry, context)?;
                let price = |&claim| price(law.as_ref(), claim, at_expiry.forward).value;
                Result::<Vec<f64>>::Ok(claims.iter().map(price).collect())
            });
            Result::<Vec<_>>::Ok(zip(down?, up?).collect())
        };
        let by_spot = both_ways(&|side| (self.clone(), at_expiry.with_spot_moved(side * step)))?;
        let far = both_ways(&|side| (self.clone(), at_expiry.with_spot_moved(2.0 * side * step)))?;
        let by_carry = both_ways(&|side| (self.clone(), at_expiry.with_carry_moved(side * step)))?;
        let by_level = both_ways(&|side| {
            (Self { shift: self.shift + side * shift, ..self.clone() }, *at_expiry)
        })?;
        for (i, value) in values.iter_mut().enumerate() {
            let slope = |(down, up): (f64, f64), step: f64| (up - down) / (2.0 * step);
            *value = value.with_slopes(
                [far[i].0, by_spot[i].0, by_spot[i].1, far[i].1],
                step,
                claims[i],
            );
            value.vega = slope(by_level[i], shift);
            value.carry_delta = slope(by_carry[i], step) - slope(by_spot[i], step);
        }
        Ok(values)
    }
}

impl Dynamics for Diffusion {
    fn pricing(&self) -> Pricing<'_> {
        Pricing::Grid(self)
    }

    fn marginal(&self, at_expiry: &ExpiryData, context: &Context) -> Result<Marginal> {
        let Some(law) = self.evolve(at_expiry, context)? else {
            return Ok(law::gaussian(at_expiry.forward, 0.0).into());
        };
        let range = law.range();
        let deviation = law.deviation;
        let centre = -0.5 * deviation * deviation;
        let probability = |k: f64| {
            let side = OptionType::out_of_the_money(centre, k);
            (side, law.probability(side, k))
        };
        let tail = |k: f64| {
            let (side, Estimate { value, .. }) = probability(k);
            Tail { side, probability: Estimate::new(value, SMOOTHNESS * value) }
        };
        let outline = Outline { range, centre, detail: deviation, deviation, breaks: Vec::new() };
        let table = Table::new(outline, |k| context.poll().map(|()| k.map(tail)))?;

        let [low, high] = range.map(|k| (k / deviation).asinh());
        let k = |i: u32| deviation * (low + (high - low) * f64::from(i) / 200.0).sinh();
        let table_error = (0..200).fold(TableError::default(), |table_error, i| {
            let error = probability(k(i)).1.error;
            TableError {
                price: table_error.price + error * (k(i + 1).exp() - k(i).exp()),
                probability: table_error.probability.max(error),
            }
        });
        Ok(table.standing_in(table_error).law(at_expiry.forward, false).into())
    }

    fn volatility_level(&self) -> f64 {
        self.shift + self.grid.volatilities.iter().flatten().copied().fold(f64::INFINITY, f64::min)
    }

    fn with_volatility_shifted(&self, shift: f64) -> Arc<dyn Dynamics> {
        Arc::new(Self { shift: self.shift + shift, ..self.clone() })
    }

    fn local_volatility(&self, forwards: &Forwards) -> Option<LocalVolatility> {
        Some(self.along(forwards.clone()))
    }
}

impl LocalVolatilitySpec {
    /// The local volatility of a grid that [`Self::of`] built, whose times are therefore all in years.
    pub fn along(&self, forwards: &Forwards) -> LocalVolatility {
        let years = |time: &Time| if let Time::Years(years) = *time { years } else { f64::NAN };
        let Self { spots, volatilities, .. } = self.clone();
        let grid =
            Arc::new(Grid { times: self.times.iter().map(years).collect(), spots, volatilities });
        LocalVolatility::Given { grid, shift: 0.0, forwards: forwards.clone() }
    }

    /// An asset's local volatility up to `horizon`, on a grid fine enough to keep its smiles.
    pub fn of(asset: &Asset, horizon: f64, context: &Context) -> Result<Self> {
        let local = LocalVolatility::of(asset, horizon, context)?;
        let (times, spots) = match &local {
            LocalVolatility::Flat(_) | LocalVolatility::Product(_) => {
                (vec![horizon], vec![asset.forwards.spot()])
            }
            LocalVolatility::Given { grid, .. } => (grid.times.clone(), grid.spots.clone()),
            LocalVolatility::Implied(periods) => {
                let ends: Vec<f64> =
                    [0.0].into_iter().chain(periods.iter().map(|period| period.end)).collect();
                let middles = ends.array_windows().map(|[start, end]| 0.5 * (start + end));
                // The volatility jumps at a slice, so it takes a node on each side.
                let kinks = asset.model.kinks().into_iter().filter(|&kink| kink < horizon);
                let sides = kinks.flat_map(|kink| [1.0 - 1e-6, 1.0 + 1e-6].map(|side| side * kink));
                let last = &periods[periods.len() - 1].moneyness;
                let growth = asset.forwards.at_expiry(horizon).growth;
                let scale = local.deviation(ends[ends.len() / 3].max(ends[1])).max(1e-9);
                let [low, high] =
                    [last[0] * growth.min(1.0), last[last.len() - 1] * growth.max(1.0)]
                        .map(|end| ((end.ln() / scale).asinh() / WRITTEN_SPACING).round() as i32);
                let spot = |i| {
                    let factor = (scale * (WRITTEN_SPACING * f64::from(i)).sinh()).exp();
                    (factor * asset.forwards.spot()).clamp(SMALLEST, LARGEST)
                };
                (sorted_distinct(middles.chain(sides)), sorted_distinct((low..=high).map(spot)))
            }
        };
        let row = |&time: &f64| {
            let forward = asset.forwards.at_expiry(time).forward;
            let cells: Vec<[f64; 2]> = spots.iter().map(|spot| [spot / forward; 2]).collect();
            let volatility =
                |variance: f64| variance.sqrt().clamp(VOLATILITIES[0], VOLATILITIES[1]);
            local.variances([time; 2], &cells).into_iter().map(volatility).collect()
        };
        let volatilities = times.iter().map(row).collect();
        Ok(Self { times: times.into_iter().map(Time::Years).collect(), spots, volatilities })
    }
}

impl Calibrated for LocalVolatilitySpec {
    const PARAMETERS: &[Parameter] = &[];

    /// No search is needed: the result is Dupire's local volatility of the surface through the quotes.
    fn plan(smile: &Smile, _: &Bounds, _: Option<&Self>, root: &Field) -> Checked<Plan> {
        surface::slices_of(smile, root)?;
        let smile = smile.clone();
        let assemble = move |_: &[Vec<f64>], forwards: &Forwards, context: &Context| {
            let asset = Asset::new(
                forwards.clone(),
                surface::through(&smile, forwards, context)?,
                smile.pointer,
            );
            let horizon = -smile.lowest(|quote| -quote.at_expiry.expiry);
            Ok(Self::of(&asset, horizon, context)?.into())
        };
        Ok(Plan { searches: Vec::new(), assemble: Box::new(assemble) })
    }
}
