//! Numbering keys in order of first use, so that a replay does not depend on their spelling.

use std::collections::HashMap;

use crate::log_error::Error;
use crate::trace::{Key, Trace};

#[derive(Default)]
pub struct Numbering {
    numbers: HashMap<Box<[u8]>, Key, waycache::RandomState>,
    requests: Vec<Key>,
    largest_sizes: Vec<u64>,
}

impl Numbering {
    pub fn request(&mut self, key: &[u8], size: Option<u64>) -> Result<(), Error> {
        let number = match self.numbers.get(key) {
            Some(&number) => number,
            None => {
                let next = Key::try_from(self.numbers.len()).map_err(|_| Error::TooManyKeys)?;
                self.numbers.insert(key.into(), next);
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

    pub fn into_trace(self) -> Result<Trace, Error> {
        if self.requests.is_empty() {
            return Err(Error::Empty);
        }
        Ok(Trace {
            distinct_keys: self.numbers.len(),
            requests: self.requests,
            sizes: (!self.largest_sizes.is_empty()).then(|| self.largest_sizes.into()),
        })
    }
}
