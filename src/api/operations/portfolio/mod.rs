//! `/v1/portfolio`

mod answer;
mod left_out;

use std::collections::BTreeMap;

use serde::Deserialize;
use utoipa::ToSchema;

use crate::api::operation::{Operation, Stage};
use crate::api::position::Position;
use crate::api::request::{self, Grammar};
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Error, Fault, Field, Id, Result, borrowed};
use crate::engines::Trade;
use crate::market::{MarketSpec, RiskFactor, Shift};
use crate::models::Sticky;
use crate::risk::portfolio::{
    BucketsSpec, Contract, LadderSpec, Measure, Portfolio, PreviousSpec, ScenarioSpec, Setting,
    Share, SimulationSpec, Terms, Wanted, check_scenarios,
};
use crate::time::{AsOf, ValuationDate};
use answer::Response;
use left_out::LeftOut;

/// A book of trades, the market that they are priced on, and what else to find out about them.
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
    /// Splits vega and rho into buckets. Give `{}` to have them by quote or node alone.
    buckets: Option<BucketsSpec>,
    /// Whether each result has its own `risk` and `buckets`. Default false.
    by_trade: Option<bool>,
    /// What a smile holds when a spot or a rate moves. Default `strike`.
    sticky: Option<Sticky>,
    /// Up to 10,000 scenarios, in each of which the book is valued again. Default none.
    scenarios: Option<Vec<ScenarioSpec>>,
    /// Up to 10,000 more scenarios, which move all spots and all volatilities.
    ladder: Option<LadderSpec>,
    /// An earlier market. The answer then explains the change in value since.
    previous: Option<PreviousSpec>,
    /// Whether the result of each swap has its `cashflows`. Default false.
    cashflows: Option<bool>,
    /// Whether a faulty trade is left out, with a `problem` in place of its price. By default it refuses the request.
    skip_invalid: Option<bool>,
    /// The settings of simulations.
    simulation: Option<SimulationSpec>,
}

pub struct Work {
    portfolio: Portfolio,
    /// The label of every trade of the request.
    ids: Vec<Option<Id>>,
    left_out: LeftOut,
    /// The label of each scenario, if any were asked for.
    scenario_ids: Option<Vec<Id>>,
    has_cashflows: bool,
}

/// The valid trades as they stand today and as they stood in a previous market, and the labels of all.
#[derive(Default)]
struct Book {
    trades: Vec<Trade<Contract>>,
    earlier: Vec<Trade<Contract>>,
    ids: Vec<Option<Id>>,
}

impl Book {
    /// With `left_out`, the faults of a trade are put there and refuse nothing.
    fn check(
        positions: Vec<Position<Terms>>,
        setting: &Setting,
        mut left_out: Option<&mut LeftOut>,
        at: &Field,
    ) -> Checked<Self> {
        let (mut book, list) = (Self::default(), at.pointer());
        at.each(positions, |position, at| {
            let index = book.ids.len();
            book.ids.push(position.id().cloned());
            let check_terms = |terms: &Terms, at: &Field| {
                terms.check(setting, at).map(|((now, end), earlier)| ((now, earlier), end))
            };
            let check = |at: &Field| position.check(index, list.at(index), at, check_terms);
            let checked = match &mut left_out {
                Some(left_out) => left_out.unless_faulty(index, at, check),
                None => Some(check(at)?),
            };
            if let Some((
                _,
                Trade { contract: (contract, earlier), expiry, quantity, index, pointer },
            )) = checked
            {
                book.trades.push(Trade { contract, expiry, quantity, index, pointer });
                book.earlier.extend(earlier.map(|(contract, expiry)| Trade {
                    contract,
                    expiry,
                    quantity,
                    index,
                    pointer,
                }));
            }
            Ok(())
        })?;
        Ok(book)
    }
}

impl Request {
    /// `unreadable` has the faults of the trades that stand-ins have replaced.
    fn check_with(
        mut self,
        unreadable: &BTreeMap<usize, Vec<Fault>>,
        root: &Field,
    ) -> Checked<Work> {
        let today = &AsOf::new(self.valuation_date.take(), root);
        let wanted =
            Wanted::check(self.risk, self.buckets, ("by_trade", self.by_trade), today, root);
        let settings = self.simulation.unwrap_or_default().check(&root.at("simulation"));
        let (at, sticky) = (root.at("market"), self.sticky.unwrap_or_default());
        let market = self.market.check(today, &at).map(|market| market.with_sticky_smiles(sticky));
        let previous = self
            .previous
            .map(|own| own.check(borrowed(&market), today, sticky, &root.at("previous")));
        let (market, previous) = (market?, previous.transpose()?);

        let moves_skews = wanted.iter().flatten().any(Wanted::moves_skews);
        let setting = Setting {
            market: &market,
            today,
            pairs: at.pointer().at("fx"),
            previous: previous.as_ref(),
            moves_skews,
        };
        let skips_invalid = self.skip_invalid.unwrap_or(false);
        let mut left_out = LeftOut::new(unreadable.clone(), &root.at("trades"));
        let book = Book::check(
            self.trades,
            &setting,
            skips_invalid.then_some(&mut left_out),
            &root.at("trades"),
        );

        let has_scenarios = self.scenarios.is_some() || self.ladder.is_some();
        let mut is_used = vec![false; market.assets.len()];
        for trade in book.iter().flat_map(|book| &book.trades).filter(|_| has_scenarios) {
            trade
                .contract
                .dependencies(&market)
                .spots(&market)
                .for_each(|asset| is_used[asset] = true);
        }
        let scenarios = check_scenarios(
            self.scenarios.unwrap_or_default(),
            self.ladder,
            (&market, &is_used),
            root,
        );
        let (Book { trades, earlier, ids }, (scenario_ids, mut scenarios)): (
            _,
            (_, Vec<Vec<Shift>>),
        ) = (book?, scenarios?.into_iter().unzip());
        // No price rests on a credit.
        scenarios.iter_mut().for_each(|own| {
            own.retain(|shift| !matches!(shift.factor, RiskFactor::CreditInput { .. }))
        });
        let previous = previous.map(|previous| (previous, earlier));
        Ok(Work {
            portfolio: Portfolio {
                market,
                today: today.or_epoch(),
                trades,
                settings: settings?,
                wanted: wanted?,
                scenarios,
                previous,
                skips_invalid,
            },
            ids,
            left_out,
            scenario_ids: has_scenarios.then_some(scenario_ids),
            has_cashflows: self.cashflows.unwrap_or(false),
        })
    }
}

impl Operation for Request {
    const NAME: &str = "portfolio";
    const SUMMARY: &str = "Price a book on one market, with its risk";
    const DESCRIPTION: &str = "Options, notes, scripts and swaps in several currencies, with netted Greeks, buckets, scenarios and the explain of a change in value.";
    const EXAMPLE: &str = include_str!("../../../../examples/portfolio/rates.json");
    const VIEW: View = views::PORTFOLIO;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        self.check_with(&BTreeMap::new(), root)
    }

    /// Under `skip_invalid`, trades that do not fit the schema are replaced by stand-ins until the rest can be read.
    fn read(text: &str, grammar: &Grammar, context: &Context) -> Result<Work> {
        let (mut mended, mut unreadable) = (None::<String>, BTreeMap::new());
        loop {
            let text = mended.as_deref().unwrap_or(text);
            let faults = match request::read(
                text,
                &|own: Self, root| own.check_with(&unreadable, root),
                grammar,
                context,
            ) {
                Err(Error::Invalid(faults)) => faults,
                outcome => return outcome,
            };
            mended = Some(left_out::with_stand_ins(text, faults, &mut unreadable)?);
        }
    }

    fn cost(work: &Work) -> Cost {
        work.portfolio.cost()
    }

    fn run(work: Work, context: &Context) -> Result<Response> {
        work.answer(Vec::new(), context)
    }

    const SHARED: Option<fn(Work, &Stage, &Context) -> Result<Vec<u8>>> =
        Some(|work, stage, context| {
            stage.body(
                work,
                |work| work.portfolio.useful_shares(),
                |work, which, context| work.portfolio.share(which, context),
                Work::answer,
                context,
            )
        });
}

impl Work {
    fn answer(self, shares: Vec<Share>, context: &Context) -> Result<Response> {
        let valuation = self.portfolio.value(shares, context)?;
        Response::new(self, valuation, context)
    }
}
