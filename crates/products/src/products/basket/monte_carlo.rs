//! Prices by sampling each factor through its quantile function, so that the same draws serve every
//! correlation.

use std::iter::zip;

use super::factors::Factors;
use super::market::Basket;
use crate::base::{Context, Doubt, Result};
use crate::engines::simulation::{Simulation, Tally};
use crate::math::Estimate;
use crate::math::elementary::exp;
use crate::math::random::Stream;
use crate::math::simd::{Block, ZEROS, update};
use crate::quotes::{Claim, OptionType};

/// A lognormal stock of more deviation than this has its variance in a tail that paths barely reach.
const WILD: f64 = 1.5;

/// Undiscounted prices with their standard errors. What is sampled is the option that is out of the
/// money at `pivot`, which is far the quieter.
pub fn prices(
    simulation: Simulation,
    basket: &Basket,
    factors: &Factors,
    claims: &[Claim],
    pivot: f64,
    context: &Context,
) -> Result<Vec<(Estimate, Option<Doubt>)>> {
    let (cumulants, edge, forward) =
        (basket.cumulants(1.0), basket.distribution.strip()[1], basket.forward());
    // An option that a heavy stock can pay without limit is priced from its opposite, if that is safe.
    let is_heavy = |option: OptionType| {
        zip(&basket.amounts, &basket.deviations).any(|(amount, &deviation)| {
            option.sign() * amount > 0.0 && (deviation > WILD || 3.0 * deviation >= edge)
        })
    };
    let [call, put] = [OptionType::Call, OptionType::Put].map(is_heavy);
    let sampled = |claim: &Claim| match (call, put) {
        (true, false) => OptionType::Put,
        (false, true) => OptionType::Call,
        _ => OptionType::out_of_the_money(pivot, claim.strike),
    };

    let draw = |stream: &mut Stream| {
        let mut scores = std::iter::repeat_with(|| stream.normals()).flatten();
        let (common, mut level) = (factors.common.at(&scores.next().unwrap_or(ZEROS)), ZEROS);
        for (((&amount, &deviation), &cumulant), scores) in
            zip(zip(zip(&basket.amounts, &basket.deviations), &cumulants), scores)
        {
            let (level, own) = (&mut level, factors.own.at(&scores));
            update!(level, |common, own| level
                + amount * exp((deviation * (common + own) - cumulant).min(200.0)));
        }
        Ok(level)
    };
    let payoff = |index: usize, levels: &Block| {
        levels.map(|level| sampled(&claims[index]).payoff(level, claims[index].strike))
    };
    let width = basket.width(factors.correlation);
    let price = |(claim, Tally { moments, paying }): (&Claim, Tally)| {
        let parity = if sampled(claim) == claim.option {
            0.0
        } else {
            claim.option.sign() * (forward - claim.strike)
        };
        let is_certain = width == 0.0 || claim.strike <= 0.0 && basket.is_long();
        let typical = if is_certain { 0.0 } else { width / simulation.paths as f64 };
        let (error, doubt) = Doubt::of_sampling(moments.standard_error(), paying, typical);
        let price = Estimate::new(moments.mean() + parity, error.max(1e-15 * basket.gross()));
        (price, doubt.or((call && put).then_some(Doubt::HeavyTails)))
    };
    Ok(zip(claims, simulation.run(claims.len(), draw, payoff, context)?).map(price).collect())
}
