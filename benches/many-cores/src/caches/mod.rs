//! The caches under test, each built for a row and given that row's calls.

/// Serves [`Setup::Plain`](crate::rows::Setup::Plain) and its kin with a cache's own `get` and
/// `insert`. The value is the key, unless a function makes it.
macro_rules! get_or_insert {
    ($cache:expr) => {
        get_or_insert!($cache, std::convert::identity)
    };
    ($cache:expr, $value_of:expr) => {
        super::serving($cache, |cache, super::Request { key, is_write }| {
            if is_write || std::hint::black_box(cache.get(&key)).is_none() {
                cache.insert(key, $value_of(key));
            }
        })
    };
}

/// Serves [`Setup::Sessions`](crate::rows::Setup::Sessions) with a cache's own calls.
macro_rules! insert_or {
    ($remove:ident, $cache:expr) => {
        super::serving($cache, |cache, super::Request { key, is_write }| {
            if is_write {
                cache.insert(key, 0_u64);
            } else {
                cache.$remove(&key);
            }
        })
    };
}

#[cfg(feature = "peers")]
mod moka;
#[cfg(feature = "peers")]
mod mutex_per_set;
mod ours;
mod quick;

use std::sync::Arc;
use std::time::Duration;

use crate::requests::Request;
use crate::rows::Row;

/// Nothing expires during a run.
const HOUR: Duration = Duration::from_secs(3600);

/// A cache with its calls, which serves the requests that it is given in their order.
pub type Server = Box<dyn Fn(&[Request]) + Sync>;

/// A cache under test.
#[derive(Clone, Copy)]
pub struct Contender {
    /// Its name in tables and charts.
    pub name: &'static str,
    /// Builds it empty for a row and a machine with this many cores, if it can serve that row.
    pub build: fn(&Row, usize) -> Option<Server>,
}

/// waycache and quick_cache come first, in that order.
pub const CONTENDERS: &[Contender] = &[
    Contender {
        name: "waycache",
        build: |row, _| Some(ours::build(row)),
    },
    Contender {
        name: "quick_cache",
        build: |row, cores| Some(quick::build(row, cores)),
    },
    #[cfg(feature = "peers")]
    Contender {
        name: "moka",
        build: |row, _| Some(moka::build(row)),
    },
    #[cfg(feature = "peers")]
    Contender {
        name: "Mutex per set",
        build: |row, _| mutex_per_set::build(row),
    },
];

/// What a reader of any table needs to know about [`CONTENDERS`].
pub const NOTES: &str = "\
quick_cache has four shards for each core, as it would choose. It and the mutex per set run without
expiry or statistics, and hold 65,536 sessions at most. The mutex per set has no byte budget, and
loads by a get and an insert. moka has no statistics. No peer has a profile.";

/// Keeps a cache off the lines of its neighbours on the heap, which other threads may write.
#[repr(align(128))]
struct Apart<C>(C);

fn serving<C: Sync + 'static>(cache: C, serve: impl Fn(&C, Request) + Sync + 'static) -> Server {
    let cache = Apart(cache);
    Box::new(move |requests| {
        // Naming the whole makes the closure capture it, and so its alignment.
        let cache = &cache;
        for &request in requests {
            serve(&cache.0, request);
        }
    })
}

/// Under a byte budget a value is its own weight.
fn weight_of(key: u64) -> u64 {
    64 + key % 8_064
}

fn budget_of(row: &Row) -> u64 {
    row.entries as u64 * 4_096
}

fn load_number() -> u64 {
    0
}

fn load_arc() -> Arc<[u8; 64]> {
    Arc::new([0; 64])
}
