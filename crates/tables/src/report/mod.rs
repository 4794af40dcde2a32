//! Answers for people: tables as CSV, a workbook or aligned text, and figures as SVG. Nothing here knows finance.

mod figure;
mod scale;
mod svg;
mod table;
mod terminal;
mod workbook;

pub use figure::{Axis, Figure, Heat, Mark, Panel, Series};
pub use table::{Record, Table};
pub use workbook::workbook;

/// A caller's text on one line, cut to `most` characters, with nothing that steers a terminal or
/// reorders what is shown.
fn printable(text: &str, most: usize) -> String {
    let is_unprintable = |c: char| {
        c.is_control()
            || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
    };
    let mut shown: String =
        text.chars().take(most).map(|c| if is_unprintable(c) { ' ' } else { c }).collect();
    if text.chars().nth(most).is_some() {
        shown.pop();
        shown.push('…');
    }
    shown
}
