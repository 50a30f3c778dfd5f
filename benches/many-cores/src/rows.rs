//! The workloads.

use crate::requests::Traffic;

/// The capacity of every row but the small ones.
const LARGE: usize = 1 << 16;
const SMALL: usize = 1_000;

/// What a row's cache is built with, and the calls that serve a request.
#[derive(Clone, Copy, PartialEq)]
pub enum Setup {
    /// `get`, and `insert` on a miss or for a write.
    Plain,
    /// The same with a time to idle.
    TimeToIdle,
    /// The same with a profile, which only waycache has.
    Profiled,
    /// The same with weights of 64 to 8,127, and a budget of 4,096 for each entry of the row.
    ByteBudget,
    /// A loader of numbers, with a time to live and statistics.
    LoadsNumbers,
    /// The same with values that are allocated and shared.
    LoadsArcs,
    /// No bound and a time to live. A write inserts its key, and any other request removes it.
    Sessions,
}

/// A cache and its traffic.
pub struct Row {
    /// Its name in tables.
    pub name: &'static str,
    /// How its cache is built and called.
    pub setup: Setup,
    /// The capacity of a cache that is bounded by its entries.
    pub entries: usize,
    /// The requests.
    pub traffic: Traffic,
}

impl Row {
    /// Zipf requests over keys that fill an eighth of the cache.
    const fn resident(name: &'static str, setup: Setup, write_period: Option<u64>) -> Self {
        let keys = LARGE / 8;
        Self {
            name,
            setup,
            entries: LARGE,
            traffic: Traffic::Zipf { keys, write_period },
        }
    }

    /// Zipf requests over 16 times the keys that fit.
    const fn overflowing(name: &'static str, setup: Setup, entries: usize) -> Self {
        Self {
            name,
            setup,
            entries,
            traffic: Traffic::Zipf {
                keys: 16 * entries,
                write_period: None,
            },
        }
    }

    /// Whether it is one of the rows with 1,000 entries.
    pub fn is_small(&self) -> bool {
        self.entries == SMALL
    }
}

/// Every row. The first is the plain `get`.
pub static ROWS: [Row; 13] = [
    Row::resident("get", Setup::Plain, None),
    Row::resident("get, time to idle", Setup::TimeToIdle, None),
    Row::resident("5% writes", Setup::Plain, Some(20)),
    Row::resident("25% writes", Setup::Plain, Some(4)),
    Row::overflowing("insert on a miss", Setup::Plain, LARGE),
    Row::overflowing("insert on a miss, 1,000 entries", Setup::Plain, SMALL),
    Row::overflowing("insert on a miss, byte budget", Setup::ByteBudget, LARGE),
    Row::overflowing("loads", Setup::LoadsNumbers, LARGE),
    Row::overflowing("loads, 1,000 entries", Setup::LoadsNumbers, SMALL),
    Row::overflowing("loads of Arcs", Setup::LoadsArcs, LARGE),
    Row::overflowing("loads of Arcs, 1,000 entries", Setup::LoadsArcs, SMALL),
    Row {
        name: "sessions come and go",
        setup: Setup::Sessions,
        entries: LARGE,
        traffic: Traffic::Sessions,
    },
    Row::overflowing("insert on a miss, profile", Setup::Profiled, LARGE),
];
