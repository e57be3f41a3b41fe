//! From a file's bytes to its text.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use encoding_rs::UTF_8;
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

pub const SAVE_AGAIN: &str = "save the file as UTF-8 (in Excel: Save As, CSV UTF-8)";

/// A file's text, with `\n` at the end of each line. It is UTF-8 unless a byte-order mark says
/// otherwise, and a byte that makes no sense becomes U+FFFD.
pub fn read_text(path: &Path) -> Result<String, Error> {
    let bytes = read_bytes(path, MAX_FILE_BYTES)?;
    if let Some((_, what)) = NOT_TEXT.iter().find(|(start, _)| bytes.starts_with(start)) {
        return Err(Error::new(path, format_args!("the file is {what}")));
    }
    let (text, ..) = UTF_8.decode(&bytes);
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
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
