//! A value that owns heap memory. A use after free fails its own check, or else AddressSanitizer's.

use crate::common::{Tracked, Tracker};

#[derive(Clone)]
pub struct Page {
    pub number: Tracked,
    pub text: String,
}

pub fn name(number: u64) -> String {
    format!("page {number}")
}

impl Page {
    pub fn new(tracker: &Tracker, number: u64) -> Self {
        Self {
            number: tracker.track(number),
            text: name(number).repeat(1 + number as usize % 4),
        }
    }

    pub fn assert_is(&self, key: &str) {
        assert_eq!(name(self.number.id()), key);
        assert!(self.text.starts_with(key) && self.text.ends_with(key));
    }
}
