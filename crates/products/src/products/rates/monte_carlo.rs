//! Prices any trade by simulation, under the risk-neutral measure.
//!
//! The control variates are the discounted legs of a trade's swaps. Two of the schemes cannot share their draws with a
//! coarser path, so the bias comes from a separate run with half the steps.

use std::iter::zip;

use super::bonds::{Bonds, Strip};
use super::method::Sampler;
use super::scheme::{Paths, Scheme, Step};
use super::trade::Contract;
use crate::base::{Accuracy, AccuracyWarning, Context, Price, Result, step_bias};
use crate::engines::Trade;
use crate::engines::simulation::{Batch, PathModel, PathPayoff, Simulation};
use crate::engines::swap::Legs;
use crate::math::controls::{CONTROLS, Sums};
use crate::math::elementary::exp;
use crate::math::normals::Normals;
use crate::math::simd::{Block, WIDTH, ZEROS, combination, lanes, update};
use crate::math::{Estimate, sorted_distinct};
use crate::models::wishart::Model;

/// The most trades that share one run. Each keeps sums in every batch, so more would take too much memory.
const TRADES_A_RUN: usize = 256;

/// The coarse run has one path in this many.
const COARSE_SHARE: u64 = 2;

/// The order of the time steps' error.
const ORDER: f64 = 2.0;

pub struct Simulated {
    pub price: Price,
    pub warning: Option<AccuracyWarning>,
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
    /// The log of the factor that fitting today's curve applies to a payment on this date.
    fitted: f64,
    flows: Vec<Flow<'a>>,
}

impl Strip {
    /// The floating leg and the annuity, at the start.
    fn legs(&self, state: &[Block]) -> [Block; 2] {
        let [last, annuity] = &mut [ZEROS; 2];
        for (k, (loading, &intercept)) in
            zip(self.loadings.column_iter(), &self.intercepts).enumerate().skip(1)
        {
            let period = self.swap.accrual(k);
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
    for (i, swap) in contract.swaps().iter().enumerate() {
        let first = if matches!(contract, Contract::Spread { .. }) { 2 * i } else { 0 };
        let Legs { floating, annuity } = bonds.legs(swap);
        means[first] += floating.value;
        means[first + 1] += annuity.value;
    }
    means
}

fn dates<'a>(bonds: &Bonds, trades: &[&'a Trade<Contract>]) -> Vec<Date<'a>> {
    let times = sorted_distinct(
        trades.iter().flat_map(|trade| trade.contract.swaps()).map(|swap| swap.start()),
    );
    let mut dates: Vec<Date> = times
        .iter()
        .map(|&time| Date { time, fitted: bonds.fitted(time), flows: Vec::new() })
        .collect();
    for (trade, Trade { contract, .. }) in trades.iter().enumerate() {
        for swaps in
            contract.swaps().chunks(if matches!(contract, Contract::Spread { .. }) { 2 } else { 1 })
        {
            let strips = swaps.iter().map(|swap| bonds.strip(swap)).collect();
            dates[times.partition_point(|&time| time < swaps[0].start())].flows.push(Flow {
                trade,
                contract,
                strips,
            });
        }
    }
    dates
}

/// The short rate, from one date of the trades to the next.
struct ShortRate<'a> {
    model: &'a Model,
    scheme: Scheme,
    /// For each trade date, the number of steps up to it, and the constants of the steps since the previous date.
    stretches: Vec<(usize, Step)>,
}

impl<'a> ShortRate<'a> {
    fn new(model: &'a Model, dates: &[Date], sampler: Sampler, is_coarse: bool) -> Self {
        let stretch = |(taken, start): &mut (usize, f64), date: &Date| {
            let length = date.time - std::mem::replace(start, date.time);
            let steps = sampler.steps(length) >> u8::from(is_coarse);
            *taken += steps;
            Some((*taken, Step::new(model, sampler.scheme, length / steps.max(1) as f64)))
        };
        Self {
            model,
            scheme: sampler.scheme,
            stretches: dates.iter().scan((0, 0.0), stretch).collect(),
        }
    }

    fn constants(&self, step: usize) -> &Step {
        &self.stretches[self.stretches.partition_point(|&(taken, _)| taken <= step)].1
    }
}

impl<'a> PathModel for ShortRate<'a> {
    type Paths = Paths<'a>;
    type Scratch = ();

    fn batch_paths(&self) -> u64 {
        128
    }

    fn factors(&self) -> usize {
        Paths::factors(self.model)
    }

    fn steps(&self) -> usize {
        self.stretches.last().map_or(0, |&(taken, _)| taken)
    }

    fn step_length(&self, step: usize) -> f64 {
        self.constants(step).length
    }

    fn scratch(&self, _: Batch) {}

    fn start(&self, normals: &mut Normals, (): &mut ()) -> Paths<'a> {
        Paths::new(self.model, self.scheme, &mut normals.stream)
    }

    fn step(
        &self,
        step: usize,
        paths: &mut Paths,
        normals: &mut Normals,
        (): &mut (),
    ) -> Result<()> {
        paths.advance(self.constants(step), normals);
        Ok(())
    }
}

/// What the trades pay on a batch of paths.
struct Flows<'a> {
    short_rate: &'a ShortRate<'a>,
    dates: &'a [Date<'a>],
    paths: usize,
    /// The terms so far, indexed by block and then by trade.
    terms: Vec<Vec<Terms>>,
}

impl<'a> PathPayoff<ShortRate<'a>> for Flows<'a> {
    /// For each trade, the sums of its value followed by the sums of its underlying.
    type Sums = Vec<Sums>;

    fn observe(&mut self, date: usize, block: usize, paths: &Paths, (): &mut ()) {
        let ShortRate { model, stretches, .. } = self.short_rate;
        let Ok(index) = stretches.binary_search_by_key(&date, |&(taken, _)| taken) else { return };
        let Date { fitted, ref flows, .. } = self.dates[index];
        let interest = &paths.values[model.state_size()];
        let discount = lanes!(|interest| exp(fitted - interest));
        flows.iter().for_each(|flow| {
            flow.add(&paths.values, &discount, &mut self.terms[block][flow.trade])
        });
    }

    fn finish(self, _: &[Paths]) -> Result<Vec<Sums>> {
        let mut sums = vec![Sums::default(); 2 * self.terms[0].len()];
        for (block, terms) in self.terms.into_iter().enumerate() {
            let count = WIDTH.min(self.paths - block * WIDTH);
            for ([of_value, of_underlying], (mut terms, underlying)) in
                zip(sums.as_chunks_mut().0, terms)
            {
                of_value.add(terms, count);
                terms[0] = underlying;
                of_underlying.add(terms, count);
            }
        }
        Ok(sums)
    }
}

/// Prices one unit of each trade.
pub fn simulate(
    bonds: &Bonds,
    trades: &[&Trade<Contract>],
    sampler: Sampler,
    context: &Context,
) -> Result<Vec<Simulated>> {
    let simulation = sampler.simulation;
    let fewer = Simulation {
        paths: (simulation.paths / COARSE_SHARE).max(2),
        seed: !simulation.seed,
        ..simulation
    };
    let mut results = Vec::with_capacity(trades.len());
    for some in trades.chunks(TRADES_A_RUN) {
        let dates = dates(bonds, some);
        let context = context.part(some.len(), trades.len());
        let run = |simulation: &Simulation, is_coarse: bool, context: &Context| {
            let short_rate = &ShortRate::new(&bonds.market.model, &dates, sampler, is_coarse);
            let flows = |Batch { paths, .. }| {
                let terms = vec![vec![Terms::default(); some.len()]; paths.div_ceil(WIDTH)];
                Flows { short_rate, dates: &dates, paths, terms }
            };
            simulation.run(short_rate, flows, context)
        };
        let fine = run(&simulation, false, &context.part(4, 5))?;
        let coarse = run(&fewer, true, &context.part(1, 5))?;
        let result = |(index, trade): (usize, &&Trade<Contract>)| {
            let [value, underlying, coarse] =
                [&fine[2 * index], &fine[2 * index + 1], &coarse[2 * index]];
            let means = means(bonds, &trade.contract);
            let [found, rough, underlying] =
                [value, coarse, underlying].map(|sums| sums.fit(means, simulation.by_lane).1);
            let sampled =
                |mean: Estimate| Price::new(mean.value, Accuracy::standard_error(mean.error));
            let change = (sampled(rough) + sampled(found).scaled(-1.0)).estimate();
            let width = bonds.market.model.volatilities().norm().max(1e-3) * trade.expiry.sqrt();
            let typical =
                width * if means[1] > 0.0 { means[1] } else { 1.0 } / simulation.paths as f64;
            let (error, warning) =
                AccuracyWarning::of_sampling(found.error, value.paying(), typical);
            let accuracy = Accuracy::standard_error(error.max(typical))
                + step_bias(change, 2.0, ORDER).widened(1e-12 * (1.0 + found.value.abs()));
            Simulated {
                price: Price::new(found.value.max(0.0), accuracy),
                warning,
                underlying: underlying.value,
            }
        };
        results.extend(some.iter().enumerate().map(result));
    }
    Ok(results)
}
