//! Scenarios and the ladder, and the change in a group's value under each.

use std::iter::zip;

use serde::Deserialize;
use utoipa::ToSchema;

use super::pricer::{Chosen, Pricer};
use crate::base::{Checked, Context, Field, Id, Result, parallel};
use crate::engines::Value;
use crate::market::{MarketData, Scenario, Shift, ShiftSpec};

const MAX_SCENARIOS: usize = 10_000;

/// Shifts that are made together.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PortfolioScenario)]
pub struct ScenarioSpec {
    /// A label, echoed in the answer.
    id: Id,
    /// The shifts. Time passes first, and each of the others acts on what those before it have left.
    shifts: Vec<ShiftSpec>,
}

/// A scenario for each pair of a move of all the assets' spots and a move of all implied volatilities.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Ladder)]
pub struct LadderSpec {
    /// The moves of the spots, as shares: -0.1 is a fall of 10%. Default `[0]`.
    spot: Option<Vec<f64>>,
    /// What is added to the volatilities: 0.05 is five points. Default `[0]`.
    volatility: Option<Vec<f64>>,
}

/// The label and the shifts of each scenario, with the ladder's last. `is_used` tells the assets that trades rest on.
pub fn check_scenarios(
    listed: Vec<ScenarioSpec>,
    ladder: Option<LadderSpec>,
    (market, is_used): (&MarketData, &[bool]),
    root: &Field,
) -> Checked<Vec<(Id, Vec<Shift>)>> {
    let at = root.at("scenarios");
    at.at_most(listed.len(), MAX_SCENARIOS, "scenarios")?;
    let listed = at.each(listed, |own, at| {
        Ok((own.id, ShiftSpec::check_all(&own.shifts, market, is_used, &at.at("shifts"))?))
    });
    let Some(ladder) = ladder else { return listed };
    let at = root.at("ladder");
    let [spots, volatilities] =
        [ladder.spot, ladder.volatility].map(|sizes| sizes.unwrap_or(vec![0.0]));
    at.at_most(spots.len().saturating_mul(volatilities.len()), MAX_SCENARIOS, "pairs of moves")?;
    let check = |name: &str, sizes: &[f64], shift: fn(f64) -> ShiftSpec| {
        at.at(name).require(!sizes.is_empty(), "needs at least one move")?;
        at.at(name).each(sizes, |&size, at| {
            Ok((size + 0.0, shift(size).check_alone(market, is_used, at)?))
        })
    };
    let spots = check("spot", &spots, ShiftSpec::of_all_spots);
    let volatilities = check("volatility", &volatilities, ShiftSpec::of_all_volatilities)?;
    let mut all = listed?;
    for (spot, first) in spots? {
        let rung = |(volatility, second): &(f64, Vec<Shift>)| {
            (
                Id::Text(format!("spot {spot} volatility {volatility}")),
                [&first[..], second].concat(),
            )
        };
        all.extend(volatilities.iter().map(rung));
    }
    Ok(all)
}

impl Pricer<'_> {
    /// The values of the positions in the first currency, from those of one unit in their own.
    pub fn worth(&self, values: &[Value], market: &MarketData) -> Vec<Value> {
        let rate = market.exchange_rate(self.group.dependencies.currency).unwrap_or(f64::NAN);
        zip(values, &self.group.trades)
            .map(|(value, trade)| value * (rate * trade.quantity))
            .collect()
    }

    pub fn worth_in(
        &self,
        scenario: &Scenario,
        trades: &Chosen,
        context: &Context,
    ) -> Result<Vec<Value>> {
        Ok(self.worth(&self.revalue(scenario, trades, context)?, &scenario.data))
    }

    /// The change in the group's value under each list of shifts.
    pub fn changes(
        &self,
        scenarios: &[Vec<Shift>],
        today: &Scenario,
        context: &Context,
    ) -> Result<Vec<Value>> {
        let (trades, dependencies) = (&self.group.all(), &self.group.dependencies);
        let own =
            if scenarios.is_empty() { Vec::new() } else { self.revalue(today, trades, context)? };
        let before = self.worth(&own, &today.data);
        parallel::try_map(scenarios, |shifts| {
            let scenario = today.shifted(shifts)?;
            let is_moved = shifts
                .iter()
                .any(|shift| shift.size != 0.0 && dependencies.are_moved_by(shift.factor));
            let rates = [today, &scenario].map(|own| own.data.exchange_rate(dependencies.currency));
            let found = match is_moved {
                true => change(&before, &self.worth_in(&scenario, trades, context)?),
                false if rates[0] == rates[1] => Value::default(),
                false => change(&before, &self.worth(&own, &scenario.data)),
            };
            context.advance(1, scenarios.len()).map(|()| found)
        })
    }
}

/// The sum of the changes of some positions.
pub fn change(before: &[Value], after: &[Value]) -> Value {
    zip(before, after).map(|(before, after)| (after - before).settled()).sum()
}
