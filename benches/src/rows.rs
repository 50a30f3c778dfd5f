//! The throughput workloads and their targets.

use crate::contender::Contender;
use crate::driver::Access;
use crate::workload::{Popularity, Workload};

/// On every row with a target, waycache is also to be this many times as fast as moka.
const MOKA_TARGET: f64 = 8.0;

/// The caches of a row, and the calls that serve its requests.
pub enum Calls {
    /// `u64` pairs, through these calls.
    Numbers(Access),
    /// `String` keys, through `read`.
    Texts,
    /// `String` keys, a time to live and statistics, through the loader.
    Service,
}

/// A throughput workload.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Row {
    /// `get`
    Get,
    /// `get` in a cache of a million entries
    Large,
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
    /// A loader with String keys, Arc values, a time to live and statistics; all hits
    ServiceHits,
    /// The same over 16 times the capacity
    ServiceChurn,
}

impl Row {
    /// Its name in tables and charts.
    pub fn name(self) -> &'static str {
        match self {
            Self::Get => "get",
            Self::Large => "get, capacity 1 million",
            Self::Pinned => "pinned get",
            Self::Hot => "get of one hot key",
            Self::Writes5 => "5% writes",
            Self::Writes25 => "25% writes",
            Self::Writes50 => "50% writes",
            Self::Churn => "insert on a miss",
            Self::Strings => "read, String keys",
            Self::Many => "get_many",
            Self::ServiceHits => "service, all hits",
            Self::ServiceChurn => "service, 16x keys",
        }
    }

    /// Its capacity and its traffic.
    pub fn workload(self) -> Workload {
        match self {
            Self::Get | Self::Pinned | Self::Strings | Self::ServiceHits => Workload::resident(0),
            Self::Large => Workload {
                capacity: 1_000_000,
                keys: 500_000,
                ..Workload::resident(0)
            },
            Self::Hot => Workload {
                popularity: Popularity::OneKey,
                ..Workload::resident(0)
            },
            Self::Writes5 => Workload::resident(5),
            Self::Writes25 => Workload::resident(25),
            Self::Writes50 => Workload::resident(50),
            Self::Churn | Self::ServiceChurn => Workload::overflowing(),
            // Half full, as in the other rows: a miss is cheaper than a hit, so none may miss.
            Self::Many => Workload {
                capacity: 1 << 23,
                keys: 4_000_000,
                popularity: Popularity::Uniform,
                write_percent: 0,
            },
        }
    }

    /// Its caches and their calls.
    pub fn calls(self) -> Calls {
        match self {
            Self::Get | Self::Large | Self::Hot => Calls::Numbers(Access::Get),
            Self::Pinned => Calls::Numbers(Access::Pinned),
            Self::Writes5 | Self::Writes25 | Self::Writes50 => Calls::Numbers(Access::Mixed),
            Self::Churn => Calls::Numbers(Access::Demand),
            Self::Many => Calls::Numbers(Access::Many),
            Self::Strings => Calls::Texts,
            Self::ServiceHits | Self::ServiceChurn => Calls::Service,
        }
    }

    /// The least that waycache's throughput is to be, over quick_cache's.
    pub fn target(self, threads: usize) -> Option<f64> {
        let by_threads: &[_] = match self {
            Self::Get => &[(1, 1.2), (2, 2.0), (16, 1.8)],
            Self::Large => &[(1, 1.0)],
            Self::Pinned | Self::Strings => &[(2, 2.5)],
            Self::Hot => &[(2, 3.0)],
            Self::Writes5 => &[(2, 1.7)],
            Self::Writes25 => &[(1, 1.1), (2, 1.5), (16, 1.2)],
            Self::Writes50 => &[(2, 1.4), (16, 1.1)],
            Self::Churn => &[(1, 1.0), (2, 1.8), (16, 1.8)],
            Self::Many => &[(1, 2.5)],
            Self::ServiceHits => &[(1, 1.2), (2, 1.8)],
            Self::ServiceChurn => &[(1, 1.0), (2, 1.3), (16, 1.3)],
        };
        let target = by_threads.iter().find(|(count, _)| *count == threads);
        target.map(|&(_, least)| least)
    }

    /// The same over any peer. Only the thread counts with a [`target`](Self::target) have one.
    pub fn target_over(self, peer: Contender, threads: usize) -> Option<f64> {
        let over_quick_cache = self.target(threads)?;
        match peer {
            Contender::QuickCache => Some(over_quick_cache),
            Contender::Moka => Some(MOKA_TARGET),
            Contender::MutexPerSet => self.target_over_mutex_per_set(threads),
            _ => None,
        }
    }

    /// The least that waycache's throughput is to be over commit e0985c0's, on any number of threads.
    pub fn target_over_release(self) -> Option<f64> {
        match self {
            Self::Get => Some(1.2),
            Self::Writes25 | Self::Writes50 => Some(1.15),
            Self::Churn => Some(1.35),
            Self::ServiceChurn => Some(1.5),
            _ => None,
        }
    }

    fn target_over_mutex_per_set(self, threads: usize) -> Option<f64> {
        match self {
            Self::Get | Self::Large | Self::Pinned | Self::Hot | Self::Strings | Self::Many => {
                match threads {
                    1 => Some(1.0),
                    2 => Some(1.5),
                    _ => None,
                }
            }
            Self::Writes5 => Some(1.2),
            Self::Writes25 => Some(0.9),
            Self::Writes50 | Self::Churn | Self::ServiceHits | Self::ServiceChurn => None,
        }
    }
}
