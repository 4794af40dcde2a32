//! Files as vendors and desks lay them out. Each is read as the JSON that it stands for, or refused by name.

mod blotters;
mod chains;
mod curves;
mod histories;
mod instructions;
mod markets;
mod term_sheets;

use serde_json::{Value, json};

use crate::support::and;

/// The request with one entry of `import`.
pub fn instructed(request: &Value, list: &str, entry: Value) -> Value {
    and(request, json!({"import": [and(&entry, json!({"list": list}))]}))
}
