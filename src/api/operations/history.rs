//! The returns of a history, as the fits of dependence take them.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Context, Field};
use crate::math::rising_order;

const FEWEST_RETURNS: usize = 5;

/// With fewer returns than this, the ranking of families is mostly chance.
const FEW_RETURNS: usize = 50;

/// Above this share of rows in which nothing moves, a Gaussian sample starts to fit as a Student t.
const MOST_STALE: f64 = 0.05;

/// `returns` are used as they are; `levels` are positive prices, which become log returns.
#[derive(Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ObservationKind)]
pub enum Input {
    #[default]
    Returns,
    Levels,
}

/// Gives the returns of each of so many series.
pub fn check_returns<'a>(
    rows: impl ExactSizeIterator<Item = &'a [f64]>,
    series: usize,
    input: Input,
    at: &Field,
) -> Checked<Vec<Vec<f64>>> {
    let fewest = FEWEST_RETURNS + usize::from(input == Input::Levels);
    let given = rows.len();
    let enough =
        at.require(given >= fewest, format_args!("must have at least {fewest} rows, not {given}"));
    let mut columns = vec![Vec::new(); series];
    at.each(rows, |row, at| {
        at.require(
            row.len() == series,
            format_args!("must have {series} numbers, as the first row has, not {}", row.len()),
        )?;
        let keep = |outcome: Checked<()>, (index, &value): (usize, &f64)| {
            columns[index].push(value);
            let at = at.at(index);
            let own = if input == Input::Levels { at.positive(value) } else { at.amount(value) };
            outcome.and(own.map(drop))
        };
        row.iter().enumerate().fold(Ok(()), keep)
    })?;
    enough?;
    if input == Input::Levels {
        columns.iter_mut().for_each(|levels| *levels = log_returns(levels));
    }
    let varies = |(column, returns): (usize, &Vec<f64>)| {
        at.require(
            returns.iter().any(|&own| own != returns[0]),
            format_args!("must vary, but every return in column {column} is the same"),
        )
    };
    columns.iter().enumerate().map(varies).fold(Ok(()), Checked::and)?;
    Ok(columns)
}

/// Restores ties that rounding broke. Equal price ratios, such as 20.4 / 20 and 25.5 / 25, may round differently, and
/// their ranks would then depend on the unit of price.
fn log_returns(levels: &[f64]) -> Vec<f64> {
    let mut returns =
        Vec::from_iter(levels.array_windows().map(|[before, after]| (after / before).ln()));
    for &[lower, upper] in rising_order(&returns, |&own| own).array_windows() {
        if returns[upper] - returns[lower] <= 4.0 * f64::EPSILON {
            returns[upper] = returns[lower];
        }
    }
    returns
}

pub fn warn_of_data(columns: &[Vec<f64>], context: &Context) {
    let rows = columns[0].len();
    if rows < FEW_RETURNS.max(2 * columns.len()) {
        context.warn(
            "small_sample",
            format!("{rows} returns can barely tell one family from another."),
        );
    }
    let stale = (0..rows).filter(|&row| columns.iter().all(|own| own[row] == 0.0)).count();
    if stale as f64 > MOST_STALE * rows as f64 {
        context.warn(
            "stale_rows",
            format!("In {stale} of {rows} rows no series moves, as when prices are filled in over weekends. That looks like tail dependence: leave such rows out."),
        );
    }
    let values = || columns.iter().flatten();
    if values().all(|&value| value > 0.0) && values().any(|&value| value > 2.0) {
        context.warn(
            "looks_like_levels",
            "Every return is positive. If these are prices, set `input` to `levels`.",
        );
    }
}
