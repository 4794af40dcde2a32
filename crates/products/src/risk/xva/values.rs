//! Each trade's value today, under the model that its exposure follows.

use super::{Contract, Plan};
use crate::base::{Context, Price, Result, parallel};
use crate::engines::grid::{Flow, Mesh, Payoff, PdeProblem};
use crate::engines::{Trade, extrapolated};
use crate::math::Estimate;
use crate::models::{Asset, Diffusion};
use crate::products::path_dependent::{self, Resolution};
use crate::products::swaps::RateMarket;
use crate::quotes::{Claim, Rates, black};

/// One unit of a trade on an asset, in that asset's currency. `european` gives the undiscounted value of an option, if
/// it has a formula.
fn on_asset(
    contract: &path_dependent::Contract,
    asset: &Asset,
    (underlying, rates): (&Diffusion, &Rates),
    european: impl Fn(Claim, f64) -> Result<Option<Estimate>>,
    context: &Context,
) -> Result<Estimate> {
    let on_grids = |problem: &PdeProblem| {
        let size = Resolution::default().size(underlying, rates)?;
        let [coarse, middle, fine] = [-2, -1, 0].map(|doublings| {
            let mesh = Mesh::new(problem, underlying, rates, problem.expiry(), size, doublings);
            problem
                .solve(&mesh, underlying, rates, &[], context)
                .map(|own| own.today(1.0, underlying.process.v0)[0])
        });
        Result::<Estimate>::Ok(extrapolated([coarse?, middle?, fine?]))
    };
    let plain = |flow @ Flow { time, payoff, quantity }: Flow| {
        let at_expiry = asset.forwards.at_expiry(time);
        let undiscounted = match payoff {
            Payoff::Option { option, strike } if time > 0.0 && strike > 0.0 => {
                european(Claim::european(option, strike), time)?
            }
            _ => Some(Estimate::new(
                payoff.at(at_expiry.forward),
                8.0 * f64::EPSILON * payoff.size(at_expiry.forward),
            )),
        };
        match undiscounted {
            Some(own) => Ok(own * (quantity * at_expiry.discount)),
            None => on_grids(&PdeProblem { flows: vec![flow], termination: None }),
        }
    };
    contract.plain.map(plain).into_iter().chain(contract.terminable.as_ref().map(on_grids)).sum()
}

fn by_smile(
    asset: &Asset,
    claim: Claim,
    expiry: f64,
    context: &Context,
) -> Result<Option<Estimate>> {
    let found = asset.implied_values(&[claim], expiry, context)?[0];
    Ok(Some(found.price.widened(found.error_of_smile)))
}

impl Plan<'_> {
    /// The position's value in the first currency, from that of one unit in its asset's.
    fn position(&self, trade: &Trade<Contract>, asset: usize, value: Estimate) -> Estimate {
        value
            * (trade.quantity * self.dynamics.exchange_rate(self.xva.market.assets[asset].currency))
    }

    pub fn value(
        &self,
        trade: &Trade<Contract>,
        market: &RateMarket,
        context: &Context,
    ) -> Result<Estimate> {
        let (index, contract) = match &trade.contract {
            Contract::Expired => return Ok(Estimate::default()),
            Contract::OnRates(own) => {
                return Ok(own.value(market, trade.pointer, context)? * trade.quantity);
            }
            Contract::OnAsset(asset, contract) => (*asset, contract),
        };
        let (asset, rates) = (&*self.xva.market.assets[index], self.dynamics.rates_of(index));
        let european = |claim, expiry| match &self.dynamics.volatilities[index] {
            Some(fitted) => {
                let (forward, deviation) = (
                    asset.forwards.at_expiry(expiry).forward,
                    fitted.forward_variance([0.0, expiry]).sqrt(),
                );
                Ok(Some(
                    black::value(claim, forward, 1.0, deviation).price.widened(1e-14 * forward),
                ))
            }
            None if rates.is_stochastic() => Ok(None),
            None => by_smile(asset, claim, expiry, context),
        };
        Ok(self.position(
            trade,
            index,
            on_asset(contract, asset, (&self.dynamics.assets[index], rates), european, context)?,
        ))
    }

    /// Those of a set's trades, in their order.
    pub fn values(&self, set: usize, context: &Context) -> Result<Vec<Price>> {
        let market = &RateMarket::new(&self.xva.market, self.xva.today, 0.0)?;
        let value = |trade| context.poll().and_then(|()| self.value(trade, market, context));
        parallel::try_map(&self.xva.sets[set].trades, |trade| {
            Ok(Price::from(value(trade)?).scaled(1.0))
        })
    }

    /// A trade's value on its asset's own smile and under known rates, as a portfolio has it. `own` is that asset.
    pub fn value_on_smile(
        &self,
        trade: &Trade<Contract>,
        own: &Diffusion,
        context: &Context,
    ) -> Result<Estimate> {
        let Contract::OnAsset(index, contract) = &trade.contract else {
            return Ok(Estimate::default());
        };
        let asset = &*self.xva.market.assets[*index];
        let rates = &Rates::known(asset.forwards.rate().clone());
        let european = |claim, expiry| by_smile(asset, claim, expiry, context);
        Ok(self.position(
            trade,
            *index,
            on_asset(contract, asset, (own, rates), european, context)?,
        ))
    }
}
