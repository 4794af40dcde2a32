//! From the bytes of a file to its text.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The encoding shown by a byte-order mark, or by a zero byte beside the first character.
pub fn evident_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, ..] => Some(UTF_16BE),
        _ => Encoding::for_bom(bytes).map(|(encoding, _)| encoding),
    }
}

/// Text in UTF-16 or UTF-8, without its byte-order mark.
pub fn unicode(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    if let Some(encoding) = evident_encoding(bytes).filter(|&encoding| encoding != UTF_8) {
        let (text, is_damaged) = encoding.decode_with_bom_removal(bytes);
        return if is_damaged { Err("starts as UTF-16 text but is not".into()) } else { Ok(text) };
    }
    let rest = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    str::from_utf8(rest).map(Cow::Borrowed).map_err(|error| {
        let line = 1 + rest[..error.valid_up_to()].iter().filter(|&&byte| byte == b'\n').count();
        format!("is not UTF-8 text at line {line}: save it as UTF-8")
    })
}

/// The text of a CSV file, with every line ending in one line feed.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let text = match unicode(bytes) {
        // Excel saves CSV in this encoding, with no mark.
        Err(_) if evident_encoding(bytes).is_none() => WINDOWS_1252.decode(bytes).0,
        text => text?,
    };
    // Old tools end a file with Ctrl-Z, or pad it with zeros.
    let text = text.trim_end_matches(['\u{1a}', '\0']);
    if text.contains('\0') {
        return Err("is not text: it has zero bytes".into());
    }
    let mut text = if text.contains('\r') {
        text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text.to_owned()
    };
    if !text.ends_with('\n') {
        text.push('\n');
    }
    Ok(text)
}

/// A cell without what is invisible around it, or what tells a spreadsheet to keep it as text.
pub fn bare(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'..='\u{200f}')
    });
    let within = |open: &str, close: char| cell.strip_prefix(open)?.strip_suffix(close);
    let marked = || {
        cell.strip_prefix('\'')
            .filter(|rest| rest.starts_with(|c: char| "=+-@".contains(c) || c.is_ascii_digit()))
    };
    within("=\"", '"')
        .or_else(|| within("\"", '"'))
        .or_else(|| within("'", '\''))
        .or_else(marked)
        .unwrap_or(cell)
}
