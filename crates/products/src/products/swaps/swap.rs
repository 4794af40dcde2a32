//! A swap's value, its cash flows, and its derivatives by the nodes of the curves.

use serde::Serialize;
use utoipa::ToSchema;

use crate::base::Result;
use crate::market::MarketData;
use crate::math::Estimate;
use crate::quotes::Curve;
use crate::quotes::leg::{Curves, Flow, Leg};
use crate::time::Date;

/// The rounding of a flow's value, and of the curves behind it, as a share of that value.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// What the pricers of rates need of a market, found once for a whole book.
pub struct RateMarket<'a> {
    pub data: &'a MarketData,
    pub today: Date,
    /// The years that a scenario lets pass. Schedules stay, and a fixing that is passed is still projected.
    pub elapsed: f64,
    pub curves: Vec<Curve>,
    /// The value of each currency in the first. It is NaN if there is no pair, and no checked trade is in such a one.
    pub exchange_rates: Vec<f64>,
}

#[derive(Clone)]
pub struct DatedSwap {
    pub legs: Vec<SwapLeg>,
}

#[derive(Clone)]
pub struct SwapLeg {
    pub leg: Leg,
    pub currency: usize,
    /// The number of the curve that projects its index.
    pub projection: usize,
    /// The payments of notional that are still to come.
    pub exchanges: Vec<(Date, f64)>,
}

/// A value's derivatives by the integral at each node of each curve. A curve that it does not use has none.
pub struct Slopes {
    pub by_curve: Vec<Vec<f64>>,
    pub rounding: f64,
}

/// One payment that is still to come.
#[derive(Serialize, ToSchema)]
pub struct Cashflow {
    /// The index of its leg. A swap by `index` has its fixed leg first.
    leg: usize,
    /// The start of its period. For a payment of notional, it is the day of payment.
    #[schema(value_type = String, format = Date)]
    start: Date,
    /// The end of its period, likewise.
    #[schema(value_type = String, format = Date)]
    end: Date,
    /// The day of payment.
    #[schema(value_type = String, format = Date)]
    payment: Date,
    /// The coupon's rate, with its gearing and spread, as a decimal per year. A payment of notional has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    rate: Option<f64>,
    /// The amount for the whole position, in the leg's currency. It is negative if we pay it.
    amount: f64,
    /// Today's value of 1 paid then, in the leg's currency.
    discount_factor: f64,
}

impl<'a> RateMarket<'a> {
    pub fn new(data: &'a MarketData, today: Date, elapsed: f64) -> Result<Self> {
        let rate = |currency| data.exchange_rate(currency).unwrap_or(f64::NAN);
        let exchange_rates = (0..data.currencies.len()).map(rate).collect();
        Ok(Self { data, today, elapsed, curves: data.curves()?, exchange_rates })
    }

    pub fn curves_of(&self, leg: &SwapLeg) -> Curves<'_> {
        Curves { discount: &self.curves[leg.currency], projection: &self.curves[leg.projection] }
    }
}

impl SwapLeg {
    pub fn exchange_flows(&self, today: Date) -> impl Iterator<Item = Flow> {
        self.exchanges
            .iter()
            .map(move |&(date, amount)| Flow::certain(date.years_from(today), amount))
    }

    fn flows(&self, today: Date) -> impl Iterator<Item = Flow> {
        self.leg.flows(today).chain(self.exchange_flows(today))
    }
}

impl DatedSwap {
    /// The day of the last payment, if any is left.
    pub fn end(&self) -> Option<Date> {
        self.legs.iter().filter_map(|own| Some(own.leg.coupons.last()?.period.payment)).max()
    }

    /// The value in the first currency.
    pub fn value(&self, market: &RateMarket) -> Estimate {
        let of_leg = |leg: &SwapLeg| {
            let curves = market.curves_of(leg);
            let of_flow = |flow: Flow| {
                let [certain, projected] = flow.values(curves);
                Estimate::new(certain + projected, ROUNDING * (certain.abs() + projected.abs()))
            };
            leg.flows(market.today)
                .filter_map(|flow| flow.after(market.elapsed))
                .map(of_flow)
                .sum::<Estimate>()
                * market.exchange_rates[leg.currency]
        };
        self.legs.iter().map(of_leg).sum()
    }

    /// The rate on the one fixed leg at which the swap, now worth `value`, would be worth nothing.
    pub fn par_rate(&self, value: f64, market: &RateMarket) -> Option<f64> {
        let mut fixed = self.legs.iter().filter(|own| own.leg.index.is_none());
        let own = fixed.next().filter(|_| fixed.next().is_none())?;
        let annuity: f64 =
            own.leg.annuity_flows(market.today).map(|flow| flow.value(market.curves_of(own))).sum();
        Some(own.leg.rate - value / (annuity * market.exchange_rates[own.currency]))
            .filter(|rate| rate.is_finite())
    }

    pub fn flow_count(&self) -> usize {
        self.legs.iter().map(|own| own.leg.coupons.len() + own.exchanges.len()).sum()
    }

    pub fn cashflows(&self, quantity: f64, market: &RateMarket) -> Vec<Cashflow> {
        let mut all = Vec::new();
        for (leg, own) in self.legs.iter().enumerate() {
            let Curves { discount, projection } = market.curves_of(own);
            let mut add = |[start, end, payment]: [Date; 3], rate, amount: f64| {
                let discount_factor = discount.discount(payment.years_from(market.today));
                all.push(Cashflow {
                    leg,
                    start,
                    end,
                    payment,
                    rate,
                    amount: quantity * amount + 0.0,
                    discount_factor,
                });
            };
            for coupon in &own.leg.coupons {
                let rate = own.leg.coupon_rate(coupon, projection, market.today);
                let period = coupon.period;
                add(
                    [period.start, period.end, period.payment],
                    Some(rate),
                    coupon.notional * coupon.accrual * rate,
                );
            }
            own.exchanges.iter().for_each(|&(date, amount)| add([date; 3], None, amount));
        }
        all.sort_by_key(|flow| (flow.leg, flow.payment));
        all
    }

    pub fn add_slopes(&self, quantity: f64, market: &RateMarket, slopes: &mut Slopes) {
        for leg in &self.legs {
            let curves = market.curves_of(leg);
            for curve in [leg.currency, leg.projection] {
                slopes.by_curve[curve].resize(market.curves[curve].node_count(), 0.0);
            }
            let size = quantity * market.exchange_rates[leg.currency];
            for flow in leg.flows(market.today) {
                let values = flow.values(curves).map(|value| size * value);
                flow.add_discount_slopes(values, curves, &mut slopes.by_curve[leg.currency]);
                flow.add_projection_slopes(values, curves, &mut slopes.by_curve[leg.projection]);
                slopes.rounding +=
                    ROUNDING * (values[0].abs() + values[1].abs()) * (1.0 + flow.payment);
            }
        }
    }
}

impl Slopes {
    pub fn zero(market: &RateMarket) -> Self {
        Self { by_curve: vec![Vec::new(); market.curves.len()], rounding: 0.0 }
    }
}
