//! A table of JSON scalars, and its CSV form.

use std::collections::HashMap;

use serde::Serialize;
use serde_json::Value;

use crate::base::Context;

/// One row, as named cells. What is nested gets a name with dots, as `greeks.delta.0`.
#[derive(Clone, Default)]
pub struct Record(Vec<(String, Value)>);

impl Record {
    pub fn with(mut self, name: &str, value: &Value) -> Self {
        let inner =
            |step: &str| if name.is_empty() { step.to_owned() } else { format!("{name}.{step}") };
        match value {
            Value::Object(fields) => {
                fields.iter().fold(self, |record, (key, value)| record.with(&inner(key), value))
            }
            Value::Array(items) => items.iter().enumerate().fold(self, |record, (index, value)| {
                record.with(&inner(&index.to_string()), value)
            }),
            Value::Null => self,
            scalar => {
                self.0.push((name.into(), scalar.clone()));
                self
            }
        }
    }

    pub fn width(&self) -> usize {
        self.0.len()
    }

    /// A row for each cell, with its name and its value.
    pub fn turned(self) -> Vec<Self> {
        let row = |(name, value): (String, Value)| {
            Self(vec![("name".into(), name.into()), ("value".into(), value)])
        };
        self.0.into_iter().map(row).collect()
    }

    /// Adds these fields of an object.
    pub fn picking(self, object: &Value, names: &[&str]) -> Self {
        names.iter().fold(self, |record, name| record.with(name, &object[name]))
    }

    /// Adds all the fields of an object but these.
    pub fn omitting(self, object: &Value, names: &[&str]) -> Self {
        let fields = object
            .as_object()
            .into_iter()
            .flatten()
            .filter(|(name, _)| !names.contains(&name.as_str()));
        fields.fold(self, |record, (name, value)| record.with(name, value))
    }
}

/// Cells are numbers, text, booleans, or null where a row has no such value. Building or writing a table ends early
/// if its work is stopped, so the caller must poll afterwards.
#[derive(Default, Serialize)]
pub struct Table {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Value>>,
}

impl Table {
    /// A column that only some records have goes before the one that follows it in the first of them.
    pub fn new(records: Vec<Record>, context: &Context) -> Self {
        let mut places = HashMap::<String, usize>::new();
        let mut order = Vec::<(String, usize)>::new();
        let mut rows: Vec<Vec<Value>> = Vec::new();
        for Record(cells) in context.while_wanted(records) {
            let mut row = vec![Value::Null; places.len()];
            let mut next = None;
            for (name, value) in cells.into_iter().rev() {
                let place = places.get(&name).copied().unwrap_or_else(|| {
                    let before = order.iter().position(|(_, place)| Some(*place) == next);
                    order.insert(before.unwrap_or(order.len()), (name.clone(), row.len()));
                    places.insert(name, row.len());
                    row.push(Value::Null);
                    row.len() - 1
                });
                (row[place], next) = (value, Some(place));
            }
            rows.push(row);
        }
        for row in context.while_wanted(&mut rows) {
            *row = order
                .iter()
                .map(|&(_, place)| row.get_mut(place).map(Value::take).unwrap_or_default())
                .collect();
        }
        Self { columns: order.into_iter().map(|(name, _)| name).collect(), rows }
    }

    /// RFC 4180, with every digit of each number.
    pub fn csv(&self, context: &Context) -> csv::Result<Vec<u8>> {
        let mut writer =
            csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
        if !self.columns.is_empty() {
            writer.write_record(self.columns.iter().map(|name| inert(name)))?;
        }
        for row in context.while_wanted(&self.rows) {
            writer.write_record(row.iter().map(|cell| match cell {
                Value::Null => String::new(),
                Value::String(text) => inert(text),
                other => other.to_string(),
            }))?;
        }
        writer.into_inner().map_err(|error| error.into_error().into())
    }
}

/// Text that no spreadsheet takes for a formula, even one that splits the line at semicolons or tabs.
fn inert(text: &str) -> String {
    let starts_formula = |part: &str| {
        part.trim_start_matches(|c: char| c.is_whitespace() || c == '"')
            .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
    };
    let parts = text.split_inclusive([';', '\t', '\r', '\n']);
    parts.flat_map(|part| [if starts_formula(part) { "'" } else { "" }, part]).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn rows_of_different_fields_share_columns_and_text_is_no_formula() {
        let rows = [
            json!({"a": -1.5, "c": [1, 2]}),
            json!({"a": " =1+1;@x", "b": {"x": "p,q"}, "c": [3]}),
        ];
        let context = Context::default();
        let table = Table::new(rows.map(|row| Record::default().with("", &row)).into(), &context);
        let csv = String::from_utf8(table.csv(&context).unwrap()).unwrap();
        assert_eq!(csv, "a,b.x,c.0,c.1\r\n-1.5,,1,2\r\n' =1+1;'@x,\"p,q\",3,\r\n");
    }
}
