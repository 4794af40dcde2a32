//! The symbol of a listed option, which holds its expiry, its kind and its strike.

use jiff::civil::Date;

use crate::api::import::names;
use crate::sheet::{date, number};

/// The greatest length of a symbol.
const LONGEST: usize = 60;

#[derive(Debug, PartialEq)]
pub struct Symbol<'a> {
    pub root: &'a str,
    pub expiry: Date,
    pub kind: &'static str,
    pub strike: f64,
}

impl<'a> Symbol<'a> {
    pub fn read(cell: &'a str) -> Option<Self> {
        (cell.len() <= LONGEST && cell.is_ascii())
            .then(|| Self::packed(cell).or_else(|| Self::in_parts(cell)))?
    }

    /// `AAPL260320C00250000`, the OCC's form, whose strike is in thousandths; or `AAPL260320C250`.
    fn packed(cell: &'a str) -> Option<Self> {
        let place = cell.rfind(['C', 'P'])?;
        let (start, strike) = (&cell[..place], &cell[place + 1..]);
        let (root, day) = start.split_at(start.len().checked_sub(6)?);
        let is_plain = strike.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
        let scale = if strike.len() == 8 && !strike.contains('.') { 1000.0 } else { 1.0 };
        let strike = strike.parse::<f64>().ok().filter(|_| is_plain)? / scale;
        Some(Self {
            root: root.trim_matches([' ', '.', '_', '-']),
            expiry: day_of(day)?,
            kind: kind_of(&cell[place..=place])?,
            strike,
        })
    }

    /// `BTC-20MAR26-61000-C`, `BTC-USD-260320-61000-P`, `SPX US 03/20/26 C5000 Index` or
    /// `AAPL Mar 20 2026 250 Call`.
    fn in_parts(cell: &'a str) -> Option<Self> {
        let separators: &[char] = if cell.contains(' ') { &[' ', ',', '\''] } else { &['-', '_'] };
        let parts: Vec<&str> = cell.split(separators).filter(|part| !part.is_empty()).collect();
        let (start, length, expiry) = (1..parts.len()).find_map(|start| {
            [1, 3, 2].into_iter().find_map(|length| {
                Some((start, length, day_of(&parts.get(start..start + length)?.join(" "))?))
            })
        })?;
        let (mut kind, mut strike) = (None, None);
        for part in &parts[start + length..] {
            let amount = part.trim_matches(char::is_alphabetic);
            kind = kind.or(part
                .split(amount)
                .chain([*part])
                .find_map(kind_of)
                .filter(|_| !amount.is_empty())
                .or(kind_of(part)));
            strike = strike.or(number::read(amount, 0).any());
        }
        Some(Self { root: parts[0], expiry, kind: kind?, strike: strike? })
    }
}

fn kind_of(text: &str) -> Option<&'static str> {
    names::word(text, ["call", "put"])
}

/// Symbols write the year first, or else the month before the day.
fn day_of(text: &str) -> Option<Date> {
    let is_packed = text.len() == 6 && text.bytes().all(|byte| byte.is_ascii_digit());
    let readings = if is_packed { date::read(&format!("20{text}")) } else { date::read(text) };
    readings.0[1].map(|day| day.date())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_gives_the_same_option() {
        for cell in [
            "XYZ260306P00252500",
            "XYZ   260306P00252500",
            ".XYZ260306P252.5",
            "XYZ-6MAR26-252.5-P",
            "XYZ-USD-260306-252.5-P",
            "XYZ US 03/06/26 P252.5 Equity",
            "XYZ Mar 6 2026 252.50 Put",
            "XYZ 2026-03-06 252.5P",
        ] {
            let expiry = Date::constant(2026, 3, 6);
            assert_eq!(
                Symbol::read(cell),
                Some(Symbol { root: "XYZ", expiry, kind: "put", strike: 252.5 }),
                "{cell}"
            );
        }
        for cell in ["", "P", "XYZ", "XYZ-6MAR26", "XYZ261306P00252500", "quote-17"] {
            assert_eq!(Symbol::read(cell), None, "{cell}");
        }
    }
}
