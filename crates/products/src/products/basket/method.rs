//! The choice of method, and prices by whichever was chosen.

use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::factors::Factors;
use super::market::{Basket, require_moment};
use super::{Holdings, convolution, moment_matching, monte_carlo};
use crate::base::{Accuracy, AccuracyWarning, Checked, Context, Cost, Field, Pointer, Result};
use crate::engines::simulation::{MaySimulate, MonteCarloSpec, Simulation};
use crate::engines::{Trade, by_expiry};
use crate::math::{Estimate, nearest_power_of_ten};
use crate::quotes::{Claim, OptionType};

/// The default tolerance, as a fraction of the basket's forward.
const DEFAULT_TOLERANCE: f64 = 3e-6;

/// How prices are computed. The default is `convolution`, or `monte_carlo` if a weight is negative.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = BasketMethod)]
pub enum MethodSpec {
    /// The exact price, by FFT conditional on the common factor.
    Convolution {
        /// The target error in the price of one unit of a trade. Default: the power of ten nearest 3e-6 of the forward.
        /// The response then shows the largest tolerance used.
        #[serde(skip_serializing_if = "Option::is_none")]
        tolerance: Option<f64>,
    },
    /// The three-moment approximation. Its error is measured against `convolution`.
    MomentMatching {},
    /// Exact sampling, with a standard error. It takes no time steps.
    MonteCarlo(MonteCarloSpec),
}

#[derive(Clone, Copy, Debug)]
pub enum Method {
    Convolution {
        tolerance: Option<f64>,
    },
    /// Holds the JSON pointer of the field that chose the method.
    MomentMatching(Pointer),
    MonteCarlo(Simulation),
}

/// An undiscounted price.
#[derive(Clone, Copy)]
pub struct Found {
    /// The price, with its numerical error.
    pub price: Estimate,
    pub warning: Option<AccuracyWarning>,
}

impl MethodSpec {
    pub fn check(
        spec: Option<Self>,
        holdings: Checked<&Holdings>,
        trades: Checked<&[Trade<Claim>]>,
        at: &Field,
    ) -> Checked<Method> {
        let short = holdings.ok().and_then(|holdings| {
            let index = holdings.weights.iter().position(|&weight| weight < 0.0)?;
            Some(holdings.market.assets[index].pointer.at("weight"))
        });
        let usual = if short.is_some() {
            Self::MonteCarlo(MonteCarloSpec::default())
        } else {
            Self::Convolution { tolerance: None }
        };
        let method = match spec.unwrap_or(usual) {
            Self::Convolution { tolerance } => Method::Convolution {
                tolerance: tolerance
                    .map(|tolerance| at.at("tolerance").positive(tolerance))
                    .transpose()?,
            },
            Self::MomentMatching {} => Method::MomentMatching(at.pointer().at("type")),
            Self::MonteCarlo(spec) => {
                Method::MonteCarlo(spec.check_exact("sampling takes no time steps here.", at)?)
            }
        };
        if let Some(weight) = short.filter(|_| !matches!(method, Method::MonteCarlo(_))) {
            at.of_input(&weight)
                .refuse("is negative, which only the method `monte_carlo` can price");
        }
        let last_expiry = trades?.iter().map(|trade| trade.expiry).fold(0.0, f64::max);
        require_moment(holdings?, method.moment_needed(), last_expiry, at).map(|()| method)
    }
}

impl Method {
    /// The highest moment of a stock that must be finite.
    pub(super) fn moment_needed(self) -> f64 {
        if let Self::MomentMatching(_) = self { 3.0 } else { 1.0 }
    }

    /// The undiscounted tolerance of the convolution.
    pub(super) fn tolerance(self, basket: &Basket, discount: f64) -> f64 {
        let given = if let Self::Convolution { tolerance } = self { tolerance } else { None };
        given.unwrap_or_else(|| nearest_power_of_ten(DEFAULT_TOLERANCE * discount * basket.gross()))
            / discount
    }

    /// The method's own prices. For an approximation, the error is numerical only and excludes the approximation's.
    pub(super) fn prices(
        self,
        basket: &Basket,
        correlation: f64,
        claims: &[Claim],
        discount: f64,
        context: &Context,
    ) -> Result<Vec<Found>> {
        let strikes: Vec<f64> = claims.iter().map(|claim| claim.strike).collect();
        let tolerance = self.tolerance(basket, discount);
        let factors = || Factors::new(basket.distribution, correlation, context);
        let (puts, promised) = match self {
            _ if basket.width(1.0) == 0.0 => (
                strikes
                    .iter()
                    .map(|strike| Estimate::new((strike - basket.forward()).max(0.0), 0.0))
                    .collect(),
                None,
            ),
            Self::Convolution { .. } => (
                convolution::puts(basket, &factors()?, &strikes, tolerance, context)?.0,
                Some(tolerance),
            ),
            Self::MomentMatching(pointer) => {
                (moment_matching::puts(basket, correlation, &strikes, pointer, context)?, None)
            }
            Self::MonteCarlo(simulation) => {
                let found = monte_carlo::prices(
                    &simulation,
                    basket,
                    &factors()?,
                    claims,
                    basket.forward(),
                    context,
                )?;
                return Ok(found
                    .into_iter()
                    .map(|(price, warning)| Found { price, warning })
                    .collect());
            }
        };
        let found = |(claim, put): (&Claim, Estimate)| {
            let price = from_put(claim, put, basket)
                .clamped(claim.option.payoff(basket.forward(), claim.strike), f64::INFINITY);
            let missed = promised.filter(|&tolerance| price.error > tolerance);
            Found {
                price,
                warning: missed.map(|tolerance| AccuracyWarning::ToleranceNotMet {
                    error: discount * price.error,
                    tolerance: discount * tolerance,
                }),
            }
        };
        Ok(zip(claims, puts).map(found).collect())
    }

    /// For an approximation, the exact method that its error is measured against.
    pub(super) fn truth(self) -> Option<Self> {
        matches!(self, Self::MomentMatching(_)).then_some(Self::Convolution { tolerance: None })
    }

    pub(super) fn accuracy(self, error: f64) -> Accuracy {
        if let Self::MonteCarlo(_) = self {
            Accuracy::standard_error(error)
        } else {
            Accuracy::estimate(error)
        }
    }

    pub(super) fn echo(self, holdings: &Holdings, trades: &[Trade<Claim>]) -> MethodSpec {
        let tolerance = |indices: &Vec<usize>| {
            let expiry = trades[indices[0]].expiry;
            nearest_power_of_ten(
                DEFAULT_TOLERANCE
                    * holdings.at_expiry(expiry).discount
                    * holdings.at(expiry).gross(),
            )
        };
        match self {
            Self::Convolution { tolerance: given } => MethodSpec::Convolution {
                tolerance: given.or(by_expiry(trades).iter().map(tolerance).reduce(f64::max)),
            },
            Self::MomentMatching(_) => MethodSpec::MomentMatching {},
            Self::MonteCarlo(simulation) => MethodSpec::MonteCarlo(simulation.echo()),
        }
    }

    /// The cost of pricing one expiry.
    pub fn cost(self, holdings: &Holdings) -> Cost {
        let stocks = holdings.weights.len() as f64;
        let pointer = holdings.market.assets[0].pointer.parent();
        match self {
            Self::Convolution { .. } => Cost { seconds: 5e-5 * stocks, pointer },
            Self::MomentMatching(_) => Cost { seconds: 5e-10 * stocks.powi(3), pointer },
            Self::MonteCarlo(simulation) => simulation.cost(3e-9 * stocks),
        }
    }
}

pub(super) fn from_put(claim: &Claim, put: Estimate, basket: &Basket) -> Estimate {
    let parity = f64::from(claim.option == OptionType::Call) * (basket.forward() - claim.strike);
    put + Estimate::new(parity, 8.0 * f64::EPSILON * (basket.gross() + claim.strike.abs()))
}

impl MaySimulate for Method {
    fn simulation(&mut self) -> Option<&mut Simulation> {
        if let Self::MonteCarlo(simulation) = self { Some(simulation) } else { None }
    }
}
