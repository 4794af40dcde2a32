//! A curve as a request gives it: zero rates, discount factors, par yields or quotes.

use std::convert::Infallible;
use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Curve;
use super::bootstrap::Bootstrap;
use super::index::Index;
use super::instrument::CurveQuote;
use crate::base::{Checked, Count, Field, Shown};
use crate::math::roots::{Point, bracketed};
use crate::time::{AsOf, Time};

const SEMIANNUAL: Count = Count(2);

/// Between two par yields, the log of the discount factor may move by this much.
const WIDEST_STEP: f64 = 50.0;

/// A curve of interest rates or yields.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = Curve)]
pub enum CurveSpec {
    /// A flat rate, as a decimal per year, compounded continuously: 0.03 is 3%.
    Flat(f64),
    /// Nodes, with `zero_rates`, `discount_factors` or `par_yields`.
    Nodes(CurveNodes),
    /// The par rates of an index's deposits, FRAs and swaps. They need a `valuation_date`.
    Quotes(CurveQuotes),
}

/// A curve that reprices every quote. It is log-linear in the discount factor, with a node at each quote's last payment.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CurveQuotes {
    /// The index whose conventions the quotes have. In a `market` it defaults to the index that the curve is for, or to
    /// the currency's overnight index.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub index: Option<Index>,
    /// From 1 to 200 quotes, in any order.
    pub quotes: Vec<CurveQuote>,
}

/// A curve that is log-linear in the discount factor. Its last forward rate continues beyond the
/// last node.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CurveNodes {
    /// The times of the nodes, rising.
    times: Vec<Time>,
    /// Today's value of 1 paid at each time.
    #[serde(skip_serializing_if = "Option::is_none")]
    discount_factors: Option<Vec<f64>>,
    /// The zero rate to each time, as a decimal per year.
    #[serde(skip_serializing_if = "Option::is_none")]
    zero_rates: Option<Vec<f64>>,
    /// The coupon, as a decimal per year, of a bond that is worth 1 and ends at each time. Its coupons
    /// run back from its end, and a short first one is paid pro rata.
    #[serde(skip_serializing_if = "Option::is_none")]
    par_yields: Option<Vec<f64>>,
    /// How `zero_rates` compound. Default `continuous`.
    #[serde(skip_serializing_if = "Option::is_none")]
    compounding: Option<Compounding>,
    /// The number of coupons a year for `par_yields`, from 1 to 12. Default 2.
    #[serde(skip_serializing_if = "Option::is_none")]
    frequency: Option<Count>,
}

/// A zero rate z to the time t gives the discount factor exp(−zt) if `continuous`, (1 + z)^−t if `annual`,
/// (1 + z/2)^−2t if `semiannual`, and 1/(1 + zt) if `simple`.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Compounding {
    #[default]
    Continuous,
    Annual,
    Semiannual,
    Simple,
}

impl Compounding {
    /// Minus the log of the discount factor.
    fn integral(self, rate: f64, time: f64) -> f64 {
        match self {
            Self::Continuous => rate * time,
            Self::Annual => time * rate.ln_1p(),
            Self::Semiannual => 2.0 * time * (0.5 * rate).ln_1p(),
            Self::Simple => (rate * time).ln_1p(),
        }
    }
}

impl CurveSpec {
    pub fn check(&self, today: &AsOf, at: &Field) -> Checked<Curve> {
        match self {
            Self::Flat(rate) => at.rate(*rate, Curve::RATES).map(Curve::flat),
            Self::Nodes(nodes) => nodes.check(today, at),
            Self::Quotes(quotes) => {
                let bootstrap = quotes.check(None, today, at)?;
                at.work(|context| bootstrap.solve_once(None, context))
            }
        }
    }

    /// The name of each node after today, or of each quote in the order of the request.
    pub fn labels(&self, curve: &Curve) -> Vec<Time> {
        match self {
            Self::Flat(_) => vec![Time::Text("all".into())],
            Self::Nodes(nodes) => nodes.times[nodes.times.len() - curve.node_count()..].into(),
            Self::Quotes(quotes) => quotes.quotes.iter().map(CurveQuote::label).collect(),
        }
    }
}

impl From<&Curve> for CurveSpec {
    fn from(curve: &Curve) -> Self {
        let node = |&(time, integral): &(f64, f64)| (Time::Years(time), (-integral).exp());
        let (times, factors) = curve.nodes().iter().map(node).unzip();
        Self::Nodes(CurveNodes {
            times,
            discount_factors: Some(factors),
            zero_rates: None,
            par_yields: None,
            compounding: None,
            frequency: None,
        })
    }
}

impl CurveQuotes {
    /// `usual` is the index if the curve names none.
    pub fn check(&self, usual: Option<Index>, today: &AsOf, at: &Field) -> Checked<Bootstrap> {
        let missing =
            || at.at("index").refuse("is missing: name the index that these quotes are for");
        Bootstrap::check(
            &self.quotes,
            self.index.or(usual).ok_or_else(missing)?,
            today,
            &at.at("quotes"),
        )
    }
}

impl CurveNodes {
    fn check(&self, today: &AsOf, at: &Field) -> Checked<Curve> {
        let times = today.rising(&self.times, &at.at("times"));
        let (field, values) = match (&self.zero_rates, &self.discount_factors, &self.par_yields) {
            (Some(rates), None, None) => (at.at("zero_rates"), rates),
            (None, Some(factors), None) => (at.at("discount_factors"), factors),
            (None, None, Some(yields)) => (at.at("par_yields"), yields),
            _ => {
                return Err(
                    at.refuse("needs one of `zero_rates`, `discount_factors` and `par_yields`")
                );
            }
        };
        let compounding = at.at("compounding").require(
            self.compounding.is_none() || self.zero_rates.is_some(),
            "is only for `zero_rates`",
        );
        let frequency = match self.frequency {
            Some(_) if self.par_yields.is_none() => {
                Err(at.at("frequency").refuse("is only for `par_yields`"))
            }
            given => given.unwrap_or(SEMIANNUAL).within([1, 12], &at.at("frequency")),
        };
        let (expected, given) = (self.times.len(), values.len());
        let matched = field.require(
            given == expected,
            format_args!("must have one value for each of the {expected} times, not {given}"),
        );
        let values = field.each(values, |&value, at| match self.discount_factors {
            Some(_) => at.positive(value),
            None => at.rate(value, Curve::RATES),
        });
        let times = times?;
        let values = values?;
        let frequency = frequency? as f64;
        matched.and(compounding)?;

        let mut nodes = vec![(0.0, 0.0)];
        field.each(zip(times, values), |(time, value), at| {
            let integral = if self.discount_factors.is_some() {
                -value.ln()
            } else if self.zero_rates.is_some() {
                self.compounding.unwrap_or_default().integral(value, time)
            } else {
                par_integral(&nodes, time, value, frequency).unwrap_or(f64::NAN)
            };
            at.require(
                integral.is_finite(),
                format_args!("is {}, which gives no positive discount factor", Shown(value)),
            )?;
            nodes.extend((time > 0.0).then_some((time, integral)));
            at.require(time > 0.0 || integral == 0.0, "must be 1 at time 0")
        })?;
        at.at("times").require(nodes.len() > 1, "needs at least one time after today")?;
        Ok(Curve::of_integrals(nodes.drain(1..)))
    }
}

/// The integral of the rate up to `maturity` at which a bond with this coupon is worth 1. `nodes` are the
/// earlier times with their integrals, from time 0 on.
fn par_integral(nodes: &[(f64, f64)], maturity: f64, coupon: f64, frequency: f64) -> Option<f64> {
    let last = nodes[nodes.len() - 1];
    if maturity == 0.0 {
        return Some(0.0);
    }
    let excess = |integral: f64| {
        let discount = |time: f64| {
            let next = nodes.partition_point(|&(node, _)| node < time);
            let (start, from) = nodes[next - 1];
            let (end, to) = nodes.get(next).copied().unwrap_or((maturity, integral));
            (-from - (to - from) * (time - start) / (end - start)).exp()
        };
        let payments = (0..).map(|back| maturity - f64::from(back) / frequency);
        let annuity: f64 = payments
            .take_while(|&time| time > 0.0)
            .map(|time| time.min(1.0 / frequency) * discount(time))
            .sum();
        coupon * annuity + discount(maturity) - 1.0
    };
    let ends = [last.1 - WIDEST_STEP, last.1 + WIDEST_STEP].map(|x| Point { x, y: excess(x) });
    (ends[0].y > 0.0 && ends[1].y < 0.0).then_some(())?;
    let Ok(root) = bracketed::<Infallible>(ends, 1e-16, |integral| Ok(excess(integral)));
    root
}
