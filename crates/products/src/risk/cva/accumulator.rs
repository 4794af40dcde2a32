//! What is accumulated at one date: exposures, their sensitivities, and what they add to each path's totals.

use std::iter::zip;

use super::book::Chain;
use super::ledger::{Ledger, TradeStates};
use super::margin::Margin;
use super::netting::Netting;
use super::pricer::Pricer;
use super::run::{Purpose, Run};
use super::scenarios::{Scenario, Scenarios};
use super::survival_state::Values;
use super::{NettingSet, ONES, Sensitivity, ZEROS};
use crate::engines::paths::RatePath;
use crate::math::elementary::exp;
use crate::math::moments::{Moments, Running};
use crate::math::simd::{BLOCKS, WIDE, WideBlock, joined, update};
use crate::quotes::Rates;
use crate::quotes::credit::Credit;

/// The columns of a date before its sensitivities: EE and ENE, each plain and discounted.
pub const EXPOSURES: usize = 4;

/// The columns of the totals before the market sensitivities: CVA, DVA and the credit sensitivity.
pub const ADJUSTMENTS: usize = 3;

/// What a unit of discounted exposure at one date adds to each of the [`ADJUSTMENTS`].
fn loss_weights(set: &NettingSet, [from, to]: [f64; 2]) -> [f64; ADJUSTMENTS] {
    let loss = |credit: &Credit| (1.0 - credit.recovery) * credit.default_between(from, to);
    let counterparty = &set.counterparty;
    let is_wanted = set.sensitivities.contains(&Sensitivity::Credit);
    let by_hazard = to * counterparty.survival(to) - from * counterparty.survival(from);
    let by_hazard = if is_wanted { (1.0 - counterparty.recovery) * by_hazard } else { 0.0 };
    [loss(counterparty), set.own.as_deref().map_or(0.0, loss), by_hazard]
}

/// The weight of the credit sensitivity, split by step of the hazard rate. Empty unless buckets are wanted.
pub fn credit_buckets(set: &NettingSet, span: [f64; 2]) -> Vec<f64> {
    let credit = &set.counterparty;
    let [from, to] = span.map(|time| {
        credit.times_in_steps(time).into_iter().map(move |spent| spent * credit.survival(time))
    });
    zip(from, to)
        .map(|(from, to)| (1.0 - credit.recovery) * (to - from))
        .filter(|_| set.with_buckets)
        .collect()
}

fn accumulate(total: &mut WideBlock, weight: f64, amount: &WideBlock) {
    update!(total, |amount| weight.mul_add(amount, total));
}

pub struct DateAccumulator<'a> {
    pricer: &'a Pricer<'a>,
    scenarios: &'a Scenarios,
    /// The observations of the date, and of the call whose balance it holds.
    observation: usize,
    call: usize,
    margin: Margin,
    losses: [f64; ADJUSTMENTS],
    credit_buckets: Vec<f64>,
    /// The deterministic part of each scenario's discount factor.
    discounts: Vec<f64>,
    /// The unit of the exposures that are kept, if any are.
    keeps: Option<f64>,
    /// The running sums of the date's columns. Empty if only the totals are wanted.
    columns: Vec<Running>,
    pub kept: Vec<f32>,
    /// The chains that are averaged over, each with the index of its book.
    open: Vec<(usize, &'a Chain)>,
    /// Whether the collateral was called before this date.
    lagged: bool,
    /// A wide block's value of the trades whose state is certain or drawn, now and at the margin call.
    settled: [WideBlock; 2],
    /// The wide block's exposure in each scenario; `negative` is its negative exposure in today's market.
    positive: Vec<WideBlock>,
    negative: WideBlock,
    /// The stochastic part of the wide block's discount factor.
    moving: WideBlock,
    spare: WideBlock,
}

impl<'a> DateAccumulator<'a> {
    pub fn new(run: &Run<'a>, scenarios: &'a Scenarios, index: usize, keeps: Option<f64>) -> Self {
        let set = run.pricer.set;
        let schedule = run.schedule;
        let span @ [_, time] = [schedule.dates[index.saturating_sub(1)], schedule.dates[index]];
        let discount = |rates: &Rates| (-rates.mean_integral(time)).clamp(-200.0, 200.0).exp();
        let columns = match run.purpose {
            Purpose::Report { .. } => EXPOSURES + scenarios.stencils.len(),
            Purpose::Comparison => 0,
        };
        let books = run.pricer.books.iter().enumerate();
        let chains =
            books.flat_map(|(index, book)| book.chains.iter().map(move |chain| (index, chain)));
        Self {
            pricer: run.pricer,
            scenarios,
            observation: schedule.observations.partition_point(|&observation| observation < time),
            call: schedule.calls[index],
            margin: Margin {
                collateral: set.collateral.on(time),
                span,
                spreads_spikes: set.spreads_spikes(),
            },
            losses: loss_weights(set, span),
            credit_buckets: credit_buckets(set, span),
            discounts: scenarios
                .scenarios
                .iter()
                .map(|scenario| discount(&scenario.rates))
                .collect(),
            keeps,
            columns: vec![Running::new(run.simulation.by_lane); columns],
            kept: Vec::with_capacity(keeps.map_or(0, |_| run.batch_paths() as usize)),
            open: chains.filter(|(_, chain)| !chain.sampled).collect(),
            lagged: schedule.observations[schedule.calls[index]] < time,
            settled: [ZEROS; 2],
            positive: vec![ZEROS; scenarios.scenarios.len()],
            negative: ZEROS,
            moving: ONES,
            spare: ZEROS,
        }
    }

    /// `z` is the rate less its mean, and `values` are those of every view.
    pub fn measure(
        &mut self,
        trade_states: &mut TradeStates,
        rate: &[RatePath; BLOCKS],
        z: &WideBlock,
        values: &[Values],
    ) {
        let Pricer { set, books, swaps_apart, .. } = self.pricer;
        let TradeStates { live, draws, survival_states, swaps, ledger, totals, .. } = trade_states;
        let margin = self.margin;
        let Ledger { scenarios: accounts, trades } = ledger;
        let since = margin.span[0] - 2.0 * margin.collateral.margin_period;
        accounts
            .iter_mut()
            .chain(&mut *trades)
            .for_each(|account| account.forget(self.call, since));
        if set.market.rates.is_stochastic() {
            let (moving, integral) = (&mut self.moving, &mut self.spare);
            joined(rate, |rate| &rate.integral, integral);
            update!(moving, |integral| exp((-integral).min(200.0)));
        }
        let netting = |scenario: usize| {
            let Scenario { views, swaps: own, .. } = &self.scenarios.scenarios[scenario];
            let open = &self.open;
            let collateral = margin.collateral;
            let lagged = self.lagged;
            let swaps = swaps.values.get(*own);
            Netting {
                books,
                open,
                collateral,
                lagged,
                views,
                values,
                survival_states,
                swaps,
                draws,
            }
        };
        for (scenario, positive) in self.positive.iter_mut().enumerate().skip(1) {
            let moved = netting(scenario);
            moved.mean_exposure(1.0, moved.settled(false, &mut self.settled), positive);
        }
        let todays = netting(0);
        if let Some(per_unit) = self.keeps.map(f64::recip) {
            match accounts.first() {
                Some(account) => self.spare = margin.exposure(1.0, account),
                None => todays.exposure(todays.settled(true, &mut self.settled), &mut self.spare),
            }
            let drawn = &self.spare;
            let kept = &mut [0.0; WIDE];
            update!(kept, |drawn| (drawn * per_unit) as f32);
            self.kept.extend_from_slice(&kept[..*live]);
        }
        let settled = todays.settled(false, &mut self.settled);
        todays.mean_exposure(1.0, settled, &mut self.positive[0]);
        todays.mean_exposure(-1.0, settled, &mut self.negative);
        let exposures = self.positive.iter_mut().map(|exposure| (1.0, exposure));
        let mut spikes = Vec::new();
        for ((side, exposure), account) in zip(
            exposures.chain([(-1.0, &mut self.negative)]),
            accounts.iter().chain(accounts.first()),
        ) {
            margin.correct(side, account, exposure);
            spikes.extend(margin.spikes(side, account));
        }

        let (totals, shares) = totals
            .split_at_mut(ADJUSTMENTS + self.scenarios.stencils.len() + self.credit_buckets.len());
        let weight = self.losses[0] * self.discounts[0];
        let moving = &self.moving;
        let wants_shares = !shares.is_empty();
        let mut give = |trade: usize, [ratio, value]: [&WideBlock; 2]| {
            let total = &mut shares[trade];
            update!(total, |ratio, value, moving| total + weight * ratio * value * moving);
        };
        if !trades.is_empty() {
            let exposure = &mut { *spikes.first().unwrap_or(&ZEROS) };
            let at_date = &self.positive[0];
            update!(exposure, |at_date| exposure + at_date);
            let shares = margin.share_out(exposure, &accounts[0], trades);
            shares.iter().enumerate().for_each(|(trade, share)| give(trade, [&ONES, share]));
        } else if wants_shares {
            let ratio = todays.share_out(settled, &mut give);
            for (trade, own) in zip(&set.swaps, swaps_apart) {
                give(trade.index, [&ratio, &own.values[self.observation].on(z, &swaps.fixed)]);
            }
        }
        self.add_up(totals, Some(*live));
        if let Some(negative) = spikes.pop() {
            (self.positive, self.negative) = (spikes, negative);
            self.add_up(totals, None);
        }
    }

    /// How today's exposure moves with today's value.
    fn slope_today(&self) -> f64 {
        let collateral = self.margin.collateral;
        let value = self.pricer.value().value;
        let step = 1e-6 * value.abs().max(1e-6);
        let [up, down] = [value + step, value - step]
            .map(|value| collateral.exposure(1.0, value, collateral.call(value)));
        // The slope is 0 or 1, or their mean at a kink.
        ((up - down) / step).round() / 2.0
    }

    /// Adds the exposures to a wide block's totals. If `live` is given, also adds that many paths to the profile.
    fn add_up(&mut self, totals: &mut [WideBlock], live: Option<usize>) {
        let slope_today = (self.observation == 0).then(|| self.slope_today());
        let Self { losses, discounts, columns, positive, negative, moving, spare, .. } = self;
        let (columns, live) = live.map_or((&mut [][..], 0), |live| (&mut columns[..], live));
        let (adjustments, totals) = totals.split_at_mut(ADJUSTMENTS);
        let (slopes, buckets) = totals.split_at_mut(self.scenarios.stencils.len());
        // A known discount factor only scales a column, which `moments` does.
        let is_stochastic = self.pricer.set.market.rates.is_stochastic();
        for (columns, exposure) in zip(columns.chunks_mut(2), [&positive[0], &*negative]) {
            columns[0].add(&exposure[..live]);
            if is_stochastic {
                update!(spare, |exposure, moving| exposure * moving);
                columns[1].add(&spare[..live]);
            }
        }
        for exposure in positive.iter_mut().chain([&mut *negative]).filter(|_| is_stochastic) {
            update!(exposure, |moving| exposure * moving);
        }
        let weighted = zip(*losses, [&positive[0], &*negative, &positive[0]])
            .chain(self.credit_buckets.iter().map(|&weight| (weight, &positive[0])));
        for (total, (weight, exposure)) in zip(adjustments.iter_mut().chain(buckets), weighted) {
            if weight != 0.0 {
                accumulate(total, weight * discounts[0], exposure);
            }
        }
        for (index, (stencil, total)) in zip(&self.scenarios.stencils, slopes).enumerate() {
            let [(a, first), (b, second), (c, third)] = stencil
                .terms
                .map(|(scenario, weight)| (weight * discounts[scenario], &positive[scenario]));
            update!(spare, |first, second, third| a.mul_add(first, b.mul_add(second, c * third)));
            accumulate(total, losses[0], spare);
            slope_today
                .zip(stencil.today)
                .inspect(|(slope, derivative)| spare.fill(slope * derivative));
            if let Some(column) = columns.get_mut(EXPOSURES + index) {
                column.add(&spare[..live]);
            }
        }
    }

    /// The moments of each column.
    pub fn moments(&self) -> impl Iterator<Item = Moments> {
        let is_stochastic = self.pricer.set.market.rates.is_stochastic();
        (0..self.columns.len()).map(move |column| match column {
            1 | 3 => self.columns[column - usize::from(!is_stochastic)]
                .moments()
                .scaled(self.discounts[0]),
            _ => self.columns[column].moments(),
        })
    }
}
