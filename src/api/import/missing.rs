//! Refusing a file that has no column for a field.

use serde_json::Value;

use super::cells::Cells;
use super::kinds::is_tenor_or_date;
use super::names;
use super::title::Title;
use crate::api::request::Form;
use crate::base::Refused;
use crate::base::spelling::listed;
use crate::sheet;

type Test<'a> = Box<dyn Fn(&str) -> bool + 'a>;

pub struct Missing<'a> {
    pub name: &'a str,
    /// Whether a cell could be its value.
    pub fits: Test<'a>,
    /// The example value that a suggested `import` shows for the field.
    pub example: Value,
}

impl<'a> Missing<'a> {
    pub fn new(name: &'a str, form: &'a Form) -> Self {
        let is_time = form.has_kind_of(&"".into()) && form.has_kind_of(&0.into());
        let (fits, example): (Test, Value) = match form.words() {
            Some(words) => (
                Box::new(|cell| names::word(cell, words.iter().map(String::as_str)).is_some()),
                words.first().cloned().into(),
            ),
            None if is_time => (Box::new(is_tenor_or_date), "YYYY-MM-DD".into()),
            None => (Box::new(sheet::is_number), "NUMBER".into()),
        };
        Self { name, fits, example }
    }
}

impl Cells<'_> {
    /// Suggests for each missing field the first unused column that could hold it, or else a default.
    pub fn refuse_missing(&self, fields: &[Missing]) -> Refused {
        let mut free: Vec<usize> = (0..self.titles.len())
            .filter(|&column| !self.is_taken(column) && is_unknown(self.title(column)))
            .collect();
        for Missing { name, fits, example } in fields {
            let column = free.iter().position(|&column| self.mostly(column, fits));
            self.source.advice(|advice| match column.map(|place| free.remove(place)) {
                Some(column) => drop(advice.columns.insert((*name).into(), self.reference(column))),
                None if example == "NUMBER" || example == "TIME" => {
                    drop(advice.columns.insert((*name).into(), "HEADER".into()))
                }
                None => drop(advice.defaults.insert((*name).into(), example.clone())),
            });
        }
        let names = listed(fields.iter().map(|field| field.name));
        self.source.at.refuse(format_args!("comes from a file with no header that names {names}"))
    }
}

/// A column that is known to be something else would be a bad guess.
fn is_unknown(title: &Title) -> bool {
    let is_other = title.kind.is_some() || title.is_known() && !title.means("date");
    !is_other && !["delta", "bid", "ask", "change"].iter().any(|word| title.has_word(word))
}
