//! The coupon or the strike at which a position has a given price.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::contract::{Contract, OnAssets, Product};
use super::pricer::Pricer;
use crate::base::{Accuracy, Checked, Context, Field, Result};
use crate::engines::grid::Payoff;
use crate::engines::{PriceRange, Trade, Value};
use crate::market::Scenario;
use crate::math::roots::{self, Point};
use crate::products::autocallable::ANNUITY;
use crate::products::vanilla::{self, Vanilla};
use crate::quotes::Status;

/// The search for a strike starts this share of its scale away, and goes `GROWTH` times as far each time.
const FIRST_STEP: f64 = 0.1;
const GROWTH: f64 = 3.0;
const MOST_STEPS: i32 = 9;

/// No strike that must be positive is tried below this.
const LOWEST_STRIKE: f64 = 1e-6;

/// Finds one term of the trade. The result's `price` stays that of the trade as it is given.
#[derive(Clone, Copy, Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Solve {
    /// The term to find.
    #[serde(rename = "for")]
    #[schema(inline)]
    term: Term,
    /// The price that the whole position should have, in the first currency.
    price: f64,
}

/// `coupon` is that of a note. The `strike` of a note is that of its put.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Term {
    Coupon,
    Strike,
}

/// The term at which a position has the given price.
#[derive(Deserialize, Serialize, ToSchema)]
pub struct Solved {
    /// Whether there is such a term.
    status: Status,
    /// The term, if it was found.
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<f64>,
    /// The error of `value`.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Accuracy>,
    /// If no strike gives the price, the prices of the position at the strikes that were tried.
    #[serde(skip_serializing_if = "Option::is_none")]
    price_range: Option<PriceRange>,
}

impl Solved {
    fn found(value: f64, error: Accuracy) -> Self {
        match value.is_finite() && error.total().is_finite() {
            true => Self {
                status: Status::Solved,
                value: Some(value),
                error: Some(error),
                price_range: None,
            },
            false => Self {
                status: Status::NotIdentifiable,
                value: None,
                error: None,
                price_range: None,
            },
        }
    }
}

impl Product {
    /// Every place that holds its strike. There are none if it has no single strike.
    fn strikes(&mut self) -> Vec<&mut f64> {
        match self {
            Self::Vanilla(Vanilla { contract: vanilla::Contract::Single(claim), .. }) => {
                vec![&mut claim.strike]
            }
            Self::OnPath(own) => {
                Vec::from_iter(own.flows_mut().filter_map(|flow| match &mut flow.payoff {
                    Payoff::Option { strike, .. } | Payoff::Forward { strike } => Some(strike),
                    Payoff::Cash | Payoff::OnTouch => None,
                }))
            }
            Self::Rainbow(own) => Vec::from_iter(own.has_one_strike().then_some(&mut own.strike)),
            Self::Asian(own) => vec![&mut own.strike],
            Self::VarianceSwap(own) => vec![&mut own.strike],
            Self::Note(own) => Vec::from_iter(own.strike_mut()),
            Self::Vanilla(_) | Self::Script(_) => Vec::new(),
        }
    }
}

impl Solve {
    pub fn check(self, product: &Product, at: &Field) -> Checked<Self> {
        let price = at.at("price").amount(self.price);
        match self.term {
            Term::Coupon => at.at("for").require(
                matches!(product, Product::Note(_)),
                "is `coupon`, which only an autocallable has",
            ),
            Term::Strike => at.at("for").require(
                !product.clone().strikes().is_empty(),
                "is `strike`, and this trade has no single strike",
            ),
        }?;
        price.map(|_| self)
    }

    /// `outputs` are those of the trade as it is given, and `units` is its quantity times its exchange rate.
    pub fn run(
        self,
        pricer: &Pricer,
        (place, trade): (usize, &Trade<Contract>),
        (outputs, units): (&[Value], f64),
        today: &Scenario,
        context: &Context,
    ) -> Result<Solved> {
        let unknown = Solved::found(f64::NAN, Accuracy::default());
        let Some(own) = trade.contract.on_assets() else { return Ok(unknown) };
        if let (Term::Coupon, Product::Note(note)) = (self.term, &own.product) {
            // The price is linear in the coupon.
            let annuity = &outputs[ANNUITY] * note.notional;
            let slope = annuity.price().value();
            let added = (self.price / units - outputs[0].price().value()) / slope;
            let error = Value::combination([(1.0, &outputs[0]), (added, &annuity)]).price().error();
            return Ok(Solved::found(note.coupon + added, error.scaled(slope.recip())));
        }
        let Some(given) = own.product.clone().strikes().pop().copied() else { return Ok(unknown) };
        let price = |strike: f64| {
            let mut product = own.product.clone();
            product.strikes().into_iter().for_each(|own| *own = strike);
            let trade =
                trade.with_contract(Contract::OnAssets(OnAssets { product, ..own.clone() }));
            Ok(pricer.revalue(today, &[(place, &trade)], &context.isolated())?[0]
                .price()
                .scaled(units))
        };
        let is_positive = matches!(own.product, Product::Note(_) | Product::VarianceSwap(_));
        let spots = own.spots(&today.data);
        let level = if is_positive {
            0.0
        } else {
            spots.iter().fold(0.0, |most, spot| spot.abs().max(most))
        };
        let scale = if given == 0.0 || own.underlyings.len() > 1 {
            given.abs().max(level)
        } else {
            given.abs()
        }
        .max(LOWEST_STRIKE);
        let lowest = if is_positive { LOWEST_STRIKE } else { f64::MIN };
        let miss = |strike: f64| Result::<_>::Ok(price(strike)?.value() - self.price);
        let bracket = match bracket(given, scale, lowest, miss)? {
            Ok(bracket) => bracket,
            Err([low, high]) if low == high => return Ok(unknown),
            Err(misses) => {
                let status = if misses[0] > 0.0 { Status::BelowRange } else { Status::AboveRange };
                let price_range =
                    Some(PriceRange::between(misses.map(|miss| miss + self.price), 1.0));
                return Ok(Solved { status, price_range, ..unknown });
            }
        };
        let tolerance = scale * if pricer.paths().is_some() { 1e-7 } else { 1e-13 };
        let Some(strike) = roots::bracketed(bracket, tolerance, miss)? else { return Ok(unknown) };
        let (found, step) = (price(strike)?, 1e-3 * strike.abs().max(1e-3 * scale));
        let slope = (price(strike + step)?.value() - found.value()) / step;
        let left = Accuracy::estimate((found.value() - self.price).abs());
        Ok(Solved::found(strike, (found.error() + left).scaled(slope.recip())))
    }
}

/// Two points between which `miss` changes its sign, or else the least and the greatest value that it was seen to take.
fn bracket(
    start: f64,
    scale: f64,
    lowest: f64,
    miss: impl Fn(f64) -> Result<f64>,
) -> Result<Result<[Point; 2], [f64; 2]>> {
    let first = Point { x: start, y: miss(start)? };
    let (mut ends, mut seen) = ([first; 2], [first.y; 2]);
    for step in 0..MOST_STEPS {
        for (end, side) in ends.iter_mut().zip([1.0, -1.0]) {
            let x = (start + side * scale * FIRST_STEP * GROWTH.powi(step)).max(lowest);
            if x == end.x {
                continue;
            }
            let next = Point { x, y: miss(x)? };
            if next.y * end.y <= 0.0 && next.y != end.y {
                return Ok(Ok([next, *end]));
            }
            (*end, seen) = (next, [seen[0].min(next.y), seen[1].max(next.y)]);
        }
    }
    Ok(Err(seen))
}
