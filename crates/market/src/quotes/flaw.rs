//! The reasons why a quote gives no volatility, and the one warning that counts such quotes.

use crate::base::Field;
use crate::quotes::Status;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Flaw {
    Expired,
    Unquoted,
    OneSided,
    Crossed,
    Placeholder,
    OutsideRange,
    NoTimeValue,
    Stale,
}

impl Flaw {
    /// The flaw of a price whose inversion to a volatility failed with this status.
    pub fn of_status(status: Status) -> Self {
        if status == Status::NotIdentifiable { Self::NoTimeValue } else { Self::OutsideRange }
    }

    fn reason(self) -> &'static str {
        match self {
            Self::Expired => "expired",
            Self::Unquoted => "with no price or volatility",
            Self::OneSided => "with no bid or no ask",
            Self::Crossed => "crossed",
            Self::Placeholder => "with a placeholder for a volatility",
            Self::OutsideRange => "outside the no-arbitrage range",
            Self::NoTimeValue => "with no time value",
            Self::Stale => "stale, with an arbitrage against the next strikes",
        }
    }
}

/// As in `2 expired (first in row 2); 1 crossed (row 9)`. `at` is the list that `flaws` follows.
pub fn count_by_reason(flaws: &[Option<Flaw>], at: &Field) -> String {
    let mut found: Vec<(Flaw, usize)> =
        flaws.iter().enumerate().filter_map(|(index, flaw)| Some(((*flaw)?, index))).collect();
    found.sort_unstable();
    let count = |same: &[(Flaw, usize)]| {
        let (flaw, first) = same[0];
        let position = match at.file_rows().and_then(|rows| rows.get(first).copied()) {
            Some(row) => format!("row {row}"),
            None => at.at(first).to_string(),
        };
        let lead = if same.len() > 1 { "first in " } else { "" };
        format!("{} {} ({lead}{position})", same.len(), flaw.reason())
    };
    found.chunk_by(|a, b| a.0 == b.0).map(count).collect::<Vec<_>>().join("; ")
}

/// Gives one warning for all flawed quotes. `fate` completes a sentence that starts "3 of 10 quotes".
pub fn warn_of_flaws(flaws: &[Option<Flaw>], fate: &str, at: &Field) {
    let flawed = (0..flaws.len()).filter(|&index| flaws[index].is_some());
    let count = flawed.clone().count();
    let all = flaws.len();
    let reasons = count_by_reason(flaws, at);
    at.warn_of_items(
        flawed,
        "quote_left_out",
        format_args!("{count} of {all} quotes {fate}: {reasons}."),
    );
}
