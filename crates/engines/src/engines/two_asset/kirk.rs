//! Kirk's approximation of a spread option, summed over pairs of scenarios (Chauhan 2009, eqs. 8.2
//! and 8.3, in which the factor before Black's formula should hold the displaced strike).

use super::contract::{Contract, Payoff};
use super::slice::Slice;
use crate::base::{Checked, Field, Shown};
use crate::copulas::{CopulaSpec, Joint};
use crate::engines::trade::Trade;
use crate::market::MarketData;
use crate::math::Estimate;
use crate::models::Scenario;
use crate::quotes::{Claim, black};

/// Refuses whatever the formula cannot price. `copula_at` is the field of the copula. A trade that is no option has no `contract`.
pub fn check<C>(
    market: Checked<&MarketData>,
    copula: &CopulaSpec,
    trades: Checked<&[Trade<C>]>,
    contract: impl Fn(&C) -> Option<Contract>,
    copula_at: &Field,
) -> Checked<()> {
    let is_gaussian = matches!(
        copula,
        CopulaSpec::Gaussian { .. }
            | CopulaSpec::Independence {}
            | CopulaSpec::Comonotone {}
            | CopulaSpec::Countermonotone {}
    );
    let copula =
        copula_at.at("type").require(is_gaussian, "must be gaussian for the method `kirk`");
    let market = market?;
    let [first, second] = [0, 1].map(|i| &market.assets[i]);
    let models = [first, second].map(|asset| {
        let field = asset.pointer.at("model").at("type");
        copula_at.of_input(&field).require(
            asset.model.lognormal_scenarios().is_some(),
            "must be black_scholes or uvdd for the method `kirk`",
        )
    });
    let models = models[0].and(models[1]);
    let trades = copula_at.each(trades?, |trade, at| {
        let Some(contract) = contract(&trade.contract) else { return Ok(()) };
        let at = at.of_input(&trade.pointer);
        at.at("type")
            .require(contract.payoff == Payoff::SPREAD, "must be spread for the method `kirk`")?;
        let lowest = first.model.lowest_forward() - second.forwards.at_expiry(trade.expiry).forward;
        let advice = format_args!(
            "must be above {} for Kirk's formula; `quadrature` takes any strike",
            Shown(lowest)
        );
        models.and_then(|()| at.at("strike").require(contract.strike > lowest, advice))
    });
    copula.and(models).and(trades).map(drop)
}

/// The formula's discounted values, with the error of their rounding alone.
pub fn prices(slice: &Slice, joint: &Joint, contracts: &[Contract]) -> Vec<Estimate> {
    let rho = joint.gaussian_correlation().unwrap_or(f64::NAN);
    let [firsts, seconds] =
        slice.models.each_ref().map(|model| model.lognormal_scenarios().unwrap_or_default());
    let [first, second] = slice.at_expiry;
    let in_pair = |contract: &Contract, a: &Scenario, b: &Scenario| {
        // The second asset plus the strike is taken to be lognormal.
        // The thesis puts each convexity adjustment into its lognormal forward.
        let [above, below] = contract.adjustments;
        let bar = second.forward + contract.strike + above + a.displacement;
        let diluted = b.volatility * (second.forward + below + b.displacement) / bar;
        let variance =
            (a.volatility - diluted).powi(2) + 2.0 * (1.0 - rho) * a.volatility * diluted;
        let value = black::value(
            Claim::european(contract.option, bar),
            first.forward + above + a.displacement,
            first.expiry,
            variance.max(0.0).sqrt(),
        );
        value.price * (a.weight * b.weight * slice.discount())
    };
    let price = |contract| {
        firsts.iter().flat_map(|a| seconds.iter().map(move |b| in_pair(contract, a, b))).sum()
    };
    contracts.iter().map(price).collect()
}
