//! The body of a file below its header: which rows count, which columns are used, and the warnings about them.

use std::cell::{OnceCell, RefCell};
use std::collections::{BTreeSet, HashMap};
use std::fmt::Display;

use super::body;
use super::instructions::columns_called;
use super::kinds::is_coordinate;
use super::legend::MOST_NAMED;
use super::source::Source;
use super::title::{Title, words};
use crate::base::{Checked, Field, Refused, quoted};
use crate::sheet;
use crate::sheet::{Row, column_letters};

/// The number of cells that are sampled to decide what a column holds.
const SAMPLE: usize = 200;

pub struct Cells<'a> {
    pub source: Source<'a>,
    pub header: Option<Row<'a>>,
    pub titles: Vec<Title>,
    /// The sheet indices of the rows that count.
    body: Vec<u32>,
    /// The request's one spot, or else its one forward, if it has one.
    pub spot: Option<f64>,
    /// The file's evidence about its decimal mark, and about the order of day and month.
    pub marks: OnceCell<Evidence>,
    pub orders: OnceCell<Evidence>,
    /// Maps each column of bids whose mids are wanted to the matching column of asks.
    pub asks: HashMap<usize, usize>,
    /// The codes of the warnings that have been given.
    warned: RefCell<Vec<&'static str>>,
}

impl<'a> Cells<'a> {
    /// The rows below a header, and the columns that the request selects.
    pub fn below(source: Source<'a>, header: usize) -> Checked<Self> {
        let (headers, titles) = (source.headers(header), source.titles(header));
        // Columns that are named by their letters need no header.
        let is_named_value =
            |(title, cell): (&Title, &&str)| title.instructed.is_some() && is_coordinate(cell);
        let mut cells = match titles.iter().zip(&headers).any(is_named_value) {
            true => Self::new(source, None, header)?,
            false => Self::new(source, Some(header), header + 1)?,
        };
        let at = source.entry.at("select");
        let selected =
            at.each(&source.instructions.select, |name, at| cells.called(name, at))?.concat();
        for (column, title) in cells.titles.iter_mut().enumerate() {
            if !selected.is_empty() && !selected.contains(&column) && title.instructed.is_none() {
                *title = Title::default();
                title.is_hidden = true;
            }
        }
        Ok(cells)
    }

    /// The body starts at the row `first`.
    pub fn new(source: Source<'a>, header: Option<usize>, first: usize) -> Checked<Self> {
        let Source { sheet, request, instructions, entry, .. } = source;
        let headers = match header {
            Some(header) => source.headers(header),
            None => vec![""; source.headers(first).len()],
        };
        let header = header.map(|index| sheet.row(index));
        let shown = headers.iter().map(|&cell| cell.into()).collect();
        source.notes.borrow_mut().legend.header =
            header.map(|row| (format!("{}{}", row.line, source.of_file), shown));
        let level = |name| request.get("asset").unwrap_or(request).get(name)?.read();
        let mut cells = Self {
            source,
            header,
            titles: instructions.titles(&headers),
            body: body::rows(source, header, first),
            spot: level("spot").or_else(|| level("forward")),
            marks: OnceCell::new(),
            orders: OnceCell::new(),
            asks: HashMap::new(),
            warned: RefCell::default(),
        };
        for (field, name) in &instructions.columns {
            cells.called(name, &entry.at("columns").at(field.as_str()))?;
        }
        for (name, wanted) in &instructions.filter {
            let filter = entry.at("filter");
            let at = filter.at(name.as_str());
            let wanted = wanted.trim();
            let column = cells.called(name, &at)?[0];
            cells.take(column, "filter");
            if let Some(row) =
                cells.rows().find(|row| row.cell(column).is_empty() && row.filled().count() > 2)
            {
                return Err(cells.refuse(
                    row,
                    column,
                    "is blank, so the `filter` cannot tell if the row counts",
                ));
            }
            cells.keep(|row| are_alike(row.cell(column), wanted));
            at.require(
                !cells.body.is_empty(),
                format_args!("is {}, which no row has", quoted(wanted)),
            )?;
        }
        Ok(cells)
    }

    /// The columns that a name in `import` refers to.
    fn called(&self, name: &str, at: &Field) -> Checked<Vec<usize>> {
        let headers: Vec<&str> =
            (0..self.titles.len()).map(|column| self.heading(column)).collect();
        let columns = columns_called(name, &headers);
        let fault = format_args!("names {}, which is no column of the file", quoted(name));
        at.require(!columns.is_empty(), fault).map(|()| columns)
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'a>> + Clone {
        self.body.iter().map(|&index| self.source.sheet.row(index as usize))
    }

    /// The rows above the header.
    pub fn title_rows(&self) -> impl DoubleEndedIterator<Item = Row<'a>> + Clone {
        let sheet = self.source.sheet;
        let line = self.header.map_or(0, |header| header.line);
        self.source.top().map(|index| sheet.row(index)).filter(move |row| row.line < line)
    }

    pub fn keep(&mut self, mut is_wanted: impl FnMut(Row<'a>) -> bool) {
        self.body.retain(|&index| is_wanted(self.source.sheet.row(index as usize)));
    }

    /// The cells of a column that have a value.
    pub fn column(&self, column: usize) -> impl Iterator<Item = &'a str> + Clone {
        self.rows().map(move |row| row.cell(column)).filter(|cell| !sheet::is_missing(cell))
    }

    pub fn mostly(&self, column: usize, is: impl Fn(&str) -> bool) -> bool {
        self.column(column).take(SAMPLE).map(|cell| if is(cell) { 1 } else { -1 }).sum::<i32>() > 0
    }

    /// The columns that have this meaning, with the best match first.
    pub fn meaning(&self, meaning: &str) -> impl Iterator<Item = usize> + use<> {
        let found = |(column, title): (usize, &Title)| Some((title.distance(meaning)?, column));
        let found: BTreeSet<_> = self.titles.iter().enumerate().filter_map(found).collect();
        found.into_iter().map(|(_, column)| column)
    }

    /// Notes what a column is used for.
    pub fn take(&self, column: usize, meaning: impl Display) {
        let taken = &mut self.source.notes.borrow_mut().legend.taken;
        taken.entry(column).or_insert_with(|| meaning.to_string());
    }

    pub fn is_taken(&self, column: usize) -> bool {
        self.source.notes.borrow().legend.taken.contains_key(&column)
    }

    /// Reads every row, even after one has failed, and then warns of the columns that were skipped.
    pub fn each(&self, mut read: impl FnMut(Row<'a>) -> Checked<()>) -> Checked<()> {
        let mut outcome = Ok(());
        let mut are_filled = Vec::new();
        for row in self.rows() {
            self.source.at.work(|context| context.poll())?;
            are_filled.resize(are_filled.len().max(row.width()), false);
            for (column, cell) in row.filled() {
                are_filled[column] = are_filled[column] || !sheet::is_missing(cell);
            }
            outcome = self.require_within_header(row).and_then(|()| read(row)).and(outcome);
        }
        outcome?;
        let is_skipped = |&column: &usize| {
            are_filled[column] && !self.is_taken(column) && !self.title(column).is_hidden
        };
        self.report_skipped(&(0..are_filled.len()).filter(is_skipped).collect::<Vec<_>>())
    }

    fn report_skipped(&self, skipped: &[usize]) -> Checked<()> {
        if let Some(field) =
            skipped.iter().find_map(|&column| self.title(column).instructed.as_deref())
        {
            return Err(self
                .source
                .entry
                .at("columns")
                .at(field)
                .refuse("is no field that this list can use"));
        }
        if !skipped.is_empty() {
            let names: Vec<String> =
                skipped.iter().take(MOST_NAMED).map(|&column| self.name(column)).collect();
            let more = if skipped.len() > MOST_NAMED { ", and more" } else { "" };
            let message = format_args!(
                "not used: column {}{more}{}.",
                names.join(", column "),
                self.source.of_file
            );
            self.source.at.warn("column_skipped", message);
        }
        Ok(())
    }

    /// A comma inside a number that is not in quotation marks moves the cells after it.
    fn require_within_header(&self, row: Row) -> Checked<()> {
        let has_commas = self.source.sheet.delimiter == Some(b',');
        let Some(header) = self.header.filter(|_| has_commas) else { return Ok(()) };
        match (header.width()..row.width()).find(|&column| sheet::is_number(row.cell(column))) {
            Some(column) => Err(self.refuse(
                row,
                column,
                "is beyond the last header: name the column, or put a number with a comma in quotation marks",
            )),
            None => Ok(()),
        }
    }

    /// Refuses rows that cannot be taken together, since they differ in this column.
    pub fn require_one(&self, column: usize, reason: &str) -> Checked<()> {
        let mut given = self.rows().filter(|row| !sheet::is_missing(row.cell(column)));
        let first = given.next().map_or("", |row| row.cell(column));
        let Some(other) = given.find(|row| !are_alike(row.cell(column), first)) else {
            return Ok(());
        };
        self.source
            .advice(|advice| drop(advice.filter.insert(self.reference(column), first.into())));
        Err(self.refuse(other, column, format_args!("is not {} as above: {reason}", quoted(first))))
    }

    /// Refuses rows that agree in the column `key` but not in `column`.
    pub fn require_one_for_each(&self, key: usize, column: usize, reason: &str) -> Checked<()> {
        let mut seen = HashMap::new();
        let differs = self
            .rows()
            .any(|row| *seen.entry(row.cell(key)).or_insert(row.cell(column)) != row.cell(column));
        if differs { self.require_one(column, reason) } else { Ok(()) }
    }

    /// The words in the rows above the header.
    pub fn title_words(&self) -> Vec<String> {
        self.title_rows().flat_map(|row| row.cells().flat_map(words)).collect()
    }

    fn heading(&self, column: usize) -> &'a str {
        self.header.map_or("", |header| header.cell(column))
    }

    /// How `import` would name a column.
    pub fn reference(&self, column: usize) -> String {
        let heading = Some(self.heading(column))
            .filter(|heading| (1..60).contains(&heading.len()) && !is_coordinate(heading));
        heading.map_or_else(|| column_letters(column), String::from)
    }

    /// As in `C ("vol")`.
    pub fn name(&self, column: usize) -> String {
        match self.heading(column) {
            "" => column_letters(column),
            header => format!("{} ({})", column_letters(column), quoted(header)),
        }
    }

    fn line(&self, row: Row) -> String {
        format!("{}{}", row.line, self.source.of_file)
    }

    pub fn title(&self, column: usize) -> &Title {
        self.titles.get(column).unwrap_or(Title::blank())
    }

    pub fn refuse(&self, row: Row, column: usize, cause: impl Display) -> Refused {
        let line = self.line(row);
        let name = self.name(column);
        let cell = quoted(row.cell(column));
        self.source
            .at
            .refuse(format_args!("has {cell} in row {line}, column {name}, which {cause}"))
    }

    /// Warns about a cell, unless a warning with this code has already been given.
    pub fn warn(&self, row: Row, column: usize, code: &'static str, message: impl Display) {
        if !self.warned.borrow().contains(&code) {
            self.warned.borrow_mut().push(code);
            let (line, name) = (self.line(row), self.name(column));
            self.source.at.warn(code, format_args!("in row {line}, column {name}, {message}"));
        }
    }
}

/// Whether two texts are equal, ignoring case and differences in whitespace.
fn are_alike(one: &str, other: &str) -> bool {
    let words = |text| str::split_whitespace(text).map(str::to_lowercase);
    one == other || words(one).eq(words(other))
}

/// For each column, whether a cell proves the first convention, and whether one proves the second.
pub struct Evidence(pub Vec<[bool; 2]>);

/// Refuses a column that was not used, and suggests an `import` that leaves it out.
pub fn refuse_unused(row: Row, column: usize, cause: &str, cells: &Cells) -> Refused {
    let others =
        (0..cells.titles.len()).filter(|&other| other != column && !cells.title(other).is_hidden);
    cells
        .source
        .advice(|advice| advice.select = others.map(|other| cells.reference(other)).collect());
    cells.refuse(row, column, cause)
}
