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
use super::{ADJUSTMENTS, NettingSet, ONES, ZEROS, accumulate, by_lane};
use crate::engines::paths::RatePath;
use crate::math::elementary::exp;
use crate::math::moments::{Moments, Running};
use crate::math::simd::{BLOCKS, Block, WIDE, WideBlock, joined, update};
use crate::quotes::Rates;

/// The columns of a date before its sensitivities: EE and ENE, each plain and discounted.
pub const EXPOSURES: usize = 4;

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

pub struct DateAccumulator<'a> {
    pricer: &'a Pricer,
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
    /// For wrong-way risk, each path's value and discounted exposure, in the same unit.
    pub by_path: Option<(f64, Vec<[f32; 2]>)>,
    /// How many times as likely as on average each path's default is, if that is known.
    odds: Option<&'a [f32]>,
    /// The sum in each lane of the discounted exposure and negative exposure, with their spikes.
    pub counted: [Block; 2],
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
    pub fn new(run: &Run<'a>, scenarios: &'a Scenarios, index: usize, keeps: bool) -> Self {
        let Pricer { set, dynamics, unit, .. } = run.pricer;
        let schedule = run.schedule;
        let span @ [_, time] = schedule.span(index);
        let discount = |rates: &Rates| (-rates.mean_integral(time)).clamp(-200.0, 200.0).exp();
        let columns = match run.purpose {
            Purpose::Report { .. } => EXPOSURES + scenarios.stencils.len(),
            Purpose::Contributions(_) | Purpose::Comparison => 0,
        };
        let books = run.pricer.books.iter().enumerate();
        let chains =
            books.flat_map(|(index, book)| book.chains.iter().map(move |chain| (index, chain)));
        Self {
            pricer: run.pricer,
            scenarios,
            observation: schedule.observations.partition_point(|&observation| observation < time),
            call: schedule.calls[index],
            margin: Margin::new(set, span),
            losses: set.weights(&dynamics.rates[0], span),
            credit_buckets: credit_buckets(set, span),
            discounts: scenarios
                .scenarios
                .iter()
                .map(|scenario| discount(&scenario.rates))
                .collect(),
            keeps: keeps.then_some(*unit),
            columns: vec![Running::new(run.simulation.by_lane); columns],
            kept: Vec::new(),
            by_path: (set.keeps_paths && columns > 0).then(|| (*unit, Vec::new())),
            odds: if let Purpose::Contributions(odds) = run.purpose {
                Some(&odds[index])
            } else {
                None
            },
            counted: Default::default(),
            open: chains.filter(|(_, chain)| !chain.sampled).collect(),
            lagged: schedule.observations[schedule.calls[index]] < time,
            settled: [ZEROS; 2],
            positive: vec![ZEROS; scenarios.scenarios.len()],
            negative: ZEROS,
            moving: ONES,
            spare: ZEROS,
        }
    }

    /// `rate` is the first currency's, if it moves, and `values` are those of every view.
    pub fn measure(
        &mut self,
        trade_states: &mut TradeStates,
        rate: Option<&[RatePath; BLOCKS]>,
        values: &[Values],
    ) {
        let Pricer { set, books, .. } = self.pricer;
        let TradeStates { first_path, live, draws, survival_states, held, apart, ledger, totals } =
            trade_states;
        let margin = self.margin;
        let Ledger { scenarios: accounts, trades } = ledger;
        let since = margin.earliest_payment();
        accounts
            .iter_mut()
            .chain(&mut *trades)
            .for_each(|account| account.forget(self.call, since));
        if let Some(rate) = rate {
            let (moving, integral) = (&mut self.moving, &mut self.spare);
            joined(rate, |rate| &rate.integral, integral);
            update!(moving, |integral| exp((-integral).min(200.0)));
        }
        let netting = |scenario: usize| {
            let Scenario { views, valued, .. } = &self.scenarios.scenarios[scenario];
            let open = &self.open;
            let collateral = margin.collateral;
            let lagged = self.lagged;
            Netting {
                books,
                open,
                collateral,
                lagged,
                views,
                values,
                survival_states,
                closed_form: held.get(*valued),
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
        let moving = &mut { self.moving };
        // A path's chance of default rests on the state that it has drawn, so its exposure must be of that state too.
        let counted =
            accounts.first().filter(|_| set.keeps_paths || !trades.is_empty()).map(|account| {
                let mut counted =
                    if set.keeps_paths { margin.exposure(1.0, account) } else { self.positive[0] };
                spikes.first().inspect(|spikes| accumulate(&mut counted, 1.0, spikes));
                (account, counted)
            });
        if let Some(((unit, kept), (account, counted))) =
            self.by_path.as_mut().zip(counted.as_ref())
        {
            let of_path = |path: usize| {
                [account.value[path], self.discounts[0] * moving[path] * counted[path]]
            };
            kept.extend((0..*live).map(|path| of_path(path).map(|own| (own / *unit) as f32)));
        }
        if let Some(odds) = self.odds.map(|odds| &odds[*first_path..][..WIDE]) {
            update!(moving, |odds| moving * f64::from(odds));
        }
        let wants_shares = !shares.is_empty();
        let mut give = |trade: usize, [ratio, value]: [&WideBlock; 2]| {
            let total = &mut shares[trade];
            update!(total, |ratio, value, moving| total + weight * ratio * value * moving);
        };
        if let Some((account, counted)) = counted.filter(|_| !trades.is_empty()) {
            let shares = margin.share_out(&counted, account, trades);
            shares.iter().enumerate().for_each(|(trade, share)| give(trade, [&ONES, share]));
        } else if wants_shares {
            let ratio = todays.share_out(settled, &mut give);
            for (trade, own) in zip(&*set.closed_form, &*apart) {
                give(trade.index, [&ratio, &own.now]);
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
        let value = self.pricer.value.value;
        let step = 1e-6 * value.abs().max(1e-6);
        let [up, down] = [value + step, value - step]
            .map(|value| collateral.exposure(1.0, value, collateral.call(value)));
        // The slope is 0 or 1, or their mean at a kink.
        ((up - down) / step).round() / 2.0
    }

    /// Adds the exposures to a wide block's totals. If `live` is given, also adds that many paths to the profile.
    fn add_up(&mut self, totals: &mut [WideBlock], live: Option<usize>) {
        let slope_today = (self.observation == 0 && !self.scenarios.stencils.is_empty())
            .then(|| self.slope_today());
        let Self { losses, discounts, columns, positive, negative, moving, spare, counted, .. } =
            self;
        let (columns, live) = live.map_or((&mut [][..], 0), |live| (&mut columns[..], live));
        let (adjustments, totals) = totals.split_at_mut(ADJUSTMENTS);
        let (slopes, buckets) = totals.split_at_mut(self.scenarios.stencils.len());
        // A known discount factor only scales a column, which `moments` does.
        let is_stochastic = self.pricer.dynamics.factors.rate(0).is_some();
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
        zip(counted, [&positive[0], &*negative])
            .for_each(|(sum, own)| accumulate(sum, discounts[0], &by_lane(own)));
        let weighted =
            zip(*losses, [&positive[0], &*negative, &positive[0], &*negative, &positive[0]])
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
        let is_stochastic = self.pricer.dynamics.factors.rate(0).is_some();
        (0..self.columns.len()).map(move |column| match column {
            1 | 3 => self.columns[column - usize::from(!is_stochastic)]
                .moments()
                .scaled(self.discounts[0]),
            _ => self.columns[column].moments(),
        })
    }
}
