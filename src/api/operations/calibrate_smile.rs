//! `/v1/calibrate/smile`

use std::collections::BTreeMap;
use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::fitted_quote::Row;
use crate::api::operation::Operation;
use crate::api::views::{self, View};
use crate::base::spelling::advice;
use crate::base::{Checked, Context, Cost, Field, Pair, Pointer, Result, Warning, borrowed};
use crate::engines::smile_fit::{Calibration, Fit, Frame, Objective, Quote, ResolvedQuote};
use crate::models::{Bounds, FxSurface, Model, ModelFamily, Parameter, Setting};
use crate::quotes::chain::Quoting;
use crate::quotes::listing::{Carry, ImpliedForward, check_quoting};
use crate::quotes::{Convention, CurveSpec, Dividend, ForwardSpec, Forwards, Levels, Numeraire};
use crate::time::{AsOf, ValuationDate};

/// Quotes of options on one asset, and the family to fit to them.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = CalibrateSmileRequest)]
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
    /// The kind of volatility that is quoted and reported. Default `black`.
    convention: Option<Convention>,
    /// The type of model to fit.
    family: ModelFamily,
    /// The option quotes to fit, at one expiry or several.
    quotes: Option<Vec<Quote>>,
    /// In place of `quotes`: an `fx_surface`, whose quotes by delta are fitted.
    fx_quotes: Option<FxQuotes>,
    /// The quantity whose errors the fit minimises. Default `volatility`.
    objective: Option<Objective>,
    /// A model of the same family to start from; the service's own starts are tried too. For
    /// `uvdd` it also sets the number of scenarios, which is otherwise 2.
    initial: Option<Model>,
    /// Bounds `[low, high]`, keyed by parameter name and in the parameter's unit. Equal bounds fix the parameter. For
    /// `uvdd`, the bounds on `volatility`, `displacement` and `weight` apply to every scenario.
    bounds: Option<BTreeMap<String, Pair>>,
}

/// FX quotes by delta.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct FxQuotes {
    /// Optional. If given, it must be `fx_surface`.
    #[serde(rename = "type")]
    family: Option<ModelFamily>,
    #[serde(flatten)]
    surface: FxSurface,
}

/// A fitted model, and how well it meets the quotes.
#[derive(Serialize, ToSchema)]
#[schema(as = CalibrateSmileResponse)]
pub struct Response {
    /// The model, ready to paste into a pricing request.
    model: Model,
    /// With `implied_forward`: the forwards that were used.
    #[serde(skip_serializing_if = "Option::is_none")]
    forward: Option<ImpliedForward>,
    /// The quantity whose errors the fit minimised.
    objective: Objective,
    /// The errors of the fit.
    fit: Fit,
    /// One result for each quote, in the order of the request.
    quotes: Vec<Row>,
    /// What to know before relying on the model.
    warnings: Vec<Warning>,
}

pub struct Work {
    calibration: Calibration,
    quotes: Vec<Quote>,
    resolved: Vec<ResolvedQuote>,
    quoting: Quoting,
    forward: Option<ImpliedForward>,
}

impl Request {
    /// The shift that is added to the asset during the fit. Only some families can absorb one in their parameters.
    fn working_shift(&self, resolved: &[ResolvedQuote], quoting: Quoting) -> f64 {
        match (self.family, &self.initial, self.shift) {
            (ModelFamily::Sabr, Some(Model::Sabr(start)), None) => start.shift(),
            (ModelFamily::Sabr | ModelFamily::Uvdd | ModelFamily::Bachelier, _, Some(shift)) => {
                shift
            }
            (ModelFamily::Uvdd | ModelFamily::Bachelier, ..) if !quoting.is_plain() => {
                ResolvedQuote::ample_shift(resolved, quoting)
            }
            _ => 0.0,
        }
    }

    fn quotes_by_delta(
        &self,
        forwards: &Forwards,
        today: &AsOf,
        root: &Field,
    ) -> Checked<Vec<Quote>> {
        let at = root.at("fx_quotes");
        let given = self
            .fx_quotes
            .as_ref()
            .ok_or_else(|| root.at("quotes").refuse("is missing: give `quotes` or `fx_quotes`"))?;
        at.at("type").require(
            given.family.is_none_or(|family| family == ModelFamily::FxSurface),
            "must be fx_surface",
        )?;
        at.require(
            self.convention != Some(Convention::Normal) && self.shift.is_none(),
            "are Black volatilities, so they take no `convention` or `shift`",
        )?;
        Ok(given
            .surface
            .quotes(Setting { today, forwards: Ok(forwards) }, &at)?
            .iter()
            .map(Quote::of_point)
            .collect())
    }
}

impl Operation for Request {
    const NAME: &str = "calibrate/smile";
    const SUMMARY: &str = "Fit a model to option quotes";
    const DESCRIPTION: &str =
        "Bounded least squares on volatilities or prices, from starting values of its own.";
    const EXAMPLE: &str = include_str!("../../../examples/calibrate/smile/bac.json");
    const VIEW: View = views::SMILE_FIT;

    type Work = Work;
    type Response = Response;

    fn check(mut self, root: &Field) -> Checked<Work> {
        let today = AsOf::new(self.valuation_date.take(), root);
        let at = root.at("quotes");
        let given = self.quotes.take();
        let quoting = check_quoting(self.convention, self.shift, root);
        let alone = root.at("fx_quotes").require(
            given.is_none() || self.fx_quotes.is_none(),
            "cannot be given together with `quotes`",
        );
        let read = Quote::read_all(given.as_deref().unwrap_or_default(), &today, &at);
        let listed: Checked<Vec<_>> = read.iter().copied().collect();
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
        let carried = carry.check(borrowed(&listed), &today, root);
        let setting =
            Setting { today: &today, forwards: borrowed(&carried).map(|(forwards, _)| forwards) };
        let initial = self.initial.as_ref().map_or(Ok(()), |model| {
            let at = root.at("initial");
            at.at("type").require(model.family() == self.family, "must be the same as `family`")?;
            at.unwarned(|at| model.check(setting, at)).map(drop)
        });
        let bounds = check_bounds(
            &self.bounds.take().unwrap_or_default(),
            self.family.parameters(),
            &root.at("bounds"),
        );

        let (forwards, forward) = carried?;
        let frame = Frame { quoting: quoting?, objective: self.objective.unwrap_or_default() };
        let () = alone?;
        let (read, quotes) = match given {
            Some(quotes) => (read, quotes),
            None => self
                .quotes_by_delta(&forwards, &today, root)
                .map(|quotes| (Quote::read_all(&quotes, &today, &at), quotes))?,
        };
        let resolved = Quote::resolve_all(&quotes, &read, &forwards, frame, &today, &at)?;
        let shift = self.working_shift(&resolved, frame.quoting);
        let (points, smile) = ResolvedQuote::points(&resolved, frame, shift, &at)?;
        let mut bounds = bounds?;
        let () = initial?;
        bounds.0.get_mut("displacement").into_iter().flatten().for_each(|end| *end -= shift);
        let plan = self.family.plan(
            &smile,
            &bounds,
            self.initial.map(|model| model.displaced(-shift)).as_ref(),
            root,
        )?;
        // A local volatility depends on all earlier forwards, so it is fitted to the forwards in the response.
        let pasted = forward.as_ref().map(|forward| forwards.as_quoted(forward.quoted()));
        let calibration = Calibration {
            quotes: points,
            forwards: pasted.unwrap_or(forwards).displaced(shift),
            objective: frame.objective,
            plan,
            shift,
            pointer: root.pointer(),
        };
        Ok(Work { calibration, quotes, resolved, quoting: frame.quoting, forward })
    }

    fn cost(work: &Work) -> Cost {
        Cost { seconds: 1e-6 * work.quotes.len() as f64, pointer: Pointer::default().at("quotes") }
    }

    fn run(
        Work { calibration, quotes, resolved, quoting, forward }: Work,
        context: &Context,
    ) -> Result<Response> {
        let fitted = calibration.run(context)?;
        let Calibration { objective, shift, .. } = calibration;
        let quotes = Row::all(quotes, &resolved, fitted.quotes, quoting, shift);
        let mut fit = fitted.fit.with_spreads(quotes.iter().filter_map(|row| row.inside_spread));
        if objective == Objective::Volatility && !(quoting.is_plain() && shift == 0.0) {
            let weighted = |(row, quote): (&Row, &ResolvedQuote)| Some((row.miss()?, quote.weight));
            fit = fit.with_errors(zip(&quotes, &resolved).filter_map(weighted));
        }
        Ok(Response {
            model: fitted.model,
            forward,
            objective,
            fit,
            quotes,
            warnings: context.take_warnings(),
        })
    }
}

fn check_bounds(
    given: &BTreeMap<String, Pair>,
    parameters: &[Parameter],
    at: &Field,
) -> Checked<Bounds> {
    let check = |(name, Pair(ends)): (&String, &Pair)| {
        let at = at.at(name.as_str());
        let Some(parameter) = parameters.iter().find(|parameter| parameter.name == name) else {
            let names = parameters.iter().map(|parameter| parameter.name);
            return Err(at.refuse(format_args!(
                "is not a parameter of this family: {}",
                advice(name, names)
            )));
        };
        let [low, high] = at.both(*ends, |end, at| at.within(end, parameter.domain))?;
        at.require(low <= high, "must be [low, high], with the lower end first")?;
        Ok((parameter.name, [low, high]))
    };
    let checked: Vec<Checked<_>> = given.iter().map(check).collect();
    checked.into_iter().collect::<Checked<_>>().map(Bounds)
}
