//! What every trade in a request has beside its terms.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Checked, Field};
use crate::products::Trade;

/// A label of the caller's, echoed in the result.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(untagged)]
pub enum Id {
    /// Any text.
    Text(String),
    /// A number.
    #[schema(value_type = f64)]
    Number(serde_json::Number),
}

// Serde cannot deny unknown fields beside `flatten`; the terms see all the others and deny them.
#[derive(Debug, Deserialize, ToSchema)]
pub struct Position<T> {
    #[serde(flatten)]
    #[schema(inline)]
    terms: T,
    /// A label, echoed in the result.
    id: Option<Id>,
    /// The number of units; negative is short. Default 1.
    quantity: Option<f64>,
}

#[derive(Debug, Deserialize, ToSchema)]
pub struct QuotedPosition<T> {
    #[serde(flatten)]
    #[schema(inline)]
    terms: T,
    /// The market price of the whole position, quantity included, in the unit of its model price.
    price: f64,
    /// A label, echoed in the result.
    id: Option<Id>,
    /// The number of units; negative is short. Default 1.
    quantity: Option<f64>,
}

/// Checked trades, and the label of each.
pub struct Book<C> {
    pub trades: Vec<Trade<C>>,
    pub ids: Vec<Option<Id>>,
}

impl<C> Book<C> {
    /// `check_terms` gives a trade's contract and its expiry in years.
    pub fn check<T>(
        positions: impl IntoIterator<Item = Position<T>>,
        at: &Field,
        check_terms: impl Fn(&T, &Field) -> Checked<(C, f64)>,
    ) -> Checked<Self> {
        let mut ids = Vec::new();
        let trades = at.each(positions, |position, at| {
            let terms = check_terms(&position.terms, at);
            let quantity = at.at("quantity").amount(position.quantity.unwrap_or(1.0))?;
            ids.push(position.id);
            terms.map(|(contract, expiry)| Trade { contract, expiry, quantity })
        })?;
        Ok(Self { trades, ids })
    }

    /// The same for trades with market prices, which it gives beside the book.
    pub fn check_quoted<T>(
        positions: Vec<QuotedPosition<T>>,
        at: &Field,
        check_terms: impl Fn(&T, &Field) -> Checked<(C, f64)>,
    ) -> Checked<(Self, Vec<f64>)> {
        let quotes = at.each(&positions, |position, at| at.at("price").amount(position.price));
        let unquoted = positions
            .into_iter()
            .map(|QuotedPosition { terms, id, quantity, .. }| Position { terms, id, quantity });
        Ok((Self::check(unquoted, at, check_terms)?, quotes?))
    }
}
