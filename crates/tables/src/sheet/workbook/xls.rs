//! A look through the records of an Excel 97 workbook before it is read. The layouts are those of
//! Microsoft's [MS-XLS], section 2.4.

use std::collections::HashMap;
use std::io::{self, Cursor, Read};

use super::{BYTES_A_DENSE_CELL, Percentages, shows_percent};

const FORMULA: u16 = 0x0006;
const CONTINUE: u16 = 0x003C;
const BOUND_SHEET: u16 = 0x0085;
const MUL_RK: u16 = 0x00BD;
const XF: u16 = 0x00E0;
const SHARED_STRINGS: u16 = 0x00FC;
const SHARED_LABEL: u16 = 0x00FD;
const LABEL: u16 = 0x0204;
const NUMBER: u16 = 0x0203;
const RK: u16 = 0x027E;
const FORMAT: u16 = 0x041E;

/// The built-in formats `0%` and `0.00%`.
const BUILT_IN_PERCENTAGES: [u16; 2] = [9, 10];

/// The greatest length of a shared string, in bytes.
const LONGEST_STRING: usize = 3 * 32_767;

#[derive(Default)]
pub struct Survey {
    pub percentages: Percentages,
    /// The memory that reading the cells will take.
    pub bytes: f64,
}

pub fn survey(bytes: &[u8]) -> io::Result<Survey> {
    let mut file = cfb::CompoundFile::open(Cursor::new(bytes))?;
    let mut stream = Vec::new();
    let name = if file.exists("Book") && !file.exists("Workbook") { "Book" } else { "Workbook" };
    file.open_stream(name)?.take(bytes.len() as u64).read_to_end(&mut stream)?;

    let mut percent_formats: HashMap<u16, bool> = BUILT_IN_PERCENTAGES.map(|id| (id, true)).into();
    // The format of each style, and the index of the sheet that starts at each offset.
    let (mut styles, mut starts) = (Vec::new(), HashMap::new());
    let (mut survey, mut extents) = (Survey::default(), HashMap::new());
    let mut offset = 0;
    let mut sheet = 0;
    let mut labels = 0;
    let mut strings = [0; 2];
    while let Some(&[a, b, c, d]) = stream.get(offset..offset + 4) {
        let (kind, length) = (u16::from_le_bytes([a, b]), usize::from(u16::from_le_bytes([c, d])));
        let record = stream.get(offset + 4..offset + 4 + length).unwrap_or_default();
        let words: Vec<u16> =
            record.as_chunks().0.iter().copied().map(u16::from_le_bytes).collect();
        sheet = starts.get(&offset).copied().unwrap_or(sheet);
        match (kind, &words[..]) {
            (BOUND_SHEET, &[low, high, ..]) => {
                starts.insert(usize::from(low) | usize::from(high) << 16, starts.len());
            }
            (FORMAT, &[id, ..]) => {
                let code =
                    record.iter().skip(5).filter(|&&byte| byte != 0).map(|&byte| char::from(byte));
                percent_formats.insert(id, shows_percent(&code.collect::<String>()));
            }
            (XF, &[_, format, ..]) => styles.push(format),
            (SHARED_STRINGS, &[_, _, count, ..]) => strings = [length, count.into()],
            (CONTINUE, _) => strings[0] += length,
            (NUMBER | RK | FORMULA | MUL_RK | LABEL | SHARED_LABEL, [row, first, rest @ ..]) => {
                labels += usize::from(kind == SHARED_LABEL);
                // In a run of numbers, each has its style and then two words of value.
                let count = if kind == MUL_RK { rest.len() / 3 } else { 1 };
                for (column, &style) in
                    (u32::from(*first)..).zip(rest.iter().step_by(3)).take(count)
                {
                    let format = styles.get(usize::from(style));
                    if format.and_then(|format| percent_formats.get(format)) == Some(&true) {
                        survey.percentages.insert((sheet, u32::from(*row), column));
                    }
                    let [height, width] = extents.entry(sheet).or_insert([0.0f64; 2]);
                    *height = height.max(f64::from(*row) + 1.0);
                    *width = width.max(f64::from(column) + 1.0);
                }
            }
            _ => {}
        }
        offset += 4 + length;
    }
    // Each use of a shared string is a copy of it, taken to be of the mean length.
    let string_bytes = (strings[0] / strings[1].max(1)).min(LONGEST_STRING);
    let cells: f64 = extents.values().map(|[height, width]| height * width).sum();
    survey.bytes = BYTES_A_DENSE_CELL * cells + 3.0 * (labels * string_bytes) as f64;
    Ok(survey)
}
