//! The requests of a row, which are the same in every run.

use std::ops::Range;

const ZIPF_EXPONENT: f64 = 0.99;

/// The sessions that are open at any time.
pub const OPEN_SESSIONS: u64 = 10_007;

/// One request. Its row's [`Setup`](crate::rows::Setup) says what it calls.
#[derive(Clone, Copy)]
pub struct Request {
    /// The key that it is about.
    pub key: u64,
    /// Whether it inserts without looking first.
    pub is_write: bool,
}

impl Request {
    /// Requests take turns to open a new session and to close the oldest of `open`.
    pub fn of_sessions(number: u64, open: u64) -> Self {
        let is_write = number.is_multiple_of(2);
        let key = number / 2 + if is_write { open } else { 0 };
        Self { key, is_write }
    }
}

/// How requests are spread over the keys.
#[derive(Clone, Copy)]
pub enum Traffic {
    /// Zipf's law with exponent 0.99.
    Zipf {
        /// The number of distinct keys.
        keys: usize,
        /// One request in this many is a write.
        write_period: Option<u64>,
    },
    /// Keys that never repeat.
    Sessions,
}

impl Traffic {
    /// The share of the requests that go to the most popular key.
    pub fn top_share(self) -> f64 {
        match self {
            Self::Zipf { keys, .. } => 1.0 / Zipf::over(keys).0[keys - 1],
            Self::Sessions => 0.0,
        }
    }

    /// A stretch of the endless stream for each range of request numbers.
    pub fn stretches(self, ranges: impl IntoIterator<Item = Range<u64>>) -> Vec<Vec<Request>> {
        let ranges = ranges.into_iter();
        match self {
            Self::Zipf { keys, write_period } => {
                let zipf = Zipf::over(keys);
                let request = |(place, number): (usize, u64)| Request {
                    key: zipf.key(number),
                    is_write: write_period
                        .is_some_and(|period| mix(place as u64).is_multiple_of(period)),
                };
                let stretch = |range: Range<u64>| range.enumerate().map(request).collect();
                ranges.map(stretch).collect()
            }
            Self::Sessions => {
                let request = |number| Request::of_sessions(number, OPEN_SESSIONS);
                ranges.map(|range| range.map(request).collect()).collect()
            }
        }
    }
}

/// For each rank, the sum of the popularities up to it.
struct Zipf(Vec<f64>);

impl Zipf {
    fn over(keys: usize) -> Self {
        let mut total = 0.0;
        let add = |rank: usize| {
            total += (rank as f64).powf(-ZIPF_EXPONENT);
            total
        };
        Self((1..=keys).map(add).collect())
    }

    fn key(&self, number: u64) -> u64 {
        let point = mix(number) as f64 / u64::MAX as f64 * self.0[self.0.len() - 1];
        mix(self.0.partition_point(|&sum| sum < point) as u64)
    }
}

/// One step of SplitMix64.
fn mix(x: u64) -> u64 {
    let x = x.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}
