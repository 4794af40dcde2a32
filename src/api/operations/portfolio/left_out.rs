//! The trades that `skip_invalid` leaves out, and their faults.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::api::position::stand_in;
use crate::api::problem::Problem;
use crate::base::{Checked, Context, Error, Fault, Field, MAX_FAULTS, Pointer, Result};

/// The most trades that may fail to fit the schema. Faults are found a thousand at a time, each by reading it all again.
const MOST_UNREADABLE: usize = 20 * MAX_FAULTS;

pub struct LeftOut {
    /// By the index of the trade.
    faults: BTreeMap<usize, Vec<Fault>>,
    list: Pointer,
    /// The row of each trade, if a file gave them.
    rows: Vec<u32>,
}

impl LeftOut {
    /// `faults` are those of the trades that do not fit the schema. Those of a file's unread rows are added.
    pub fn new(mut faults: BTreeMap<usize, Vec<Fault>>, list: &Field) -> Self {
        let rows = list.file_rows().unwrap_or_default().to_vec();
        for (row, fault) in
            list.work(|context| Ok(context.unread_rows().to_vec())).unwrap_or_default()
        {
            let index = rows.partition_point(|&own| own < row);
            faults
                .entry(index)
                .or_default()
                .push(Fault::new(list.pointer().at(index), fault.detail));
        }
        Self { faults, list: list.pointer(), rows }
    }

    /// Checks the trade `at`, unless it is already left out. If it has a fault, it is left out from now on.
    pub fn unless_faulty<T>(
        &mut self,
        index: usize,
        at: &Field,
        check: impl FnOnce(&Field) -> Checked<T>,
    ) -> Option<T> {
        if self.faults.contains_key(&index) {
            return None;
        }
        at.set_aside(check).map_err(|faults| self.add(index, faults)).ok()
    }

    pub fn add(&mut self, index: usize, faults: Vec<Fault>) {
        self.faults.insert(index, faults);
    }

    /// The problem of a trade that is left out, with a warning of it.
    pub fn problem(&self, index: usize, context: &Context) -> Problem {
        let mut faults = self.faults.get(&index).cloned().unwrap_or_default();
        if let Some(row) = self.rows.get(index) {
            faults
                .iter_mut()
                .filter(|fault| !fault.detail.contains(" in row "))
                .for_each(|fault| fault.detail += &format!(" (row {row} of the file)"));
        }
        context.warn_at(self.list.at(index), "trades_left_out", || {
            format!("{} of the trades could not be priced, and no total includes them. Each has a `problem`.", self.faults.len())
        });
        Error::Invalid(faults).into()
    }
}

/// The request with a stand-in for each trade that has one of these faults, which are added to `unreadable`. If that
/// would not mend the request, or it does not ask for this, the faults refuse it.
pub fn with_stand_ins(
    text: &str,
    faults: Vec<Fault>,
    unreadable: &mut BTreeMap<usize, Vec<Fault>>,
) -> Result<String> {
    let trade_of = |fault: &Fault| {
        fault.pointer.strip_prefix("/trades/")?.split('/').next()?.parse::<usize>().ok()
    };
    let is_new =
        |fault: &Fault| trade_of(fault).is_some_and(|index| !unreadable.contains_key(&index));
    let may_mend = !faults.is_empty()
        && faults.iter().all(is_new)
        && unreadable.len() < MOST_UNREADABLE
        && text.contains("skip_invalid");
    let tree = may_mend.then(|| serde_json::from_str::<Value>(text).ok()).flatten();
    let Some(mut tree) = tree.filter(|tree| tree["skip_invalid"] == true) else {
        return Err(Error::Invalid(faults));
    };
    for (index, fault) in faults.into_iter().filter_map(|fault| Some((trade_of(&fault)?, fault))) {
        if let Some(trade) = tree["trades"].get_mut(index) {
            let id = trade.get("id").filter(|id| id.is_string() || id.is_number());
            *trade = stand_in(id.cloned());
        }
        unreadable.entry(index).or_default().push(fault);
    }
    Ok(tree.to_string())
}
