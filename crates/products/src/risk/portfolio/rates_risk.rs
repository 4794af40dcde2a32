//! Rho and rates vega, in all and by quote.
//!
//! A swap's derivatives by the nodes come in one pass over its flows, and one triangular solve turns them into those by
//! the quotes. Every other trade is priced again in shifted markets.

use std::collections::{BTreeMap, BTreeSet};
use std::iter::zip;

use super::pricing::prices;
use super::rows::{Derivatives, Input, Measure, Sensitivities};
use super::{Contract, sticky_strike};
use crate::base::{Context, Price, Result, parallel};
use crate::engines::{Trade, list_pointer};
use crate::math::Estimate;
use crate::products::swaps::{self, RateMarket, Slopes};
use crate::quotes::bootstrap::Jacobian;

/// The shorter of the two steps of a central difference, for rates and for their volatilities.
const RATE_STEP: f64 = 5e-5;
const VOLATILITY_STEP: f64 = 2e-6;

const SWAPS_A_TASK: usize = 128;

/// The memory that one row of one trade takes, with its text.
const BYTES_A_ROW: f64 = 500.0;

pub struct Wanted {
    pub measures: Vec<Measure>,
    pub buckets: bool,
    pub by_trade: bool,
}

pub struct Risk {
    pub total: Sensitivities,
    /// Empty unless it is wanted.
    pub by_trade: Vec<Sensitivities>,
}

impl Wanted {
    fn inputs_of(&self, contract: &Contract, market: &RateMarket) -> BTreeSet<Input> {
        let curves =
            contract.curves(market.data).into_iter().map(|curve| Input(Measure::Rho, curve));
        let all =
            curves.chain(contract.short_rate().map(|currency| Input(Measure::Vega, currency)));
        all.filter(|input| self.measures.contains(&input.0)).collect()
    }

    fn bucket_count(&self, input: Input, market: &RateMarket) -> usize {
        if self.buckets { input.labels(market.data).len() } else { 0 }
    }
}

pub fn risk(
    market: &RateMarket,
    trades: &[Trade<Contract>],
    wanted: &Wanted,
    context: &Context,
) -> Result<Risk> {
    if wanted.by_trade {
        let inputs = context
            .while_wanted(trades)
            .flat_map(|trade| wanted.inputs_of(&trade.contract, market));
        let rows: usize = inputs.map(|input| 1 + wanted.bucket_count(input, market)).sum();
        context.hold_memory(BYTES_A_ROW * rows as f64, list_pointer(trades))?;
    }
    let mut risk = Risk { total: Sensitivities::default(), by_trade: Vec::new() };
    if wanted.by_trade {
        risk.by_trade.resize(trades.len(), Sensitivities::default());
    }
    let has_rho = wanted.measures.contains(&Measure::Rho);
    let held = if has_rho {
        sticky_strike::held(market, trades, context)?
    } else {
        vec![None; trades.len()]
    };
    let mut swaps = Vec::new();
    let mut others = BTreeMap::<Input, Vec<&Trade<Contract>>>::new();
    for (trade, held) in zip(trades, &held) {
        if let Contract::OnRates(swaps::Contract::Swap(swap)) = &trade.contract {
            swaps.extend(has_rho.then(|| trade.with_contract(swap)));
        } else {
            for input in wanted.inputs_of(&trade.contract, market) {
                others.entry(input).or_default().push(held.as_ref().unwrap_or(trade));
            }
        }
    }
    add_swaps(&swaps, market, wanted, &mut risk, context)?;
    for (&input, trades) in &others {
        let found = differences(input, trades, market, wanted, &context.part(1, others.len()))?;
        for (trade, derivatives) in zip(trades, found) {
            risk.total.add(input, &derivatives);
            risk.by_trade
                .get_mut(trade.index)
                .into_iter()
                .for_each(|own| own.add(input, &derivatives));
        }
    }
    Ok(risk)
}

fn add_swaps(
    swaps: &[Trade<&swaps::DatedSwap>],
    market: &RateMarket,
    wanted: &Wanted,
    risk: &mut Risk,
    context: &Context,
) -> Result<()> {
    let inputs = market.data.inputs.curves.iter().enumerate().filter(|_| !swaps.is_empty());
    let jacobians: Vec<Option<Jacobian>> = parallel::try_map(inputs, |(curve, inputs)| {
        let discount = (curve != inputs.currency).then_some(&market.curves[inputs.currency]);
        Ok(inputs.quotes.as_ref().map(|quotes| quotes.jacobian(&market.curves[curve], discount)))
    })?;
    let tasks = swaps.chunks(if wanted.by_trade { 1 } else { SWAPS_A_TASK });
    let found = parallel::try_map(tasks.clone(), |swaps| {
        context.poll()?;
        let mut slopes = Slopes::zero(market);
        swaps.iter().for_each(|swap| swap.contract.add_slopes(swap.quantity, market, &mut slopes));
        Ok(by_inputs(slopes, &jacobians, market, wanted))
    })?;
    for (swaps, own) in zip(tasks, found) {
        risk.total.add_all(&own);
        if wanted.by_trade {
            risk.by_trade[swaps[0].index] = own;
        }
    }
    Ok(())
}

/// Turns derivatives by the nodes into those by the quotes or the zero rates.
fn by_inputs(
    mut slopes: Slopes,
    jacobians: &[Option<Jacobian>],
    market: &RateMarket,
    wanted: &Wanted,
) -> Sensitivities {
    let mut all = Sensitivities::default();
    // The curves of indices come last in the list, and pass their share on to their currencies' curves.
    while let Some(own) = slopes.by_curve.pop() {
        let curve = slopes.by_curve.len();
        if own.is_empty() {
            continue;
        }
        let values: Vec<f64> = match &jacobians[curve] {
            Some(jacobian) => {
                let discount = slopes.by_curve.get_mut(market.data.inputs.curves[curve].currency);
                jacobian.by_quotes(own, discount.map_or(&mut [], Vec::as_mut_slice))
            }
            None => zip(own, market.curves[curve].nodes())
                .map(|(slope, (time, _))| slope * time)
                .collect(),
        };
        let total = Estimate::new(values.iter().sum(), slopes.rounding);
        let buckets =
            values.into_iter().filter(|_| wanted.buckets).map(|value| Estimate { value, ..total });
        all.add(Input(Measure::Rho, curve), &Derivatives { total, buckets: buckets.collect() });
    }
    all
}

/// Each trade's derivatives by one input, from its prices at two steps to each side.
fn differences(
    input: Input,
    trades: &[&Trade<Contract>],
    market: &RateMarket,
    wanted: &Wanted,
    context: &Context,
) -> Result<Vec<Derivatives>> {
    let step = if input.0 == Measure::Rho { RATE_STEP } else { VOLATILITY_STEP };
    let count = wanted.bucket_count(input, market);
    context.claim_memory(
        (2 * size_of::<Estimate>() * count * trades.len()) as f64,
        trades[0].pointer.parent(),
    )?;
    let of_bucket = |bucket: Option<usize>| {
        // A quote leaves its curve as it is up to the node before, and an option on an asset needs nothing later.
        let earlier =
            bucket.and_then(|bucket| bucket.checked_sub(1)).filter(|_| input.0 == Measure::Rho);
        let unmoved = earlier.map_or(0.0, |node| market.curves[input.1].nodes()[node].0);
        let is_moved = |trade: &&Trade<Contract>| {
            trade.expiry > unmoved || trade.contract.underlyings().is_empty()
        };
        let moved = Vec::from_iter(trades.iter().copied().filter(is_moved));
        let at = |steps: f64| {
            let data = market.data.shifted(&[input.factor(bucket).by(steps * step)])?;
            prices(&RateMarket::new(&data, market.today)?, &moved, &context.isolated())
        };
        let shifted = parallel::try_map(
            [-2.0, -1.0, 1.0, 2.0].into_iter().filter(|_| !moved.is_empty()),
            at,
        )?;
        let mut found = moved.iter().enumerate().map(|(place, trade)| {
            derivative(std::array::from_fn(|side| shifted[side][place]), step, trade.expiry)
        });
        let all = trades
            .iter()
            .map(|trade| is_moved(trade).then(|| found.next()).flatten().unwrap_or_default());
        let all = Vec::from_iter(all);
        context.advance(1, 1 + count).map(|()| all)
    };
    let found = parallel::try_map([None].into_iter().chain((0..count).map(Some)), of_bucket)?;
    let of_trade = |place: usize| Derivatives {
        total: found[0][place],
        buckets: found[1..].iter().map(|bucket| bucket[place]).collect(),
    };
    Ok((0..trades.len()).map(of_trade).collect())
}

/// Richardson's limit of two central differences. Its error has their gap, the slope of the price's own error, and that
/// error discounted over the trade's life.
fn derivative(prices: [Price; 4], step: f64, life: f64) -> Estimate {
    let [far_down, down, up, far_up] = prices.map(Price::estimate);
    let near = (up.value - down.value) / (2.0 * step);
    let far = (far_up.value - far_down.value) / (4.0 * step);
    let of_prices = (far_up.error - far_down.error).abs() / (4.0 * step) + up.error * life;
    let rounding = 4.0 * f64::EPSILON * up.value.abs() / step;
    Estimate::new(near + (near - far) / 3.0, (near - far).abs() + of_prices + rounding)
}
