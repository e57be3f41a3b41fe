//! From a file's bytes to its text, however it was saved.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;

use super::{Error, is_standard_input, limits::MAX_FILE_BYTES};

/// Formats that are mistaken for text, by their first bytes.
const NOT_TEXT: [(&[u8], &str); 7] = [
    (b"PK\x03\x04", "a spreadsheet or a zip archive: save it as CSV"),
    (b"\xd0\xcf\x11\xe0", "a spreadsheet: save it as CSV"),
    (b"BZh91AY", "compressed: unpack it with bunzip2"),
    (b"\xfd7zXZ", "compressed: unpack it with unxz"),
    (b"\x28\xb5\x2f\xfd", "compressed: unpack it with unzstd"),
    (b"\xff\xfe\0\0", "in UTF-32: save it as UTF-8"),
    (b"\0\0\xfe\xff", "in UTF-32: save it as UTF-8"),
];

const GZIP: &[u8] = b"\x1f\x8b";

const SAVE_AGAIN: &str = "save the file as UTF-8 (in Excel: Save As, CSV UTF-8)";

/// A file's text, with `\n` at the end of each line.
pub fn read_text(path: &Path) -> Result<String, Error> {
    read_noting(path, &mut Vec::new())
}

/// The same, with a note if the encoding had to be guessed.
pub(super) fn read_noting(path: &Path, notes: &mut Vec<String>) -> Result<String, Error> {
    let bytes = read_bytes(path, MAX_FILE_BYTES)?;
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

/// Unpacked, if it was packed with gzip.
fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>, Error> {
    let unreadable = |cause| Error::new(path, format_args!("cannot be read: {cause}"));
    let check = |size: u64, what: &str| match size {
        _ if size <= limit => Ok(()),
        _ => Err(Error::new(path, format_args!("{what} is larger than the limit of 1 GiB"))),
    };
    let mut bytes = Vec::new();
    let file: Box<dyn Read> = if is_standard_input(path) {
        Box::new(io::stdin())
    } else {
        let file = File::open(path).map_err(unreadable)?;
        check(file.metadata().map_err(unreadable)?.len(), "the file")?;
        Box::new(file)
    };
    // A pipe states no size.
    file.take(limit + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    check(bytes.len() as u64, "the file")?;
    if !bytes.starts_with(GZIP) {
        return Ok(bytes);
    }
    let mut unpacked = Vec::new();
    (MultiGzDecoder::new(&bytes[..]).take(limit + 1).read_to_end(&mut unpacked)).map_err(
        |cause| Error::new(path, format_args!("the gzip file is damaged or cut off: {cause}")),
    )?;
    check(unpacked.len() as u64, "unpacked, the file")?;
    Ok(unpacked)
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::tests::gzipped;

    #[test]
    fn a_file_may_reach_the_limit_whether_or_not_it_is_packed() {
        let (file, text) = (tempfile::NamedTempFile::new().unwrap(), "x".repeat(100));
        for bytes in [text.clone().into_bytes(), gzipped(&text)] {
            std::fs::write(&file, bytes).unwrap();
            assert_eq!(read_bytes(file.path(), 100).unwrap(), text.as_bytes());
            assert!(read_bytes(file.path(), 99).unwrap_err().to_string().contains("the limit"));
        }
        file.as_file().set_len(MAX_FILE_BYTES + 1).unwrap();
        assert!(read_text(file.path()).unwrap_err().to_string().contains("limit of 1 GiB"));
    }
}
