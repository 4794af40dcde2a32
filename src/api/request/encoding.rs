//! From the bytes of a request to its text. Windows tools write JSON with a byte-order mark, or in UTF-16.

use std::borrow::Cow;

use crate::base::{Error, Fault, Result};
use crate::sheet::text::unicode;

pub fn decode(body: &[u8]) -> Result<Cow<'_, str>> {
    let unreadable = |detail: String| Error::Unreadable(Fault::new("", detail));
    let text = unicode(body).map_err(unreadable)?;
    if text.trim_ascii().is_empty() {
        return Err(unreadable(
            "is empty: send a JSON object, as in `curl -d @request.json`".into(),
        ));
    }
    Ok(text)
}
