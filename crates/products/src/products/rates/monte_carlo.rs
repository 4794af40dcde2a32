//! Every trade by simulation, under the risk-neutral measure.
//!
//! The controls are the discount factor and the discounted legs of a trade's swaps. Two of the schemes
//! cannot share their draws with a coarser path, so the bias comes from a separate run with half the steps.

use std::iter::zip;

use super::bonds::{Bonds, Strip};
use super::method::Sampling;
use super::scheme::{Paths, Step};
use super::trade::Contract;
use crate::base::{Accuracy, Context, Doubt, Price, Result};
use crate::engines::Trade;
use crate::engines::simulation::Simulation;
use crate::math::controls::{CONTROLS, Sums};
use crate::math::elementary::exp;
use crate::math::simd::{Block, WIDTH, ZEROS, combination, lanes, update};
use crate::math::{Estimate, sorted_distinct};

const BATCH: u64 = 512;

/// Trades that share one run. Each holds sums in every batch, so more would take much memory.
const TRADES_A_RUN: usize = 256;

/// The coarse run has one path in this many, on streams that start at this key.
const COARSE_SHARE: u64 = 2;
const COARSE_KEY: u64 = 1 << 62;

pub struct Simulated {
    pub price: Price,
    pub doubt: Option<Doubt>,
    /// For a CMS spread, today's value of the spread itself.
    pub underlying: f64,
}

/// What one trade pays on one date.
struct Flow<'a> {
    trade: usize,
    contract: &'a Contract,
    strips: Vec<Strip>,
}

/// A trade's value with its controls, and its underlying.
type Terms = ([Block; CONTROLS + 1], Block);

struct Date<'a> {
    time: f64,
    /// The log of what fitting the curve does to a payment then.
    fitted: f64,
    flows: Vec<Flow<'a>>,
}

impl Strip {
    /// The floating leg and the annuity, at the start.
    fn legs(&self, state: &[Block]) -> [Block; 2] {
        let ([last, annuity], period) = (&mut [ZEROS; 2], self.swap.period);
        for (loading, &intercept) in zip(self.loadings.column_iter(), &self.intercepts).skip(1) {
            let log = combination(loading.as_slice(), state);
            update!(last, |log| exp(log + intercept));
            update!(annuity, |last| annuity + period * last);
        }
        [last.map(|last| 1.0 - last), *annuity]
    }
}

impl Flow<'_> {
    fn add(
        &self,
        state: &[Block],
        discount: &Block,
        ([value, controls @ ..], underlying): &mut Terms,
    ) {
        let mut add = |control: usize, amount: &Block| {
            let total = &mut controls[control];
            update!(total, |discount, amount| total + discount * amount);
        };
        match *self.contract {
            Contract::Bond(_) => *value = *discount,
            Contract::Options { option, strike, .. } => {
                let [floating, annuity] = &self.strips[0].legs(state);
                update!(value, |discount, floating, annuity| value
                    + discount * option.payoff(floating, strike * annuity));
                add(0, floating);
                add(1, annuity);
            }
            Contract::Spread { option, strike, .. } => {
                let [[first, of_first], [second, of_second]] =
                    &[0, 1].map(|i| self.strips[i].legs(state));
                let spread = lanes!(
                    |first, of_first, second, of_second| first / of_first - second / of_second
                );
                update!(value, |discount, spread| discount * option.payoff(spread, strike));
                update!(underlying, |discount, spread| discount * spread);
                [first, of_first, second, of_second]
                    .into_iter()
                    .enumerate()
                    .for_each(|(control, leg)| add(control, leg));
            }
        }
    }
}

/// The means of a trade's controls.
fn means(bonds: &Bonds, contract: &Contract) -> [f64; CONTROLS] {
    let mut means = [0.0; CONTROLS];
    for (i, swap) in contract.swaps().into_iter().enumerate() {
        let first = if matches!(contract, Contract::Spread { .. }) { 2 * i } else { 0 };
        zip(&mut means[first..], bonds.legs(swap)).for_each(|(mean, leg)| *mean += leg.value);
    }
    means
}

fn dates<'a>(bonds: &Bonds, trades: &[&'a Trade<Contract>]) -> Vec<Date<'a>> {
    let times = sorted_distinct(
        trades.iter().flat_map(|trade| trade.contract.swaps()).map(|swap| swap.start),
    );
    let mut dates: Vec<Date> = times
        .iter()
        .map(|&time| Date { time, fitted: bonds.fitted(time), flows: Vec::new() })
        .collect();
    for (trade, Trade { contract, .. }) in trades.iter().enumerate() {
        for swaps in
            contract.swaps().chunks(if matches!(contract, Contract::Spread { .. }) { 2 } else { 1 })
        {
            let strips = swaps.iter().map(|&swap| bonds.strip(swap)).collect();
            dates[times.partition_point(|&time| time < swaps[0].start)].flows.push(Flow {
                trade,
                contract,
                strips,
            });
        }
    }
    dates
}

/// For each trade, the sums of its value and of its underlying.
fn run(
    bonds: &Bonds,
    dates: &[Date],
    count: usize,
    sampling: Sampling,
    is_coarse: bool,
    context: &Context,
) -> Result<Vec<[Sums; 2]>> {
    let (model, Sampling { simulation, scheme, .. }) = (&bonds.market.model, sampling);
    let stretch = |(start, date): (f64, &Date)| {
        let steps = sampling.steps(date.time - start) >> u8::from(is_coarse);
        (steps, Step::new(model, scheme, (date.time - start) / steps.max(1) as f64))
    };
    let stretches: Vec<(usize, Step)> = [0.0]
        .into_iter()
        .chain(dates.iter().map(|date| date.time))
        .zip(dates)
        .map(stretch)
        .collect();
    let (paths, first_key) = if is_coarse {
        ((simulation.paths / COARSE_SHARE).max(2), COARSE_KEY)
    } else {
        (simulation.paths, 0)
    };
    let simulation = Simulation { paths, ..simulation };
    let batch = |number: u64, paths: usize| {
        let mut sums = vec![<[Sums; 2]>::default(); count];
        for first in (0..paths).step_by(WIDTH) {
            let mut block = Paths::new(
                model,
                scheme,
                simulation.seed,
                first_key + number * BATCH + first as u64,
            );
            let mut terms = vec![Terms::default(); count];
            for (date, (steps, step)) in zip(dates, &stretches) {
                (0..*steps).try_for_each(|_| context.poll().map(|()| block.advance(step)))?;
                let (interest, fitted) = (&block.values[model.state_size()], date.fitted);
                let discount = lanes!(|interest| exp(fitted - interest));
                date.flows
                    .iter()
                    .for_each(|flow| flow.add(&block.values, &discount, &mut terms[flow.trade]));
            }
            for ([of_value, of_underlying], (mut terms, underlying)) in zip(&mut sums, terms) {
                of_value.add(terms, WIDTH.min(paths - first));
                terms[0] = underlying;
                of_underlying.add(terms, WIDTH.min(paths - first));
            }
        }
        context.advance(1, simulation.batches(BATCH)).map(|()| sums)
    };
    let mut totals = vec![<[Sums; 2]>::default(); count];
    simulation.in_batches(BATCH, context, batch, |sums| {
        zip(totals.as_flattened_mut(), sums.as_flattened())
            .for_each(|(total, sums)| total.merge(sums))
    })?;
    Ok(totals)
}

/// One unit of each trade.
pub fn simulate(
    bonds: &Bonds,
    trades: &[&Trade<Contract>],
    sampling: Sampling,
    context: &Context,
) -> Result<Vec<Simulated>> {
    let mut results = Vec::with_capacity(trades.len());
    for some in trades.chunks(TRADES_A_RUN) {
        let (dates, context) = (dates(bonds, some), context.part(some.len(), trades.len()));
        let fine = run(bonds, &dates, some.len(), sampling, false, &context.part(4, 5))?;
        let coarse = run(bonds, &dates, some.len(), sampling, true, &context.part(1, 5))?;
        let result = |(trade, ([value, underlying], [coarse, _])): (
            &&Trade<Contract>,
            ([Sums; 2], [Sums; 2]),
        )| {
            let means = means(bonds, &trade.contract);
            let [found, rough, underlying] =
                [&value, &coarse, &underlying].map(|sums| sums.fit(means).1);
            // At second order, halving the steps moves a price by three times its bias.
            let Estimate { value: change, error: noise } = (found - rough) * (1.0 / 3.0);
            let width = bonds.market.model.volatilities().norm().max(1e-3) * trade.expiry.sqrt();
            let typical = width * if means[1] > 0.0 { means[1] } else { 1.0 }
                / sampling.simulation.paths as f64;
            let (error, doubt) = Doubt::of_sampling(found.error, value.paying(), typical);
            let accuracy = Accuracy::standard_error(error.max(typical))
                .with_bias(change.hypot(0.5 * noise) + 1e-12 * (1.0 + found.value.abs()));
            Simulated {
                price: Price::new(found.value.max(0.0), accuracy),
                doubt,
                underlying: underlying.value,
            }
        };
        results.extend(zip(some, zip(fine, coarse)).map(result));
    }
    Ok(results)
}
