//! Prices of a list of trades: each part by its formula if it has one, and else on a grid.

use std::iter::zip;

use rayon::prelude::*;
use serde::Serialize;
use utoipa::ToSchema;

use super::flat::Flat;
use super::on_grid::Solver;
use super::values::Values;
use super::{Contract, GridSpec, Resolution, american, european, reflection};
use crate::base::{Accuracy, Context, Price, Result, parallel};
use crate::engines::Trade;
use crate::engines::greeks::Greeks;
use crate::engines::grid::{Exercise, Flow, Payoff, PdeProblem, Size, Termination};
use crate::market::{Diffusions, MarketData};
use crate::math::Estimate;
use crate::models::Diffusion;
use crate::quotes::{OptionType, Rates};

/// A number gets a warning if its error is above both this fraction of it and `NEGLIGIBLE_SHARE` of its typical size.
const UNCERTAIN_SHARE: f64 = 0.01;
const NEGLIGIBLE_SHARE: f64 = 1e-3;

/// How prices were computed.
#[derive(Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schema(as = PathDependentMethod)]
pub enum Method {
    /// Every trade was priced by a formula or an integral.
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
    market: &MarketData,
    trades: &[Trade<Contract>],
    resolution: Resolution,
    with_greeks: bool,
    context: &Context,
) -> Result<(Vec<Priced>, Method)> {
    let market = &Diffusions::of(market)?;
    let underlying = &market.assets[0];
    let rates = &market.rates;
    let (mut flows, mut problems) = (Vec::new(), Vec::new());
    for (index, Trade { contract, .. }) in trades.iter().enumerate() {
        let (held, terminable): (Vec<&PdeProblem>, _) = contract
            .terminable
            .iter()
            .partition(|problem| is_never_exercised_early(problem, underlying, rates));
        problems.extend(terminable.into_iter().map(|problem| (index, problem.clone())));
        for flow in held.into_iter().map(|problem| problem.flows[0]).chain(contract.plain) {
            if european::has_formula(&flow, underlying) {
                flows.push((index, flow));
            } else {
                problems.push((index, PdeProblem { flows: vec![flow], termination: None }));
            }
        }
    }
    flows.sort_by(|a, b| a.1.time.total_cmp(&b.1.time));

    let parts = flows.len() + problems.len();
    let untracked = &context.without_progress();
    let of_flows = |flows: &[(usize, Flow)]| {
        let found = european::values(
            &flows.iter().map(|&(_, flow)| flow).collect::<Vec<_>>(),
            underlying,
            rates,
            with_greeks,
            untracked,
        )?;
        context.advance(flows.len(), parts).map(|()| found)
    };
    let at_once = problems.len().min(rayon::current_num_threads());
    let by_boundary = match resolution.is_given() {
        true => vec![None; problems.len()],
        false => americans(&problems, underlying, rates, with_greeks, untracked)?,
    };
    let of_problem = |((_, problem), known): (&(usize, PdeProblem), Option<Values>)| {
        let found =
            match known.or_else(|| reflection::values(problem, underlying, rates, with_greeks)) {
                Some(values) => (values, None),
                None => Solver { problem, market, at_once, context: untracked }
                    .values(resolution, with_greeks)
                    .map(|(values, size)| (values, Some(size)))?,
            };
        context.advance(1, parts).map(|()| found)
    };
    let plain: Vec<Vec<Values>> =
        parallel::try_map(flows.chunk_by(|a, b| a.1.time == b.1.time), of_flows)?;
    let terminable: Vec<(Values, Option<Size>)> =
        problems.par_iter().zip(by_boundary).map(of_problem).collect::<Result<_>>()?;

    let mut totals = vec![Values::default(); trades.len()];
    let indices =
        flows.iter().map(|&(index, _)| index).chain(problems.iter().map(|&(index, _)| index));
    for (index, values) in zip(
        indices,
        plain.into_iter().flatten().chain(terminable.iter().map(|&(values, _)| values)),
    ) {
        totals[index] = totals[index] + values;
    }
    let finish = |(trade, values)| finish(trade, values, (underlying, rates), with_greeks, context);
    let finest = terminable.iter().filter_map(|&(_, size)| size).reduce(Size::most);
    let method =
        finest.map_or(Method::ClosedForm {}, |size| Method::FiniteDifference { grid: size.into() });
    Ok((zip(trades, totals).map(finish).collect(), method))
}

/// The values of those problems that are American options whose boundary can be found without a grid.
fn americans(
    problems: &[(usize, PdeProblem)],
    underlying: &Diffusion,
    rates: &Rates,
    with_greeks: bool,
    context: &Context,
) -> Result<Vec<Option<Values>>> {
    let terms = |(index, (_, problem)): (usize, &(usize, PdeProblem))| {
        american::terms(problem).map(|(key, strike)| (key, strike, index))
    };
    let mut options: Vec<_> = problems.iter().enumerate().filter_map(terms).collect();
    options.sort_by_key(|&(key, ..)| key.order());
    let of_chain = |chain: &[(american::Key, f64, usize)]| {
        let key = chain[0].0;
        let strikes = Vec::from_iter(chain.iter().map(|option| option.1));
        let found = Flat::of(underlying, rates, key.expiry)
            .and_then(|market| american::values(key, &strikes, market, with_greeks, context));
        let indices = chain.iter().map(|option| option.2);
        context.poll().map(|()| Vec::from_iter(zip(indices, found.unwrap_or_default())))
    };
    let found: Vec<_> = parallel::try_map(options.chunk_by(|a, b| a.0 == b.0), of_chain)?;
    let mut values = vec![None; problems.len()];
    found.into_iter().flatten().for_each(|(index, found)| values[index] = Some(found));
    Ok(values)
}

/// Exercise gains interest on the strike and gives up the yield, or the reverse (Merton 1973).
fn is_never_exercised_early(problem: &PdeProblem, underlying: &Diffusion, rates: &Rates) -> bool {
    let (
        Some(Termination::Exercise(_)),
        Flow { time, payoff: Payoff::Option { option, strike }, .. },
    ) = (&problem.termination, problem.flows[0])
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
    trade: &Trade<Contract>,
    values: Values,
    (underlying, rates): (&Diffusion, &Rates),
    with_greeks: bool,
    context: &Context,
) -> Priced {
    let Contract { plain, terminable } = &trade.contract;
    let spot = underlying.spot;
    let warn = |code, message: &str| context.warn_at(trade.pointer, code, || message.into());
    let Some(flow) = plain.or(terminable.as_ref().map(|problem| problem.flows[0])) else {
        return Priced {
            price: Price::new(0.0, Accuracy::bound(0.0)),
            greeks: Greeks::finite([0.0; 4]).filter(|_| with_greeks),
        };
    };
    // Extrapolation can overshoot the price's lower bound, so the price is clamped.
    let is_american = terminable.as_ref().is_some_and(|problem| {
        problem.termination == Some(Termination::Exercise(Exercise::American))
    });
    let least = if is_american { flow.payoff.at(spot) } else { 0.0 };
    let price = match flow.payoff {
        Payoff::Forward { .. } => values.price,
        _ => values
            .price
            .scaled(flow.quantity.signum())
            .clamped(least, f64::INFINITY)
            .scaled(flow.quantity.signum()),
    };

    let deviation = underlying.deviation(rates, trade.expiry).clamp(1e-4, 1.0);
    let size = flow.quantity.abs()
        * if let Payoff::Option { .. } = flow.payoff {
            spot * deviation
        } else {
            flow.payoff.size(spot)
        };
    let is_uncertain = |found: &Estimate, typical: f64| {
        found.error > (UNCERTAIN_SHARE * found.value.abs()).max(NEGLIGIBLE_SHARE * typical)
    };
    if is_uncertain(&price.estimate(), size) {
        warn("coarse_grid", "the error is above 1% of the price. A finer `grid` will lower it.");
    }
    let greeks = Greeks::finite(values.greeks().map(|greek| greek.value * trade.quantity))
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
        && zip(&values.greeks(), inputs).any(|(greek, input)| is_uncertain(greek, size / input))
    {
        warn("greeks_uncertain", "a Greek may be off by more than 1%. A finer `grid` may help.");
    }
    Priced { price: price.scaled(trade.quantity), greeks }
}
