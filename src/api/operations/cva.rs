//! `/v1/cva`

use std::iter::zip;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::Operation;
use crate::api::position::{Book, Position};
use crate::api::views::{self, View};
use crate::base::spelling::advice;
use crate::base::{Accuracy, Checked, Context, Cost, Field, Id, Result, Warning, borrowed, quoted};
use crate::engines::simulation::MaySimulate;
use crate::engines::swap::Swap;
use crate::market::{Currency, Dependence, MarketData};
use crate::models::{DiffusionSpec, correlation_root};
use crate::products::path_dependent::{Contract, GridSpec, Terms};
use crate::quotes::credit::CreditSpec;
use crate::quotes::{CurveSpec, Rates, ShortRateSpec};
use crate::risk::cva::{Cva, Date, Method, Sensitivities, SimulationSpec, SwapTerms};
use crate::risk::exposure::{
    ClosedForm, CollateralSpec, Dynamics, NettingSet, Sensitivity, check_pfe_levels,
};
use crate::time::{AsOf, ValuationDate};

const MAX_ASSETS: usize = 500;
const MAX_BUCKETS: usize = 100;

/// One netting set with one counterparty, whose default is independent of the market.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = CvaRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate. Give this or `short_rate`.
    rate: Option<CurveSpec>,
    /// A stochastic risk-free rate, in place of `rate`.
    short_rate: Option<ShortRateSpec>,
    /// Up to 500 underlyings, in one currency. Swaps need none.
    assets: Option<Vec<DiffusionSpec>>,
    /// The correlation matrix of the spots, as a list of rows. Default: independent, with a warning.
    correlation: Option<Vec<Vec<f64>>>,
    /// The trades in the netting set.
    #[schema(inline)]
    trades: Vec<Position<OnAsset>>,
    /// The counterparty's credit.
    counterparty: CreditSpec,
    /// Our own credit, which gives `dva`.
    own: Option<CreditSpec>,
    /// The collateral agreement, whose terms are the same for both parties. Default none.
    collateral: Option<CollateralSpec>,
    /// The paths and exposure dates of the simulation.
    simulation: Option<SimulationSpec>,
    /// The grid that trades are valued on.
    grid: Option<GridSpec>,
    /// The probabilities at which `pfe` is given, each from 0 to 1. Default 0.025 and 0.975.
    pfe_levels: Option<Vec<f64>>,
    /// The sensitivities to give. Default none.
    sensitivities: Option<Vec<Sensitivity>>,
    /// Whether to give each trade's contribution to the CVA. Default false.
    contributions: Option<bool>,
    /// Whether to give the sensitivities `rho` and `credit`, each bucketed by curve node. Default false.
    buckets: Option<bool>,
}

#[derive(Debug, Deserialize, ToSchema)]
struct OnAsset {
    #[serde(flatten)]
    #[schema(inline)]
    terms: AnyTerms,
    /// The `name` of the trade's asset. It is required if there are several assets.
    asset: Option<String>,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(untagged)]
enum AnyTerms {
    OnAsset(#[schema(inline)] Terms),
    Swap(#[schema(inline)] SwapTerms),
}

enum Either {
    OnAsset(usize, Contract),
    Swap(Swap),
}

/// The price of the counterparty's default, and the exposure behind it.
#[derive(Serialize, ToSchema)]
#[schema(as = CvaResponse)]
pub struct Response {
    /// Today's value of the trades, free of default, in price units.
    value: f64,
    /// The error of `value`.
    value_error: Accuracy,
    /// The expected loss from the counterparty's default, in price units.
    cva: f64,
    /// The error of `cva`.
    error: Accuracy,
    /// With `own`: the counterparty's expected loss from our default, as a positive number in price units.
    #[serde(skip_serializing_if = "Option::is_none")]
    dva: Option<f64>,
    /// The error of `dva`.
    #[serde(skip_serializing_if = "Option::is_none")]
    dva_error: Option<Accuracy>,
    /// The sensitivities of `cva`, if any were requested.
    #[serde(skip_serializing_if = "Option::is_none")]
    sensitivities: Option<Sensitivities>,
    /// If requested, each trade's contribution, in the order of the trades. They add up to `cva`.
    #[serde(skip_serializing_if = "Option::is_none")]
    contributions: Option<Vec<Contribution>>,
    /// Exposure today and at each date.
    profile: Vec<Date>,
    /// The settings that were used.
    method: Method,
    /// What to know before relying on the answer.
    warnings: Vec<Warning>,
}

/// One trade's share of the CVA.
#[derive(Serialize, ToSchema)]
struct Contribution {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    /// The contribution, in price units. It is negative for a trade that offsets others.
    cva: f64,
    /// The standard error of `cva`.
    error: Accuracy,
}

pub struct Work {
    cva: Cva,
    ids: Vec<Option<Id>>,
}

impl Operation for Request {
    const NAME: &str = "cva";
    const SUMMARY: &str = "Compute CVA, exposure and sensitivities";
    const DESCRIPTION: &str = "CVA, DVA, expected and potential future exposure of one netting set, with hedges, from one simulation.";
    const EXAMPLE: &str = include_str!("../../../examples/cva/netting-set.json");
    const VIEW: View = views::EXPOSURE;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let today = AsOf::new(self.valuation_date, root);
        let rates = Rates::check(self.rate.as_ref(), self.short_rate.as_ref(), &today, root);
        let at = root.at("assets");
        let specs = self.assets.unwrap_or_default();
        let count = specs.len();
        let counted = at.require(
            count <= MAX_ASSETS,
            format_args!("must have at most {MAX_ASSETS} assets, not {count}"),
        );
        let names: Vec<Option<String>> = specs.iter().map(|asset| asset.name.clone()).collect();
        let assets = counted.and_then(|()| {
            at.each(specs.into_iter().enumerate(), |(index, asset), at| {
                let unique = at.at("name").require(
                    asset.name.is_none() || !names[..index].contains(&asset.name),
                    "is the name of an earlier asset too",
                );
                unique.and(asset.check(borrowed(&rates), &today, at))
            })
        });
        let correlation_root = counted.and_then(|()| {
            correlation_root(
                self.correlation.as_deref(),
                count,
                borrowed(&assets),
                &root.at("correlation"),
            )
        });
        let book = Book::check(self.trades, &root.at("trades"), |OnAsset { terms, asset }, at| {
            let terms = match terms {
                AnyTerms::OnAsset(terms) => terms,
                AnyTerms::Swap(terms) => {
                    at.at("asset").require(asset.is_none(), "is not a field of a swap")?;
                    return terms
                        .check(borrowed(&rates), &today, at)
                        .map(|(swap, end)| (Either::Swap(swap), end));
                }
            };
            root.at("assets")
                .require(count > 0, "is missing: every trade but a swap needs an asset")?;
            let index = counted.and_then(|()| index_of(asset.as_deref(), &names, &at.at("asset")));
            let market =
                index.and_then(|index| Ok((&borrowed(&assets)?[index], borrowed(&rates)?)));
            let (contract, expiry) = terms.check(market, &today, at)?;
            Ok((Either::OnAsset(index?, contract), expiry))
        });
        let last_expiry = borrowed(&book)
            .map(|book| book.trades.iter().map(|trade| trade.expiry).fold(0.0, f64::max));

        let counterparty =
            self.counterparty.check(borrowed(&rates), &today, &root.at("counterparty"));
        let own =
            self.own.map(|own| own.check(borrowed(&rates), &today, &root.at("own"))).transpose();
        let collateral = CollateralSpec::check(self.collateral, &today, &root.at("collateral"));
        let timing =
            SimulationSpec::check(self.simulation, last_expiry, &today, &root.at("simulation"));
        let resolution = GridSpec::check(self.grid, &root.at("grid"));
        let pfe_levels = check_pfe_levels(self.pfe_levels, &root.at("pfe_levels"))?;

        let with_buckets = self.buckets.unwrap_or(false);
        let mut sensitivities = self.sensitivities.unwrap_or_default();
        if with_buckets {
            let nodes = borrowed(&rates)?.bucket_count();
            root.at("buckets").require(
                nodes <= MAX_BUCKETS,
                format_args!("needs a curve of at most {MAX_BUCKETS} nodes, not {nodes}"),
            )?;
            sensitivities.extend([Sensitivity::Rho, Sensitivity::Credit]);
        }
        let Book { trades: all, ids } = book?;
        let mut trades = Vec::new();
        let mut swaps = Vec::new();
        for trade in &all {
            match &trade.contract {
                Either::OnAsset(asset, contract) => {
                    trades.push(trade.with_contract((*asset, contract.clone())))
                }
                Either::Swap(swap) => {
                    swaps.push(trade.with_contract(ClosedForm::SwapInYears(swap.clone())))
                }
            }
        }
        if ids.is_empty() {
            root.at("trades").warn("no_trades", "there are none, so nothing is exposed.");
        }
        let by_asset = [Sensitivity::Delta, Sensitivity::Gamma, Sensitivity::Vega];
        if trades.is_empty()
            && !swaps.is_empty()
            && by_asset.iter().any(|by| sensitivities.contains(by))
        {
            let message = "delta, gamma and vega are by the assets, and swaps depend on none. There is no vega by the short rate's volatility.";
            root.at("sensitivities").warn("no_greeks", message);
        }
        let market = MarketData::new(Currency::ShortRate(rates?), assets?);
        let market = market.with_dependence(Dependence::MatrixRoot(Arc::new(correlation_root?)));
        let horizon = last_expiry?;
        let dynamics = root.work(|context| {
            Dynamics::of_one_currency(market, today.or_epoch(), horizon, context)
        })?;
        let timing = timing?;
        let set = NettingSet {
            assets: (0..count).collect(),
            on_grids: trades.into(),
            closed_form: swaps.into(),
            counterparty: Arc::new(counterparty?),
            own: own?.map(Arc::new),
            funding: None,
            collateral: collateral?,
            has_even_dates: timing.is_even,
            keeps_paths: false,
            resolution: resolution?,
            sensitivities,
            with_buckets,
            with_contributions: self.contributions.unwrap_or(false),
        };
        Ok(Work {
            cva: Cva { dynamics: dynamics.into(), set: set.into(), timing, pfe_levels },
            ids,
        })
    }

    fn cost(work: &Work) -> Cost {
        work.cva.cost()
    }

    fn run(Work { cva: work, ids }: Work, context: &Context) -> Result<Response> {
        let report = |work: &Cva, context: &Context| {
            let report = work.report(context)?;
            Ok(([report.cva].into_iter().chain(report.dva).collect(), report))
        };
        let (_, report) = work.to_tolerance(context, report, |&(_, error)| error)?;
        let (cva, error) = report.cva;
        let (dva, dva_error) = report.dva.unzip();
        let contributions = zip(ids, report.contributions).map(|(id, (cva, error))| Contribution {
            id,
            cva,
            error,
        });
        Ok(Response {
            value: report.value.value,
            value_error: Accuracy::estimate(report.value.error),
            cva,
            error,
            dva,
            dva_error,
            sensitivities: report.sensitivities,
            contributions: work.set.with_contributions.then(|| contributions.collect()),
            profile: report.profile,
            method: report.method,
            warnings: context.take_warnings(),
        })
    }
}

fn index_of(name: Option<&str>, names: &[Option<String>], at: &Field) -> Checked<usize> {
    let Some(name) = name else {
        return at
            .require(
                names.len() == 1,
                "is missing: with several assets, each trade must give the `name` of its own",
            )
            .map(|()| 0);
    };
    names.iter().position(|known| known.as_deref() == Some(name)).ok_or_else(|| {
        let known: Vec<String> = names
            .iter()
            .flatten()
            .take(20)
            .map(|known| known.chars().take(60).flat_map(char::escape_debug).collect())
            .collect();
        let advice = if known.is_empty() {
            "no asset has a `name`".into()
        } else {
            advice(name, known.iter().map(String::as_str))
        };
        at.refuse(format_args!("is {}, which is not the name of an asset: {advice}", quoted(name)))
    })
}
