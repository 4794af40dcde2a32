//! Bearer keys and their names, from the settings and the keys file.

use std::sync::Arc;

use sha2::{Digest, Sha256};
use subtle::{ConditionallySelectable, ConstantTimeEq};

use super::settings;

/// All digests have the same length, so comparing them reveals nothing about a key's length.
pub type KeyDigest = [u8; 32];

/// Who sent a request: nobody if the service has no keys, a key, or a name followed by its keys.
#[derive(Clone, Default)]
pub struct Caller(Option<Arc<[KeyDigest]>>);

#[derive(Default)]
pub struct Keys(Vec<(KeyDigest, Caller)>);

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Caller {
    fn digests(&self) -> &[KeyDigest] {
        self.0.as_deref().unwrap_or_default()
    }

    pub fn name_and_keys(&self) -> Option<(&KeyDigest, &[KeyDigest])> {
        self.digests().split_first().filter(|(_, keys)| !keys.is_empty())
    }

    pub fn with_keys(&self, keys: &[KeyDigest]) -> Self {
        let added = keys.iter().filter(|key| !self.digests().contains(key));
        Self(Some(self.digests().iter().chain(added).copied().collect()))
    }

    /// The digests of a job's id with the caller's name and with each of its keys. A new job stores the first.
    pub fn marks(&self, id: &str) -> impl Iterator<Item = String> {
        let mark =
            move |digest| hex(&Sha256::new().chain_update(id).chain_update(digest).finalize());
        self.digests().iter().map(mark)
    }

    pub fn owns(&self, id: &str, owner: Option<&str>) -> bool {
        owner.map_or(self.0.is_none(), |owner| self.marks(id).any(|mark| mark == owner))
    }
}

impl Keys {
    /// No message repeats a line, since it may hold a key.
    pub fn read(settings: &settings::Access) -> Result<Self, String> {
        let file = settings.keys_file.as_ref().map(|file| {
            std::fs::read_to_string(file)
                .map_err(|error| format!("cannot read {}: {error}", file.display()))
        });
        let file = file.transpose()?;
        let keys = Self::parse(file.as_deref(), settings.keys.as_ref().map(|keys| &*keys.0))?;
        if keys.is_empty() && (file.is_some() || settings.keys.is_some()) {
            return Err("--keys or --keys-file is set, but has no key".into());
        }
        Ok(keys)
    }

    fn parse(file: Option<&str>, listed: Option<&str>) -> Result<Self, String> {
        let file = file.unwrap_or_default().trim_start_matches('\u{feff}');
        let listed = listed.unwrap_or_default().trim();
        let is_comment = |line: &str| line.trim_start().starts_with('#');
        let mut entries = Vec::new();
        for (number, line) in (1..).zip(file.lines()).filter(|(_, line)| !is_comment(line)) {
            let entry = name_and_key(line);
            entries.extend(entry.map_err(|fault| format!("line {number} of --keys-file {fault}"))?);
        }
        // On a single line, `#` may start a key.
        let lines = listed.lines().filter(|line| !(is_comment(line) && listed.contains('\n')));
        for item in lines.flat_map(|line| line.split(',')) {
            entries
                .extend(name_and_key(item).map_err(|fault| format!("an item of --keys {fault}"))?);
        }
        let keys = entries.iter().map(|&(_, key)| Ok((digest(key), caller_of(key, &entries)?)));
        keys.collect::<Result<_, String>>().map(Self)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn digests_and_callers(&self) -> (Vec<KeyDigest>, Vec<Caller>) {
        self.0.iter().cloned().unzip()
    }

    /// The search takes the same time whichever key matches.
    pub fn caller(&self, key: &str) -> Option<Caller> {
        let sent = digest(key);
        let mut found = u32::MAX;
        for (place, (known, _)) in (0..).zip(&self.0) {
            found.conditional_assign(&place, known.ct_eq(&sent));
        }
        self.0.get(found as usize).map(|(_, caller)| caller.clone())
    }
}

type Line<'a> = (Option<&'a str>, &'a str);

fn digest(text: &str) -> KeyDigest {
    Sha256::digest(text).into()
}

fn name_and_key(line: &str) -> Result<Option<Line<'_>>, &'static str> {
    let words: Vec<&str> = line.split_whitespace().collect();
    if words.last().is_some_and(|key| !key.bytes().all(|byte| byte.is_ascii_graphic())) {
        return Err("has a key that is not only ASCII letters, digits and punctuation");
    }
    match words[..] {
        [] => Ok(None),
        [key] => Ok(Some((None, key))),
        // A comment beside a key must not become the key.
        [name, key] if !name.starts_with('#') && !key.starts_with('#') => {
            Ok(Some((Some(name), key)))
        }
        _ => Err("must be a key, or a name, a space and a key; a comment needs a line of its own"),
    }
}

fn caller_of(key: &str, lines: &[Line]) -> Result<Caller, String> {
    let mut names = lines.iter().filter(|line| line.1 == key).filter_map(|line| line.0);
    let Some(name) = names.next() else { return Ok(Caller(Some([digest(key)].into()))) };
    if names.any(|other| other != name) {
        return Err("one key has two names".into());
    }
    let keys = lines.iter().filter(|line| line.0 == Some(name)).map(|line| digest(line.1));
    // No key has a space, so no key has a name's digest.
    Ok(Caller(Some([digest(&format!("name {name}"))].into_iter().chain(keys).collect())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comment_is_never_a_key() {
        let keys = Keys::parse(Some("# a\n desk\tb \n"), Some("#c,d\ne, risk f\n")).unwrap();
        let is_key = |key: &&str| keys.caller(key).is_some();
        let words = ["#", "a", "desk", "b", "#c", "d", "e", "risk", "f"];
        assert_eq!(Vec::from_iter(words.into_iter().filter(is_key)), ["b", "e", "f"]);
        assert!(Keys::parse(None, Some("#c\n")).unwrap().caller("#c").is_some());
        for line in ["key #old", "key # old", "a b c", "a key\nb key", "desk clé"] {
            assert!(Keys::parse(Some(line), None).is_err(), "{line}");
        }
    }
}
