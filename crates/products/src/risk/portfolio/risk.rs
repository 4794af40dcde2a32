//! The risk of one group, in the first currency.

use std::iter::zip;

use serde::{Deserialize, Serialize};

use super::differences::Differences;
use super::groups::{Dynamics, Method, groups};
use super::moves::{Move, Wanted};
use super::pathwise::Pathwise;
use super::pricer::Pricer;
use super::rows::{Input, Measure, Sensitivities};
use crate::base::{Context, Result, parallel};
use crate::engines::Value;
use crate::market::{MarketData, RiskFactor, Scenario};

#[derive(Default, Deserialize, Serialize)]
pub struct Risk {
    pub total: Sensitivities,
    /// If it is wanted, parts of the risk of the trades with these indices.
    pub by_trade: Vec<(usize, Sensitivities)>,
}

impl Risk {
    /// Adds the risk of one trade, or with no `trade` that of several.
    pub fn add(&mut self, trade: Option<usize>, own: Sensitivities) {
        self.total.add_scaled(1.0, &own);
        self.by_trade.extend(trade.map(|trade| (trade, own)));
    }
}

/// Turns the derivatives of a value in `currency` into those of its worth in the first currency, by the product rule.
fn converted(
    own: &Sensitivities,
    value: &Value,
    currency: usize,
    market: &MarketData,
) -> Sensitivities {
    let rate = market.exchange_rate(currency).unwrap_or(f64::NAN);
    let mut all = Sensitivities::default();
    all.add_scaled(rate, own);
    let Some((pair, power)) = market.pair_of(currency) else { return all };
    let spot = market.assets[pair].forwards.spot();
    let slope = power * rate / spot;
    all.of(Input::Delta(pair)).total.add_scaled(slope, value);
    all.of(Input::Gamma(pair)).total.add_scaled(slope * (power - 1.0) / spot, value);
    for (input, delta) in own.iter() {
        if let Input::Delta(asset) = *input {
            let times = if asset == pair { 2.0 } else { 1.0 };
            all.of(Input::second_order([asset, pair]))
                .total
                .add_scaled(times * slope, &delta.total);
        }
    }
    all
}

/// What is measured of a group.
#[derive(Clone, Copy)]
struct Task<'a> {
    wanted: &'a Wanted,
    moves: &'a [Move],
    /// Whether the derivatives by spots and by time are measured too.
    is_whole: bool,
}

impl Task<'_> {
    fn has(&self, measure: Measure) -> bool {
        self.is_whole && self.wanted.has(measure)
    }

    fn has_spots(&self) -> bool {
        self.has(Measure::Delta) || (self.is_whole && self.wanted.has_second_order())
    }
}

impl Pricer<'_> {
    pub fn add_risk(
        &self,
        wanted: &Wanted,
        risk: &mut Risk,
        today: &Scenario,
        context: &Context,
    ) -> Result<()> {
        let group = self.group;
        let moves = wanted.moves(group, &today.data);
        // A bucket by moneyness gives a lognormal asset a smile, which a method for lognormal assets cannot follow.
        let has_own_grid = matches!(group.method, Method::Grid | Method::NoteGrid)
            && group.dependencies.assets.len() == 1;
        let follows_skews =
            group.dynamics > Dynamics::Lognormal || group.method == Method::Smile || has_own_grid;
        let (moves, of_skews): (Vec<Move>, Vec<Move>) =
            moves.into_iter().partition(|own| follows_skews || !own.is_of_skew());
        let parts = 1 + usize::from(!of_skews.is_empty());
        self.add_task(
            Task { wanted, moves: &moves, is_whole: true },
            risk,
            today,
            &context.part(1, parts),
        )?;
        let skewed =
            groups(group.trades.iter().copied().filter(|_| parts > 1), &today.data, |_| {
                Dynamics::LocalVolatility
            });
        for group in &skewed {
            let (pricer, _) =
                Pricer::new(group, self.settings, today, &context.without_progress())?;
            pricer.add_task(
                Task { wanted, moves: &of_skews, is_whole: false },
                risk,
                today,
                &context.part(1, parts * skewed.len()),
            )?;
        }
        Ok(())
    }

    fn add_task(
        &self,
        task: Task,
        risk: &mut Risk,
        today: &Scenario,
        context: &Context,
    ) -> Result<()> {
        let Task { wanted, moves, .. } = task;
        let trades = &self.group.trades;
        let paths = self.paths().filter(|_| self.group.method != Method::Paths { has_jumps: true });
        let quantities = trades.iter().map(|trade| trade.quantity).enumerate();
        let sums = if wanted.by_part {
            quantities.map(|own| vec![own]).collect()
        } else {
            vec![quantities.collect()]
        };
        let mut found = vec![Sensitivities::default(); sums.len()];
        // A trade has a row for all that it rests on, even where nothing moves its price.
        moves.iter().for_each(|own| found.iter_mut().for_each(|found| _ = found.of(own.input)));
        let values = match paths {
            Some(paths) => self.pathwise(
                Pathwise { pricer: self, paths, sums: &sums },
                task,
                &mut found,
                today,
                context,
            )?,
            None => self.by_differences(task, &mut found, today, context)?,
        };
        for (place, (own, value)) in zip(found, values).enumerate() {
            let mut own = converted(&own, &value, self.group.dependencies.currency, &today.data);
            own.retain(wanted);
            risk.add(wanted.by_part.then(|| trades[place].index), own);
        }
        Ok(())
    }

    /// Adds to the derivatives of each trade, or to those of their sum. Gives the values that they belong to.
    fn by_differences(
        &self,
        task: Task,
        found: &mut [Sensitivities],
        today: &Scenario,
        context: &Context,
    ) -> Result<Vec<Value>> {
        let (trades, dependencies) = (&self.group.trades, &self.group.dependencies);
        let differences = Differences { pricer: self, today, context };
        let last = found.len() - 1;
        let mut values = vec![Value::default(); found.len()];
        let mut add = |input: Input, bucket: Option<usize>, derivatives: Vec<(usize, Value)>| {
            for (place, own) in derivatives {
                found[place.min(last)]
                    .of(input)
                    .at(bucket)
                    .add_scaled(trades[place].quantity, &own);
            }
        };
        let numbered = |values: Vec<Value>| values.into_iter().enumerate().collect();
        let steps = task.moves.len() + 1;
        if task.has_spots() && dependencies.spots(&today.data).next().is_some() {
            let base = self.revalue(today, &self.group.all(), context)?;
            for (place, own) in base.iter().enumerate() {
                values[place.min(last)].add_scaled(trades[place].quantity, &own.clone().settled());
            }
            for &asset in &dependencies.assets {
                let [delta, gamma] = differences.by_spot(asset, &base)?;
                add(Input::Delta(asset), None, numbered(delta));
                add(Input::Gamma(asset), None, numbered(gamma));
            }
            for assets in dependencies.pairs_of_assets().filter(|_| task.has(Measure::CrossGamma)) {
                add(Input::CrossGamma(assets), None, numbered(differences.cross_gamma(assets)?));
            }
        }
        if task.has(Measure::Theta) {
            add(Input::Theta, None, differences.theta()?);
        }
        context.advance(1, steps)?;
        for moves in task.moves.chunks(rayon::current_num_threads().max(16)) {
            let derivatives = parallel::try_map(moves, |own| differences.by_move(own))?;
            zip(moves, derivatives)
                .for_each(|(own, derivatives)| add(own.input, own.bucket, derivatives));
            context.advance(moves.len(), steps)?;
        }
        Ok(values)
    }

    fn pathwise(
        &self,
        pathwise: Pathwise,
        task: Task,
        found: &mut [Sensitivities],
        today: &Scenario,
        context: &Context,
    ) -> Result<Vec<Value>> {
        let assets = &self.group.dependencies.assets;
        // The steps of a variance factor have no pass backwards, and both time and correlations move them.
        let has_factor = pathwise.paths.has_stochastic_volatility();
        let (by_bumps, mut moves): (Vec<Move>, Vec<Move>) = task
            .moves
            .iter()
            .partition(|own| has_factor && matches!(own.input, Input::Correlation(_)));
        moves.extend(assets.iter().filter(|_| task.has_spots()).map(|&asset| Move::of_spot(asset)));
        let theta = Move { input: Input::Theta, bucket: None, factor: RiskFactor::Time };
        moves.extend((task.has(Measure::Theta) && !has_factor).then_some(theta));
        let second_passes =
            if task.is_whole && task.wanted.has_second_order() { 2 * assets.len() } else { 0 };
        let values =
            pathwise.add_first(&moves, found, today, &context.part(1, 1 + second_passes))?;
        if second_passes > 0 {
            pathwise.add_second(
                task.wanted,
                found,
                today,
                &context.part(second_passes, 1 + second_passes),
            )?;
        }
        if has_factor {
            let measures = Vec::from_iter(task.has(Measure::Theta).then_some(Measure::Theta));
            let wanted = &Wanted { measures, buckets: None, by_part: task.wanted.by_part };
            self.by_differences(
                Task { wanted, moves: &by_bumps, is_whole: true },
                found,
                today,
                &context.without_progress(),
            )?;
        }
        Ok(values)
    }
}
