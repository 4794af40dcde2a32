//! What an asset's trades pay along a sheaf of paths, in the state that each path has drawn.

use super::ZEROS;
use super::track::{Place, Stride, Track};
use crate::engines::grid::{Exercise, Flow, Gate, Payoff};
use crate::math::elementary::exp;
use crate::math::simd::{Sheaf, update};
use crate::quotes::OptionType;

/// What a flow pays at these logarithms of the spot.
fn payoff(flow: Flow, log_spots: &Sheaf) -> Sheaf {
    log_spots.map(|log_spot| flow.quantity * flow.payoff.at(exp(log_spot)))
}

impl Track {
    pub fn add_if_alive(&self, sweep: usize, amount: &Sheaf, total: &mut Sheaf) {
        let alive = &self.alive[sweep];
        update!(total, |amount, alive| total + alive * amount);
    }

    /// Ends each sweep on the paths whose draws its weight has fallen below, and gives what it pays for that.
    /// A Bermudan is ended `by_exercise`, once its date has been measured, and the others before.
    pub fn end_early(
        &mut self,
        stride: &Stride,
        place: &Place,
        draws: &[[Sheaf; 2]],
        by_exercise: bool,
        mut pay: impl FnMut(usize, &Sheaf),
    ) {
        let sweeps = stride
            .book
            .chains
            .iter()
            .flat_map(|chain| chain.sweeps.iter().map(move |&sweep| (chain, sweep)));
        for (chain, index) in sweeps.filter(|&(_, sweep)| stride.watches(sweep, by_exercise)) {
            let (sweep, [draw, _], weight) =
                (&stride.book.sweeps[index], &draws[chain.place], &self.weights[index]);
            let (alive, ended) = (&mut self.alive[index], &mut { ZEROS });
            update!(ended, |alive, draw, weight| if draw < weight { 0.0 } else { alive });
            update!(alive, |ended| alive - ended);
            let amount = &match (&sweep.gate, sweep.flows[0]) {
                (
                    Some(Gate::Exercise(style)),
                    flow @ Flow { payoff: Payoff::Option { option, .. }, .. },
                ) => {
                    let level = &mut stride.log_spots(place);
                    // An American was exercised on its boundary, wherever the path is by now.
                    let gaps = self.gaps.get(index).filter(|_| *style == Exercise::American);
                    if let Some(gap) =
                        gaps.map(|gaps| &gaps[usize::from(option == OptionType::Put)])
                    {
                        update!(level, |gap| level + option.sign() * gap);
                    }
                    payoff(flow, level)
                }
                _ => {
                    let is_due =
                        |flow: &&Flow| flow.payoff == Payoff::OnTouch && flow.time >= stride.time;
                    let due: Vec<f64> =
                        sweep.flows.iter().filter(is_due).map(|flow| flow.quantity).collect();
                    if due.is_empty() {
                        continue;
                    }
                    [due.iter().sum(); _]
                }
            };
            update!(ended, |amount| if ended > 0.0 { amount } else { 0.0 });
            pay(index, ended);
        }
    }

    /// Gives what each sweep pays for the flows that are due at this stop.
    pub fn expire(&self, stride: &Stride, place: &Place, mut pay: impl FnMut(usize, &Sheaf)) {
        for &(sweep, flow) in &stride.due {
            let mut paid = ZEROS;
            self.add_if_alive(sweep, &payoff(flow, &stride.log_spots(place)), &mut paid);
            pay(sweep, &paid);
        }
    }
}
