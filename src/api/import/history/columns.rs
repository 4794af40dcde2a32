//! Which columns of a history are series, and which only describe one, as an open or a volume does.

use crate::api::import::cells::Cells;
use crate::api::import::instructions::columns_called;
use crate::api::import::title::Title;
use crate::sheet::{self, Row};

/// The most columns that are looked at, and the most rows of a header.
const WIDEST: usize = 2000;
const HEADER_ROWS: usize = 3;

/// What a header may mention. A column's role is the first that it does.
const ROLES: [&str; 5] = ["bar", "not_a_close", "adjusted_close", "close", "last"];

pub struct Columns<'a> {
    pub dates: Vec<usize>,
    pub numbers: Vec<usize>,
    /// The rows of the header, which may have the assets' names above or below their fields.
    headers: Vec<Row<'a>>,
}

impl<'a> Columns<'a> {
    pub fn new(cells: &Cells<'a>) -> Self {
        let width = cells
            .rows()
            .take(200)
            .map(Row::width)
            .chain([cells.titles.len()])
            .max()
            .unwrap_or(0)
            .min(WIDEST);
        let instructed =
            cells.meaning("date").filter(|&column| cells.title(column).instructed.is_some());
        let mut dates: Vec<usize> = instructed.collect();
        if dates.is_empty() {
            // A volume may look like 20270618, so only the first column of dates may be numbers.
            dates = (0..width).filter(|&column| cells.mostly(column, sheet::is_date)).collect();
            let first = dates.first().copied();
            dates
                .retain(|&column| Some(column) == first || !cells.mostly(column, sheet::is_number));
        }
        if dates.is_empty() {
            dates.extend(cells.meaning("date").min());
        }
        let is_numeric = |column: &usize| {
            !dates.contains(column)
                && !cells.title(*column).means("date")
                && cells.mostly(*column, sheet::is_number)
        };
        let mut numbers: Vec<usize> = (0..width).filter(is_numeric).collect();
        if numbers.len() > 2 && counts_rows(numbers[0], cells) {
            numbers.remove(0);
        }
        let above = cells
            .title_rows()
            .rev()
            .take(HEADER_ROWS - 1)
            .take_while(|row| row.filled().count() > 1);
        Self { dates, numbers, headers: cells.header.into_iter().chain(above).collect() }
    }

    /// The column of dates that is nearest on the left, as when two downloads are pasted side by side.
    pub fn dates_of(&self, column: usize) -> Option<usize> {
        self.dates.iter().rev().find(|&&dates| dates < column).or(self.dates.first()).copied()
    }

    /// A name that spans several columns stands above the first of them.
    fn header_cells(&self, column: usize) -> impl Iterator<Item = &'a str> + Clone {
        self.headers.iter().enumerate().filter_map(move |(height, row)| {
            let start = if height == 0 { column } else { self.numbers[0].min(column) };
            (start..=column).rev().map(|column| row.cell(column)).find(|cell| !cell.is_empty())
        })
    }

    fn role(&self, column: usize, cells: &Cells) -> Option<&'static str> {
        let titles: Vec<Title> = self.header_cells(column).map(Title::of).collect();
        ROLES.into_iter().find(|role| {
            cells.title(column).mentions(role) || titles.iter().any(|title| title.mentions(role))
        })
    }

    /// The series that `select` means by a header, or by an asset's name in one.
    pub fn called(&self, name: &str, cells: &Cells) -> Option<usize> {
        let headers: Vec<&str> = (0..cells.titles.len())
            .map(|column| cells.header.map_or("", |row| row.cell(column)))
            .collect();
        let is_named = |&column: &usize| {
            let mut words = self
                .header_cells(column)
                .flat_map(|cell| cell.split([' ', '_', '.']).chain([cell]));
            words.any(|word| word.eq_ignore_ascii_case(name))
        };
        let named: Vec<usize> = self.numbers.iter().copied().filter(is_named).collect();
        let mut found = columns_called(name, &headers);
        found.retain(|column| self.numbers.contains(column));
        let is_exact = found.iter().any(|&column| headers[column].eq_ignore_ascii_case(name));
        let found = if is_exact || named.is_empty() { found } else { named };
        self.closes(&found, cells).first().or(found.first()).copied()
    }

    /// Of these columns, one for each asset: its adjusted close, or else its close.
    pub fn closes(&self, columns: &[usize], cells: &Cells) -> Vec<usize> {
        let is_instructed = |column: &usize| {
            ["close", "price"]
                .iter()
                .any(|&field| cells.title(*column).instructed.as_deref() == Some(field))
        };
        if columns.iter().any(is_instructed) {
            return columns.iter().copied().filter(is_instructed).collect();
        }
        let roles: Vec<Option<&str>> =
            columns.iter().map(|&column| self.role(column, cells)).collect();
        let with = |role: Option<&str>| -> Vec<usize> {
            columns
                .iter()
                .zip(&roles)
                .filter(|&(_, own)| *own == role)
                .map(|(&column, _)| column)
                .collect()
        };
        let [bars, others, adjusted, close, last] = ROLES.map(|role| with(Some(role)));
        let best = [last, close, adjusted].into_iter().reduce(|low, high| {
            if !high.is_empty() && (high.len() >= low.len() || bars.len() + others.len() > 0) {
                high
            } else {
                low
            }
        });
        let mut best = best.unwrap_or_default();
        if best.is_empty() {
            // `LOW` may be a ticker, but not beside `HIGH`.
            let is_bid_and_ask = ["bid", "ask"]
                .iter()
                .all(|side| others.iter().any(|&column| cells.title(column).means(side)));
            let is_one_asset = is_bid_and_ask || (bars.len() > 1 && with(None).is_empty());
            return match columns.array_windows().find(|bar| are_bars(bar, cells)) {
                Some(&[.., close]) => vec![close],
                None if is_one_asset => columns[..1].to_vec(),
                None => columns
                    .iter()
                    .copied()
                    .filter(|&column| !cells.title(column).means("volume"))
                    .collect(),
            };
        }
        if bars.is_empty() {
            best.extend(with(None));
            best.sort_unstable();
        }
        best
    }
}

fn counts_rows(column: usize, cells: &Cells) -> bool {
    let title = cells.title(column);
    let counts: Option<Vec<i64>> =
        cells.column(column).take(200).map(|cell| cell.parse().ok()).collect();
    (title.means("counter") || title.is_blank())
        && counts.is_some_and(|counts| counts.is_sorted() || counts.iter().rev().is_sorted())
}

/// Whether four columns are an open, a high, a low and a close, whatever their headers say.
fn are_bars(columns: &[usize; 4], cells: &Cells) -> bool {
    let bar = |row: Row| {
        Some(columns.map(|column| cells.rough(row, column))).filter(|bar| !bar.contains(&None))
    };
    let bars: Vec<[f64; 4]> = cells
        .rows()
        .filter_map(bar)
        .take(200)
        .map(|bar| bar.map(Option::unwrap_or_default))
        .collect();
    let is_bar = |&&[open, high, low, close]: &&[f64; 4]| {
        low <= open.min(close) && open.max(close) <= high && high < 1.25 * low
    };
    bars.len() >= 10 && 10 * bars.iter().filter(is_bar).count() >= 9 * bars.len()
}
