//! Columns that are known by their cells: a header such as `Type`, `Side` or `Position` says too little.

use super::cells::Cells;
use super::names::{self, SIGNS, key};
use crate::sheet::number;

/// The words of a header under which one letter is enough for a side.
const SIDED: [&str; 9] =
    ["buy", "sell", "bought", "sold", "long", "short", "side", "sign", "direction"];

pub fn rename(cells: &mut Cells) {
    for column in 0..cells.titles.len() {
        let title = cells.title(column);
        let is_settled = title.instructed.is_some()
            || title.is_hidden
            || title.means("id")
            || title.means("name");
        if let Some(name) = meaning(column, cells).filter(|_| !is_settled) {
            cells.titles[column] = cells.titles[column].renamed(name);
        }
    }
}

fn meaning(column: usize, cells: &Cells) -> Option<&'static str> {
    let title = cells.title(column);
    let is_vague = ["type", "buy_sell", "option"].iter().any(|meaning| title.means(meaning))
        || SIDED.iter().any(|word| title.has_word(word));
    let has = |word: &str| cells.column(column).any(|cell| names::word(cell, [word]).is_some());
    let holds = |words: [&str; 2]| {
        let are_letters_enough = is_vague || words.into_iter().all(has);
        cells.mostly(column, |cell| {
            (are_letters_enough || cell.len() > 2) && names::word(cell, words).is_some()
        })
    };
    let is_side = |cell: &str| {
        cell != "P" && names::word(cell, ["payer", "receiver", "up", "down"]).is_some()
    };
    let is_style = |cell: &str| {
        ["european", "american", "bermudan"]
            .iter()
            .any(|style| key(cell).len() > 3 && style.starts_with(&key(cell)))
    };
    if cells.column(column).any(is_side) {
        (!title.means("side") && holds(["payer", "receiver"])).then_some("side")
    } else if holds(SIGNS) {
        Some("buy_sell")
    } else if holds(["call", "put"]) {
        (!title.means("option")).then_some("option")
    } else if title.is("cp") && cells.mostly(column, |cell| cell.len() > 1) {
        Some("counterparty")
    } else if cells.mostly(column, |cell| number::currency(cell) == Some(cell)) {
        (!title.means("asset") && !title.means("currency")).then_some("currency")
    } else {
        (!title.is_known() && cells.mostly(column, is_style)).then_some("exercise")
    }
}
