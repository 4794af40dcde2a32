//! How a file's columns were interpreted. A refusal ends with this, and with an `import` that would fix the problem.

use std::collections::BTreeMap;

use serde_json::json;

use super::instructions::{FIELD, Instructions};
use crate::base::quoted;
use crate::sheet::column_letters;

/// A message names no more columns than this.
pub const MOST_NAMED: usize = 40;

#[derive(Clone, Default)]
pub struct Legend {
    /// The header's row in the file, and its cells.
    pub header: Option<(String, Vec<String>)>,
    /// What each column was taken for.
    pub taken: BTreeMap<usize, String>,
    pub advice: Option<Instructions>,
}

impl Legend {
    /// Sentences to follow a fault's detail. `given` is how the request says to read the file.
    pub fn explain(&self, given: &Instructions) -> String {
        let Some((line, headers)) = &self.header else { return String::new() };
        let named = headers.iter().enumerate();
        let named =
            named.filter(|(column, header)| !header.is_empty() || self.taken.contains_key(column));
        let mut columns: Vec<String> = named
            .map(|(column, header)| {
                let meaning = self.taken.get(&column).map_or("not used", String::as_str);
                format!("{} {} ({meaning})", column_letters(column), quoted(header))
            })
            .take(MOST_NAMED + 1)
            .collect();
        columns.iter_mut().skip(MOST_NAMED).for_each(|last| *last = "and more".into());
        let mut general = given.clone();
        general.columns.insert("FIELD".into(), "HEADER".into());
        let (lead, advice) = match &self.advice {
            Some(advice) => ("If it is true of the file, this would cure it", advice),
            None => ("If a column was mistaken, name it", &general),
        };
        let columns = columns.join(", ");
        let advice = json!([advice]);
        format!(". The headers in row {line} were read as {columns}. {lead}: \"{FIELD}\": {advice}")
            .replace(char::is_control, " ")
    }
}
