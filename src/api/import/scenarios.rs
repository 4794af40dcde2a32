//! Scenarios from a file: a row each with a column for each shift, or a row for each shift.

use serde_json::{Value, json};

use super::cells::{Cells, refuse_unused};
use super::list::List;
use super::names::{key, look_up};
use super::source::Source;
use super::title::{Title, words};
use crate::api::request::{Form, Node};
use crate::base::Checked;
use crate::sheet::{self, Row};

/// Each type of shift, with the words for it in a header.
const KINDS: [(&str, &str); 7] = [
    ("spot", "spot spots price prices equity equities return returns"),
    ("fx", "fx"),
    ("volatility", "volatility volatilities vol vols iv"),
    ("rate", "rate rates curve ir"),
    ("correlation", "correlation correlations corr correl"),
    ("credit", "credit"),
    ("time", "time"),
];

/// Words of a header that say nothing more.
const FILLERS: [&str; 15] = [
    "shift", "shock", "move", "change", "all", "implied", "%", "pct", "percent", "bp", "bps",
    "years", "days", "points", "pts",
];

/// The usual move of each type is below this. Larger ones are levels, or lack their unit.
fn largest_usual(kind: &str) -> f64 {
    match kind {
        "rate" | "credit" => 0.1,
        "time" => f64::INFINITY,
        _ => 1.0,
    }
}

/// The names of the market, each with the type of shift that it has when a header says no more.
fn market_names(request: Node) -> Vec<(String, &'static str)> {
    let lists = [
        ("assets", "name", "spot"),
        ("fx", "pair", "fx"),
        ("currencies", "name", "rate"),
        ("indices", "name", "rate"),
        ("credits", "name", "credit"),
    ];
    let names = |(list, field, kind)| {
        let items = request
            .get("market")
            .and_then(|market| market.get(list))
            .map(|list| list.items())
            .unwrap_or_default();
        items.into_iter().filter_map(move |own| Some((own.get(field)?.read()?, kind)))
    };
    lists.into_iter().flat_map(names).collect()
}

/// The shift that a header names, without its size. It has up to two names and a type, in any order.
fn shift_of(header: &str, names: &[(String, &'static str)]) -> Option<Value> {
    let words = words(header);
    let (mut named, mut kinds, mut start) = (Vec::new(), Vec::new(), 0);
    while start < words.len() {
        let name = |end: usize| {
            Some((
                end,
                names.iter().find(|(name, _)| key(name) == key(&words[start..end].concat()))?,
            ))
        };
        // A unit such as `%` has no letters, and must not be taken for the end of a name.
        let found = (start + 1..=words.len())
            .rev()
            .filter(|_| !key(&words[start]).is_empty())
            .find_map(name);
        match (found, look_up(&KINDS, &words[start])) {
            (Some((_, name)), _) => named.push(name),
            (None, Some(kind)) => kinds.push(kind),
            (None, None) => FILLERS.contains(&&*words[start]).then_some(())?,
        }
        start = found.map_or(start + 1, |(end, _)| end);
    }
    kinds.dedup();
    match (&kinds[..], &named[..]) {
        ([], [(name, kind)]) => Some(json!({"type": kind, "name": name})),
        ([kind], []) => Some(json!({"type": kind})),
        ([kind] | ["fx", kind], [(name, _)]) if *kind != "time" => {
            Some(json!({"type": kind, "name": name}))
        }
        (["correlation"], [(name, _), (second, _)]) => {
            Some(json!({"type": "correlation", "name": name, "second": second}))
        }
        _ => None,
    }
}

fn is_in_points(title: &Title) -> bool {
    title.has_word("points") || title.has_word("pts")
}

fn sized(shift: &Value, row: Row, column: usize, cells: &Cells) -> Checked<Value> {
    let title = cells.title(column);
    let by = match title.period {
        Some('D') if shift["type"] == "time" => cells.number(row, column)? / 365.0,
        _ if title.power == 0 && is_in_points(title) => {
            cells.scaled(row, column, super::values::PERCENT)?
        }
        _ => cells.number(row, column)?,
    };
    let mut shift = shift.clone();
    shift["by"] = by.into();
    Ok(shift)
}

pub fn read(source: Source, item: &Form) -> Checked<List> {
    let names = market_names(source.request);
    let is_label =
        |title: &Title| ["scenario", "id", "date"].iter().any(|meaning| title.means(meaning));
    let known = |index: &usize| {
        source
            .headers(*index)
            .iter()
            .filter(|cell| {
                shift_of(cell, &names).is_some()
                    || is_label(&Title::of(cell))
                    || Title::of(cell).means("by")
            })
            .count()
    };
    let header = source.top().rev().max_by_key(known).unwrap_or(0);
    let cells = Cells::below(source, header)?;
    if cells.meaning("shifts").next().is_some() {
        return super::records::read(source, item);
    }
    let label =
        ["scenario", "date", "id"].into_iter().find_map(|meaning| cells.meaning(meaning).next());
    let label = label
        .or(cells.title(0).is_blank().then_some(0))
        .inspect(|&column| cells.take(column, "id"));
    let id = |row: Row| {
        label.map_or_else(|| format!("row {}", row.line), |column| row.cell(column).into())
    };
    let mut scenarios: Vec<(u32, String, Vec<Value>)> = Vec::new();
    if let (Some(kind), Some(by)) = (cells.meaning("type").next(), cells.meaning("by").next()) {
        let others = ["name", "second"]
            .map(|name| (name, cells.meaning(name).find(|&column| Some(column) != label)));
        [("type", Some(kind)), ("by", Some(by))]
            .iter()
            .chain(&others)
            .for_each(|(name, column)| column.iter().for_each(|&column| cells.take(column, name)));
        cells.each(|row| {
            let word = look_up(&KINDS, &key(row.cell(kind)))
                .map_or_else(|| cells.word(row, kind, KINDS.map(|(kind, _)| kind)), Ok);
            let mut shift = json!({"type": word?});
            for (name, cell) in others
                .iter()
                .filter_map(|&(name, column)| Some((name, row.cell(column?))))
                .filter(|(_, cell)| !cell.is_empty())
            {
                shift[name] = cell.into();
            }
            let (id, shift) = (id(row), sized(&shift, row, by, &cells)?);
            match scenarios.iter_mut().rev().find(|(_, own, _)| id.is_empty() || *own == id) {
                Some((.., shifts)) => shifts.push(shift),
                None => scenarios.push((row.line, id, vec![shift])),
            }
            Ok(())
        })?;
    } else {
        let shifts = columns_of_shifts(label, header, &names, &cells)?;
        cells.each(|row| {
            let given = shifts.iter().filter(|(column, _)| !row.cell(*column).is_empty());
            let shifts = given
                .map(|(column, shift)| sized(shift, row, *column, &cells))
                .collect::<Checked<_>>()?;
            scenarios.push((row.line, id(row), shifts));
            Ok(())
        })?;
    }
    let mut list = List::default();
    scenarios
        .into_iter()
        .for_each(|(line, id, shifts)| list.push(line, json!({"id": id, "shifts": shifts})));
    list.closed(source.at)
}

fn columns_of_shifts(
    label: Option<usize>,
    header: usize,
    names: &[(String, &'static str)],
    cells: &Cells,
) -> Checked<Vec<(usize, Value)>> {
    let headers = cells.source.headers(header);
    let columns = (0..headers.len())
        .filter(|&column| Some(column) != label && !cells.title(column).is_hidden);
    let shifts = Vec::from_iter(columns.filter_map(|column| {
        Some((
            column,
            shift_of(cells.title(column).instructed.as_deref().unwrap_or(headers[column]), names)?,
        ))
    }));
    cells.source.at.require(
        !shifts.is_empty(),
        "comes from a file with no column of shifts. Name each by a name of the market, by a type such as `spot` or `volatility`, or by both",
    )?;
    for (place, (column, shift)) in shifts.iter().enumerate() {
        let kind = shift["type"].as_str().unwrap_or_default();
        cells.take(*column, kind);
        let Some(row) = cells.rows().find(|row| !sheet::is_missing(row.cell(*column))) else {
            continue;
        };
        if shifts[..place].iter().any(|(_, earlier)| earlier == shift) {
            return Err(refuse_unused(row, *column, "moves what an earlier column moves", cells));
        } else if kind == "rate"
            && names.iter().any(|(name, _)| key(name) == key(headers[*column]))
            && !row.cell(*column).ends_with(['p', 's'])
        {
            return Err(cells.refuse(
                row,
                *column,
                "may move a rate or an exchange rate: add `rate` to the header, or name the pair",
            ));
        } else if !is_in_points(cells.title(*column))
            && cells.are_above(&[*column], largest_usual(kind))
        {
            return Err(cells.refuse(row, *column, "is too large for a move as a decimal. Give moves, not levels, and put any `%` or `bp` in the header"));
        }
    }
    Ok(shifts)
}
