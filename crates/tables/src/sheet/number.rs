//! Numbers as spreadsheets show them: `1.234,5`, `23.5%`, `120bp`, `($1,200)`.

use std::fmt::Write;

use super::Readings;

const SIGNS: [char; 3] = ['-', '−', '–'];
const CURRENCY_SIGNS: [char; 9] = ['$', '€', '£', '¥', '₹', '₩', '₽', '₺', '₪'];
const CURRENCY_CODES: [&str; 24] = [
    "US$", "HK$", "NZ$", "A$", "C$", "R$", "S$", "USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD",
    "NZD", "SEK", "NOK", "DKK", "CNY", "HKD", "SGD", "INR", "BRL", "kr",
];

/// Suffixes that scale a number, with their powers of ten.
const UNITS: [(&str, i32); 4] = [("%", -2), ("bps", -4), ("bp", -4), ("‰", -3)];

/// The greatest length of a number.
const LONGEST: usize = 80;

/// The value under a decimal point, and under a decimal comma. It is multiplied by ten to the
/// `power`, unless the cell has a unit of its own.
pub fn read(cell: &str, power: i32) -> Readings<f64> {
    let Some(Parts { is_negative, digits, exponent, unit }) = Parts::of(cell) else {
        return Readings([None; 2]);
    };
    Readings([('.', ','), (',', '.')].map(|(point, comma)| {
        let mut plain = without_grouping(digits, point, comma)?;
        // Scaling in decimal makes 23.5% the very number that 0.235 is.
        write!(plain, "e{}", exponent.saturating_add(unit.unwrap_or(power))).ok()?;
        let size = plain.parse::<f64>().ok().filter(|size| size.is_finite())?;
        Some(if is_negative { -size } else { size })
    }))
}

struct Parts<'a> {
    is_negative: bool,
    digits: &'a str,
    exponent: i32,
    unit: Option<i32>,
}

impl<'a> Parts<'a> {
    fn of(cell: &'a str) -> Option<Self> {
        let mut rest = Some(cell).filter(|cell| cell.len() <= LONGEST)?;
        let mut signs = Vec::new();
        let mut currencies = 0;
        let mut units = Vec::new();
        let is_digit = |c: char| c.is_ascii_digit();
        // Signs, symbols and brackets come in any order: -$5, $-5, ($5), $(5), (5%), (5)%.
        while !(rest.starts_with(is_digit) && rest.ends_with(is_digit)) {
            let bracketed = rest.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
            let signed = || rest.strip_prefix(SIGNS).or_else(|| rest.strip_suffix(SIGNS));
            rest = if let Some(inner) = bracketed.or_else(signed) {
                signs.push(true);
                inner
            } else if let Some(inner) = rest.strip_prefix('+') {
                signs.push(false);
                inner
            } else if let Some((inner, power)) = without_unit(rest) {
                units.push(power);
                inner
            } else if let Some(inner) = without_currency(rest) {
                currencies += 1;
                inner
            } else {
                break;
            }
            .trim();
        }
        let (digits, exponent) = match rest.split_once(['e', 'E']) {
            Some((digits, exponent)) => (digits, exponent.parse().ok()?),
            None => (rest, 0),
        };
        (signs.len() <= 1 && currencies + units.len() <= 1).then(|| Self {
            is_negative: signs == [true],
            digits,
            exponent,
            unit: units.pop(),
        })
    }
}

/// The currency's code or sign that a cell starts or ends with.
pub fn currency(cell: &str) -> Option<&str> {
    let rest = without_currency(cell)?;
    Some(
        cell.strip_suffix(rest)
            .or(cell.strip_prefix(rest))
            .filter(|_| !rest.is_empty())
            .unwrap_or(cell),
    )
}

fn without_unit(text: &str) -> Option<(&str, i32)> {
    UNITS.iter().find_map(|&(unit, power)| {
        let (rest, end) = text.split_at_checked(text.len().checked_sub(unit.len())?)?;
        end.eq_ignore_ascii_case(unit).then_some((rest, power))
    })
}

fn without_currency(text: &str) -> Option<&str> {
    let coded = CURRENCY_CODES
        .iter()
        .find_map(|code| text.strip_prefix(code).or_else(|| text.strip_suffix(code)));
    coded
        .or_else(|| text.strip_prefix(CURRENCY_SIGNS))
        .or_else(|| text.strip_suffix(CURRENCY_SIGNS))
}

/// The digits around a plain decimal point, if they are grouped as thousands are.
fn without_grouping(digits: &str, point: char, comma: char) -> Option<String> {
    let (whole, fraction) = digits.split_once(point).unwrap_or((digits, ""));
    let is_plain = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let mut groups = whole.split([comma, ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’']);
    let (first, last) = (groups.next()?, groups.next_back());
    // In India the groups before the last have two digits.
    let is_grouped = last.is_none_or(|last| {
        (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && groups.all(|group| is_plain(group) && (2..=3).contains(&group.len()))
            && is_plain(last)
            && last.len() == 3
    });
    (is_grouped && is_plain(first) && is_plain(fraction) && whole.len() + fraction.len() > 0).then(
        || {
            let mut plain = String::with_capacity(digits.len() + 8);
            plain.extend(whole.chars().filter(char::is_ascii_digit));
            plain + "." + fraction
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spelling_that_has_one_meaning_gives_the_very_number() {
        for (cell, number) in [
            ("23.5%", 0.235),
            ("23,5 %", 0.235),
            ("120bp", 0.012),
            ("7.5 BPS", 0.00075),
            ("($1,200.50)", -1200.5),
            ("1.234.567,8 €", 1_234_567.8),
            ("1 234,5", 1234.5),
            ("CHF 1'234.5", 1234.5),
            ("12,34,567", 1_234_567.0),
            ("0,125", 0.125),
            ("−.5", -0.5),
            ("5-", -5.0),
            ("+1,5E-03", 0.0015),
        ] {
            let readings = read(cell, 0);
            assert_eq!((readings.any(), readings.conflict()), (Some(number), None), "{cell}");
        }
    }

    #[test]
    fn three_digits_after_one_mark_have_two_meanings() {
        assert_eq!(read("1,234", 0).conflict(), Some([1234.0, 1.234]));
        assert_eq!(read("15.944", 0).conflict(), Some([15.944, 15944.0]));
    }

    #[test]
    fn a_cells_own_unit_overrides_its_columns() {
        assert_eq!(
            ["25", "25%", "25bp"].map(|cell| read(cell, -2).any().unwrap()),
            [0.25, 0.25, 0.0025]
        );
    }

    #[test]
    fn other_text_is_no_number() {
        for cell in [
            "", "-", ".", "%", "1,2,3", "1.2.2027", "--1", "(-1)", "$5%", "1e999", "inf", "3M",
            "1 2", "é1",
        ] {
            assert!(!read(cell, 0).exists(), "{cell}");
        }
    }
}
