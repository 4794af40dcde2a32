//! Weights in percent. They are fractions of the total value, whereas a request's weights are numbers of shares.

use serde_json::Value;

use super::cells::Cells;
use super::layouts::Layouts;
use super::values::PERCENT;
use crate::base::Checked;

/// Rounded percentages add up to within this share of the whole.
const ROUNDING: f64 = 0.005;

/// A column of shares of value, beside prices that differ.
#[derive(Clone, Copy)]
pub struct Weights;

impl Weights {
    pub fn new(layouts: &Layouts, cells: &Cells) -> Checked<Option<Self>> {
        let [Some(weight), Some(spot)] = ["weight", "spot"].map(|name| layouts.all[0].column(name))
        else {
            return Ok(None);
        };
        let numbers = |column| cells.rows().filter_map(move |row| cells.rough(row, column));
        let first = numbers(spot).next();
        let Some(row) =
            cells.rows().next().filter(|_| numbers(spot).any(|other| Some(other) != first))
        else {
            return Ok(None);
        };
        let is_marked = cells.title(weight).power == PERCENT
            || cells.column(weight).any(|cell| cell.ends_with('%'));
        let adds_up_to = |whole: f64| (numbers(weight).sum::<f64>() / whole - 1.0).abs() < ROUNDING;
        // Only an index's correlation is the same at any level of the index.
        let needs_level = !cells.source.takes("index_volatility");
        if is_marked && needs_level {
            let cause = "is a share of value, but `weight` is a number of shares, and the file does not give \
                the basket's level: write share × level / spot there";
            return Err(cells.refuse(row, weight, cause));
        }
        let are_percentages = !is_marked && !needs_level && adds_up_to(100.0);
        let seem_percentages = (1.0..100.0).contains(&numbers(weight).sum())
            && numbers(weight).any(|weight| weight > 1.0 && weight.fract() != 0.0);
        if are_percentages {
            let message =
                "and below, the weights add up to 100, so they are taken for shares of value.";
            cells.warn(row, weight, "unit_assumed", message);
        } else if !is_marked && !needs_level && (adds_up_to(1.0) || seem_percentages) {
            let message = "and below, the weights are taken for numbers of shares. \
                Write them in percent if they are shares of value.";
            cells.warn(row, weight, "unit_assumed", message);
        }
        Ok((is_marked || are_percentages).then_some(Self))
    }

    pub fn apply(self, asset: &mut Value) {
        if let (Some(share), Some(spot)) = (asset["weight"].as_f64(), asset["spot"].as_f64())
            && spot > 0.0
        {
            asset["weight"] = (share / spot).into();
        }
    }
}
