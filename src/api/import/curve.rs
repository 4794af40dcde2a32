//! A curve: times down a column with values beside them, or tenors across a row.

use serde_json::{Value, json};

use super::across::Across;
use super::cells::Cells;
use super::kinds::{is_coordinate, is_tenor_or_date};
use super::list::List;
use super::missing::Missing;
use super::names::{PERIODS, key, look_up};
use super::source::Source;
use super::title::{INSTRUCTED, words};
use super::values::{HIGHEST_RATE, PERCENT};
use super::{across, columns, dated, terms};
use crate::api::request::{Form, Property};
use crate::base::Checked;

/// What the values may be, in order of preference: a discount factor needs no convention.
const VALUES: [&str; 5] = ["discount_factors", "zero_rates", "par_yields", "rates", "values"];

/// The settings of a curve, with the values that each is for.
const SETTINGS: [(&str, &str); 2] = [("compounding", "zero_rates"), ("frequency", "par_yields")];

/// The name of the values, each time with its value, and how they compound if the file says so.
type Nodes = (&'static str, Vec<(Value, f64)>, Option<&'static str>);

pub fn read(source: Source, properties: &[Property]) -> Checked<List> {
    let has = |name: &&str| properties.iter().any(|property| property.name == *name);
    let old = source.place.object.get(source.place.name);
    let setting = |name: &str| {
        let given = || old?.get(name)?.read::<Value>();
        has(&name).then(|| source.default_of(name).cloned().or_else(given))?
    };
    let settings: Vec<(&str, Value)> =
        SETTINGS.iter().filter_map(|&(name, _)| Some((name, setting(name)?))).collect();
    // A curve setting in the request tells which kind of values the file has.
    let meant = SETTINGS
        .iter()
        .find(|(name, _)| settings.iter().any(|(own, _)| own == name))
        .map(|&(_, values)| values);
    let fields: Vec<&'static str> = VALUES.into_iter().filter(has).collect();

    let (field, nodes, compounding) = match across::header(source) {
        Some(header) => read_across(Across::new(source, header)?, &fields, meant)?,
        None => read_down(source, &fields, meant)?,
    };
    let (times, values): (Vec<Value>, Vec<f64>) =
        source.sorted(nodes, |(time, _)| time)?.into_iter().unzip();
    let mut curve = json!({"times": times, field: values});
    settings.into_iter().for_each(|(name, value)| curve[name] = value);
    compounding.into_iter().for_each(|way| curve["compounding"] = way.into());
    Ok(List::whole(curve))
}

fn is_rate(field: &str) -> bool {
    matches!(field, "zero_rates" | "par_yields")
}

fn read_down(
    source: Source,
    fields: &[&'static str],
    meant: Option<&'static str>,
) -> Checked<Nodes> {
    let (header, _) = source
        .header(|title| title.means("times") || fields.iter().any(|field| title.means(field)))?;
    let mut cells = Cells::below(source, header)?;
    let offered = fields.iter().filter_map(|&field| Some((field, cells.meaning(field).next()?)));
    let rank = |&(field, column): &(&str, usize)| {
        (cells.title(column).distance(field) != Some(INSTRUCTED), Some(field) != meant)
    };
    let values = offered.min_by_key(rank);
    values.inspect(|&(field, column)| cells.take(column, field));
    // Of two columns that could be the times, one may be the day on which they were quoted.
    let varies = |&column: &usize| {
        cells.column(column).nth(1).is_none()
            || cells.column(column).any(|cell| Some(cell) != cells.column(column).next())
    };
    let unnamed = || {
        (0..cells.titles.len()).find(|&column| {
            cells.title(column).is_blank()
                && !cells.is_taken(column)
                && cells.mostly(column, is_coordinate)
        })
    };
    let times = cells.meaning("times").find(varies).or_else(unnamed);
    times.inspect(|&column| cells.take(column, "times"));
    let (Some(times), Some((field, column))) = (times, values) else {
        let times = times.is_none().then(|| Missing {
            name: "times",
            fits: Box::new(is_coordinate),
            example: "TIME".into(),
        });
        let name =
            fields.iter().copied().find(|&field| field != "discount_factors").unwrap_or_default();
        let values = values.is_none().then(|| Missing::new(name, &Form::Number));
        return Err(cells.refuse_missing(&Vec::from_iter(times.into_iter().chain(values))));
    };
    if let Some(twin) = cells
        .meaning(field)
        .nth(1)
        .filter(|&twin| cells.title(twin).distance(field) == cells.title(column).distance(field))
    {
        return Err(columns::refuse_twins(field, [column, twin], &cells));
    }
    if let Some(days) = dated::column(&cells).filter(|&days| is_quote_day(days, times, &cells)) {
        dated::keep_one_day(days, &mut cells)?;
    }
    terms::require_one_name(&cells)?;
    if is_rate(field) {
        cells.infer_unit_of_rates(&[column], 0.5);
    }
    let periods = cells.meaning("unit").find(|&own| {
        own != times && cells.mostly(own, |cell| look_up(&PERIODS, &key(cell)).is_some())
    });
    periods.inspect(|&column| cells.take(column, "the unit of the times"));
    let is_plain_rate = ["rate", "rates", "yield"].iter().any(|name| cells.title(column).is(name));
    let field = meant
        .or_else(|| field_in_titles(&cells, &fields[1.min(fields.len())..]))
        .filter(|_| is_plain_rate)
        .unwrap_or(field);
    let compounding = if field == "zero_rates" { compounding(column, &cells)? } else { None };
    let mut nodes = Vec::new();
    cells.each(|row| {
        let period = periods.and_then(|column| look_up(&PERIODS, &key(row.cell(column))));
        let time = cells.time(row, times, period.or(cells.title(times).period))?;
        match cells.optional_number(row, column)? {
            Some(factor)
                if field == "discount_factors"
                    && cells.title(column).power != 0
                    && factor < 0.2
                    && nodes.is_empty() =>
            {
                return Err(cells.refuse(
                    row,
                    column,
                    "seems to be a rate, and no discount factor: name the column in `import`",
                ));
            }
            Some(value) => nodes.push((time, value)),
            None => cells.warn(
                row,
                column,
                "cells_empty",
                "and perhaps elsewhere, a time has no value.",
            ),
        }
        Ok(())
    })?;
    Ok((field, nodes, compounding))
}

/// How the rates compound, by their header or by a column of its own.
fn compounding(rates: usize, cells: &Cells) -> Checked<Option<&'static str>> {
    const WAYS: [&str; 4] = ["semiannual", "annual", "continuous", "simple"];
    let (Some(column), Some(row)) = (cells.meaning("compounding").next(), cells.rows().next())
    else {
        let header = cells
            .header
            .map(|header| key(header.cell(rates)))
            .filter(|header| header.contains("comp"));
        return Ok(header.and_then(|header| WAYS.into_iter().find(|way| header.contains(way))));
    };
    cells.take(column, "compounding");
    cells.require_one(column, "a curve compounds in one way")?;
    cells.word(row, column, WAYS).map(Some)
}

/// Beside tenors, a column of dates has either their ends, which all differ, or the days of their quotes.
fn is_quote_day(days: usize, times: usize, cells: &Cells) -> bool {
    let repeats = |column: usize| {
        let first = cells.column(column).next();
        cells.column(column).skip(1).any(|cell| Some(cell) == first)
    };
    repeats(days) || (repeats(times) && cells.mostly(times, is_tenor_or_date))
}

fn read_across(
    mut across: Across,
    fields: &[&'static str],
    meant: Option<&'static str>,
) -> Checked<Nodes> {
    // The other days' rows help to tell a day of low rates in percent from decimals.
    let are_large = across.cells.are_above(&across.columns, HIGHEST_RATE);
    across.keep_one_day()?;
    let labelled = across.cells.rows().filter_map(|row| Some((row, across.label(row, fields)?)));
    let best = labelled.min_by_key(|(_, (_, field, _))| {
        (Some(*field) != meant, fields.iter().position(|own| own == field))
    });
    let (row, named, mut power) = match best {
        Some((row, (column, field, title))) if !has_twin_rows(&across, field) => {
            across.cells.take(column, "label");
            (row, Some(field), title.power)
        }
        _ => (across.only_row()?, None, 0),
    };
    let field = meant
        .or(named)
        .or_else(|| field_in_titles(&across.cells, fields))
        .unwrap_or_else(|| assumed_field(&across, fields));
    let stated = across.cells.unit_in_titles().filter(|&power| power < 0);
    if let Some(unit) =
        stated.or(are_large.then_some(PERCENT)).filter(|_| is_rate(field) && power == 0)
    {
        across.cells.warn_of_unit(&across.columns, unit);
        power = unit;
    }
    let values = across.values(row, power)?;
    let are_too_large =
        field == "discount_factors" && values.iter().flatten().any(|&factor| factor > 2.0);
    across.cells.source.at.require(
        !are_too_large,
        "comes from a file of discount rates, which are neither factors nor yields",
    )?;
    across.cells.each(|_| Ok(()))?;
    let nodes =
        across.tenors.into_iter().zip(values).filter_map(|(time, value)| Some((time, value?)));
    Ok((field, nodes.collect(), None))
}

fn has_twin_rows(across: &Across, field: &str) -> bool {
    across.cells.rows().filter(|&row| across.label(row, &[field]).is_some()).count() > 1
}

/// What a title or a header says the values are, as in `Zero coupon yields`.
fn field_in_titles(cells: &Cells, fields: &[&'static str]) -> Option<&'static str> {
    let rows = cells.title_rows().chain(cells.header);
    let said: Vec<String> = rows.flat_map(|row| row.cells().flat_map(words)).collect();
    let telling = [
        ("discount", "discount_factors"),
        ("par", "par_yields"),
        ("zero", "zero_rates"),
        ("spot", "zero_rates"),
    ];
    let is_said = |&(word, field): &(&str, &str)| {
        fields.contains(&field) && said.iter().any(|own| own == word)
    };
    telling.into_iter().find(is_said).map(|(_, field)| field)
}

/// Yields that are published for each day are those of bonds at par.
fn assumed_field(across: &Across, fields: &[&'static str]) -> &'static str {
    let &[_, _, _] = fields else { return fields.first().copied().unwrap_or_default() };
    let row = across.cells.rows().next();
    let values: Vec<f64> =
        across.columns.iter().filter_map(|&column| across.cells.rough(row?, column)).collect();
    let (field, advice) = if values.first().is_some_and(|first| (0.9..=1.0).contains(first))
        && values.is_sorted_by(|a, b| a > b)
    {
        ("discount_factors", "")
    } else if across.date_column.is_some() {
        (
            "par_yields",
            " If they are zero rates, give their `compounding` in the `defaults` of `import`.",
        )
    } else {
        (
            "zero_rates",
            " If they are par yields, give their `frequency` in the `defaults` of `import`.",
        )
    };
    across.cells.source.at.warn(
        "curve_assumed",
        format_args!(
            "the file does not say what its values are, so they are taken for `{field}`.{advice}"
        ),
    );
    field
}
