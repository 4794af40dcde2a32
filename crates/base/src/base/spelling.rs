//! Spelling suggestions for unknown names.

/// Two names that are at least this similar count as one name, misspelt.
const ALIKE: f64 = 0.8;

/// Longer text cannot be a name, and comparing it would be slow.
const LONGEST_NAME: usize = 64;

/// No more names than this are listed in a message.
const MOST_LISTED: usize = 50;

fn likeness(text: &str, name: &str) -> f64 {
    let plain: String = text.chars().take(LONGEST_NAME).collect::<String>().trim().to_lowercase();
    let name = &name.chars().take(LONGEST_NAME).collect::<String>().to_lowercase();
    // Edit distance catches a typo in a short name; Jaro-Winkler catches an abbreviation.
    let slip = strsim::damerau_levenshtein(&plain, name) == 1;
    strsim::jaro_winkler(&plain, name).max(if slip { 0.9 } else { 0.0 })
}

/// The name nearest to `text`, and whether it is near enough to be what was meant.
pub fn nearest<'a>(text: &str, names: impl Iterator<Item = &'a str>) -> Option<(&'a str, bool)> {
    let scored = names.map(|name| (likeness(text, name), name));
    let best = scored.reduce(|best, next| if next.0 > best.0 { next } else { best });
    best.map(|(likeness, name)| (name, likeness >= ALIKE))
}

/// Names the nearest of `names`, and lists them all.
pub fn advice<'a>(text: &str, names: impl Iterator<Item = &'a str> + Clone) -> String {
    let all = listed(names.clone());
    match nearest(text, names) {
        Some((name, true)) => format!("did you mean `{name}`? Expected one of {all}"),
        Some((name, false)) => format!("expected one of {all} (the nearest is `{name}`)"),
        None => "none is expected here".into(),
    }
}

pub fn listed<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let shown = |(place, name)| {
        if place < MOST_LISTED { format!("`{name:.200}`") } else { "and more".into() }
    };
    names.take(MOST_LISTED + 1).enumerate().map(shown).collect::<Vec<_>>().join(", ")
}
