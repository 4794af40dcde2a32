//! A file with an object in each row, such as trades or assets.

use serde_json::Value;

use super::agreements::Agreements;
use super::beside::Curves;
use super::cells::Cells;
use super::columns::{COLLATERAL, Slot};
use super::content;
use super::layouts::{self, Layouts};
use super::list::List;
use super::source::Source;
use super::term_sheet::{NOTE, OWN_TERMS, TermSheet};
use super::title::Title;
use super::trades::Blotter;
use super::weights::Weights;
use crate::api::position::stand_in;
use crate::api::request::Form;
use crate::base::Checked;
use crate::sheet::Row;

pub fn read(source: Source, item: &Form) -> Checked<List> {
    let (header, _) = header(source, item)?;
    let mut list = List::default();
    each(Cells::below(source, header)?, item, |line, item| list.push(line, item))?;
    list.closed(source.at)
}

/// The row that names the most fields, and how many those are.
pub fn header(source: Source, item: &Form) -> Checked<(usize, usize)> {
    let mut slots: Vec<Slot> =
        layouts::variants(item).into_iter().flat_map(|(_, slots)| slots).collect();
    slots.sort_by_key(|slot| (slot.object, slot.name, !slot.required));
    slots.dedup_by_key(|slot| (slot.object, slot.name));
    let is_known = |title: &Title| {
        title.means("type")
            || (title.means("netting_set") && item.field(COLLATERAL).is_some())
            || OWN_TERMS.iter().any(|term| title.means(term))
            || title.without("bid").is_some()
            || slots.iter().any(|slot| slot.distance(title).is_some())
    };
    source.header(is_known)
}

/// Hands over each row's line and item.
pub fn each<'a>(
    mut cells: Cells<'a>,
    item: &'a Form,
    mut found: impl FnMut(u32, Value),
) -> Checked<()> {
    content::rename(&mut cells);
    let agreements = Agreements::new(item, &mut cells);
    let mut notes = TermSheet::new(item, &mut cells);
    let layouts = Layouts::new(item, &cells)?;
    let layout_of = |notes: &Option<TermSheet>, row, cells: &Cells| {
        layouts.of_row(row, notes.as_ref().and_then(|notes| notes.own_column(row)), cells)
    };
    // A fault in the header shows in the first row, and need not be repeated for the others.
    let source = cells.source;
    let skips_invalid = source.place.name == "trades"
        && source.given("skip_invalid").and_then(|own| own.read()) == Some(true);
    cells
        .rows()
        .take(usize::from(!skips_invalid))
        .try_for_each(|row| layout_of(&notes, row, &cells).map(drop))?;
    let blotter = Blotter::new(&layouts, &mut cells)?;
    let weights = Weights::new(&layouts, &cells)?;
    let mut curves = Curves::new(&cells, item.field("expiry").is_some());
    // Gives the row's item, unless it is part of a note that is still open.
    let mut read = |row, notes: &mut Option<TermSheet<'a>>, found: &mut dyn FnMut(u32, Value)| {
        if let Some(notes) = notes {
            if notes.continues(row, &cells)? {
                return Ok(None);
            }
            notes.close().into_iter().for_each(|(line, note)| found(line, note));
        }
        let layout = layout_of(notes, row, &cells)?;
        let mut item = layouts.item(layout, row, &cells)?;
        blotter.as_ref().map_or(Ok(()), |blotter| blotter.apply(&mut item, layout, row, &cells))?;
        agreements.as_ref().map_or(Ok(()), |own| own.apply(&mut item, layout, row, &cells))?;
        weights.inspect(|weights| weights.apply(&mut item));
        curves.add(&item["expiry"], row, &cells)?;
        match notes {
            Some(notes) if layout.tag == Some(NOTE) => notes.open(item, row, &cells).map(|()| None),
            _ => Ok(Some(item)),
        }
    };
    cells.each(|row| {
        let mut read = || read(row, &mut notes, &mut found);
        match if skips_invalid { source.at.set_aside(|_| read()) } else { Ok(read()?) } {
            Ok(item) => item.into_iter().for_each(|item| found(row.line, item)),
            Err(faults) => {
                let stand_in = |row: Row| {
                    stand_in(cells.meaning("id").next().map(|column| row.cell(column).into()))
                };
                let line = notes.as_mut().map_or(row.line, |notes| notes.replace(row, stand_in));
                source
                    .notes
                    .borrow_mut()
                    .unread
                    .extend(faults.into_iter().map(|fault| (line, fault)));
            }
        }
        Ok(())
    })?;
    notes.iter_mut().filter_map(TermSheet::close).for_each(|(line, note)| found(line, note));
    curves.settle(cells.source)
}
