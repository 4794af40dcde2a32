//! How a file writes its strikes: as levels, or as offsets from the forward.

use serde_json::{Value, json};

use super::cells::Cells;
use super::names::key;
use super::title::{INSTRUCTED, Title};
use super::values::{BASIS_POINTS, HIGHEST_RATE, PERCENT};
use crate::base::Checked;
use crate::sheet::{Row, number};

/// What follows `ATM` in a cell that starts with it.
pub fn beyond_atm(cell: &str) -> Option<&str> {
    let (start, rest) = cell.split_at_checked(3)?;
    let rest = rest.strip_prefix(['F', 'f']).unwrap_or(rest).trim();
    (start.eq_ignore_ascii_case("atm") && (rest.is_empty() || rest.starts_with(['+', '-', '−'])))
        .then_some(rest)
}

pub struct Strikes {
    pub are_offsets: bool,
    power: i32,
}

impl Strikes {
    pub fn new<'a>(
        labels: impl Iterator<Item = &'a str> + Clone,
        title: &Title,
        cells: &Cells,
    ) -> Self {
        let has = |is: &dyn Fn(&str) -> bool| labels.clone().any(is);
        let sizes = labels
            .clone()
            .filter_map(|cell| number::read(beyond_atm(cell).unwrap_or(cell), title.power).any());
        let (lowest, highest) = (sizes.clone().fold(0.0, f64::min), sizes.fold(0.0, f64::max));
        let are_in_points = title.power == BASIS_POINTS || has(&|cell| key(cell).contains("bp"));
        let is_said = title.means("strike_offset")
            || has(&|cell| {
                beyond_atm(cell)
                    .is_some_and(|rest| !rest.is_empty() || are_in_points || lowest < 0.0)
            });
        // A rate's strike may be negative. But values of -1 or less, or all below the forward, are not levels.
        let is_on_a_rate = cells.is_on_a_rate();
        let are_no_levels = lowest <= -1.0 || cells.spot.is_some_and(|forward| highest < forward);
        let is_likely = title.distance("strike") != Some(INSTRUCTED)
            && (has(&|cell| cell.starts_with('+'))
                || (lowest < 0.0 && (are_in_points || (is_on_a_rate && are_no_levels))));
        let are_offsets = is_said || is_likely;
        let lacks_unit =
            are_offsets && title.power == 0 && is_on_a_rate && highest.max(-lowest) >= 10.0;
        if lacks_unit || (is_likely && !is_said) {
            let unit = if lacks_unit { ", in basis points" } else { "" };
            cells.source.at.warn(
                "strikes_relative",
                format_args!("the strikes are taken for offsets from the forward{unit}."),
            );
        }
        Self { are_offsets, power: if lacks_unit { BASIS_POINTS } else { title.power } }
    }

    /// The field of a quote that a cell gives, and its value.
    pub fn read(&self, row: Row, column: usize, cells: &Cells) -> Checked<(&'static str, Value)> {
        let cell = row.cell(column);
        let is_share = self.power == PERCENT || cell.ends_with('%');
        let unit = cells.spot.filter(|&spot| is_share && spot >= HIGHEST_RATE).unwrap_or(1.0);
        Ok(match (self.are_offsets, beyond_atm(cell)) {
            (false, None) => ("strike", json!(cells.level(row, column, self.power)?)),
            (_, Some("")) => ("strike_offset", json!(0.0)),
            (_, rest) => (
                "strike_offset",
                json!(unit * cells.number_in(rest.unwrap_or(cell), row, column, self.power)?),
            ),
        })
    }
}
