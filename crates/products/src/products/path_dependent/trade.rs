//! The trades, as a request gives them.

use serde::Deserialize;
use utoipa::ToSchema;

use super::Contract;
use crate::base::{Checked, Field, Shown};
use crate::engines::grid::{
    Barrier, Direction, Exercise, Flow, Monitored, Pay, Payoff, Termination,
};
use crate::math::sorted_distinct;
use crate::models::{Asset, quoting};
use crate::quotes::{OptionType, Rates};
use crate::time::{AsOf, Time};

/// The most times of exercise or of monitoring.
const MAX_TIMES: usize = 10_000;

/// A grid cannot span a log price whose standard deviation is above this.
const MAX_DEVIATION: f64 = 6.0;

/// A trade on one asset. A barrier is watched at every moment, unless `monitoring` says otherwise.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = PathDependentTerms)]
pub enum Terms {
    /// A call or a put.
    European {
        /// Call or put.
        option: OptionType,
        /// The strike, in price units.
        strike: f64,
        /// The expiry, which is also when the trade pays.
        expiry: Time,
    },
    /// Pays the spot minus the strike at the expiry.
    Forward {
        /// The strike, in price units.
        strike: f64,
        /// The expiry, which is also when the trade pays.
        expiry: Time,
    },
    /// An option that may be exercised at any time.
    American {
        /// Call or put.
        option: OptionType,
        /// The strike, in price units.
        strike: f64,
        /// The last time to exercise it.
        expiry: Time,
    },
    /// An option that may be exercised at given times.
    Bermudan {
        /// Call or put.
        option: OptionType,
        /// The strike, in price units.
        strike: f64,
        /// The exercise times: at least one, in any order. The latest is the expiry.
        exercise_times: Vec<Time>,
    },
    /// A European option that starts or ends when the spot reaches a barrier.
    Barrier {
        /// Call or put.
        option: OptionType,
        /// The strike, in price units.
        strike: f64,
        /// The expiry, which is also when the trade pays.
        expiry: Time,
        /// The barrier, in price units. It must be positive. A spot on or beyond it has reached it.
        barrier: f64,
        /// The direction in which the underlying must move to reach the barrier.
        direction: Direction,
        /// Whether reaching the barrier knocks the option in or out.
        knock: Knock,
        /// Whether the barrier was reached before today. Default false.
        touched: Option<bool>,
        /// An amount in price units, not negative. A knock-out pays it when the barrier is seen to be reached, and a
        /// knock-in pays it at the expiry if that never happens. Default 0.
        rebate: Option<f64>,
        /// When the barrier is watched. Default `continuous`.
        monitoring: Option<Monitoring>,
    },
    /// A European option that starts or ends when the spot reaches either of two barriers.
    DoubleBarrier {
        /// Call or put.
        option: OptionType,
        /// The strike, in price units.
        strike: f64,
        /// The expiry, which is also when the trade pays.
        expiry: Time,
        /// The lower barrier, in price units. It must be positive.
        lower: f64,
        /// The upper barrier, in price units. It must be above `lower`.
        upper: f64,
        /// Whether reaching a barrier knocks the option in or out.
        knock: Knock,
        /// Whether a barrier was reached before today. Default false.
        touched: Option<bool>,
    },
    /// Pays a fixed amount at the expiry if the spot has stayed strictly between two barriers.
    DoubleNoTouch {
        /// The lower barrier, in price units. It must be positive.
        lower: f64,
        /// The upper barrier, in price units. It must be above `lower`.
        upper: f64,
        /// The amount paid, in price units.
        payout: f64,
        /// The expiry, which is also when the trade pays.
        expiry: Time,
        /// Whether a barrier was reached before today. Default false.
        touched: Option<bool>,
    },
    /// Pays a fixed amount if the spot reaches a barrier by the expiry.
    OneTouch {
        /// The direction in which the underlying must move to reach the barrier.
        direction: Direction,
        /// The barrier, in price units. It must be positive. A spot on or beyond it has reached it.
        barrier: f64,
        /// The amount paid, in price units.
        payout: f64,
        /// The expiry: the last time at which reaching the barrier counts.
        expiry: Time,
        /// Whether the payout is made at the touch or at the expiry. Default `touch`.
        pay: Option<Pay>,
        /// Whether the barrier was reached before today. If so, a payout at the touch has already been made. Default
        /// false.
        touched: Option<bool>,
    },
}

/// Whether reaching the barrier starts the option (`in`) or ends it (`out`).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Knock {
    In,
    Out,
}

/// When a barrier is watched.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(untagged)]
#[schema(as = BarrierMonitoring)]
pub enum Monitoring {
    Regular(#[schema(inline)] Regular),
    /// Up to 10,000 times, none after the expiry. The barrier is watched at those alone.
    Listed(Vec<Time>),
}

/// `continuous` is every moment. `daily` is every 1/252 of a year from today, and the expiry.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Regular {
    Continuous,
    Daily,
}

impl Knock {
    /// `rebate` is paid at the touch by a knock-out, and at the expiry by a knock-in that was never touched.
    fn contract(
        self,
        flow: Flow,
        rebate: f64,
        termination: Termination,
        touched: Option<bool>,
    ) -> Contract {
        let rebate = |payoff| (rebate != 0.0).then_some(Flow { payoff, quantity: rebate, ..flow });
        match (self, touched == Some(true)) {
            (Self::In, true) => Contract::plain(flow),
            (Self::Out, true) => Contract::default(),
            (Self::Out, false) => {
                Contract::terminable([flow].into_iter().chain(rebate(Payoff::OnTouch)), termination)
            }
            (Self::In, false) => {
                let flows = [Flow { quantity: -flow.quantity, ..flow }]
                    .into_iter()
                    .chain(rebate(Payoff::Cash));
                Contract { plain: Some(flow), ..Contract::terminable(flows, termination) }
            }
        }
    }
}

/// Refuses an expiry that no grid can reach.
fn check_expiry(asset: &Asset, rates: &Rates, expiry: f64, at: &Field) -> Checked<()> {
    let at_expiry = asset.check_expiry(expiry, at)?;
    let variance = match asset.model.process() {
        Some(process) => process.total_variance(expiry),
        None if expiry == 0.0 => 0.0,
        None => {
            let found = at
                .work(|context| quoting::at_the_money(asset.model.as_ref(), &at_expiry, context))?;
            found.map_or(0.0, |volatility| volatility.value.powi(2) * expiry)
        }
    };
    let deviation = (variance + rates.variance_of_integral(expiry)).sqrt();
    at.require(
        deviation <= MAX_DEVIATION,
        format_args!("is too far out: volatility × √expiry is {deviation:.1}, and at most {MAX_DEVIATION} can be priced here (volatilities are decimals: 0.2 is 20%)"),
    )
}

fn check_corridor(lower: f64, upper: f64, at: &Field) -> Checked<Termination> {
    let (low, high) = (at.at("lower").positive(lower), at.at("upper").positive(upper));
    let corridor = [low?, high?];
    at.at("upper")
        .require(upper > lower, "must be above `lower`")
        .map(|()| Termination::Corridor(corridor))
}

impl Monitoring {
    fn check(
        &self,
        barrier: Barrier,
        expiry: f64,
        years: impl Fn(&Time, &Field) -> Checked<f64>,
        at: &Field,
    ) -> Checked<Termination> {
        let monitored = match self {
            Self::Regular(Regular::Continuous) => return Ok(Termination::Barrier(barrier)),
            Self::Regular(Regular::Daily) => {
                at.at_most((expiry * Monitored::DAYS_A_YEAR) as usize, MAX_TIMES, "days")?;
                Monitored::daily(barrier, expiry)
            }
            Self::Listed(times) => {
                at.require(!times.is_empty(), "needs at least one time")?;
                at.at_most(times.len(), MAX_TIMES, "times")?;
                let times = at.each(times, |time, at| {
                    let time = years(time, at)?;
                    let fault = format_args!(
                        "must not be after the expiry, which is in {} years",
                        Shown::roughly(expiry)
                    );
                    at.require(time <= expiry + 1e-12 * expiry.abs(), fault)
                        .map(|()| time.min(expiry))
                })?;
                Monitored { barrier, times: sorted_distinct(times), is_daily: false }
            }
        };
        Ok(Termination::Monitored(monitored))
    }
}

impl Terms {
    /// Gives the contract and its expiry in years. A time in the past is refused.
    pub fn check(
        &self,
        market: Checked<(&Asset, &Rates)>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Contract, f64)> {
        let checked = self.check_with(market, |time, at| today.years(time, at), at)?;
        market.map(|(asset, _)| (checked.0.at_spot(asset.forwards.spot()), checked.1))
    }

    /// Gives the contract before it has seen today's spot, and its expiry. `years` reads a time.
    pub fn check_with(
        &self,
        market: Checked<(&Asset, &Rates)>,
        years: impl Fn(&Time, &Field) -> Checked<f64> + Copy,
        at: &Field,
    ) -> Checked<(Contract, f64)> {
        let last = |time: f64, at: &Field| {
            let (asset, rates) = market?;
            check_expiry(asset, rates, time.max(0.0), at).map(|()| time)
        };
        let flow = |payoff: Checked<Payoff>, expiry: &Time| {
            let at = at.at("expiry");
            Ok(Flow { time: last(years(expiry, &at)?, &at)?, payoff: payoff?, quantity: 1.0 })
        };
        let option_at = |option, strike, expiry| {
            flow(
                at.at("strike").amount(strike).map(|strike| Payoff::Option { option, strike }),
                expiry,
            )
        };
        let cash_at = |payout, expiry| {
            let payout = at.at("payout").amount(payout);
            Ok(Flow {
                quantity: payout.unwrap_or_default(),
                ..flow(payout.map(|_| Payoff::Cash), expiry)?
            })
        };
        let barrier_at = |direction, level| {
            at.at("barrier").positive(level).map(|level| Barrier { direction, level })
        };

        let (contract, main) = match *self {
            Self::European { option, strike, ref expiry } => {
                option_at(option, strike, expiry).map(|flow| (Contract::plain(flow), flow))?
            }
            Self::Forward { strike, ref expiry } => {
                let payoff =
                    at.at("strike").amount(strike).map(|strike| Payoff::Forward { strike });
                flow(payoff, expiry).map(|flow| (Contract::plain(flow), flow))?
            }
            Self::American { option, strike, ref expiry } => {
                let flow = option_at(option, strike, expiry)?;
                (Contract::terminable([flow], Termination::Exercise(Exercise::American)), flow)
            }
            Self::Bermudan { option, strike, ref exercise_times } => {
                let strike = at.at("strike").amount(strike);
                let at = at.at("exercise_times");
                at.at_most(exercise_times.len(), MAX_TIMES, "times")?;
                let given = at.each(exercise_times, years)?;
                let mut times = sorted_distinct(given.iter().copied());
                let expiry = times.pop().ok_or_else(|| at.refuse("needs at least one time"))?;
                let place = given.iter().position(|&time| time == expiry).unwrap_or(0);
                let time = last(expiry, &at.at(place))?;
                let flow = Flow {
                    time,
                    payoff: Payoff::Option { option, strike: strike? },
                    quantity: 1.0,
                };
                (
                    Contract::terminable([flow], Termination::Exercise(Exercise::Bermudan(times))),
                    flow,
                )
            }
            Self::Barrier {
                option,
                strike,
                ref expiry,
                barrier,
                direction,
                knock,
                touched,
                rebate,
                ref monitoring,
            } => {
                let barrier = barrier_at(direction, barrier);
                let rebate = at.at("rebate").non_negative(rebate.unwrap_or(0.0));
                let flow = option_at(option, strike, expiry)?;
                let monitoring =
                    monitoring.as_ref().unwrap_or(&Monitoring::Regular(Regular::Continuous));
                let termination =
                    monitoring.check(barrier?, flow.time, years, &at.at("monitoring"))?;
                (knock.contract(flow, rebate?, termination, touched), flow)
            }
            Self::DoubleBarrier { option, strike, ref expiry, lower, upper, knock, touched } => {
                let corridor = check_corridor(lower, upper, at);
                let flow = option_at(option, strike, expiry)?;
                (knock.contract(flow, 0.0, corridor?, touched), flow)
            }
            Self::DoubleNoTouch { lower, upper, payout, ref expiry, touched } => {
                let corridor = check_corridor(lower, upper, at);
                let cash = cash_at(payout, expiry)?;
                (Knock::Out.contract(cash, 0.0, corridor?, touched), cash)
            }
            Self::OneTouch { direction, barrier, payout, ref expiry, pay, touched } => {
                let barrier = barrier_at(direction, barrier).map(Termination::Barrier);
                let cash = cash_at(payout, expiry)?;
                let contract = match pay.unwrap_or(Pay::Touch) {
                    Pay::Expiry => Knock::In.contract(cash, 0.0, barrier?, touched),
                    Pay::Touch => Knock::Out.contract(
                        Flow { payoff: Payoff::OnTouch, ..cash },
                        0.0,
                        barrier?,
                        touched,
                    ),
                };
                (contract, cash)
            }
        };
        Ok((contract, main.time))
    }
}
