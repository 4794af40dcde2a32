//! `/v1/calibrate/credit`

use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::Operation;
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Count, Field, Pointer, Result, Warning, borrowed};
use crate::quotes::cds::{CdsConvention, CdsQuote, CdsQuotes, Repriced};
use crate::quotes::credit::{Credit, CreditSpec, check_recovery};
use crate::quotes::{CurveSpec, Rates};
use crate::time::{AsOf, ValuationDate};

/// Quotes of credit default swaps on one name.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = CalibrateCreditRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate.
    rate: CurveSpec,
    /// The share of a claim that is recovered, from 0 to below 1.
    recovery: f64,
    /// From 1 to 200 quotes, in any order.
    cds: Vec<CdsQuote>,
    /// The number of premium payments per year. Default 4.
    frequency: Option<Count>,
    /// The convention of the quotes. Default `simple`.
    convention: Option<CdsConvention>,
}

/// The hazard rates that reprice the quotes.
#[derive(Serialize, ToSchema)]
#[schema(as = CalibrateCreditResponse)]
pub struct Response {
    /// The fitted credit curve, ready to paste into a CVA request as `counterparty` or `own`.
    counterparty: CreditSpec,
    /// One node for each quote, in order of increasing tenor.
    curve: Vec<Row>,
    /// What to know before relying on the result.
    warnings: Vec<Warning>,
}

/// The fitted curve at one tenor.
#[derive(Serialize, ToSchema)]
#[schema(as = CreditNode)]
struct Row {
    /// The tenor, in years. Under `isda` it is the day after the swap's last payment.
    time: f64,
    /// The probability of no default up to `time`.
    survival: f64,
    /// The par spread that the curve gives, as a decimal per year.
    spread: f64,
}

pub struct Work {
    credit: Credit,
    quotes: Vec<Repriced>,
}

impl Operation for Request {
    const NAME: &str = "calibrate/credit";
    const SUMMARY: &str = "Bootstrap hazard rates from CDS spreads";
    const DESCRIPTION: &str = "A piecewise constant hazard rate that reprices every quote, by a simple convention or by the ISDA standard model.";
    const EXAMPLE: &str = include_str!("../../../examples/calibrate/credit/rising.json");
    const VIEW: View = views::SURVIVAL;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let today = AsOf::new(self.valuation_date, root);
        let rates = self.rate.check(&today, &root.at("rate")).map(Rates::known);
        let recovery = check_recovery(self.recovery, &root.at("recovery"));
        let convention = self.convention.unwrap_or(CdsConvention::Simple);
        let terms = convention.with_frequency(self.frequency, &root.at("frequency"));
        let (credit, quotes) =
            CdsQuotes::check(&self.cds, terms, borrowed(&rates), &today, &root.at("cds"))
                .and_then(|quotes| {
                    let (recovery, rates) = (recovery?, rates?);
                    root.work(|context| quotes.bootstrap(recovery, &rates, None, context))
                })?;
        Ok(Work { credit, quotes })
    }

    fn cost(work: &Work) -> Cost {
        Cost {
            seconds: 1e-7 * work.credit.steps().len() as f64,
            pointer: Pointer::default().at("cds"),
        }
    }

    fn run(Work { credit, quotes }: Work, context: &Context) -> Result<Response> {
        let row = |(&(time, _), quote): (&(f64, f64), Repriced)| Row {
            time,
            survival: credit.survival(time),
            spread: quote.par_spread,
        };
        Ok(Response {
            counterparty: (&credit).into(),
            curve: zip(credit.steps(), quotes).map(row).collect(),
            warnings: context.take_warnings(),
        })
    }
}
