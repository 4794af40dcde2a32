//! A variance swap, by the strip of options that replicates it (Demeterfi, Derman, Kamal and Zou 1999).

use std::iter::zip;

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Context, Error, Field, MAX_VOLATILITY, Pointer, Result};
use crate::math::{Estimate, quadrature};
use crate::models::{Asset, quoting};
use crate::quotes::{Claim, OptionType};
use crate::time::{AsOf, Time};

/// The strip's panels end at these multiples of the standard deviation on each side, and at most at `FARTHEST` in the
/// log of the moneyness.
const EDGES: [f64; 10] = [0.0, 1.0, 2.5, 5.0, 9.0, 16.0, 32.0, 80.0, 300.0, 3000.0];
const FARTHEST: f64 = 100.0;

/// A wing ends where what is left of it is under this share of the variance.
const NEGLIGIBLE: f64 = 1e-11;

/// A strip is refused if more than this share of it may lie beyond its farthest strike.
const UNSETTLED: f64 = 0.01;

/// Pays `vega_notional` × (realized variance − `strike`²) / (2 `strike`) at its expiry.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = VarianceSwapTerms)]
pub struct Terms {
    /// The end of the swap, counted from today. It pays then.
    expiry: Time,
    /// The strike, as a volatility: 0.2 is 20%.
    strike: f64,
    /// What it pays for a rise of 1.00 in volatility near the strike, in its currency.
    vega_notional: f64,
    /// How long it has already run. Default 0.
    elapsed: Option<Time>,
    /// The volatility over that time. It is required with `elapsed`.
    realized_volatility: Option<f64>,
    /// The lowest and the highest strike of the strip, as shares of the forward. Nothing is added beyond them.
    /// Default: all strikes.
    #[schema(min_items = 2, max_items = 2)]
    strike_range: Option<[f64; 2]>,
}

#[derive(Clone, Copy)]
pub struct VarianceSwap {
    pub expiry: f64,
    pub strike: f64,
    vega_notional: f64,
    elapsed: f64,
    realized_variance: f64,
    /// The logs of the lowest and the highest moneyness.
    range: [f64; 2],
}

impl Terms {
    pub fn check(&self, today: &AsOf, at: &Field) -> Checked<VarianceSwap> {
        let expiry = today.signed_years(&self.expiry, &at.at("expiry"));
        let strike = at.at("strike").volatility(self.strike, [1e-8, MAX_VOLATILITY]);
        let vega_notional = at.at("vega_notional").amount(self.vega_notional);
        let elapsed =
            self.elapsed.as_ref().map_or(Ok(0.0), |own| AsOf::length(own, &at.at("elapsed")));
        let field = at.at("realized_volatility");
        let realized = match (self.realized_volatility, elapsed) {
            (Some(_), _) if self.elapsed.is_none() => {
                Err(field.refuse("needs `elapsed`, the time that it was realized over"))
            }
            (Some(given), _) => field.volatility(given, [0.0, MAX_VOLATILITY]),
            (None, elapsed) => field
                .require(elapsed? == 0.0, "is missing: a swap with `elapsed` needs it")
                .map(|()| 0.0),
        };
        let field = at.at("strike_range");
        let range = self.strike_range.map_or(Ok([0.0, f64::INFINITY]), |range| {
            let [low, high] = field.both(range, |share, at| at.non_negative(share))?;
            field.require(
                low < 1.0 && high > 1.0,
                "must be shares of the forward, one below 1 and one above, such as [0.5, 1.5]",
            )?;
            Ok(range)
        });
        let (expiry, elapsed) = (expiry?, elapsed?);
        at.at("expiry").require(
            expiry != 0.0 || elapsed > 0.0,
            "must be after today, unless the swap has `elapsed`",
        )?;
        Ok(VarianceSwap {
            expiry,
            strike: strike?,
            vega_notional: vega_notional?,
            elapsed,
            realized_variance: realized?.powi(2),
            range: range?.map(f64::ln),
        })
    }
}

impl VarianceSwap {
    /// A swap that is left with no life at all has expired.
    pub fn expiring(self, expiry: f64) -> Option<Self> {
        (expiry + self.elapsed > 0.0).then_some(Self { expiry, ..self })
    }

    /// The variance that it is expected to realize. With `is_quoted`, the model's own prices are used, not its
    /// volatilities as a shift has left them.
    pub fn fair_variance(
        &self,
        asset: &Asset,
        is_quoted: bool,
        pointer: Pointer,
        context: &Context,
    ) -> Result<Estimate> {
        let to_come = match asset
            .lognormal_variance(self.expiry)
            .filter(|_| self.range.iter().all(|end| end.is_infinite()))
        {
            Some(variance) => Estimate::new(variance, 4.0 * f64::EPSILON * variance),
            None if self.expiry == 0.0 => Estimate::default(),
            None => self.strip(asset, is_quoted, pointer, context)?,
        };
        let realized = Estimate::new(self.elapsed * self.realized_variance, 0.0);
        Ok((realized + to_come) * (self.elapsed + self.expiry).max(f64::MIN_POSITIVE).recip())
    }

    /// What it pays if it realizes this variance.
    pub fn pays(&self, variance: Estimate) -> Estimate {
        let strike = Estimate::new(self.strike.powi(2), 2.0 * f64::EPSILON * self.strike.powi(2));
        (variance - strike) * (0.5 * self.vega_notional / self.strike)
    }

    /// The total variance up to the expiry: twice the integral of each option out of the money over its squared strike.
    fn strip(
        &self,
        asset: &Asset,
        is_quoted: bool,
        pointer: Pointer,
        context: &Context,
    ) -> Result<Estimate> {
        let at_expiry = asset.forwards.at_expiry(self.expiry);
        let forward = at_expiry.forward;
        let integrand = |ks: &[f64], is_quoted: bool| {
            let claims = Vec::from_iter(ks.iter().map(|k| {
                Claim::european(OptionType::out_of_the_money(0.0, *k), forward * k.exp())
            }));
            let prices = match is_quoted {
                true => quoting::prices(asset.model.as_ref(), &at_expiry, &claims, context)?,
                false => asset
                    .implied_values(&claims, self.expiry, context)?
                    .iter()
                    .map(|own| own.price.widened(own.error_of_smile))
                    .collect(),
            };
            Result::<Vec<Estimate>>::Ok(
                zip(prices, claims).map(|(price, claim)| price * (2.0 / claim.strike)).collect(),
            )
        };
        let deviation =
            (0.5 * std::f64::consts::TAU.sqrt() * integrand(&[0.0], is_quoted)?[0].value).max(1e-8);
        let edges = [-1.0, 1.0].map(|side: f64| {
            EDGES.map(|edge| {
                (side * (edge * deviation).min(FARTHEST)).clamp(self.range[0], self.range[1])
            })
        });
        // The model's own wings say where to stop, which a shift hardly changes if it is given one panel more.
        let at_edges = integrand(edges.as_flattened(), true)?;
        let (mut panels, mut beyond) = (Vec::new(), 0.0);
        for ((edges, values), end) in zip(zip(edges, at_edges.chunks(EDGES.len())), self.range) {
            let left = |edge: usize| {
                if edges[edge] == end { 0.0 } else { values[edge].value * edges[edge].abs() }
            };
            let last =
                (1..EDGES.len()).find(|&edge| left(edge) < NEGLIGIBLE * deviation * deviation);
            let last = last.map_or(EDGES.len() - 1, |last| {
                (last + usize::from(!is_quoted)).min(EDGES.len() - 1)
            });
            panels.extend(
                edges[..=last]
                    .array_windows()
                    .filter(|[from, to]| from != to)
                    .map(|&[a, b]| [a.min(b), a.max(b)]),
            );
            beyond += left(last);
        }
        let halves = panels
            .iter()
            .flat_map(|&[low, high]| [[low, low.midpoint(high)], [low.midpoint(high), high]]);
        let rules = Vec::from_iter(
            panels.iter().copied().chain(halves).map(|[low, high]| quadrature::rule(low, high)),
        );
        let values =
            integrand(&Vec::from_iter(rules.iter().flat_map(|[nodes, _]| *nodes)), is_quoted)?;
        let terms = Vec::from_iter(
            zip(values, rules.iter().flat_map(|[_, weights]| *weights))
                .map(|(value, weight)| value * weight),
        );
        let (coarse, fine) = terms.split_at(terms.len() / 3);
        let [coarse, fine] = [coarse, fine].map(|terms| terms.iter().copied().sum::<Estimate>());
        if beyond > UNSETTLED * deviation * deviation || !fine.value.is_finite() {
            return Err(Error::invalid(
                pointer.at("strike_range"),
                "is needed, since a wing of this smile is too heavy for its strip to have a limit",
            ));
        }
        Ok(fine.widened((fine.value - coarse.value).abs() + beyond))
    }
}
