//! Derivatives of a value, netted by what they are derivatives by, and their rows in an answer.

use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::moves::Wanted;
use crate::base::Accuracy;
use crate::engines::Value;
use crate::market::MarketData;
use crate::time::Time;

const PERCENT: f64 = 0.01;
const BASIS_POINT: f64 = 1e-4;

/// `delta`, `gamma` and `cross_gamma` are derivatives by spots. `vega` is that by the implied volatilities of an asset
/// or a pair, or by the swaption quotes or the short rate's volatility of a currency. `theta` is that by the time that
/// passes. `rho` is that by the quotes of a curve, or else by its zero rates. `credit` is that by the CDS quotes or the
/// hazard rates of a credit, which only XVA rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = RiskMeasure)]
pub enum Measure {
    Delta,
    Gamma,
    CrossGamma,
    Vega,
    Theta,
    Rho,
    Correlation,
    Credit,
}

/// A measure with the numbers of the assets, the currency, the curve or the credit that it moves. Two assets are in rising order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub enum Input {
    Delta(usize),
    Gamma(usize),
    CrossGamma([usize; 2]),
    Vega(usize),
    RatesVega(usize),
    Theta,
    Rho(usize),
    Correlation([usize; 2]),
    Credit(usize),
}

/// The derivatives by all of an input together, and by each of its buckets if they were asked for.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Derivatives {
    pub total: Value,
    pub buckets: Vec<Value>,
}

/// In the order of the inputs.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Sensitivities(Vec<(Input, Derivatives)>);

/// One derivative of the value, in the first currency. All other quotes are held, and every fit is redone.
#[derive(Serialize, ToSchema)]
#[schema(as = RiskRow)]
pub struct Row {
    /// What kind of input moves.
    measure: Measure,
    /// The asset, the pair, the currency, the index or the credit whose input moves. Theta has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    /// For a cross gamma or a correlation, the other asset or pair. It comes after `name` in the market.
    #[serde(skip_serializing_if = "Option::is_none")]
    second: Option<String>,
    /// In `buckets`, the pillar, the quote or the node that moves, as the request has it. An input with none has the
    /// one bucket `all`.
    #[serde(skip_serializing_if = "Option::is_none")]
    bucket: Option<Time>,
    /// In `buckets`, the pillar of a vega in the strike over the forward.
    #[serde(skip_serializing_if = "Option::is_none")]
    moneyness: Option<f64>,
    /// The derivative, per 1.00 of the input. That is one unit of a spot, or one year.
    value: f64,
    /// The error of `value`.
    error: Accuracy,
    /// The change in value for the move that `per` names. For a gamma, it is half of `value` times the move squared.
    #[serde(rename = "move")]
    change: f64,
    /// The usual move of the input.
    #[schema(example = "1bp")]
    per: &'static str,
}

impl Input {
    pub fn measure(self) -> Measure {
        match self {
            Self::Delta(_) => Measure::Delta,
            Self::Gamma(_) => Measure::Gamma,
            Self::CrossGamma(_) => Measure::CrossGamma,
            Self::Vega(_) | Self::RatesVega(_) => Measure::Vega,
            Self::Theta => Measure::Theta,
            Self::Rho(_) => Measure::Rho,
            Self::Correlation(_) => Measure::Correlation,
            Self::Credit(_) => Measure::Credit,
        }
    }

    /// The derivative by two spots, which may be the same.
    pub fn second_order([first, second]: [usize; 2]) -> Self {
        if first == second {
            Self::Gamma(first)
        } else {
            Self::CrossGamma([first.min(second), first.max(second)])
        }
    }

    fn row(self, value: &Value, market: &MarketData) -> Row {
        let name = |asset: usize| Some(market.assets.names()[asset].clone());
        let percent = |asset: usize| PERCENT * market.assets[asset].forwards.spot();
        let (name, second, size, per) = match self {
            Self::Delta(asset) => (name(asset), None, percent(asset), "1%"),
            Self::Gamma(asset) => (name(asset), None, 0.5 * percent(asset).powi(2), "1%"),
            Self::CrossGamma([first, second]) => {
                (name(first), name(second), percent(first) * percent(second), "1%")
            }
            Self::Vega(asset) => (name(asset), None, PERCENT, "1 vol point"),
            Self::RatesVega(curve) | Self::Rho(curve) => {
                (Some(market.curve_name(curve)), None, BASIS_POINT, "1bp")
            }
            Self::Credit(credit) => {
                (Some(market.credits.names()[credit].clone()), None, BASIS_POINT, "1bp")
            }
            Self::Theta => (None, None, 1.0 / 365.0, "1 day"),
            Self::Correlation([first, second]) => (name(first), name(second), PERCENT, "0.01"),
        };
        let found = value.price();
        let (value, error) = (found.value(), found.error());
        Row {
            measure: self.measure(),
            name,
            second,
            bucket: None,
            moneyness: None,
            value,
            error,
            change: size * value + 0.0,
            per,
        }
    }
}

impl Sensitivities {
    pub fn of(&mut self, input: Input) -> &mut Derivatives {
        let place = self.0.binary_search_by_key(&input, |own| own.0).unwrap_or_else(|place| {
            self.0.insert(place, (input, Derivatives::default()));
            place
        });
        &mut self.0[place].1
    }

    pub fn iter(&self) -> impl Iterator<Item = &(Input, Derivatives)> {
        self.0.iter()
    }

    pub fn add_scaled(&mut self, factor: f64, other: &Self) {
        for (input, more) in &other.0 {
            let own = self.of(*input);
            own.total.add_scaled(factor, &more.total);
            own.buckets.resize(own.buckets.len().max(more.buckets.len()), Value::default());
            zip(&mut own.buckets, &more.buckets)
                .for_each(|(own, more)| own.add_scaled(factor, more));
        }
    }

    pub fn retain(&mut self, wanted: &Wanted) {
        self.0.retain(|(input, _)| wanted.has(input.measure()));
    }

    pub fn totals(&self, market: &MarketData) -> Vec<Row> {
        self.0.iter().map(|(input, own)| input.row(&own.total, market)).collect()
    }

    pub fn buckets(&self, wanted: &Wanted, market: &MarketData) -> Vec<Row> {
        let mut rows = Vec::new();
        let zero = Value::default();
        for (input, own) in &self.0 {
            let labels = wanted.labels(*input, market);
            let is_whole = labels.len() == 1;
            for (place, (bucket, moneyness)) in labels.into_iter().enumerate() {
                let value =
                    if is_whole { &own.total } else { own.buckets.get(place).unwrap_or(&zero) };
                rows.push(Row { bucket: Some(bucket), moneyness, ..input.row(value, market) });
            }
        }
        rows
    }
}

impl Derivatives {
    /// The total, or one bucket.
    pub fn at(&mut self, bucket: Option<usize>) -> &mut Value {
        let Some(bucket) = bucket else { return &mut self.total };
        self.buckets.resize(self.buckets.len().max(bucket + 1), Value::default());
        &mut self.buckets[bucket]
    }
}
