//! A list with an item for each time, such as CDS spreads or FX quotes. They may come in any order, and
//! with the times down or across.

use std::collections::HashSet;

use serde_json::{Value, json};

use super::across::Across;
use super::cells::{Cells, refuse_unused};
use super::kinds::is_tenor_or_date;
use super::list::List;
use super::source::Source;
use super::title::Title;
use super::values::{BASIS_POINTS, PERCENT};
use super::{across, dated, rate_quotes, records};
use crate::api::request::Form;
use crate::base::Checked;

/// Groups of fields, each with a limit and a unit. If the first field usually exceeds the limit, all take the unit.
const UNITS: [(&[&str], f64, i32); 3] = [
    (&["call_level", "coupon_barrier"], 5.0, PERCENT),
    (&["spread"], 10.0, BASIS_POINTS),
    (&["atm", "rr25", "bf25", "rr10", "bf10"], 1.5, PERCENT),
];

type Items = Vec<(u32, Value)>;

pub fn read(source: Source, item: &Form, time: &str) -> Checked<List> {
    let (header, known) = records::header(source, item)?;
    let mut items = match across::header(source)
        .filter(|&across| time != "date" && (known < 2 || across != header))
    {
        Some(header) => read_across(Across::new(source, header)?, item, time)?,
        None => read_down(Cells::below(source, header)?, item, time)?,
    };
    items.iter_mut().for_each(|(_, item)| rate_quotes::split_fra(item));
    let mut list = List::default();
    source
        .sorted(items, |(_, item)| &item[time])?
        .into_iter()
        .for_each(|(line, item)| list.push(line, item));
    list.closed(source.at)
}

fn read_down<'a>(mut cells: Cells<'a>, item: &'a Form, time: &str) -> Checked<Items> {
    let is_unnamed =
        |&column: &usize| cells.title(column).is_blank() && cells.mostly(column, is_tenor_or_date);
    // A fixing's date may be called its effective date.
    let named = cells.meaning(time).chain(cells.meaning("start").filter(|_| time == "date")).next();
    if let Some(column) = named.or_else(|| (0..cells.titles.len()).find(is_unnamed)) {
        cells.take(column, time);
        if !cells.title(column).means(time) {
            cells.titles[column] = cells.titles[column].renamed(time);
        }
    }
    // The dates of dividends and fixings are not those of a quote.
    if let Some(column) = dated::column(&cells).filter(|_| !matches!(time, "time" | "date")) {
        dated::keep_one_day(column, &mut cells)?;
    }
    require_one_name(&cells)?;
    rate_quotes::skip_zero_rates(item, &mut cells);
    pair_bids_and_asks(item, time, &mut cells);
    rate_quotes::prepare(item, &mut cells)?;
    for (fields, limit, power) in
        UNITS.into_iter().filter(|(fields, ..)| item.field(fields[0]).is_some())
    {
        let columns: Vec<usize> =
            fields.iter().filter_map(|field| cells.meaning(field).next()).collect();
        let first = &columns[..columns.len().min(1)];
        let stated = first
            .iter()
            .map(|&column| cells.title(column).power)
            .chain(cells.unit_in_titles())
            .find(|&power| power < 0);
        if let Some(power) = stated.or(cells.are_above(first, limit).then_some(power)) {
            cells.assume_unit(&columns, power);
        }
    }
    take_recovery(&mut cells)?;
    let mut items = Vec::new();
    records::each(cells, item, |line, item| items.push((line, item)))?;
    Ok(items)
}

/// The other fields of the item's first form, apart from a forward start.
fn fields_beside<'a>(time: &str, item: &'a Form) -> Vec<&'a str> {
    let properties = item.branches().into_iter().take(1).flat_map(|(_, properties)| properties);
    properties
        .map(|field| field.name.as_str())
        .filter(|&name| name != time && name != "start")
        .collect()
}

fn read_across(mut across: Across, item: &Form, time: &str) -> Checked<Items> {
    across.keep_one_day()?;
    let fields = fields_beside(time, item);
    let mut rows = Vec::new();
    if let [field] = fields[..] {
        let row = across.only_row()?;
        rows.push((row, field, across.label(row, &fields).map_or(0, |(.., title)| title.power)));
    } else {
        for row in across.cells.rows() {
            let unknown =
                || across.cells.refuse(row, 0, format_args!("names none of {}", fields.join(", ")));
            let (column, field, title) = across.label(row, &fields).ok_or_else(unknown)?;
            if rows.iter().any(|&(_, earlier, _)| earlier == field) {
                return Err(across.cells.refuse(
                    row,
                    column,
                    format_args!("is a second row of `{field}`"),
                ));
            }
            across.cells.take(column, "label");
            rows.push((row, field, title.power));
        }
    }
    take_recovery(&mut across.cells)?;
    let unit = UNITS.into_iter().find(|(fields, limit, _)| {
        rows.iter().filter(|&&(_, field, power)| field == fields[0] && power == 0).any(
            |&(row, ..)| {
                across.columns.iter().any(|&column| {
                    across.cells.rough(row, column).is_some_and(|size| size > *limit)
                })
            },
        )
    });
    unit.inspect(|&(.., power)| across.cells.warn_of_unit(&across.columns, power));

    let line = rows.first().map_or(0, |(row, ..)| row.line);
    let mut items: Items = across.tenors.iter().map(|tenor| (line, json!({time: tenor}))).collect();
    for (row, field, own) in rows {
        let values =
            across.values(row, if own == 0 { unit.map_or(0, |(.., power)| power) } else { own })?;
        for ((_, item), value) in items.iter_mut().zip(values).filter(|(_, value)| value.is_some())
        {
            item[field] = value.into();
        }
    }
    across.cells.each(|_| Ok(()))?;
    items.retain(|(_, item)| fields.iter().any(|&field| !item[field].is_null()));
    Ok(items)
}

/// Refuses a list that mixes names, or whose upfront payments come without a coupon.
pub fn require_one_name(cells: &Cells) -> Checked<()> {
    for column in ["name", "asset", "curve_name", "currency"]
        .into_iter()
        .flat_map(|meaning| cells.meaning(meaning))
    {
        // A column that differs in every row names the quotes.
        let names = HashSet::<&str>::from_iter(cells.column(column));
        let count = cells.column(column).count();
        if !cells.is_taken(column) && (names.len() < count || !cells.title(column).means("name")) {
            cells.take(column, "name");
            cells.require_one(column, "the list is for one name")?;
        }
    }
    let has_coupon = cells.meaning("coupon").next().is_some()
        || cells.source.instructions.defaults.contains_key("coupon");
    let upfronts = (0..cells.titles.len())
        .filter(|&column| cells.title(column).has_word("upfront") && !has_coupon);
    let mut paid = upfronts.flat_map(|column| cells.rows().map(move |row| (row, column)));
    match paid.find(|&(row, column)| cells.rough(row, column).is_some_and(|upfront| upfront != 0.0))
    {
        Some((row, column)) => Err(refuse_unused(
            row,
            column,
            "is an upfront, which needs its running `coupon` beside it",
            cells,
        )),
        None => Ok(()),
    }
}

/// A field that has no column of its own is the middle of `ATM Bid` and `ATM Ask`, or of a bare pair.
fn pair_bids_and_asks(item: &Form, time: &str, cells: &mut Cells) {
    let fields = fields_beside(time, item);
    for &field in &fields {
        let side = |word: &str| {
            let is_its = |rest: Title| rest.means(field) || (rest.is_blank() && fields.len() == 1);
            cells.titles.iter().position(|title| title.without(word).is_some_and(is_its))
        };
        if let (None, Some(bid), Some(ask)) =
            (cells.meaning(field).next(), side("bid"), side("ask"))
        {
            cells.take(ask, format_args!("{field} ask"));
            cells.asks.insert(bid, ask);
            cells.titles[bid] = cells.titles[bid].renamed(field);
        }
    }
}

/// Spreads are quoted with a recovery rate, which fills a request that has none.
fn take_recovery(cells: &mut Cells) -> Checked<()> {
    let source = cells.source;
    let column = cells.meaning("recovery").next().filter(|_| source.takes("recovery"));
    let Some(column) = column.filter(|&column| cells.column(column).next().is_some()) else {
        return Ok(());
    };
    cells.take(column, "recovery");
    cells.require_one(column, "a curve has one recovery rate")?;
    if cells.are_above(&[column], 1.0) {
        cells.assume_unit(&[column], PERCENT);
    }
    let own =
        cells.rows().find_map(|row| cells.optional_number(row, column).transpose()).transpose()?;
    own.inspect(|&own| {
        source.fill_number("recovery", own, 0.0, format_args!("column {}", cells.name(column)))
    });
    Ok(())
}
