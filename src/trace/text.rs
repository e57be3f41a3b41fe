//! From a file's bytes to its text, however it was saved.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Error, is_standard_input, limits::MAX_FILE_BYTES};

/// Formats that are mistaken for text, by their first bytes.
const NOT_TEXT: [(&[u8], &str); 5] = [
    (b"PK\x03\x04", "a spreadsheet or a zip archive: save it as CSV"),
    (b"\xd0\xcf\x11\xe0", "a spreadsheet: save it as CSV"),
    (b"\x1f\x8b", "compressed: unpack it with gunzip"),
    (b"\xff\xfe\0\0", "in UTF-32: save it as UTF-8"),
    (b"\0\0\xfe\xff", "in UTF-32: save it as UTF-8"),
];

const SAVE_AGAIN: &str = "save the file as UTF-8 (in Excel: Save As, CSV UTF-8)";

/// A file's text, with `\n` at the end of each line.
pub fn read_text(path: &Path) -> Result<String, Error> {
    read_noting(path, &mut Vec::new())
}

/// The same, with a note if the encoding had to be guessed.
pub(super) fn read_noting(path: &Path, notes: &mut Vec<String>) -> Result<String, Error> {
    let bytes = read_bytes(path)?;
    if let Some((_, what)) = NOT_TEXT.iter().find(|(start, _)| bytes.starts_with(start)) {
        return Err(Error::new(path, format_args!("the file is {what}")));
    }
    let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or_else(|| (unmarked(&bytes), 0));
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = if text.contains('\r') {
        text.replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text.into()
    };

    let line_of = |offset: usize| text[..offset].matches('\n').count() + 1;
    if let Some(offset) = text.find('\0').or_else(|| text.find('\u{fffd}').filter(|_| damaged)) {
        let cause = format!("this is not {} text: {SAVE_AGAIN}", encoding.name());
        return Err(Error::new(path, cause).on_line(line_of(offset)));
    }
    if encoding == WINDOWS_1252 {
        let line = line_of(text.find(|it: char| !it.is_ascii()).unwrap_or(0));
        let cause = format!(
            "this is not UTF-8, and was read as Windows-1252; if names look wrong, {SAVE_AGAIN}"
        );
        notes.push(Error::new(path, cause).on_line(line).to_string());
        return Ok(keeping_letters(&text));
    }
    Ok(text)
}

/// The byte that Windows-1252 reads as a no-break space is part of a letter in East Asian code
/// pages. Trimmed off, it could make one name of two, so beside such letters it is no space.
fn keeping_letters(text: &str) -> String {
    const NO_BREAK_SPACE: char = '\u{a0}';
    let mut kept = String::with_capacity(text.len());
    for run in text.split_inclusive(|it: char| it.is_ascii()) {
        if run.chars().all(|it| it.is_ascii() || it == NO_BREAK_SPACE) {
            kept.push_str(run);
        } else {
            kept.push_str(&run.replace(NO_BREAK_SPACE, "\u{fffd}"));
        }
    }
    kept
}

fn read_bytes(path: &Path) -> Result<Vec<u8>, Error> {
    let unreadable = |cause| Error::new(path, format_args!("cannot be read: {cause}"));
    let (file, stated_size): (Box<dyn Read>, u64) = if is_standard_input(path) {
        (Box::new(io::stdin()), 0)
    } else {
        let file = File::open(path).map_err(unreadable)?;
        let size = file.metadata().map_err(unreadable)?.len();
        (Box::new(file), size)
    };
    let mut bytes = Vec::new();
    if stated_size <= MAX_FILE_BYTES {
        // A pipe states no size.
        file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    }
    if stated_size.max(bytes.len() as u64) > MAX_FILE_BYTES {
        return Err(Error::new(path, "the file is larger than the limit of 1 GiB"));
    }
    Ok(bytes)
}

/// Every format that is read starts with an ASCII character, which UTF-16 pads with a zero.
fn unmarked(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=127, 0, ..] => UTF_16LE,
        [0, 1..=127, ..] => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}
