//! Prices by sampling each factor through its quantile function, so that the same draws serve every
//! correlation.

use std::iter::zip;

use super::factors::Factors;
use super::market::Basket;
use crate::base::{AccuracyWarning, Context, Result};
use crate::engines::simulation::{Exact, Payments, Simulation};
use crate::math::Estimate;
use crate::math::elementary::exp;
use crate::math::normals::Normals;
use crate::math::simd::{Block, ZEROS, update};
use crate::quotes::{Claim, OptionType};

/// A lognormal stock of more deviation than this has its variance in a tail that paths barely reach.
const WILD: f64 = 1.5;

/// Undiscounted prices with their standard errors. The option that is out of the money at `pivot` is the one sampled,
/// because its variance is far lower.
pub fn prices(
    simulation: &Simulation,
    basket: &Basket,
    factors: &Factors,
    claims: &[Claim],
    pivot: f64,
    context: &Context,
) -> Result<Vec<(Estimate, Option<AccuracyWarning>)>> {
    let cumulants = basket.cumulants(1.0);
    let edge = basket.distribution.strip()[1];
    let forward = basket.forward();
    // If a heavy-tailed stock makes an option's payoff unbounded, the opposite option is sampled, unless it is too.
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

    let draw = |normals: &mut Normals| {
        let mut scores = std::iter::repeat_with(|| normals.doubles()).flatten();
        let common = factors.common.at(&scores.next().unwrap_or(ZEROS));
        let mut level = ZEROS;
        for (((&amount, &deviation), &cumulant), scores) in
            zip(zip(zip(&basket.amounts, &basket.deviations), &cumulants), scores)
        {
            let level = &mut level;
            let own = factors.own.at(&scores);
            update!(level, |common, own| level
                + amount * exp((deviation * (common + own) - cumulant).min(200.0)));
        }
        level
    };
    let model = Exact { factors: (basket.amounts.len() + 1).next_multiple_of(2), draw };
    let payoff = |index: usize, levels: &Block| {
        levels.map(|level| sampled(&claims[index]).payoff(level, claims[index].strike))
    };
    let width = basket.width(factors.correlation);
    let price = |(claim, Payments { moments, paying }): (&Claim, Payments)| {
        let parity = if sampled(claim) == claim.option {
            0.0
        } else {
            claim.option.sign() * (forward - claim.strike)
        };
        let is_certain = width == 0.0 || claim.strike <= 0.0 && basket.is_long();
        let typical = if is_certain { 0.0 } else { width / simulation.paths as f64 };
        let (error, warning) =
            AccuracyWarning::of_sampling(moments.standard_error(), paying, typical);
        let price = Estimate::new(moments.mean() + parity, error.max(1e-15 * basket.gross()));
        (price, warning.or((call && put).then_some(AccuracyWarning::HeavyTails)))
    };
    let payments = simulation.at_expiry(&model, |level| *level, claims.len(), payoff, context)?;
    Ok(zip(claims, payments).map(price).collect())
}
