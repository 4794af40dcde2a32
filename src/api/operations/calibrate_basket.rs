//! `/v1/calibrate/basket`

use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::fitted_quote::Row;
use crate::api::operation::Operation;
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Field, Result, Warning, borrowed};
use crate::engines::smile_fit::{Fit, Objective, Quote, ResolvedQuote};
use crate::models::{Distribution, DistributionFamily};
use crate::products::basket::StockSpec;
use crate::products::basket::calibration::{Calibration, Law, check_count};
use crate::quotes::chain::Quoting;
use crate::quotes::{CurveSpec, Dividend, ForwardSpec};
use crate::time::{AsOf, ValuationDate};

/// The smiles of a basket's stocks.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = CalibrateBasketRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate.
    rate: CurveSpec,
    /// The family of distributions whose shape is fitted. Give this or `distribution`.
    family: Option<DistributionFamily>,
    /// A distribution to hold fixed, so that only the volatilities are fitted.
    distribution: Option<Distribution>,
    /// From 1 to 2,000 stocks.
    assets: Vec<QuotedStock>,
    /// The quantity whose errors the fit minimises. Default `volatility`.
    objective: Option<Objective>,
}

/// A stock and its smile.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct QuotedStock {
    /// A label, echoed in the response.
    name: Option<String>,
    /// Today's price, in its currency.
    spot: Option<f64>,
    /// The continuous dividend yield. Default 0.
    dividend_yield: Option<CurveSpec>,
    /// Cash dividends, in addition to any yield.
    dividends: Option<Vec<Dividend>>,
    /// The stock's forward at each expiry. Give it in place of `spot`, `dividend_yield` and `dividends`.
    forward: Option<ForwardSpec>,
    /// The number of its shares in the basket. It is echoed, and plays no part in the fit.
    weight: f64,
    /// Quotes of options on the stock, at one expiry or several.
    quotes: Vec<Quote>,
}

/// The fitted distribution and volatilities, and how well they match the quotes.
#[derive(Serialize, ToSchema)]
#[schema(as = CalibrateBasketResponse)]
pub struct Response {
    /// The distribution, ready to paste into a pricing request.
    distribution: Distribution,
    /// The stocks with their volatilities, ready to paste too.
    assets: Vec<StockSpec>,
    /// The quantity whose errors the fit minimised.
    objective: Objective,
    /// The errors of the fit, over all quotes.
    fit: Fit,
    /// For each stock, one result for each of its quotes.
    quotes: Vec<Vec<Row>>,
    /// What to know before relying on the fit.
    warnings: Vec<Warning>,
}

pub struct Work {
    calibration: Calibration,
    assets: Vec<(StockSpec, Vec<Quote>)>,
    resolved: Vec<Vec<ResolvedQuote>>,
}

impl Operation for Request {
    const NAME: &str = "calibrate/basket";
    const SUMMARY: &str = "Fit one law to many stocks' smiles";
    const DESCRIPTION: &str = "The shape of a standardised Lévy law and each stock's volatility together, or the volatilities alone.";
    const EXAMPLE: &str = include_str!("../../../examples/calibrate/basket/two-stocks.json");
    const VIEW: View = views::BASKET_FIT;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let today = AsOf::new(self.valuation_date, root);
        let rate = self.rate.check(&today, &root.at("rate"));
        let law = match (self.family, self.distribution) {
            (Some(family), None) => Ok(Law::Fitted(family)),
            (None, Some(distribution)) => {
                distribution.check(&root.at("distribution")).map(Law::Given)
            }
            (None, None) => Err(root
                .at("family")
                .refuse("is missing: give `family`, or a `distribution` to keep")),
            (Some(_), Some(_)) => {
                Err(root.at("distribution").refuse("cannot be given together with `family`"))
            }
        };
        let part =
            |QuotedStock { name, spot, dividend_yield, dividends, forward, weight, quotes }| {
                (
                    StockSpec {
                        name,
                        spot,
                        dividend_yield,
                        dividends,
                        forward,
                        weight,
                        volatility: 0.0,
                    },
                    quotes,
                )
            };
        let assets: Vec<_> = self.assets.into_iter().map(part).collect();
        let at = root.at("assets");
        check_count(assets.len(), &at)?;
        let objective = self.objective.unwrap_or_default();
        let checked = at.each(&assets, |(stock, quotes), at| {
            let stock = stock.check(&rate, &today, at);
            Quote::check_all(
                quotes,
                borrowed(&stock).map(|stock| &stock.forwards),
                objective,
                &today,
                &at.at("quotes"),
            )
        })?;
        let (resolved, stocks) = checked.into_iter().unzip();
        Ok(Work {
            calibration: Calibration { law: law?, stocks, objective, pointer: at.pointer() },
            assets,
            resolved,
        })
    }

    fn cost(work: &Work) -> Cost {
        Cost {
            seconds: 5e-6
                * work.assets.iter().map(|(_, quotes)| quotes.len()).sum::<usize>() as f64,
            pointer: work.calibration.pointer,
        }
    }

    fn run(Work { calibration, assets, resolved }: Work, context: &Context) -> Result<Response> {
        let fitted = calibration.run(context)?;
        let (stocks, quotes): (Vec<_>, Vec<_>) = assets.into_iter().unzip();
        let rows = |((quotes, resolved), found): ((_, &Vec<_>), _)| {
            Row::all(quotes, resolved, found, Quoting::default(), 0.0)
        };
        let quotes: Vec<Vec<Row>> = zip(zip(quotes, &resolved), fitted.quotes).map(rows).collect();
        Ok(Response {
            distribution: fitted.distribution,
            assets: zip(stocks, fitted.volatilities)
                .map(|(stock, volatility)| StockSpec { volatility, ..stock })
                .collect(),
            objective: calibration.objective,
            fit: fitted
                .fit
                .with_spreads(quotes.iter().flatten().filter_map(|row| row.inside_spread)),
            quotes,
            warnings: context.take_warnings(),
        })
    }
}
