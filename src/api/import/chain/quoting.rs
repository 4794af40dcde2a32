//! Which of a chain's columns give its quotes, when it has bids and asks, prices and volatilities.

use serde_json::Value;

use super::sides::Side;
use crate::api::import::cells::Cells;
use crate::api::import::kinds::tenor;
use crate::api::import::title::INSTRUCTED;
use crate::api::import::values::{BASIS_POINTS, PERCENT, rounded};
use crate::api::request::Form;
use crate::base::Checked;
use crate::sheet;
use crate::sheet::Row;

/// The columns that make one quote.
type Columns = &'static [&'static str];

const TWO_SIDED: Columns = &["bid", "ask"];
const PRICE: Columns = &["price"];
const VOLATILITY: Columns = &["volatility"];
const TWO_VOLATILITIES: Columns = &["bid_volatility", "ask_volatility"];

/// Bids and asks are used unless another column has this many times their quotes, as after the close.
const SPARSE: usize = 4;

/// A volatility this small is a placeholder for a missing one.
const PLACEHOLDER: f64 = 1e-4;

/// Lognormal volatilities that are usually above this are in percent.
const HIGHEST_VOLATILITY: f64 = 3.0;

pub struct Quoting {
    /// A row takes the first of these that it has. There are several only if no row has two.
    choices: Vec<Columns>,
    /// The price that converts a premium in coins to money: a column, or else the spot.
    pub coin: Option<(Option<usize>, f64)>,
}

fn are_prices(columns: Columns) -> bool {
    columns == TWO_SIDED || columns == PRICE
}

impl Quoting {
    /// Chooses the columns that give the quotes. Returns `None` if the file has no quotes.
    pub fn choose(
        sides: &[Side],
        item: &Form,
        coin: Option<(Option<usize>, f64)>,
        cells: &mut Cells,
    ) -> Option<Self> {
        let source = cells.source;
        let is_there = |columns: &Columns| {
            (are_prices(columns) || item.field("volatility").is_some())
                && sides
                    .iter()
                    .all(|side| columns.iter().all(|meaning| side.column(meaning).is_some()))
        };
        let has = |columns: Columns, side: &Side, row: Row| {
            let least = if are_prices(columns) { 0.0 } else { PLACEHOLDER };
            let is_positive =
                |column| cells.rough(row, column).is_some_and(|number| number > least);
            columns.iter().all(|meaning| side.column(meaning).is_some_and(is_positive))
        };
        let quotes = || cells.rows().flat_map(|row| sides.iter().map(move |side| (side, row)));
        let mut choices: Vec<(Columns, usize)> = [TWO_SIDED, VOLATILITY, PRICE, TWO_VOLATILITIES]
            .into_iter()
            .filter(is_there)
            .map(|columns| {
                (columns, quotes().filter(|&(side, row)| has(columns, side, row)).count())
            })
            .collect();
        let most = choices.iter().map(|&(_, count)| count).max()?;
        let is_sparse = |count: usize| SPARSE * count < most;

        // A download's volatilities ignore early exercise, and are noise when it has no bids.
        let needs_prices = source.given("implied_forward").is_some_and(|given| given.0 == "true")
            || source
                .instructions
                .defaults
                .get("exercise")
                .is_some_and(|style| style == "american");
        let lacks_bids =
            choices.iter().any(|&(columns, count)| columns == TWO_SIDED && is_sparse(count));
        let is_instructed = |columns: Columns| {
            let distance =
                |meaning: &&str| cells.title(sides[0].column(meaning)?).distance(meaning);
            columns.iter().any(|meaning| distance(meaning) == Some(INSTRUCTED))
        };
        choices.sort_by_key(|&(columns, count)| {
            let is_second = match are_prices(columns) {
                true => coin.is_some() && !needs_prices,
                false => needs_prices || lacks_bids,
            };
            (!is_instructed(columns), is_sparse(count), is_second)
        });
        let mut choices: Vec<Columns> = choices.into_iter().map(|(columns, _)| columns).collect();
        let overlap = |(side, row): (&Side, Row)| {
            choices.iter().filter(|columns| has(columns, side, row)).count() > 1
        };
        if quotes().any(overlap) {
            if are_prices(choices[0]) && choices.contains(&VOLATILITY) {
                let used = if choices[0] == PRICE { "prices" } else { "bids and asks" };
                let message = format_args!(
                    "the file's {used} are used, and not its volatilities. Name `volatility` in the `columns` of `import` to use those."
                );
                source.at.warn("prices_preferred", message);
            }
            choices.truncate(1);
        }
        let quoting = Self {
            coin: coin.filter(|_| choices.iter().any(|columns| are_prices(columns))),
            choices,
        };
        quoting.take_columns(sides, cells);
        Some(quoting)
    }

    fn take_columns(&self, sides: &[Side], cells: &mut Cells) {
        let mut volatilities = Vec::new();
        for (side, &columns) in
            sides.iter().flat_map(|side| self.choices.iter().map(move |columns| (side, columns)))
        {
            for (meaning, column) in
                columns.iter().filter_map(|meaning| Some((meaning, side.column(meaning)?)))
            {
                cells.take(
                    column,
                    side.kind.map_or(meaning.to_string(), |kind| format!("{kind} {meaning}")),
                );
                volatilities.extend((!are_prices(columns)).then_some(column));
            }
        }
        assume_unit_of_volatilities(&volatilities, cells);
        if let Some((column, _)) = self.coin {
            column.inspect(|&column| cells.take(column, "the underlying's price"));
            let message = "the premiums are too small to be money, so they are taken for shares of the underlying's price.";
            cells.source.at.warn("premiums_in_coins", message);
        }
    }

    pub fn has_only_prices(&self) -> bool {
        self.choices.iter().all(|columns| are_prices(columns))
    }

    /// Adds a row's price or volatility to its quote. Quotes that have neither are counted later.
    pub fn fill(&self, quote: &mut Value, side: &Side, row: Row, cells: &Cells) -> Checked<()> {
        let is_given = |meaning: &&str| {
            side.column(meaning).is_some_and(|column| !sheet::is_missing(row.cell(column)))
        };
        let Some(&columns) = self.choices.iter().find(|columns| columns.iter().any(is_given))
        else {
            return Ok(());
        };
        let number = |meaning| {
            side.column(meaning).map_or(Ok(None), |column| cells.optional_number(row, column))
        };
        if columns == TWO_VOLATILITIES {
            let both = number(columns[0])?
                .zip(number(columns[1])?)
                .filter(|(bid, ask)| 0.0 < *bid && bid <= ask);
            both.into_iter()
                .for_each(|(bid, ask)| quote["volatility"] = rounded(0.5 * (bid + ask)).into());
            return Ok(());
        }
        let unit = match self.coin.filter(|_| are_prices(columns)) {
            Some((Some(column), spot)) => cells.optional_number(row, column)?.unwrap_or(spot),
            Some((None, spot)) => spot,
            None => 1.0,
        };
        for &meaning in columns {
            number(meaning)?.into_iter().for_each(|number| quote[meaning] = (unit * number).into());
        }
        Ok(())
    }
}

/// Black volatilities may be in percent, and the normal ones of a rate in basis points.
pub fn assume_unit_of_volatilities(columns: &[usize], cells: &mut Cells) {
    let is_normal =
        cells.source.given("convention").is_some_and(|given| given.read() == Some("normal"));
    if cells.are_above(columns, HIGHEST_VOLATILITY) && (cells.is_on_a_rate() || !is_normal) {
        cells.assume_unit(columns, if is_normal { BASIS_POINTS } else { PERCENT });
    } else if let Some(&column) =
        columns.first().filter(|&&column| !is_normal && cells.title(column).power == PERCENT)
        && cells
            .rows()
            .all(|row| cells.rough(row, column).is_none_or(|volatility| volatility < 0.01))
    {
        let message = format_args!(
            "column {} is in percent by its header, so no volatility is above 1%.",
            cells.name(column)
        );
        cells.source.at.warn("unit_assumed", message);
    }
}

/// Whether premiums are in coins. Each quote is its kind if that is known, its strike and its premium.
pub fn are_in_coins(
    quotes: impl Iterator<Item = (Option<&'static str>, f64, f64)>,
    spot: f64,
    names_a_coin: bool,
) -> bool {
    let mut deep = 0;
    let mut as_coins = 0;
    let mut dearest = 0.0_f64;
    let mut has_near = false;
    for (kind, strike, premium) in quotes {
        let intrinsic = if kind == Some("call") { spot - strike } else { strike - spot };
        if kind.is_some() && intrinsic > 0.02 * spot {
            deep += 1;
            let is_share = (0.7 * intrinsic..intrinsic + 0.5 * spot).contains(&(premium * spot));
            as_coins += usize::from(premium < 0.5 * intrinsic && is_share);
        }
        has_near |= intrinsic.abs() < 0.05 * spot;
        dearest = dearest.max(premium);
    }
    // If no option is in the money: a premium in money near the spot exceeds a ten-thousandth of the spot.
    let share = if names_a_coin {
        1e-3
    } else if has_near {
        1e-4
    } else {
        0.0
    };
    if deep > 0 {
        3 * as_coins > 2 * deep
    } else {
        0.0 < dearest && dearest < (share * spot).min(1.0)
    }
}

pub const ONE_UNDERLYING: &str = "a smile is of one underlying";

/// Refuses swaptions of one expiry on swaps of several tenors.
pub fn require_one_swap(expiries: usize, cells: &Cells) -> Checked<()> {
    let is_tenor = |&column: &usize| {
        column != expiries
            && cells.title(column).has_word("tenor")
            && cells.mostly(column, |cell| tenor(cell).is_some())
    };
    (0..cells.titles.len())
        .filter(is_tenor)
        .try_for_each(|column| cells.require_one_for_each(expiries, column, ONE_UNDERLYING))
}
