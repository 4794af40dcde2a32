//! `/v1/calibrate/dependence`

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::history::{Input, check_returns, warn_of_data};
use crate::api::operation::Operation;
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Count, Field, Result, Warning, quoted};
use crate::copulas::fit::{Fits, MAX_SERIES, MultivariateFit, MultivariateType, Series};
use crate::copulas::{CopulaType, MultivariateSpec};
use crate::market::NamedCorrelations;

const LONGEST_NAME: usize = 200;

/// Above this many series, a vine is fitted only if it is asked for.
const MOST_IN_A_VINE: usize = 50;

/// What the ranks and the scores of one observation take, in a vine's two trees too.
const BYTES_AN_OBSERVATION: f64 = 100.0;

/// A joint history of many series.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = CalibrateDependenceRequest)]
pub struct Request {
    /// One row per date, with from 2 to 500 numbers: returns in any order, or price levels with the oldest first.
    observations: Vec<Vec<f64>>,
    /// The name of each column, of at most 200 bytes. Default: those of the file, or `s1`, `s2` and so on.
    names: Option<Vec<String>>,
    /// What the observations are. Default `returns`.
    input: Option<Input>,
    /// The families to fit. Default: all three, but without `vine` above 50 series.
    families: Option<Vec<MultivariateType>>,
    /// The families among which each edge of a vine chooses, beside independence. Default: all five.
    pair_families: Option<Vec<CopulaType>>,
    /// The number of a vine's trees that are fitted. Default: all, which is one less than the number of series.
    truncation: Option<Count>,
}

/// The dependence in a history, and the copulas that fit it.
#[derive(Serialize, ToSchema)]
#[schema(as = CalibrateDependenceResponse)]
pub struct Response {
    /// The best fit by BIC.
    copula: MultivariateSpec,
    /// The correlations of the normal scores, ready to paste into a market.
    correlation: NamedCorrelations,
    /// Kendall's tau-b of every two series.
    kendall_tau: NamedCorrelations,
    /// The number of returns that were used.
    sample_size: usize,
    /// The fit of every family, best first.
    fits: Vec<Row>,
    /// What to know before relying on the fit.
    warnings: Vec<Warning>,
}

/// One fitted copula of many series.
#[derive(Serialize, ToSchema)]
#[schema(as = MultivariateFit)]
struct Row {
    /// The copula.
    copula: MultivariateSpec,
    /// The log-likelihood (natural log) of the copula at the ranks.
    log_likelihood: f64,
    /// The number of fitted parameters, k.
    parameters: usize,
    /// Akaike's information criterion, 2 k − 2 `log_likelihood`. Lower is better.
    aic: f64,
    /// The Bayesian information criterion, k ln n − 2 `log_likelihood`, for n returns. Lower is better.
    bic: f64,
}

fn check_names(names: Option<Vec<String>>, count: usize, at: &Field) -> Checked<Vec<String>> {
    let Some(names) = names else { return Ok((1..=count).map(|own| format!("s{own}")).collect()) };
    at.require(
        names.len() == count,
        format_args!("must have a name for each of the {count} columns, not {}", names.len()),
    )?;
    let mut seen = HashSet::new();
    at.each(&names, |name, at| {
        at.require(
            (1..=LONGEST_NAME).contains(&name.len()),
            format_args!("must have from 1 to {LONGEST_NAME} bytes"),
        )?;
        at.require(seen.insert(name), format_args!("is {}, as is an earlier name", quoted(name)))
    })?;
    Ok(names)
}

fn distinct<T: Ord>(mut families: Vec<T>) -> Vec<T> {
    families.sort();
    families.dedup();
    families
}

impl Operation for Request {
    const NAME: &str = "calibrate/dependence";
    const SUMMARY: &str = "Fit copulas to a history of many series";
    const DESCRIPTION: &str = "Kendall's tau, a correlation matrix, and the Gaussian, Student t and vine copulas ranked by BIC.";
    const EXAMPLE: &str = include_str!("../../../examples/calibrate/dependence/five-stocks.json");
    const VIEW: View = views::DEPENDENCE_FIT;

    type Work = Series;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Series> {
        let at = root.at("observations");
        let count = self.observations.first().map_or(2, Vec::len);
        at.at(0).require(
            (2..=MAX_SERIES).contains(&count),
            format_args!("must have from 2 to {MAX_SERIES} numbers, not {count}"),
        )?;
        let rows = self.observations.iter().map(Vec::as_slice);
        let columns = check_returns(rows, count, self.input.unwrap_or_default(), &at);
        let names = check_names(self.names, count, &root.at("names"));
        let families = distinct(self.families.unwrap_or_else(|| {
            let vine = (count <= MOST_IN_A_VINE).then_some(MultivariateType::Vine);
            [MultivariateType::Gaussian, MultivariateType::StudentT]
                .into_iter()
                .chain(vine)
                .collect()
        }));
        root.at("families").require(!families.is_empty(), "must name at least one family")?;
        let of_vine = [
            ("pair_families", self.pair_families.is_some()),
            ("truncation", self.truncation.is_some()),
        ];
        for (name, is_given) in of_vine {
            root.at(name).require(
                !is_given || families.contains(&MultivariateType::Vine),
                "is only for a vine: add `vine` to `families`",
            )?;
        }
        let most = count as u64 - 1;
        let trees =
            self.truncation.map_or(Ok(most), |own| own.within([1, most], &root.at("truncation")));
        let pair_families = distinct(self.pair_families.unwrap_or(CopulaType::ALL.to_vec()));
        Ok(Series {
            names: names?,
            columns: columns?,
            pointer: at.pointer(),
            families,
            pair_families,
            trees: trees? as usize,
        })
    }

    fn cost(series: &Series) -> Cost {
        Cost { seconds: series.seconds().iter().sum(), pointer: series.pointer }
    }

    fn run(series: Series, context: &Context) -> Result<Response> {
        let rows = series.rows();
        // Each edge of a vine names the series that it is given.
        let has_vine = series.families.contains(&MultivariateType::Vine);
        let names = series.names.iter().map(|own| 64 + 4 * own.len()).sum::<usize>() as f64;
        let given = if has_vine { 0.5 * names * (series.trees as f64).powi(2) } else { 0.0 };
        let observations = BYTES_AN_OBSERVATION * (rows * series.names.len()) as f64;
        context.claim_memory(observations + given, series.pointer)?;
        warn_of_data(&series.columns, context);
        let Fits { kendall_tau, correlation, fits } = series.fit(context)?;
        let row = |fit: MultivariateFit| Row {
            aic: fit.aic(),
            bic: fit.bic(rows),
            log_likelihood: fit.log_likelihood,
            parameters: fit.parameters,
            copula: fit.copula,
        };
        let fits: Vec<Row> = fits.into_iter().map(row).collect();
        let named = |matrix| NamedCorrelations { names: series.names.clone(), matrix };
        Ok(Response {
            copula: fits[0].copula.clone(),
            correlation: named(correlation),
            kendall_tau: named(kendall_tau),
            sample_size: rows,
            fits,
            warnings: context.take_warnings(),
        })
    }
}
