//! Telling from its first bytes how a log is stored.
//!
//! Keys are compared as they are stored and never decoded, so no two can merge. An encoding only
//! has to say where lines end, and which are blank.

#[derive(Clone, Copy)]
pub struct Encoding {
    /// Bytes per code unit. 1 is UTF-8 and every other superset of ASCII.
    pub width: usize,
    byte_order_mark: &'static [u8],
}

const BYTES: Encoding = Encoding::new(1, b"\xef\xbb\xbf");

/// UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
const WIDE: [Encoding; 4] = [
    Encoding::new(4, b"\xff\xfe\0\0"),
    Encoding::new(4, b"\0\0\xfe\xff"),
    Encoding::new(2, b"\xff\xfe"),
    Encoding::new(2, b"\xfe\xff"),
];

impl Encoding {
    const fn new(width: usize, byte_order_mark: &'static [u8]) -> Self {
        Self {
            width,
            byte_order_mark,
        }
    }

    pub fn detect(head: &[u8]) -> Self {
        // Wide text with a line end has a zero byte. Without one, what looks like a mark is the
        // start of a key that is not UTF-8.
        if !head.contains(&0) && head.contains(&b'\n') {
            return BYTES;
        }
        let marked = (WIDE.into_iter()).find(|wide| head.starts_with(wide.byte_order_mark));
        let unmarked = || WIDE.into_iter().find(|wide| wide.explains_line_ends(head));
        marked.or_else(unmarked).unwrap_or(BYTES)
    }

    /// Whether the line ends in `head` are those of this encoding, and not those of single bytes
    /// that happen to lie beside a zero. Unlike a count of zeros, this works for any script.
    fn explains_line_ends(self, head: &[u8]) -> bool {
        let units = || head.chunks_exact(self.width);
        let at_any_offset = head.windows(self.width).filter(|unit| self.ends_line(unit));
        let aligned = units().filter(|unit| self.ends_line(unit)).count();
        let misaligned = at_any_offset.count() - aligned;
        let in_low_byte = units().filter(|unit| is_line_end(self.value(unit) & 0xff));
        let within_characters = in_low_byte.count() - aligned;

        // Common Chinese characters have CR or LF as their low byte, so with enough lines to go
        // by, those may outnumber the line ends.
        let allowance = if aligned > 3 { 32 } else { 1 };
        aligned > 4 * misaligned && aligned * allowance > within_characters
    }

    fn value(self, unit: &[u8]) -> u32 {
        let shift_in = |value: u32, &byte: &u8| value << 8 | u32::from(byte);
        let is_big_endian = matches!(self.byte_order_mark, [.., 0xfe, 0xff]);
        if is_big_endian {
            unit.iter().fold(0, shift_in)
        } else {
            unit.iter().rfold(0, shift_in)
        }
    }

    /// CRLF counts as two line ends, with a blank line between them.
    pub fn ends_line(self, unit: &[u8]) -> bool {
        is_line_end(self.value(unit))
    }

    /// The key on a line, unless it is blank. Logs that were joined have marks in the middle.
    pub fn key(self, mut line: &[u8]) -> Option<&[u8]> {
        while let Some(rest) = line.strip_prefix(self.byte_order_mark) {
            line = rest;
        }
        let is_space = |unit| u8::try_from(self.value(unit)).is_ok_and(|b| b.is_ascii_whitespace());
        (!line.chunks_exact(self.width).all(is_space)).then_some(line)
    }
}

fn is_line_end(value: u32) -> bool {
    value == u32::from(b'\n') || value == u32::from(b'\r')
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
        _ => None,
    }
}
