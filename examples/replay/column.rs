//! A column as the user names it, and its place in a row.

use std::str::FromStr;

use csv::ByteRecord;

use crate::log_error::RowProblem;

#[derive(Clone)]
pub enum Column {
    /// Counted from 0.
    Index(usize),
    Name(String),
}

impl FromStr for Column {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse::<isize>() {
            Ok(..=0) => Err("columns are numbered from 1"),
            Ok(number) => Ok(Self::Index(number.unsigned_abs() - 1)),
            Err(_) => Ok(Self::Name(text.into())),
        }
    }
}

impl Column {
    pub fn is_named(&self) -> bool {
        matches!(self, Self::Name(_))
    }

    /// A name in another case will do, if none matches exactly.
    pub fn index(&self, header: &ByteRecord) -> Result<usize, RowProblem> {
        let name = match self {
            Self::Index(index) => return Ok(*index),
            Self::Name(name) => name,
        };
        let titles: Vec<String> = (header.iter())
            .map(|title| String::from_utf8_lossy(title).trim().into())
            .collect();
        let matching = |fold: fn(&str) -> String| -> Vec<usize> {
            (0..titles.len())
                .filter(|&index| fold(&titles[index]) == fold(name))
                .collect()
        };
        let mut indices = matching(str::to_owned);
        if indices.is_empty() {
            indices = matching(str::to_lowercase);
        }
        let name = name.clone();
        match indices[..] {
            [index] => Ok(index),
            [] => Err(RowProblem::UnknownName { name, titles }),
            _ => Err(RowProblem::RepeatedName { name }),
        }
    }
}
