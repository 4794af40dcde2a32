//! Exact prices: each payoff as one or two integrals of [`super::payoff_term`].

use rayon::prelude::*;

use super::contract::{Contract, Payoff};
use super::payoff_term::{Condition, PayoffTerm};
use super::slice::Slice;
use crate::base::{Context, Result};
use crate::copulas::{Coupling, Joint, Marginal, Misplaced, Summed};
use crate::engines::chain;
use crate::engines::trade::in_request_order;
use crate::math::simd::WIDTH;
use crate::math::{Estimate, nearest_power_of_ten, normal};
use crate::quotes::OptionType;

/// A default tolerance is never below this fraction of the numbers that are summed to make the price.
const ROUNDING_MARGIN: f64 = 1e-13;

/// The rule converges so fast that its estimate overstates a smooth panel's error a thousandfold. Aiming at this
/// fraction of the tolerance costs a few more panels, and brings the reported error near the true one.
const AIM: f64 = 1e-3;

/// The error to aim for, in the discounted price of one unit.
#[derive(Clone, Copy, Debug)]
pub enum Tolerance {
    Default,
    /// The tightest useful tolerance, for prices that will be subtracted from one another.
    ForDifferences,
    Absolute(f64),
}

impl Tolerance {
    pub fn each(self, slice: &Slice, joint: &Joint, contracts: &[Contract]) -> Vec<f64> {
        let marginals = &slice.marginals;
        let is_tabulated = joint.parametric().is_none()
            || marginals.iter().any(|marginal| marginal.table_error().price > 0.0);
        let relative = match (self, is_summed(slice, joint)) {
            (Self::Absolute(tolerance), _) => return vec![tolerance; contracts.len()],
            (Self::Default, _) if slice.is_from_grids() => 1e-6,
            (Self::Default, false) if is_tabulated => 1e-9,
            (Self::Default, false) => 1e-11,
            (Self::Default, true) => 1e-7,
            (Self::ForDifferences, false) if is_tabulated => 1e-11,
            (Self::ForDifferences, false) => 1e-12,
            (Self::ForDifferences, true) => 1e-10,
        };
        let levels = marginals.each_ref().map(|marginal| marginal.mean().abs() + marginal.width());
        let magnitudes = marginals.each_ref().map(Marginal::magnitude);
        let wanted = |contract: &Contract| {
            let relative = if is_tabulated && contract.payoff.is_digital() {
                10.0 * relative
            } else {
                relative
            };
            let rounding = ROUNDING_MARGIN * scale(contract, magnitudes);
            slice.discount() * rounding.max(relative * scale(contract, levels))
        };
        contracts.iter().map(|contract| nearest_power_of_ten(wanted(contract))).collect()
    }
}

/// The size of the numbers that make up a contract's undiscounted price.
fn scale(contract: &Contract, magnitudes: [f64; 2]) -> f64 {
    let size = contract.size(magnitudes);
    if contract.payoff.is_digital() { size } else { size.max(contract.strike.abs()) }
}

/// Whether the copula of the final prices differs from the one given.
fn is_summed(slice: &Slice, joint: &Joint) -> bool {
    slice.steps > 1 && joint.gaussian_correlation().is_none()
}

/// The copula of the final scores. `level` says how finely a sum of increments is resolved.
pub fn coupling(
    slice: &Slice,
    joint: &Joint,
    level: usize,
    context: &Context,
) -> Result<Box<dyn Coupling>> {
    Ok(if is_summed(slice, joint) {
        joint.summed(slice.steps, level, context)?
    } else {
        Box::new(joint.clone())
    })
}

pub struct Exact {
    /// The discounted price of one unit of each contract.
    pub prices: Vec<Estimate>,
    /// The finest level of [`coupling`] that any contract needed.
    pub level: usize,
}

pub fn prices(
    slice: &Slice,
    joint: &Joint,
    contracts: &[Contract],
    tolerance: Tolerance,
    context: &Context,
) -> Result<Exact> {
    let tolerances = tolerance.each(slice, joint, contracts);
    if !is_summed(slice, joint) {
        let slice = &slice.under(joint);
        let is_cheap = contracts.len() < chain::LONG_CHAIN && !slice.is_from_grids();
        let aim = if matches!(tolerance, Tolerance::Default) && is_cheap { AIM } else { 1.0 };
        let aims = Vec::from_iter(tolerances.iter().map(|tolerance| aim * tolerance));
        let found = prices_under(slice, joint, contracts, &aims, context)?;
        let unranked = slice.marginals.each_ref().map(|law| joint.unranked(law));
        let blurred = |(price, contract): (Estimate, &Contract)| {
            let lost = if contract.payoff.is_digital() { 0.0 } else { contract.size(unranked) };
            price.widened(slice.discount() * (error_of_tables(contract, &slice.marginals) + lost))
        };
        return Ok(Exact {
            prices: found.into_iter().zip(contracts).map(blurred).collect(),
            level: 0,
        });
    }
    // On increments, the error of a level is judged by its distance from the levels before. Ripples can
    // take a far wing below zero on every level, so nothing is clamped until they have been compared.
    let mut exact =
        Exact { prices: vec![Estimate::new(0.0, f64::INFINITY); contracts.len()], level: 0 };
    let mut last_moves = vec![0.0; contracts.len()];
    let mut open: Vec<usize> = (0..contracts.len()).collect();
    for level in 0..Summed::LEVELS {
        let (some, tighter): (Vec<_>, Vec<_>) =
            open.iter().map(|&i| (contracts[i], AIM * tolerances[i])).unzip();
        let coupling = coupling(slice, joint, level, context)?;
        let found =
            unclamped(slice, coupling.as_ref(), &some, &tighter, &context.part(1, Summed::LEVELS))?;
        let Misplaced { probability, distance } = coupling.misplaced();
        let shifts = slice.marginals.each_ref().map(|law| distance * law.width());
        for (&i, found) in open.iter().zip(found) {
            let lost = if contracts[i].payoff.is_digital() {
                probability
            } else {
                contracts[i].size(shifts)
            };
            let found = found.widened(slice.discount() * lost);
            let moved = if level == 0 { 0.0 } else { (found.value - exact.prices[i].value).abs() };
            exact.prices[i] = found.widened(f64::max(2.0 * moved, 0.125 * last_moves[i]));
            last_moves[i] = moved;
        }
        exact.level = level;
        open.retain(|&i| level == 0 || exact.prices[i].error > tolerances[i]);
        if open.is_empty() {
            break;
        }
    }
    Ok(Exact { prices: clamped(exact.prices, slice, contracts), ..exact })
}

/// What the errors of tabulated marginals add to an undiscounted price.
pub fn error_of_tables(contract: &Contract, marginals: &[Marginal; 2]) -> f64 {
    let table_errors = marginals.each_ref().map(Marginal::table_error);
    match contract.payoff {
        Payoff::Basket { .. } | Payoff::Extreme { .. } => {
            contract.size(table_errors.map(|table_error| table_error.price)) + contract.strike_error
        }
        Payoff::DoubleDigital { second_strike } => {
            marginals[0].probability_error(contract.strike)
                + marginals[1].probability_error(second_strike)
        }
        // An error of probability within a narrow spike is smoothed away by the other asset.
        Payoff::SpreadDigital => {
            let per_width =
                marginals.each_ref().map(|marginal| 1.0 / marginal.width().max(f64::MIN_POSITIVE));
            let of = |own: usize| {
                (table_errors[own].probability + table_errors[own].price * per_width[own])
                    .min(30.0 * table_errors[own].price * per_width[1 - own])
            };
            of(0)
                + of(1)
                + 30.0
                    * contract.strike_error
                    * per_width[0].min(per_width[1]).min(1.0 / f64::EPSILON)
        }
    }
}

/// Discounted prices when `coupling` joins the final scores.
pub fn prices_under(
    slice: &Slice,
    coupling: &dyn Coupling,
    contracts: &[Contract],
    tolerances: &[f64],
    context: &Context,
) -> Result<Vec<Estimate>> {
    Ok(clamped(unclamped(slice, coupling, contracts, tolerances, context)?, slice, contracts))
}

/// Clamps each price to its possible range. Its error is then at least the distance that it was moved.
fn clamped(prices: Vec<Estimate>, slice: &Slice, contracts: &[Contract]) -> Vec<Estimate> {
    let discount = slice.discount();
    let within = |(price, contract): (Estimate, &Contract)| {
        let highest = if contract.payoff.is_digital() { discount } else { f64::INFINITY };
        let value = price.value.clamp(0.0, highest);
        Estimate::new(value, price.error.max((value - price.value).abs()))
    };
    prices.into_iter().zip(contracts).map(within).collect()
}

fn unclamped(
    slice: &Slice,
    coupling: &dyn Coupling,
    contracts: &[Contract],
    tolerances: &[f64],
    context: &Context,
) -> Result<Vec<Estimate>> {
    let pairs = scenario_pairs(slice);
    let discount = slice.discount();
    let mut indices: Vec<usize> = (0..contracts.len()).collect();
    indices.sort_by(|&a, &b| {
        contracts[a].partial_cmp(&contracts[b]).unwrap_or(std::cmp::Ordering::Equal)
    });
    let same_chain = |&a: &usize, &b: &usize| {
        Contract { strike: contracts[b].strike, ..contracts[a] } == contracts[b]
    };

    let price_chain = |indices: &[usize]| {
        let first = contracts[indices[0]];
        let price = |strike: f64, tolerance: f64| {
            let in_pair = |(weight, marginals): &(f64, _)| {
                expectation(
                    &Contract { strike, ..first },
                    marginals,
                    coupling,
                    tolerance / discount,
                ) * *weight
            };
            pairs.iter().map(in_pair).sum::<Estimate>() * discount
        };
        let strikes: Vec<f64> = indices.iter().map(|&i| contracts[i].strike).collect();
        let tolerance = indices.iter().map(|&i| tolerances[i]).fold(f64::INFINITY, f64::min);
        chain::prices(&strikes, tolerance, &price, &context.part(indices.len(), contracts.len()))
    };
    let chains: Vec<Vec<Estimate>> =
        indices.par_chunk_by(same_chain).map(price_chain).collect::<Result<_>>()?;
    Ok(in_request_order(indices, chains.into_iter().flatten()))
}

/// On final prices the copula joins the two mixtures whole. On increments each asset draws its
/// scenario on its own, and the copula joins every pair of scenarios.
fn scenario_pairs(slice: &Slice) -> Vec<(f64, [Marginal; 2])> {
    let marginals = &slice.marginals;
    if slice.steps == 1 {
        return vec![(1.0, marginals.clone())];
    }
    let [first, second] = marginals.each_ref().map(Marginal::scenarios);
    let pairs = first.iter().flat_map(|a| {
        second.iter().map(move |b| (a.0 * b.0, [a.1.clone().into(), b.1.clone().into()]))
    });
    pairs.collect()
}

fn expectation(
    contract: &Contract,
    marginals: &[Marginal; 2],
    coupling: &dyn Coupling,
    tolerance: f64,
) -> Estimate {
    let Contract { payoff, option, strike, .. } = *contract;
    let widths = marginals.each_ref().map(Marginal::width);
    let forwards = marginals.each_ref().map(Marginal::mean);
    let rounding =
        2.0 * f64::EPSILON * scale(contract, marginals.each_ref().map(Marginal::magnitude));
    let integral = |term: PayoffTerm| {
        term.expectation(marginals, coupling, (0.4 * tolerance).max(0.25 * rounding))
    };
    let certain = match payoff {
        Payoff::Basket { .. } => contract.size(widths) == 0.0,
        _ => widths == [0.0; 2],
    };
    let value = match payoff {
        _ if certain => {
            Estimate::new(contract.pays(&forwards.map(|forward| [forward; WIDTH]))[0], 0.0)
        }
        Payoff::Basket { weights } => {
            let terms = basket_terms(
                weights.map(|weight| option.sign() * weight),
                option.sign() * strike,
                forwards,
                widths,
            );
            terms.map(integral).sum()
        }
        Payoff::Extreme { best, levels } => (0..2)
            .map(|asset| integral(extreme_term(asset, best, levels, option, strike, forwards)))
            .sum(),
        // Conditioning on the narrower asset makes the probability of paying vary most gently.
        Payoff::SpreadDigital => {
            let (asset, sign) = if widths[0] < widths[1] { (0, -1.0) } else { (1, 1.0) };
            let condition = Condition {
                above: sign * option.sign() > 0.0,
                intercept: sign * strike,
                slope: 1.0,
            };
            integral(digital_term(asset, PayoffTerm::ALL_PRICES, condition))
        }
        Payoff::DoubleDigital { second_strike } => {
            let condition = Condition {
                above: option == OptionType::Call,
                intercept: second_strike,
                slope: 0.0,
            };
            let at_strike = normal::density(marginals[0].scores(strike, &[0.0; WIDTH])[0]);
            let strike_rounding = if widths[0] > 0.0 {
                2.0 * f64::EPSILON * marginals[0].magnitude() / widths[0]
            } else {
                0.0
            };
            integral(digital_term(0, exercised(option, strike), condition))
                .widened(at_strike * strike_rounding)
        }
    };
    value.widened(rounding)
}

fn exercised(option: OptionType, strike: f64) -> [f64; 2] {
    match option {
        OptionType::Call => [strike, f64::INFINITY],
        OptionType::Put => [f64::NEG_INFINITY, strike],
    }
}

fn digital_term(asset: usize, prices: [f64; 2], condition: Condition) -> PayoffTerm {
    PayoffTerm { asset, prices, at_forward: 1.0, slope: 0.0, condition: Some(condition) }
}

/// A basket call pays each asset's move from its forward, plus the moneyness. The moneyness is split between the terms
/// by variance, so that each term is small near the exercise boundary and nothing cancels.
fn basket_terms(
    weights: [f64; 2],
    strike: f64,
    forwards: [f64; 2],
    widths: [f64; 2],
) -> impl Iterator<Item = PayoffTerm> {
    let moneyness = weights[0] * forwards[0] + weights[1] * forwards[1] - strike;
    let risks = [0, 1].map(|i| (weights[i] * widths[i]).abs());
    (0..2).filter(move |&asset| risks[asset] > 0.0).map(move |asset| {
        let (own, other) = (weights[asset], weights[1 - asset]);
        let at_forward = moneyness / (1.0 + (risks[1 - asset] / risks[asset]).powi(2));
        let (prices, condition) = if risks[1 - asset] > 0.0 {
            (
                PayoffTerm::ALL_PRICES,
                Some(Condition {
                    above: other > 0.0,
                    intercept: strike / other,
                    slope: -own / other,
                }),
            )
        } else {
            let side = if own > 0.0 { OptionType::Call } else { OptionType::Put };
            (exercised(side, (strike - other * forwards[1 - asset]) / own), None)
        };
        PayoffTerm { asset, prices, at_forward, slope: own, condition }
    })
}

/// The option on one asset's performance, in the event that it is the better (or worse) one.
fn extreme_term(
    asset: usize,
    best: bool,
    levels: [f64; 2],
    option: OptionType,
    strike: f64,
    forwards: [f64; 2],
) -> PayoffTerm {
    let level = levels[asset];
    PayoffTerm {
        asset,
        prices: exercised(option, strike * level),
        at_forward: option.sign() * (forwards[asset] / level - strike),
        slope: option.sign() / level,
        condition: Some(Condition {
            above: !best,
            intercept: 0.0,
            slope: levels[1 - asset] / level,
        }),
    }
}
