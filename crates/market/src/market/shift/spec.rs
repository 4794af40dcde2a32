//! Shifts as a request gives them.

use serde::Deserialize;
use utoipa::ToSchema;

use super::{RiskFactor, Shift};
use crate::base::{Checked, Field, Shown};
use crate::market::{MarketData, Named};
use crate::math::cholesky;
use crate::models::{Bucket, quoting};

const MAX_SHIFTS: usize = 10_000;

/// No shift of a volatility, a rate or a correlation may be larger.
const LARGEST: f64 = 10.0;

/// The most years that a shift can let pass.
const LONGEST: f64 = 200.0;

/// A move of one named input of the market. With no `name`, all inputs of its kind move.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = Shift)]
pub enum ShiftSpec {
    /// Multiplies the spot of an asset by 1 + `by`. With no `name` it moves no pair.
    Spot(NamedShift),
    /// Multiplies a pair, as it is quoted, by 1 + `by`.
    Fx(NamedShift),
    /// Adds to every implied volatility of an asset or a pair. The name of a currency moves its swaption quotes, or
    /// else its short rate's volatility.
    Volatility(NamedShift),
    /// Adds to the quotes of a currency's or an index's curve, or else to its zero rates.
    Rate(NamedShift),
    /// Adds to the correlation of `name` and `second`. With neither it moves every two assets, and with `name` alone
    /// that one with every other asset.
    Correlation {
        /// An asset or a pair.
        name: Option<String>,
        /// Another asset or pair.
        second: Option<String>,
        /// What is added.
        by: f64,
    },
    /// Adds to the quotes of a credit, or else to its hazard rates. That moves XVA, and no price of a portfolio.
    Credit(NamedShift),
    /// Lets time pass, before any other shift. The times of trades and of dividends come nearer.
    Time {
        /// The years that pass, from 0 to 200.
        by: f64,
    },
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NamedShift {
    /// What moves. Default: everything of this kind.
    name: Option<String>,
    /// The size of the move, as a decimal: 0.01 is 1%, one point of volatility, or 100 basis points.
    by: f64,
}

impl ShiftSpec {
    pub fn of_all_spots(by: f64) -> Self {
        Self::Spot(NamedShift { name: None, by })
    }

    pub fn of_all_volatilities(by: f64) -> Self {
        Self::Volatility(NamedShift { name: None, by })
    }

    /// The shifts of one scenario, with time first. Each multiplies or adds to what those before it have left.
    /// Only the assets that are used are moved.
    pub fn check_all(
        specs: &[Self],
        market: &MarketData,
        is_used: &[bool],
        at: &Field,
    ) -> Checked<Vec<Shift>> {
        at.at_most(specs.len(), MAX_SHIFTS, "shifts")?;
        let mut spots = spots(market);
        let shifts =
            at.each(specs, |spec, at| spec.check(market, (&mut spots, is_used), at, &at.at("by")))?;
        Self::sound(shifts.concat(), market, is_used, at)
    }

    /// Like [`Self::check_all`], for one shift that the request gives as its size alone.
    pub fn check_alone(
        &self,
        market: &MarketData,
        is_used: &[bool],
        at: &Field,
    ) -> Checked<Vec<Shift>> {
        Self::sound(self.check(market, (&mut spots(market), is_used), at, at)?, market, is_used, at)
    }

    /// Puts time first, and refuses shifts that together leave no valid market.
    fn sound(
        mut shifts: Vec<Shift>,
        market: &MarketData,
        is_used: &[bool],
        at: &Field,
    ) -> Checked<Vec<Shift>> {
        shifts.retain(|shift| match shift.factor {
            RiskFactor::Spot(asset) | RiskFactor::Smile(asset, _) => is_used[asset],
            _ => true,
        });
        shifts.sort_by_key(|shift| shift.factor != RiskFactor::Time);
        let unfitted = |shift: &&Shift| {
            !matches!(
                shift.factor,
                RiskFactor::CurveInput { .. }
                    | RiskFactor::ShortRateInput { .. }
                    | RiskFactor::CreditInput { .. }
            )
        };
        let moved =
            at.work(|_| market.shifted(&Vec::from_iter(shifts.iter().filter(unfitted).copied())))?;
        let used = Vec::from_iter((0..market.assets.len()).filter(|&asset| is_used[asset]));
        if shifts.iter().any(|shift| matches!(shift.factor, RiskFactor::CorrelationOf(_))) {
            let row = |&first: &usize| {
                used.iter().map(|&second| moved.correlation_of([first, second])).collect()
            };
            let is_valid =
                cholesky::correlation_root(&Vec::from_iter(used.iter().map(row))).is_ok();
            at.require(is_valid, "leave correlations that no assets can have: one is beyond ±1, or their matrix is not positive semidefinite")?;
        }
        for &asset in &used {
            let factor = RiskFactor::Smile(asset, Bucket::default());
            let added: f64 =
                shifts.iter().filter(|shift| shift.factor == factor).map(|shift| shift.size).sum();
            let own = &market.assets[asset];
            let at_expiry = own.forwards.at_expiry(1.0);
            let level = (added < 0.0).then(|| {
                at.work(|context| quoting::at_the_money(own.model.as_ref(), &at_expiry, context))
            });
            let level = level.transpose()?.flatten().map_or(f64::INFINITY, |level| level.value);
            at.require(
                level + added >= -1e-12,
                format_args!(
                    "take the volatility of {} below 0: it is {} at the money",
                    own.label(),
                    Shown::roughly(level)
                ),
            )?;
        }
        Ok(shifts)
    }

    fn check(
        &self,
        market: &MarketData,
        (spots, is_used): (&mut [f64], &[bool]),
        at: &Field,
        by: &Field,
    ) -> Checked<Vec<Shift>> {
        let size = |size: f64| by.within(size, [-LARGEST, LARGEST]);
        let assets = |is_wanted: &dyn Fn(bool) -> bool| {
            let all = market
                .assets
                .iter()
                .enumerate()
                .filter(|(_, asset)| is_wanted(asset.foreign.is_some()));
            Vec::from_iter(all.map(|(place, _)| (market.assets.names()[place].clone(), place)))
        };
        let moves = |factors: Vec<RiskFactor>, size: f64| {
            Vec::from_iter(factors.into_iter().map(|factor| factor.by(size)))
        };
        match self {
            Self::Spot(own) | Self::Fx(own) => {
                let is_fx = matches!(self, Self::Fx(_));
                let kind = if is_fx { "pair" } else { "asset or pair" };
                let known = assets(&|is_pair| is_pair == is_fx || (is_pair && own.name.is_some()));
                let places = chosen(own.name.as_deref(), known, kind, &at.at("name"));
                at.require(
                    own.by > -1.0,
                    "takes a spot to 0 or below: the move is a share, so -0.2 is a fall of 20%",
                )?;
                let share = by.within(own.by, [-1.0, 100.0])?;
                let shift = |place: usize| {
                    let size = share * spots[place];
                    spots[place] += size;
                    RiskFactor::Spot(place).by(size)
                };
                Ok(places?.into_iter().map(shift).collect())
            }
            Self::Volatility(own) => {
                let smiles = assets(&|_| true)
                    .into_iter()
                    .map(|(name, place)| (name, RiskFactor::Smile(place, Bucket::default())));
                let with_short_rate = (0..market.currencies.len())
                    .filter(|&own| market.inputs.short_rates[own].is_some());
                let of_rates = with_short_rate.filter(|_| own.name.is_some()).map(|currency| {
                    (
                        market.curve_name(currency),
                        RiskFactor::ShortRateInput { currency, bucket: None },
                    )
                });
                let kind = "asset, pair or currency with a `short_rate`";
                Ok(moves(
                    chosen(
                        own.name.as_deref(),
                        smiles.chain(of_rates).collect(),
                        kind,
                        &at.at("name"),
                    )?,
                    size(own.by)?,
                ))
            }
            Self::Rate(own) => {
                let curves = (0..market.inputs.curves.len()).map(|curve| {
                    (market.curve_name(curve), RiskFactor::CurveInput { curve, bucket: None })
                });
                let factors = chosen(
                    own.name.as_deref(),
                    curves.collect(),
                    "currency or index with a curve",
                    &at.at("name"),
                );
                Ok(moves(factors?, by.rate(own.by, [-LARGEST, LARGEST])?))
            }
            Self::Correlation { name, second, by } => {
                at.at("second").require(name.is_some() || second.is_none(), "needs `name`")?;
                let [firsts, seconds] =
                    [("name", name), ("second", second)].map(|(field, name)| {
                        chosen(
                            name.as_deref(),
                            assets(&|is_pair| !is_pair || name.is_some()),
                            "asset or pair",
                            &at.at(field),
                        )
                    });
                let (mut firsts, mut seconds) = (firsts?, seconds?);
                at.at("second")
                    .require(second.is_none() || firsts != seconds, "must differ from `name`")?;
                [&mut firsts, &mut seconds]
                    .into_iter()
                    .for_each(|own| own.retain(|&asset| is_used[asset]));
                let pairs = firsts
                    .iter()
                    .flat_map(|&first| seconds.iter().map(move |&second| [first, second]));
                let pairs = pairs.filter(|[first, second]| {
                    first < second || (name.is_some() && first != second)
                });
                Ok(moves(pairs.map(RiskFactor::CorrelationOf).collect(), size(*by)?))
            }
            Self::Credit(own) => {
                let credits = market.credits.names().iter().enumerate();
                let credits = credits.map(|(credit, name)| {
                    (name.clone(), RiskFactor::CreditInput { credit, bucket: None })
                });
                Ok(moves(
                    chosen(own.name.as_deref(), credits.collect(), "credit", &at.at("name"))?,
                    size(own.by)?,
                ))
            }
            Self::Time { by: years } => {
                Ok(vec![RiskFactor::Time.by(by.within(*years, [0.0, LONGEST])?)])
            }
        }
    }
}

fn spots(market: &MarketData) -> Vec<f64> {
    market.assets.iter().map(|asset| asset.forwards.spot()).collect()
}

/// The one of `known` that has this name, or with no name all of them.
fn chosen<T: Clone>(
    name: Option<&str>,
    known: Vec<(String, T)>,
    kind: &str,
    at: &Field,
) -> Checked<Vec<T>> {
    let Some(name) = name else { return Ok(known.into_iter().map(|(_, own)| own).collect()) };
    if let Some((_, own)) = known.iter().find(|(own, _)| own == name) {
        return Ok(vec![own.clone()]);
    }
    Named::new(known).check_name(name, kind, at).map(|_| Vec::new())
}
