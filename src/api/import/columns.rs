//! Matching a header's columns to the fields of an object.

use super::cells::Cells;
use super::names::Title;
use crate::api::request::{Form, Property};
use crate::base::{Checked, Field};

/// A field of an item, or of an object inside it.
pub struct Slot<'a> {
    pub object: Option<&'a str>,
    pub name: &'a str,
    pub form: &'a Form,
    pub required: bool,
}

impl<'a> Slot<'a> {
    pub fn all(
        object: Option<&'a str>,
        properties: &'a [Property],
        required: bool,
    ) -> impl Iterator<Item = Self> {
        let fields = properties.iter().filter(|property| property.name != "type");
        fields.map(move |property| Self {
            object,
            name: &property.name,
            form: &property.form,
            required: required && property.required,
        })
    }

    /// `model.sigma` is surest, then the item's own `sigma`, then an inner one, then the aliases.
    fn distance(&self, title: &Title) -> Option<usize> {
        match self.object {
            Some(object) if title.is(&format!("{object}{}", self.name)) => Some(0),
            // A part that may be left out is only meant if it is named.
            Some(_) if !self.required && !matches!(self.name, "id" | "quantity") => None,
            object => title
                .distance(self.name)
                .map(|distance| 2 * distance + usize::from(object.is_some())),
        }
    }
}

/// A slot with its column, or with the numbered columns that make up its list.
pub struct Match<'a> {
    pub slot: Slot<'a>,
    pub columns: Vec<usize>,
    pub is_numbered: bool,
}

/// Gives each slot its surest column, and each column to one slot at most.
pub fn assign<'a>(
    slots: Vec<Slot<'a>>,
    titles: &[Title],
    reserved: Option<usize>,
) -> Vec<Match<'a>> {
    let mut pairs = Vec::new();
    for (column, title) in titles.iter().enumerate().filter(|(column, _)| Some(*column) != reserved)
    {
        pairs.extend(
            slots
                .iter()
                .enumerate()
                .filter_map(|(slot, field)| Some((field.distance(title)?, column, slot))),
        );
    }
    pairs.sort_unstable();
    let mut matches: Vec<Match> =
        slots.into_iter().map(|slot| Match { slot, columns: vec![], is_numbered: false }).collect();
    let is_quoted =
        pairs.iter().any(|&(_, _, slot)| matches!(matches[slot].slot.name, "volatility" | "bid"));
    for (distance, column, slot) in pairs {
        // A chain's `last` does not compete with its bids or its volatilities.
        let gives_way = is_quoted && distance > 1 && matches[slot].slot.name == "price";
        if !gives_way && matches[slot].columns.is_empty() && !uses(&matches, column) {
            matches[slot].columns.push(column);
        }
    }
    for list in
        matches.iter_mut().filter(|list| list.columns.is_empty() && list.slot.form.item().is_some())
    {
        let numbered =
            |(column, title): (usize, &Title)| Some((title.number_in(list.slot.name)?, column));
        let mut columns: Vec<(u32, usize)> =
            titles.iter().enumerate().filter_map(numbered).collect();
        columns.sort_unstable();
        (list.columns, list.is_numbered) =
            (columns.into_iter().map(|(_, column)| column).collect(), true);
    }
    matches
}

pub fn uses(matches: &[Match], column: usize) -> bool {
    matches.iter().any(|found| found.columns.contains(&column))
}

/// Refuses a header that has a column twice, since either could be meant.
pub fn require_distinct(matches: &[Match], cells: &Cells, at: &Field) -> Checked<()> {
    for Match { slot, columns, .. } in matches.iter().filter(|found| !found.is_numbered) {
        let Some(&column) = columns.first() else { continue };
        // A column that was known by its cells has no twin.
        let distance @ Some(_) = slot.distance(&cells.titles[column]) else { continue };
        if let Some(twin) = (column + 1..cells.titles.len())
            .find(|&other| slot.distance(&cells.titles[other]) == distance)
        {
            let [first, second] = [column, twin].map(|column| cells.name(column));
            return Err(at.refuse(format_args!(
                "has `{}` in both column {first} and column {second}: rename one",
                slot.name
            )));
        }
    }
    Ok(())
}
