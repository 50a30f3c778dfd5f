//! Logs that are packed.

use std::io::{Read, Write};

use flate2::write::GzEncoder;
use lzma_rust2::{XzOptions, XzWriter};

use super::{LOG, SMALL_CACHE, arguments, assert_fails, encodings, log_of, results};
use crate::exit_status;

type Pack = fn(&[u8]) -> Vec<u8>;

const FORMATS: [(&str, Pack); 2] = [("gzip", gzip), ("xz", xz)];

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut writer = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    writer.write_all(bytes).unwrap();
    writer.finish().unwrap()
}

fn xz(bytes: &[u8]) -> Vec<u8> {
    let mut writer = XzWriter::new(Vec::new(), XzOptions::with_preset(0)).unwrap();
    writer.write_all(bytes).unwrap();
    writer.finish().unwrap()
}

#[test]
pub fn gzip_and_xz_read_as_the_plain_log_does() {
    let log = log_of(1000, |key| format!("{key:036}"));
    let expected = results(SMALL_CACHE, &log);
    for (format, pack) in FORMATS {
        for bytes in encodings(&log) {
            assert_eq!(results(SMALL_CACHE, pack(&bytes)), expected, "{format}");
        }
    }
}

#[test]
fn joined_archives_are_read_to_the_end() {
    for (format, pack) in FORMATS {
        let output = results(SMALL_CACHE, pack(LOG.as_bytes()).repeat(3));
        assert_eq!(output, results(SMALL_CACHE, LOG.repeat(3)), "{format}");
    }
}

struct ByteByByte<'a>(&'a [u8]);

impl Read for ByteByByte<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        (&mut self.0).take(1).read(buffer)
    }
}

#[test]
fn a_slow_pipe_may_split_the_magic_bytes() {
    for (format, pack) in FORMATS {
        let (packed, mut output) = (pack(LOG.as_bytes()), Vec::new());
        let status = exit_status(arguments("-"), ByteByByte(&packed), &mut output, Vec::new());
        assert_eq!(status, 0, "{format}");
        assert!(output.starts_with(b"standard input: 7 requests for 3 "));
    }
}

#[test]
fn a_cut_or_damaged_archive_gives_no_results() {
    for (format, pack) in FORMATS {
        let mut packed = pack(log_of(200, |key| key.to_string()).as_bytes());
        let reason = format!("cannot be unpacked as {format}");
        for length in 6..packed.len() {
            assert_fails("-", &packed[..length], 1, &reason);
        }
        let middle = packed.len() / 2;
        packed[middle] ^= 0x55;
        assert_fails("-", &packed, 1, &reason);
    }
}

#[test]
fn an_archive_within_an_archive_is_named() {
    assert_fails("-", &gzip(&xz(b"a\n")), 1, "still compressed (xz)");
    let tar = [&[0; 257][..], b"ustar\x0000", &[0; 247], b"a\n"].concat();
    assert_fails("-", &gzip(&tar), 1, "tar -xO");
}
