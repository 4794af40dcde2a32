//! What people call columns, and the words in them.

/// Other names of fields, as [`key`] writes them, the surest first.
const ALIASES: [(&str, &str); 27] = [
    ("strike", "k strikes strikeprice strikepx exerciseprice strikerate"),
    (
        "volatility",
        "iv impliedvolatility impliedvol impvol implvol ivol blackvol midvol midiv marketvolatility marketvol vol vols volatilities sigma σ",
    ),
    ("normal_volatility", "normalvol nvol bpvol volatility impliedvolatility impliedvol iv vol"),
    (
        "expiry",
        "maturity expiration expirydate expirationdate maturitydate expdate expiries maturities expires exp timetoexpiry timetomaturity daystoexpiry daystomaturity daystoexpiration ttm tte dte t tenor term days weeks months years time",
    ),
    ("maturity", "maturitydate enddate end expiry expiration t"),
    ("tenor", "maturity term maturitydate expiry t years months days time"),
    ("time", "exdate exdividenddate date t years days"),
    ("times", "time tenor maturity term expiry t date years months weeks days"),
    ("option", "cp pc callput putcall callorput optiontype cpflag right optionright"),
    (
        "price",
        "premium optionprice marketprice mid midprice px last lastprice close settle settlement",
    ),
    ("bid", "bidprice bidpx"),
    ("ask", "askprice askpx offer"),
    ("exercise", "exercisestyle style"),
    ("quantity", "qty position units size contracts"),
    ("id", "tradeid quoteid ref reference label trade name"),
    ("type", "tradetype product producttype payoff instrument kind"),
    ("name", "ticker symbol asset stock underlying"),
    ("asset", "underlying ticker symbol"),
    ("spot", "spotprice s s0 price last close"),
    ("weight", "weights wt w"),
    ("dividend_yield", "divyield yield q"),
    ("spread", "cdsspread parspread spreads cds quote mid"),
    ("amount", "dividend cash"),
    ("zero_rates", "zerorate zero rate rates r yield"),
    ("discount_factors", "discountfactor discount df"),
    ("rates", "hazardrate hazard rate"),
    ("values", "forward value"),
];

const RATE: &str = "rate zerorate r riskfreerate riskfree interestrate rf zero rates";
const DATE: &str = "date dates day time datetime timestamp tradedate datum fecha";
const SIGN: &str = "buysell bs side longshort ls direction way action";
const COUNTER: &str = "index id row no nr unnamed0";

const WORDS: [(&str, &str); 11] = [
    ("buy", "b bought long l"),
    ("sell", "s sold short"),
    ("call", "c calls"),
    ("put", "p puts"),
    ("european", "e eu euro vanilla"),
    ("american", "a am us"),
    ("payer", "pay"),
    ("receiver", "receive rec"),
    ("black_scholes", "bs black lognormal"),
    ("true", "yes y 1 wahr vrai"),
    ("false", "no n 0 falsch faux"),
];

/// Words in a header that give the power of ten of its cells.
const SCALES: [(&str, i32); 11] = [
    ("000s", 3),
    ("thousands", 3),
    ("mm", 6),
    ("mn", 6),
    ("millions", 6),
    ("bn", 9),
    ("%", -2),
    ("pct", -2),
    ("percent", -2),
    ("bp", -4),
    ("bps", -4),
];

/// Words in a header that give the unit of its times, as a tenor's letter.
const PERIODS: [(&str, char); 7] = [
    ("days", 'D'),
    ("dte", 'D'),
    ("weeks", 'W'),
    ("months", 'M'),
    ("years", 'Y'),
    ("yrs", 'Y'),
    ("d", 'D'),
];

/// A name without case, spaces or punctuation.
pub fn key(name: &str) -> String {
    name.chars().take(80).filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn rank(names: &str, key: &str) -> Option<usize> {
    names.split(' ').position(|name| name == key)
}

/// A column's header.
#[derive(Clone, Default)]
pub struct Title {
    /// Of the whole header, and of the header without its unit.
    keys: [String; 2],
    pub power: i32,
    pub period: Option<char>,
}

impl Title {
    pub fn of(header: &str) -> Self {
        let text = header.chars().take(80).collect::<String>().to_lowercase().replace('%', " % ");
        let words = |text| str::split(text, |c: char| !c.is_alphanumeric() && c != '%');
        let unit_of =
            |word: &str| SCALES.iter().find(|(name, _)| *name == word).map(|&(_, power)| power);
        let period_of =
            |word: &str| PERIODS.iter().find(|(name, _)| *name == word).map(|&(_, letter)| letter);
        let is_name =
            |word: &&str| unit_of(word).is_none() && period_of(word).is_none() && *word != "in";
        let name: String =
            words(text.split(['(', '[']).next().unwrap_or_default()).filter(is_name).collect();
        let whole = key(&text);
        let period =
            words(&text).find_map(period_of).or(whole.starts_with("daysto").then_some('D'));
        let power = words(&text).find_map(unit_of).or((whole == "bpvol").then_some(-4));
        Self { keys: [whole, name], power: power.unwrap_or(0), period }
    }

    /// Whether the header is this name, but for its spelling and its unit.
    pub fn is(&self, name: &str) -> bool {
        self.keys.contains(&key(name))
    }

    /// How surely it means a field: 0 for the field's own name, and more for each alias.
    pub fn distance(&self, field: &str) -> Option<usize> {
        let alias = || {
            let (_, aliases) = ALIASES.iter().find(|(name, _)| *name == field)?;
            self.keys.iter().find_map(|key| rank(aliases, key))
        };
        if self.is(field) { Some(0) } else { alias().map(|rank| rank + 1) }
    }

    /// The number in a header such as `weights.1` or `Weight 2`, for that list.
    pub fn number_in(&self, list: &str) -> Option<u32> {
        let list = key(list);
        let number = |name: &str| self.keys[0].strip_prefix(name)?.parse().ok();
        number(&list).or_else(|| number(list.strip_suffix('s')?))
    }

    pub fn is_rate(&self) -> bool {
        self.is_among(RATE)
    }

    pub fn is_date(&self) -> bool {
        self.is_among(DATE)
    }

    /// Whether it may say if a trade was bought or sold.
    pub fn is_sign(&self) -> bool {
        self.is_among(SIGN)
    }

    pub fn is_counter(&self) -> bool {
        self.is_among(COUNTER) || self.keys[0].is_empty()
    }

    fn is_among(&self, names: &str) -> bool {
        self.keys.iter().any(|key| rank(names, key).is_some())
    }
}

/// The one of `words` that a cell means.
pub fn word<'a>(cell: &str, words: impl Iterator<Item = &'a str> + Clone) -> Option<&'a str> {
    let cell = key(cell);
    let is_short_for = |word: &&str| {
        WORDS.iter().any(|(full, short)| full == word && rank(short, &cell).is_some())
    };
    words.clone().find(|word| key(word) == cell).or_else(|| words.clone().find(is_short_for))
}
