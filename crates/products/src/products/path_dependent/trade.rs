//! The trades, and what each is made of.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Field};
use crate::engines::grid::{
    Barrier, Direction, Exercise, Flow, Pay, Payoff, PdeProblem, Termination,
};
use crate::math::sorted_distinct;
use crate::models::Diffusion;
use crate::quotes::{OptionType, Rates};
use crate::time::{AsOf, Time};

const MAX_EXERCISE_TIMES: usize = 10_000;

/// A grid cannot span a log price whose standard deviation is above this.
const MAX_DEVIATION: f64 = 6.0;

/// A trade on one asset. Barriers are monitored continuously.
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
    /// A European option that starts or ends when the spot reaches a barrier. There is no rebate.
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

/// One unit of a trade: a flow that is sure to come, and flows that may end early. A knock-in is its
/// European less the knock-out, and a touch paid at expiry is cash less the no-touch.
#[derive(Clone, Debug, Default)]
pub struct Contract {
    pub plain: Option<Flow>,
    pub terminable: Option<PdeProblem>,
}

impl Contract {
    fn plain(flow: Flow) -> Self {
        Self { plain: Some(flow), terminable: None }
    }

    fn terminable(flow: Flow, termination: Termination) -> Self {
        if flow.time == 0.0 {
            Self::plain(flow)
        } else {
            Self {
                plain: None,
                terminable: Some(PdeProblem { flows: vec![flow], termination: Some(termination) }),
            }
        }
    }

    fn knocking(knock: Knock, flow: Flow, barrier: Barrier, reached: bool) -> Self {
        match (knock, reached) {
            (Knock::In, true) => Self::plain(flow),
            (Knock::Out, true) => Self::default(),
            (Knock::Out, false) => Self::terminable(flow, Termination::Barrier(barrier)),
            (Knock::In, false) if flow.time == 0.0 => Self::default(),
            (Knock::In, false) => Self {
                plain: Some(flow),
                ..Self::terminable(
                    Flow { quantity: -flow.quantity, ..flow },
                    Termination::Barrier(barrier),
                )
            },
        }
    }

    pub fn times(&self, quantity: f64) -> Self {
        let mut scaled = self.clone();
        let terminable = scaled.terminable.iter_mut().flat_map(|problem| &mut problem.flows);
        scaled.plain.iter_mut().chain(terminable).for_each(|flow| flow.quantity *= quantity);
        scaled
    }
}

impl Terms {
    pub fn has_expired(&self, today: &AsOf) -> bool {
        match self {
            Self::Bermudan { exercise_times: times, .. } => {
                !times.is_empty() && times.iter().all(|time| today.is_past(time))
            }
            Self::European { expiry, .. }
            | Self::Forward { expiry, .. }
            | Self::American { expiry, .. }
            | Self::Barrier { expiry, .. }
            | Self::OneTouch { expiry, .. } => today.is_past(expiry),
        }
    }

    /// Gives the contract and its expiry in years.
    pub fn check(
        &self,
        market: Checked<(&Diffusion, &Rates)>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Contract, f64)> {
        let years = |time: &Time, at: &Field| {
            let years = today.years(time, at)?;
            let (underlying, rates) = market?;
            underlying.at_expiry(rates, years).check(at)?;
            let deviation = underlying.deviation(rates, years);
            at.require(
                deviation <= MAX_DEVIATION,
                format_args!("is too far out: volatility × √expiry is {deviation:.1}, and at most {MAX_DEVIATION} can be priced here (volatilities are decimals: 0.2 is 20%)"),
            )?;
            Ok(years)
        };
        let flow = |payoff: Checked<Payoff>, expiry: &Time| {
            Ok(Flow { time: years(expiry, &at.at("expiry"))?, payoff: payoff?, quantity: 1.0 })
        };
        let struck = |option, strike| {
            at.at("strike").amount(strike).map(|strike| Payoff::Option { option, strike })
        };
        let barrier_at = |direction, level| {
            at.at("barrier").positive(level).map(|level| Barrier { direction, level })
        };

        let (contract, last) = match *self {
            Self::European { option, strike, ref expiry } => {
                flow(struck(option, strike), expiry).map(|flow| (Contract::plain(flow), flow))?
            }
            Self::Forward { strike, ref expiry } => flow(
                at.at("strike").amount(strike).map(|strike| Payoff::Forward { strike }),
                expiry,
            )
            .map(|flow| (Contract::plain(flow), flow))?,
            Self::American { option, strike, ref expiry } => {
                let flow = flow(struck(option, strike), expiry)?;
                (Contract::terminable(flow, Termination::Exercise(Exercise::American)), flow)
            }
            Self::Bermudan { option, strike, ref exercise_times } => {
                let payoff = struck(option, strike);
                let at = at.at("exercise_times");
                let count = exercise_times.len();
                at.require(
                    count <= MAX_EXERCISE_TIMES,
                    format_args!("must have at most {MAX_EXERCISE_TIMES} times, not {count}"),
                )?;
                let mut times = sorted_distinct(at.each(exercise_times, years)?);
                let flow = Flow {
                    time: times.pop().ok_or_else(|| at.refuse("needs at least one time"))?,
                    payoff: payoff?,
                    quantity: 1.0,
                };
                (
                    if times.is_empty() {
                        Contract::plain(flow)
                    } else {
                        Contract::terminable(flow, Termination::Exercise(Exercise::Bermudan(times)))
                    },
                    flow,
                )
            }
            Self::Barrier { option, strike, ref expiry, barrier, direction, knock, touched } => {
                let barrier = barrier_at(direction, barrier);
                let flow = flow(struck(option, strike), expiry)?;
                (
                    Contract::knocking(
                        knock,
                        flow,
                        barrier?,
                        touched == Some(true) || barrier?.is_reached(market?.0.spot),
                    ),
                    flow,
                )
            }
            Self::OneTouch { direction, barrier, payout, ref expiry, pay, touched } => {
                let barrier = barrier_at(direction, barrier);
                let payout = at.at("payout").amount(payout);
                let cash = Flow {
                    quantity: payout.unwrap_or_default(),
                    ..flow(payout.map(|_| Payoff::Cash), expiry)?
                };
                let barrier = barrier?;
                let touched = touched == Some(true);
                let contract = match (pay.unwrap_or(Pay::Touch), barrier.is_reached(market?.0.spot))
                {
                    (Pay::Expiry, reached) => {
                        Contract::knocking(Knock::In, cash, barrier, touched || reached)
                    }
                    (Pay::Touch, _) if touched => Contract::default(),
                    (Pay::Touch, true) => Contract::plain(Flow { time: 0.0, ..cash }),
                    (Pay::Touch, false) => Contract::terminable(
                        Flow { payoff: Payoff::OnTouch, ..cash },
                        Termination::Barrier(barrier),
                    ),
                };
                (contract, cash)
            }
        };
        Ok((contract, last.time))
    }
}
