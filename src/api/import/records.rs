//! A file with an object in each row, such as trades or assets.

use serde_json::Value;

use super::beside::Curves;
use super::cells::Cells;
use super::columns::Slot;
use super::content;
use super::layouts::{self, Layouts};
use super::list::List;
use super::source::Source;
use super::term_sheet::{NOTE, OWN_TERMS, TermSheet};
use super::title::Title;
use super::trades::Blotter;
use super::weights::Weights;
use crate::api::request::Form;
use crate::base::Checked;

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
    let mut notes = TermSheet::new(item, &mut cells);
    let layouts = Layouts::new(item, &cells)?;
    let layout_of = |notes: &Option<TermSheet>, row, cells: &Cells| {
        layouts.of_row(row, notes.as_ref().and_then(|notes| notes.own_column(row)), cells)
    };
    // A fault in the header shows in the first row, and need not be repeated for the others.
    cells.rows().take(1).try_for_each(|row| layout_of(&notes, row, &cells).map(drop))?;
    let blotter = Blotter::new(&layouts, &mut cells)?;
    let weights = Weights::new(&layouts, &cells)?;
    let mut curves = Curves::new(&cells, item.field("expiry").is_some());
    cells.each(|row| {
        if let Some(notes) = &mut notes {
            if notes.continues(row, &cells)? {
                return Ok(());
            }
            notes.close().into_iter().for_each(|(line, note)| found(line, note));
        }
        let layout = layout_of(&notes, row, &cells)?;
        let mut item = layouts.item(layout, row, &cells)?;
        blotter.as_ref().map_or(Ok(()), |blotter| blotter.apply(&mut item, layout, row, &cells))?;
        weights.inspect(|weights| weights.apply(&mut item));
        curves.add(&item["expiry"], row, &cells)?;
        match &mut notes {
            Some(notes) if layout.tag == Some(NOTE) => notes.open(item, row, &cells)?,
            _ => found(row.line, item),
        }
        Ok(())
    })?;
    notes.iter_mut().filter_map(TermSheet::close).for_each(|(line, note)| found(line, note));
    curves.settle(cells.source)
}
