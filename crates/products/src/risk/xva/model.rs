//! Chooses what to simulate, and how each trade is valued along the paths.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Contract, Plan, Set, Xva};
use crate::base::{Context, Error, Result, parallel};
use crate::engines::Trade;
use crate::engines::grid::Payoff;
use crate::market::MarketData;
use crate::math::sorted_distinct;
use crate::products::path_dependent::Resolution;
use crate::risk::exposure::{
    ClosedForm, Dynamics, Factors, MAX_BOND_DEVIATION, NettingSet, Timeline,
};
use crate::risk::portfolio::Wanted;

/// A lognormal spot's volatility is fitted at least this often, in years, and no more often than the second.
const KNOT_GAPS: [f64; 2] = [0.5, 1e-6];

/// The parts of the market that some trades rest on.
#[derive(Clone, Default)]
pub struct Dependencies {
    pub currencies: BTreeSet<usize>,
    /// With the pair of each of those currencies.
    pub assets: BTreeSet<usize>,
    pub curves: BTreeSet<usize>,
}

impl Dependencies {
    pub fn of<'a>(
        trades: impl IntoIterator<Item = &'a Trade<Contract>>,
        market: &MarketData,
    ) -> Self {
        let mut all = Self { currencies: [0].into(), ..Self::default() };
        for trade in trades {
            all.currencies.extend(trade.contract.currencies(market));
            match &trade.contract {
                Contract::OnRates(own) => {
                    all.curves.extend(own.swap().legs.iter().map(|leg| leg.projection))
                }
                Contract::OnAsset(asset, _) => all.assets.extend([asset]),
                Contract::Expired => {}
            }
        }
        for &currency in &all.currencies {
            all.assets.extend(market.pair_of(currency).map(|(pair, _)| pair));
            all.curves.extend(market.curves_of_swaptions(currency).chain([currency]));
        }
        all
    }
}

impl Xva {
    fn trades(&self) -> impl Iterator<Item = &Trade<Contract>> + Clone {
        self.sets.iter().flat_map(|set| &set.trades)
    }

    /// For each asset of the market, whether a trade rests on it.
    pub fn used_assets(sets: &[Set], market: &MarketData) -> Vec<bool> {
        let used = Dependencies::of(sets.iter().flat_map(|set| &set.trades), market).assets;
        (0..market.assets.len()).map(|asset| used.contains(&asset)).collect()
    }

    fn factors(&self) -> Result<Factors> {
        let market = &self.market;
        let used = Dependencies::of(self.trades(), market);
        let mut noises = Vec::new();
        for &currency in &used.currencies {
            noises.extend(
                Some((currency, &market.rates_of(currency)?.noise))
                    .filter(|(_, noise)| noise.is_stochastic()),
            );
        }
        // A bucket of vega by moneyness gives even a flat volatility a smile.
        let moves_skews = self.wanted.as_ref().is_some_and(Wanted::moves_skews);
        let is_lognormal = |&asset: &usize| match noises.is_empty() {
            true => market.assets[asset].lognormal_variance(1.0).is_some() && !moves_skews,
            false => !market.assets[asset].is_plain_heston(),
        };
        let lognormal = Vec::from_iter(used.assets.iter().copied().filter(is_lognormal));
        let horizon = self.trades().map(|trade| trade.expiry).fold(0.0, f64::max);
        let expiries = self.trades().filter(|trade| match trade.contract.plain() {
            Some((_, flow)) => matches!(flow.payoff, Payoff::Option { .. }),
            None => matches!(trade.contract, Contract::OnAsset(..)),
        });
        let changes = noises.iter().flat_map(|(_, noise)| noise.step_ends());
        let times = self.timing.dates.iter().copied().chain(changes).filter(|&time| time < horizon);
        let times = times
            .chain(expiries.map(|trade| trade.expiry))
            .chain([0.0, horizon.max(2.0 * KNOT_GAPS[1])]);
        let cut = |&[from, to]: &[f64; 2]| {
            let count = ((to - from) / KNOT_GAPS[0] - 0.1).ceil().max(1.0);
            (1..count as usize)
                .map(move |part| from + (to - from) * part as f64 / count)
                .chain([to])
        };
        let mut times = sorted_distinct(times);
        times.dedup_by(|next, kept| *next - *kept < KNOT_GAPS[1]);
        Ok(Factors {
            currencies: noises.iter().map(|&(currency, _)| currency).collect(),
            assets: used.assets.iter().copied().collect(),
            recorded: used.assets.into_iter().collect(),
            knots: times.array_windows().filter(|_| !lognormal.is_empty()).flat_map(cut).collect(),
            lognormal,
            horizon,
        })
    }

    /// A set as the engine takes it, with only those of its trades that are wanted.
    pub(super) fn netting_set(
        &self,
        set: &Set,
        is_wanted: impl Fn(usize) -> bool,
        factors: &Factors,
    ) -> NettingSet {
        let (mut on_grids, mut closed_form) = (Vec::new(), Vec::new());
        let trades =
            set.trades.iter().filter(|trade| is_wanted(trade.index) && trade.contract.is_live());
        for (index, trade) in trades.enumerate() {
            let has_formula = |(asset, flow): &(usize, crate::engines::grid::Flow)| {
                !matches!(flow.payoff, Payoff::Option { .. })
                    || factors.lognormal.binary_search(asset).is_ok()
            };
            let position = Trade { index, ..trade.with_contract(()) };
            match (&trade.contract, trade.contract.plain().filter(has_formula)) {
                (_, Some((asset, flow))) => {
                    closed_form.push(position.with_contract(ClosedForm::OnAsset(asset, flow)))
                }
                (Contract::OnRates(own), _) => {
                    closed_form.push(position.with_contract(ClosedForm::OnRates(own.clone())))
                }
                (Contract::OnAsset(asset, own), _) => {
                    on_grids.push(position.with_contract((*asset, (**own).clone())))
                }
                (Contract::Expired, _) => {}
            }
        }
        let credit = |credit: usize| Arc::clone(&self.market.credits[credit]);
        NettingSet {
            assets: BTreeSet::from_iter(on_grids.iter().map(|trade| trade.contract.0))
                .into_iter()
                .collect(),
            on_grids: on_grids.into(),
            closed_form: closed_form.into(),
            counterparty: credit(set.counterparty),
            own: self.own.map(credit),
            funding: self.funding.clone(),
            collateral: set.collateral,
            has_even_dates: self.timing.is_even,
            keeps_paths: set.wrong_way.is_some(),
            resolution: Resolution::default(),
            sensitivities: Vec::new(),
            with_contributions: self.with_contributions,
            with_buckets: false,
        }
    }

    /// Refuses the longest trade in a currency if its bonds vary too much.
    pub(super) fn check_lengths(&self, dynamics: &Dynamics) -> Result<()> {
        for &currency in &dynamics.factors.currencies {
            let own = self
                .trades()
                .filter(|trade| trade.contract.currencies(&self.market).contains(&currency));
            let noise = dynamics.noise(currency);
            if let Some(trade) = own.max_by(|a, b| a.expiry.total_cmp(&b.expiry))
                && noise.greatest_deviation(trade.expiry) * noise.duration(trade.expiry)
                    > MAX_BOND_DEVIATION
            {
                return Err(Error::invalid(
                    trade.pointer,
                    "is too long for the short rate's volatility (0.01 is 100 basis points)",
                ));
            }
        }
        Ok(())
    }
}

impl Contract {
    pub(super) fn is_live(&self) -> bool {
        !matches!(self, Self::Expired)
    }
}

impl<'a> Plan<'a> {
    pub fn new(xva: &'a Xva, context: &Context) -> Result<Self> {
        let dynamics = Dynamics::new(xva.market.clone(), xva.factors()?, xva.today, context)?;
        xva.check_lengths(&dynamics)?;
        let of_set = |set: &Set| {
            context.poll()?;
            Ok((
                Arc::new(xva.netting_set(set, |_| true, &dynamics.factors)),
                Dependencies::of(&set.trades, &xva.market),
            ))
        };
        let (sets, dependencies): (Vec<_>, _) =
            parallel::try_map(&xva.sets, of_set)?.into_iter().unzip();
        let timeline = Timeline::new(&xva.timing, &dynamics, &sets, context)?;
        Ok(Self { xva, dynamics: dynamics.into(), timeline: timeline.into(), sets, dependencies })
    }

    /// Whether one pass backwards gives all of a set's first derivatives.
    pub fn is_pathwise(&self, set: usize) -> bool {
        let is_normal = |asset| self.dynamics.factors.lognormal.binary_search(asset).is_ok();
        self.sets[set].is_smooth() && self.dependencies[set].assets.iter().all(is_normal)
    }
}
