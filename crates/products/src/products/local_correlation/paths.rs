//! A block of paths, and its Euler step in the logarithms.
//!
//! A step has three parts, because a calibration must see all particles between them: [`Paths::locate`] finds the
//! target's level, [`Paths::measure`] finds its variance as a function of λ, and [`Paths::advance`] takes the step.

use std::iter::zip;

use super::index_model::{Constituent, IndexModel};
use super::regression::Fit;
use super::schedule::{Date, Step};
use crate::base::Result;
use crate::engines::paths::RatePath;
use crate::math::elementary::{exp, larger};
use crate::math::simd::{Block, ONES, WIDTH, ZEROS, each, fused, lanes, update};
use crate::math::single::{self, Singles, narrowed, widened};
use crate::models::local_correlation::family::{Family, Observed, Performance, Summary};

/// A variance factor counts as at least this share of its usual level, and a leverage leaves at least
/// this share of Dupire's variance.
const LEAST_SHARE: f64 = 1e-4;

pub struct Paths {
    pub members: Vec<ConstituentPath>,
    pub rate: Option<Box<RatePath>>,
    /// The log of the target over its forward.
    pub level: Block,
    /// The logs of its lowest and highest performance so far, if a formula may ask.
    extremes: Option<Box<[Block; 2]>>,
    /// The target's variance at λ = 0, and its derivative with respect to λ.
    pub variances: [Block; 2],
    /// The family's a and b.
    pub terms: [Block; 2],
}

pub struct ConstituentPath {
    /// The log of the price over its forward.
    pub k: Block,
    pub volatility: Singles,
    variance: Option<Box<Block>>,
    pub yield_noise: Option<Box<RatePath>>,
}

/// Scratch space that one block uses within a step, and that the next block may overwrite.
pub struct Scratch {
    /// Each asset's part of the index over its forward, and 1 / their sum. For a cross, these are 1, −1 and 1.
    pub parts: Vec<Singles>,
    pub per_total: Singles,
    /// The volatility that each asset's shock gives the target.
    pub exposures: Vec<Singles>,
    /// The correlation blend's draws, which become the shocks, followed by the draws of the other factors.
    pub draws: Vec<Singles>,
    stack: Vec<Block>,
}

impl Scratch {
    pub fn new(market: &IndexModel) -> Self {
        let own = |member: &Constituent| {
            usize::from(member.variance.is_some()) + 2 * usize::from(member.yield_noise.is_some())
        };
        let draws = market.blend.draws()
            + usize::from(market.rate_noise.is_some())
            + market.members.iter().map(own).sum::<usize>();
        Self {
            parts: (0..market.members.len())
                .map(|i| [if i == 0 { 1.0 } else { -1.0 }; WIDTH])
                .collect(),
            per_total: [1.0; WIDTH],
            exposures: vec![[0.0; WIDTH]; market.members.len()],
            draws: vec![[0.0; WIDTH]; draws.next_multiple_of(2)],
            stack: Vec::new(),
        }
    }
}

impl ConstituentPath {
    /// The factor of its variance, or 1.
    pub fn factor(&self, member: &Constituent) -> Block {
        let (Some(variance), Some(process)) = (self.variance.as_deref(), member.variance) else {
            return ONES;
        };
        let per_level = 1.0 / process.v0.max(process.theta);
        lanes!(|variance| larger(variance * per_level, LEAST_SHARE))
    }
}

/// The random part of a rate or a yield.
pub fn noise(path: &Option<Box<RatePath>>) -> &Block {
    path.as_ref().map_or(&ZEROS, |path| &path.z)
}

impl Paths {
    /// `start` gives each asset's k.
    pub fn new(market: &IndexModel, start: impl Fn(usize) -> f64) -> Self {
        let member = |(i, member): (usize, &Constituent)| ConstituentPath {
            k: [start(i); WIDTH],
            volatility: [0.0; WIDTH],
            variance: member.variance.map(|process| Box::new([process.v0; WIDTH])),
            yield_noise: member.yield_noise.as_ref().map(|_| Box::default()),
        };
        Self {
            members: market.members.iter().enumerate().map(member).collect(),
            rate: market.rate_noise.as_ref().map(|_| Box::default()),
            level: ZEROS,
            extremes: matches!(market.family, Family::Expression(..)).then(Box::default),
            variances: [ZEROS; 2],
            terms: [ZEROS; 2],
        }
    }

    /// The bytes that one path takes.
    pub fn size(market: &IndexModel) -> usize {
        let of_member = |member: &Constituent| {
            12 + 8 * usize::from(member.variance.is_some())
                + 24 * usize::from(member.yield_noise.is_some())
        };
        80 + market.members.iter().map(of_member).sum::<usize>()
    }

    /// The path's discount factor divided by the curve's.
    pub fn weight(&self, date: &Date) -> Block {
        let Some(RatePath { integral, .. }) = self.rate.as_deref() else { return ONES };
        let convexity = date.convexity;
        lanes!(|integral| exp(-integral - convexity))
    }

    /// Like [`Self::weight`], in the target's currency. A cross is paid in its second asset.
    pub fn weight_of_target(&self, market: &IndexModel, date: &Date) -> Block {
        let weight = self.weight(date);
        let k = &self.members[1].k;
        if market.is_cross { lanes!(|weight, k| weight * exp(k)) } else { weight }
    }

    pub fn locate(&mut self, market: &IndexModel, date: &Date, scratch: &mut Scratch) {
        let Self { members, level, extremes, .. } = self;
        let Scratch { parts, per_total, .. } = scratch;
        if market.is_cross {
            let [first, second] = [&members[0].k, &members[1].k];
            update!(level, |first, second| first - second);
        } else {
            fused! {
                let mut total = ZEROS;
                for ((member, &share), part) in zip(zip(&*members, &date.shares), parts) {
                    let k = narrowed(&member.k);
                    *part = each!(|k| share as f32 * single::exp(k));
                    total = each!(|total, part| total + f64::from(part));
                }
                let total = narrowed(&total);
                *level = widened(&each!(|total| single::ln(total)));
                *per_total = each!(|total| 1.0 / total);
            }
        }
        if let Some([lowest, highest]) = extremes.as_deref_mut() {
            let growth = date.ln_growth_of_target();
            update!(lowest, |level| -larger(-lowest, -level - growth));
            update!(highest, |level| larger(highest, level + growth));
        }
    }

    /// Sets each asset's volatility: Dupire's, or a leverage times its stochastic factor (Guyon 2017, section 10.2).
    pub fn read_volatilities(
        &mut self,
        market: &IndexModel,
        step: &Step,
        leverages: &[Option<Fit>],
    ) {
        fused! {
            for (path, step) in zip(&mut self.members, &step.members) {
                path.volatility = step.volatility.roughly_at(&path.k);
            }
        }
        for ((path, member), leverage) in zip(zip(&mut self.members, &market.members), leverages) {
            let Some(leverage) = leverage else { continue };
            let [carry, mean] = leverage.means(&path.k);
            let factor = path.factor(member);
            let own = &mut path.volatility;
            fused! {
                let dupire = each!(|own| f64::from(own).powi(2));
                let variance = narrowed(&each!(|dupire, carry, mean, factor| {
                    larger(dupire - carry, LEAST_SHARE * dupire) * factor / larger(mean, LEAST_SHARE)
                }));
                *own = each!(|variance| variance.sqrt());
            }
        }
    }

    pub fn measure(
        &mut self,
        market: &IndexModel,
        date: &Date,
        scratch: &mut Scratch,
    ) -> Result<()> {
        let Scratch { parts, per_total, exposures, .. } = scratch;
        fused! {
            for ((ConstituentPath { volatility, .. }, part), exposure) in zip(zip(&self.members, &*parts), &mut *exposures) {
                *exposure = each!(|part, per_total, volatility| part * per_total * volatility);
            }
        }
        self.set_variances(market.blend.variances(exposures), market, date, scratch)
    }

    /// Sets the target's variances, and the family's terms that follow from them.
    pub fn set_variances(
        &mut self,
        variances: [Block; 2],
        market: &IndexModel,
        date: &Date,
        scratch: &mut Scratch,
    ) -> Result<()> {
        self.variances = variances;
        self.terms = market.family.terms(
            &self.variances,
            &OnDate { paths: self, date },
            &mut scratch.stack,
        )?;
        Ok(())
    }

    /// The λ that the target's smile asks for, before it is held to its range.
    pub fn wanted(&self, dupire: &Block, fit: &Fit) -> Block {
        let [mean_a, mean_b] = fit.means(&self.level);
        let [a, b] = &self.terms;
        lanes!(|dupire, mean_a, mean_b, a, b| (dupire * dupire - mean_a - a * mean_b) / (mean_b * b))
    }

    /// Takes one step with the draws in `scratch`, which it turns into correlated shocks.
    pub fn advance(
        &mut self,
        market: &IndexModel,
        step: &Step,
        lambda: &Block,
        scratch: &mut Scratch,
    ) {
        let (shocks, others) = scratch.draws.split_at_mut(market.blend.draws());
        market.blend.correlate(lambda, shocks);
        let root = step.length.sqrt() as f32;
        let half = 0.5 * step.length as f32;
        fused! {
            for (ConstituentPath { k, volatility, .. }, shock) in zip(&mut self.members, &*shocks) {
                let moved = each!(|volatility, shock| volatility * (root * shock - half * volatility));
                *k = each!(|k, moved| k + f64::from(moved));
            }
        }
        if !market.has_leverage() {
            return;
        }
        let mut others = others.iter();
        let mut draw = || others.next().unwrap_or(&[0.0; WIDTH]);
        if let (Some(path), Some(step)) = (&mut self.rate, step.rate) {
            path.take_step(step, [&shocks[market.members.len()], draw()]);
        }
        for ((path, member), (step, shock)) in
            zip(zip(&mut self.members, &market.members), zip(&step.members, &*shocks))
        {
            let ConstituentPath { k, variance, yield_noise, .. } = path;
            if let (Some(variance), Some(step), Some(process)) =
                (variance, &step.variance, member.variance)
            {
                let rho = process.rho as f32;
                let apart = (1.0 - process.rho.powi(2)).sqrt() as f32;
                let own = draw();
                step.move_variance(variance, &each!(|shock, own| rho * shock + apart * own));
            }
            if let (Some(path), Some(step)) = (&mut *yield_noise, step.yield_noise) {
                path.take_step(step, [draw(), draw()]);
            }
            if market.has_random_carry(member) {
                let [earned, paid] = [&self.rate, yield_noise]
                    .map(|path| path.as_ref().map_or(&ZEROS, |path| &path.last_integral));
                let convexity = step.convexity;
                update!(k, |earned, paid| k + earned - paid + convexity);
            }
        }
    }
}

/// Clamps λ to a range. An undetermined λ is NaN, and becomes the lower end.
pub fn capped(wanted: &Block, [low, high]: [f64; 2]) -> Block {
    lanes!(|wanted| -larger(-larger(wanted, low), -high))
}

struct OnDate<'a> {
    paths: &'a Paths,
    date: &'a Date,
}

impl Observed for OnDate<'_> {
    fn time(&self) -> f64 {
        self.date.time
    }

    fn volatility(&self, asset: usize) -> Block {
        widened(&self.paths.members[asset].volatility)
    }

    fn logarithm(&self, performance: Performance) -> Block {
        let &Self { paths, date } = self;
        let extreme =
            |side: usize| paths.extremes.as_ref().map_or(ZEROS, |extremes| extremes[side]);
        let of_asset = |i: usize| paths.members[i].k.map(|k| k + date.ln_growths[i]);
        match performance {
            Performance::Asset(i) => of_asset(i),
            Performance::Assets(summary) => {
                let total = &mut of_asset(0);
                for (ConstituentPath { k, .. }, &growth) in
                    zip(&paths.members, &date.ln_growths).skip(1)
                {
                    match summary {
                        Summary::Min => update!(total, |k| -larger(-total, -k - growth)),
                        Summary::Max => update!(total, |k| larger(total, k + growth)),
                        Summary::Product => update!(total, |k| total + k + growth),
                    }
                }
                *total
            }
            Performance::Level => paths.level.map(|level| level + date.ln_growth_of_target()),
            Performance::LowestLevel => extreme(0),
            Performance::HighestLevel => extreme(1),
        }
    }
}
