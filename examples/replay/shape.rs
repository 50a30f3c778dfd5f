//! The size of a cache, and the cache that it builds.

use std::sync::Arc;

use foldhash::quality::FixedState;
use waycache::policy::{Lru, Policy};
use waycache::{ByHash, Cache};

use crate::terminal::{counted, grouped};
use crate::trace::Key;
use crate::{Failure, bytes};

/// With a fixed seed, a key is in the same set on every run.
pub type KeyCache<P> = Cache<Key, (), P, ByHash, FixedState>;

/// The size of a cache, as far as it was given.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shape {
    pub max_bytes: Option<u64>,
    pub capacity: Option<usize>,
    pub sets: Option<usize>,
    pub ways: Option<usize>,
}

impl Shape {
    /// Describes the cache that this builds, or says why it builds none.
    pub fn check(self) -> Result<String, Failure> {
        // With a capacity, `Lru` has all its sets from the start. The default policy may not.
        let cache = self.build(Lru, Arc::default())?;
        let budget = self
            .max_bytes
            .map(|max| format!("budget {}", bytes::describe(max)));
        let entries = (self.capacity.is_some() || self.sets.is_some()).then(|| {
            let is_even = cache.sets() * cache.ways() == cache.capacity();
            format!(
                "capacity {}, in {} of {}{}",
                grouped(cache.capacity()),
                counted(cache.sets(), "set"),
                if is_even { "" } else { "up to " },
                counted(cache.ways(), "way"),
            )
        });
        Ok(Vec::from_iter(budget.into_iter().chain(entries)).join(", "))
    }

    /// Short enough for an axis.
    pub fn label(self) -> String {
        let bounds = [
            self.max_bytes.map(bytes::describe),
            self.capacity.map(grouped),
        ];
        Vec::from_iter(bounds.into_iter().flatten()).join(" and ")
    }

    pub fn build<P: Policy<Key, ()>>(
        self,
        policy: P,
        sizes: Arc<[u64]>,
    ) -> Result<KeyCache<P>, Failure> {
        let mut builder = Cache::builder()
            .policy(policy)
            .hasher(FixedState::default());
        if let Some(max_bytes) = self.max_bytes {
            builder = builder
                .max_weight(max_bytes)
                .weigher(move |&key: &Key, _| sizes[key as usize]);
        }
        if let Some(capacity) = self.capacity {
            builder = builder.capacity(capacity);
        }
        if let Some(sets) = self.sets {
            builder = builder.sets(sets);
        }
        if let Some(ways) = self.ways {
            builder = builder.ways(ways);
        }
        (builder.build()).map_err(|error| Failure::Usage(error.to_string()))
    }
}
