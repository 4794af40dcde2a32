//! The values of a group's trades today, and in any other market on the same grids or the same draws.

use std::iter::zip;

use super::contract::{Contract, Product};
use super::formulas::{self, Live};
use super::groups::{Group, Method};
use super::simulation::{Settings, positions};
use crate::base::{AccuracyWarning, Context, Result};
use crate::engines::local_paths::Paths;
use crate::engines::{Trade, Value};
use crate::market::Scenario;
use crate::models::Diffusion;
use crate::products::autocallable::NoteGrid;
use crate::products::path_dependent;
use crate::products::swaps::RateMarket;
use crate::quotes::Rates;

/// A note's grid aims for this share of the tolerance of a simulation.
const SHARE_OF_TOLERANCE: f64 = 0.25;

/// Some of a group's trades, each with its index there. A trade may have other terms than it has in the group.
pub type Chosen<'a> = [(usize, &'a Trade<Contract>)];

pub struct Pricer<'a> {
    pub group: &'a Group<'a>,
    pub settings: Settings,
    pub engine: Engine,
}

pub enum Engine {
    Formulas,
    /// With whether it has a variance factor.
    Grid(Box<path_dependent::Pricer>, bool),
    NoteGrid(NoteGrid),
    Paths(Box<Paths>),
}

impl<'a> Group<'a> {
    pub fn all(&self) -> Vec<(usize, &'a Trade<Contract>)> {
        self.trades.iter().copied().enumerate().collect()
    }

    /// The one underlying of a grid, under the measure of the currency that the trades pay in.
    fn underlying(
        &self,
        trades: &[Live],
        scenario: &Scenario,
        context: &Context,
    ) -> Result<(Diffusion, Rates)> {
        let (asset, currency) = (trades[0].terms.underlyings[0], self.dependencies.currency);
        let horizon = self.trades.iter().map(|trade| trade.expiry).fold(0.0, f64::max);
        let diffusion = scenario.data.diffusion_in(
            asset,
            currency,
            &*scenario.diffusion(asset, context)?,
            horizon,
        )?;
        Ok((diffusion, Rates::known(scenario.data.rates_of(currency)?.curve())))
    }
}

/// Those trades on assets that have not expired in a scenario.
pub fn live<'a>(trades: &Chosen<'a>, scenario: &Scenario) -> Vec<Live<'a>> {
    let live = |&(place, trade): &(usize, &'a Trade<Contract>)| {
        let terms = trade.contract.on_assets()?;
        Some(Live {
            place,
            trade: trade.with_contract(()),
            terms,
            product: terms.product_in(scenario)?,
        })
    };
    trades.iter().filter_map(live).collect()
}

fn on_path<'a>(trades: &'a [Live]) -> impl Iterator<Item = (usize, &'a path_dependent::Contract)> {
    trades.iter().filter_map(|own| {
        if let Product::OnPath(contract) = &own.product {
            Some((own.place, &**contract))
        } else {
            None
        }
    })
}

fn grid(
    trades: &[Live],
    market: (&Diffusion, &Rates),
    context: &Context,
) -> Result<(path_dependent::Pricer, Vec<Value>)> {
    let contracts = Vec::from_iter(on_path(trades).map(|(_, contract)| contract));
    let (pricer, found) =
        path_dependent::Pricer::new(market, &contracts, Default::default(), None, context)?;
    Ok((
        pricer,
        zip(contracts, found)
            .map(|(contract, own)| contract.clamped(own.price, market.0.spot).estimate().into())
            .collect(),
    ))
}

impl<'a> Pricer<'a> {
    /// Sets up the grids or the paths. Each trade's outputs are the value of one unit in its own currency, and any details.
    pub fn new(
        group: &'a Group<'a>,
        settings: Settings,
        today: &Scenario,
        context: &Context,
    ) -> Result<(Self, Vec<Vec<Value>>)> {
        let trades = live(&group.all(), today);
        let alone = |values: Vec<Value>| values.into_iter().map(|value| vec![value]).collect();
        let on_paths = || {
            let positions = positions(&trades, today);
            let mut paths = settings.paths(group, &positions, today, context)?;
            let outputs = paths.price(today, &positions, settings.may_stop_short, context)?;
            Ok((Engine::Paths(paths.into()), outputs))
        };
        let (engine, outputs) = match (group.method, trades.first().map(|own| &own.product)) {
            (Method::Paths { .. }, _) => on_paths()?,
            (Method::Grid, _) => {
                let (underlying, rates) = group.underlying(&trades, today, context)?;
                let (pricer, values) = grid(&trades, (&underlying, &rates), context)?;
                (Engine::Grid(pricer.into(), underlying.process.is_heston), alone(values))
            }
            (Method::NoteGrid, Some(Product::Note(note))) => {
                let (underlying, rates) = group.underlying(&trades, today, context)?;
                match NoteGrid::new(note, &underlying, &rates) {
                    Some(mut grid) => {
                        let outputs = grid.price(
                            note,
                            (&underlying, &rates),
                            SHARE_OF_TOLERANCE * settings.tolerance(),
                            context,
                        )?;
                        let (error, tolerance) = (
                            outputs[0].price().error().value(),
                            settings.tolerance() * note.notional.abs(),
                        );
                        if error > tolerance && settings.simulation.tolerance.is_some() {
                            AccuracyWarning::ToleranceNotMet { error, tolerance }
                                .warn(trades[0].trade.pointer, context);
                        }
                        context.advance(1, 1)?;
                        (Engine::NoteGrid(grid), vec![outputs])
                    }
                    None => on_paths()?,
                }
            }
            _ => {
                let values = Self { group, settings, engine: Engine::Formulas }.revalue(
                    today,
                    &group.all(),
                    context,
                )?;
                context.advance(1, 1)?;
                (Engine::Formulas, alone(values))
            }
        };
        Ok((Self { group, settings, engine }, outputs))
    }

    pub fn paths(&self) -> Option<&Paths> {
        if let Engine::Paths(paths) = &self.engine { Some(paths) } else { None }
    }

    /// The value of one unit of each trade, in its own currency. Paths keep their draws only for the same trades.
    pub fn revalue(
        &self,
        scenario: &Scenario,
        chosen: &Chosen,
        context: &Context,
    ) -> Result<Vec<Value>> {
        let context = &context.without_progress();
        if self.group.method.is_on_rates() {
            let market = RateMarket::new(&scenario.data, scenario.date, scenario.elapsed)?;
            let value = |(_, trade): &(usize, &Trade<Contract>)| match &trade.contract {
                Contract::OnRates(own) => {
                    formulas::on_rates(own, &trade.with_contract(()), &market, context)
                }
                _ => Ok(Value::default()),
            };
            return chosen.iter().map(value).collect();
        }
        let trades = live(chosen, scenario);
        let found = if trades.is_empty() {
            Vec::new()
        } else {
            self.revalue_live(scenario, &trades, context)?
        };
        let mut found = zip(&trades, found).peekable();
        let value = |&(place, _): &(usize, _)| {
            found.next_if(|(own, _)| own.place == place).map(|(_, value)| value).unwrap_or_default()
        };
        Ok(chosen.iter().map(value).collect())
    }

    fn revalue_live(
        &self,
        scenario: &Scenario,
        trades: &[Live],
        context: &Context,
    ) -> Result<Vec<Value>> {
        match &self.engine {
            Engine::Formulas if self.group.method == Method::Smile => {
                formulas::on_smile(trades, &scenario.data, context)
            }
            Engine::Formulas => formulas::lognormal(trades, &scenario.data, context),
            Engine::Paths(paths) => paths.revalue(scenario, &positions(trades, scenario), context),
            Engine::Grid(pricer, has_factor) => {
                let (underlying, rates) = self.group.underlying(trades, scenario, context)?;
                if underlying.process.is_heston != *has_factor {
                    return Ok(grid(trades, (&underlying, &rates), context)?.1);
                }
                let contracts = Vec::from_iter(
                    on_path(trades).map(|(place, contract)| (place, contract.clone())),
                );
                pricer.revalue((&underlying, &rates), &contracts, context)
            }
            Engine::NoteGrid(grid) => {
                let (underlying, rates) = self.group.underlying(trades, scenario, context)?;
                if let Product::Note(note) = &trades[0].product
                    && let Some(value) = grid.revalue(note, (&underlying, &rates), context)?
                {
                    return Ok(vec![value]);
                }
                let positions = positions(trades, scenario);
                let mut paths = self.settings.paths(self.group, &positions, scenario, context)?;
                Ok(paths
                    .price(scenario, &positions, true, context)?
                    .into_iter()
                    .flatten()
                    .take(1)
                    .collect())
            }
        }
    }
}
