//! The model at points of the caller's choice.

use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Model;
use super::paths::{Paths, Scratch, capped};
use super::schedule::Date;
use crate::base::{Checked, Context, Field, Result, Shown};
use crate::math::simd::WIDTH;
use crate::time::{AsOf, Time};

/// A time and a level for each asset, at which to read the model.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Probe)]
pub struct ProbeSpec {
    /// The time, which must not be after the horizon.
    time: Time,
    /// Each asset's price at that time, divided by its spot.
    performances: Vec<f64>,
}

#[derive(Clone)]
pub struct Probe {
    time: f64,
    performances: Vec<f64>,
}

/// The model at a probe. Any stochastic volatility is taken at its conditional mean, and the target's running minimum
/// and maximum come only from today's level and the probe's.
#[derive(Serialize, ToSchema)]
#[schema(as = ProbeReading)]
pub struct Reading {
    /// The correlation between two assets; for a matrix, the mean over all pairs.
    correlation: f64,
    /// The weight λ in the blend of the base and upper correlation matrices. For a cross it is the correlation.
    lambda: f64,
    /// Dupire's local volatility of each asset.
    local_volatilities: Vec<f64>,
    /// Dupire's local volatility of the index or cross, at its level at the probe.
    target_volatility: f64,
}

impl ProbeSpec {
    pub fn check(
        self,
        assets: usize,
        horizon: Checked<f64>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<Probe> {
        let field = at.at("performances");
        let given = self.performances.len();
        let counted = field.require(
            given == assets,
            format_args!("must have one number for each of the {assets} assets, not {given}"),
        );
        let performances =
            field.each(self.performances, |performance, at| at.positive(performance));
        let time = today.years(&self.time, &at.at("time"))?;
        let horizon = horizon?;
        at.at("time").require(
            time <= horizon,
            format_args!("must not be after the horizon, which is {} years", Shown(horizon)),
        )?;
        counted.and(performances).map(|performances| Probe { time, performances })
    }
}

impl Model<'_> {
    /// The model at each probe, or `None` if the request has no probes.
    pub fn readings(&self, context: &Context) -> Result<Option<Vec<Reading>>> {
        let read_all = |probes: &Vec<Probe>| {
            probes.iter().map(|probe| context.poll().and_then(|()| self.read(probe))).collect()
        };
        self.setup.probes.as_ref().map(read_all).transpose()
    }

    fn read(&self, &Probe { time, ref performances }: &Probe) -> Result<Reading> {
        let market = &self.market;
        let date = Date::new(&self.market, time);
        let scratch = &mut Scratch::new(&self.market);
        let mut paths = Paths::new(market, |i| performances[i].ln() - date.ln_growths[i]);
        let local_volatilities: Vec<f64> = zip(&paths.members, &self.locals)
            .map(|(member, local)| local.at(time, member.k[0].exp()))
            .collect();
        zip(&mut paths.members, &local_volatilities)
            .for_each(|(member, &own)| member.volatility.fill(own as f32));
        paths.locate(market, &date, scratch);
        let shares = scratch.parts.iter().map(|part| f64::from(part[0] * scratch.per_total[0]));
        let exposures =
            Vec::from_iter(zip(shares, &local_volatilities).map(|(share, own)| share * own));
        let variances = market.blend.variances_at(&exposures).map(|variance| [variance; WIDTH]);
        paths.set_variances(variances, market, &date, scratch)?;
        let target_volatility = self.locals[performances.len()].at(time, paths.level[0].exp());
        let fits = &self.calibration.fits;
        let range = market.blend.range;
        let fit = fits[self.schedule.index_of(time).min(fits.len() - 1)].correlation.as_ref();
        let lambda = fit.map_or(range[0], |fit| {
            capped(&paths.wanted(&[target_volatility; WIDTH], fit), range)[0]
        });
        Ok(Reading {
            correlation: market.blend.correlation(lambda),
            lambda,
            local_volatilities,
            target_volatility,
        })
    }
}
