//! Numbering keys in order of first use, so that a replay does not depend on their spelling.

use std::collections::HashMap;

use crate::bytes;
use crate::log_error::Error;
use crate::terminal::quoted;
use crate::trace::{Key, Trace};

#[derive(Default)]
pub struct Numbering {
    numbers: HashMap<Box<[u8]>, Key, waycache::RandomState>,
    requests: Vec<Key>,
    largest_sizes: Vec<u64>,
    first: Option<(Box<[u8]>, Option<u64>)>,
}

impl Numbering {
    pub fn request(&mut self, key: &[u8], size: Option<u64>) -> Result<(), Error> {
        let number = match self.numbers.get(key) {
            Some(&number) => number,
            None => {
                let next = Key::try_from(self.numbers.len()).map_err(|_| Error::TooManyKeys)?;
                self.numbers.insert(key.into(), next);
                self.first.get_or_insert_with(|| (key.into(), size));
                next
            }
        };
        self.requests.push(number);
        if let Some(size) = size {
            // A smaller answer is usually a part of the value, or "not modified".
            self.largest_sizes.resize(self.numbers.len(), 0);
            let largest = &mut self.largest_sizes[number as usize];
            *largest = size.max(*largest);
        }
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    /// Shows the first request, by which a user can tell whether the right field was taken.
    pub fn describe_first(&self) -> Option<String> {
        let (key, size) = self.first.as_ref()?;
        let size = bytes::suffix(*size);
        Some(format!("the first key is {}{size}", quoted(key)))
    }

    pub fn into_trace(self) -> Result<Trace, Error> {
        if self.is_empty() {
            return Err(Error::Empty);
        }
        Ok(Trace {
            distinct_keys: self.numbers.len(),
            requests: self.requests,
            sizes: (!self.largest_sizes.is_empty()).then(|| self.largest_sizes.into()),
        })
    }
}
