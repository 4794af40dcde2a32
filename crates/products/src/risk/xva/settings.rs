//! Netting sets, funding and the simulation, as a request gives them.

use serde::Deserialize;
use utoipa::ToSchema;

use super::Contract;
use super::wrong_way::{WrongWay, WrongWaySpec};
use crate::base::{Checked, Count, Field, Pointer};
use crate::engines::Trade;
use crate::engines::simulation::{MonteCarloSpec, Sampling, Simulation};
use crate::market::MarketData;
use crate::math::simd::WIDE;
use crate::quotes::{Curve, CurveSpec};
use crate::risk::exposure::{Collateral, CollateralSpec, DatesSpec, MAX_STEPS_A_YEAR, Timing};
use crate::time::AsOf;

const LONGEST_NAME: usize = 200;
const USUAL_TOLERANCE: f64 = 0.005;

/// The paths of a set's first run towards a tolerance.
const PILOT_PATHS: u64 = 1024;

/// The most paths that a set takes for the usual tolerance, and for one that is given.
const MOST_PATHS: [u64; 2] = [1 << 18, 1 << 22];

/// Trades with one counterparty that net against each other in a default.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = NettingSet)]
pub struct NettingSetSpec {
    /// The name by which trades refer to it, of at most 200 bytes. Default `counterparty`.
    name: Option<String>,
    /// The name of a credit of the market.
    counterparty: String,
    /// Its collateral agreement, with amounts in the first currency. Default none.
    collateral: Option<CollateralSpec>,
    /// How the counterparty's default depends on the set's value. Default: not at all.
    wrong_way: Option<WrongWaySpec>,
    /// The limit on its PFE at the highest of `pfe_levels`, in the first currency. Default none.
    limit: Option<f64>,
}

/// The spreads over the first currency's rate at which exposure is funded, as decimals per year.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Funding)]
pub struct FundingSpec {
    /// The spread at which we borrow, which gives `fca`.
    borrowing: CurveSpec,
    /// The spread at which we lend, which gives `fba`.
    lending: CurveSpec,
}

/// How paths are drawn, and when exposure is measured.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = XvaSimulation)]
pub struct SimulationSpec {
    /// The standard error of each set's CVA, as a share of that CVA. Default 0.005.
    tolerance: Option<f64>,
    /// The number of paths, in place of `tolerance`. It is rounded up to a multiple of 256.
    paths: Option<Count>,
    /// The dates of the profiles after today: at most 10,000. Default 50, up to the last payment of any set.
    dates: Option<DatesSpec>,
    /// Where the random numbers come from. Default `sobol`.
    sampling: Option<Sampling>,
    /// The seed of the random numbers. Default 0.
    seed: Option<Count>,
    /// The least number of time steps in a year, up to 10,000. The default follows from the models and the trades.
    steps_per_year: Option<Count>,
}

/// A checked netting set. Its trades keep their indices in the request.
pub struct Set {
    pub name: String,
    pub pointer: Pointer,
    pub counterparty: usize,
    pub collateral: Collateral,
    pub(super) wrong_way: Option<WrongWay>,
    pub limit: Option<f64>,
    pub trades: Vec<Trade<Contract>>,
    /// The indices of the trades that are being quoted, rising.
    pub new_trades: Vec<usize>,
}

impl NettingSetSpec {
    /// A set with no collateral, no limit and no wrong-way risk.
    pub fn new(name: Option<&str>, counterparty: &str) -> Self {
        let (name, counterparty) = (name.map(String::from), counterparty.into());
        Self { name, counterparty, collateral: None, wrong_way: None, limit: None }
    }

    /// Gives the set without its trades. `field` is the one that gives its name.
    pub fn check(
        self,
        market: &MarketData,
        today: &AsOf,
        at: &Field,
        field: &'static str,
    ) -> Checked<Set> {
        let counterparty =
            market.credits.check_name(&self.counterparty, "credit", &at.at("counterparty"));
        let name = self.name.unwrap_or(self.counterparty);
        at.at(field).require(
            (1..=LONGEST_NAME).contains(&name.len()),
            format_args!("must have from 1 to {LONGEST_NAME} bytes"),
        )?;
        let collateral = CollateralSpec::check(self.collateral, today, &at.at("collateral"));
        let wrong_way = self.wrong_way.map(|own| own.check(&at.at("wrong_way"))).transpose();
        let limit = self.limit.map(|limit| at.at("limit").non_negative(limit)).transpose();
        Ok(Set {
            name,
            pointer: at.pointer(),
            counterparty: counterparty?,
            collateral: collateral?,
            wrong_way: wrong_way?,
            limit: limit?,
            trades: Vec::new(),
            new_trades: Vec::new(),
        })
    }
}

impl FundingSpec {
    pub fn check(&self, today: &AsOf, at: &Field) -> Checked<[Curve; 2]> {
        let [borrowing, lending] = [("borrowing", &self.borrowing), ("lending", &self.lending)]
            .map(|(name, own)| own.check(today, &at.at(name)));
        Ok([borrowing?, lending?])
    }
}

impl SimulationSpec {
    /// Gives the timing, and the most paths that a set may take.
    pub fn check(
        self,
        last_expiry: Checked<f64>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Timing, u64)> {
        let Self { tolerance, paths, dates, sampling, seed, steps_per_year } = self;
        let most_paths = MOST_PATHS[usize::from(tolerance.is_some())];
        tolerance
            .inspect(|&own| at.at("tolerance").suspect_percent("tolerances", own, own >= 0.25));
        let spec = MonteCarloSpec {
            paths,
            tolerance: tolerance.or(paths.is_none().then_some(USUAL_TOLERANCE)),
            sampling: sampling.or(Some(Sampling::Sobol)),
            seed,
            steps_per_year,
        };
        let simulation = spec.check(MAX_STEPS_A_YEAR, at).map(|own| {
            let paths = if own.tolerance.is_some() {
                PILOT_PATHS
            } else {
                own.paths.next_multiple_of(WIDE as u64)
            };
            Simulation { paths, by_lane: true, ..own }
        });
        Ok((Timing::check(simulation, dates, last_expiry, today, at)?, most_paths))
    }
}
