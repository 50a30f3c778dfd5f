//! Telling from its first bytes how a log is stored.
//!
//! Keys are compared as bytes and never decoded with loss, so no two can merge.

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
        let marked = (WIDE.into_iter()).find(|wide| wide.marks(head));
        let unmarked = || WIDE.into_iter().find(|wide| wide.explains_line_ends(head));
        marked.or_else(unmarked).unwrap_or(BYTES)
    }

    /// Whether `head` starts with this encoding's byte-order mark.
    pub fn marks(self, head: &[u8]) -> bool {
        head.starts_with(self.byte_order_mark)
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

    pub fn value(self, unit: &[u8]) -> u32 {
        let shift_in = |value: u32, &byte: &u8| value << 8 | u32::from(byte);
        let is_big_endian = matches!(self.byte_order_mark, [.., 0xfe, 0xff]);
        if is_big_endian {
            unit.iter().fold(0, shift_in)
        } else {
            unit.iter().rfold(0, shift_in)
        }
    }

    pub fn ends_line(self, unit: &[u8]) -> bool {
        is_line_end(self.value(unit))
    }

    /// Wide text as UTF-8, if it is valid. Other text stays as it is.
    pub fn narrow(self, text: Vec<u8>) -> Option<Vec<u8>> {
        let units = text.chunks_exact(self.width).map(|unit| self.value(unit));
        let decoded: Option<String> = match self.width {
            1 => return Some(text),
            2 => char::decode_utf16(units.map(|unit| unit as u16))
                .map(Result::ok)
                .collect(),
            _ => units.map(char::from_u32).collect(),
        };
        decoded.map(String::into_bytes)
    }

    /// The text of a line, unless it is blank. Logs that were joined have marks in the middle.
    pub fn text(self, mut line: &[u8]) -> Option<&[u8]> {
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
