//! From the bytes of a CSV file to its text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// What a byte-order mark says, or a zero beside the first character.
pub fn evident_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, ..] => Some(UTF_16BE),
        _ => Encoding::for_bom(bytes).map(|(encoding, _)| encoding),
    }
}

/// The text, with every line ending in one line feed.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let encoding = match bytes {
        _ if let Some(encoding) = evident_encoding(bytes) => encoding,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    };
    let (text, is_damaged) = encoding.decode_with_bom_removal(bytes);
    // Old tools end a file with Ctrl-Z, or pad it with zeros.
    let text = text.trim_end_matches(['\u{1a}', '\0']);
    if is_damaged || text.contains('\0') {
        return Err(format!("starts as {} text but is not", encoding.name()));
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
