//! Two numbers as an item of a list or a map, where utoipa cannot be told their count.

use serde::{Deserialize, Serialize};
use utoipa::openapi::RefOr;
use utoipa::openapi::schema::{ArrayBuilder, Schema};
use utoipa::{PartialSchema, ToSchema};

#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Pair(pub [f64; 2]);

impl PartialSchema for Pair {
    fn schema() -> RefOr<Schema> {
        ArrayBuilder::new()
            .description(Some("Two numbers."))
            .items(f64::schema())
            .min_items(Some(2))
            .max_items(Some(2))
            .into()
    }
}

impl ToSchema for Pair {}
