//! A cache of two sets under the default policy, whose values may weigh anything.
//!
//! The victims of that policy cannot be predicted, so its models list their outcomes.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use shim::Tuning;
use waycache_loom::policy::Adaptive;
use waycache_loom::{ByHash, Cache, ManualClock};

use super::fixture::Cause;
use super::{Key, LIFETIME, Tags, Tracked};

pub struct Scales {
    /// Each value is its own weight.
    pub cache: Cache<Tracked, u64, Adaptive, ByHash, Tags>,
    clock: ManualClock,
    notices: Arc<Mutex<Vec<(Key, Cause)>>>,
}

impl Scales {
    /// No write scans for its garbage, which spares these models most of their schedules.
    pub fn new(capacity: usize, max_weight: Option<u64>) -> Arc<Self> {
        Tuning {
            values_per_bag: 16,
            ..Tuning::default()
        }
        .apply();
        let (clock, notices) = (ManualClock::new(), Arc::<Mutex<Vec<_>>>::default());
        let heard = Arc::clone(&notices);
        let mut builder = (Cache::builder().capacity(capacity))
            .initial_capacity(capacity)
            .hasher(Tags::Spread)
            .clock(clock.clone())
            .eviction_listener(move |key: &Tracked, _: &u64, cause| {
                heard.lock().unwrap().push((key.number(), cause.into()));
            });
        if let Some(max_weight) = max_weight {
            builder = builder.max_weight(max_weight).weigher(|_, weight| *weight);
        }
        let cache = builder.build().unwrap();
        assert_eq!(cache.sets(), 2);
        Arc::new(Self {
            cache,
            clock,
            notices,
        })
    }

    pub fn insert(&self, key: Key, weight: u64) {
        self.cache.insert(Tracked::new(key), weight);
    }

    /// Inserts a value that lives until the next [`Self::expire`].
    pub fn insert_mortal(&self, key: Key, weight: u64) {
        (self.cache).insert_with_ttl(Tracked::new(key), weight, Duration::from_secs(LIFETIME));
    }

    /// loom does not see this clock, so it must not move during a race.
    pub fn expire(&self) {
        self.clock.advance(Duration::from_secs(LIFETIME));
    }

    /// The keys that have left for this cause, sorted.
    pub fn gone(&self, cause: Cause) -> Vec<Key> {
        let notices = self.notices.lock().unwrap();
        let with_cause = notices.iter().filter(|notice| notice.1 == cause);
        let mut keys: Vec<_> = with_cause.map(|notice| notice.0).collect();
        keys.sort_unstable();
        keys
    }

    /// Checks the invariants of a cache at rest, and returns its length.
    pub fn finish(&self) -> usize {
        let cache = &self.cache;
        let weights: Vec<_> = cache.iter().map(|(_, weight)| weight).collect();
        let len = weights.len();
        assert!(len <= cache.capacity(), "the cache was left too full");
        assert_eq!(cache.len(), len, "the length is wrong");
        if let Some(max_weight) = cache.max_weight() {
            assert_eq!(cache.weight(), weights.iter().sum(), "the weight is wrong");
            assert!(cache.weight() <= max_weight, "the cache was left too heavy");
        }
        cache.run_pending_tasks();
        assert_eq!(Tracked::alive(), len, "garbage is stranded");
        len
    }
}
