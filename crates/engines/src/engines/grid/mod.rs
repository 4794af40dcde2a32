//! Finite differences in the spot, Heston's variance and Hull and White's rate (de Graaf, Kandhai and
//! Sloot 2017, section 3.1).
//!
//! Values are stored by rate, then variance, then spot, so a *line* of spots is contiguous. A factor
//! that does not move has an axis of one node. A pair's foreign rate takes the axis of the variance.

mod axis;
#[allow(unsafe_code)]
pub(super) mod gather;
mod locator;
mod lookup;
mod mesh;
mod operator;
mod problem;
mod solution;
mod solve;
mod stepper;
mod tridiagonal;

use serde::Deserialize;
use utoipa::ToSchema;

pub use lookup::{Lines, Lookup};
pub use mesh::{Mesh, Size};
pub use problem::{Barrier, Direction, Exercise, Flow, Monitored, Payoff, PdeProblem, Termination};
pub use solution::{Region, Solution};

/// When a touch is paid: at the `touch`, or at the `expiry`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Pay {
    Touch,
    Expiry,
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::base::{Context, Faults};
    use crate::models::{Diffusion, Process};
    use crate::quotes::{Curve, OptionType, Rates, ShortRateSpec};
    use crate::time::AsOf;

    #[test]
    fn halving_every_interval_quarters_the_error_in_each_dimension() {
        let context = Context::default();
        let heston =
            Process { v0: 0.05, kappa: 2.0, theta: 0.06, sigma: 0.4, rho: -0.6, is_heston: true };
        let flows = vec![Flow {
            time: 1.0,
            payoff: Payoff::Option { option: OptionType::Put, strike: 103.0 },
            quantity: 1.0,
        }];
        let terminations =
            [None, Some(Termination::Barrier(Barrier { direction: Direction::Down, level: 75.0 }))];
        for (process, rate_volatility) in [Process::lognormal(0.25), heston]
            .into_iter()
            .flat_map(|process| [(process, 0.0), (process, 0.03)])
        {
            let spec = json!({"type": "hull_white", "mean_reversion": 0.2, "volatility": rate_volatility, "r0": 0.01, "theta": 0.05});
            let spec: ShortRateSpec = serde_json::from_value(spec).unwrap();
            let rates = Faults::gather(&context, |root| {
                Rates::check(None, Some(&spec), &AsOf::default(), root)
            })
            .unwrap();
            let underlying = Diffusion {
                spot: 100.0,
                dividend_yield: Curve::flat(0.01),
                cash_dividends: Vec::new(),
                process,
                leverage: None,
                spot_with_rate: 0.3,
                variance_with_rate: -0.2,
                variance_by_time: None,
                foreign_rate: None,
            };
            for problem in terminations
                .clone()
                .map(|termination| PdeProblem { flows: flows.clone(), termination })
            {
                let [coarse, middle, fine] = [0, 1, 2].map(|doublings| {
                    let mesh = Mesh::new(
                        &problem,
                        &underlying,
                        &rates,
                        1.0,
                        Size { spot: 40, variance: 20, rate: 6, time: 32 },
                        doublings,
                    );
                    problem
                        .solve(&mesh, &underlying, &rates, &[], &context)
                        .unwrap()
                        .today(1.0, process.v0)[0]
                });
                let order = ((middle - coarse) / (fine - middle)).log2();
                assert!(
                    (1.75..2.25).contains(&order),
                    "{order}: {process:?} {rate_volatility} {:?}",
                    problem.termination
                );
            }
        }
    }
}
