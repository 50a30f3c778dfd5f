//! The throughput workloads and their targets.

use waycache_benches::driver::Access;
use waycache_benches::workload::{Popularity, Workload};

/// On every row with a target, waycache is also to be this many times as fast as moka.
pub const MOKA_TARGET: f64 = 8.0;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Row {
    /// `get`
    Get,
    /// Pinned `get`, 512 to a guard
    Pinned,
    /// `get` of one key
    Hot,
    /// 5% writes
    Writes5,
    /// 25% writes
    Writes25,
    /// 50% writes
    Writes50,
    /// `get`, and `insert` on a miss, over 16 times the capacity
    Churn,
    /// `read` with String keys and shared byte slices as values
    Strings,
    /// `get_many`, uniform over 4 million entries
    Many,
}

impl Row {
    pub fn name(self) -> &'static str {
        match self {
            Self::Get => "get",
            Self::Pinned => "pinned get",
            Self::Hot => "get of one hot key",
            Self::Writes5 => "5% writes",
            Self::Writes25 => "25% writes",
            Self::Writes50 => "50% writes",
            Self::Churn => "insert on a miss",
            Self::Strings => "read, String keys",
            Self::Many => "get_many",
        }
    }

    pub fn workload(self) -> Workload {
        match self {
            Self::Get | Self::Pinned | Self::Strings => Workload::resident(0),
            Self::Hot => Workload {
                popularity: Popularity::OneKey,
                ..Workload::resident(0)
            },
            Self::Writes5 => Workload::resident(5),
            Self::Writes25 => Workload::resident(25),
            Self::Writes50 => Workload::resident(50),
            Self::Churn => Workload::overflowing(),
            // Half full, as in the other rows: a miss is cheaper than a hit, so none may miss.
            Self::Many => Workload {
                capacity: 1 << 23,
                keys: 4_000_000,
                popularity: Popularity::Uniform,
                write_percent: 0,
            },
        }
    }

    /// How a request is served, if the keys are `u64`.
    pub fn access(self) -> Option<Access> {
        match self {
            Self::Get | Self::Hot => Some(Access::Get),
            Self::Pinned => Some(Access::Pinned),
            Self::Writes5 | Self::Writes25 | Self::Writes50 => Some(Access::Mixed),
            Self::Churn => Some(Access::Demand),
            Self::Many => Some(Access::Many),
            Self::Strings => None,
        }
    }

    /// The least that waycache's throughput is to be, over quick_cache's.
    pub fn target(self, threads: usize) -> Option<f64> {
        match (self, threads) {
            (Self::Get, 1) | (Self::Writes25, 2 | 16) | (Self::Writes50, 2) => Some(1.0),
            (Self::Get, 2 | 16) => Some(1.8),
            (Self::Pinned, 2) => Some(3.0),
            (Self::Hot, 2) => Some(2.0),
            (Self::Writes5, 2) => Some(1.3),
            (Self::Churn, 2) => Some(1.2),
            (Self::Strings, 2) | (Self::Many, 1) => Some(2.5),
            _ => None,
        }
    }
}
