//! Derivatives of a value, netted by what they are derivatives by, and their rows in an answer.

use std::collections::BTreeMap;
use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::Accuracy;
use crate::market::{MarketData, RiskFactor};
use crate::math::Estimate;
use crate::time::Time;

const BASIS_POINT: f64 = 1e-4;

/// `rho` is the derivative by the quotes of a curve, or else by its zero rates. `vega` is that by the swaption quotes
/// of a currency, or else by its short rate's volatility.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = RiskMeasure)]
pub enum Measure {
    Vega,
    Rho,
}

/// A measure, and the number of the currency or the curve that it moves.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Input(pub Measure, pub usize);

/// The derivatives by all of an input together, and by each of its buckets if they were asked for.
#[derive(Clone, Default)]
pub struct Derivatives {
    pub total: Estimate,
    pub buckets: Vec<Estimate>,
}

#[derive(Clone, Default)]
pub struct Sensitivities(BTreeMap<Input, Derivatives>);

/// One derivative of the value, in the first currency. All other quotes are held, and every fit is redone.
#[derive(Serialize, ToSchema)]
#[schema(as = RiskRow)]
pub struct Row {
    /// What kind of input moves.
    measure: Measure,
    /// The currency or the index whose input moves.
    name: String,
    /// In `buckets`, the quote or the node that moves, as the request has it. A flat input has the one bucket `all`.
    #[serde(skip_serializing_if = "Option::is_none")]
    bucket: Option<Time>,
    /// The derivative, per 1.00 of the input.
    value: f64,
    /// The error of `value`.
    error: Accuracy,
    /// The change in value for the move that `per` names.
    #[serde(rename = "move")]
    change: f64,
    /// The usual move of the input.
    #[schema(example = "1bp")]
    per: &'static str,
}

impl Input {
    pub fn labels(self, market: &MarketData) -> &[Time] {
        match self {
            Self(Measure::Rho, curve) => &market.inputs.curves[curve].labels,
            Self(Measure::Vega, currency) => {
                market.inputs.short_rates[currency].as_ref().map_or(&[], |own| &own.labels)
            }
        }
    }

    pub fn factor(self, bucket: Option<usize>) -> RiskFactor {
        match self {
            Self(Measure::Rho, curve) => RiskFactor::CurveInput { curve, bucket },
            Self(Measure::Vega, currency) => RiskFactor::ShortRateInput { currency, bucket },
        }
    }

    fn row(
        self,
        bucket: Option<Time>,
        Estimate { value, error }: Estimate,
        market: &MarketData,
    ) -> Row {
        // Adding zero turns -0 into 0.
        let value = value + 0.0;
        Row {
            measure: self.0,
            name: market.curve_name(self.1),
            bucket,
            value,
            error: Accuracy::estimate(error),
            change: BASIS_POINT * value,
            per: "1bp",
        }
    }
}

impl Sensitivities {
    pub fn add(&mut self, input: Input, more: &Derivatives) {
        let own = self.0.entry(input).or_default();
        own.total = own.total + more.total;
        own.buckets.resize(more.buckets.len(), Estimate::default());
        zip(&mut own.buckets, &more.buckets).for_each(|(own, &more)| *own = *own + more);
    }

    pub fn add_all(&mut self, other: &Self) {
        other.0.iter().for_each(|(&input, more)| self.add(input, more));
    }

    pub fn totals(&self, market: &MarketData) -> Vec<Row> {
        self.0.iter().map(|(input, own)| input.row(None, own.total, market)).collect()
    }

    pub fn buckets(&self, market: &MarketData) -> Vec<Row> {
        let mut rows = Vec::new();
        for (input, own) in &self.0 {
            let buckets = zip(input.labels(market), &own.buckets);
            rows.extend(
                buckets.map(|(label, &value)| input.row(Some(label.clone()), value, market)),
            );
        }
        rows
    }
}
