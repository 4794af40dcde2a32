//! `/v1/price/local-correlation`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::Operation;
use crate::api::position::{Book, Position};
use crate::api::response::or_null;
use crate::api::views::{self, View};
use crate::base::{Accuracy, Checked, Context, Cost, Field, Id, Price, Result, Warning, borrowed};
use crate::engines::simulation::MaySimulate;
use crate::products::local_correlation::{
    self, Bounds, Contract, Extras, Greeks, MethodSpec, Model, Priced, Reading, Setup, SetupSpec,
    Terms,
};
use crate::time::{AsOf, ValuationDate};

/// A request for a calibration, and the trades to price with it.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PriceLocalCorrelationRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    #[serde(flatten)]
    setup: SetupSpec,
    /// The trades to price.
    #[schema(inline)]
    trades: Vec<Position<Terms>>,
    /// Whether each result has `greeks`. They take about three more runs for each asset. Default false.
    greeks: Option<bool>,
    /// Whether each result has `implied_correlation`. It takes eleven more runs. Default false.
    implied_correlation: Option<bool>,
    /// For two assets, whether each result without a barrier has `bounds`. Default false.
    bounds: Option<bool>,
}

/// Prices under a local correlation.
#[derive(Serialize, ToSchema)]
#[schema(as = PriceLocalCorrelationResponse)]
pub struct Response {
    /// One result for each trade, in the order of the request.
    results: Vec<Row>,
    /// The fraction of the particles' time steps at which the correlation was capped or floored to stay in its range.
    capped_fraction: f64,
    /// One reading for each of the request's `probes`.
    #[serde(skip_serializing_if = "Option::is_none")]
    probes: Option<Vec<Reading>>,
    /// The settings that were used, defaults included.
    method: MethodSpec,
    /// What to know before relying on the results.
    warnings: Vec<Warning>,
}

/// The price of one trade. A trade on a cross is priced in the second asset's currency.
#[derive(Serialize, ToSchema)]
#[schema(as = LocalCorrelationResult)]
struct Row {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    #[serde(flatten)]
    price: Price,
    /// The Greeks, if requested. When a spot is bumped, the local volatilities and the calibration stay fixed. For the
    /// other Greeks the model is recalibrated.
    #[serde(skip_serializing_if = "Option::is_none")]
    greeks: Option<Greeks>,
    /// The standard error of each Greek, from the paths alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    greek_errors: Option<Greeks>,
    /// If requested, the constant correlation between all pairs that gives the trade this price. Null, with a warning,
    /// if there is none or the price does not determine it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<f64>)]
    implied_correlation: Option<Nullable>,
    /// The error of `implied_correlation`.
    #[serde(skip_serializing_if = "Option::is_none")]
    implied_correlation_error: Option<Accuracy>,
    /// If requested, for a trade without a barrier: the range of its price over all correlation processes.
    #[serde(skip_serializing_if = "Option::is_none")]
    bounds: Option<Bounds>,
}

#[derive(Serialize)]
struct Nullable(#[serde(serialize_with = "or_null")] Option<f64>);

impl Row {
    fn new((id, Priced { price, greeks, implied, bounds }): (Option<Id>, Priced)) -> Self {
        let (greeks, greek_errors) = greeks.map(<(_, _)>::from).unzip();
        let (correlation, implied_correlation_error) = implied.flatten().unzip();
        let implied_correlation = implied.map(|_| Nullable(correlation));
        Self {
            id,
            price,
            greeks,
            greek_errors,
            implied_correlation,
            implied_correlation_error,
            bounds,
        }
    }
}

pub struct Work {
    setup: Setup,
    book: Book<Contract>,
    extras: Extras,
}

impl Operation for Request {
    const NAME: &str = "price/local-correlation";
    const SUMMARY: &str = "Price multi-asset trades with the smile of the index or cross kept";
    const DESCRIPTION: &str = "Calibrates a local correlation, then prices worst-ofs, baskets, vanillas and barriers on fresh paths. \
        Change `family` to see how far apart models with the same smiles can be.";
    const EXAMPLE: &str =
        include_str!("../../../examples/price/local-correlation/fx-triangle.json");
    const VIEW: View = views::PRICES;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let today = AsOf::new(self.valuation_date, root);
        let setup = self.setup.check(&today, root);
        let book = Book::check(self.trades, &root.at("trades"), |terms, at| {
            terms.check(borrowed(&setup), &today, at)
        });
        let [greeks, implied_correlation, bounds] =
            [self.greeks, self.implied_correlation, self.bounds].map(|flag| flag.unwrap_or(false));
        let extras =
            Extras { greeks, implied_correlation, bounds }.check(borrowed(&setup)?, root)?;
        Ok(Work { setup: setup?, book: book?, extras })
    }

    fn cost(Work { setup, book, extras }: &Work) -> Cost {
        let end = book.trades.iter().map(|trade| trade.expiry).fold(0.0, f64::max);
        setup.cost(end, extras.runs(setup))
    }

    fn run(Work { setup, book, extras }: Work, context: &Context) -> Result<Response> {
        let expiries: Vec<f64> = book.trades.iter().map(|trade| trade.expiry).collect();
        let runs = 3 * extras.runs(&setup);
        let price = |setup: &Setup, context: &Context| {
            let model = Model::calibrate(setup, &expiries, false, &context.part(1, runs + 1))?;
            let priced = local_correlation::price(
                &model,
                &book.trades,
                extras,
                &context.part(runs, runs + 1),
            )?;
            Ok((priced, (model.capped_fraction(), model.readings(context)?, model.method())))
        };
        let (priced, (capped_fraction, probes, method)) =
            setup.to_tolerance(context, price, |priced| priced.price.error())?;
        Ok(Response {
            results: book.ids.into_iter().zip(priced).map(Row::new).collect(),
            capped_fraction,
            probes,
            method,
            warnings: context.take_warnings(),
        })
    }
}
