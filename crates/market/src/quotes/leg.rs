//! A leg of a swap on real dates, and the cash flows that it reduces to.

use super::Curve;
use super::index::{Fixings, Growth, Index};
use crate::time::{Date, DayCount, Period};

/// The coupons of one leg that are still to be paid.
#[derive(Clone, Debug)]
pub struct Leg {
    /// The index of a floating leg.
    pub index: Option<Index>,
    pub gearing: f64,
    /// The fixed rate, or the spread over the index.
    pub rate: f64,
    pub coupons: Vec<Coupon>,
}

#[derive(Clone, Copy, Debug)]
pub struct Coupon {
    pub period: Period,
    /// Negative if the leg is paid.
    pub notional: f64,
    pub accrual: f64,
    /// The index's growth over the period. A fixed coupon does not use it.
    pub growth: Growth,
}

/// A payment of `amount` + `weight` × Q(start) / Q(end), where Q is the projection curve. Times are in years.
#[derive(Clone, Copy, Debug)]
pub struct Flow {
    pub payment: f64,
    pub amount: f64,
    pub weight: f64,
    pub span: [f64; 2],
}

/// The curves that discount a leg, and that project its index.
#[derive(Clone, Copy)]
pub struct Curves<'a> {
    pub discount: &'a Curve,
    pub projection: &'a Curve,
}

impl Leg {
    /// A fixed leg, from each period with its notional.
    pub fn fixed(
        rate: f64,
        day_count: DayCount,
        periods: impl IntoIterator<Item = (Period, f64)>,
    ) -> Self {
        let coupon = |(period, notional): (Period, f64)| Coupon {
            period,
            notional,
            accrual: day_count.accrual(period.start, period.end),
            growth: Growth { known: 1.0, from: period.start },
        };
        Self { index: None, gearing: 0.0, rate, coupons: periods.into_iter().map(coupon).collect() }
    }

    /// The same leg with an index added to its rate. Every fixing is projected.
    pub fn floating(self, index: Index, gearing: f64) -> Self {
        Self { index: Some(index), gearing, ..self }
    }

    /// Uses the fixings that are known. Fails with the first date that is missing.
    pub fn with_fixings(mut self, fixings: &Fixings, today: Date) -> Result<Self, Date> {
        let Some(index) = self.index else { return Ok(self) };
        for coupon in &mut self.coupons {
            coupon.growth = fixings.growth(index, coupon.period, today)?;
        }
        Ok(self)
    }

    pub fn flow(&self, coupon: &Coupon, today: Date) -> Flow {
        let Coupon { period, notional, accrual, growth } = *coupon;
        let size = notional * accrual;
        let fixed = Flow::certain(period.payment.years_from(today), size * self.rate);
        let Some(index) = self.index else { return fixed };
        let per_growth = size * self.gearing / index.day_count().accrual(period.start, period.end);
        if growth.from == period.end {
            return Flow { amount: fixed.amount + per_growth * (growth.known - 1.0), ..fixed };
        }
        Flow {
            amount: fixed.amount - per_growth,
            weight: per_growth * growth.known,
            span: [growth.from, period.end].map(|date| date.years_from(today)),
            ..fixed
        }
    }

    /// The rate that a coupon is expected to pay.
    pub fn coupon_rate(&self, coupon: &Coupon, projection: &Curve, today: Date) -> f64 {
        let flow = self.flow(&Coupon { notional: 1.0, accrual: 1.0, ..*coupon }, today);
        flow.amount + flow.projected(projection)
    }

    pub fn flows(&self, today: Date) -> impl Iterator<Item = Flow> {
        self.coupons.iter().map(move |coupon| self.flow(coupon, today))
    }

    /// The flows that a rise of 1 in the leg's rate would add. Their value is the annuity.
    pub fn annuity_flows(&self, today: Date) -> impl Iterator<Item = Flow> {
        let flow = move |coupon: &Coupon| {
            Flow::certain(coupon.period.payment.years_from(today), coupon.notional * coupon.accrual)
        };
        self.coupons.iter().map(flow)
    }
}

impl Flow {
    pub fn certain(payment: f64, amount: f64) -> Self {
        Self { payment, amount, weight: 0.0, span: [0.0; 2] }
    }

    /// The same payment after some years, unless it has been made by then.
    pub fn after(self, elapsed: f64) -> Option<Self> {
        let later = Self {
            payment: self.payment - elapsed,
            span: self.span.map(|time| time - elapsed),
            ..self
        };
        (elapsed == 0.0 || later.payment > 0.0).then_some(later)
    }

    /// The part of the payment that the curve projects.
    pub fn projected(&self, projection: &Curve) -> f64 {
        if self.weight == 0.0 {
            return 0.0;
        }
        self.weight * (projection.integral(self.span[1]) - projection.integral(self.span[0])).exp()
    }

    /// Today's values of the certain part and of the projected part.
    pub fn values(&self, curves: Curves) -> [f64; 2] {
        let discount = curves.discount.discount(self.payment);
        [self.amount * discount, self.projected(curves.projection) * discount]
    }

    pub fn value(&self, curves: Curves) -> f64 {
        self.values(curves).iter().sum()
    }

    /// Adds the derivatives of the value by the integral at each node of the discount curve.
    pub fn add_discount_slopes(&self, values: [f64; 2], curves: Curves, slopes: &mut [f64]) {
        curves.discount.add_slope(self.payment, -values[0] - values[1], slopes);
    }

    /// Likewise for the projection curve.
    pub fn add_projection_slopes(&self, values: [f64; 2], curves: Curves, slopes: &mut [f64]) {
        if self.weight != 0.0 {
            curves.projection.add_slope(self.span[0], -values[1], slopes);
            curves.projection.add_slope(self.span[1], values[1], slopes);
        }
    }
}
