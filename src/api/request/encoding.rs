//! From the bytes of a file to its text. Windows tools write JSON with a byte-order mark, or in UTF-16.

use std::borrow::Cow;

use encoding_rs::UTF_8;

use crate::base::{Error, Fault, Result};
use crate::sheet::text::evident_encoding;

pub fn decode(body: &[u8]) -> Result<Cow<'_, str>> {
    let unreadable = |detail: String| Error::Unreadable(Fault::new("", detail));
    let text = match evident_encoding(body).filter(|&encoding| encoding != UTF_8) {
        Some(encoding) => match encoding.decode_with_bom_removal(body) {
            (text, false) => text,
            (_, true) => return Err(unreadable("starts as UTF-16 text but is not".into())),
        },
        None => {
            let rest = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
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
