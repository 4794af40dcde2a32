//! `/v1/calibrate/rates`

use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::markets;
use crate::api::operation::Operation;
use crate::api::position::Position;
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Field, Id, Pointer, Result, Warning, borrowed};
use crate::engines::Trade;
use crate::math::least_squares::sum_of_squares;
use crate::models::wishart::spec::ModelSpec;
use crate::products::rates::{Calibration, Contract, Parameter, Quote, Terms};
use crate::quotes::CurveSpec;
use crate::time::{AsOf, ValuationDate};

/// Normal volatilities, and a model to start from.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = CalibrateRatesRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// Today's curve. Default: the model's own.
    curve: Option<CurveSpec>,
    /// The model that the search starts from. Parameters that are not listed in `free` keep their values.
    model: ModelSpec,
    /// The quotes to fit. Give at least one.
    #[schema(inline)]
    quotes: Vec<QuoteSpec>,
    /// The parameters to fit. Default: `x0`, `omega`, `epsilon` and `rho`; for `lgm`, `kappa` and `covariance`.
    free: Option<Vec<Parameter>>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct QuoteSpec {
    /// A caplet, floorlet, swaption, cap or floor.
    #[schema(inline)]
    trade: Position<Terms>,
    /// The quoted normal (Bachelier) volatility, as a decimal per √year: 0.01 is 100 basis points.
    normal_volatility: f64,
    /// The weight of this quote's squared error in the fit. Default 1.
    weight: Option<f64>,
}

/// A fitted model, and how well it meets the quotes.
#[derive(Serialize, ToSchema)]
#[schema(as = CalibrateRatesResponse)]
pub struct Response {
    /// The model, ready to paste into a pricing request with the same curve.
    model: ModelSpec,
    /// The parameters that were fitted.
    free: Vec<Parameter>,
    /// The errors of the fit.
    #[schema(inline)]
    fit: Fit,
    /// One result for each quote, in the order of the request.
    #[schema(inline)]
    quotes: Vec<Row>,
    /// What to know before relying on the model.
    warnings: Vec<Warning>,
}

#[derive(Serialize, ToSchema)]
struct Fit {
    /// The unweighted root mean square error in normal volatility.
    rmse: f64,
    /// The largest absolute error in normal volatility.
    max_error: f64,
    /// Whether the search converged.
    converged: bool,
}

#[derive(Serialize, ToSchema)]
struct Row {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    /// The strike at which a call and a put are worth the same.
    forward: f64,
    /// The quoted normal volatility.
    market_volatility: f64,
    /// The fitted model's normal volatility. Left out with a warning if the model's price does not determine it.
    #[serde(skip_serializing_if = "Option::is_none")]
    model_volatility: Option<f64>,
}

type Quoted = (Trade<Contract>, Quote);

impl QuoteSpec {
    fn check(self, index: usize, today: &AsOf, at: &Field) -> Checked<(Option<Id>, Quoted)> {
        let volatility = at.at("normal_volatility").rate(self.normal_volatility, [1e-8, 10.0]);
        let weight = at.at("weight").non_negative(self.weight.unwrap_or(1.0));
        let at = at.at("trade");
        let (id, trade) =
            self.trade.check(index, at.pointer(), &at, |terms, at| terms.check(today, at))?;
        at.at("type").require(
            matches!(trade.contract, Contract::Options { .. }),
            "must be caplet, floorlet, swaption, cap or floor",
        )?;
        at.require(
            trade.expiry > 0.0,
            "must expire after today: an expired option has no volatility",
        )?;
        Ok((id, (trade, Quote { volatility: volatility?, weight: weight? })))
    }
}

impl Operation for Request {
    const NAME: &str = "calibrate/rates";
    const SUMMARY: &str = "Fit a Gaussian or Wishart short rate to caplets and swaptions";
    const DESCRIPTION: &str = "Least squares on normal volatilities, from the model given. Matrices stay semidefinite, and rho within its ball.";
    const EXAMPLE: &str = include_str!("../../../examples/calibrate/rates/caplet-smile.json");
    const VIEW: View = views::RATES_FIT;

    type Work = (Calibration, Vec<Option<Id>>);
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Self::Work> {
        let today = AsOf::new(self.valuation_date, root);
        let at = root.at("quotes");
        let start = markets::term_structure(&self.model, self.curve, &today, root);
        let free = borrowed(&start)
            .and_then(|start| Parameter::check_all(self.free, &start.model, &root.at("free")));
        let quotes = at.each(self.quotes.into_iter().enumerate(), |(index, quote), at| {
            quote.check(index, &today, at)
        })?;
        let (ids, (trades, quotes)): (_, (_, Vec<Quote>)) = quotes.into_iter().unzip();
        at.require(
            quotes.iter().any(|quote| quote.weight > 0.0),
            "must have at least one quote with a positive weight",
        )?;
        Ok((Calibration { start: start?, trades, quotes, free: free? }, ids))
    }

    fn cost((calibration, _): &Self::Work) -> Cost {
        Cost {
            seconds: 1e-6 * calibration.quotes.len() as f64,
            pointer: Pointer::default().at("quotes"),
        }
    }

    fn run((calibration, ids): Self::Work, context: &Context) -> Result<Response> {
        let fitted = calibration.run(context)?;
        let row = |(id, (quote, (forward, model_volatility))): (_, (&Quote, _))| Row {
            id,
            forward,
            market_volatility: quote.volatility,
            model_volatility,
        };
        let quotes: Vec<Row> = zip(ids, zip(&calibration.quotes, fitted.quotes)).map(row).collect();
        let fit = Fit {
            rmse: (sum_of_squares(&fitted.misses) / fitted.misses.len() as f64).sqrt(),
            max_error: fitted.misses.into_iter().fold(0.0, f64::max),
            converged: fitted.converged,
        };
        Ok(Response {
            model: (&fitted.market.model).into(),
            free: calibration.free,
            fit,
            quotes,
            warnings: context.take_warnings(),
        })
    }
}
