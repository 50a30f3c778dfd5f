//! Turning a log into requests.

use std::collections::HashMap;
use std::io::Read;

use crate::lines::Lines;
use crate::log_error::Error;
use crate::trace::{Key, Trace};

/// Numbers the keys in order of first use, so that a replay does not depend on their spelling.
#[derive(Default)]
struct Numbering {
    numbers: HashMap<Box<[u8]>, Key, waycache::RandomState>,
    requests: Vec<Key>,
}

impl Numbering {
    fn request(&mut self, key: &[u8]) -> Result<(), Error> {
        let number = match self.numbers.get(key) {
            Some(&number) => number,
            None => {
                let next = Key::try_from(self.numbers.len()).map_err(|_| Error::TooManyKeys)?;
                self.numbers.insert(key.into(), next);
                next
            }
        };
        self.requests.push(number);
        Ok(())
    }
}

pub fn read(log: impl Read) -> Result<Trace, Error> {
    let mut keys = Numbering::default();
    for line in Lines::new(log)? {
        keys.request(&line?.text)?;
    }
    if keys.requests.is_empty() {
        return Err(Error::Empty);
    }
    Ok(Trace {
        distinct_keys: keys.numbers.len(),
        requests: keys.requests,
    })
}
