//! `/v1/distribution`

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::api::operation::Operation;
use crate::api::views::{self, View};
use crate::base::{Checked, Context, Cost, Count, Field, Pointer, Result, Warning};
use crate::copulas::CopulaSpec;
use crate::market::{Dependence, MarketData, Steps};
use crate::models::AssetSpec;
use crate::products::distribution::{self, Distribution, Settings};
use crate::quotes::CurveSpec;
use crate::time::{AsOf, Time, ValuationDate};

const POINTS: [u64; 2] = [2, 1001];
const SAMPLES: [u64; 2] = [0, 1_000_000];

/// One asset, or two and their copula, at one expiry.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = DistributionRequest)]
pub struct Request {
    /// Today's date. It is required if any time in the request is given as a date.
    valuation_date: Option<ValuationDate>,
    /// The risk-free rate.
    rate: CurveSpec,
    /// One or two assets.
    #[schema(min_items = 1, max_items = 2)]
    assets: Vec<AssetSpec>,
    /// The dependence between two assets. Without it they are independent, with a warning.
    copula: Option<CopulaSpec>,
    /// The time at which the distributions are shown. It must be after today.
    expiry: Time,
    /// The number of points in each grid, from 2 to 1,001. Default 101.
    points: Option<Count>,
    /// The number of `draws`, up to 1,000,000. Default 1,000 for two assets, and none for one.
    samples: Option<Count>,
    /// The seed of the random draws. Default 0.
    seed: Option<Count>,
}

/// Densities and distribution functions on grids.
#[derive(Serialize, ToSchema)]
#[schema(as = DistributionResponse)]
pub struct Response {
    #[serde(flatten)]
    #[schema(inline)]
    distribution: Distribution,
    /// What to know before relying on the results.
    warnings: Vec<Warning>,
}

impl Operation for Request {
    const NAME: &str = "distribution";
    const SUMMARY: &str = "Show the densities behind a price";
    const DESCRIPTION: &str = "Each asset's density and distribution function under any model. For two assets also the \
        copula's density, the joint density, the law of the spread, and random draws.";
    const EXAMPLE: &str = include_str!("../../../examples/distribution/clayton.json");
    const VIEW: View = views::DENSITIES;

    type Work = (MarketData, Settings);
    type Response = Response;

    fn check(self, root: &Field) -> Checked<Self::Work> {
        let today = AsOf::new(self.valuation_date, root);
        let count = self.assets.len();
        let rate = self.rate.check(&today, &root.at("rate"));
        let assets =
            root.at("assets").each(self.assets, |asset, at| asset.check(&rate, &today, at));
        let points = self.points.unwrap_or(Count(101)).within(POINTS, &root.at("points"));
        let samples = self
            .samples
            .unwrap_or(Count(if count == 2 { 1000 } else { 0 }))
            .within(SAMPLES, &root.at("samples"));
        let at = root.at("copula");
        match (count, &self.copula) {
            (1, Some(_)) => at.warn("unused_setting", "one asset needs no copula."),
            (2, None) => at.warn(
                "assumed_independent",
                "is left out, so the assets are taken to be independent.",
            ),
            _ => {}
        }
        let link = self.copula.unwrap_or(CopulaSpec::Independence {}).check(&at);
        let at = root.at("expiry");
        let expiry = today.years(&self.expiry, &at)?;
        at.require(expiry > 0.0, "must be after today: today's price has no density")?;
        let assets = assets?;
        assets.iter().try_for_each(|asset| asset.check_marginal(expiry, &at))?;
        root.at("assets").require(
            (1..=2).contains(&count),
            format_args!("must have one asset or two, not {count}"),
        )?;
        let market = MarketData::of_assets(assets)
            .with_dependence(Dependence::Copula(link?, Steps::Each(1)));
        let seed = self.seed.map_or(0, |seed| seed.0);
        Ok((
            market,
            Settings {
                copula: root.at("copula").pointer(),
                expiry,
                points: points? as usize,
                samples: samples? as usize,
                seed,
            },
        ))
    }

    fn cost((_, settings): &Self::Work) -> Cost {
        Cost { seconds: 1e-7 * settings.samples as f64, pointer: Pointer::default().at("samples") }
    }

    fn run((market, settings): Self::Work, context: &Context) -> Result<Response> {
        // Each number is held once as a float and once as text, in a buffer that doubles.
        let of_samples = 160 * settings.samples;
        let of_points = 120 * settings.points.pow(2);
        let pointer = if of_samples > of_points { "/samples" } else { "/points" };
        context.claim_memory((of_samples + of_points) as f64, pointer)?;
        let distribution = distribution::of(&market, settings, context)?;
        Ok(Response { distribution, warnings: context.take_warnings() })
    }
}
