//! `/v1/xva`

mod answer;
mod sets;

use serde::Deserialize;
use utoipa::ToSchema;

use crate::api::operation::{Operation, Stage};
use crate::api::position::Position;
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Field, Id, Result, borrowed};
use crate::market::MarketSpec;
use crate::models::Sticky;
use crate::risk::exposure::check_pfe_levels;
use crate::risk::portfolio::{BucketsSpec, Measure, ScenarioSpec, Wanted, check_scenarios};
use crate::risk::xva::{FundingSpec, NettingSetSpec, Share, SimulationSpec, Terms, Xva};
use crate::time::{AsOf, ValuationDate};
use answer::Response;
use sets::AgreementSpec;

/// Netting sets, their trades, and the market in which they are simulated.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = XvaRequest)]
pub struct Request {
    /// Today's date. It is required for trades on rates, for curves from quotes, and for any time given as a date.
    valuation_date: Option<ValuationDate>,
    /// The market. The rates of a currency move only if it has a `short_rate`.
    market: MarketSpec,
    /// Up to 10,000 netting sets, which never net against each other. By default, the trades give them.
    netting_sets: Option<Vec<NettingSetSpec>>,
    /// The collateral of netting sets that have none in `netting_sets`. Default none.
    agreements: Option<Vec<AgreementSpec>>,
    /// The trades of all the sets.
    #[schema(inline)]
    trades: Vec<Position<Terms>>,
    /// The name of our own credit in the market, which gives `dva`.
    own: Option<String>,
    /// Our funding spreads, which give `fca` and `fba`.
    funding: Option<FundingSpec>,
    /// The paths and the dates of the simulation.
    simulation: Option<SimulationSpec>,
    /// Up to 100 probabilities at which `pfe` is given, each from 0 to 1. Default 0.025 and 0.975.
    pfe_levels: Option<Vec<f64>>,
    /// The measures of risk to give for each adjustment. Default none.
    risk: Option<Vec<Measure>>,
    /// Splits vega, rho and credit into buckets. Give `{}` to have them by quote or node alone.
    buckets: Option<BucketsSpec>,
    /// Whether each netting set has its own `risk` and `buckets`. Default false.
    by_netting_set: Option<bool>,
    /// Up to 10,000 scenarios, in each of which the total CVA is found again on the same draws. Default none.
    scenarios: Option<Vec<ScenarioSpec>>,
    /// Whether each trade has its contribution to its set's CVA. Default false.
    contributions: Option<bool>,
}

pub struct Work {
    xva: Xva,
    /// The label of every trade of the request.
    ids: Vec<Option<Id>>,
    /// The label of each scenario, if any were asked for.
    scenario_ids: Option<Vec<Id>>,
}

impl Operation for Request {
    const NAME: &str = "xva";
    const SUMMARY: &str = "Compute XVA for many netting sets, with hedges";
    const DESCRIPTION: &str = "CVA, DVA, funding and exposure of netting sets in several currencies, with wrong-way risk, the charge for a new trade, and risk to every quote.";
    const EXAMPLE: &str = include_str!("../../../../examples/xva/book.json");
    const VIEW: View = views::XVA;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let today = &AsOf::new(self.valuation_date, root);
        // Heston follows itself, so a shift must leave it a Heston model.
        let market = self.market.check(today, &root.at("market"));
        let market = market.map(|own| {
            own.with_some_sticky_smiles(Sticky::Strike, |asset| !asset.is_plain_heston())
        });
        let sets = borrowed(&market).and_then(|market| {
            let (specs, agreements) = (self.netting_sets, self.agreements.unwrap_or_default());
            sets::check(specs.unwrap_or_default(), agreements, self.trades, (market, today), root)
        });
        let wanted = Wanted::check(
            self.risk,
            self.buckets,
            ("by_netting_set", self.by_netting_set),
            today,
            root,
        );
        let funding = self.funding.map(|own| own.check(today, &root.at("funding"))).transpose();
        let last_expiry = borrowed(&sets).map(|(sets, _)| {
            sets.iter().flat_map(|set| &set.trades).map(|trade| trade.expiry).fold(0.0, f64::max)
        });
        let timing =
            self.simulation.unwrap_or_default().check(last_expiry, today, &root.at("simulation"));
        let pfe_levels = check_pfe_levels(self.pfe_levels, &root.at("pfe_levels"));
        let market = market?;
        let own = self
            .own
            .map(|name| market.credits.check_name(&name, "credit", &root.at("own")))
            .transpose();
        let (sets, ids) = sets?;
        let is_used = Xva::used_assets(&sets, &market);
        let has_scenarios = self.scenarios.is_some();
        let scenarios =
            check_scenarios(self.scenarios.unwrap_or_default(), None, (&market, &is_used), root);

        let (wanted, pfe_levels) = (wanted?, pfe_levels?);
        let has_limit = sets.iter().any(|set| set.limit.is_some());
        root.at("pfe_levels").require(
            !has_limit || !pfe_levels.is_empty(),
            "needs a level, since a netting set has a `limit`",
        )?;
        let heston = market
            .assets
            .iter()
            .zip(&is_used)
            .find(|(asset, is_used)| **is_used && asset.is_plain_heston());
        if let Some((asset, _)) =
            heston.filter(|_| wanted.as_ref().is_some_and(Wanted::splits_vega))
        {
            let fault = format_args!(
                "cannot have pillars, since {} follows `heston`, whose volatility moves only as a whole",
                asset.label()
            );
            return Err(root.at("buckets").refuse(fault));
        }
        let (scenario_ids, scenarios): (Vec<_>, Vec<_>) = scenarios?.into_iter().unzip();
        let (timing, most_paths) = timing?;
        let xva = Xva {
            market,
            today: today.or_epoch(),
            sets,
            own: own?,
            funding: funding?,
            timing,
            most_paths,
            pfe_levels,
            wanted,
            scenarios: (0..)
                .map(|place: usize| root.pointer().at("scenarios").at(place))
                .zip(scenarios)
                .collect(),
            with_contributions: self.contributions.unwrap_or(false),
        };
        Ok(Work { xva, ids, scenario_ids: has_scenarios.then_some(scenario_ids) })
    }

    fn cost(work: &Work) -> Cost {
        work.xva.cost()
    }

    fn run(work: Work, context: &Context) -> Result<Response> {
        work.answer(Vec::new(), context)
    }

    const SHARED: Option<fn(Work, &Stage, &Context) -> Result<Vec<u8>>> =
        Some(|work, stage, context| {
            stage.body(
                work,
                |work| work.xva.useful_shares(),
                |work, which, context| work.xva.share(which, context),
                Work::answer,
                context,
            )
        });
}

impl Work {
    fn answer(self, shares: Vec<Share>, context: &Context) -> Result<Response> {
        let report = self.xva.report(shares, context)?;
        Ok(Response::new(self, report, context))
    }
}
