//! The risk that is asked for, and the moves of the market that measure it.

use serde::Deserialize;
use utoipa::ToSchema;

use super::contract::Contract;
use super::groups::{Group, Method};
use super::rows::{Input, Measure};
use crate::base::{Checked, Field};
use crate::engines::Trade;
use crate::market::{MarketData, RiskFactor};
use crate::models::{Bucket, Tent};
use crate::time::{AsOf, Time};

const MAX_PILLARS: usize = 50;

/// Rho, credit and rates vega have a bucket for each quote or node. Vega has one for each pair of these pillars: it moves
/// the implied volatilities in full at the pillar, and by less on a straight line to each neighbour.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Buckets)]
pub struct BucketsSpec {
    /// Up to 50 rising expiries. Default: one bucket for all.
    expiries: Option<Vec<Time>>,
    /// Up to 50 rising values of the strike over the forward, such as 0.8, 1 and 1.2. Default: one bucket for all.
    moneyness: Option<Vec<f64>>,
}

/// The buckets of a vega, each with its labels.
pub struct Pillars(Vec<(Bucket, Time, Option<f64>)>);

pub struct Wanted {
    pub measures: Vec<Measure>,
    pub buckets: Option<Pillars>,
    /// Whether each trade of a portfolio, or each netting set, has its own risk too.
    pub by_part: bool,
}

/// A derivative, and the factor that is shifted for it.
#[derive(Clone, Copy)]
pub struct Move {
    pub input: Input,
    pub bucket: Option<usize>,
    pub factor: RiskFactor,
}

impl BucketsSpec {
    fn check(&self, today: &AsOf, at: &Field) -> Checked<Pillars> {
        let (labels, shares) = (
            self.expiries.as_deref().unwrap_or_default(),
            self.moneyness.as_deref().unwrap_or_default(),
        );
        let field = at.at("expiries");
        let expiries = field
            .at_most(labels.len(), MAX_PILLARS, "pillars")
            .and_then(|()| today.rising(labels, &field));
        let field = at.at("moneyness");
        field.at_most(shares.len(), MAX_PILLARS, "pillars")?;
        let mut last = 0.0;
        field.each(shares, |&share, at| {
            at.suspect_percent("shares of the forward", share, share > 10.0);
            let before = std::mem::replace(&mut last, at.positive(share)?);
            at.require(share > before, "must be above the pillar before it")
        })?;
        let tents = |pillars: &[f64]| {
            if pillars.is_empty() { vec![Tent::default()] } else { Tent::all(pillars) }
        };
        let mut all = Vec::new();
        for (row, expiry) in tents(&expiries?).into_iter().enumerate() {
            let label = labels.get(row).cloned().unwrap_or_else(|| Time::Text("all".into()));
            let bucket = |(column, moneyness)| {
                (Bucket { expiry, moneyness }, label.clone(), shares.get(column).copied())
            };
            all.extend(tents(shares).into_iter().enumerate().map(bucket));
        }
        Ok(Pillars(all))
    }
}

impl Wanted {
    /// Reads `risk`, `buckets` and the field that asks for each part's own risk, which are fields of `root`.
    pub fn check(
        risk: Option<Vec<Measure>>,
        buckets: Option<BucketsSpec>,
        (field, by_part): (&str, Option<bool>),
        today: &AsOf,
        root: &Field,
    ) -> Checked<Option<Self>> {
        let by_part = by_part.unwrap_or(false);
        let buckets = buckets.map(|own| own.check(today, &root.at("buckets"))).transpose()?;
        for (name, is_given) in [("buckets", buckets.is_some()), (field, by_part)] {
            root.at(name)
                .require(!is_given || risk.is_some(), "needs `risk`, which says what to measure")?;
        }
        Ok(risk.map(|measures| Self { measures, buckets, by_part }))
    }

    pub fn has(&self, measure: Measure) -> bool {
        self.measures.contains(&measure)
    }

    /// Whether some buckets of vega give even a lognormal asset a smile.
    pub fn moves_skews(&self) -> bool {
        self.has(Measure::Vega)
            && self.buckets.iter().flat_map(|own| &own.0).any(|own| !own.0.moneyness.is_flat())
    }

    /// Whether an asset's vega has several buckets.
    pub fn splits_vega(&self) -> bool {
        self.has(Measure::Vega) && self.buckets.as_ref().is_some_and(|pillars| pillars.0.len() > 1)
    }

    pub fn has_second_order(&self) -> bool {
        self.has(Measure::Gamma) || self.has(Measure::CrossGamma)
    }

    /// The `bucket` and the `moneyness` of each bucket of an input.
    pub fn labels(&self, input: Input, market: &MarketData) -> Vec<(Time, Option<f64>)> {
        let Some(pillars) = &self.buckets else { return Vec::new() };
        let labels = match input {
            Input::Vega(_) => {
                return pillars.0.iter().map(|(_, label, share)| (label.clone(), *share)).collect();
            }
            Input::Rho(curve) => &market.inputs.curves[curve].labels[..],
            Input::RatesVega(currency) => {
                market.inputs.short_rates[currency].as_ref().map_or(&[][..], |own| &own.labels)
            }
            Input::Credit(credit) => &market.credits[credit].labels,
            _ => &[],
        };
        labels.iter().map(|label| (label.clone(), None)).collect()
    }

    /// A group's first derivatives, apart from those by spots and by time.
    pub fn moves(&self, group: &Group, market: &MarketData) -> Vec<Move> {
        let own = &group.dependencies;
        let is_on_assets = |_: &Input| !group.method.is_on_rates();
        let of_assets = own
            .assets
            .iter()
            .map(|&asset| Input::Vega(asset))
            .chain(own.pairs_of_assets().map(Input::Correlation));
        let curves = own
            .curves
            .iter()
            .filter(|_| group.method != Method::Swap)
            .map(|&curve| Input::Rho(curve));
        let inputs = of_assets
            .filter(is_on_assets)
            .chain(curves)
            .chain(own.short_rate.map(Input::RatesVega));
        self.moves_of(inputs.filter(|input| self.has(input.measure())), market)
    }

    /// A move for each input and for each of its buckets. An input with one bucket is moved only once.
    pub fn moves_of(
        &self,
        inputs: impl IntoIterator<Item = Input>,
        market: &MarketData,
    ) -> Vec<Move> {
        let mut moves = Vec::new();
        for input in inputs {
            let count = self.labels(input, market).len();
            for bucket in [None].into_iter().chain((0..count).filter(|_| count > 1).map(Some)) {
                let tents = self
                    .buckets
                    .as_ref()
                    .zip(bucket)
                    .and_then(|(pillars, bucket)| pillars.0.get(bucket));
                let factor = match input {
                    Input::Vega(asset) => {
                        RiskFactor::Smile(asset, tents.map(|own| own.0).unwrap_or_default())
                    }
                    Input::Correlation(assets) => RiskFactor::CorrelationOf(assets),
                    Input::Rho(curve) => RiskFactor::CurveInput { curve, bucket },
                    Input::RatesVega(currency) => RiskFactor::ShortRateInput { currency, bucket },
                    Input::Credit(credit) => RiskFactor::CreditInput { credit, bucket },
                    Input::Delta(asset) | Input::Gamma(asset) | Input::CrossGamma([asset, _]) => {
                        RiskFactor::Spot(asset)
                    }
                    Input::Theta => RiskFactor::Time,
                };
                moves.push(Move { input, bucket, factor });
            }
        }
        moves
    }
}

impl Move {
    pub fn of_spot(asset: usize) -> Self {
        Self { input: Input::Delta(asset), bucket: None, factor: RiskFactor::Spot(asset) }
    }

    pub fn is_of_skew(&self) -> bool {
        matches!(self.factor, RiskFactor::Smile(_, bucket) if !bucket.moneyness.is_flat())
    }

    /// Whether it can change a price. A bucket leaves the market as it is up to the pillar or the node before it, and a
    /// European sees the smile at its expiry alone.
    pub fn reaches(&self, trade: &Trade<Contract>, method: Method, market: &MarketData) -> bool {
        match self.factor {
            RiskFactor::Smile(_, bucket) if method == Method::Smile => {
                bucket.expiry.at(trade.expiry) > 0.0
            }
            RiskFactor::Smile(_, bucket) => !bucket.expiry.starts_after(trade.expiry),
            RiskFactor::CurveInput { curve, bucket: Some(node @ 1..) } if !method.is_on_rates() => {
                market
                    .rates_of(curve)
                    .map_or(true, |rates| trade.expiry > rates.curve().nodes()[node - 1].0)
            }
            _ => true,
        }
    }
}
