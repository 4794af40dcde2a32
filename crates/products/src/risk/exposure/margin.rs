//! Exposure at one date under an agreement that is not plain, from a path's accounts.

use std::iter::zip;

use super::account::{Account, Term};
use super::{Collateral, NettingSet, ZEROS};
use crate::math::simd::{WideBlock, update};

#[derive(Clone, Copy)]
pub struct Margin {
    /// The agreement as it stands at the date.
    pub collateral: Collateral,
    /// The date before, and this one.
    pub span: [f64; 2],
    /// Whether the exposure spike after a payment is weighted by its own length, not by a date's interval.
    pub spreads_spikes: bool,
}

impl Margin {
    pub fn new(set: &NettingSet, span: [f64; 2]) -> Self {
        Self { collateral: set.collateral.on(span[1]), span, spreads_spikes: set.spreads_spikes() }
    }

    /// No payment before this time matters to this date or a later one.
    pub fn earliest_payment(self) -> f64 {
        self.span[0] - 2.0 * self.collateral.margin_period
    }

    /// The terms of the exposure that counts in the adjustments.
    pub fn terms(self, account: &Account) -> Vec<Term> {
        Some(self.spread(account))
            .filter(|spikes| !spikes.is_empty())
            .unwrap_or_else(|| vec![self.at_date()])
    }

    /// The exposure at the date itself.
    fn at_date(self) -> Term {
        (1.0, (!self.collateral.withholds_flows).then_some(self.span[1]))
    }

    pub fn balance(self, account: &Account) -> WideBlock {
        let collateral = self.collateral;
        let call = account.call();
        match collateral.has_been_called(self.span[1]) {
            true => call.balance,
            false => [collateral.call(call.value[0]); _],
        }
    }

    pub fn owed(self, account: &Account, made_by: Option<f64>) -> WideBlock {
        account.owed(self.span[1], self.collateral.margin_period, made_by)
    }

    fn add(
        self,
        side: f64,
        (weight, made_by): Term,
        account: &Account,
        balance: &WideBlock,
        total: &mut WideBlock,
    ) {
        let owed = &self.owed(account, made_by);
        let collateral = self.collateral;
        update!(total, |owed, balance| total + weight * collateral.exposure(side, owed, balance));
    }

    /// The exposure in the state that each path has drawn.
    pub fn exposure(self, side: f64, account: &Account) -> WideBlock {
        let mut total = ZEROS;
        self.add(side, self.at_date(), account, &self.balance(account), &mut total);
        total
    }

    /// Corrects `mean`, which averages over the trades' states with every call met in full and all flows paid. The
    /// average is smooth in the market, so where possible only a correction is taken from the drawn state.
    pub fn correct(self, side: f64, account: &Account, mean: &mut WideBlock) {
        let collateral = self.collateral;
        if collateral.withholds_flows {
            *mean = self.exposure(side, account);
        } else if collateral.minimum_transfer > 0.0 {
            let in_full = &mut { ZEROS };
            let called = &account.call().value;
            update!(in_full, |called| collateral.call(called));
            self.add(side, (-1.0, self.at_date().1), account, in_full, mean);
            self.add(side, self.at_date(), account, &self.balance(account), mean);
        }
    }

    /// What the spikes add to the exposure that counts in the CVA, beyond that at the date.
    pub fn spikes(self, side: f64, account: &Account) -> Option<WideBlock> {
        let spikes = Some(self.spread(account)).filter(|spikes| !spikes.is_empty())?;
        let mut total = ZEROS;
        let balance = self.balance(account);
        for term in spikes.into_iter().chain([(-1.0, self.at_date().1)]) {
            self.add(side, term, account, &balance, &mut total);
        }
        Some(total)
    }

    fn spread(self, account: &Account) -> Vec<Term> {
        if self.spreads_spikes {
            account.spikes(self.span, self.collateral.margin_period)
        } else {
            Vec::new()
        }
    }

    /// Each trade's share of `exposure`. Where the set is exposed, a trade gets what it is owed minus the collateral
    /// that its own value called for. The rest, such as an independent amount, is split by absolute value.
    pub fn share_out(
        self,
        exposure: &WideBlock,
        set: &Account,
        trades: &[Account],
    ) -> Vec<WideBlock> {
        let collateral = self.collateral;
        let balance = &self.balance(set);
        let called = &set.call().value;
        let secured = &mut { ZEROS };
        update!(secured, |balance, called| {
            if called == 0.0 {
                0.0
            } else {
                (collateral.held(1.0, balance) / called).clamp(0.0, 1.0)
            }
        });
        let mut shares = vec![ZEROS; trades.len()];
        for (weight, made_by) in self.terms(set) {
            let counts = &mut self.owed(set, made_by);
            update!(counts, |balance| if collateral.exposure(1.0, counts, balance) > 0.0 {
                weight
            } else {
                0.0
            });
            for (share, trade) in zip(&mut shares, trades) {
                let owed = &self.owed(trade, made_by);
                let called = &trade.call().value;
                update!(share, |counts, owed, secured, called| share
                    + counts * (owed - secured * called));
            }
        }
        let size =
            |trade: &Account| trade.call().value.map(|value| value.abs() + f64::MIN_POSITIVE);
        let (left, sizes) = (&mut { *exposure }, &mut { ZEROS });
        for (share, trade) in zip(&shares, trades) {
            let own = &size(trade);
            update!(left, |share| left - share);
            update!(sizes, |own| sizes + own);
        }
        for (share, trade) in zip(&mut shares, trades) {
            let own = &size(trade);
            update!(share, |left, own, sizes| share + left * (own / sizes));
        }
        shares
    }
}
