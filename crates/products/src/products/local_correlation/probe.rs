//! The model at points of the caller's choice.

use std::iter::zip;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Model;
use super::paths::{Paths, Scratch, capped};
use super::schedule::Date;
use crate::base::{Checked, Context, Field, Result, Shown};
use crate::math::simd::WIDTH;
use crate::time::{Time, ValuationContext};

/// A time, and where the assets stand.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Probe)]
pub struct ProbeSpec {
    /// Up to the horizon.
    time: Time,
    /// Each asset's price then, over its spot.
    performances: Vec<f64>,
}

#[derive(Clone)]
pub struct Probe {
    time: f64,
    performances: Vec<f64>,
}

/// The model at a probe. Any stochastic volatility is at its mean there, and the target has had no
/// extremes but today's level and this one.
#[derive(Serialize, ToSchema)]
#[schema(as = ProbeReading)]
pub struct Reading {
    /// Between two assets; for a matrix, the mean over pairs.
    correlation: f64,
    /// The place on the line of matrices. For a cross it is the correlation.
    lambda: f64,
    /// Dupire's, for each asset.
    local_volatilities: Vec<f64>,
    /// Dupire's, for the index or cross at its level there.
    target_volatility: f64,
}

impl ProbeSpec {
    pub fn check(
        self,
        assets: usize,
        horizon: Checked<f64>,
        today: &ValuationContext,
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
    /// If the request has probes.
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
