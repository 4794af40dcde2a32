//! One asset's trades, gathered into as few PDE problems as possible.

use super::{Dynamics, NettingSet};
use crate::base::{Context, Result};
use crate::engines::grid::{Direction, Flow, Payoff, PdeProblem, Termination};

/// The joint states of all early terminations are summed over if there are at most this many, plus `STATES_A_PROBLEM`
/// for each problem. Beyond that, some states are sampled.
const STATES: usize = 32;
const STATES_A_PROBLEM: usize = 4;

#[derive(Default)]
pub struct Book {
    pub asset: usize,
    /// Their quantities hold today's exchange rate, so their values are in the first currency.
    pub problems: Vec<PdeProblem>,
    /// The trade of each problem, if contributions keep the trades apart.
    pub owners: Vec<usize>,
    /// Flows that are paid today.
    pub immediate: Vec<Flow>,
    /// The indices of the problems with no early termination. All the others are in `chains`.
    pub unconditional: Vec<usize>,
    pub chains: Vec<Chain>,
}

/// PDE problems that terminate in a fixed order: barriers on one side, nearest first, or exercise rights that differ
/// only in their strike.
pub struct Chain {
    pub problems: Vec<usize>,
    /// Whether each path draws one state of it, rather than averaging over all.
    pub sampled: bool,
    /// The chain's index among the chains of all books.
    pub index: usize,
}

impl Book {
    pub fn all(set: &NettingSet, dynamics: &Dynamics, context: &Context) -> Result<Vec<Self>> {
        let mut books =
            Vec::from_iter(set.assets.iter().map(|&asset| Self { asset, ..Self::default() }));
        for trade in set.on_grids.iter().filter(|trade| trade.quantity != 0.0) {
            context.poll()?;
            let (asset, contract) = &trade.contract;
            let book = &mut books[set.assets.partition_point(|other| other < asset)];
            let rate = dynamics.exchange_rate(dynamics.data.assets[*asset].currency);
            let mut contract = contract.times(rate * trade.quantity);
            // The days on which a barrier is watched are stops, which come nearer with all the others.
            if let Some(PdeProblem { termination: Some(Termination::Monitored(own)), .. }) =
                &mut contract.terminable
            {
                own.is_daily = false;
            }
            let contract = contract.after(dynamics.elapsed).at_spot(dynamics.assets[*asset].spot);
            book.immediate.extend(contract.plain.filter(|flow| flow.time == 0.0));
            let later = contract
                .plain
                .filter(|flow| flow.time > 0.0)
                .map(|flow| PdeProblem { flows: vec![flow], termination: None });
            later
                .into_iter()
                .chain(contract.terminable)
                .for_each(|problem| book.add(problem, trade.index, set.with_contributions));
        }
        books.iter_mut().try_for_each(|book| book.link_chains(context))?;

        let mut room =
            STATES + STATES_A_PROBLEM * books.iter().map(|book| book.problems.len()).sum::<usize>();
        for (index, chain) in books.iter_mut().flat_map(|book| &mut book.chains).enumerate() {
            let states = chain.problems.len() + 1;
            let states =
                if set.collateral.margin_period > 0.0 { states * (states + 1) / 2 } else { states };
            (chain.index, chain.sampled) = (index, states > room);
            room /= if chain.sampled { 1 } else { states };
        }
        Ok(books)
    }

    /// Adds a problem. Values are linear, so flows with the same termination are merged, unless it is exercise.
    fn add(&mut self, problem: PdeProblem, owner: usize, apart: bool) {
        let joins = !apart && !matches!(problem.termination, Some(Termination::Exercise(_)));
        match self
            .problems
            .iter_mut()
            .filter(|_| joins)
            .find(|other| other.termination == problem.termination)
        {
            Some(other) => other.flows.extend(problem.flows),
            None => {
                self.unconditional
                    .extend(problem.termination.is_none().then_some(self.problems.len()));
                self.problems.push(problem);
                self.owners.push(owner);
            }
        }
    }

    fn link_chains(&mut self, context: &Context) -> Result<()> {
        let terminations = || self.problems.iter().map(|problem| &problem.termination).enumerate();
        let one_side = |direction: Direction| {
            let distance = |(index, termination): (usize, &Option<Termination>)| match termination {
                Some(Termination::Barrier(barrier)) if barrier.direction == direction => {
                    Some((direction.sign() * barrier.level, index))
                }
                _ => None,
            };
            let mut barriers: Vec<(f64, usize)> = terminations().filter_map(distance).collect();
            barriers.sort_by(|a, b| a.0.total_cmp(&b.0));
            barriers.into_iter().map(|(_, index)| index).collect::<Vec<usize>>()
        };
        // Among options that differ only in strike, the one deepest in the money is exercised first.
        let mut rights: Vec<Vec<usize>> = Vec::new();
        let terms = |index: usize| match self.problems[index] {
            PdeProblem { termination: Some(Termination::Exercise(ref exercise)), ref flows } => {
                match flows[0] {
                    Flow { time, payoff: Payoff::Option { option, strike }, .. } => {
                        Some(((option, time, exercise), option.sign() * strike))
                    }
                    _ => None,
                }
            }
            _ => None,
        };
        for (index, (kind, depth)) in
            (0..self.problems.len()).filter_map(|index| Some((index, terms(index)?)))
        {
            context.poll()?;
            match rights
                .iter_mut()
                .find(|chain| terms(chain[0]).is_some_and(|(other, _)| other == kind))
            {
                Some(chain) => chain.insert(
                    chain.partition_point(|&other| {
                        terms(other).is_some_and(|(_, own)| own <= depth)
                    }),
                    index,
                ),
                None => rights.push(vec![index]),
            }
        }
        let is_alone = |own: &Option<Termination>| {
            matches!(own, Some(Termination::Corridor(_) | Termination::Monitored(_)))
        };
        let alone = terminations().filter(|(_, own)| is_alone(own)).map(|(index, _)| vec![index]);
        let chains =
            [Direction::Down, Direction::Up].map(one_side).into_iter().chain(rights).chain(alone);
        self.chains = chains
            .filter(|problems| !problems.is_empty())
            .map(|problems| Chain { problems, sampled: false, index: 0 })
            .collect();
        Ok(())
    }

    pub fn horizon(&self) -> f64 {
        self.problems.iter().map(PdeProblem::expiry).fold(0.0, f64::max)
    }
}
