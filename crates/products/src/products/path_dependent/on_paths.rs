//! Barriers and touches on simulated paths, which a quanto on a smile needs. Early exercise has no such form.

use super::Contract;
use crate::engines::grid::{Direction, Flow, Payoff as Pays, PdeProblem};
use crate::engines::local_paths::{Path, Payoff, Watch};
use crate::engines::underlyings::size_of_sum;
use crate::math::graph::Term;

fn value<'a>(flow: &Flow, path: &Path<'a>) -> Term<'a> {
    let price = || path.price(path.date(flow.time), 0, 1.0);
    let paid = match flow.payoff {
        Pays::Option { option, strike } => ((price() - strike) * option.sign()).at_least(0.0),
        Pays::Forward { strike } => price() - strike,
        Pays::Cash | Pays::OnTouch => path.graph.constant(f64::from(flow.payoff == Pays::Cash)),
    };
    paid * (flow.quantity * path.discount(flow.time))
}

fn value_until_touched<'a>(problem: &PdeProblem, path: &Path<'a>) -> Term<'a> {
    let mut alive = path.graph.constant(1.0);
    let mut rebates = path.graph.constant(0.0);
    let mut survive = |clear: Term<'a>, time: f64| {
        let left = alive * clear;
        rebates = rebates + (alive - left) * (problem.rebate(0.0) * path.discount(time));
        alive = left;
    };
    for date in 1..=path.date(problem.expiry()) {
        let middle = path.time(date - 1).midpoint(path.time(date));
        problem
            .barriers()
            .for_each(|barrier| survive(path.stays_clear(date, 0, barrier, 0.0), middle));
    }
    if let Some(monitored) = problem.monitored() {
        let mut last = 0;
        for &time in &monitored.times {
            let date = path.date(time);
            let deviation = path.typical_deviation([std::mem::replace(&mut last, date), date]);
            let above = path.price_above(date, 0, monitored.barrier.level, deviation);
            survive(
                if monitored.barrier.direction == Direction::Down { above } else { 1.0 - above },
                time,
            );
        }
    }
    problem.flows.iter().fold(rebates, |total, flow| total + alive * value(flow, path))
}

impl Payoff for Contract {
    fn times(&self) -> Vec<f64> {
        let watched = self.terminable.iter().flat_map(PdeProblem::watched_times).copied();
        watched.chain([self.main_flow().map_or(0.0, |flow| flow.time)]).collect()
    }

    fn size(&self, spots: &[f64]) -> f64 {
        match self.main_flow() {
            Some(Flow {
                payoff: Pays::Option { strike, .. } | Pays::Forward { strike }, ..
            }) => size_of_sum(strike, &[1.0], spots),
            flow => flow.map_or(1.0, |flow| flow.quantity.abs()),
        }
    }

    fn record<'a>(&self, path: &Path<'a>) -> Vec<Term<'a>> {
        let plain = self.plain.iter().map(|flow| value(flow, path));
        let terminable = self.terminable.iter().map(|problem| value_until_touched(problem, path));
        vec![plain.chain(terminable).fold(path.graph.constant(0.0), |total, part| total + part)]
    }

    fn watch(&self) -> Watch {
        if self.terminable.iter().flat_map(PdeProblem::barriers).next().is_some() {
            Watch::Each
        } else {
            Watch::Nothing
        }
    }
}
