//! Which columns of a history are series, and which only describe one, as an open or a volume does.

use crate::api::import::cells::Cells;
use crate::api::import::instructions::columns_called;
use crate::api::import::title::{Title, words};
use crate::sheet::{self, Row, date};

/// The most columns that are looked at, the most rows of a header, and the rows that a column is judged by.
const WIDEST: usize = 2000;
const HEADER_ROWS: usize = 3;
const SAMPLE: usize = 200;

/// What a column says of its asset, the best series first.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
enum Role {
    AdjustedClose,
    Close,
    Last,
    Plain,
    Bar,
    Other,
    Volume,
}

/// A header's role is the first of these that it mentions.
const ROLES: [(Role, &str); 6] = [
    (Role::Volume, "turnover"),
    (Role::Bar, "bar"),
    (Role::Other, "not_a_close"),
    (Role::AdjustedClose, "adjusted_close"),
    (Role::Close, "close"),
    (Role::Last, "last"),
];

impl Role {
    fn of(title: &Title) -> Self {
        ROLES
            .into_iter()
            .find(|(_, meaning)| title.mentions(meaning))
            .map_or(Self::Plain, |(role, _)| role)
    }
}

/// A column, its role, and the other words of its header, which name its asset.
struct Described {
    column: usize,
    role: Role,
    asset: String,
    heading: String,
}

pub struct Columns<'a> {
    pub dates: Vec<usize>,
    pub numbers: Vec<usize>,
    /// The rows of the header, which may have the assets' names above or below their fields.
    headers: Vec<Row<'a>>,
}

impl<'a> Columns<'a> {
    pub fn new(cells: &Cells<'a>) -> Self {
        let widths = cells.rows().take(SAMPLE).map(Row::width).chain([cells.titles.len()]);
        let width = widths.max().unwrap_or(0).min(WIDEST);
        let dates = date_columns(width, cells);
        let is_numeric = |column: &usize| {
            let title = cells.title(*column);
            let is_label =
                title.is("time") || title.is("permno") || title.is("code") || title.is("ticker");
            !dates.contains(column) && !is_label && cells.mostly(*column, sheet::is_number)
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
    fn header_cell(&self, height: usize, column: usize) -> &'a str {
        let start = if height == 0 { column } else { self.numbers[0].min(column) };
        let cells = (start..=column).rev().map(|column| self.headers[height].cell(column));
        cells.into_iter().find(|cell| !cell.is_empty()).unwrap_or_default()
    }

    /// Roles are read only from the row that has the most, so a ticker such as `LOW` in another row stays a name.
    fn described(&self, columns: &[usize]) -> Vec<Described> {
        let role = |text: &str| Role::of(&Title::of(text));
        let roles = |&height: &usize| {
            self.numbers
                .iter()
                .filter(|&&column| role(self.header_cell(height, column)) != Role::Plain)
                .count()
        };
        let of_roles = (0..self.headers.len()).rev().max_by_key(roles);
        let describe = |&column: &usize| {
            let heading = of_roles.map_or("", |height| self.header_cell(height, column));
            let (name, note) = heading.split_once('(').unwrap_or((heading, ""));
            // What is in brackets may be a ticker, but a currency there is only the unit.
            let noted = words(note).into_iter().filter(|word| !Title::of(word).is_blank());
            let own = words(name)
                .into_iter()
                .chain(noted)
                .filter(|word| word != "%" && role(word) == Role::Plain);
            let others = (0..self.headers.len()).filter(|&height| Some(height) != of_roles);
            let asset =
                own.chain(others.map(|height| self.header_cell(height, column).into())).collect();
            Described { column, role: role(heading), asset, heading: heading.into() }
        };
        columns.iter().map(describe).collect()
    }

    /// What a column's headers say beside its role, as `AAPL` in `AAPL Close`.
    pub fn label(&self, column: usize) -> String {
        let is_name = |word: &&str| !word.is_empty();
        let is_plain = |text: &&str| Role::of(&Title::of(text)) > Role::Last;
        let of_row = |height: usize| match self.header_cell(height, column) {
            cell if is_plain(&cell) => cell.to_owned(),
            cell => Vec::from_iter(cell.split([' ', '_', '.']).filter(is_name).filter(is_plain))
                .join(" "),
        };
        (0..self.headers.len()).map(of_row).find(|own| !own.is_empty()).unwrap_or_default()
    }

    /// The series that `select` means by a header, or by an asset's name in one.
    pub fn called(&self, name: &str, cells: &Cells) -> Option<usize> {
        let heading = |column| cells.header.map_or("", |row| row.cell(column));
        let headers: Vec<&str> = (0..cells.titles.len()).map(heading).collect();
        let is_named = |&column: &usize| {
            let texts = (0..self.headers.len()).map(|height| self.header_cell(height, column));
            texts
                .flat_map(|cell| cell.split([' ', '_', '.']).chain([cell]))
                .any(|word| word.eq_ignore_ascii_case(name))
        };
        let named: Vec<usize> = self.numbers.iter().copied().filter(is_named).collect();
        let mut found = columns_called(name, &headers);
        found.retain(|column| self.numbers.contains(column));
        let is_exact = found.iter().any(|&column| headers[column].eq_ignore_ascii_case(name));
        let found = if is_exact || named.is_empty() { found } else { named };
        self.described(&found).into_iter().min_by_key(|own| own.role).map(|own| own.column)
    }

    /// One column for each asset: its adjusted close, or else its close.
    pub fn closes(&self, cells: &Cells) -> Vec<usize> {
        let is_instructed = |column: &usize| {
            matches!(cells.title(*column).instructed.as_deref(), Some("close" | "price"))
        };
        if self.numbers.iter().any(is_instructed) {
            return self.numbers.iter().copied().filter(is_instructed).collect();
        }
        let mut all = self.described(&self.numbers);
        let nameless =
            |is: fn(Role) -> bool| all.iter().any(|own| own.asset.is_empty() && is(own.role));
        // Beside a bare close and open, whatever else there is describes that one asset.
        let has_close = nameless(|role| role < Role::Plain);
        let has_bar = nameless(|role| role == Role::Bar);
        if has_close {
            all.retain(|own| own.asset.is_empty() || (!has_bar && own.role <= Role::Plain));
        } else if let Some(close) = close_of_bars(&all, cells) {
            return vec![close];
        }
        // `SPX Vol` may be a volatility.
        let is_volume = |own: &Described| {
            own.role == Role::Volume
                && (own.asset.is_empty() || Title::of(&own.heading).has_word("volume"))
        };
        let is_best = |own: &&Described| {
            let rivals = all.iter().filter(|other| other.asset == own.asset);
            // The same header twice is two downloads side by side.
            rivals.min_by_key(|other| other.role).is_some_and(|best| best.heading == own.heading)
        };
        all.iter().filter(|own| !is_volume(own)).filter(is_best).map(|own| own.column).collect()
    }
}

fn date_columns(width: usize, cells: &Cells) -> Vec<usize> {
    let instructed = cells.meaning("date").find(|&column| cells.title(column).instructed.is_some());
    let mut dates: Vec<usize> =
        (0..width).filter(|&column| cells.mostly(column, sheet::is_date)).collect();
    // A volume may look like 20270618, so only the first column of dates may be numbers.
    let first = dates.first().copied();
    dates.retain(|&column| Some(column) == first || !cells.mostly(column, sheet::is_number));
    let has_timestamps = |&column: &usize| {
        let times: Option<Vec<_>> = cells
            .column(column)
            .take(SAMPLE)
            .map(|cell| date::of_timestamp(cell.parse().ok()?))
            .collect();
        times.is_some_and(|times| {
            times.len() > 5 && (times.is_sorted() || times.iter().rev().is_sorted())
        })
    };
    match instructed {
        None if !dates.is_empty() => dates,
        _ => Vec::from_iter(
            instructed
                .or_else(|| cells.meaning("date").min())
                .or_else(|| (0..width).find(has_timestamps)),
        ),
    }
}

fn counts_rows(column: usize, cells: &Cells) -> bool {
    let title = cells.title(column);
    let counts: Option<Vec<i64>> =
        cells.column(column).take(SAMPLE).map(|cell| cell.parse().ok()).collect();
    (title.means("counter") || title.is_blank())
        && counts.is_some_and(|counts| counts.is_sorted() || counts.iter().rev().is_sorted())
}

/// The column of closes, if four columns that look like four assets are really an open, high, low and close.
fn close_of_bars(all: &[Described], cells: &Cells) -> Option<usize> {
    let is_unclear =
        |four: &&[Described; 4]| four[0].asset.is_empty() || four[0].asset != four[1].asset;
    all.array_windows().take(8).filter(is_unclear).find_map(|four: &[Described; 4]| {
        let bar = |row: Row| {
            Some(four.each_ref().map(|own| cells.rough(row, own.column)))
                .filter(|bar| !bar.contains(&None))
        };
        let bars: Vec<[f64; 4]> = cells
            .rows()
            .filter_map(bar)
            .take(SAMPLE)
            .map(|bar| bar.map(Option::unwrap_or_default))
            .collect();
        let usually = |is: &dyn Fn(&[f64; 4]) -> bool| {
            bars.len() >= 10 && 10 * bars.iter().filter(|bar| is(bar)).count() >= 9 * bars.len()
        };
        // The indices of the open, the high, the low and the close, in the orders that downloads use.
        let orders = [[0, 1, 2, 3], [1, 2, 3, 0], [0, 2, 3, 1]];
        let is_order = |&[open, high, low, close]: &[usize; 4]| {
            usually(&|bar| {
                bar[low] <= bar[open].min(bar[close])
                    && bar[open].max(bar[close]) <= bar[high]
                    && bar[high] < 1.15 * bar[low]
            })
        };
        let named =
            four.iter().find(|own| own.role < Role::Plain || own.heading.eq_ignore_ascii_case("c"));
        orders.into_iter().find(is_order).map(|[.., close]| named.unwrap_or(&four[close]).column)
    })
}
