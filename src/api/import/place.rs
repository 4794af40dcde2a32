//! Which list of a request a file's name means.

use super::keyed::KeyedList;
use super::sheets::WORKBOOK;
use crate::api::request::{Form, Node, Property};
use crate::base::spelling::{advice, listed};
use crate::base::{Error, Result, quoted};

/// The layout of a list in a file.
#[derive(Clone, Copy)]
pub enum Shape<'a> {
    /// A chain of options, or a grid of volatilities.
    Quotes(&'a Form),
    /// An object for each time, with the field that has the time.
    Terms(&'a Form, &'a str),
    /// Any other kind of object, one per row.
    Records(&'a Form),
    /// A pair of observations per row.
    History,
    /// One column or one row.
    Values(&'a Form),
    Matrix,
    Correlations,
    /// An object of `times` and the values at them.
    Curve(&'a [Property]),
}

impl<'a> Shape<'a> {
    fn of(name: &str, form: &'a Form) -> Option<Self> {
        let Some(item) = form.item() else {
            let (_, properties) = form.branches().into_iter().find(|(tag, _)| tag.is_none())?;
            return form.field("times").map(|_| Self::Curve(properties));
        };
        Some(match item.item() {
            Some(_) if name == "observations" => Self::History,
            Some(_) if name.ends_with("correlation") => Self::Correlations,
            Some(_) => Self::Matrix,
            None if item.is_scalar() => Self::Values(item),
            None if item.field("bid").is_some() => Self::Quotes(item),
            None => match item.properties().next().map(|first| first.name.as_str()) {
                Some(time @ ("expiry" | "tenor" | "time" | "date")) => Self::Terms(item, time),
                _ => Self::Records(item),
            },
        })
    }

    /// Whether a file replaces data that the request already has. A curve's settings do not count, since they stay.
    pub fn is_replaced(self, old: Node) -> bool {
        match self {
            Self::Curve(_) if old.is_object() => old.get("times").is_some(),
            _ => old.read() != Some([(); 0]),
        }
    }
}

/// A field that a file can fill.
pub struct TargetField<'a> {
    /// The steps to the object that has the field, and that object.
    pub path: Vec<String>,
    pub object: Node<'a>,
    /// The fields that the object may have.
    properties: &'a [Property],
    pub name: &'a str,
    pub shape: Shape<'a>,
}

impl<'a> TargetField<'a> {
    /// `name` is a path such as `assets/0/quotes`, or an end of one that no other list shares.
    pub fn find(name: &str, request: Node<'a>, form: &'a Form) -> Result<Self> {
        let place = Self::find_named(name, request, form)?;
        // A curve that names its index is made of quotes.
        match place.object.get(place.name) {
            Some(curve) if curve.is_object() && curve.get("index").is_some() => {
                Self::find_named(&format!("{}/quotes", place.steps().join("/")), request, form)
            }
            _ => Ok(place),
        }
    }

    fn find_named(name: &str, request: Node<'a>, form: &'a Form) -> Result<Self> {
        let wanted = steps_of(name);
        let mut places = Vec::new();
        Self::gather(request, form, &wanted, &mut Vec::new(), &mut places);
        if let Some(whole) = places.iter().position(|place| place.steps() == wanted) {
            return Ok(places.swap_remove(whole));
        }
        // A list of the previous market is meant only if it is named so.
        if wanted.first() != Some(&"previous")
            && places.iter().any(|place| place.steps()[0] != "previous")
        {
            places.retain(|place| place.steps()[0] != "previous");
        }
        if let [_, _, ..] = places[..] {
            let paths: Vec<String> =
                places.iter().take(10).map(|place| place.steps().join("/")).collect();
            let paths = listed(paths.iter().map(String::as_str));
            let name = quoted(name);
            return Err(Error::invalid(
                "",
                format!("has several lists called {name}: name the file's as one of {paths}"),
            ));
        }
        places.pop().ok_or_else(|| {
            let names = list_names(form);
            let advice = match KeyedList::of_name(name).zip(form.field("market")) {
                Some(_) => "add that to `market`, or give the file a column that says whose each row is".into(),
                None => advice(name, names.iter().map(String::as_str)),
            };
            let name = quoted(name);
            Error::invalid("", format!("has no list {name} for a file to fill, or lacks the object that holds it: {advice}"))
        })
    }

    /// Collects the fields whose paths end in `wanted`, within the objects that the request has.
    fn gather(
        node: Node<'a>,
        form: &'a Form,
        wanted: &[&str],
        path: &mut Vec<String>,
        found: &mut Vec<Self>,
    ) {
        let mut enter = |step: String, node, form, found: &mut _| {
            path.push(step);
            Self::gather(node, form, wanted, path, found);
            path.pop();
        };
        if !node.is_object() {
            let holds_it = |item: &&Form| wanted.last().is_some_and(|name| item.has_within(name));
            if let Some(item) = form.item().filter(holds_it) {
                for (index, node) in node.items().into_iter().enumerate() {
                    enter(index.to_string(), node, item, found);
                }
            }
            return;
        }
        let fields = node.fields();
        let given: Option<String> = fields.get("type").and_then(|tag| tag.read());
        // Of several kinds of object, the one that has the most of the given fields is meant, or else the one that has the list.
        let unknown = |(_, properties): &(_, &[Property])| {
            let lacks = |name: &str| properties.iter().all(|property| property.name != name);
            (
                fields.keys().filter(|name| lacks(name)).count(),
                wanted.last().is_some_and(|name| lacks(name)),
            )
        };
        let branches = form
            .branches()
            .into_iter()
            .filter(|(tag, _)| tag.is_none() || *tag == given.as_deref());
        let branch = branches.min_by_key(unknown);
        let properties = branch.map_or(&[][..], |(_, properties)| properties);
        for Property { name, form, .. } in properties {
            if let Some(&inner) = fields.get(name) {
                enter(name.clone(), inner, form, found);
            }
        }
        let here = properties.iter().filter_map(|Property { name, form, .. }| {
            Some(Self {
                path: path.clone(),
                object: node,
                properties,
                name,
                shape: Shape::of(name, form)?,
            })
        });
        found.extend(here.filter(|place| !wanted.is_empty() && place.steps().ends_with(wanted)));
    }

    pub fn steps(&self) -> Vec<&str> {
        self.path.iter().map(String::as_str).chain([self.name]).collect()
    }

    pub fn pointer(&self) -> String {
        format!("/{}", self.steps().join("/"))
    }

    pub fn is_called(&self, name: &str) -> bool {
        let wanted = steps_of(name);
        let steps = self.steps();
        let curve = steps.strip_suffix(&["quotes"]).filter(|_| self.has_beside("index"));
        !wanted.is_empty()
            && (steps.ends_with(&wanted) || curve.is_some_and(|curve| curve.ends_with(&wanted)))
    }

    pub fn has_beside(&self, name: &str) -> bool {
        self.properties.iter().any(|property| property.name == name)
    }
}

fn steps_of(name: &str) -> Vec<&str> {
    name.split(['/', '.']).filter(|step| !step.is_empty()).collect()
}

/// Files are read in this order. Assets hold other lists and name a matrix's rows, and quotes may give the
/// date that picks a curve's row. Scenarios come last, since their columns are named after the market's parts.
pub fn turn(name: &str) -> usize {
    let first = ["currencies", "credits", "assets", "swap_rates", "quotes", "curves", "agreements"];
    let rest = first.len() + usize::from(name == "scenarios");
    first.iter().position(|list| steps_of(name).last() == Some(list)).unwrap_or(rest)
}

/// Adds an empty curve to a request for a path such as `market/currencies/0/rate/quotes`, if the request lacks it.
pub fn add_absent_curve(name: &str, text: &mut String, form: &Form) {
    let [path @ .., curve @ ("rate" | "curve"), "quotes"] = &steps_of(name)[..] else { return };
    let object = path.iter().try_fold(Node(text), |node, step| node.get(step));
    if let Some(object) =
        object.filter(|own| own.is_object() && own.get(curve).is_none() && form.has_within(curve))
    {
        *text = Node(text).with(object, curve, "{}");
    }
}

/// The missing object that would hold a list, as `fx_quotes` holds `slices`, if no other field can take the list.
pub fn absent_holder<'a>(name: &str, request: Node, form: &'a Form) -> Option<&'a str> {
    let wanted = steps_of(name);
    let holds_it = |holder: &&Property| {
        let is_plain = holder.form.branches().iter().all(|(tag, _)| tag.is_none());
        let has_list = wanted.last().is_some_and(|&list| {
            holder.form.field(list).is_some() && [holder.name.as_str(), list].ends_with(&wanted)
        });
        is_plain && has_list && request.get(&holder.name).is_none()
    };
    let holder = form.properties().find(holds_it)?;
    TargetField::find(name, request, form).is_err().then_some(&holder.name)
}

/// What a file can fill in the first two levels of a request, the likeliest first.
pub fn list_names(form: &Form) -> Vec<String> {
    const LIKELIEST: [&str; 5] = ["observations", "quotes", "trades", "cds", "assets"];
    let mut names = Vec::new();
    for Property { name, form, .. } in form.properties() {
        names.extend(Shape::of(name, form).map(|_| name.clone()));
        let is_table = |inner: &&Property| {
            matches!(
                Shape::of(&inner.name, &inner.form),
                Some(Shape::Quotes(_) | Shape::Terms(..) | Shape::Records(_) | Shape::History)
            )
        };
        // The quotes of a curve go under the curve's own name.
        let is_of_curve =
            |inner: &&Property| inner.name == "quotes" && form.field("times").is_some();
        for inner in form.properties().filter(|inner| is_table(inner) && !is_of_curve(inner)) {
            let path = format!("{name}/{}", inner.name);
            names.extend((!names.contains(&path)).then_some(path));
        }
    }
    if form.field("market").is_some() {
        names.extend(
            KeyedList::ALL.map(KeyedList::field).into_iter().chain([WORKBOOK]).map(String::from),
        );
    }
    names.sort_by_key(|name| {
        LIKELIEST.iter().position(|likely| likely == name).unwrap_or(usize::MAX)
    });
    names
}
