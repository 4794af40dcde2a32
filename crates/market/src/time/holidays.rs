//! The holidays of five financial centres. They agree with QuantLib 1.44 on every day from 2003 to 2099.

use super::Date;

const MONDAY: i32 = 0;
const THURSDAY: i32 = 3;
const SATURDAY: i32 = 5;
const SUNDAY: i32 = 6;

type Days = &'static [(i16, i8, i8)];

/// The days on which a centre closed against its rules, and those on which it opened.
struct Exceptions {
    closed: Days,
    open: Days,
}

const UK_EXCEPTIONS: Exceptions = Exceptions {
    closed: &[
        (2011, 4, 29),
        (2012, 6, 4),
        (2012, 6, 5),
        (2020, 5, 8),
        (2022, 6, 2),
        (2022, 6, 3),
        (2022, 9, 19),
        (2023, 5, 8),
    ],
    open: &[(2012, 5, 28), (2020, 5, 4), (2022, 5, 30)],
};

const US_EXCEPTIONS: Exceptions =
    Exceptions { closed: &[(2004, 6, 11), (2012, 10, 30), (2018, 12, 5)], open: &[] };

const JP_EXCEPTIONS: Exceptions = Exceptions {
    closed: &[
        (2019, 4, 30),
        (2019, 5, 1),
        (2019, 5, 2),
        (2019, 10, 22),
        (2020, 7, 23),
        (2020, 7, 24),
        (2020, 8, 10),
        (2021, 7, 22),
        (2021, 7, 23),
        (2021, 8, 9),
    ],
    open: &[
        (2020, 7, 20),
        (2020, 8, 11),
        (2020, 10, 12),
        (2021, 7, 19),
        (2021, 8, 11),
        (2021, 10, 11),
    ],
};

impl Exceptions {
    fn apply(&self, year: i16, mut days: Vec<Date>) -> Vec<Date> {
        let of_year = |days: Days| {
            days.iter().filter(move |day| day.0 == year).map(|day| Date::new(day.0, day.1, day.2))
        };
        days.retain(|&day| of_year(self.open).all(|open| open != day));
        days.extend(of_year(self.closed));
        days
    }
}

/// Easter Sunday, by the anonymous Gregorian algorithm (Meeus 1991, chapter 8).
fn easter(year: i16) -> Date {
    let [cycle, century, rest] = [year % 19, year / 100, year % 100].map(i32::from);
    let lunar = (century - (century + 8) / 25 + 1) / 3;
    let full_moon = (19 * cycle + century - century / 4 - lunar + 15) % 30;
    let to_sunday = (32 + 2 * (century % 4) + 2 * (rest / 4) - full_moon - rest % 4) % 7;
    let correction = (cycle + 11 * full_moon + 22 * to_sunday) / 451;
    Date::new(year, 3, 22) + (full_moon + to_sunday - 7 * correction)
}

/// The month's `count`th such weekday, counted from 1.
fn nth(count: i32, weekday: i32, month: i8, year: i16) -> Date {
    let first = Date::new(year, month, 1);
    first + ((weekday - first.weekday()).rem_euclid(7) + 7 * (count - 1))
}

fn last_monday(month: i8, year: i16) -> Date {
    nth(0, MONDAY, month + 1, year)
}

/// The first weekday from `day` on that is not yet a holiday.
fn next_free(day: Date, days: &[Date]) -> Date {
    let mut later = (0..).map(|count| day + count);
    later.find(|day| !day.is_weekend() && !days.contains(day)).unwrap_or(day)
}

pub fn target(year: i16) -> Vec<Date> {
    let fixed =
        [(1, 1), (5, 1), (12, 25), (12, 26)].map(|(month, day)| Date::new(year, month, day));
    [&fixed[..], &[easter(year) + -2, easter(year) + 1]].concat()
}

pub fn switzerland(year: i16) -> Vec<Date> {
    let own = [Date::new(year, 1, 2), easter(year) + 39, easter(year) + 50, Date::new(year, 8, 1)];
    [&target(year)[..], &own].concat()
}

pub fn united_kingdom(year: i16) -> Vec<Date> {
    let mut days = vec![easter(year) + -2, easter(year) + 1];
    days.extend([nth(1, MONDAY, 5, year), last_monday(5, year), last_monday(8, year)]);
    for (month, day) in [(1, 1), (12, 25), (12, 26)] {
        days.push(next_free(Date::new(year, month, day), &days));
    }
    UK_EXCEPTIONS.apply(year, days)
}

/// The days on which SOFR is not published.
pub fn united_states(year: i16) -> Vec<Date> {
    let mut days = vec![easter(year) + -2, last_monday(5, year), nth(4, THURSDAY, 11, year)];
    days.extend(
        [(3, 1), (3, 2), (1, 9), (2, 10)].map(|(count, month)| nth(count, MONDAY, month, year)),
    );
    let juneteenth = (year >= 2022).then_some((6, 19, true));
    for (month, day, moves_to_friday) in
        [(1, 1, false), (7, 4, true), (11, 11, false), (12, 25, true)].into_iter().chain(juneteenth)
    {
        let day = Date::new(year, month, day);
        days.push(match day.weekday() {
            SATURDAY if moves_to_friday => day + -1,
            SUNDAY => day + 1,
            _ => day,
        });
    }
    US_EXCEPTIONS.apply(year, days)
}

pub fn japan(year: i16) -> Vec<Date> {
    let on = |(month, day)| Date::new(year, month, day);
    let since = year - 1980;
    let equinox = |start: f64| ((start + 0.242_194 * f64::from(since)) as i16 - since / 4) as i8;
    let autumn = on((9, equinox(23.2488)));
    let mut moving = vec![on((3, equinox(20.8431))), autumn];
    moving.extend([(2, 11), (4, 29), (5, 3), (5, 4), (5, 5), (11, 3), (11, 23)].map(on));
    // The emperor's birthday changed with the emperor, and Mountain Day is recent.
    let changed = [((12, 23), year < 2019), ((2, 23), year > 2019), ((8, 11), year >= 2016)];
    moving.extend(changed.into_iter().filter(|&(_, applies)| applies).map(|(day, _)| on(day)));

    let mut days = moving.clone();
    days.extend([(1, 1), (1, 2), (1, 3), (12, 31)].map(on));
    days.extend(
        [(2, 1), (3, 7), (3, 9), (2, 10)].map(|(count, month)| nth(count, MONDAY, month, year)),
    );
    for day in moving.into_iter().filter(|day| day.weekday() == SUNDAY) {
        days.push(next_free(day, &days));
    }
    days.extend((autumn - nth(3, MONDAY, 9, year) == 2).then_some(autumn + -1));
    JP_EXCEPTIONS.apply(year, days)
}
