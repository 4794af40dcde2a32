//! From the bytes of a file to its text. Windows tools write JSON with a byte-order mark, or in UTF-16.

use std::borrow::Cow;

use crate::base::{Error, Fault, Result};

pub fn decode(body: &[u8]) -> Result<Cow<'_, str>> {
    let unreadable = |detail: String| Error::Unreadable(Fault::new("", detail));
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = bytes.as_chunks();
        let text =
            char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<String, _>>();
        text.ok()
            .filter(|_| odd.is_empty())
            .map(Cow::Owned)
            .ok_or_else(|| unreadable("starts as UTF-16 text but is not".into()))
    };
    let text = match body {
        [0xFF, 0xFE, rest @ ..] | rest @ [1..=127, 0, ..] => utf16(rest, u16::from_le_bytes)?,
        [0xFE, 0xFF, rest @ ..] | rest @ [0, 1..=127, ..] => utf16(rest, u16::from_be_bytes)?,
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => {
            str::from_utf8(rest).map(Cow::Borrowed).map_err(|error| {
                let line =
                    1 + rest[..error.valid_up_to()].iter().filter(|&&byte| byte == b'\n').count();
                unreadable(format!("is not UTF-8 text at line {line}: save it as UTF-8"))
            })?
        }
    };
    if text.trim_ascii().is_empty() {
        return Err(unreadable(
            "is empty: send a JSON object, as in `curl -d @request.json`".into(),
        ));
    }
    Ok(text)
}
