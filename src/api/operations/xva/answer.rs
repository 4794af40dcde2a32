//! The answer of `/v1/xva`.

use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use super::Work;
use crate::base::{Accuracy, Context, Id, Price, Warning};
use crate::engines::Value;
use crate::engines::simulation::Sampling;
use crate::risk::exposure::{Adjustment, Date};
use crate::risk::portfolio::{Row, Sensitivities};
use crate::risk::xva::{Adjustments, Report, SetOutcome, Xva};

/// The adjustments of each netting set and of all, in the market's first currency.
#[derive(Serialize, ToSchema)]
#[schema(as = XvaResponse)]
pub struct Response {
    /// One result for each netting set, in the order of the request.
    netting_sets: Vec<SetResult>,
    /// The sums over all sets, path by path.
    total: Charges,
    #[serde(flatten)]
    rows: RiskRows,
    /// If requested, the total CVA in each scenario.
    #[serde(skip_serializing_if = "Option::is_none")]
    scenarios: Option<Vec<ScenarioRow>>,
    /// The settings that were used.
    method: Method,
    /// What to know before relying on the answer.
    warnings: Vec<Warning>,
}

/// Valuation adjustments, with their errors.
#[derive(Serialize, ToSchema)]
#[schema(as = XvaCharges)]
struct Charges {
    #[serde(flatten)]
    #[schema(inline)]
    amounts: Amounts,
    /// The errors of those other than `cva`.
    errors: Errors,
}

#[derive(Serialize, ToSchema)]
struct Amounts {
    /// The expected loss from the counterparty's default.
    cva: f64,
    /// The error of `cva`.
    error: Accuracy,
    /// With `own`: the counterparty's expected loss from our default.
    #[serde(skip_serializing_if = "Option::is_none")]
    dva: Option<f64>,
    /// With `funding`: the cost of funding the exposure while both parties survive.
    #[serde(skip_serializing_if = "Option::is_none")]
    fca: Option<f64>,
    /// With `funding`: the benefit from the negative exposure while both parties survive.
    #[serde(skip_serializing_if = "Option::is_none")]
    fba: Option<f64>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = XvaErrors)]
struct Errors {
    /// The error of `dva`.
    #[serde(skip_serializing_if = "Option::is_none")]
    dva: Option<Accuracy>,
    /// The error of `fca`.
    #[serde(skip_serializing_if = "Option::is_none")]
    fca: Option<Accuracy>,
    /// The error of `fba`.
    #[serde(skip_serializing_if = "Option::is_none")]
    fba: Option<Accuracy>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = NettingSetErrors)]
struct SetErrors {
    #[serde(flatten)]
    #[schema(inline)]
    of_adjustments: Errors,
    /// The error of `value`.
    value: Accuracy,
    /// The error of `epe`.
    epe: Accuracy,
    /// The error of `eepe`.
    eepe: Accuracy,
    /// The error of `peak_pfe`.
    #[serde(skip_serializing_if = "Option::is_none")]
    peak_pfe: Option<Accuracy>,
    /// The error of `independent_cva`.
    #[serde(skip_serializing_if = "Option::is_none")]
    independent_cva: Option<Accuracy>,
}

/// One netting set's adjustments and exposure.
#[derive(Serialize, ToSchema)]
#[schema(as = NettingSetResult)]
struct SetResult {
    /// The set's name.
    name: String,
    /// Today's value of its trades, free of default.
    value: f64,
    #[serde(flatten)]
    #[schema(inline)]
    amounts: Amounts,
    /// The errors of the figures other than `cva`.
    errors: SetErrors,
    /// Expected positive exposure: the average of `ee` over the first year, or up to the last date if that is sooner.
    epe: f64,
    /// Effective EPE: the same average of the largest `ee` so far.
    eepe: f64,
    /// The largest `pfe` at the highest of `pfe_levels`. It is left out if there are no levels.
    #[serde(skip_serializing_if = "Option::is_none")]
    peak_pfe: Option<f64>,
    /// With a `limit`: the times of the profile at which that `pfe` is above it.
    #[serde(skip_serializing_if = "Option::is_none")]
    breaches: Option<Vec<f64>>,
    /// With `wrong_way`: the CVA without it, on the same paths.
    #[serde(skip_serializing_if = "Option::is_none")]
    independent_cva: Option<f64>,
    /// If the set has `new` trades: what they add, on the same paths. It may be negative.
    #[serde(skip_serializing_if = "Option::is_none")]
    incremental: Option<Charges>,
    /// The number of paths that this set took.
    paths: u64,
    /// Its trades, in the order of the request.
    trades: Vec<TradeRow>,
    /// Its exposure today and at each date.
    profile: Vec<Date>,
    #[serde(flatten)]
    rows: RiskRows,
}

/// One trade of a netting set.
#[derive(Serialize, ToSchema)]
#[schema(as = XvaTradeResult)]
struct TradeRow {
    /// The trade's label.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id>,
    /// Its index in the request's `trades`.
    index: usize,
    /// Its value today, free of default.
    value: f64,
    /// The error of `value`.
    value_error: Accuracy,
    /// With `contributions`: its share of the set's CVA. The shares add up, and a trade that offsets others has less than 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    cva: Option<f64>,
    /// The error of `cva`.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Accuracy>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = XvaRiskRows)]
struct RiskRows {
    /// If requested, a row for each adjustment, each measure and each input that is rested on, even where it is 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    risk: Option<Vec<RiskRow>>,
    /// If requested, the rows of vega, rho and credit by bucket.
    #[serde(skip_serializing_if = "Option::is_none")]
    buckets: Option<Vec<RiskRow>>,
}

/// One derivative of an adjustment. All other quotes are held, and every fit is redone, that of hazard rates too.
#[derive(Serialize, ToSchema)]
#[schema(as = XvaRiskRow)]
struct RiskRow {
    /// The adjustment that moves.
    of: Adjustment,
    #[serde(flatten)]
    #[schema(inline)]
    row: Row,
}

/// The total CVA in one scenario.
#[derive(Serialize, ToSchema)]
#[schema(as = XvaScenarioResult)]
struct ScenarioRow {
    /// The scenario's label.
    id: Id,
    /// Today's total CVA plus `change`.
    cva: f64,
    /// The change from today's total, found on the same draws.
    change: f64,
    /// The error of `change`.
    error: Accuracy,
}

/// How exposure was computed.
#[derive(Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[schema(as = XvaMethod)]
enum Method {
    /// Simulation, with trades valued along the paths by formulas, tables and grids.
    MonteCarlo {
        /// The most paths that any set took.
        paths: u64,
        /// Where the random numbers came from.
        sampling: Sampling,
        /// The seed of the random numbers.
        seed: u64,
        /// The number of dates after today.
        dates: usize,
        /// The least number of time steps in a year. It is left out if steps of any length are exact.
        #[serde(skip_serializing_if = "Option::is_none")]
        steps_per_year: Option<u64>,
    },
}

impl Charges {
    fn new(found: &Adjustments, xva: &Xva) -> Self {
        let [cva, dva, fca, fba] = found.0.each_ref().map(Value::price);
        let [dva, fca, fba] = [
            xva.own.map(|_| dva),
            xva.funding.as_ref().map(|_| fca),
            xva.funding.as_ref().map(|_| fba),
        ];
        Self {
            amounts: Amounts {
                cva: cva.value(),
                error: cva.error(),
                dva: dva.map(Price::value),
                fca: fca.map(Price::value),
                fba: fba.map(Price::value),
            },
            errors: Errors {
                dva: dva.map(Price::error),
                fca: fca.map(Price::error),
                fba: fba.map(Price::error),
            },
        }
    }
}

impl RiskRows {
    /// `all` has one for each adjustment, or none if they are not wanted.
    fn new(all: &[Sensitivities], xva: &Xva) -> Self {
        let rows = |list: &dyn Fn(&Sensitivities) -> Vec<Row>| {
            let of_adjustment =
                |(of, own)| list(own).into_iter().map(move |row| RiskRow { of, row });
            zip(xva.adjustments(), all).flat_map(of_adjustment).collect()
        };
        let wanted = xva.wanted.as_ref().filter(|_| !all.is_empty());
        Self {
            risk: wanted.map(|_| rows(&|own| own.totals(&xva.market))),
            buckets: wanted
                .filter(|wanted| wanted.buckets.is_some())
                .map(|wanted| rows(&|own| own.buckets(wanted, &xva.market))),
        }
    }
}

impl SetResult {
    fn new(found: SetOutcome, Work { xva, ids, .. }: &Work) -> Self {
        let set = &xva.sets[found.index];
        let Charges { amounts, errors } = Charges::new(&found.adjustments, xva);
        let value = found.values.iter().fold(Price::default(), |sum, &own| sum + own);
        let levels = &xva.pfe_levels;
        let level = (0..levels.len()).max_by(|&a, &b| levels[a].total_cmp(&levels[b]));
        let peak = level.and_then(|level| Some((level, found.peak(level)?)));
        let breaches = set.limit.zip(level).map(|(limit, level)| {
            found
                .profile
                .iter()
                .filter(|date| date.values.pfe[level] > limit)
                .map(|date| date.time)
                .collect()
        });
        let independent = found.independent_cva.as_ref().map(Value::price);
        let trade = |(place, (trade, value)): (usize, (&crate::engines::Trade<_>, &Price))| {
            let contribution = found.contributions.get(place).copied();
            TradeRow {
                id: ids[trade.index].clone(),
                index: trade.index,
                value: value.value(),
                value_error: value.error(),
                cva: contribution.map(Price::value),
                error: contribution.map(Price::error),
            }
        };
        Self {
            name: set.name.clone(),
            value: value.value(),
            amounts,
            errors: SetErrors {
                of_adjustments: errors,
                value: value.error(),
                epe: found.epe[0].error(),
                eepe: found.epe[1].error(),
                peak_pfe: peak
                    .map(|(level, date)| Accuracy::standard_error(date.standard_errors.pfe[level])),
                independent_cva: independent.map(Price::error),
            },
            epe: found.epe[0].value(),
            eepe: found.epe[1].value(),
            peak_pfe: peak.map(|(level, date)| date.values.pfe[level]),
            breaches,
            independent_cva: independent.map(Price::value),
            incremental: found.incremental.as_ref().map(|own| Charges::new(own, xva)),
            paths: found.paths,
            trades: zip(&set.trades, &found.values).enumerate().map(trade).collect(),
            rows: RiskRows::new(&found.risk, xva),
            profile: found.profile,
        }
    }
}

impl Response {
    pub fn new(
        mut work: Work,
        Report { outcome, dates, steps_per_year }: Report,
        context: &Context,
    ) -> Self {
        let scenario_ids = work.scenario_ids.take();
        let (xva, simulation) = (&work.xva, work.xva.timing.simulation);
        let total = Charges::new(&outcome.total(), xva);
        let scenario = |(id, change): (Id, &Value)| {
            let change = change.price();
            ScenarioRow {
                id,
                cva: (total.amounts.cva + change.value()).max(0.0),
                change: change.value(),
                error: change.error(),
            }
        };
        let paths = outcome.sets.iter().map(|set| set.paths).max().unwrap_or(0);
        Self {
            rows: RiskRows::new(&outcome.risk, xva),
            scenarios: scenario_ids.map(|ids| zip(ids, &outcome.changes).map(scenario).collect()),
            netting_sets: outcome
                .sets
                .into_iter()
                .map(|found| SetResult::new(found, &work))
                .collect(),
            total,
            method: Method::MonteCarlo {
                paths,
                sampling: simulation.sampling,
                seed: simulation.seed,
                dates,
                steps_per_year,
            },
            warnings: context.take_warnings(),
        }
    }
}
