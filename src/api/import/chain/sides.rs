//! The columns of a chain's quotes: one set of them, or one for calls beside one for puts.

use super::symbol::Symbol;
use crate::api::import::cells::Cells;
use crate::api::import::columns::refuse_twins;
use crate::api::import::names;
use crate::api::import::title::Title;
use crate::base::Checked;
use crate::sheet::{self, Row};

const KINDS: [&str; 2] = ["call", "put"];

/// What a quote's own columns may mean.
pub const QUOTED: [&str; 6] =
    ["bid", "ask", "price", "volatility", "bid_volatility", "ask_volatility"];

pub struct Side {
    /// `call` or `put`, if all its quotes are of one kind.
    pub kind: Option<&'static str>,
    /// The column for each meaning in [`QUOTED`].
    columns: [Option<usize>; QUOTED.len()],
    pub symbol: Option<usize>,
}

impl Side {
    pub fn column(&self, meaning: &str) -> Option<usize> {
        self.columns[QUOTED.iter().position(|&own| own == meaning)?]
    }

    /// A quote's likely price, for judging the file before it is read.
    pub fn rough_price(&self, row: Row, cells: &Cells) -> Option<f64> {
        let given = ["ask", "price"]
            .into_iter()
            .filter_map(|meaning| cells.rough(row, self.column(meaning)?));
        given.into_iter().find(|&price| price > 0.0)
    }

    pub fn all(strike: Option<usize>, has_kinds: bool, cells: &Cells) -> Checked<Vec<Self>> {
        let has_symbols = |&column: &usize| {
            !cells.title(column).is_hidden
                && cells.mostly(column, |cell| Symbol::read(cell).is_some())
        };
        let symbols: Vec<usize> = (0..cells.titles.len()).filter(has_symbols).collect();
        let candidates = QUOTED.map(|meaning| candidates(meaning, cells));
        let of_kind = |kind: &'static str| {
            let is_own = |column: &usize| cells.title(*column).kind == Some(kind);
            let columns = candidates.each_ref().map(|columns| columns.iter().copied().find(is_own));
            let has_kind = |&column: &usize| {
                cells
                    .column(column)
                    .find_map(Symbol::read)
                    .is_some_and(|symbol| symbol.kind == kind)
            };
            let symbol = symbols.iter().copied().find(has_kind).or(symbols.first().copied());
            columns.iter().any(Option::is_some).then_some(Self {
                kind: Some(kind),
                columns,
                symbol,
            })
        };
        let mut named: Vec<Self> = KINDS.into_iter().filter_map(of_kind).collect();
        // Beside `Put Bid`, a plain `Bid` is the call's.
        let plain = candidates.each_ref().map(|columns| {
            columns.iter().copied().find(|&column| cells.title(column).kind.is_none())
        });
        if let [Self { kind, columns, symbol }] = named[..]
            && columns.map(|own| own.is_some()) == plain.map(|own| own.is_some())
        {
            named.push(Self {
                kind: KINDS.into_iter().find(|&other| Some(other) != kind),
                columns: plain,
                symbol,
            });
        }
        if !named.is_empty() && !has_kinds {
            return Ok(named);
        }

        let twins = std::array::from_fn::<_, { QUOTED.len() }, _>(|place| {
            let distance = |&column: &usize| cells.title(column).distance(QUOTED[place]);
            let (first, second) = (candidates[place].first()?, candidates[place].get(1)?);
            (distance(first) == distance(second)).then_some([*first, *second])
        });
        let Some((meaning, pair)) =
            QUOTED.into_iter().zip(twins).find_map(|(meaning, pair)| Some((meaning, pair?)))
        else {
            let columns = candidates.map(|columns| columns.first().copied());
            return Ok(vec![Self { kind: None, columns, symbol: symbols.first().copied() }]);
        };
        let mut sides = [0, 1].map(|side| Self {
            kind: None,
            columns: twins.map(|pair| pair.map(|pair| pair[side])),
            symbol: symbols.get(side).or(symbols.first()).copied(),
        });
        let first_symbol = || {
            symbols
                .get(1)
                .and(cells.column(symbols[0]).find_map(Symbol::read))
                .map(|symbol| symbol.kind)
        };
        let left = marked_first(cells)
            .or_else(|| symbols.get(1).and_then(|_| first_symbol()))
            .or_else(|| kind_by_prices(&sides, strike?, cells))
            .filter(|_| !has_kinds)
            .ok_or_else(|| refuse_twins(meaning, pair, cells))?;
        (sides[0].kind, sides[1].kind) = (Some(left), KINDS.into_iter().find(|&kind| kind != left));
        Ok(sides.into())
    }
}

/// The columns that may have a meaning, with the best match first. Numbers under a bare `Call` are call prices.
fn candidates(meaning: &str, cells: &Cells) -> Vec<usize> {
    let is_bare_kind = |&column: &usize| {
        let title = cells.title(column);
        meaning == "price"
            && cells.meaning("bid").next().is_none()
            && title.kind.is_some()
            && title.is_blank()
            && cells.mostly(column, sheet::is_number)
    };
    let named = cells.meaning(meaning).filter(|&column| !is_volume(column, cells));
    named.chain((0..cells.titles.len()).filter(is_bare_kind)).collect()
}

/// `Vol` means volume if the file has both prices and open interest, or has either and `Vol` holds whole numbers.
fn is_volume(column: usize, cells: &Cells) -> bool {
    let title = cells.title(column);
    let has = |meaning| cells.meaning(meaning).next().is_some();
    let is_count = |row: Row| cells.rough(row, column).is_none_or(|number| number.fract() == 0.0);
    let has_prices = has("price") || has("bid");
    let are_counts = (has_prices || has("open_interest")) && cells.rows().all(is_count);
    title.is("vol")
        && title.power == 0
        && !has("volume")
        && (are_counts || (has_prices && has("open_interest")))
}

/// The first of `Calls` and `Puts`, in the header or just above it.
fn marked_first(cells: &Cells) -> Option<&'static str> {
    let rows = cells.header.into_iter().chain(cells.title_rows().rev().take(2));
    rows.into_iter().find_map(|row| {
        let kind = |cell: &str| {
            Title::of(cell).kind.filter(|_| cell.len() > 1).or(names::word(cell, KINDS))
        };
        let mut kinds = row.cells().filter_map(kind);
        kinds.next().filter(|&first| kinds.any(|other| other != first))
    })
}

/// The kind of the first side, if the prices of one fall with the strike and those of the other rise.
fn kind_by_prices(sides: &[Side; 2], strike: usize, cells: &Cells) -> Option<&'static str> {
    let slopes = sides.each_ref().map(|side| {
        let point = |row: Row| Some([cells.rough(row, strike)?, side.rough_price(row, cells)?]);
        let points: Vec<[f64; 2]> = cells.rows().filter_map(point).collect();
        let rising = points.array_windows().filter(|[a, b]| a[0] != b[0] && a[1] != b[1]);
        rising.map(|[a, b]| ((b[0] - a[0]) * (b[1] - a[1])).signum()).sum::<f64>()
    });
    (slopes[0] * slopes[1] < 0.0).then_some(if slopes[0] < 0.0 { "call" } else { "put" })
}
