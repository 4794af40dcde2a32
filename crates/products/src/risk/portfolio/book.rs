//! The valuation of a whole book, group by group.

use std::collections::BTreeMap;
use std::iter::zip;

use serde::{Deserialize, Serialize};

use super::contract::Contract;
use super::explain::Previous;
use super::groups::{Dynamics, Group, Method, groups};
use super::moves::Wanted;
use super::priced::{Priced, warn};
use super::pricer::Pricer;
use super::risk::Risk;
use super::rows::{Measure, Sensitivities};
use super::simulation::Settings;
use super::swap_risk::SwapRisk;
use crate::base::{Context, Cost, Error, Fault, Price, Result, Warning, parallel};
use crate::engines::{Trade, Value, least_cost, list_pointer};
use crate::market::{MarketData, Scenario, Scenarios, Shift};
use crate::time::Date;

/// The memory that one row of one trade takes, with its text.
const BYTES_A_ROW: f64 = 500.0;

/// The least time that one path of one group takes.
const SECONDS_A_PATH: f64 = 2e-9;

/// Groups are valued this many at a time, which bounds the memory of their changes before they are added up.
const WAVE: usize = 256;

pub struct Portfolio {
    /// With sticky smiles.
    pub market: MarketData,
    pub today: Date,
    /// In the order of their indices. Those that were left out are missing.
    pub trades: Vec<Trade<Contract>>,
    pub settings: Settings,
    pub wanted: Option<Wanted>,
    pub scenarios: Vec<Vec<Shift>>,
    /// The earlier market, and each trade as it stood then.
    pub previous: Option<(Previous, Vec<Trade<Contract>>)>,
    /// Whether a trade that cannot be priced is left out.
    pub skips_invalid: bool,
}

#[derive(Default)]
pub struct Valuation {
    pub value: Price,
    /// By the index of the trade. One that was left out has its faults.
    pub priced: BTreeMap<usize, Result<Priced, Vec<Fault>>>,
    pub risk: Sensitivities,
    pub risk_by_trade: BTreeMap<usize, Sensitivities>,
    pub changes: Vec<Price>,
    pub explain: Option<Vec<Price>>,
}

/// All that is found of one group.
#[derive(Default, Deserialize, Serialize)]
struct Outcome {
    priced: Vec<(usize, Priced)>,
    /// The sum of the simulated prices, path by path.
    simulated: Value,
    risk: Risk,
    changes: Vec<Value>,
    #[serde(skip)]
    left_out: Vec<(usize, Vec<Fault>)>,
    #[serde(skip)]
    warnings: Vec<Warning>,
}

/// The outcomes of some groups, by their numbers. They let several workers share a book.
#[derive(Default, Deserialize, Serialize)]
pub struct Share(Vec<(usize, Outcome)>);

/// What all the groups of a book use.
struct Shared<'a> {
    today: &'a Scenario<'a>,
    swap_risk: Option<SwapRisk<'a>>,
    groups: Vec<Group<'a>>,
}

/// For each asset, the time up to which grids or paths may follow it.
pub fn horizons<'a>(
    trades: impl Iterator<Item = &'a Trade<Contract>>,
    market: &MarketData,
) -> Vec<Option<f64>> {
    let mut horizons = vec![None; market.assets.len()];
    for trade in trades
        .filter(|trade| trade.contract.on_assets().is_some_and(|own| !own.follows_smile(market)))
    {
        let end = trade.contract.on_assets().map_or(0.0, |own| own.product.events()[1]).max(1e-6);
        for asset in trade.contract.dependencies(market).assets {
            horizons[asset] = Some(end.max(horizons[asset].unwrap_or(0.0)));
        }
    }
    horizons
}

impl Group<'_> {
    /// Roughly its cost, for progress and for sharing out the work.
    fn weight(&self) -> usize {
        match self.method {
            Method::Paths { .. } => {
                5000 * self.dependencies.assets.len() + 2000 * self.trades.len()
            }
            Method::NoteGrid | Method::Grid | Method::Swaption => 2000 * self.trades.len(),
            Method::Lognormal | Method::Cap => 20 * self.trades.len(),
            Method::Smile | Method::Swap => self.trades.len(),
        }
    }
}

impl Portfolio {
    pub fn cost(&self) -> Cost {
        let is_simulated = |trade: &Trade<Contract>| {
            let dynamics = trade
                .contract
                .dependencies(&self.market)
                .assets
                .into_iter()
                .map(|asset| Dynamics::of(&self.market, asset))
                .max();
            matches!(
                dynamics.and_then(|own| Method::of(&trade.contract, own, &self.market)),
                Some(Method::Paths { .. })
            )
        };
        match self
            .trades
            .iter()
            .filter(|trade| trade.contract.on_assets().is_some() && is_simulated(trade))
            .count()
        {
            0 => least_cost(&self.trades),
            count => self.settings.simulation.cost(SECONDS_A_PATH * count as f64),
        }
    }

    fn groups(&self) -> Vec<Group<'_>> {
        groups(&self.trades, &self.market, |asset| Dynamics::of(&self.market, asset))
    }

    /// The number of workers that would each have enough to do.
    pub fn useful_shares(&self) -> usize {
        const LEAST_WEIGHT: usize = 100_000;
        let groups = self.groups();
        let weight =
            groups.iter().map(Group::weight).sum::<usize>() * self.stages().iter().sum::<usize>();
        (weight / LEAST_WEIGHT).min(groups.len())
    }

    /// Roughly the work of the prices, the risk, the scenarios and the explain.
    fn stages(&self) -> [usize; 4] {
        [
            1,
            5 * usize::from(self.wanted.is_some()),
            self.scenarios.len(),
            8 * usize::from(self.previous.is_some()),
        ]
    }

    fn with_shared<T>(
        &self,
        context: &Context,
        work: impl FnOnce(&Scenarios, &Shared) -> Result<T>,
    ) -> Result<T> {
        let all = Scenarios::new(
            self.market.clone(),
            self.today,
            &horizons(self.trades.iter(), &self.market),
            &context.without_progress(),
        )?;
        let (today, groups) = (&all.today(), self.groups());
        let has_rho = self.wanted.as_ref().is_some_and(|own| own.has(Measure::Rho));
        let swap_risk = (has_rho && groups.iter().any(|group| group.method == Method::Swap))
            .then(|| SwapRisk::new(today));
        work(&all, &Shared { today, swap_risk: swap_risk.transpose()?, groups })
    }

    /// Values every `count`-th group from the one numbered `place` on. A group with a warning or a fault is left for
    /// [`Self::value`] to do again.
    pub fn share(&self, [place, count]: [usize; 2], context: &Context) -> Result<Share> {
        self.with_shared(context, |_, shared| {
            let own = Vec::from_iter(shared.groups.iter().enumerate().skip(place).step_by(count));
            let whole = own.iter().map(|(_, group)| group.weight()).sum();
            let outcome = |&(number, group): &(usize, &Group)| match self.outcome(
                group,
                shared,
                &context.part(group.weight(), whole),
            ) {
                Err(Error::Invalid(_)) => Ok(None),
                found => found.map(|own| own.warnings.is_empty().then_some((number, own))),
            };
            Ok(Share(parallel::try_map(&own, outcome)?.into_iter().flatten().collect()))
        })
    }

    /// `shares` are any that other workers have found. The answer is the same with and without them.
    pub fn value(&self, shares: Vec<Share>, context: &Context) -> Result<Valuation> {
        let mut known = BTreeMap::from_iter(shares.into_iter().flat_map(|share| share.0));
        let stages = self.stages();
        let all_stages: usize = stages.iter().sum();
        self.with_shared(context, |all, shared| {
            self.hold_memory(&shared.groups, context)?;
            all.warn_of_misses(context)?;
            let mut found = Valuation::default();
            let (mut simulated, mut changes) =
                (Value::default(), vec![Value::default(); self.scenarios.len()]);
            let of_groups = context.part(all_stages - stages[3], all_stages);
            let whole = shared.groups.iter().map(Group::weight).sum();
            for (wave, groups) in shared.groups.chunks(WAVE).enumerate() {
                let tasks = Vec::from_iter(
                    zip(wave * WAVE.., groups)
                        .map(|(number, group)| (group, known.remove(&number))),
                );
                let outcomes = parallel::try_map(tasks, |(group, known)| {
                    let context = of_groups.part(group.weight(), whole);
                    known.map_or_else(
                        || self.outcome_of_valid(group, shared, &context),
                        |known| context.advance(1, 1).map(|()| known),
                    )
                })?;
                for outcome in outcomes {
                    simulated += &outcome.simulated;
                    zip(&mut changes, &outcome.changes).for_each(|(total, own)| *total += own);
                    found.add(outcome, context);
                }
            }
            for trade in context.while_wanted(&self.trades) {
                warn(trade, &self.market, context);
                let priced =
                    found.priced.entry(trade.index).or_insert_with(|| Ok(Priced::default()));
                if let Ok(Priced { price, paths: None, .. }) = priced {
                    found.value = found.value + *price;
                }
            }
            if simulated.sampled().is_some() {
                found.value = found.value + simulated.price();
            }
            found.changes = changes.iter().map(Value::price).collect();
            if let Some((previous, earlier)) = &self.previous {
                let trades = Vec::from_iter(
                    zip(earlier, &self.trades)
                        .filter(|(own, _)| found.priced[&own.index].is_ok())
                        .map(<[_; 2]>::from),
                );
                let changes = previous.explain(
                    &trades,
                    shared.today,
                    self.settings,
                    &context.part(stages[3], all_stages),
                )?;
                found.explain = Some(changes.iter().map(Value::price).collect());
            }
            Ok(found)
        })
    }

    fn hold_memory(&self, groups: &[Group], context: &Context) -> Result<()> {
        let Some(wanted) = self.wanted.as_ref().filter(|own| own.by_part) else { return Ok(()) };
        let rows = |group: &Group| {
            let of_swaps = group.dependencies.curves.iter().map(|&curve| {
                1 + wanted.labels(super::rows::Input::Rho(curve), &self.market).len()
            });
            let rows = if group.method == Method::Swap {
                of_swaps.sum()
            } else {
                wanted.moves(group, &self.market).len()
            };
            group.trades.len() * (rows + wanted.measures.len())
        };
        context.hold_memory(
            BYTES_A_ROW * groups.iter().map(rows).sum::<usize>() as f64,
            list_pointer(&self.trades),
        )
    }

    /// Like [`Self::outcome`], but if invalid trades are skipped, it leaves out each one that a fault points into.
    fn outcome_of_valid(
        &self,
        group: &Group,
        shared: &Shared,
        context: &Context,
    ) -> Result<Outcome> {
        let (mut group, mut left_out) = (group.clone(), Vec::new());
        while !group.trades.is_empty() {
            let faults = match self.outcome(&group, shared, context) {
                Err(Error::Invalid(faults)) if self.skips_invalid => faults,
                found => return found.map(|own| Outcome { left_out, ..own }),
            };
            let is_faulty = |trade: &&Trade<Contract>| {
                faults.first().is_some_and(|fault| fault.is_inside(&trade.pointer.to_string()))
            };
            let Some(place) = group.trades.iter().position(is_faulty) else {
                return Err(Error::Invalid(faults));
            };
            left_out.push((group.trades.remove(place).index, faults));
        }
        Ok(Outcome { left_out, ..Outcome::default() })
    }

    fn outcome(
        &self,
        group: &Group,
        Shared { today, swap_risk, .. }: &Shared,
        context: &Context,
    ) -> Result<Outcome> {
        let context = &context.with_own_warnings();
        let stages = self.stages();
        let stage = |stage: usize| context.part(stages[stage], stages[..3].iter().sum());
        let (pricer, outputs) = Pricer::new(group, self.settings, today, &stage(0))?;
        let priced = zip(
            group.trades.iter().map(|trade| trade.index),
            pricer.report(&outputs, today, context)?,
        )
        .collect();
        let simulated = Vec::from_iter(
            outputs
                .into_iter()
                .filter(|_| pricer.paths().is_some())
                .map(|mut own| own.swap_remove(0).settled()),
        );
        let simulated = pricer.worth(&simulated, &today.data).into_iter().sum();
        let mut risk = Risk::default();
        if let Some(wanted) = &self.wanted {
            pricer.add_risk(wanted, &mut risk, today, &stage(1).with_own_warnings())?;
            if let Some(swap_risk) = swap_risk.as_ref().filter(|_| group.method == Method::Swap) {
                swap_risk.add(group, wanted, &mut risk, context)?;
            }
        }
        let changes = pricer.changes(&self.scenarios, today, &stage(2).with_own_warnings())?;
        Ok(Outcome {
            priced,
            simulated,
            risk,
            changes,
            left_out: Vec::new(),
            warnings: context.take_warnings(),
        })
    }
}

impl Valuation {
    fn add(&mut self, outcome: Outcome, context: &Context) {
        self.priced.extend(outcome.priced.into_iter().map(|(trade, own)| (trade, Ok(own))));
        self.priced
            .extend(outcome.left_out.into_iter().map(|(trade, faults)| (trade, Err(faults))));
        self.risk.add_scaled(1.0, &outcome.risk.total);
        for (trade, own) in outcome.risk.by_trade {
            self.risk_by_trade.entry(trade).or_default().add_scaled(1.0, &own);
        }
        outcome.warnings.into_iter().for_each(|warning| context.merge(warning));
    }
}
