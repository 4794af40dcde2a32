//! A chain of options, as exchanges and vendors publish it. Rows that say nothing of a volatility stay in
//! the list, so that the operation can count them by reason.

mod grid;
mod heading;
mod quoting;
mod sides;
mod symbol;

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};

use super::beside::Curves;
use super::cells::Cells;
use super::columns::{Match, Slot};
use super::kinds::{is_coordinate, is_prose, tenor};
use super::list::List;
use super::missing::Missing;
use super::source::Source;
use super::strikes::{Strikes, beyond_atm};
use super::title::Title;
use super::{columns, content, dated, names};
use crate::api::request::Form;
use crate::base::{Checked, quoted};
use crate::sheet;
use crate::sheet::Row;
use heading::Heading;
use quoting::{ONE_UNDERLYING, Quoting, require_one_swap};
use sides::{QUOTED, Side};
use symbol::Symbol;

/// What a header may name beside the quotes themselves.
const OTHERS: [&str; 7] =
    ["expiry", "strike", "strike_offset", "option", "type", "contract", "open_interest"];

/// Cryptocurrencies whose option premiums are usually quoted in the coin itself.
const COINS: &str = "BTC XBT ETH";

struct Chain<'a> {
    /// The fields that calls and puts share, with their columns.
    terms: Vec<Match<'a>>,
    sides: Vec<Side>,
    /// The column of strikes, if some are offsets from the forward.
    offsets: Option<(usize, Strikes)>,
}

pub fn read(source: Source, item: &Form) -> Checked<List> {
    let (header, known) =
        source.header(|title| QUOTED.iter().chain(&OTHERS).any(|meaning| title.means(meaning)))?;
    let is_grid =
        |&grid: &usize| item.field("volatility").is_some() && (known < 2 || grid == header);
    if let Some(header) = grid::header(source).filter(is_grid) {
        return grid::read(source, header);
    }
    let mut cells = Cells::below(source, header)?;
    let chain = Chain::new(item, &mut cells)?;
    chain.take_day(&mut cells)?;
    chain.drop_others(&mut cells);
    chain.require_one_underlying(&cells)?;
    let coin = chain.take_spot(&mut cells);
    let quoting = Quoting::choose(&chain.sides, item, coin, &mut cells);
    let mut heading = Heading::of_titles(&cells);
    let quoting = chain.require_columns(quoting, heading, &cells)?;

    let mut list = List::default();
    let mut curves = Curves::new(&cells, true);
    cells.each(|row| {
        if chain.is_remark(row) {
            heading.follow(row, chain.lacks_expiries(), &cells)?;
            return Ok(());
        }
        for side in &chain.sides {
            let mut quote = chain.terms(side, heading, row, &cells)?;
            quoting.fill(&mut quote, side, row, &cells)?;
            curves.add(&quote["expiry"], row, &cells)?;
            list.push(row.line, quote);
        }
        Ok(())
    })?;
    curves.settle(source)?;
    list.closed(source.at)
}

impl<'a> Chain<'a> {
    fn new(item: &'a Form, cells: &mut Cells<'a>) -> Checked<Self> {
        rename(cells);
        let fields =
            item.branches().into_iter().flat_map(|(_, fields)| Slot::all(None, fields, true));
        let terms = columns::assign(
            fields.filter(|slot| !QUOTED.contains(&slot.name)).collect(),
            cells,
            None,
        );
        for Match { slot, columns, .. } in &terms {
            columns.iter().for_each(|&column| cells.take(column, slot.name));
        }
        let mut chain = Self { terms, sides: Vec::new(), offsets: None };
        chain.offsets =
            chain.column("strike").or(chain.column("strike_offset")).and_then(|column| {
                let strikes = Strikes::new(cells.column(column), cells.title(column), cells);
                let is_alone = chain.column("strike").and(chain.column("strike_offset")).is_none();
                let has_atm = cells.column(column).any(|cell| beyond_atm(cell).is_some());
                (is_alone && (strikes.are_offsets || has_atm)).then_some((column, strikes))
            });
        chain.sides = Side::all(chain.column("strike"), chain.column("option").is_some(), cells)?;
        chain
            .sides
            .iter()
            .filter_map(|side| side.symbol)
            .for_each(|column| cells.take(column, "contract symbol"));
        // Each side may repeat the strike and the expiry.
        let are_copies =
            |first: usize, other: usize| cells.rows().all(|row| row.cell(first) == row.cell(other));
        for found in &chain.terms {
            let Some(&first) = found.columns.first() else { continue };
            let distance = |column: usize| cells.title(column).distance(found.slot.name);
            for other in cells
                .meaning(found.slot.name)
                .filter(|&other| other != first && distance(other) == distance(first))
            {
                if !are_copies(first, other) {
                    return Err(columns::refuse_twins(found.slot.name, [first, other], cells));
                }
                cells.take(other, found.slot.name);
            }
        }
        Ok(chain)
    }

    fn field(&self, name: &str) -> Option<&Match<'a>> {
        self.terms.iter().find(|found| found.slot.name == name)
    }

    fn column(&self, name: &str) -> Option<usize> {
        self.field(name)?.columns.first().copied()
    }

    fn lacks_expiries(&self) -> bool {
        let has_default = self.field("expiry").is_some_and(|found| found.default.is_some());
        self.column("expiry").or(self.sides[0].symbol).is_none() && !has_default
    }

    /// Whether a row is a heading or a note among the quotes.
    fn is_remark(&self, row: Row) -> bool {
        let strike = self
            .column("strike")
            .or(self.column("strike_offset"))
            .map_or("", |column| row.cell(column));
        let is_total =
            row.filled().next().is_some_and(|(_, cell)| names::word(cell, ["total"]).is_some());
        // A comma may have split the year from a date.
        let is_amount = |cell: &str| {
            sheet::is_number(cell)
                && cell.parse::<u16>().map_or(true, |year| !(2000..2100).contains(&year))
        };
        let has_terms = |cell: &str| is_amount(cell) || Symbol::read(cell).is_some();
        !sheet::is_number(strike)
            && (is_total
                || (row.filled().count() <= 3
                    && !row.cells().any(has_terms)
                    && beyond_atm(strike).is_none()))
    }

    /// Whether an option has rows that differ in this column.
    fn repeats_options(&self, column: usize, cells: &Cells) -> bool {
        let terms = ["expiry", "strike", "option"].map(|name| self.column(name));
        let terms: Vec<usize> = terms.into_iter().chain([self.sides[0].symbol]).flatten().collect();
        let mut seen = HashMap::new();
        cells.rows().any(|row| {
            let option: Vec<&str> = terms.iter().map(|&column| row.cell(column)).collect();
            *seen.entry(option).or_insert(row.cell(column)) != row.cell(column)
        })
    }

    /// Drops futures, and options that were adjusted for a split, whose roots end in a digit.
    fn drop_others(&self, cells: &mut Cells<'a>) {
        let root = |row: Row<'a>| Some(Symbol::read(row.cell(self.sides[0].symbol?))?.root);
        let roots: HashSet<&str> = cells.rows().filter_map(root).collect();
        let is_other = |row: Row<'a>| {
            let kind = self.column("option").map(|column| names::key(row.cell(column)));
            let unadjusted =
                root(row).and_then(|root| root.strip_suffix(|c: char| c.is_ascii_digit()));
            kind.is_some_and(|kind| kind == "xx" || kind.starts_with("fut"))
                || unadjusted.is_some_and(|root| roots.contains(root))
        };
        let first = cells.rows().find(|&row| is_other(row));
        if let Some(row) = first {
            cells.warn(
                row,
                0,
                "rows_dropped",
                "and perhaps elsewhere, a futures contract or an adjusted option is dropped.",
            );
            cells.keep(|row| !is_other(row));
        }
    }

    /// Of several days' quotes of the same options, only the valuation date's are kept.
    fn take_day(&self, cells: &mut Cells) -> Checked<()> {
        let has_expiries = !self.lacks_expiries() || Heading::of_titles(cells).expiry.is_some();
        match dated::column(cells)
            .filter(|_| has_expiries)
            .map(|column| (column, self.repeats_options(column, cells)))
        {
            Some((column, repeats)) if repeats || !dated::has_several_days(column, cells) => {
                dated::keep_one_day(column, cells)?;
                match self.repeats_options(column, cells) {
                    true => cells.require_one(
                        column,
                        "the file has the same options at several times of one day",
                    ),
                    false => Ok(()),
                }
            }
            _ => {
                heading::take_date(cells);
                Ok(())
            }
        }
    }

    fn require_one_underlying(&self, cells: &Cells) -> Checked<()> {
        self.column("expiry").map_or(Ok(()), |column| require_one_swap(column, cells))?;
        for column in cells
            .meaning("asset")
            .chain(cells.meaning("currency"))
            .filter(|&column| !cells.is_taken(column))
        {
            let names: HashSet<&str> = cells.column(column).collect();
            // A column that differs in most rows names the options.
            if cells.mostly(column, is_prose)
                && (2 * names.len() <= cells.rows().count()
                    || !names.iter().any(|name| name.contains(|c: char| c.is_ascii_digit())))
                && !are_one_family(names)
            {
                cells.require_one(column, ONE_UNDERLYING)?;
            }
        }
        let Some(column) = self.sides[0].symbol else { return Ok(()) };
        let mut symbols =
            cells.rows().filter_map(|row| Some((row, Symbol::read(row.cell(column))?.root)));
        let Some((_, first)) = symbols.next() else { return Ok(()) };
        match symbols.find(|&(_, root)| !are_one_family([first, root])) {
            Some((row, _)) => Err(cells.refuse(
                row,
                column,
                format_args!("is not on {} as above: {ONE_UNDERLYING}", quoted(first)),
            )),
            None => Ok(()),
        }
    }

    /// A quote's kind and strike, for judging the file before it is read.
    fn rough_terms(
        &self,
        side: &Side,
        row: Row,
        cells: &Cells,
    ) -> (Option<&'static str>, Option<f64>) {
        let symbol = side.symbol.and_then(|column| Symbol::read(row.cell(column)));
        let kind =
            self.column("option").and_then(|column| names::word(row.cell(column), ["call", "put"]));
        let default = self
            .field("option")
            .and_then(|found| names::word(found.default?.as_str()?, ["call", "put"]));
        let strike = || cells.rough(row, self.column("strike")?);
        let (own_kind, own_strike) = symbol.map(|symbol| (symbol.kind, symbol.strike)).unzip();
        (side.kind.or(kind).or(own_kind).or(default), own_strike.or_else(strike))
    }

    /// Takes the file's spot. If premiums are in coins, returns the column or spot that converts them to money.
    fn take_spot(&self, cells: &mut Cells) -> Option<(Option<usize>, f64)> {
        let strikes = cells.rows().filter_map(|row| self.rough_terms(&self.sides[0], row, cells).1);
        let strikes: Vec<f64> = strikes.collect();
        let column = cells
            .meaning("underlying_price")
            .find(|&column| cells.mostly(column, sheet::is_number));
        heading::take_spot(strikes.into_iter(), cells);
        let forward = || cells.source.given("forward")?.get("values")?.get("0")?.read();
        let own = column.and_then(|column| cells.rows().find_map(|row| cells.rough(row, column)));
        let spot = own.or(cells.spot).or_else(forward)?;
        let quotes = cells.rows().flat_map(|row| self.sides.iter().map(move |side| (side, row)));
        let premiums = quotes.filter_map(|(side, row)| {
            let (kind, strike) = self.rough_terms(side, row, cells);
            Some((kind, strike?, side.rough_price(row, cells)?))
        });
        let first_row = cells.rows().take(2).flat_map(Row::cells);
        let names_a_coin = first_row
            .flat_map(|cell| cell.split(['-', '_', ' ']))
            .any(|word| names::is_among(COINS, word));
        quoting::are_in_coins(premiums, spot, names_a_coin).then_some((column, spot))
    }

    /// Refuses a file in which no column, symbol, heading or default supplies a required field.
    fn require_columns(
        &self,
        quoting: Option<Quoting>,
        mut heading: Heading,
        cells: &Cells,
    ) -> Checked<Quoting> {
        for row in cells.rows().take(2).filter(|&row| self.is_remark(row)) {
            heading.follow(row, self.lacks_expiries(), cells)?;
        }
        let side = &self.sides[0];
        let is_given = |found: &Match| {
            !found.columns.is_empty() || found.default.is_some() || side.symbol.is_some()
        };
        let is_missing = |found: &&Match| {
            !is_given(found)
                && match found.slot.name {
                    "expiry" => heading.expiry.is_none(),
                    "strike" => !self.field("strike_offset").is_some_and(is_given),
                    "option" => {
                        side.kind.or(heading.kind).is_none()
                            && quoting.as_ref().is_none_or(Quoting::has_only_prices)
                    }
                    _ => false,
                }
        };
        let missing = self
            .terms
            .iter()
            .filter(is_missing)
            .map(|found| Missing::new(found.slot.name, found.slot.form));
        let missing: Vec<Missing> = missing
            .chain(quoting.is_none().then(|| Missing::new("price", &Form::Number)))
            .collect();
        quoting.filter(|_| missing.is_empty()).ok_or_else(|| cells.refuse_missing(&missing))
    }

    /// A quote without its price. A field comes from its column, the symbol, a heading or the defaults.
    fn terms(&self, side: &Side, heading: Heading, row: Row, cells: &Cells) -> Checked<Value> {
        let symbol = side.symbol.and_then(|column| Symbol::read(row.cell(column)));
        let mut quote = json!({});
        let mut outcome = Ok(());
        for found in &self.terms {
            let name = found.slot.name;
            let offsets = self
                .offsets
                .as_ref()
                .filter(|(column, _)| found.columns == [*column] && !row.cell(*column).is_empty());
            if let Some((column, strikes)) = offsets {
                let (field, strike) = strikes.read(row, *column, cells)?;
                quote[field] = strike;
                continue;
            }
            let elsewhere = match name {
                "expiry" => symbol
                    .as_ref()
                    .map(|symbol| symbol.expiry)
                    .or(heading.expiry)
                    .map(|day| day.to_string().into()),
                "option" => side
                    .kind
                    .or(symbol.as_ref().map(|symbol| symbol.kind))
                    .or(heading.kind)
                    .map(Value::from),
                "strike" => symbol.as_ref().map(|symbol| symbol.strike.into()),
                _ => None,
            };
            // Under a heading, an expiry may be written without its year.
            let is_clear =
                |cell: &str| !sheet::is_missing(cell) && (name != "expiry" || is_coordinate(cell));
            let own = match found.columns.iter().any(|&column| is_clear(row.cell(column)))
                || elsewhere.is_none()
            {
                true => found.value(row, cells),
                false => Ok(elsewhere),
            };
            match own {
                Ok(value) => value.into_iter().for_each(|value| quote[name] = value),
                Err(refused) => outcome = Err(refused),
            }
        }
        // Some databases keep the strike in thousandths, as the symbol does.
        if let Some(Symbol { strike, .. }) =
            symbol.filter(|symbol| quote["strike"] == (1000.0 * symbol.strike).round())
        {
            quote["strike"] = strike.into();
        }
        outcome.map(|()| quote)
    }
}

/// Weekly and quarterly options have their underlying's name and one more letter, as `SPXW` has.
fn are_one_family<'a>(names: impl IntoIterator<Item = &'a str>) -> bool {
    let names: Vec<&str> = names.into_iter().collect();
    let shortest = names.iter().min_by_key(|name| name.len()).copied().unwrap_or_default();
    names.iter().all(|name| matches!(name.strip_prefix(shortest), Some("" | "W" | "P" | "Q")))
}

/// Names the columns of a chain that can be recognised from their cells or from the request.
fn rename(cells: &mut Cells) {
    content::rename(cells);
    let source = cells.source;
    let is_normal = source.given("convention").is_some_and(|given| given.read() == Some("normal"));
    let kind_of = |column: usize| {
        let mut kinds = cells.column(column).map(|cell| names::word(cell, ["call", "put"]));
        kinds.next().flatten().filter(|&first| kinds.all(|other| other == Some(first)))
    };
    let kinds: Vec<_> = cells.meaning("option").map(|column| (column, kind_of(column))).collect();
    // Each side may have its own column that says `Call` or `Put`.
    if let [(left, Some(first)), (right, Some(second))] = kinds[..]
        && first != second
    {
        (cells.titles[left], cells.titles[right]) = (Title::of(first), Title::of(second));
    }
    for column in 0..cells.titles.len() {
        let title = cells.title(column);
        // `Time` is usually that of the last trade.
        let is_length = |cell: &str| sheet::is_number(cell) || tenor(cell).is_some();
        let is_first = column == 0 && !source.instructions.defaults.contains_key("expiry");
        let is_expiry = || {
            cells.mostly(column, |cell| {
                is_length(cell) || (is_first && sheet::is_date(cell) && !cell.contains(':'))
            })
        };
        if title.is("time") && !is_expiry() {
            cells.titles[column] = Title::of("last trade time");
        } else if is_normal && title.means("normal_volatility") && !title.means("volatility") {
            cells.titles[column] = title.renamed("volatility");
        }
    }
}
