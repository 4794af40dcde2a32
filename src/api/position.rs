//! What every trade in a request has beside its terms.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;

use serde::de::value::{BorrowedStrDeserializer, MapAccessDeserializer};
use serde::de::{DeserializeSeed, Error, IntoDeserializer, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};
use utoipa::ToSchema;

use crate::base::{Checked, Field, Id, Pointer};
use crate::engines::Trade;

#[derive(Debug, ToSchema)]
pub struct Position<T> {
    #[serde(flatten)]
    #[schema(inline)]
    pub terms: T,
    /// A label, echoed in the result.
    id: Option<Id>,
    /// The number of units; negative is short. Default 1.
    quantity: Option<f64>,
}

// Serde cannot deny unknown fields beside `flatten`; the terms see all the others and deny them.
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

/// A trade that fits the schema of a book. It keeps the place and the label of one that does not, and is never priced.
pub fn stand_in(id: Option<Value>) -> Value {
    json!({"id": id, "type": "forward", "strike": 0, "expiry": 0})
}

/// Checked trades, and the label of each.
pub struct Book<C> {
    pub trades: Vec<Trade<C>>,
    pub ids: Vec<Option<Id>>,
}

impl<T> Position<T> {
    pub fn id(&self) -> Option<&Id> {
        self.id.as_ref()
    }

    /// `check_terms` gives its contract and its expiry in years.
    pub fn check<C>(
        self,
        index: usize,
        pointer: Pointer,
        at: &Field,
        check_terms: impl Fn(&T, &Field) -> Checked<(C, f64)>,
    ) -> Checked<(Option<Id>, Trade<C>)> {
        let terms = check_terms(&self.terms, at);
        let quantity = at.at("quantity").amount(self.quantity.unwrap_or(1.0))?;
        terms.map(|(contract, expiry)| {
            (self.id, Trade { contract, expiry, quantity, index, pointer })
        })
    }
}

impl<C> Book<C> {
    /// `check_terms` gives a trade's contract and its expiry in years.
    pub fn check<T>(
        positions: impl IntoIterator<Item = Position<T>>,
        at: &Field,
        check_terms: impl Fn(&T, &Field) -> Checked<(C, f64)>,
    ) -> Checked<Self> {
        let mut ids = Vec::new();
        let list = at.pointer();
        let trades = at.each(positions, |position, at| {
            let (id, trade) = position.check(ids.len(), list.at(ids.len()), at, &check_terms)?;
            ids.push(id);
            Ok(trade)
        })?;
        Ok(Self { trades, ids })
    }

    /// Like [`Self::check`], for trades with market prices. Returns the prices with the book.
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

/// Equivalent to what `flatten` would derive, but without buffering every field, since books are long.
impl<'de, T: Deserialize<'de>> Deserialize<'de> for Position<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Reader<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> Visitor<'de> for Reader<T> {
            type Value = Position<T>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a trade")
            }

            fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<Position<T>, A::Error> {
                let mut sieve = Sieve { fields, id: None, quantity: None };
                let terms = T::deserialize(MapAccessDeserializer::new(&mut sieve))?;
                Ok(Position { terms, id: sieve.id.flatten(), quantity: sieve.quantity.flatten() })
            }
        }

        deserializer.deserialize_map(Reader(PhantomData))
    }
}

/// Passes a trade's fields on to its terms, and holds back `id` and `quantity`.
struct Sieve<A> {
    fields: A,
    id: Option<Option<Id>>,
    quantity: Option<Option<f64>>,
}

#[derive(Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de, A: MapAccess<'de>> MapAccess<'de> for Sieve<A> {
    type Error = A::Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, A::Error> {
        while let Some(Key(key)) = self.fields.next_key()? {
            let (name, again) = match key {
                _ if key == "id" => ("id", self.id.replace(self.fields.next_value()?).is_some()),
                _ if key == "quantity" => {
                    ("quantity", self.quantity.replace(self.fields.next_value()?).is_some())
                }
                Cow::Borrowed(key) => {
                    return seed.deserialize(BorrowedStrDeserializer::new(key)).map(Some);
                }
                Cow::Owned(key) => return seed.deserialize(key.into_deserializer()).map(Some),
            };
            if again {
                return Err(Error::duplicate_field(name));
            }
        }
        Ok(None)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, A::Error> {
        self.fields.next_value_seed(seed)
    }
}
