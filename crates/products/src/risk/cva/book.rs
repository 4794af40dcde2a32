//! One asset's trades, gathered into as few sweeps as can be.

use super::NettingSet;
use crate::engines::grid::{Direction, Flow, Gate, Payoff, Sweep};

/// The states of all gates together are summed over if they are no more than this, plus that many
/// for each sweep. Beyond that, some are drawn.
const STATES: usize = 32;
const STATES_A_SWEEP: usize = 4;

#[derive(Default)]
pub struct Book {
    pub sweeps: Vec<Sweep>,
    /// The trade of each sweep, if contributions keep the trades apart.
    pub owners: Vec<usize>,
    /// Flows that are paid today.
    pub immediate: Vec<Flow>,
    /// The sweeps that nothing ends early, and all the others.
    pub ungated: Vec<usize>,
    pub chains: Vec<Chain>,
}

/// Sweeps that end in a fixed order: barriers on one side, the nearest first, or rights of exercise
/// that differ only in their strike.
pub struct Chain {
    pub sweeps: Vec<usize>,
    /// Whether each path draws one state of it, rather than averaging over all.
    pub sampled: bool,
    /// Among the chains of all books.
    pub place: usize,
}

impl Book {
    pub fn all(set: &NettingSet) -> Vec<Self> {
        let mut books: Vec<Self> = set.assets.iter().map(|_| Self::default()).collect();
        for trade in set.trades.iter().filter(|trade| trade.quantity != 0.0) {
            let (book, contract) =
                (&mut books[trade.contract.0], trade.contract.1.times(trade.quantity));
            book.immediate.extend(contract.plain.filter(|flow| flow.time == 0.0));
            let later = contract
                .plain
                .filter(|flow| flow.time > 0.0)
                .map(|flow| Sweep { flows: vec![flow], gate: None });
            later
                .into_iter()
                .chain(contract.gated)
                .for_each(|sweep| book.add(sweep, trade.place, set.with_contributions));
        }
        books.iter_mut().for_each(Self::link_chains);

        let mut room =
            STATES + STATES_A_SWEEP * books.iter().map(|book| book.sweeps.len()).sum::<usize>();
        for (place, chain) in books.iter_mut().flat_map(|book| &mut book.chains).enumerate() {
            let states = chain.sweeps.len() + 1;
            let states =
                if set.collateral.margin_period > 0.0 { states * (states + 1) / 2 } else { states };
            (chain.place, chain.sampled) = (place, states > room);
            room /= if chain.sampled { 1 } else { states };
        }
        books
    }

    /// Values are linear in the flows behind one gate, unless that is a right of exercise.
    fn add(&mut self, sweep: Sweep, owner: usize, apart: bool) {
        let joins = !apart && !matches!(sweep.gate, Some(Gate::Exercise(_)));
        match self.sweeps.iter_mut().filter(|_| joins).find(|other| other.gate == sweep.gate) {
            Some(other) => other.flows.extend(sweep.flows),
            None => {
                self.ungated.extend(sweep.gate.is_none().then_some(self.sweeps.len()));
                self.sweeps.push(sweep);
                self.owners.push(owner);
            }
        }
    }

    fn link_chains(&mut self) {
        let gates = || self.sweeps.iter().map(|sweep| &sweep.gate).enumerate();
        let one_side = |direction: Direction| {
            let distance = |(index, gate): (usize, &Option<Gate>)| match gate {
                Some(Gate::Barrier(barrier)) if barrier.direction == direction => {
                    Some((direction.sign() * barrier.level, index))
                }
                _ => None,
            };
            let mut barriers: Vec<(f64, usize)> = gates().filter_map(distance).collect();
            barriers.sort_by(|a, b| a.0.total_cmp(&b.0));
            barriers.into_iter().map(|(_, index)| index).collect::<Vec<usize>>()
        };
        // Of like options, the one deepest in the money is exercised first.
        let mut rights: Vec<Vec<usize>> = Vec::new();
        let terms = |index: usize| match self.sweeps[index] {
            Sweep { gate: Some(Gate::Exercise(ref exercise)), ref flows } => match flows[0] {
                Flow { time, payoff: Payoff::Option { option, strike }, .. } => {
                    Some(((option, time, exercise), option.sign() * strike))
                }
                _ => None,
            },
            _ => None,
        };
        for (index, (kind, depth)) in
            (0..self.sweeps.len()).filter_map(|index| Some((index, terms(index)?)))
        {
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
        let chains = [Direction::Down, Direction::Up].map(one_side).into_iter().chain(rights);
        self.chains = chains
            .filter(|sweeps| !sweeps.is_empty())
            .map(|sweeps| Chain { sweeps, sampled: false, place: 0 })
            .collect();
    }

    pub fn horizon(&self) -> f64 {
        self.sweeps.iter().map(Sweep::expiry).fold(0.0, f64::max)
    }
}
