//! What a column's header says: its meanings, its unit, and its side of a chain.

use std::collections::HashMap;
use std::sync::LazyLock;

use super::names::{
    AMOUNT_SCALES, FILLERS, KINDS, NAMES, PERIODS, SCALES, SHORT_FORMS, is_among, key, look_up,
};

/// Distances between a header and a meaning, where lower is better. Synonyms follow the meaning's own name, in order.
pub const INSTRUCTED: usize = 0;
pub const OWN_NAME: usize = 1;
const MENTIONED: usize = 100;

/// The words of a header under which one letter is enough for a power of ten.
const AMOUNT_WORDS: &str =
    "notional nominal quantity limit threshold mta transfer independent ia balance";

type Meanings = Vec<(&'static str, usize)>;

/// The meanings of each name, under its letters and under its [`phrase`].
static INDEX: LazyLock<HashMap<String, Meanings>> = LazyLock::new(|| {
    let mut index = HashMap::<String, Meanings>::new();
    for &(meaning, others) in NAMES {
        for (distance, name) in (OWN_NAME..).zip([meaning].into_iter().chain(others.split(' '))) {
            let (keys, distance) = match name.starts_with('*') {
                true => (vec![name.into()], MENTIONED),
                false => (vec![key(name), phrase(&words(name))], distance),
            };
            keys.into_iter()
                .for_each(|key| index.entry(key).or_default().push((meaning, distance)));
        }
    }
    index
});

#[derive(Clone, Default)]
pub struct Title {
    /// The letters of the whole header, and then the ways to read it without its unit or its side.
    keys: Vec<String>,
    meanings: Meanings,
    /// The words in full, without units.
    words: Vec<String>,
    /// The field that the request says this column is.
    pub instructed: Option<String>,
    /// Whether the request leaves this column out.
    pub is_hidden: bool,
    pub power: i32,
    pub period: Option<char>,
    /// `call` or `put`, as in `Call Bid`.
    pub kind: Option<&'static str>,
}

impl Title {
    pub fn of(header: &str) -> Self {
        let header: String = header.chars().take(80).collect();
        // pandas marks a header that comes twice.
        let text = [".1", "_x", "_y"].into_iter().fold(&*header, str::trim_end_matches);
        let text = ["000s", "'000", "(000)"]
            .into_iter()
            .fold(text.to_owned(), |text, mark| text.replace(mark, " thousands "));
        let all = words(&text);
        let before_brackets = text.split(['(', '[']).map(words).find(|words| !words.is_empty());
        let mut kinds = all.iter().filter_map(|word| look_up(&KINDS, word));
        let kind = kinds.next().filter(|&first| kinds.all(|other| other == first));
        let named = |words: &[String]| -> Vec<String> {
            let is_kind = |word: &str| kind.is_some() && look_up(&KINDS, word).is_some();
            words.iter().filter(|word| !is_unit(word) && !is_kind(word)).cloned().collect()
        };

        let whole = key(&header);
        let mut keys = Vec::new();
        // Flattened JSON has `last_quote.bid`, and a snapshot `bid_1545`.
        let last_part = text
            .rsplit_once('.')
            .filter(|(path, _)| !path.contains([' ']) && !path.contains("underlying"));
        let untimed = all.split_last().filter(|(last, _)| {
            last.len() == 4 && last.parse::<u16>().is_ok_and(|time| time < 1800)
        });
        let shorter =
            [last_part.map(|(_, last)| words(last)), untimed.map(|(_, rest)| rest.to_vec())];
        let is_quoted =
            |words: &Vec<String>| INDEX.contains_key(&words.concat()) && words.concat().len() > 2;
        let shorter = shorter.into_iter().flatten().filter(is_quoted);
        for words in
            [named(&all), named(&before_brackets.unwrap_or_default())].into_iter().chain(shorter)
        {
            // What is in brackets counts if it makes a known name, as in `Price (Bid)`.
            if !keys.iter().any(|key| INDEX.contains_key(key)) {
                keys.extend([words.concat(), phrase(&words)]);
            }
        }
        keys.insert(0, whole.clone());
        let words = in_full(&named(&all));
        let known = keys.iter().filter(|key| !key.is_empty()).find_map(|key| INDEX.get(key));
        let mentioned = words.iter().filter_map(|word| INDEX.get(&format!("*{word}")));
        let meanings = known.into_iter().chain(mentioned).flatten().copied().collect();

        let is_amount = words.iter().any(|word| is_among(AMOUNT_WORDS, word));
        let scale = |word: &String| {
            // A currency may be joined to it, as in `EURm`.
            let joined = word.split_at_checked(3).filter(|(code, _)| is_among(FILLERS, code));
            let own = joined.map_or(&**word, |(_, own)| own);
            look_up(&SCALES, word).or(look_up(&AMOUNT_SCALES, own).filter(|_| is_amount))
        };
        let power = all.iter().find_map(scale).or((whole == "bpvol").then_some(-4));
        let is_in_days = whole.starts_with("daysto") || all.iter().any(|word| word == "dte");
        let period = all.iter().find_map(|word| look_up(&PERIODS, word));
        let power = power.unwrap_or(0);
        let period = period.or(is_in_days.then_some('D'));
        Self { keys, meanings, words, instructed: None, is_hidden: false, power, period, kind }
    }

    pub fn blank() -> &'static Self {
        static BLANK: LazyLock<Title> = LazyLock::new(Title::default);
        &BLANK
    }

    /// A copy with another name, and the same unit and side.
    pub fn renamed(&self, name: &str) -> Self {
        Self {
            power: self.power,
            period: self.period,
            kind: self.kind,
            words: self.words.clone(),
            ..Self::of(name)
        }
    }

    /// Whether the header is this name, but for its spelling and its unit.
    pub fn is(&self, name: &str) -> bool {
        let name = key(name);
        !name.is_empty() && self.keys.contains(&name)
    }

    pub fn distance(&self, meaning: &str) -> Option<usize> {
        if let Some(field) = &self.instructed {
            return (field == meaning).then_some(INSTRUCTED);
        }
        let listed = self.meanings.iter().filter(|(own, _)| *own == meaning);
        let distance = listed.map(|&(_, distance)| distance).min();
        // A date is a better match than a count of days to it.
        let distance = distance.or_else(|| self.is(meaning).then_some(OWN_NAME))?;
        Some(distance + if self.period.is_some() { MENTIONED } else { 0 })
    }

    pub fn means(&self, meaning: &str) -> bool {
        self.distance(meaning).is_some()
    }

    pub fn is_known(&self) -> bool {
        !self.meanings.is_empty()
    }

    pub fn has_word(&self, word: &str) -> bool {
        self.words.iter().any(|own| own == word)
    }

    /// What is left of a header such as `ATM Bid` without that word, if it has it.
    pub fn without(&self, word: &str) -> Option<Self> {
        let rest: Vec<&str> =
            self.words.iter().map(String::as_str).filter(|&own| own != word).collect();
        self.has_word(word).then(|| Self { power: self.power, ..Self::of(&rest.join(" ")) })
    }

    /// Whether one word of the header is a name of this meaning, as in `AAPL Close`.
    pub fn mentions(&self, meaning: &str) -> bool {
        let has_it = |meanings: &Meanings| meanings.iter().any(|(own, _)| *own == meaning);
        self.means(meaning) || self.words.iter().filter_map(|word| INDEX.get(word)).any(has_it)
    }

    /// Whether it has no words but a unit and a side.
    pub fn is_blank(&self) -> bool {
        self.words.is_empty() && !self.is_known() && self.instructed.is_none() && !self.is_hidden
    }

    /// The number in a header such as `weights.1` or `Weight 2`, for that list.
    pub fn number_in(&self, list: &str) -> Option<u32> {
        let list = key(list);
        let number = |name: &str| self.keys.first()?.strip_prefix(name)?.parse().ok();
        number(&list).or_else(|| number(list.strip_suffix('s')?))
    }
}

/// Splits text into lower-case words. It also splits inside names such as `lastPrice` and `rr25`.
pub fn words(text: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut last = ' ';
    for next in text.chars() {
        let is_joint = (last.is_lowercase() && next.is_uppercase())
            || last.is_alphabetic() != next.is_alphabetic()
            || last.is_numeric() != next.is_numeric();
        spaced.extend(is_joint.then_some(' '));
        spaced.push(if next.is_alphanumeric() || next == '%' { next } else { ' ' });
        last = next;
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

fn is_unit(word: &str) -> bool {
    look_up(&SCALES, word).is_some() || look_up(&PERIODS, word).is_some()
}

fn in_full(words: &[String]) -> Vec<String> {
    let telling = words.iter().filter(|word| !is_among(FILLERS, word));
    let full = telling.flat_map(|word| look_up(SHORT_FORMS, word).unwrap_or(word).split(' '));
    full.map(String::from).collect()
}

/// A key that is the same for these words in any order. Its trailing space keeps it distinct from a [`key`].
fn phrase(words: &[String]) -> String {
    let mut words = in_full(words);
    words.sort_unstable();
    words.into_iter().map(|word| word + " ").collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_is_known_by_its_words_in_any_order_and_spelling() {
        for (meaning, headers) in [
            ("bid", "bid|BID|best_bid_price|PX_BID|Price (Bid)|[C_BID]|Put Bid|Bid.1"),
            ("volatility", "impliedVolatility|Impl. Vol. (%)|IVOL_MID|mark_iv|Call IV|σ"),
            ("expiry", "expirationDate|EXPIRE_DATE|Date of expiry|XpryDt|Days to Exp|DTE"),
            ("rr25", "rr25|25D RR|RR 25d|25 Delta Risk Reversal (%)"),
            ("counterparty", "Cpty|Counterparty Legal Name"),
        ] {
            headers
                .split('|')
                .for_each(|header| assert!(Title::of(header).means(meaning), "{header}"));
        }
        for (meaning, header) in [
            ("bid", "Bid Size"),
            ("bid", "bid_iv"),
            ("date", "lastTradeDate"),
            ("price", "Price (Bid)"),
        ] {
            assert!(!Title::of(header).means(meaning), "{header}");
        }
    }

    #[test]
    fn a_letter_scales_only_an_amount() {
        let headers = ["Notional ($m)", "Qty (000s)", "Strike (K)", "Spread, bps"];
        assert_eq!(headers.map(|header| Title::of(header).power), [6, 3, 0, -4]);
    }
}
