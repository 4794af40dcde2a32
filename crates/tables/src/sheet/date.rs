//! Dates as spreadsheets show them: `2027-06-18`, `18.06.27`, `6/18/2027 16:00`, `18-Jun-27`.

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};

use super::Readings;

/// In English, German, French and Spanish. Any start of three letters or more names a month.
const MONTHS: [&[&str]; 12] = [
    &["january", "januar", "janvier", "enero"],
    &["february", "februar", "février", "febrero"],
    &["march", "märz", "mrz", "mars", "marzo"],
    &["april", "avril", "abril"],
    &["may", "mai", "mayo"],
    &["june", "juni", "juin", "junio"],
    &["july", "juli", "juillet", "julio"],
    &["august", "août", "agosto"],
    &["september", "septembre", "septiembre"],
    &["october", "oktober", "octobre", "octubre"],
    &["november", "novembre", "noviembre"],
    &["december", "dezember", "décembre", "diciembre"],
];

const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// Words that add nothing: `18th of June`.
const FILLERS: [&str; 6] = ["st", "nd", "rd", "th", "of", "de"];

/// Years of two digits from this one on are in the 1900s.
const PIVOT: i16 = 70;

/// The greatest length of a date.
const LONGEST: usize = 60;

/// The date with the day before the month, and with the month before the day. A time zone is ignored.
pub fn read(cell: &str) -> Readings<DateTime> {
    // A note in brackets may follow, as in `2027-06-18 (w)`.
    let cell = cell.split_once(" (").filter(|_| cell.ends_with(')')).map_or(cell, |(date, _)| date);
    let found = Some(cell).filter(|cell| cell.len() <= LONGEST).and_then(split_time).and_then(
        |(day, time)| Some(days(day)?.map(|date| date.map(|date| date.to_datetime(time)))),
    );
    Readings(found.unwrap_or([None; 2]))
}

/// The date that a spreadsheet means by a number, from 1954 to 2119.
pub fn of_serial(serial: f64) -> Option<Date> {
    let is_date = (20_000.0..80_000.0).contains(&serial) && serial.fract() == 0.0;
    is_date.then(|| Date::constant(1899, 12, 30).checked_add((serial as i32).days()).ok())?
}

/// The time in UTC that a program means by seconds since 1970, or by their thousandths, millionths or
/// billionths, from 1985 to 2128.
pub fn of_timestamp(count: f64) -> Option<DateTime> {
    let seconds = [1.0, 1e3, 1e6, 1e9].map(|per_second| count / per_second);
    let seconds = seconds.into_iter().find(|seconds| (5e8..5e9).contains(seconds))?;
    Some(Offset::UTC.to_datetime(Timestamp::from_second(seconds as i64).ok()?))
}

/// The first date in a line of text, such as `As of March 2, 2026 at 4:15 PM`.
pub fn find(text: &str) -> Readings<DateTime> {
    let words = text.split(|c: char| c.is_whitespace() || ":;=@()[]".contains(c));
    let words: Vec<&str> = words.filter(|word| !word.is_empty()).take(LONGEST).collect();
    let runs =
        (0..words.len()).flat_map(|start| [3, 1].map(|length| words.get(start..start + length)));
    // Numbers with spaces between them are a date only beside the name of a month.
    let runs = runs.flatten().map(|run| (run.len(), run.join(" ")));
    let runs = runs.filter(|(length, run)| *length == 1 || run.contains(char::is_alphabetic));
    runs.map(|(_, run)| read(&run)).find(|found| found.exists()).unwrap_or(Readings([None; 2]))
}

fn split_time(cell: &str) -> Option<(&str, Time)> {
    let Some(colon) = cell.find(':') else { return Some((cell, Time::midnight())) };
    let (day, hour) = cell[..colon].rsplit_once([' ', 'T'])?;
    let rest = &cell[colon + 1..];
    let clock = rest.split(|c: char| !(c.is_ascii_digit() || c == ':' || c == '.')).next()?;
    let mut hour: u8 = hour.parse().ok()?;
    match rest[clock.len()..].trim().to_lowercase().as_str() {
        "am" => hour %= 12,
        "pm" => hour = hour % 12 + 12,
        _ => {}
    }
    Some((day, format!("{hour:02}:{clock}").parse().ok()?))
}

fn days(text: &str) -> Option<[Option<Date>; 2]> {
    let numbers: Vec<&str> =
        text.split(|c: char| !c.is_ascii_digit()).filter(|run| !run.is_empty()).collect();
    let mut named = None;
    for word in text.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()) {
        let word = word.to_lowercase();
        let starts = |name: &&str| word.len() >= 3 && name.starts_with(&word);
        let mut months = (1..).zip(MONTHS).filter(|(_, names)| names.iter().any(starts));
        match (months.next(), months.next()) {
            (Some((month, _)), None) if named.is_none() => named = Some(month),
            (None, _) if WEEKDAYS.iter().any(starts) || FILLERS.contains(&word.as_str()) => {}
            _ => return None,
        }
    }
    if text.contains(|c: char| !(c.is_alphanumeric() || " -/.,\u{a0}".contains(c))) {
        return None;
    }
    let date = |year: &str, month: Option<i8>, day: &str| {
        let year = match (year.len(), year.parse().ok()?) {
            (4, year) => year,
            (2, year) => year + if year < PIVOT { 2000 } else { 1900 },
            _ => return None,
        };
        Date::new(year, month?, day.parse().ok().filter(|_| day.len() <= 2)?)
            .ok()
            .filter(|_| (1800..2400).contains(&year))
    };
    let only = match (named, numbers.as_slice()) {
        (Some(_), &[year, day]) if year.len() == 4 => date(year, named, day),
        (Some(_), &[day, year]) => date(year, named, day),
        (None, &[all]) if all.len() == 8 && all == text => {
            date(&all[..4], all[4..6].parse().ok(), &all[6..])
        }
        (None, &[year, month, day]) if year.len() == 4 => date(year, month.parse().ok(), day),
        // Those who write dates with dots put the day first.
        (None, &[day, month, year]) if text.contains('.') => date(year, month.parse().ok(), day),
        (None, &[first, second, year]) => {
            return Some([
                date(year, second.parse().ok(), first),
                date(year, first.parse().ok(), second),
            ]);
        }
        _ => None,
    };
    Some([only; 2])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_are_one_day() {
        let day = Date::constant(2027, 6, 18);
        for cell in [
            "2027-06-18",
            "2027/6/18",
            "20270618",
            "18/06/2027",
            "6/18/27",
            "18.06.2027",
            "18-Jun-27",
            "18JUN2027",
            "Friday, June 18th, 2027",
            "18. Juni 2027",
            "2027-06-18T16:00:00.5+02:00",
            "6/18/2027 4:00 PM",
        ] {
            let readings = read(cell);
            assert_eq!(
                (readings.any().map(DateTime::date), readings.conflict()),
                (Some(day), None),
                "{cell}"
            );
        }
        assert_eq!(of_serial(46556.0), Some(day));
    }

    #[test]
    fn a_date_is_found_in_a_title_and_in_a_timestamp() {
        let day = Some(Date::constant(2027, 6, 18));
        for text in
            ["Date: June 18, 2027 at 4:15 PM", "Jun 18 2027 @ 04:47 ET", "as on 18-Jun-2027"]
        {
            assert_eq!(find(text).any().map(DateTime::date), day, "{text}");
        }
        assert!(!find("Last: 1.2 25 Change: 0.5").exists());
        for count in [1_813_305_600.0, 1_813_305_600e3, 1_813_305_600e6] {
            assert_eq!(of_timestamp(count).map(DateTime::date), day);
        }
    }

    #[test]
    fn a_day_up_to_twelve_has_two_meanings() {
        let dates = read("03/04/2027").conflict().unwrap().map(|date| date.date().to_string());
        assert_eq!(dates, ["2027-04-03", "2027-03-04"]);
    }

    #[test]
    fn other_text_is_no_date() {
        for cell in [
            "",
            "1Y",
            "0.25",
            "2027-02-30",
            "Jun 2027",
            "1;2;2027",
            "12345678",
            "3 jui 2027",
            "1:2",
            "1 Jan Feb 27",
        ] {
            assert!(!read(cell).exists(), "{cell}");
        }
    }
}
