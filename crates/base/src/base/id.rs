//! A label that is echoed in an answer.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// A label that the caller chooses, echoed in the result.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(untagged)]
pub enum Id {
    /// Any text.
    Text(String),
    /// A number.
    #[schema(value_type = f64)]
    Number(serde_json::Number),
}
