//! Prices of a list of trades: each part by its formula if it has one, and else on a grid.

use std::iter::zip;

use rayon::prelude::*;
use serde::Serialize;
use utoipa::ToSchema;

use super::flat::Market;
use super::on_grid::Solver;
use super::values::Values;
use super::{Contract, GridSpec, Resolution, american, european, reflection};
use crate::base::{Accuracy, Context, Price, Result};
use crate::engines::greeks::Greeks;
use crate::engines::grid::{Exercise, Flow, Gate, Payoff, Size, Sweep};
use crate::engines::{Trade, trade_pointer};
use crate::math::Estimate;
use crate::models::Underlying;
use crate::quotes::{OptionType, Rates};

/// An error above both this share of a number and that share of its typical size gets a warning.
const DOUBTFUL_SHARE: f64 = 0.01;
const NEGLIGIBLE_SHARE: f64 = 1e-3;

/// How prices were computed.
#[derive(Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schema(as = PathDependentMethod)]
pub enum Method {
    /// Every trade has a formula, or an integral.
    ClosedForm {},
    /// Some trades needed finite differences.
    FiniteDifference {
        /// The finest grid used.
        grid: GridSpec,
    },
}

pub struct Priced {
    pub price: Price,
    pub greeks: Option<Greeks>,
}

pub fn price(
    underlying: &Underlying,
    rates: &Rates,
    trades: &[Trade<Contract>],
    resolution: Resolution,
    with_greeks: bool,
    context: &Context,
) -> Result<(Vec<Priced>, Method)> {
    let (mut flows, mut sweeps) = (Vec::new(), Vec::new());
    for (place, Trade { contract, .. }) in trades.iter().enumerate() {
        let (held, gated): (Vec<&Sweep>, _) = contract
            .gated
            .iter()
            .partition(|sweep| is_never_exercised_early(sweep, underlying, rates));
        sweeps.extend(gated.into_iter().map(|sweep| (place, sweep.clone())));
        for flow in held.into_iter().map(|sweep| sweep.flows[0]).chain(contract.plain) {
            if european::has_formula(&flow, underlying) {
                flows.push((place, flow));
            } else {
                sweeps.push((place, Sweep { flows: vec![flow], gate: None }));
            }
        }
    }
    flows.sort_by(|a, b| a.1.time.total_cmp(&b.1.time));

    let (parts, aside) = (flows.len() + sweeps.len(), &context.aside());
    let of_flows = |flows: &[(usize, Flow)]| {
        let found = european::values(
            &flows.iter().map(|&(_, flow)| flow).collect::<Vec<_>>(),
            underlying,
            rates,
            with_greeks,
            aside,
        )?;
        context.advance(flows.len(), parts).map(|()| found)
    };
    let at_once = sweeps.len().min(rayon::current_num_threads());
    let by_boundary = match resolution.is_given() {
        true => vec![None; sweeps.len()],
        false => americans(&sweeps, underlying, rates, with_greeks, aside)?,
    };
    let of_sweep = |((_, sweep), known): (&(usize, Sweep), Option<Values>)| {
        let found =
            match known.or_else(|| reflection::values(sweep, underlying, rates, with_greeks)) {
                Some(values) => (values, None),
                None => Solver { sweep, underlying, rates, at_once, context: aside }
                    .values(resolution, with_greeks)
                    .map(|(values, size)| (values, Some(size)))?,
            };
        context.advance(1, parts).map(|()| found)
    };
    let plain: Vec<Vec<Values>> =
        flows.par_chunk_by(|a, b| a.1.time == b.1.time).map(of_flows).collect::<Result<_>>()?;
    let gated: Vec<(Values, Option<Size>)> =
        sweeps.par_iter().zip(by_boundary).map(of_sweep).collect::<Result<_>>()?;

    let mut totals = vec![Values::default(); trades.len()];
    let places =
        flows.iter().map(|&(place, _)| place).chain(sweeps.iter().map(|&(place, _)| place));
    for (place, values) in
        zip(places, plain.into_iter().flatten().chain(gated.iter().map(|&(values, _)| values)))
    {
        totals[place] = totals[place] + values;
    }
    let finish = |(place, (trade, values))| {
        finish(place, trade, values, (underlying, rates), with_greeks, context)
    };
    let finest = gated.iter().filter_map(|&(_, size)| size).reduce(Size::most);
    let method =
        finest.map_or(Method::ClosedForm {}, |size| Method::FiniteDifference { grid: size.into() });
    Ok((zip(trades, totals).enumerate().map(finish).collect(), method))
}

/// The values of those sweeps that are American options whose boundary can be found without a grid.
fn americans(
    sweeps: &[(usize, Sweep)],
    underlying: &Underlying,
    rates: &Rates,
    with_greeks: bool,
    context: &Context,
) -> Result<Vec<Option<Values>>> {
    let terms = |(index, (_, sweep)): (usize, &(usize, Sweep))| {
        american::terms(sweep).map(|(key, strike)| (key, strike, index))
    };
    let mut options: Vec<_> = sweeps.iter().enumerate().filter_map(terms).collect();
    options.sort_by_key(|&(key, ..)| key.order());
    let of_chain = |chain: &[(american::Key, f64, usize)]| {
        let (key, strikes) = (chain[0].0, Vec::from_iter(chain.iter().map(|option| option.1)));
        let found = Market::of(underlying, rates, key.expiry)
            .and_then(|market| american::values(key, &strikes, market, with_greeks, context));
        let indices = chain.iter().map(|option| option.2);
        context.poll().map(|()| Vec::from_iter(zip(indices, found.unwrap_or_default())))
    };
    let found: Vec<_> =
        options.par_chunk_by(|a, b| a.0 == b.0).map(of_chain).collect::<Result<_>>()?;
    let mut values = vec![None; sweeps.len()];
    found.into_iter().flatten().for_each(|(index, found)| values[index] = Some(found));
    Ok(values)
}

/// Exercise gains interest on the strike and gives up the yield, or the reverse (Merton 1973).
fn is_never_exercised_early(sweep: &Sweep, underlying: &Underlying, rates: &Rates) -> bool {
    let (Some(Gate::Exercise(_)), Flow { time, payoff: Payoff::Option { option, strike }, .. }) =
        (&sweep.gate, sweep.flows[0])
    else {
        return false;
    };
    let (Some(rate), Some(dividend_yield)) =
        (rates.flat_until(time), underlying.dividend_yield.flat_until(time))
    else {
        return false;
    };
    strike >= 0.0
        && if option == OptionType::Call {
            rate > 0.0 && dividend_yield <= 0.0
        } else {
            rate < 0.0 && dividend_yield >= 0.0
        }
}

fn finish(
    place: usize,
    trade: &Trade<Contract>,
    values: Values,
    (underlying, rates): (&Underlying, &Rates),
    with_greeks: bool,
    context: &Context,
) -> Priced {
    let (Contract { plain, gated }, spot) = (&trade.contract, underlying.spot);
    let warn = |code, message: &str| context.warn_at(trade_pointer(place), code, || message.into());
    let Some(flow) = plain.or(gated.as_ref().map(|sweep| sweep.flows[0])) else {
        return Priced {
            price: Price::new(0.0, Accuracy::bound(0.0)),
            greeks: Greeks::finite([0.0; 4]).filter(|_| with_greeks),
        };
    };
    // Extrapolation can step past what no price goes under.
    let is_american =
        gated.as_ref().is_some_and(|sweep| sweep.gate == Some(Gate::Exercise(Exercise::American)));
    let least = if is_american { flow.payoff.at(spot) } else { 0.0 };
    let price = match flow.payoff {
        Payoff::Forward { .. } => values.price,
        _ => {
            (values.price * flow.quantity.signum()).clamped(least, f64::INFINITY)
                * flow.quantity.signum()
        }
    };

    let deviation = underlying.deviation(rates, trade.expiry).clamp(1e-4, 1.0);
    let size = flow.quantity.abs()
        * if let Payoff::Option { .. } = flow.payoff {
            spot * deviation
        } else {
            flow.payoff.size(spot)
        };
    let is_doubtful = |found: &Estimate, typical: f64| {
        found.error > (DOUBTFUL_SHARE * found.value.abs()).max(NEGLIGIBLE_SHARE * typical)
    };
    if is_doubtful(&price, size) {
        warn("coarse_grid", "the error is above 1% of the price. A finer `grid` will lower it.");
    }
    let greeks = Greeks::finite(values.greeks.map(|greek| greek.value * trade.quantity))
        .filter(|_| with_greeks);
    let inputs = [
        spot * deviation,
        (spot * deviation).powi(2),
        deviation / trade.expiry.sqrt(),
        deviation / trade.expiry,
    ];
    if with_greeks && greeks.is_none() {
        warn(
            "no_greeks",
            "the asset is certain to end on the strike, where the payoff has no derivatives.",
        );
    } else if with_greeks
        && zip(&values.greeks, inputs).any(|(greek, input)| is_doubtful(greek, size / input))
    {
        warn("greeks_uncertain", "a Greek may be off by more than 1%. A finer `grid` may help.");
    }
    let accuracy = if values.unproved { Accuracy::estimate } else { Accuracy::bound };
    Priced { price: Price::new(price.value, accuracy(price.error)).scaled(trade.quantity), greeks }
}
