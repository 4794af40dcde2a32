//! The volatility by time that reprices swaptions at the money, one expiry after another.

use std::f64::consts::TAU;
use std::iter::zip;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Deflated, WIDEST_LOADING};
use crate::base::{Checked, Error, Field, Pointer, Result, Shown};
use crate::math::rising_order;
use crate::math::roots::invert;
use crate::quotes::hull_white::{MAX_STEPS, VOLATILITIES};
use crate::quotes::index::Index;
use crate::quotes::instrument::Instrument;
use crate::quotes::leg::Curves;
use crate::quotes::{Curve, HullWhite, decayed};
use crate::time::{AsOf, Date, DateOrTenor, Roll, Time};

/// A swaption at the money, on the standard swap from its expiry's spot date.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SwaptionQuote {
    /// The expiry, as a date or as a calendar period from today.
    expiry: Time,
    /// The length of the swap, as a calendar period.
    tenor: Time,
    /// The normal volatility, as a decimal per √year: 0.0075 is 75 basis points.
    normal_volatility: f64,
    /// The swap's index. Default: the currency's overnight index.
    #[serde(skip_serializing_if = "Option::is_none")]
    index: Option<Index>,
}

struct Swaption {
    expiry: f64,
    index: Index,
    swap: Instrument,
}

/// The quotes of a currency, by rising expiry.
#[derive(Clone)]
pub struct Swaptions {
    pub volatilities: Vec<f64>,
    swaptions: Arc<[Swaption]>,
    /// Each quote's index in the request's list, which is at `pointer`.
    pub places: Arc<[usize]>,
    pub pointer: Pointer,
}

impl SwaptionQuote {
    /// The name of the quote's bucket of risk, such as `5Yx10Y`.
    pub fn label(&self) -> Time {
        Time::Text(format!("{}x{}", self.expiry, self.tenor))
    }

    fn check(&self, currency: &str, today: Date, at: &Field) -> Checked<Swaption> {
        let index = Index::check_for(self.index, currency, &at.at("index"));
        let field = at.at("normal_volatility");
        let volatility =
            field.positive(self.normal_volatility).and_then(|own| field.within(own, VOLATILITIES));
        let [expiry, tenor] = [("expiry", &self.expiry), ("tenor", &self.tenor)]
            .map(|(name, time)| AsOf::date_or_tenor(time, today, &at.at(name)));
        let index = index?;
        let expiry = expiry_date(expiry?, index, today);
        at.at("expiry").require(expiry > today, "must be after today")?;
        let swap = Instrument::swap(index, index.spot(expiry), tenor?, today);
        at.at("tenor").require(swap.end() > 0.0, "must end after the swap starts")?;
        volatility.map(|_| Swaption { expiry: expiry.years_from(today), index, swap })
    }
}

/// A tenor counts from today, and is rolled on the index's calendar.
pub fn expiry_date(expiry: DateOrTenor, index: Index, today: Date) -> Date {
    match expiry {
        DateOrTenor::Date(date) => date,
        DateOrTenor::Tenor(tenor) => {
            index.calendar().roll(tenor.after(today), Roll::ModifiedFollowing)
        }
    }
}

impl Swaption {
    /// The normal volatility that each standard deviation of z at the expiry gives, and the largest that may be tried.
    fn pricer(&self, model: &HullWhite, curves: Curves) -> (impl Fn(f64) -> f64 + use<>, f64) {
        let flows = self.swap.flows(self.swap.par_rate(curves)).map(|flow| (flow, curves));
        let deflated = Deflated::new(flows, [self.expiry, self.swap.end()], model);
        let per_volatility = self.swap.annuity(curves) * (self.expiry / TAU).sqrt();
        let most = (WIDEST_LOADING / deflated.widest_loading()).min(1e3);
        (move |deviation| deflated.scaled(deviation).option().value / per_volatility, most)
    }
}

impl Swaptions {
    pub fn check(
        quotes: &[SwaptionQuote],
        currency: &str,
        today: &AsOf,
        at: &Field,
    ) -> Checked<Self> {
        at.require(!quotes.is_empty(), "needs at least one quote")?;
        at.at_most(quotes.len(), MAX_STEPS, "quotes")?;
        let today = today.date(at)?;
        let swaptions = at.each(quotes, |quote, at| quote.check(currency, today, at))?;
        let places = rising_order(&swaptions, |swaption| swaption.expiry);
        for &[earlier, later] in places.array_windows() {
            at.at(later).at("expiry").require(
                swaptions[earlier].expiry < swaptions[later].expiry,
                format_args!(
                    "is that of quote {earlier} too, and each expiry fixes one volatility"
                ),
            )?;
        }
        let mut swaptions = swaptions;
        swaptions.sort_by(|a, b| a.expiry.total_cmp(&b.expiry));
        Ok(Self {
            volatilities: places.iter().map(|&place| quotes[place].normal_volatility).collect(),
            swaptions: swaptions.into(),
            places: places.into(),
            pointer: at.pointer(),
        })
    }

    pub fn indices(&self) -> impl Iterator<Item = Index> {
        self.swaptions.iter().map(|swaption| swaption.index)
    }

    pub fn fit(
        &self,
        mean_reversion: f64,
        discount: &Curve,
        projection: &dyn Fn(Index) -> Curve,
    ) -> Result<HullWhite> {
        let model = HullWhite::constant(mean_reversion, 0.0);
        let mut steps: Vec<(f64, f64)> = Vec::new();
        let mut variance = 0.0;
        for ((swaption, &quote), &place) in
            zip(zip(&*self.swaptions, &self.volatilities), &*self.places)
        {
            let (volatility, most) = swaption
                .pricer(&model, Curves { discount, projection: &projection(swaption.index) });
            let length = swaption.expiry - steps.last().map_or(0.0, |&(time, _)| time);
            let carried = variance * (-2.0 * mean_reversion * length).exp();
            let refuse = |detail: String| {
                Error::invalid(self.pointer.at(place).at("normal_volatility"), detail)
            };
            let least = volatility(f64::sqrt(carried));
            if quote < least * (1.0 - 1e-9) && carried > 0.0 {
                let least = Shown::roughly(least);
                return Err(refuse(format!(
                    "needs a negative variance: after the earlier expiries it must be at least {least}"
                )));
            }
            let deviation = invert([carried.sqrt(), most], quote, 1e-16, &volatility);
            let deviation = deviation.filter(|&own| own < most).unwrap_or(f64::INFINITY);
            variance = deviation * deviation;
            let step =
                ((variance - carried).max(0.0) / decayed(2.0 * mean_reversion, length)).sqrt();
            if step > VOLATILITIES[1] {
                return Err(refuse(
                    "is more than the model can give (0.01 is 100 basis points)".into(),
                ));
            }
            steps.push((swaption.expiry, step));
        }
        Ok(HullWhite { steps: steps.into(), ..model })
    }

    /// The normal volatility that the model gives each quote.
    pub fn repriced(
        &self,
        model: &HullWhite,
        discount: &Curve,
        projection: &dyn Fn(Index) -> Curve,
    ) -> Vec<f64> {
        let volatility = |swaption: &Swaption| {
            let curves = Curves { discount, projection: &projection(swaption.index) };
            swaption.pricer(model, curves).0(model.variance([0.0, swaption.expiry]).sqrt())
        };
        self.swaptions.iter().map(volatility).collect()
    }
}
