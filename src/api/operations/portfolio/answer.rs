//! The answer of `/v1/portfolio`.

use std::collections::BTreeMap;
use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use super::Work;
use crate::api::problem::Problem;
use crate::base::{Accuracy, Context, Id, Price, Result, Warning, parallel};
use crate::engines::list_pointer;
use crate::engines::simulation::Sampling;
use crate::products::swaps::{Cashflow, DatedSwap, RateMarket};
use crate::risk::portfolio::{self, Cause, Portfolio, Priced, Sensitivities, Valuation};

/// The memory that a cash flow takes, with its text.
const BYTES_A_CASHFLOW: f64 = 400.0;

/// The value of a book, and its risk.
#[derive(Serialize, ToSchema)]
#[schema(as = PortfolioResponse)]
pub struct Response {
    /// The sum of the prices, in the market's first currency.
    value: f64,
    /// The error of `value`.
    error: Accuracy,
    /// One result for each trade, in the order of the request.
    results: Vec<Row>,
    #[serde(flatten)]
    rows: RiskRows,
    /// If requested, the listed scenarios and then those of the ladder.
    #[serde(skip_serializing_if = "Option::is_none")]
    scenarios: Option<Vec<ScenarioRow>>,
    /// With `previous`, the six causes that add up to the change in value since then.
    #[serde(skip_serializing_if = "Option::is_none")]
    explain: Option<Vec<ExplainRow>>,
    /// The method that was used.
    method: Method,
    /// What to know before relying on the answer.
    warnings: Vec<Warning>,
}

#[derive(Default, Serialize, ToSchema)]
struct RiskRows {
    /// If requested, a row for each measure and each input that is rested on, even where it is 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    risk: Option<Vec<portfolio::Row>>,
    /// If requested, the rows of vega and rho by bucket.
    #[serde(skip_serializing_if = "Option::is_none")]
    buckets: Option<Vec<portfolio::Row>>,
}

/// The book's value in one scenario, in the first currency.
#[derive(Serialize, ToSchema)]
#[schema(as = ScenarioResult)]
struct ScenarioRow {
    /// The scenario's label.
    id: Id,
    /// Today's value plus `change`.
    value: f64,
    /// The change from today's value, found on the same draws and grids.
    change: f64,
    /// The error of `change`.
    error: Accuracy,
}

/// One step from the previous market to today's.
#[derive(Serialize, ToSchema)]
struct ExplainRow {
    /// What moves.
    cause: Cause,
    /// The change in the book's value, in the first currency.
    change: f64,
    /// The error of `change`.
    error: Accuracy,
}

/// How prices were computed. Each result has its own `method` too.
#[derive(Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schema(as = PortfolioMethod)]
enum Method {
    /// Every trade was priced by a formula, an integral or a grid.
    Deterministic {},
    /// Some trades were simulated.
    MonteCarlo {
        /// The most paths that any trade took.
        paths: u64,
        /// Where the random numbers came from.
        sampling: Sampling,
        /// The seed of the random numbers.
        seed: u64,
    },
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = PortfolioResult)]
enum Row {
    Priced(PricedRow),
    LeftOut(LeftOutRow),
}

/// The price of one trade, in the market's first currency.
#[derive(Serialize, ToSchema)]
#[schema(as = PortfolioPrice)]
struct PricedRow {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    #[serde(flatten)]
    priced: Priced,
    /// For a swap with one fixed leg, the rate on that leg at which it would be worth nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    par_rate: Option<f64>,
    /// If requested, a swap's payments that are still to come, by leg.
    #[serde(skip_serializing_if = "Option::is_none")]
    cashflows: Option<Vec<Cashflow>>,
    #[serde(flatten)]
    rows: RiskRows,
}

/// A trade that `skip_invalid` has left out.
#[derive(Serialize, ToSchema)]
#[schema(as = TradeLeftOut)]
struct LeftOutRow {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    /// Why it could not be priced, with pointers from the root of the request.
    problem: Problem,
}

impl RiskRows {
    fn new(own: &Sensitivities, Portfolio { wanted, market, .. }: &Portfolio) -> Self {
        let with_buckets = wanted.as_ref().filter(|wanted| wanted.buckets.is_some());
        Self {
            risk: wanted.as_ref().map(|_| own.totals(market)),
            buckets: with_buckets.map(|wanted| own.buckets(wanted, market)),
        }
    }
}

impl Response {
    pub fn new(work: Work, mut found: Valuation, context: &Context) -> Result<Self> {
        let Work { portfolio, ids, mut left_out, scenario_ids, has_cashflows } = work;
        let swaps = portfolio
            .trades
            .iter()
            .filter_map(|trade| trade.contract.swap())
            .filter(|_| has_cashflows);
        context.hold_memory(
            BYTES_A_CASHFLOW * swaps.map(DatedSwap::flow_count).sum::<usize>() as f64,
            list_pointer(&portfolio.trades),
        )?;
        let mut priced = BTreeMap::new();
        for (index, own) in found.priced {
            priced
                .extend(own.map(|own| (index, own)).map_err(|faults| left_out.add(index, faults)));
        }
        let paths = priced.values().filter_map(|own| own.paths).max();
        let rates = &RateMarket::new(&portfolio.market, portfolio.today, 0.0)?;
        let by_trade = portfolio.wanted.as_ref().is_some_and(|wanted| wanted.by_part);
        let parts = |(index, id)| {
            let priced = priced.remove(&index).ok_or_else(|| left_out.problem(index, context));
            (
                index,
                id,
                priced,
                by_trade.then(|| found.risk_by_trade.remove(&index).unwrap_or_default()),
            )
        };
        let results = parallel::try_map(
            ids.into_iter().enumerate().map(parts),
            |(index, id, priced, risk)| {
                context.poll()?;
                let priced = match priced {
                    Ok(priced) => priced,
                    Err(problem) => return Ok(Row::LeftOut(LeftOutRow { id, problem })),
                };
                let trade = &portfolio.trades
                    [portfolio.trades.partition_point(|trade| trade.index < index)];
                let swap = trade.contract.swap();
                let par_rate = swap.and_then(|swap| {
                    let is_plain = trade.quantity.abs() == 1.0;
                    swap.par_rate(
                        if is_plain {
                            priced.price.value() * trade.quantity
                        } else {
                            swap.value(rates).value
                        },
                        rates,
                    )
                });
                let cashflows = swap
                    .filter(|_| has_cashflows)
                    .map(|swap| swap.cashflows(trade.quantity, rates));
                let rows = risk.map(|own| RiskRows::new(&own, &portfolio)).unwrap_or_default();
                Ok(Row::Priced(PricedRow { id, priced, par_rate, cashflows, rows }))
            },
        )?;

        let value = found.value.value();
        let scenario = |(id, own): (Id, Price)| ScenarioRow {
            id,
            value: value + own.value(),
            change: own.value(),
            error: own.error(),
        };
        let cause = |(cause, own): (Cause, Price)| ExplainRow {
            cause,
            change: own.value(),
            error: own.error(),
        };
        let simulation = portfolio.settings.simulation;
        let method = match paths {
            Some(paths) => {
                Method::MonteCarlo { paths, sampling: simulation.sampling, seed: simulation.seed }
            }
            None => Method::Deterministic {},
        };
        Ok(Self {
            value,
            error: found.value.error(),
            results,
            rows: RiskRows::new(&found.risk, &portfolio),
            scenarios: scenario_ids.map(|ids| zip(ids, found.changes).map(scenario).collect()),
            explain: found.explain.map(|changes| zip(Cause::ALL, changes).map(cause).collect()),
            method,
            warnings: context.take_warnings(),
        })
    }
}
