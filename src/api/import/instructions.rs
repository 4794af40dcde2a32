//! A request's `import` field, which says how to read its files.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::names::key;
use super::title::Title;
use crate::api::request::{self, Node};
use crate::base::{Error, Fault, Result};
use crate::sheet::column_letters;

pub const FIELD: &str = "import";

/// The most entries in `import`, and the most names in each part of one.
const MAX_NAMES: usize = 1000;

/// How to read the file that fills one list.
#[derive(Clone, Default, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object with `list`")]
#[schema(as = Import)]
pub struct Instructions {
    /// The list to fill, under the same name as its file.
    pub list: String,
    /// The sheet of a workbook. Default: the one named after the list, or else the first that can be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sheet: Option<String>,
    /// Maps a field to the header or the letter of its column.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub columns: BTreeMap<String, String>,
    /// Maps a field to the value to use wherever the file gives none.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub defaults: BTreeMap<String, Value>,
    /// The headers of the columns to read. For a history, they are its series, in order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub select: Vec<String>,
    /// Maps a header to a text. Only the rows that have this text in that column are read.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub filter: BTreeMap<String, String>,
}

impl Instructions {
    pub fn read_all(request: Node) -> Result<Vec<Self>> {
        let Some(Node(text)) = request.get(FIELD) else { return Ok(Vec::new()) };
        let all: Vec<Self> =
            request::parse(text).map_err(|Fault { pointer, detail, .. }| {
                let detail = detail.rsplit_once(" at line ").map_or(&*detail, |(cause, _)| cause);
                Error::invalid(format!("/{FIELD}{pointer}"), detail.replace(char::is_control, " "))
            })?;
        if all.iter().map(Self::most_names).chain([all.len()]).any(|count| count > MAX_NAMES) {
            let detail = format!("has more than {MAX_NAMES} entries, or more names in one");
            return Err(Error::TooLarge(Fault::new(format!("/{FIELD}"), detail)));
        }
        Ok(all)
    }

    /// The same instructions for only the rows that have this text in a column, unless they filter on it already.
    pub fn filtered(&self, column: &str, text: &str) -> Self {
        let mut filtered = self.clone();
        filtered.filter.entry(column.into()).or_insert_with(|| text.into());
        filtered
    }

    fn most_names(&self) -> usize {
        self.columns.len().max(self.defaults.len()).max(self.select.len()).max(self.filter.len())
    }

    pub fn is_empty(&self) -> bool {
        self.sheet.is_none() && self.most_names() == 0
    }

    /// A header's titles, with the columns that are named here renamed.
    pub fn titles(&self, headers: &[&str]) -> Vec<Title> {
        let mut titles: Vec<Title> = headers.iter().copied().map(Title::of).collect();
        for (field, name) in &self.columns {
            for column in columns_called(name, headers) {
                titles[column] = titles[column].renamed(field);
                titles[column].instructed = Some(field.clone());
            }
        }
        titles
    }
}

/// The columns with this header. Failing that, those with it but for spelling, or the one with this letter.
pub fn columns_called(name: &str, headers: &[&str]) -> Vec<usize> {
    let letters = key(name);
    let tests: [&dyn Fn(usize) -> bool; 3] = [
        &|column| headers[column] == name.trim(),
        &|column| !letters.is_empty() && key(headers[column]) == letters,
        &|column| name.len() <= 3 && column_letters(column) == name,
    ];
    let passing =
        |test: &dyn Fn(usize) -> bool| (0..headers.len()).filter(|&column| test(column)).collect();
    tests.into_iter().map(passing).find(|found: &Vec<usize>| !found.is_empty()).unwrap_or_default()
}
