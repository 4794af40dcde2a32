//! `/v1/calibrate/copula`

use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::history::{Input, check_returns, warn_of_data};
use crate::api::operation::Operation;
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Field, Pair, Pointer, Result, Shown, Warning};
use crate::copulas::fit::{Estimator, Fit, Margin, MarginFamily, Settings, fit_families};
use crate::copulas::{CopulaSpec, CopulaType, Dependence, Sample};

const DEFAULT_TAIL_LEVELS: [f64; 5] = [0.01, 0.025, 0.05, 0.1, 0.2];
const MAX_TAIL_LEVELS: usize = 1000;

/// A joint history of two series.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = CalibrateCopulaRequest)]
pub struct Request {
    /// One `[x, y]` per date: returns in any order, or price levels with the oldest first.
    observations: Vec<Pair>,
    /// What the observations are. Default `returns`.
    input: Option<Input>,
    /// How each family is fitted. Default `cml`.
    estimator: Option<Estimator>,
    /// The families to fit. Default: all five.
    families: Option<Vec<CopulaType>>,
    /// For `ifm` and `mle`: the family of distributions fitted to each column of returns. Default `student_t`.
    marginals: Option<MarginFamily>,
    /// The probabilities, above 0 and up to 0.5, at which tail dependence is measured. Default
    /// 0.01, 0.025, 0.05, 0.1 and 0.2.
    tail_levels: Option<Vec<f64>>,
}

/// The dependence in a history, and the copulas that fit it.
#[derive(Serialize, ToSchema)]
#[schema(as = CalibrateCopulaResponse)]
pub struct Response {
    /// The best fit by AIC, ready to paste into a pricing request.
    copula: CopulaSpec,
    /// For `ifm` and `mle`: the distribution of each column of returns, in the best fit.
    #[serde(skip_serializing_if = "Option::is_none")]
    marginals: Option<[Margin; 2]>,
    /// The estimator that was used.
    estimator: Estimator,
    /// The number of returns that were used.
    sample_size: usize,
    /// Statistics of the returns.
    dependence: Dependence,
    /// The fit of every family, best first. Clayton and Gumbel appear at both rotations that suit the sample's sign.
    fits: Vec<Row>,
    /// What to know before relying on the fit.
    warnings: Vec<Warning>,
}

/// One fitted copula.
#[derive(Serialize, ToSchema)]
#[schema(as = CopulaFit)]
struct Row {
    /// The copula, ready to paste into a pricing request.
    copula: CopulaSpec,
    /// For `ifm` and `mle`: the distribution of each column of returns.
    #[serde(skip_serializing_if = "Option::is_none")]
    marginals: Option<[Margin; 2]>,
    /// The log-likelihood (natural log) of the copula alone. Under `mle` it includes the marginals.
    log_likelihood: f64,
    /// Akaike's information criterion, 2 k − 2 `log_likelihood`, for k fitted parameters. Lower is better.
    aic: f64,
    /// The Bayesian information criterion, k ln n − 2 `log_likelihood`, for n returns. Lower is better.
    bic: f64,
    /// The copula's coefficient of lower tail dependence, from 0 to 1.
    lower_tail: f64,
    /// The copula's coefficient of upper tail dependence, from 0 to 1.
    upper_tail: f64,
}

pub struct Work {
    /// The returns of each series.
    returns: Vec<Vec<f64>>,
    settings: Settings,
    tail_levels: Vec<f64>,
}

impl Operation for Request {
    const NAME: &str = "calibrate/copula";
    const SUMMARY: &str = "Fit copulas to a history of two series";
    const DESCRIPTION: &str =
        "Rank correlations, empirical tail dependence, and the copula families ranked by AIC.";
    const EXAMPLE: &str = include_str!("../../../examples/calibrate/copula/simulated-prices.json");
    const VIEW: View = views::COPULA_FIT;

    type Work = Work;
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Work> {
        let returns = check_returns(
            self.observations.iter().map(|Pair(row)| &row[..]),
            2,
            self.input.unwrap_or_default(),
            &root.at("observations"),
        );
        let estimator = self.estimator.unwrap_or_default();
        let margins = root.at("marginals").require(
            self.marginals.is_none() || estimator.fits_marginals(),
            "is only for the estimators `ifm` and `mle`",
        );
        let mut families = self.families.unwrap_or(CopulaType::ALL.to_vec());
        families.sort();
        families.dedup();
        let chosen =
            root.at("families").require(!families.is_empty(), "must name at least one family");

        let at = root.at("tail_levels");
        let levels = self.tail_levels.unwrap_or(DEFAULT_TAIL_LEVELS.to_vec());
        at.require(
            levels.len() <= MAX_TAIL_LEVELS,
            format_args!("must have at most {MAX_TAIL_LEVELS} items"),
        )?;
        let tail_levels = at.each(levels, |u, at| {
            at.require(
                u > 0.0 && u <= 0.5,
                format_args!("must be above 0 and at most 0.5, not {}", Shown(u)),
            )
            .map(|()| u)
        })?;
        margins.and(chosen)?;
        Ok(Work {
            returns: returns?,
            settings: Settings { estimator, margins: self.marginals.unwrap_or_default(), families },
            tail_levels,
        })
    }

    fn cost(work: &Work) -> Cost {
        let per_row = if work.settings.estimator == Estimator::Mle { 2e-6 } else { 5e-8 };
        Cost {
            seconds: per_row * (work.returns[0].len() * work.settings.families.len()) as f64,
            pointer: Pointer::default().at("observations"),
        }
    }

    fn run(work: Work, context: &Context) -> Result<Response> {
        warn_of_data(&work.returns, context);
        let rows = zip(&work.returns[0], &work.returns[1]).map(|(&x, &y)| [x, y]).collect();
        drop(work.returns);
        let sample = Sample::new(rows, context)?;
        let dependence = sample.dependence(&work.tail_levels);
        if let Some(empty) =
            dependence.tail.iter().rfind(|tail| tail.lower.is_none() || tail.upper.is_none())
        {
            context.warn(
                "empty_tail",
                format!("A tail at u = {} holds no row, so its dependence is left out.", empty.u),
            );
        }
        let row = |fit: &Fit| {
            let [lower_tail, upper_tail] = fit.copula.tails();
            Row {
                copula: (&fit.copula).into(),
                marginals: fit.margins,
                log_likelihood: fit.log_likelihood,
                aic: fit.aic(),
                bic: fit.bic(sample.rows()),
                lower_tail,
                upper_tail,
            }
        };
        let fits: Vec<Row> =
            fit_families(&sample, &dependence, &work.settings, context)?.iter().map(row).collect();
        Ok(Response {
            copula: fits[0].copula.clone(),
            marginals: fits[0].marginals,
            estimator: work.settings.estimator,
            sample_size: sample.rows(),
            dependence,
            fits,
            warnings: context.take_warnings(),
        })
    }
}
