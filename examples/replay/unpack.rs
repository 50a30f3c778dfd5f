//! Unpacking a log, if its first bytes say that it is compressed.

use std::io::{self, BufReader, Cursor, Read};

use flate2::read::MultiGzDecoder;
use lzma_rust2::XzReader;

/// Enough to reach the mark of a tar archive.
const HEAD_BYTES: u64 = 512;

/// `xz -9` needs 65 MiB. A damaged header could ask for 4 GiB.
const XZ_MEMORY_LIMIT_KIB: u32 = 1 << 20;

/// The bytes of a log as they were before gzip or xz.
pub struct Unpacked<'a> {
    bytes: Box<dyn Read + 'a>,
    pub format: Option<&'static str>,
}

impl<'a> Unpacked<'a> {
    pub fn new(mut log: impl Read + 'a) -> io::Result<Self> {
        let mut head = Vec::new();
        (&mut log).take(HEAD_BYTES).read_to_end(&mut head)?;
        let format = compression(&head).map(|(format, _)| format);
        let log = Cursor::new(head).chain(log);
        // Both read on after the first stream, since rotated logs are often joined with `cat`.
        let (bytes, format): (Box<dyn Read>, _) = match format {
            Some("gzip") => (Box::new(MultiGzDecoder::new(log)), format),
            Some("xz") => {
                let xz = XzReader::new_mem_limit(BufReader::new(log), true, XZ_MEMORY_LIMIT_KIB);
                (Box::new(xz), format)
            }
            _ => (Box::new(log), None),
        };
        Ok(Self { bytes, format })
    }
}

impl Read for Unpacked<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.bytes.read(buffer)
    }
}

/// The format of a compressed file, and a command that unpacks it to standard output.
pub fn compression(head: &[u8]) -> Option<(&'static str, &'static str)> {
    match head {
        [0x1f, 0x8b, 0x08, ..] => Some(("gzip", "gzip -dc")),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(("xz", "xz -dc")),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            Some(("zstd", "zstd -dc"))
        }
        // "BZh9" could start a key, so the mark of a block or of the end must follow.
        [b'B', b'Z', b'h', b'1'..=b'9', rest @ ..]
            if rest.starts_with(b"1AY&SY") || rest.starts_with(b"\x17\x72\x45\x38\x50\x90") =>
        {
            Some(("bzip2", "bzip2 -dc"))
        }
        [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Some(("zip", "unzip -p")),
        [0x04, 0x22, 0x4d, 0x18, ..] => Some(("lz4", "lz4 -dc")),
        [b'7', b'z', 0xbc, 0xaf, 0x27, 0x1c, ..] => Some(("7z", "7z e -so")),
        _ if matches!(head.get(257..263), Some(b"ustar\0" | b"ustar ")) && head.contains(&0) => {
            Some(("tar", "tar -xOf"))
        }
        _ => None,
    }
}
