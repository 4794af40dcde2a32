//! The choice of method, and prices by whichever was chosen.

use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::factors::Factors;
use super::market::{Basket, require_moment};
use super::{Market, convolution, moment_matching, monte_carlo};
use crate::base::{Accuracy, Checked, Context, Count, Doubt, Field, Result};
use crate::engines::Trade;
use crate::engines::simulation::Simulation;
use crate::math::{Estimate, nearest_power_of_ten};
use crate::quotes::{Claim, OptionType};

/// Of the basket's forward.
const DEFAULT_TOLERANCE: f64 = 3e-6;

/// How prices are computed. The default is `convolution`, or `monte_carlo` if a weight is negative.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = BasketMethod)]
pub enum MethodSpec {
    /// The true price, by FFT given the common factor.
    Convolution {
        /// The error to aim for, in the price of one unit of a trade. Default: the power of ten nearest
        /// 3e-6 of the forward. A response then shows the largest that was used.
        #[serde(skip_serializing_if = "Option::is_none")]
        tolerance: Option<f64>,
    },
    /// The three-moment approximation. Its error is measured against `convolution`.
    MomentMatching {},
    /// Sampling, with a standard error.
    MonteCarlo {
        /// The number of paths. Default 100,000.
        #[serde(skip_serializing_if = "Option::is_none")]
        paths: Option<Count>,
        /// Picks the random numbers. Default 0.
        #[serde(skip_serializing_if = "Option::is_none")]
        seed: Option<Count>,
        /// Time steps a year. It has no effect on this route, which takes none.
        #[serde(skip_serializing_if = "Option::is_none")]
        steps_per_year: Option<Count>,
    },
}

#[derive(Clone, Copy, Debug)]
pub enum Method {
    Convolution { tolerance: Option<f64> },
    MomentMatching,
    MonteCarlo(Simulation),
}

/// An undiscounted price.
#[derive(Clone, Copy)]
pub struct Found {
    /// With the error of computing it.
    pub price: Estimate,
    pub doubt: Option<Doubt>,
}

impl MethodSpec {
    /// `root` is the top of the request.
    pub fn check(
        spec: Option<Self>,
        market: Checked<&Market>,
        trades: Checked<&[Trade<Claim>]>,
        root: &Field,
    ) -> Checked<Method> {
        let (at, short) = (
            root.at("method"),
            market
                .ok()
                .and_then(|market| market.stocks.iter().position(|stock| stock.weight < 0.0)),
        );
        let usual = if short.is_some() {
            Self::MonteCarlo { paths: None, seed: None, steps_per_year: None }
        } else {
            Self::Convolution { tolerance: None }
        };
        let method = match spec.unwrap_or(usual) {
            Self::Convolution { tolerance } => Method::Convolution {
                tolerance: tolerance
                    .map(|tolerance| at.at("tolerance").positive(tolerance))
                    .transpose()?,
            },
            Self::MomentMatching {} => Method::MomentMatching,
            Self::MonteCarlo { paths, seed, steps_per_year } => {
                steps_per_year.into_iter().for_each(|_| {
                    at.at("steps_per_year")
                        .warn("unused_setting", "sampling takes no time steps here.")
                });
                Method::MonteCarlo(Simulation::check(paths, seed, &at)?)
            }
        };
        if let Some(place) = short.filter(|_| !matches!(method, Method::MonteCarlo(_))) {
            root.at("assets")
                .at(place)
                .at("weight")
                .refuse("is negative, which only the method `monte_carlo` can price");
        }
        let last_expiry = trades?.iter().map(|trade| trade.expiry).fold(0.0, f64::max);
        require_moment(market?, method.moment_needed(), last_expiry, root).map(|()| method)
    }
}

impl Method {
    /// The highest moment of a stock that must be finite.
    pub(super) fn moment_needed(self) -> f64 {
        if let Self::MomentMatching = self { 3.0 } else { 1.0 }
    }

    /// The undiscounted tolerance of the convolution.
    pub(super) fn tolerance(self, basket: &Basket, discount: f64) -> f64 {
        let given = if let Self::Convolution { tolerance } = self { tolerance } else { None };
        given.unwrap_or_else(|| nearest_power_of_ten(DEFAULT_TOLERANCE * discount * basket.gross()))
            / discount
    }

    /// The method's own prices: for an approximation, the error leaves out that it is one.
    pub(super) fn prices(
        self,
        basket: &Basket,
        correlation: f64,
        claims: &[Claim],
        discount: f64,
        context: &Context,
    ) -> Result<Vec<Found>> {
        let (strikes, tolerance): (Vec<f64>, _) =
            (claims.iter().map(|claim| claim.strike).collect(), self.tolerance(basket, discount));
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
            Self::MomentMatching => {
                (moment_matching::puts(basket, correlation, &strikes, context)?, None)
            }
            Self::MonteCarlo(simulation) => {
                let found = monte_carlo::prices(
                    simulation,
                    basket,
                    &factors()?,
                    claims,
                    basket.forward(),
                    context,
                )?;
                return Ok(found
                    .into_iter()
                    .map(|(price, doubt)| Found { price, doubt })
                    .collect());
            }
        };
        let found = |(claim, put): (&Claim, Estimate)| {
            let price = from_put(claim, put, basket)
                .clamped(claim.option.payoff(basket.forward(), claim.strike), f64::INFINITY);
            let missed = promised.filter(|&tolerance| price.error > tolerance);
            Found {
                price,
                doubt: missed.map(|tolerance| Doubt::ToleranceNotMet {
                    error: discount * price.error,
                    tolerance: discount * tolerance,
                }),
            }
        };
        Ok(zip(claims, puts).map(found).collect())
    }

    /// For an approximation, the true prices that its error is measured against.
    pub(super) fn truth(self) -> Option<Self> {
        matches!(self, Self::MomentMatching).then_some(Self::Convolution { tolerance: None })
    }

    pub(super) fn accuracy(self, error: f64) -> Accuracy {
        if let Self::MonteCarlo(_) = self {
            Accuracy::standard_error(error)
        } else {
            Accuracy::estimate(error)
        }
    }

    pub(super) fn echo(
        self,
        market: &Market,
        trades: &[Trade<Claim>],
        expiries: &[Vec<usize>],
    ) -> MethodSpec {
        let tolerance = |places: &Vec<usize>| {
            let expiry = trades[places[0]].expiry;
            nearest_power_of_ten(
                DEFAULT_TOLERANCE * market.horizon(expiry).discount * market.at(expiry).gross(),
            )
        };
        match self {
            Self::Convolution { tolerance: given } => MethodSpec::Convolution {
                tolerance: given.or(expiries.iter().map(tolerance).reduce(f64::max)),
            },
            Self::MomentMatching => MethodSpec::MomentMatching {},
            Self::MonteCarlo(Simulation { paths, seed }) => MethodSpec::MonteCarlo {
                paths: Some(Count(paths)),
                seed: Some(Count(seed)),
                steps_per_year: None,
            },
        }
    }

    /// A low estimate of one expiry's work on one thread, in seconds, and the field that sets it.
    pub fn cost(self, market: &Market) -> (f64, &'static str) {
        let stocks = market.stocks.len() as f64;
        match self {
            Self::Convolution { .. } => (5e-5 * stocks, "/assets"),
            Self::MomentMatching => (5e-10 * stocks.powi(3), "/assets"),
            Self::MonteCarlo(simulation) => {
                (3e-9 * stocks * simulation.paths as f64, "/method/paths")
            }
        }
    }
}

pub(super) fn from_put(claim: &Claim, put: Estimate, basket: &Basket) -> Estimate {
    let parity = f64::from(claim.option == OptionType::Call) * (basket.forward() - claim.strike);
    put + Estimate::new(parity, 8.0 * f64::EPSILON * (basket.gross() + claim.strike.abs()))
}
