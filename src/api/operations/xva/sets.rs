//! Grouping a request's trades into netting sets, and giving each set its agreement.

use std::collections::{HashMap, HashSet};

use serde::Deserialize;
use utoipa::ToSchema;

use crate::api::position::{Book, Position};
use crate::base::spelling::advice;
use crate::base::{Checked, Field, Id, quoted};
use crate::market::MarketData;
use crate::risk::exposure::CollateralSpec;
use crate::risk::xva::{NettingSetSpec, Set, Setting, Terms};
use crate::time::AsOf;

const MAX_NETTING_SETS: usize = 10_000;

/// The collateral of one netting set, for those who keep agreements in a list of their own.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Agreement)]
pub struct AgreementSpec {
    /// The `name` of the netting set. It may be left out if the counterparty has only one.
    netting_set: Option<String>,
    /// The name of the set's credit.
    counterparty: Option<String>,
    /// The terms, with amounts in the first currency. Default none.
    collateral: Option<CollateralSpec>,
}

struct Sets<'a> {
    all: Vec<Set>,
    /// How many of them the request lists. The others are made for the trades that name them.
    listed: usize,
    by_name: HashMap<String, usize>,
    by_counterparty: HashMap<usize, Vec<usize>>,
    market: &'a MarketData,
    today: &'a AsOf,
}

/// The sets with their trades, and the label of every trade.
pub fn check(
    specs: Vec<NettingSetSpec>,
    agreements: Vec<AgreementSpec>,
    trades: Vec<Position<Terms>>,
    (market, today): (&MarketData, &AsOf),
    root: &Field,
) -> Checked<(Vec<Set>, Vec<Option<Id>>)> {
    let (by_name, by_counterparty) = Default::default();
    let listed = specs.len();
    let mut sets = Sets { all: Vec::new(), listed, by_name, by_counterparty, market, today };
    let (at, trades_at) = (root.at("netting_sets"), root.at("trades"));
    at.require(listed > 0 || !trades.is_empty(), "needs at least one netting set")?;
    at.at_most(listed, MAX_NETTING_SETS, "netting sets")?;
    let places = at.each(specs, |spec, at| sets.add(spec, at, "name")).and_then(|_| {
        trades_at.each(&trades, |Position { terms, .. }, at| {
            Ok((sets.of_trade(terms, at)?, terms.new == Some(true)))
        })
    });
    let setting = Setting { market, today, pairs: root.pointer().at("market").at("fx") };
    let book = Book::check(trades, &trades_at, |terms, at| terms.check(&setting, at));
    let places = places?;
    let mut agreed = HashSet::new();
    root.at("agreements").each(agreements, |own, at| sets.agree(own, &mut agreed, at))?;

    let (Book { trades, ids }, mut sets) = (book?, sets.all);
    for (trade, (set, is_new)) in trades.into_iter().zip(places) {
        sets[set].new_trades.extend(is_new.then_some(trade.index));
        sets[set].trades.push(trade);
    }
    let empty = (0..listed).filter(|&set| sets[set].trades.is_empty());
    at.warn_of_items(empty, "no_trades", "some have no trades.");
    Ok((sets, ids))
}

impl Sets<'_> {
    /// `field` is the one that gives the name.
    fn add(&mut self, spec: NettingSetSpec, at: &Field, field: &'static str) -> Checked<usize> {
        let (set, index) = (spec.check(self.market, self.today, at, field)?, self.all.len());
        at.at(field).require(
            self.by_name.insert(set.name.clone(), index).is_none(),
            format_args!("is {}, as is the name of another netting set", quoted(&set.name)),
        )?;
        self.by_counterparty.entry(set.counterparty).or_default().push(index);
        self.all.push(set);
        Ok(index)
    }

    fn credit(&self, name: &str, at: &Field) -> Checked<usize> {
        self.market.credits.check_name(name, "credit", &at.at("counterparty"))
    }

    /// The set of this name, which must be the counterparty's.
    fn named(&self, name: &str, counterparty: Option<&str>, at: &Field) -> Checked<usize> {
        let index = *self.by_name.get(name).ok_or_else(|| {
            let names = self.all.iter().map(|set| set.name.as_str());
            let advice = std::fmt::from_fn(|f| f.write_str(&advice(name, names.clone())));
            at.at("netting_set").refuse(format_args!(
                "is {}, which is no netting set of the request: {advice}",
                quoted(name)
            ))
        })?;
        let own = &self.market.credits.names()[self.all[index].counterparty];
        at.at("counterparty").require(
            counterparty.is_none_or(|given| given == own),
            format_args!("must be {}, whose netting set {} is", quoted(own), quoted(name)),
        )?;
        Ok(index)
    }

    /// The counterparty's one set, if it has any.
    fn only(&self, counterparty: &str, at: &Field) -> Checked<Option<usize>> {
        let own = self.by_counterparty.get(&self.credit(counterparty, at)?);
        at.at("netting_set").require(
            own.is_none_or(|own| own.len() == 1),
            format_args!("is missing, and {} has several", quoted(counterparty)),
        )?;
        Ok(own.map(|own| own[0]))
    }

    fn of_trade(&mut self, terms: &Terms, at: &Field) -> Checked<usize> {
        let (name, counterparty) = match (terms.netting_set.as_deref(), &terms.counterparty) {
            (name, Some(counterparty)) => (name, counterparty.as_str()),
            (Some(name), None) if self.listed > 0 => return self.named(name, None, at),
            (None, None) if self.listed == 1 => return Ok(0),
            (None, None) if self.listed > 1 => {
                let fault = "is missing: with several netting sets, each trade must name its own, or its `counterparty`";
                return Err(at.at("netting_set").refuse(fault));
            }
            _ => {
                let fault = "is missing: without `netting_sets`, each trade must name its own";
                return Err(at.at("counterparty").refuse(fault));
            }
        };
        if self.listed > 0 {
            // A misspelt name must not become a set without collateral.
            if let Some(name) = name {
                return self.named(name, Some(counterparty), at);
            } else if let Some(index) = self.only(counterparty, at)? {
                return Ok(index);
            }
            let message = "its counterparty has no set in `netting_sets`, and so gets a new one.";
            at.warn_of_each("netting_set_added", message);
        } else if self.by_name.contains_key(name.unwrap_or(counterparty)) {
            return self.named(name.unwrap_or(counterparty), Some(counterparty), at);
        }
        let field = if name.is_some() { "netting_set" } else { "counterparty" };
        at.at(field).require(
            self.all.len() < MAX_NETTING_SETS,
            format_args!("would make more than {MAX_NETTING_SETS} netting sets"),
        )?;
        self.add(NettingSetSpec::new(name, counterparty), at, field)
    }

    /// `agreed` has the sets of the earlier agreements.
    fn agree(
        &mut self,
        own: AgreementSpec,
        agreed: &mut HashSet<usize>,
        at: &Field,
    ) -> Checked<()> {
        let index = match (own.netting_set.as_deref(), own.counterparty.as_deref()) {
            (Some(name), counterparty) => Some(self.named(name, counterparty, at)?),
            (None, Some(counterparty)) => self.only(counterparty, at)?,
            (None, None) => return Err(at.refuse("needs a `netting_set` or a `counterparty`")),
        };
        let collateral = CollateralSpec::check(own.collateral, self.today, &at.at("collateral"))?;
        let Some(index) = index else {
            at.warn_of_each("unused_setting", "its counterparty has no netting set.");
            return Ok(());
        };
        let set = &mut self.all[index];
        at.require(
            agreed.insert(index) && !set.collateral.is_agreed,
            format_args!("is a second agreement of the netting set {}", quoted(&set.name)),
        )?;
        set.collateral = collateral;
        Ok(())
    }
}
