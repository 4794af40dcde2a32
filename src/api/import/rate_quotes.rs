//! What a sheet of curve quotes, fixings, swaption quotes or CDS upfronts writes in another way than a request does.

use serde_json::Value;

use super::cells::{Cells, refuse_unused};
use super::keyed::index_of;
use super::names::key;
use super::title::{Title, words};
use super::values::{BASIS_POINTS, PERCENT};
use crate::api::request::{Form, Node};
use crate::base::Checked;
use crate::sheet::{self, Row};

/// No rate or coupon is this large as a decimal, and no normal volatility that large.
const HIGHEST_RATE: f64 = 0.25;
const HIGHEST_NORMAL_VOLATILITY: f64 = 0.1;

/// A coupon or a normal volatility above this is in basis points, and not in percent.
const HIGHEST_PERCENT: f64 = 10.0;

/// The words of a row that is no par rate of a deposit, a FRA or a swap.
const OTHER_INSTRUMENTS: [&str; 7] =
    ["future", "futures", "fut", "basis", "spread", "bond", "zero"];

/// The largest number without a unit in a column. The rows of other names count too, since one curve may be near zero.
fn largest(column: usize, cells: &Cells) -> f64 {
    let first = cells.header.map_or(0, |header| header.line + 1);
    let rows = cells.source.sheet.rows().filter(|row| row.line >= first);
    let bare = rows.filter(|row| row.cell(column).ends_with(|c: char| c.is_ascii_digit()));
    bare.filter_map(|row| cells.rough(row, column)).fold(0.0, |most, own| own.abs().max(most))
}

/// A curve's export has its zero rates beside its quotes, and those are no par rates.
pub fn skip_zero_rates(item: &Form, cells: &mut Cells) {
    for title in cells.titles.iter_mut().filter(|_| item.field("rate").is_some()) {
        if title.instructed.is_none() && title.means("rate") && title.has_word("zero") {
            *title = Title::default();
        }
    }
}

/// Finds the columns and their units, and refuses rows of other instruments.
pub fn prepare(item: &Form, cells: &mut Cells) -> Checked<()> {
    if item.field("date").is_some() && cells.meaning("value").next().is_none() {
        name_column_of_fixings(cells);
    }
    let mut has_unit = false;
    for (field, limit, may_be_basis_points) in [
        ("rate", HIGHEST_RATE, false),
        ("value", HIGHEST_RATE, false),
        ("normal_volatility", HIGHEST_NORMAL_VOLATILITY, true),
        ("coupon", HIGHEST_RATE, true),
        ("upfront", 1.0, false),
    ] {
        let Some(column) = cells.meaning(field).next().filter(|_| item.field(field).is_some())
        else {
            continue;
        };
        let size = largest(column, cells);
        let power = match cells.unit_in_titles().filter(|&power| power < 0 && field != "upfront") {
            Some(stated) => Some(stated),
            None if may_be_basis_points && size > HIGHEST_PERCENT => Some(BASIS_POINTS),
            // Beside a coupon that is no decimal, an upfront is in points.
            None => {
                (size > limit || (field == "upfront" && has_unit && size > 0.0)).then_some(PERCENT)
            }
        };
        power.inspect(|&power| cells.assume_unit(&[column], power));
        has_unit = cells.title(column).power != 0;
    }
    if item.field("normal_volatility").is_some() {
        require_normal_at_the_money(cells)?;
    }
    if item.field("rate").is_some() { keep_par_rates(cells) } else { Ok(()) }
}

fn require_normal_at_the_money(cells: &Cells) -> Checked<()> {
    for column in cells.meaning("strike") {
        let is_away = |cell: &str| !sheet::is_missing(cell) && key(cell) != "atm";
        if let Some(row) = cells.rows().find(|row| is_away(row.cell(column))) {
            return Err(refuse_unused(
                row,
                column,
                "is a strike, and the fit takes only quotes at the money",
                cells,
            ));
        }
    }
    let Some(column) = cells.meaning("normal_volatility").next() else { return Ok(()) };
    match cells.rows().find(|&row| cells.rough(row, column) > Some(HIGHEST_NORMAL_VOLATILITY)) {
        Some(row) => Err(cells.refuse(
            row,
            column,
            "is too large for a normal volatility: the fit takes no Black volatilities",
        )),
        None => Ok(()),
    }
}

fn keep_par_rates(cells: &mut Cells) -> Checked<()> {
    for column in (0..cells.titles.len()).filter(|&column| cells.title(column).means("type")) {
        cells.take(column, "type");
        let is_other =
            |cell: &str| words(cell).iter().any(|word| OTHER_INSTRUMENTS.contains(&word.as_str()));
        if let Some(row) = cells.rows().find(|row| is_other(row.cell(column))) {
            return Err(cells.refuse(row, column, "is no deposit, FRA or swap: remove its row"));
        }
    }
    let Some(column) = cells.meaning("tenor").next() else { return Ok(()) };
    let is_tom_next = |row: Row| matches!(&*key(row.cell(column)), "tn" | "tomnext");
    if let Some(row) = cells.rows().find(|&row| is_tom_next(row)) {
        cells.warn(
            row,
            column,
            "rows_dropped",
            "the tom-next quote is left out, since it starts neither today nor on the spot date.",
        );
    }
    cells.keep(|row| !is_tom_next(row));
    Ok(())
}

/// A tenor that follows a calendar, as a quote writes it.
pub fn calendar_tenor(cell: &str) -> Option<&str> {
    match &*key(cell) {
        "on" | "overnight" => Some("ON"),
        "sn" | "spotnext" => Some("1D"),
        _ => fra(cell).map(|_| cell),
    }
}

/// A download of fixings has the index's name over them, perhaps beside those of other indices.
fn name_column_of_fixings(cells: &mut Cells) {
    let own = cells
        .source
        .place
        .object
        .get("name")
        .and_then(Node::read::<String>)
        .and_then(|name| index_of(&name));
    let Some(header) = cells.header.filter(|_| own.is_some()) else { return };
    if let Some(column) =
        (0..cells.titles.len()).find(|&column| index_of(header.cell(column)) == own)
    {
        cells.titles[column] = cells.titles[column].renamed("value");
    }
}

/// The months to the start and to the end of a FRA such as `3x9`.
fn fra(cell: &str) -> Option<[u16; 2]> {
    let (start, end) = cell.split_once(['x', 'X', '×'])?;
    let months = |text: &str| text.trim().trim_end_matches(['M', 'm']).parse().ok();
    Some([months(start)?, months(end)?]).filter(|[start, end]| start < end)
}

/// Writes a tenor such as `3x9` as a start and a length.
pub fn split_fra(quote: &mut Value) {
    if let Some([start, end]) = quote["tenor"].as_str().and_then(fra) {
        quote["start"] = format!("{start}M").into();
        quote["tenor"] = format!("{}M", end - start).into();
    }
}
