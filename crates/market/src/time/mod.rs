//! Times and dates, calendars, day counts and schedules. Nothing here knows a curve.

mod calendar;
mod date;
mod day_count;
mod holidays;
mod periods;
mod schedule;
mod valuation;

pub use calendar::{Calendar, CalendarName, Roll};
pub use date::{Date, Tenor};
pub use day_count::DayCount;
pub use periods::{Conventions, DateOrTenor, Period};
pub use schedule::{SHORTEST_STUB, Schedule};
pub use valuation::{AsOf, Time, ValuationDate};
