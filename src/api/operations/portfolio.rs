//! `/v1/portfolio`

use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::Operation;
use crate::api::position::{Book, Position};
use crate::api::views::{self, View};
use crate::base::{Accuracy, Checked, Context, Cost, Field, Id, Price, Result, Warning, borrowed};
use crate::engines::least_cost;
use crate::market::{MarketData, MarketSpec};
use crate::products::swaps::{Cashflow, RateMarket};
use crate::risk::portfolio::{
    self, Contract, Measure, Priced, PricingModel, Sensitivities, Terms, Wanted,
};
use crate::time::{AsOf, Date, ValuationDate};

/// A book of trades, and the market that they are priced on.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PortfolioRequest)]
pub struct Request {
    /// Today's date. It is required for trades on rates, for curves from quotes, and for any time given as a date.
    valuation_date: Option<ValuationDate>,
    /// The market.
    market: MarketSpec,
    /// The trades to price.
    #[schema(inline)]
    trades: Vec<Position<Terms>>,
    /// The measures of risk to give, netted over the book. Default none.
    risk: Option<Vec<Measure>>,
    /// Give `{}` to have each measure of `risk` by quote or node too.
    buckets: Option<Buckets>,
    /// Whether each result has its own `risk` and `buckets`. Default false.
    by_trade: Option<bool>,
    /// Whether the result of each swap has its `cashflows`. Default false.
    cashflows: Option<bool>,
}

/// The buckets of rates are the quotes or the nodes of the market, so they need no settings.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Buckets {}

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
    /// The method that was used.
    method: Method,
    /// What to know before relying on the answer.
    warnings: Vec<Warning>,
}

#[derive(Default, Serialize, ToSchema)]
struct RiskRows {
    /// If requested, a row for each measure and each curve or short rate that is rested on, even where it is 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    risk: Option<Vec<portfolio::Row>>,
    /// If requested, the rows of `risk` by quote or node.
    #[serde(skip_serializing_if = "Option::is_none")]
    buckets: Option<Vec<portfolio::Row>>,
}

/// How prices were computed.
#[derive(Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schema(as = PortfolioMethod)]
enum Method {
    /// Every trade was priced by a formula, an integral or a grid.
    Deterministic {},
}

/// The price of one trade, in the market's first currency.
#[derive(Serialize, ToSchema)]
#[schema(as = PortfolioResult)]
struct Row {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    #[serde(flatten)]
    price: Price,
    /// What the price rests on.
    model: PricingModel,
    /// For a swap with one fixed leg, the rate on that leg at which it would be worth nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    par_rate: Option<f64>,
    /// If requested, a swap's payments that are still to come, by leg.
    #[serde(skip_serializing_if = "Option::is_none")]
    cashflows: Option<Vec<Cashflow>>,
    #[serde(flatten)]
    rows: RiskRows,
}

pub struct Work {
    market: MarketData,
    today: Date,
    book: Book<Contract>,
    wanted: Option<Wanted>,
    cashflows: bool,
}

impl Operation for Request {
    const NAME: &str = "portfolio";
    const SUMMARY: &str = "Price a book on one market, with its risk";
    const DESCRIPTION: &str = "Swaps, swaptions, caps and options in several currencies, with rho and rates vega by quote.";
    const EXAMPLE: &str = include_str!("../../../examples/portfolio/rates.json");
    const VIEW: View = views::PORTFOLIO;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let today = AsOf::new(self.valuation_date, root);
        let at = root.at("market");
        let market = self.market.check(&today, &at);
        let pairs = at.pointer().at("fx");
        let book = Book::check(self.trades, &root.at("trades"), |terms, at| {
            terms.check(borrowed(&market), pairs, &today, at)
        })?;
        let wanted = Wanted {
            measures: self.risk.clone().unwrap_or_default(),
            buckets: self.buckets.is_some(),
            by_trade: self.by_trade.unwrap_or(false),
        };
        for (name, is_given) in [("buckets", wanted.buckets), ("by_trade", wanted.by_trade)] {
            root.at(name).require(
                !is_given || self.risk.is_some(),
                "needs `risk`, which says what to measure",
            )?;
        }
        let on_smile = book.trades.iter().find(|trade| trade.contract.uses_smile());
        if let Some((place, trade)) =
            wanted.measures.iter().position(|&own| own == Measure::Vega).zip(on_smile)
        {
            return Err(root.at("risk").at(place).refuse(format_args!(
                "is given here only for swaptions, caps and floors, and {} is an option on an asset or a pair",
                trade.pointer
            )));
        }
        Ok(Work {
            market: market?,
            today: today.or_epoch(),
            book,
            wanted: self.risk.map(|_| wanted),
            cashflows: self.cashflows.unwrap_or(false),
        })
    }

    fn cost(work: &Work) -> Cost {
        least_cost(&work.book.trades)
    }

    fn run(
        Work { market, today, book, wanted, cashflows }: Work,
        context: &Context,
    ) -> Result<Response> {
        let rates = &RateMarket::new(&market, today)?;
        // Differences need four prices for each row.
        let stages = if wanted.is_some() { 5 } else { 1 };
        let priced = portfolio::price(rates, &book.trades, cashflows, &context.part(1, stages))?;
        let risk = |wanted| {
            portfolio::risk(rates, &book.trades, wanted, &context.part(stages - 1, stages))
        };
        let risk = wanted.as_ref().map(risk).transpose()?;
        let rows = |own: Option<&Sensitivities>| RiskRows {
            risk: own.map(|own| own.totals(&market)),
            buckets: own
                .filter(|_| wanted.as_ref().is_some_and(|own| own.buckets))
                .map(|own| own.buckets(&market)),
        };
        let total = priced.iter().fold(Price::default(), |total, own| total + own.price);
        let row = |(place, (id, Priced { price, model, par_rate, cashflows }))| {
            let rows = rows(risk.as_ref().and_then(|risk| risk.by_trade.get(place)));
            Row { id, price, model, par_rate, cashflows, rows }
        };
        Ok(Response {
            value: total.value(),
            error: total.error(),
            results: context.while_wanted(zip(book.ids, priced).enumerate()).map(row).collect(),
            rows: rows(risk.as_ref().map(|risk| &risk.total)),
            method: Method::Deterministic {},
            warnings: context.take_warnings(),
        })
    }
}
