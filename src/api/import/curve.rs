//! A curve: times down a column with values beside them, or tenors across a row.

use serde_json::{Value, json};

use super::across::{self, Across};
use super::cells::Cells;
use super::columns;
use super::dated;
use super::list::List;
use super::missing::Missing;
use super::source::Source;
use super::title::{INSTRUCTED, words};
use super::values::{HIGHEST_RATE, PERCENT, is_coordinate, is_tenor_or_date};
use crate::api::request::{Form, Property};
use crate::base::Checked;

/// What the values may be, in order of preference: a discount factor needs no convention.
const VALUES: [&str; 5] = ["discount_factors", "zero_rates", "par_yields", "rates", "values"];

/// The settings of a curve, with the values that each is for.
const SETTINGS: [(&str, &str); 2] = [("compounding", "zero_rates"), ("frequency", "par_yields")];

/// The name of the values, and each time with its value.
type Nodes = (&'static str, Vec<(Value, f64)>);

pub fn read(source: Source, properties: &[Property]) -> Checked<List> {
    let has = |name: &&str| properties.iter().any(|property| property.name == *name);
    let old = source.place.object.get(source.place.name);
    let setting = |name: &str| {
        let given = || old?.get(name)?.read::<Value>();
        has(&name).then(|| source.default_of(name).cloned().or_else(given))?
    };
    let settings: Vec<(&str, Value)> =
        SETTINGS.iter().filter_map(|&(name, _)| Some((name, setting(name)?))).collect();
    // A setting says which values the file has.
    let meant = SETTINGS
        .iter()
        .find(|(name, _)| settings.iter().any(|(own, _)| own == name))
        .map(|&(_, values)| values);
    let fields: Vec<&'static str> = VALUES.into_iter().filter(has).collect();

    let (field, nodes) = match across::header(source) {
        Some(header) => read_across(Across::new(source, header)?, &fields, meant)?,
        None => read_down(source, &fields, meant)?,
    };
    let (times, values): (Vec<Value>, Vec<f64>) =
        source.sorted(nodes, |(time, _)| time)?.into_iter().unzip();
    let mut curve = json!({"times": times, field: values});
    settings.into_iter().for_each(|(name, value)| curve[name] = value);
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
    if is_rate(field) && cells.are_above(&[column], 1.0) {
        cells.assume_unit(&[column], PERCENT);
    }
    let mut nodes = Vec::new();
    cells.each(|row| {
        let (time, value) =
            (cells.time(row, times, cells.title(times).period), cells.number(row, column));
        nodes.push((time?, value?));
        Ok(())
    })?;
    let is_plain_rate = ["rate", "rates", "yield"].iter().any(|name| cells.title(column).is(name));
    Ok((meant.filter(|_| is_plain_rate).unwrap_or(field), nodes))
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
    if is_rate(field) && power == 0 && are_large {
        across.cells.warn_of_unit(&across.columns, PERCENT);
        power = PERCENT;
    }
    let values = across.values(row, power)?;
    across.cells.each(|_| Ok(()))?;
    Ok((
        field,
        across
            .tenors
            .into_iter()
            .zip(values)
            .filter_map(|(time, value)| Some((time, value?)))
            .collect(),
    ))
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
