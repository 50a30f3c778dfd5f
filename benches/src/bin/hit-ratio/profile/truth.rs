//! What a profile estimates, measured in full: real caches of each size, and a note of every key.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use foldhash::fast::RandomState;
use lru::LruCache;
use waycache::{BuildError, Builder, Cache, ManualClock, Profile};

use crate::Options;
use crate::replay::{Threads, deal};
use crate::sized_cells::Object;

/// With churn, a value lives for this many requests for each entry of the profiled cache.
const LIFETIME_PER_ENTRY: u64 = 8;
const REQUESTS_PER_INVALIDATION: u64 = 50;

/// One cell's requests, and how they are served.
pub struct Replay<'r> {
    requests: &'r [Object],
    bound: u64,
    is_sized: bool,
    /// In requests. It is the same at every size.
    lifetime: Option<u64>,
    threads: Threads,
}

impl<'r> Replay<'r> {
    pub fn new(requests: &'r [Object], bound: u64, options: &Options) -> Self {
        Self {
            requests,
            bound,
            is_sized: options.sized.is_some(),
            lifetime: options.churn.then_some(LIFETIME_PER_ENTRY * bound),
            threads: options.replaying(),
        }
    }

    fn invalidates_at(&self, position: usize) -> bool {
        let lot = (position as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        self.lifetime.is_some() && lot.is_multiple_of(REQUESTS_PER_INVALIDATION)
    }

    /// Serves the requests from a new cache of this `size`, and tells `observe` whether each has hit.
    fn run(
        &self,
        builder: Builder<Object, ()>,
        size: u64,
        observe: impl Fn(usize, Object, bool) + Sync,
    ) -> Result<Cache<Object, ()>, BuildError> {
        let (mut builder, clock) = (builder.max_capacity(size), ManualClock::new());
        if self.is_sized {
            builder = builder.weigher(|object, ()| object.bytes.into());
        }
        if let Some(lifetime) = self.lifetime {
            builder = builder.clock(clock.clone());
            builder = builder.time_to_live(Duration::from_nanos(lifetime));
        }
        let cache = builder.build()?;
        deal(self.requests, self.threads, |position, object| {
            let has_hit = cache.get(&object).is_some();
            if !has_hit {
                cache.insert(object, ());
            }
            if self.invalidates_at(position) {
                cache.invalidate(&object);
            }
            observe(position, object, has_hit);
            clock.advance(Duration::from_nanos(1));
            0
        });
        Ok(cache)
    }
}

pub struct Truth {
    /// At 1/4, 1/2, 2 and 4 times the bound.
    pub hit_ratios: [f64; 4],
    /// Whether each request has hit at the largest size.
    hits_at_largest: Vec<AtomicBool>,
}

impl Truth {
    pub fn of(replay: &Replay<'_>) -> Result<Self, BuildError> {
        let hits: Vec<_> = (replay.requests.iter().map(|_| AtomicBool::new(false))).collect();
        let mut hit_ratios = [0.0; 4];
        for (ratio, quarters) in hit_ratios.iter_mut().zip([1, 2, 8, 16]) {
            let size = (replay.bound * quarters).div_ceil(4);
            // Relaxed: they are read after the replay's threads have been joined.
            let note = |position: usize, _, has_hit| hits[position].store(has_hit, Relaxed);
            let cache = replay.run(Cache::builder().record_stats(), size, note)?;
            *ratio = cache.stats().hit_ratio();
        }
        Ok(Self {
            hit_ratios,
            hits_at_largest: hits,
        })
    }

    /// A profile, and the true shares of the same cache's misses by cause. Under a budget the reach of the
    /// largest size is no fixed number of keys, so there are none to compare with.
    pub fn profile(&self, replay: &Replay<'_>) -> Result<(Profile, Option<[f64; 4]>), BuildError> {
        let causes = (!replay.is_sized).then(|| Mutex::new(Causes::new(4 * replay.bound)));
        let note = |position: usize, object: Object, has_hit| {
            if let Some(causes) = &causes {
                let largest_has_hit = self.hits_at_largest[position].load(Relaxed);
                let mut causes = causes.lock().expect("no replay panics");
                causes.note(replay, position, object.id, [has_hit, largest_has_hit]);
            }
        };
        let cache = replay.run(Cache::builder().record_profile(), replay.bound, note)?;
        let shares = causes.map(|causes| {
            let misses = causes.into_inner().expect("no replay panics").misses;
            misses.map(|count| count as f64 / misses.iter().sum::<u64>() as f64)
        });
        Ok((cache.profile().expect("it was asked for"), shares))
    }
}

/// Finds the cause of every miss by the definitions of `MissCauses`, with no sample and no estimate.
struct Causes {
    within_reach: LruCache<u64, ()>,
    /// The position at which each key was last written, or `None` if it has been invalidated since.
    written: HashMap<u64, Option<usize>, RandomState>,
    /// New, evicted, expired and removed.
    misses: [u64; 4],
}

impl Causes {
    fn new(reach: u64) -> Self {
        let reach = NonZeroUsize::new(reach as usize).expect("no cell has a capacity of 0");
        Self {
            within_reach: LruCache::new(reach),
            written: HashMap::default(),
            misses: [0; 4],
        }
    }

    fn note(&mut self, replay: &Replay<'_>, position: usize, key: u64, hits: [bool; 2]) {
        let [has_hit, largest_has_hit] = hits;
        let is_within_reach = self.within_reach.put(key, ()).is_some() || largest_has_hit;
        if !has_hit {
            let age = |written: usize| position.saturating_sub(written) as u64;
            let cause = match self.written.insert(key, Some(position)) {
                Some(None) if is_within_reach => 3,
                Some(Some(written)) if is_within_reach => {
                    1 + usize::from(replay.lifetime.is_some_and(|life| age(written) >= life))
                }
                _ => 0,
            };
            self.misses[cause] += 1;
        }
        if replay.invalidates_at(position) {
            self.written.insert(key, None);
        }
    }
}
