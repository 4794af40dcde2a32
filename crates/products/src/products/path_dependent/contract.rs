//! What a trade is made of, and what is left of it as time passes and the spot moves.

use crate::engines::grid::{Exercise, Flow, Monitored, Payoff, PdeProblem, Termination};

/// One unit of a trade: a flow that is sure to come, and flows that may end early. A knock-in is its
/// European less the knock-out, and a touch paid at expiry is cash less the no-touch.
#[derive(Clone, Debug, Default)]
pub struct Contract {
    pub plain: Option<Flow>,
    /// Its first flow is the trade's own, and a second is its rebate.
    pub terminable: Option<PdeProblem>,
}

impl Contract {
    pub fn plain(flow: Flow) -> Self {
        Self { plain: Some(flow), terminable: None }
    }

    pub(super) fn terminable(
        flows: impl IntoIterator<Item = Flow>,
        termination: Termination,
    ) -> Self {
        let problem =
            PdeProblem { flows: flows.into_iter().collect(), termination: Some(termination) };
        Self { plain: None, terminable: Some(problem) }
    }

    /// The flow that the trade is named after.
    pub fn main_flow(&self) -> Option<Flow> {
        self.plain.or(self.terminable.as_ref().map(|problem| problem.flows[0]))
    }

    pub fn is_exercisable(&self) -> bool {
        self.terminable.iter().any(|own| matches!(own.termination, Some(Termination::Exercise(_))))
    }

    pub fn flows_mut(&mut self) -> impl Iterator<Item = &mut Flow> {
        self.plain
            .iter_mut()
            .chain(self.terminable.iter_mut().flat_map(|problem| &mut problem.flows))
    }

    pub fn times(&self, quantity: f64) -> Self {
        let mut scaled = self.clone();
        scaled.flows_mut().for_each(|flow| flow.quantity *= quantity);
        scaled
    }

    /// The time until something first happens. Daily monitoring stays by time from today, so its last day must not
    /// pass the expiry.
    pub fn first_event(&self) -> f64 {
        let expiry = self.main_flow().map_or(0.0, |flow| flow.time);
        let Some(problem) = &self.terminable else { return expiry };
        match (problem.monitored(), problem.watched_times()) {
            (Some(Monitored { is_daily: true, .. }), [.., last_day, _]) => expiry - last_day,
            (_, times) => times.iter().copied().find(|&time| time > 0.0).unwrap_or(expiry),
        }
    }

    /// The trade after some years have passed. What has lapsed by then is left out.
    pub fn after(&self, elapsed: f64) -> Self {
        let mut later = self.clone();
        later.flows_mut().for_each(|flow| flow.time -= elapsed);
        let Some(Flow { time: expiry @ 0.0.., .. }) = later.main_flow() else {
            return Self::default();
        };
        match later.terminable.as_mut().and_then(|problem| problem.termination.as_mut()) {
            Some(Termination::Monitored(own)) if own.is_daily => {
                *own = Monitored::daily(own.barrier, expiry)
            }
            Some(
                Termination::Monitored(Monitored { times, .. })
                | Termination::Exercise(Exercise::Bermudan(times)),
            ) => {
                *times =
                    times.iter().map(|time| time - elapsed).filter(|&time| time >= 0.0).collect();
            }
            _ => {}
        }
        later
    }

    /// The trade once today's spot is known. It is plain if a barrier is reached, or if nothing can end it any more.
    pub fn at_spot(mut self, spot: f64) -> Self {
        let Some(mut problem) = self.terminable.take() else { return self };
        let mut is_reached = problem.barriers().any(|barrier| barrier.is_reached(spot));
        if let Some(Termination::Monitored(own)) = &mut problem.termination {
            is_reached = own.times.first() == Some(&0.0) && own.barrier.is_reached(spot);
            own.times.retain(|&time| time > 0.0);
        }
        let is_watched = match problem.termination {
            Some(Termination::Monitored(_) | Termination::Exercise(Exercise::Bermudan(_))) => {
                !problem.watched_times().is_empty()
            }
            _ => problem.expiry() > 0.0,
        };
        if is_reached {
            let rebate = Flow { time: 0.0, payoff: Payoff::Cash, quantity: problem.rebate(0.0) };
            Self {
                plain: self.plain.or((rebate.quantity != 0.0).then_some(rebate)),
                terminable: None,
            }
        } else if is_watched {
            Self { terminable: Some(problem), ..self }
        } else {
            // A knock-in's two options cancel, which leaves its rebate.
            let left = problem.flows.get(usize::from(self.plain.is_some()));
            Self {
                plain: left.copied().filter(|flow| flow.payoff != Payoff::OnTouch),
                terminable: None,
            }
        }
    }
}
