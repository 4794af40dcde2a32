//! The change in a book's value since an earlier market, by its causes.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::book::horizons;
use super::contract::Contract;
use super::groups::{Dynamics, Group, groups};
use super::pricer::Pricer;
use super::scenarios::change;
use super::simulation::Settings;
use crate::base::{Checked, Context, Field, Pointer, Result, parallel, quoted};
use crate::engines::{Trade, Value};
use crate::market::{MarketData, MarketSpec, RiskFactor, Scenario, Scenarios};
use crate::models::Sticky;
use crate::time::{AsOf, Date, ValuationDate};

/// An earlier market, in which today's trades are valued too.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PreviousMarket)]
pub struct PreviousSpec {
    /// Its date, from which its own times count. It must not be after today's.
    valuation_date: ValuationDate,
    /// It needs today's currencies and indices, and every asset and pair that a trade rests on.
    market: MarketSpec,
}

pub struct Previous {
    /// With its assets in today's order. Those that it lacks are today's.
    pub market: MarketData,
    has_asset: Vec<bool>,
    pointer: Pointer,
    pub date: Date,
    /// The years from then to today.
    pub years: f64,
}

/// What moves from the earlier market to today's, in this order. `other` is the rest, such as dividends and fixings.
#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ExplainCause)]
pub enum Cause {
    Time,
    Spot,
    Volatility,
    Rate,
    Correlation,
    Other,
}

impl Cause {
    pub const ALL: [Self; 6] =
        [Self::Time, Self::Spot, Self::Volatility, Self::Rate, Self::Correlation, Self::Other];
}

impl PreviousSpec {
    pub fn check(
        self,
        todays: Checked<&MarketData>,
        today: &AsOf,
        sticky: Sticky,
        at: &Field,
    ) -> Checked<Previous> {
        let then = AsOf::new(Some(self.valuation_date), at);
        let field = at.at("market");
        let market = self.market.check(&then, &field)?.with_sticky_smiles(sticky);
        at.require(
            today.has_date(),
            "needs a `valuation_date` for today, to count the days between",
        )?;
        let (date, years) = (then.or_epoch(), today.or_epoch().years_from(then.or_epoch()));
        at.at("valuation_date").require(
            (0.0..=200.0).contains(&years),
            "must not be after today's, nor over 200 years before it",
        )?;
        let (market, has_asset) = market.aligned_to(todays?, &field)?;
        Ok(Previous { market, has_asset, pointer: field.pointer(), date, years })
    }
}

impl Previous {
    pub fn require_spots(
        &self,
        mut assets: impl Iterator<Item = usize>,
        at: &Field,
    ) -> Checked<()> {
        let Some(asset) = assets.find(|&asset| !self.has_asset[asset]) else { return Ok(()) };
        let name = quoted(&self.market.assets.names()[asset]);
        Err(at
            .of_input(&self.pointer)
            .refuse(format_args!("needs {name} in today's currency, since a trade rests on it")))
    }

    /// The change in value for each cause. `trades` has each trade as it stood then, and as it stands today.
    pub fn explain(
        &self,
        trades: &[[&Trade<Contract>; 2]],
        today: &Scenario,
        settings: Settings,
        context: &Context,
    ) -> Result<Vec<Value>> {
        let earlier = || trades.iter().map(|[earlier, _]| *earlier);
        let all = Scenarios::new(
            self.market.clone(),
            self.date,
            &horizons(earlier(), &self.market),
            context,
        )?;
        let todays = &today.data;
        let aged = self.market.shifted(&[RiskFactor::Time.by(self.years)])?;
        let with_spots = aged.with_spots_of(todays)?;
        let with_volatilities = with_spots.with_volatilities_of(todays)?;
        let with_rates = with_volatilities.with_curves_of(todays)?;
        let with_correlations = with_rates.clone().with_dependence(todays.dependence.clone());
        let between = [aged, with_spots, with_volatilities, with_rates, with_correlations];
        let mut markets = vec![all.today()];
        markets.extend(
            between
                .into_iter()
                .enumerate()
                .map(|(step, data)| all.other(&step.to_string(), data, self.date, self.years)),
        );
        let last = all.other("today", todays.clone(), today.date, 0.0);

        let groups = groups(earlier(), &self.market, |asset| {
            Dynamics::of(&self.market, asset).max(Dynamics::of(todays, asset))
        });
        let of_group = |group: &Group| {
            let context = &context.part(1, groups.len()).with_own_warnings();
            let (pricer, _) =
                Pricer::new(group, settings, &markets[0], &context.without_progress())?;
            let mut values = parallel::try_map(&markets, |market| {
                pricer.worth_in(market, &group.all(), context)
            })?;
            let now = |(place, trade): (usize, &Trade<Contract>)| {
                (place, trades[trades.partition_point(|own| own[0].index < trade.index)][1])
            };
            values.push(pricer.worth_in(
                &last,
                &Vec::from_iter(group.all().into_iter().map(now)),
                context,
            )?);
            context.advance(1, 1)?;
            Ok(Vec::from_iter(values.array_windows().map(|[before, after]| change(before, after))))
        };
        let changes = parallel::try_map(&groups, of_group)?;
        Ok((0..Cause::ALL.len())
            .map(|cause| changes.iter().map(|own| own[cause].clone()).sum())
            .collect())
    }
}
