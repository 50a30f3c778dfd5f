//! Finds, unpacks and parses trace files.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;

/// Only this many requests of a trace are replayed.
const MAX_REQUESTS: usize = 4_000_000;

pub struct Trace {
    pub name: String,
    /// Never empty.
    pub keys: Vec<u64>,
}

/// The binary formats have no header, so a trace's format is the name of its folder.
#[derive(Clone, Copy)]
enum Format {
    /// Lines of `start count x y`, which ask for the keys `start..start + count`.
    Arc,
    /// A key on each line. A `*` is not a request.
    Lirs,
    BigEndian {
        key_bytes: usize,
    },
}

impl Format {
    fn of(file: &Path) -> Result<Self, String> {
        let file = std::path::absolute(file).map_err(|error| error.to_string())?;
        match file
            .parent()
            .and_then(Path::file_name)
            .and_then(|name| name.to_str())
        {
            Some("arc") => Ok(Self::Arc),
            Some("lirs") => Ok(Self::Lirs),
            Some("cache2k") => Ok(Self::BigEndian { key_bytes: 4 }),
            Some("scarab") => Ok(Self::BigEndian { key_bytes: 8 }),
            _ => Err(
                "unknown format: a trace must be in a folder named arc, cache2k, lirs or \
                      scarab"
                    .into(),
            ),
        }
    }
}

/// Reads one trace, or all in a folder and its subfolders. An error names the file.
pub fn read_all(path: &Path) -> Result<Vec<Trace>, String> {
    let mut files = Vec::new();
    find_files(path, &mut files)?;
    if files.is_empty() {
        return Err(format!("{}: holds no traces", path.display()));
    }
    files.sort();
    files.iter().map(|file| read(file)).collect()
}

/// Reads the trace of this name in a folder or its subfolders.
pub fn read_named(folder: &Path, name: &str) -> Result<Trace, String> {
    let mut files = Vec::new();
    find_files(folder, &mut files)?;
    let file = files.iter().filter(|file| name_of(file) == name).min();
    read(file.ok_or_else(|| format!("{}: holds no trace named {name}", folder.display()))?)
}

/// Reads a text file that may be compressed.
pub fn read_text(file: &Path) -> Result<String, String> {
    let bytes = fs::read(file).map_err(|error| error.to_string())?;
    Ok(text_of(&unpack(&bytes)?.unwrap_or(bytes)))
}

pub fn name_of(file: &Path) -> String {
    let name = file.file_prefix().unwrap_or_default();
    name.to_string_lossy().into_owned()
}

fn find_files(path: &Path, files: &mut Vec<PathBuf>) -> Result<(), String> {
    let named = |error| format!("{}: {error}", path.display());
    if !fs::metadata(path).map_err(named)?.is_dir() {
        files.push(path.to_owned());
        return Ok(());
    }
    for entry in fs::read_dir(path).map_err(named)? {
        let entry = entry.map_err(named)?;
        let name = entry.file_name().to_string_lossy().into_owned();
        let not_traces = [".", "README", "LICENSE", "baseline.csv"];
        if !not_traces.iter().any(|start| name.starts_with(start)) {
            find_files(&entry.path(), files)?;
        }
    }
    Ok(())
}

fn read(file: &Path) -> Result<Trace, String> {
    let keys = Format::of(file).and_then(|format| {
        let bytes = fs::read(file).map_err(|error| error.to_string())?;
        decode(bytes, format)
    });
    Ok(Trace {
        name: name_of(file),
        keys: keys.map_err(|problem| format!("{}: {problem}", file.display()))?,
    })
}

fn decode(bytes: Vec<u8>, format: Format) -> Result<Vec<u64>, String> {
    let unpacked = unpack(&bytes)?;
    let keys = match (format, unpacked) {
        // Any bytes are valid keys, so only the container can tell a trace from a stray file.
        (Format::BigEndian { .. }, None) => return Err("unknown file: not xz or gzip".into()),
        (Format::BigEndian { key_bytes }, Some(bytes)) => parse_binary(&bytes, key_bytes)?,
        (_, unpacked) => parse_text(&text_of(&unpacked.unwrap_or(bytes)), format)?,
    };
    if keys.is_empty() {
        return Err("holds no requests".into());
    }
    Ok(keys)
}

/// Unpacks to the end, where the checksum is. Returns `None` if the bytes are not compressed.
fn unpack(mut bytes: &[u8]) -> Result<Option<Vec<u8>>, String> {
    let mut unpacked = Vec::new();
    let outcome = match bytes {
        [0x1f, 0x8b, ..] => MultiGzDecoder::new(bytes)
            .read_to_end(&mut unpacked)
            .map(drop),
        [0xfd, b'7', b'z', ..] => {
            lzma_rs::xz_decompress(&mut bytes, &mut unpacked).map_err(io::Error::other)
        }
        _ => return Ok(None),
    };
    outcome.map_err(|error| format!("truncated or damaged: {error}"))?;
    Ok(Some(unpacked))
}

fn parse_binary(bytes: &[u8], key_bytes: usize) -> Result<Vec<u64>, String> {
    if !bytes.len().is_multiple_of(key_bytes) {
        return Err(format!(
            "truncated: it ends within a key of {key_bytes} bytes"
        ));
    }
    let key = |bytes: &[u8]| {
        bytes
            .iter()
            .fold(0, |key, &byte| key << 8 | u64::from(byte))
    };
    Ok(bytes
        .chunks(key_bytes)
        .take(MAX_REQUESTS)
        .map(key)
        .collect())
}

/// Follows a byte-order mark, and otherwise takes the bytes for UTF-8.
fn text_of(bytes: &[u8]) -> String {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, odd_byte) = bytes.as_chunks();
        let units = pairs.iter().copied().map(unit);
        let units: Vec<u16> = units.chain(odd_byte.iter().map(|_| 0xfffd)).collect();
        String::from_utf16_lossy(&units)
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    }
}

/// The lines that are not blank, trimmed.
pub fn numbered_lines(text: &str) -> impl Iterator<Item = (u64, &str)> {
    let lines = text.lines().flat_map(|line| line.split('\r'));
    (1..)
        .zip(lines.map(str::trim))
        .filter(|(_, line)| !line.is_empty())
}

pub fn bad_line(number: u64, line: &str, expected: &str) -> String {
    let found: String = line.chars().take(24).collect();
    format!("line {number}: expected {expected}, found {found:?}")
}

fn parse_text(text: &str, format: Format) -> Result<Vec<u64>, String> {
    let mut keys = Vec::new();
    for (number, line) in numbered_lines(text) {
        let (requests, expected) = match format {
            Format::Lirs if line == "*" => continue,
            Format::Lirs => (line.parse().ok().map(|key| (key, 1)), "a whole number"),
            _ => (arc_requests(line), "`start count x y`"),
        };
        let (start, count) = requests.ok_or_else(|| bad_line(number, line, expected))?;
        let room = MAX_REQUESTS - keys.len();
        keys.extend((start..=u64::MAX).take(count.min(room)));
    }
    Ok(keys)
}

fn arc_requests(line: &str) -> Option<(u64, usize)> {
    let mut fields = line.split_whitespace();
    let requests = (fields.next()?.parse().ok()?, fields.next()?.parse().ok()?);
    (fields.count() == 2).then_some(requests)
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    const CACHE2K: Format = Format::BigEndian { key_bytes: 4 };

    fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    }

    #[test]
    fn each_format_gives_its_keys() {
        assert_eq!(
            decode(gzip(b"7 3 0 0\n2 1 0 1\n"), Format::Arc).unwrap(),
            [7, 8, 9, 2]
        );
        assert_eq!(
            decode(gzip(b"5\r\n*\r\n\r\n6"), Format::Lirs).unwrap(),
            [5, 6]
        );
        assert_eq!(
            decode(gzip(&[0, 0, 1, 2, 0, 0, 0, 3]), CACHE2K).unwrap(),
            [258, 3]
        );
    }

    #[test]
    fn a_byte_order_mark_names_the_encoding() {
        for text in [
            &b"\xef\xbb\xbf5\n6"[..],
            b"\xff\xfe5\0\n\x006\0",
            b"\xfe\xff\x005\0\n\x006",
        ] {
            assert_eq!(decode(text.to_vec(), Format::Lirs).unwrap(), [5, 6]);
        }
    }

    #[test]
    fn a_file_cut_anywhere_is_an_error() {
        let whole = gzip(b"1\n2\n3\n");
        for length in 0..whole.len() {
            assert!(
                decode(whole[..length].to_vec(), Format::Lirs).is_err(),
                "{length} bytes"
            );
        }
    }

    #[test]
    fn an_error_names_its_cause() {
        for (bytes, format, cause) in [
            (gzip(&[0; 7]), CACHE2K, "truncated"),
            (b"\xfd7zXZ\0".to_vec(), CACHE2K, "truncated"),
            (b"<html>\r\n".to_vec(), CACHE2K, "unknown file"),
            (b"1 1 0 0\n2 1".to_vec(), Format::Arc, "line 2"),
            (b"1\n\nkey".to_vec(), Format::Lirs, "line 3"),
        ] {
            let error = decode(bytes, format).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }

    #[test]
    fn a_huge_range_stops_at_the_limit() {
        let keys = decode(b"0 999999999999 0 0".to_vec(), Format::Arc).unwrap();
        assert_eq!(keys.len(), MAX_REQUESTS);
    }
}
