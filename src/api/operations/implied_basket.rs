//! `/v1/implied/correlation/basket`

use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::markets;
use crate::api::operation::Operation;
use crate::api::position::{Book, Position};
use crate::api::response::or_null;
use crate::api::views::{self, View};
use crate::base::{
    Accuracy, Checked, Context, Cost, Field, Id, MAX_VOLATILITY, Result, Warning, borrowed,
};
use crate::engines::simulation::MaySimulate;
use crate::engines::{PriceRange, Trade};
use crate::models::Distribution;
use crate::products::basket::{self, Holdings, Method, MethodSpec, Solution, StockSpec, Terms};
use crate::quotes::{Claim, CurveSpec, Status, black};
use crate::time::{AsOf, ValuationDate};

/// Quotes of options on a basket, and all of its model but the correlation.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ImpliedBasketRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate.
    rate: CurveSpec,
    /// From 1 to 2,000 stocks.
    assets: Vec<StockSpec>,
    /// The distribution of the stocks' log returns.
    distribution: Distribution,
    /// The trades, each with its `price` or `volatility`.
    #[schema(inline)]
    trades: Vec<Position<Quoted>>,
    /// How prices are computed.
    method: Option<MethodSpec>,
}

#[derive(Debug, Deserialize, ToSchema)]
struct Quoted {
    #[serde(flatten)]
    #[schema(inline)]
    terms: Terms,
    /// The market price of the whole position, quantity included, in price units.
    price: Option<f64>,
    /// In place of `price`: Black's volatility on the basket's forward, as a decimal per √year.
    volatility: Option<f64>,
}

/// The correlations that reprice the quotes.
#[derive(Serialize, ToSchema)]
#[schema(as = ImpliedBasketResponse)]
pub struct Response {
    /// One result for each trade, in the order of the request.
    results: Vec<Row>,
    /// The method that was used.
    method: MethodSpec,
    /// What to know before relying on the results.
    warnings: Vec<Warning>,
}

/// The correlation of one quote.
#[derive(Serialize, ToSchema)]
#[schema(as = ImpliedBasketResult)]
struct Row {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    /// Whether a correlation from 0 to 1 gives the quote.
    status: Status,
    /// The implied correlation, from 0 to 1. Null unless `status` is `solved`.
    #[serde(serialize_with = "or_null")]
    #[schema(required)]
    correlation: Option<f64>,
    /// The error of `correlation`, if it is solved.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Accuracy>,
    /// The quote, as the price of the position.
    price: f64,
    /// The method's prices at the correlations 0 and 1.
    price_range: PriceRange,
}

pub struct Work {
    holdings: Holdings,
    book: Book<Claim>,
    quotes: Vec<f64>,
    method: Method,
}

/// A quote for a whole position, or for one unit.
enum Quote {
    Whole(f64),
    Each(f64),
}

impl Quoted {
    fn check(
        &self,
        holdings: Checked<&Holdings>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<((Claim, Quote), f64)> {
        let terms = self.terms.check(holdings, today, at);
        let quote = match (self.price, self.volatility) {
            (Some(price), None) => Quote::Whole(at.at("price").amount(price)?),
            (None, Some(volatility)) => {
                let field = at.at("volatility");
                let volatility = field.volatility(volatility, [0.0, MAX_VOLATILITY])?;
                let (claim, expiry) = terms?;
                let at_expiry = holdings?.at_expiry(expiry);
                field.require(
                    at_expiry.forward > 0.0,
                    "needs a basket with a positive forward: give `price`",
                )?;
                Quote::Each(
                    at_expiry.discount
                        * black::value(claim, at_expiry.forward, expiry, volatility).price.value,
                )
            }
            (None, None) => {
                return Err(at.at("price").refuse("is missing: give `price` or `volatility`"));
            }
            (Some(_), Some(_)) => {
                return Err(at.at("price").refuse("cannot be given together with `volatility`"));
            }
        };
        terms.map(|(claim, expiry)| ((claim, quote), expiry))
    }
}

impl Operation for Request {
    const NAME: &str = "implied/correlation/basket";
    const SUMMARY: &str = "Imply a basket's correlation smile";
    const DESCRIPTION: &str =
        "The correlation of the one-factor Lévy model at which each option is worth its quote.";
    const EXAMPLE: &str = include_str!("../../../examples/implied/correlation/basket/smile.json");
    const VIEW: View = views::IMPLIED_CORRELATION;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let today = AsOf::new(self.valuation_date, root);
        let holdings = markets::basket(&self.rate, &self.assets, self.distribution, &today, root);
        let quoted = Book::check(self.trades, &root.at("trades"), |quoted, at| {
            quoted.check(borrowed(&holdings), &today, at)
        });
        let part = |trade: Trade<(Claim, Quote)>| {
            let (claim, ref quote) = trade.contract;
            let price = match *quote {
                Quote::Whole(price) => price,
                Quote::Each(price) => price * trade.quantity,
            };
            (trade.with_contract(claim), price)
        };
        let parted = quoted.map(|Book { trades, ids }| {
            (trades.into_iter().map(part).unzip::<_, _, Vec<_>, _>(), ids)
        });
        let method = MethodSpec::check(
            self.method,
            borrowed(&holdings),
            borrowed(&parted).map(|((trades, _), _)| &trades[..]),
            &root.at("method"),
        )?;
        let ((trades, quotes), ids) = parted?;
        Ok(Work { holdings: holdings?, book: Book { trades, ids }, quotes, method })
    }

    fn cost(work: &Work) -> Cost {
        work.method.cost(&work.holdings).times(8.0)
    }

    fn run(Work { holdings, book, quotes, method }: Work, context: &Context) -> Result<Response> {
        let imply = |method: &Method, context: &Context| {
            basket::imply(&holdings, &book.trades, &quotes, *method, context)
        };
        let (solutions, method) =
            method.to_tolerance(context, imply, |solution| solution.price_error)?;
        let row = |((id, price), Solution { found, price_range, .. })| {
            let (correlation, error) = found.ok().unzip();
            Row { id, status: Status::of(&found), correlation, error, price, price_range }
        };
        Ok(Response {
            results: zip(zip(book.ids, quotes), solutions).map(row).collect(),
            method,
            warnings: context.take_warnings(),
        })
    }
}
