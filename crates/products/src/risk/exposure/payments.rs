//! What an asset's trades pay along a wide block of paths, in the state that each path has drawn.

use super::ZEROS;
use super::survival_state::{Position, StepCoefficients, SurvivalState};
use crate::engines::grid::{Exercise, Flow, Payoff, Termination};
use crate::math::elementary::exp;
use crate::math::simd::{WideBlock, update};
use crate::quotes::OptionType;

/// What a flow pays at these logarithms of the spot.
fn payoff(flow: Flow, log_spots: &WideBlock) -> WideBlock {
    log_spots.map(|log_spot| flow.quantity * flow.payoff.at(exp(log_spot)))
}

impl SurvivalState {
    pub fn add_if_alive(&self, problem: usize, amount: &WideBlock, total: &mut WideBlock) {
        let alive = &self.alive[problem];
        update!(total, |amount, alive| total + alive * amount);
    }

    /// Terminates each problem on the paths where its survival weight has fallen below the draw, and reports what it
    /// pays. Bermudans end with `by_exercise` set, after their date is measured, and the others end before.
    pub fn end_early(
        &mut self,
        coefficients: &StepCoefficients,
        position: &Position,
        draws: &[[WideBlock; 2]],
        by_exercise: bool,
        mut pay: impl FnMut(usize, &WideBlock),
    ) {
        let problems = coefficients
            .book
            .chains
            .iter()
            .flat_map(|chain| chain.problems.iter().map(move |&problem| (chain, problem)));
        for (chain, index) in
            problems.filter(|&(_, problem)| coefficients.watches(problem, by_exercise))
        {
            let problem = &coefficients.book.problems[index];
            let [draw, _] = &draws[chain.index];
            let weight = &self.weights[index];
            let alive = &mut self.alive[index];
            let ended = &mut { ZEROS };
            update!(ended, |alive, draw, weight| if draw < weight { 0.0 } else { alive });
            update!(alive, |ended| alive - ended);
            let amount = &match (&problem.termination, problem.flows[0]) {
                (
                    Some(Termination::Exercise(style)),
                    flow @ Flow { payoff: Payoff::Option { option, .. }, .. },
                ) => {
                    let level = &mut coefficients.log_spots(position);
                    // An American was exercised on its boundary, wherever the path is by now.
                    let gaps = self.gaps.get(index).filter(|_| *style == Exercise::American);
                    if let Some(gap) =
                        gaps.map(|gaps| &gaps[usize::from(option == OptionType::Put)])
                    {
                        update!(level, |gap| level + option.sign() * gap);
                    }
                    payoff(flow, level)
                }
                _ => match problem.rebate(coefficients.time) {
                    0.0 => continue,
                    rebate => [rebate; _],
                },
            };
            update!(ended, |amount| if ended > 0.0 { amount } else { 0.0 });
            pay(index, ended);
        }
    }

    /// Gives what each problem pays for the flows that are due at this stop.
    pub fn expire(
        &self,
        coefficients: &StepCoefficients,
        position: &Position,
        mut pay: impl FnMut(usize, &WideBlock),
    ) {
        for &(problem, flow) in &coefficients.due {
            let mut paid = ZEROS;
            self.add_if_alive(problem, &payoff(flow, &coefficients.log_spots(position)), &mut paid);
            pay(problem, &paid);
        }
    }
}
