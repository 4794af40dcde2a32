//! What to know of the model and of the paths before relying on the adjustments.

use std::iter::zip;

use super::{Contract, Outcome, Plan, SetOutcome};
use crate::base::{Context, Result, Shown, parallel, quoted};
use crate::models::{Diffusion, Process};
use crate::risk::exposure::{NOTABLE_BIAS, Schedule, UNRELIABLE};

impl Plan<'_> {
    pub fn warn(&self, outcome: &Outcome, context: &Context) -> Result<()> {
        self.dynamics.warn_of_misses(context)?;
        self.warn_of_known_rates(context);
        self.warn_of_independence(context);
        for &asset in &self.dynamics.factors.lognormal {
            self.warn_of_smile(asset, outcome, context)?;
        }
        self.dynamics.warn_of_tails(self.sets.iter().map(|set| &**set), context);
        for (set, found) in zip(&self.sets, &outcome.sets) {
            self.warn_of_paths(found, context);
            Schedule::new(set, &self.timeline).warn_of_dates(set, &self.dynamics, context)?;
        }
        Ok(())
    }

    fn warn_of_paths(&self, found: &SetOutcome, context: &Context) {
        let (pointer, cva) = (self.xva.sets[found.index].pointer, found.adjustments.cva().price());
        let share = cva.error().value() / cva.value();
        if self.xva.timing.simulation.tolerance.is_some_and(|tolerance| share > tolerance) {
            context.warn_at(pointer, "tolerance_not_met", || {
                format!("after {} paths, the standard error is still {}% of its CVA. For more paths, give `simulation.paths`.", found.paths, Shown::to_digits(100.0 * share, 2))
            });
        }
        if share > UNRELIABLE {
            context.warn_at(pointer, "few_paths", || {
                "so few paths have exposure that the standard error is unreliable. Use more.".into()
            });
        }
        if found.least_bias > NOTABLE_BIAS * cva.value() {
            context.warn_at(pointer, "notable_bias", || {
                "the grids, the fixings or the time steps move its CVA by over 1%, as `error.bias` shows. A higher `simulation.steps_per_year` lowers the part of the steps.".into()
            });
        }
    }

    /// A swap whose rates never move has almost no exposure, which is seldom what was meant.
    fn warn_of_known_rates(&self, context: &Context) {
        let market = &self.xva.market;
        for trade in self
            .xva
            .sets
            .iter()
            .flat_map(|set| &set.trades)
            .filter(|own| matches!(own.contract, Contract::OnRates(_)))
        {
            if let Some(&currency) = trade
                .contract
                .currencies(market)
                .iter()
                .find(|&&own| market.inputs.short_rates[own].is_none())
            {
                context.warn_at(trade.pointer, "rates_held", || {
                    format!("{} has no `short_rate`, so its rates stay on today's curve and add no exposure.", quoted(&market.currencies.names()[currency]))
                });
            }
        }
    }

    /// Names the first two factors of one set whose correlation the market does not give.
    fn warn_of_independence(&self, context: &Context) {
        let market = &self.xva.market;
        for (set, own) in context.while_wanted(zip(&self.xva.sets, &self.dependencies)) {
            let assets = Vec::from_iter(own.assets.iter().copied());
            let rates = Vec::from_iter(
                own.currencies
                    .iter()
                    .copied()
                    .filter(|&own| self.dynamics.factors.rate(own).is_some()),
            );
            let of_assets = assets.iter().map(|&asset| &market.assets.names()[asset]);
            let names = Vec::from_iter(
                of_assets.chain(rates.iter().map(|&own| &market.currencies.names()[own])),
            );
            let is_missing = |&[first, second]: &[usize; 2]| match second.checked_sub(assets.len())
            {
                Some(rate) => market.correlation_with_rate(rates[rate], names[first]).is_none(),
                None => market.correlation_between([assets[first], assets[second]]).is_none(),
            };
            if let Some(pair) = (0..names.len())
                .flat_map(|second| (0..second).map(move |first| [first, second]))
                .find(is_missing)
            {
                let [first, second] = pair.map(|own| quoted(names[own]));
                context.warn_at(set.pointer, "assumed_independent", || {
                    format!("it rests on the correlation of {first} and {second}, which the market does not give, so that is taken as 0.")
                });
            }
        }
    }

    /// Gives the largest change in a trade's value from following an asset as lognormal.
    fn warn_of_smile(&self, index: usize, outcome: &Outcome, context: &Context) -> Result<()> {
        let asset = &self.xva.market.assets[index];
        let cause = match self.dynamics.volatilities[index].as_ref().and_then(|own| own.first_miss()) {
            Some(time) => format!("from {} years on, the rates alone give its forward more than its implied volatility", Shown::to_digits(time, 2)),
            None if asset.lognormal_variance(1.0).is_none() => "under stochastic rates it is lognormal, and keeps only its implied volatilities at the forward".into(),
            None => return Ok(()),
        };
        let valued = zip(&self.xva.sets, &outcome.sets)
            .flat_map(|(set, found)| zip(&set.trades, &found.values));
        let trades = Vec::from_iter(valued.filter(
            |(trade, _)| matches!(trade.contract, Contract::OnAsset(own, _) if own == index),
        ));
        let own = match trades.iter().all(|(trade, _)| trade.contract.plain().is_some()) {
            true => Diffusion::following(asset, Process::lognormal(0.0)),
            false => Diffusion::of(asset, self.dynamics.factors.horizon, context)?,
        };
        let changes = parallel::try_map(&trades, |(trade, value)| {
            Ok((value.value() - self.value_on_smile(trade, &own, context)?.value, trade.pointer))
        })?;
        let largest = changes
            .into_iter()
            .max_by(|a, b| a.0.abs().total_cmp(&b.0.abs()))
            .filter(|own| own.0.abs() > 1e-6);
        let change = largest.map_or(
            "That changes no trade's value today, but it does change exposure.".into(),
            |(change, pointer)| {
                format!(
                    "The largest change in a trade's value is {}, for {pointer}.",
                    Shown::roughly(change)
                )
            },
        );
        context.add(crate::base::Warning {
            code: "smile_ignored",
            message: format!("{}: {cause}. {change}", asset.pointer),
            pointers: vec![asset.pointer.into()],
        });
        Ok(())
    }
}
