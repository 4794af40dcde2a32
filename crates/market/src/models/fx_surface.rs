//! An FX smile as it is quoted: at the money, with risk reversals and butterflies by delta.

use std::iter::zip;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::by_smile::BySmile;
use super::{
    Bounds, Calibrated, Dynamics, Parameter, Parameters, Plan, Setting, Smile, SmilePoint,
};
use crate::base::{Checked, Field, Shown};
use crate::math::rising_order;
use crate::quotes::delta::DeltaRule;
use crate::quotes::smile::TotalVariance;
use crate::quotes::surface::{self, Quote, Quotes, Smoothing, Surface};
use crate::quotes::{Claim, ExpiryData, OptionType, black};
use crate::time::Time;

const MAX_SLICES: usize = 100;
const VOLATILITIES: [f64; 2] = [1e-6, 10.0];

/// If the arbitrage-free smile misses a quote by more than the first value there is a warning. If it misses by more
/// than the second, the quote is refused.
const MOVES: [f64; 2] = [1e-6, 5e-4];

/// Market butterflies must be matched to the first tolerance, in volatility, within `MAX_FITS` fits. A fit of many
/// slices is itself noisy, so the second tolerance is accepted once the fits stop improving.
const MATCHED: [f64; 2] = [1e-10, 1e-6];
const MAX_FITS: usize = 40;

const SIDES: [OptionType; 2] = [OptionType::Put, OptionType::Call];

#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct FxSurface {
    /// From 1 to 100 slices, in any order. Total variance at a fixed K/F is linear in time between them.
    slices: Vec<FxSlice>,
    /// The delta convention. Default `spot`.
    #[serde(skip_serializing_if = "Option::is_none")]
    delta: Option<DeltaType>,
    /// Whether deltas are net of a premium paid in the foreign currency. Default false.
    #[serde(skip_serializing_if = "Option::is_none")]
    premium_adjusted: Option<bool>,
    /// The at-the-money convention. Default `delta_neutral`.
    #[serde(skip_serializing_if = "Option::is_none")]
    atm_type: Option<AtmType>,
    /// The butterfly convention. Default `smile`.
    #[serde(skip_serializing_if = "Option::is_none")]
    butterfly: Option<ButterflyType>,
    /// Whether the quotes, and their conventions, are those of the reciprocal pair. Default false.
    #[serde(skip_serializing_if = "Option::is_none")]
    inverse: Option<bool>,
}

/// The quotes of one expiry, as decimals: 0.075 is 7.5%.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct FxSlice {
    /// The expiry of these quotes.
    expiry: Time,
    /// The volatility at the money.
    atm: f64,
    /// The 25-delta risk reversal: the call's volatility less the put's.
    rr25: f64,
    /// The 25-delta butterfly.
    bf25: f64,
    /// The 10-delta risk reversal. It requires `bf10`.
    #[serde(skip_serializing_if = "Option::is_none")]
    rr10: Option<f64>,
    /// The 10-delta butterfly.
    #[serde(skip_serializing_if = "Option::is_none")]
    bf10: Option<f64>,
    /// Overrides the surface's delta convention for this expiry, since markets quote forward deltas beyond a year.
    #[serde(skip_serializing_if = "Option::is_none")]
    delta: Option<DeltaType>,
    /// Overrides the surface's at-the-money convention for this expiry.
    #[serde(skip_serializing_if = "Option::is_none")]
    atm_type: Option<AtmType>,
}

/// Whether delta is taken with respect to the `spot` or the `forward`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum DeltaType {
    Spot,
    Forward,
}

/// The at-the-money strike: the strike of a `delta_neutral` straddle, or the `forward`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum AtmType {
    DeltaNeutral,
    Forward,
}

/// With `smile`, the call's volatility is atm + bf + rr / 2. With `market`, the smile gives the price that a
/// strangle has at the one volatility atm + bf.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ButterflyType {
    Smile,
    Market,
}

/// One expiry of the quoted pair.
struct Slice {
    at_expiry: ExpiryData,
    rule: DeltaRule,
    /// The volatility at the money, and its k.
    atm: [f64; 2],
    wings: Vec<Wing>,
}

struct Wing {
    delta: f64,
    reversal: f64,
    quoted: f64,
    /// The smile's butterfly.
    butterfly: f64,
}

impl Slice {
    fn strike(&self, option: OptionType, delta: f64, volatility: f64, at: &Field) -> Checked<f64> {
        let refuse = |fault: &str| {
            let side = if option == OptionType::Call { "call" } else { "put" };
            at.refuse(format_args!("no smile can meet these quotes: the {}-delta {side} has the volatility {}, {fault}", 100.0 * delta, Shown::roughly(volatility)))
        };
        if volatility < VOLATILITIES[0] {
            return Err(refuse("which is not positive"));
        }
        self.rule
            .strike(option, delta, volatility * self.at_expiry.expiry.sqrt())
            .ok_or_else(|| refuse("at which no strike has that delta"))
    }

    /// The quotes in order of the asset's log strike k, which is `sign` times the quoted pair's.
    fn quotes(&self, sign: f64, at: &Field) -> Checked<Quotes> {
        let mut quotes =
            vec![Quote { k: sign * self.atm[1], volatility: self.atm[0], weight: 1.0 }];
        for (wing, option) in self.wings.iter().flat_map(|wing| SIDES.map(|option| (wing, option)))
        {
            let volatility = self.atm[0] + wing.butterfly + 0.5 * option.sign() * wing.reversal;
            quotes.push(Quote {
                k: sign * self.strike(option, wing.delta, volatility, at)?,
                volatility,
                weight: 1.0,
            });
        }
        quotes.sort_by(|a, b| a.k.total_cmp(&b.k));
        Ok(Quotes { expiry: self.at_expiry.expiry, quotes })
    }

    /// How much a wing's market strangle is worth above its price on a smile, in volatility.
    fn excess(&self, wing: &Wing, smile: impl Fn(f64) -> f64, at: &Field) -> Checked<f64> {
        let volatility = self.atm[0] + wing.quoted;
        let mut excess = 0.0;
        let mut vega = 0.0;
        for option in SIDES {
            let k = self.strike(option, wing.delta, volatility, at)?;
            let [market, own] = [volatility, smile(k)].map(|volatility| {
                black::value(
                    Claim::european(option, k.exp()),
                    1.0,
                    self.at_expiry.expiry,
                    volatility,
                )
            });
            (excess, vega) = (excess + market.price.value - own.price.value, vega + market.vega);
        }
        Ok(excess / vega)
    }
}

impl FxSurface {
    fn check_slice(&self, slice: &FxSlice, setting: Setting, at: &Field) -> Checked<Slice> {
        let at_expiry = setting.at_expiry(&slice.expiry, &at.at("expiry"));
        let atm = at.at("atm").volatility(slice.atm, VOLATILITIES);
        let wing = |delta, names: [&str; 2], values: [f64; 2]| {
            let [reversal, quoted] =
                [0, 1].map(|i| at.at(names[i]).within(values[i], [-10.0, 10.0]));
            Ok(Wing { delta, reversal: reversal?, quoted: quoted?, butterfly: quoted? })
        };
        let outer = match (slice.rr10, slice.bf10) {
            (Some(reversal), Some(butterfly)) => {
                Some(wing(0.1, ["rr10", "bf10"], [reversal, butterfly]))
            }
            (None, None) => None,
            (given, _) => Some(Err(at
                .at(if given.is_none() { "rr10" } else { "bf10" })
                .refuse("is missing: `rr10` and `bf10` go together"))),
        };
        let wings = [wing(0.25, ["rr25", "bf25"], [slice.rr25, slice.bf25])]
            .into_iter()
            .chain(outer)
            .collect::<Checked<_>>()?;
        let at_expiry = at_expiry?;
        let atm = atm?;
        let is_inverse = self.inverse == Some(true);
        let is_spot = slice.delta.or(self.delta) != Some(DeltaType::Forward);
        at.require(at_expiry.is_carried || is_inverse || !is_spot, "has spot deltas, which need the foreign rate: give `spot` and `dividend_yield`, not `forward`")?;
        let foreign = at_expiry.discount * if is_inverse { 1.0 } else { at_expiry.growth };
        let rule = DeltaRule {
            scale: if is_spot { foreign } else { 1.0 },
            is_premium_adjusted: self.premium_adjusted == Some(true),
        };
        let k = if slice.atm_type.or(self.atm_type) == Some(AtmType::Forward) {
            0.0
        } else {
            rule.neutral(atm * at_expiry.expiry.sqrt())
        };
        Ok(Slice { at_expiry, rule, atm: [atm, k], wings })
    }

    /// The surface fitted to the quotes, and the quotes themselves, ordered by expiry and with their expiry data.
    fn solve(&self, setting: Setting, at: &Field) -> Checked<(Surface, Vec<SmilePoint>)> {
        let at = at.at("slices");
        let count = self.slices.len();
        let sign = if self.inverse == Some(true) { -1.0 } else { 1.0 };
        at.require(
            (1..=MAX_SLICES).contains(&count),
            format_args!("must have from 1 to {MAX_SLICES} slices, not {count}"),
        )?;
        let mut slices = at.each(&self.slices, |slice, at| self.check_slice(slice, setting, at))?;
        let indices = rising_order(&slices, |slice| slice.at_expiry.expiry);
        for &[earlier, later] in indices.array_windows() {
            at.at(later).at("expiry").require(
                slices[later].at_expiry.expiry > slices[earlier].at_expiry.expiry,
                "is the expiry of another slice too",
            )?;
        }
        let mut unmet = 0;
        let mut earlier = f64::INFINITY;
        for _ in 0..MAX_FITS {
            let quotes = indices
                .iter()
                .map(|&index| slices[index].quotes(sign, &at.at(index)))
                .collect::<Checked<Vec<_>>>()?;
            let fitted = at.work(|context| surface::fit(&quotes, Smoothing::Never, context))?;
            let volatility = |k: f64, expiry: f64| (fitted.at(k, expiry)[0] / expiry).sqrt();
            let mut worst = 0.0;
            for (index, slice) in slices
                .iter_mut()
                .enumerate()
                .filter(|_| self.butterfly == Some(ButterflyType::Market))
            {
                for wing in 0..slice.wings.len() {
                    let excess = slice.excess(
                        &slice.wings[wing],
                        |k| volatility(sign * k, slice.at_expiry.expiry),
                        &at.at(index),
                    )?;
                    slice.wings[wing].butterfly += excess;
                    (worst, unmet) =
                        if excess.abs() > worst { (excess.abs(), index) } else { (worst, unmet) };
                }
            }
            let has_stalled = worst > 0.7 * std::mem::replace(&mut earlier, worst);
            if worst < MATCHED[usize::from(has_stalled)] {
                let mut points = Vec::new();
                for (&index, Quotes { expiry, quotes }) in zip(&indices, &quotes) {
                    let moved = quotes
                        .iter()
                        .map(|quote| (volatility(quote.k, *expiry) - quote.volatility).abs())
                        .fold(0.0, f64::max);
                    review(moved, &at.at(index))?;
                    let at_expiry = slices[index].at_expiry;
                    points.extend(quotes.iter().map(|quote| SmilePoint {
                        at_expiry,
                        strike: at_expiry.forward * quote.k.exp(),
                        volatility: quote.volatility,
                        weight: 1.0,
                    }));
                }
                return Ok((fitted, points));
            }
        }
        Err(at.at(unmet).refuse("no smile can meet these quotes: none without arbitrage has this market butterfly together with this risk reversal"))
    }

    /// The quotes converted from deltas to strikes, ordered by expiry and then by strike.
    pub fn quotes(&self, setting: Setting, at: &Field) -> Checked<Vec<SmilePoint>> {
        self.solve(setting, at).map(|(_, points)| points)
    }
}

fn review(moved: f64, at: &Field) -> Checked<()> {
    let shown = Shown::roughly(moved);
    at.require(moved <= MOVES[1], format_args!("no smile can meet these quotes: they have arbitrage, among themselves or with another expiry, and one would have to move by {shown}"))?;
    if moved > MOVES[0] {
        at.warn(
            "quotes_moved",
            format_args!("to be free of arbitrage, a volatility moved by {shown}."),
        );
    }
    Ok(())
}

impl Parameters for FxSurface {
    fn check(&self, setting: Setting, at: &Field) -> Checked<Arc<dyn Dynamics>> {
        Ok(Arc::new(BySmile::new(Arc::new(self.solve(setting, at)?.0), None)))
    }
}

impl Calibrated for FxSurface {
    const PARAMETERS: &[Parameter] = &[];

    fn plan(_: &Smile, _: &Bounds, _: Option<&Self>, root: &Field) -> Checked<Plan> {
        Err(root.at("family").refuse("cannot be fx_surface, which is a way of quoting and needs no fit. Use `surface` to keep quotes by strike"))
    }
}
