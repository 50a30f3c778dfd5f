//! What separates the columns of a log, and how to tell from its first lines.

use std::fmt;

use clap::ValueEnum;

use crate::lines::Line;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Delimiter {
    #[value(alias = ",")]
    Comma,
    #[value(alias = ";")]
    Semicolon,
    #[value(aliases = ["\t", "\\t"])]
    Tab,
    #[value(alias = " ")]
    Space,
}

/// Values often hold spaces, and hardly ever tabs.
const LIKELIEST_FIRST: [Delimiter; 4] = [
    Delimiter::Tab,
    Delimiter::Semicolon,
    Delimiter::Comma,
    Delimiter::Space,
];

impl Delimiter {
    pub fn byte(self) -> u8 {
        match self {
            Self::Comma => b',',
            Self::Semicolon => b';',
            Self::Tab => b'\t',
            Self::Space => b' ',
        }
    }

    pub fn candidates() -> impl Iterator<Item = Self> {
        LIKELIEST_FIRST.into_iter()
    }

    /// The delimiter that a spreadsheet declares in a first line such as `sep=;`.
    pub fn declared_by(line: &Line) -> Option<Self> {
        let text = line.text.strip_prefix(b"\"").unwrap_or(&line.text);
        let (keyword, rest) = text.split_at_checked("sep=".len())?;
        let (&declared, rest) = rest.split_first()?;
        let is_padding = |byte: &u8| *byte == declared || b"\" ".contains(byte);
        let declares = keyword.eq_ignore_ascii_case(b"sep=") && rest.iter().all(is_padding);
        Self::candidates().find(|delimiter| declares && delimiter.byte() == declared)
    }

    /// The delimiter of a table that starts with these lines, or `None` if commas and semicolons
    /// fit equally well.
    pub fn detect(sample: &[Line]) -> Option<Self> {
        let splits_first =
            |delimiter: Self| sample.first().is_some_and(|line| delimiter.splits(line));
        let fitting: Vec<_> = Self::splitting(sample, 50).collect();
        match fitting[..] {
            [Self::Semicolon, Self::Comma, ..] => {
                match [Self::Semicolon, Self::Comma].map(splits_first) {
                    [true, false] => Some(Self::Semicolon),
                    [false, true] => Some(Self::Comma),
                    _ => None,
                }
            }
            [likeliest, ..] => Some(likeliest),
            [] => Self::candidates()
                .find(|&delimiter| splits_first(delimiter))
                .or(Some(Self::Comma)),
        }
    }

    /// Those that split at least this share of the lines, the likeliest first.
    pub fn splitting(sample: &[Line], percent: usize) -> impl Iterator<Item = Self> {
        Self::candidates().filter(move |delimiter| {
            let split = sample.iter().filter(|line| delimiter.splits(line));
            100 * split.count() >= percent * sample.len().max(1)
        })
    }

    fn splits(self, line: &Line) -> bool {
        let text = if self == Self::Space {
            line.text.trim_ascii()
        } else {
            &line.text
        };
        let mut outside_quotes = text.split(|&byte| byte == b'"').step_by(2);
        outside_quotes.any(|part| part.contains(&self.byte()))
    }
}

/// In the plural, as in "split at commas".
impl fmt::Display for Delimiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}s",
            self.to_possible_value().ok_or(fmt::Error)?.get_name()
        )
    }
}
