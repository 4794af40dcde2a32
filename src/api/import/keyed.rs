//! A sheet that holds one list for several things of a market, such as the quotes of all its curves, with a column that
//! says whose each row is.

use serde_json::json;

use super::instructions::Instructions;
use super::names::{self, key};
use crate::api::request::Node;
use crate::base::{Error, Result, quoted};
use crate::quotes::index::Index;
use crate::sheet::{Sheet, column_letters};

/// The header must be within this many rows of the top.
const TOP: usize = 100;

/// The most names in one sheet.
const MOST_NAMES: usize = 1000;

/// A list that the things of a market each have.
#[derive(Clone, Copy, PartialEq)]
pub enum KeyedList {
    Quotes,
    Fixings,
    Swaptions,
    Cds,
    Dividends,
}

/// The column that names each row's owner, and the names in it in their order.
pub struct Keys {
    pub column: String,
    pub names: Vec<String>,
}

/// The thing that has a list: an item of one of the market's lists, and the object inside it that holds the list.
struct Owner {
    list: &'static str,
    name: String,
    holder: Option<&'static str>,
}

impl KeyedList {
    pub const ALL: [Self; 5] =
        [Self::Quotes, Self::Fixings, Self::Swaptions, Self::Cds, Self::Dividends];

    pub fn field(self) -> &'static str {
        ["quotes", "fixings", "swaptions", "cds", "dividends"][self as usize]
    }

    /// The names that its file or its sheet may have.
    pub fn names(self) -> Vec<&'static str> {
        [self.field()].into_iter().chain((self == Self::Quotes).then_some("curves")).collect()
    }

    /// The list that a file's name means, and whether the name leaves open whose list it is.
    pub fn of_name(name: &str) -> Option<(Self, bool)> {
        let name = name.trim_start_matches('/');
        let name = name.strip_prefix("market/").unwrap_or(name);
        let last = name.rsplit('/').next()?;
        Self::ALL
            .into_iter()
            .find(|list| list.names().contains(&last))
            .map(|list| (list, last == name))
    }

    /// The headers of a column of keys, the surest first.
    fn headers(self) -> &'static [&'static str] {
        match self {
            Self::Quotes => &["curve_name", "index", "name", "currency"],
            Self::Fixings => &["index", "rate_type", "curve_name", "name", "currency"],
            Self::Swaptions => &["currency", "name"],
            Self::Cds => &[
                "credit",
                "reference_entity",
                "entity",
                "issuer",
                "counterparty",
                "name",
                "curve_name",
            ],
            Self::Dividends => &["asset", "name"],
        }
    }

    /// Finds the column of keys. Rows of fewer than three cells are titles or notes.
    pub fn keys(self, sheet: &Sheet, instructions: &Instructions) -> Option<Keys> {
        let is_whole = |index: &usize| sheet.row(*index).filled().count() >= 3;
        (0..sheet.height().min(TOP)).filter(is_whole).find_map(|header| {
            let titles = instructions.titles(&Vec::from_iter(sheet.row(header).cells()));
            let named = |is: &dyn Fn(usize, &str) -> bool| {
                let of_header = |&name| {
                    (0..titles.len()).filter(|&column| is(column, name)).collect::<Vec<_>>()
                };
                self.headers().iter().flat_map(of_header).collect::<Vec<_>>()
            };
            let instructed =
                named(&|column, name| titles[column].instructed.as_deref() == Some(name));
            let exact = named(&|column, name| {
                titles[column].is(name) || (name == "curve_name" && titles[column].is("curve"))
            });
            let similar = named(&|column, name| titles[column].means(name));
            let columns = [instructed, exact, similar].concat().into_iter().map(|column| {
                let mut names: Vec<String> = Vec::new();
                for index in (header + 1..sheet.height()).filter(is_whole) {
                    let cell = sheet.row(index).cell(column);
                    if !cell.is_empty()
                        && names.len() <= MOST_NAMES
                        && !names.iter().any(|name| name.eq_ignore_ascii_case(cell))
                    {
                        names.push(cell.into());
                    }
                }
                let heading = sheet.row(header).cell(column);
                let is_unique =
                    sheet.row(header).cells().filter(|cell| *cell == heading).count() == 1;
                Keys {
                    column: if is_unique { heading.into() } else { column_letters(column) },
                    names,
                }
            });
            let columns = Vec::from_iter(columns.filter(|keys| !keys.names.is_empty()));
            // A column such as `Name` may name each quote, and not its curve.
            let are_known = |keys: &Keys| keys.names.iter().all(|name| index_of(name).is_some());
            let best = columns
                .iter()
                .position(are_known)
                .filter(|_| matches!(self, Self::Quotes | Self::Fixings));
            columns.into_iter().nth(best.unwrap_or(0))
        })
    }

    /// The indices that head the columns of a sheet of fixings.
    pub fn keys_across(self, sheet: &Sheet) -> Option<Keys> {
        let top = (0..sheet.height().min(TOP)).filter(|_| self == Self::Fixings);
        top.map(|index| sheet.row(index)).filter(|row| row.filled().count() > 1).find_map(|row| {
            let is_index = |cell: &&str| index_of(cell).is_some_and(|own| own.currency() != *cell);
            let names = Vec::from_iter(row.cells().filter(is_index).map(String::from));
            (!names.is_empty()).then(|| Keys { column: String::new(), names })
        })
    }

    fn owner(self, name: &str, request: Node) -> Option<Owner> {
        let owner = |list, name: &str, holder| Some(Owner { list, name: name.into(), holder });
        let own = |list| {
            place_of(list, name, request).and_then(|(_, item)| item.get("name")?.read::<String>())
        };
        match self {
            Self::Cds => owner("credits", name, None),
            Self::Dividends => owner("assets", &own("assets")?, None),
            Self::Swaptions => owner("currencies", &own("currencies")?, Some("short_rate")),
            Self::Fixings => owner("indices", &index_of(name)?.to_string(), None),
            Self::Quotes => {
                let index = index_of(name)?;
                let names_currency = key(name) == key(index.currency());
                // An overnight index discounts its currency, unless that has a curve of its own.
                let rate = place_of("currencies", index.currency(), request)
                    .and_then(|(_, item)| item.get("rate"));
                let is_free = rate.is_none_or(|rate| {
                    rate.is_object() && rate.get("times").is_none() && rate.get("quotes").is_none()
                });
                match names_currency || (index.months().is_none() && is_free) {
                    true => owner("currencies", index.currency(), Some("rate")),
                    false => owner("indices", &index.to_string(), Some("curve")),
                }
            }
        }
    }

    /// Adds to the request whatever the list of this key needs around it, and returns the list's path.
    pub fn make_place(self, name: &str, keys: &Keys, text: &mut String) -> Result<String> {
        let refuse = |cause: String| {
            Error::invalid(
                "/market",
                format!("has its `{}` from a file that {cause}", self.field()),
            )
        };
        if keys.names.len() > MOST_NAMES {
            return Err(refuse(format!("has more than {MOST_NAMES} names")));
        }
        let Owner { list, name: own, holder } = self.owner(name, Node(text)).ok_or_else(|| {
            let expected = match self {
                Self::Quotes | Self::Fixings => "index or currency that sklar knows",
                Self::Swaptions => "currency of the market",
                Self::Cds | Self::Dividends => "asset of the market",
            };
            refuse(format!(
                "has {} in column {}, which is no {expected}",
                quoted(name),
                quoted(&keys.column)
            ))
        })?;
        add_if_absent(text, &[], "market", "{}");
        add_if_absent(text, &["market"], list, "[]");
        let place = place_of(list, &own, Node(text)).map(|(place, _)| place);
        let place = place.or_else(|| append(text, list, &json!({"name": own}).to_string()));
        let place = place
            .ok_or_else(|| {
                Error::invalid("/market", format!("must be an object whose `{list}` is a list"))
            })?
            .to_string();
        holder.inspect(|holder| add_if_absent(text, &["market", list, &place], holder, "{}"));
        Ok(["market", list, &place]
            .into_iter()
            .chain(holder)
            .chain([self.field()])
            .collect::<Vec<_>>()
            .join("/"))
    }

    /// The key, if any, that names the owner of the list at this path.
    pub fn key_of<'a>(self, path: &[&str], keys: &'a Keys, request: Node) -> Option<&'a String> {
        let item = path.get(..3)?.iter().try_fold(request, |node, step| node.get(step))?;
        let own: String = item.get("name")?.read()?;
        let is_same = |name: &&String| key(name) == key(&own);
        let is_its_index =
            |name: &&String| index_of(name).is_some() && index_of(name) == index_of(&own);
        keys.names.iter().find(is_same).or_else(|| keys.names.iter().find(is_its_index))
    }
}

/// The index that a name such as `USD-SOFR` or `Euribor 6M` means. A currency means its overnight index.
pub fn index_of(name: &str) -> Option<Index> {
    let names = Index::ALL.map(|index| index.to_string());
    let found = names::word(name, names.iter().map(String::as_str));
    let is_meant =
        |index: &Index| found == Some(&index.to_string()) || key(name) == key(index.currency());
    Index::ALL.into_iter().find(is_meant)
}

fn place_of<'a>(list: &str, name: &str, request: Node<'a>) -> Option<(usize, Node<'a>)> {
    let is_named = |item: &Node| {
        item.get("name")
            .and_then(Node::read::<String>)
            .is_some_and(|own| own.eq_ignore_ascii_case(name))
    };
    request
        .get("market")?
        .get(list)?
        .items()
        .into_iter()
        .enumerate()
        .find(|(_, item)| is_named(item))
}

fn add_if_absent(text: &mut String, path: &[&str], name: &str, value: &str) {
    let object = path.iter().try_fold(Node(text), |node, step| node.get(step));
    if let Some(object) = object.filter(|object| object.is_object() && object.get(name).is_none()) {
        *text = Node(text).with(object, name, value);
    }
}

/// Adds an item to one of the market's lists, and returns its index.
fn append(text: &mut String, list: &str, item: &str) -> Option<usize> {
    let market = Node(text).get("market")?;
    let old = market.get(list).filter(|old| old.0.starts_with('['))?;
    let items = Vec::from_iter(old.items().into_iter().map(|node| node.0).chain([item]));
    let place = items.len() - 1;
    *text = Node(text).with(market, list, &format!("[{}]", items.join(",")));
    Some(place)
}
