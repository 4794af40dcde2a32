//! `/v1/implied/volatility`

use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::Operation;
use crate::api::response::or_null;
use crate::api::views::{self, View};
use crate::base::{
    Accuracy, Checked, Context, Cost, Faults, Field, Id, Pointer, Result, Warning, borrowed,
};
use crate::math::Estimate;
use crate::quotes::chain::{self, Listed, Quoting};
use crate::quotes::flaw::{Flaw, warn_of_flaws};
use crate::quotes::listing::{
    Carry, Exercise, Fields, ImpliedForward, check_quoting, warn_if_far_from_spot,
};
use crate::quotes::{
    Convention, CurveSpec, Dividend, ForwardSpec, Forwards, Implied, Levels, Numeraire, OptionType,
    Status,
};
use crate::time::{AsOf, Time, ValuationDate};

/// Prices of options on one asset.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ImpliedVolatilityRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate.
    rate: Option<CurveSpec>,
    /// For swaptions, give this in place of `rate`: today's value of the swap's fixed leg at a fixed rate of 1.
    annuity: Option<f64>,
    /// Today's price of the asset, in its currency.
    spot: Option<f64>,
    /// The continuous dividend yield; for an exchange rate, the foreign rate. Default 0.
    dividend_yield: Option<CurveSpec>,
    /// Cash dividends, in addition to any yield.
    dividends: Option<Vec<Dividend>>,
    /// The asset's forward at each expiry. Give it in place of `spot`, `dividend_yield` and `dividends`.
    forward: Option<ForwardSpec>,
    /// Whether to imply each expiry's forward from put-call parity. Default false.
    implied_forward: Option<bool>,
    /// The shift that is added to the forward and the strikes for a Black volatility, in price units. Default 0.
    shift: Option<f64>,
    /// The kind of volatility wanted. Default `black`.
    convention: Option<Convention>,
    /// The prices to invert. Each is solved on its own.
    quotes: Vec<Quote>,
}

/// The market price of one option.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = PriceQuote)]
struct Quote {
    /// A label, echoed in the result.
    id: Option<Id>,
    /// The option's expiry.
    expiry: Time,
    /// The strike, in price units.
    strike: Option<f64>,
    /// The strike minus the forward. Give it in place of `strike`.
    strike_offset: Option<f64>,
    /// Call or put.
    option: OptionType,
    /// Today's price of one option, in price units.
    price: Option<f64>,
    /// The bid price. Give it with `ask`, in place of `price`; the mid price is then inverted.
    bid: Option<f64>,
    /// The ask price. Give it with `bid`.
    ask: Option<f64>,
    /// The exercise style of the quoted option.
    exercise: Option<Exercise>,
}

/// The volatility that each price implies.
#[derive(Serialize, ToSchema)]
#[schema(as = ImpliedVolatilityResponse)]
pub struct Response {
    /// One result for each quote, in the order of the request.
    results: Vec<Row>,
    /// With `implied_forward`: the forwards that were used.
    #[serde(skip_serializing_if = "Option::is_none")]
    forward: Option<ImpliedForward>,
    /// The kind of volatility that the results report.
    convention: Convention,
    /// What to know before relying on the results.
    warnings: Vec<Warning>,
}

/// What one price implies.
#[derive(Serialize, ToSchema)]
#[schema(as = ImpliedVolatilityResult)]
struct Row {
    /// The quote's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    /// Whether it was solved, or why not.
    status: Status,
    /// The implied volatility per √year: a decimal for `black`, in price units for `normal`. Null unless solved.
    #[serde(serialize_with = "or_null")]
    #[schema(required)]
    volatility: Option<f64>,
    /// The error of `volatility` from the rounding of the price and any lattice, if solved.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Accuracy>,
}

pub struct Work {
    quoting: Quoting,
    forwards: Forwards,
    forward: Option<ImpliedForward>,
    quotes: Vec<Listed>,
    labels: Vec<(Option<Id>, Option<Flaw>)>,
    is_from_file: bool,
}

impl Operation for Request {
    const NAME: &str = "implied/volatility";
    const SUMMARY: &str = "Back out volatilities from option prices";
    const DESCRIPTION: &str = "Black or normal volatilities, to rounding, however far out of the money. \
        A price that no volatility gives gets a status, and fails no other.";
    const EXAMPLE: &str = include_str!("../../../examples/implied/volatility/bac.json");
    const VIEW: View = views::IMPLIED_VOLATILITY;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let today = AsOf::new(self.valuation_date, root);
        let at = root.at("quotes");
        let quoting = check_quoting(self.convention, self.shift, root);
        let is_from_file = at.file_rows().is_some();
        let read = at.each(&self.quotes, |quote, at| {
            let Quote {
                ref expiry, strike, strike_offset, option, price, bid, ask, exercise, ..
            } = *quote;
            let read = Fields {
                expiry,
                strike: [strike, strike_offset],
                option: Some(option),
                prices: [price, bid, ask],
                exercise,
                is_from_file,
            }
            .check(&today, at)?;
            match read.has_price {
                true => Ok(read),
                false if is_from_file => Ok(read.flawed(Flaw::Unquoted)),
                false => Err(at.at("price").refuse("is missing: give `price`, or `bid` and `ask`")),
            }
        });
        let carry = Carry {
            levels: Levels {
                spot: self.spot,
                dividend_yield: self.dividend_yield.as_ref(),
                dividends: self.dividends.as_deref(),
                forward: self.forward.as_ref(),
            },
            numeraire: Numeraire::check(self.rate.as_ref(), self.annuity, &today, root),
            is_implied: self.implied_forward.unwrap_or(false),
            is_positive: quoting.is_ok_and(Quoting::is_plain),
        };
        let (forwards, forward) = carry.check(borrowed(&read), &today, root)?;
        let read = read?;
        let quotes = at.each(&read, |quote, at| quote.resolve(&forwards, at))?;
        if is_from_file && quoting?.is_plain() {
            warn_if_far_from_spot(&quotes, &forwards, &at);
        }
        let labels = zip(self.quotes, read).map(|(quote, read)| (quote.id, read.flaw)).collect();
        Ok(Work { quoting: quoting?, forwards, forward, quotes, labels, is_from_file })
    }

    fn cost(work: &Work) -> Cost {
        Cost { seconds: 2e-7 * work.quotes.len() as f64, pointer: Pointer::default().at("quotes") }
    }

    fn run(
        Work { quoting, forwards, forward, quotes, labels, is_from_file }: Work,
        context: &Context,
    ) -> Result<Response> {
        let row = |((id, flaw), found): ((_, Option<Flaw>), Implied<Estimate>)| {
            let found = if flaw.is_some() { Err(Status::NotIdentifiable) } else { found };
            let (volatility, error) =
                found.ok().map(|found| (found.value, Accuracy::estimate(found.error))).unzip();
            let flaw = flaw.or(found.err().filter(|_| is_from_file).map(Flaw::of_status));
            (Row { id, status: Status::of(&found), volatility, error }, flaw)
        };
        let found = chain::volatilities(&quotes, &forwards, quoting, context)?;
        let (results, flaws): (_, Vec<_>) = zip(labels, found).map(row).unzip();
        Faults::collect(context, |root| {
            warn_of_flaws(&flaws, "have no volatility", &root.at("quotes"));
        });
        Ok(Response {
            results,
            forward,
            convention: quoting.convention,
            warnings: context.take_warnings(),
        })
    }
}
