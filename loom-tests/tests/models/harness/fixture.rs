//! A cache of a few tiny sets, and the checks that end every execution.

use std::hash::{BuildHasher, Hasher};
use std::panic::resume_unwind;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use shim::Tuning;
use shim::sync::AtomicU64;
use waycache_loom::policy::{Lru, Policy, Set, Sizing, Way};
use waycache_loom::{ByHash, Cache, Claim, Clock, Permit, RemovalCause};

use super::{A, B, C, D, E, F, Key, Tracked, Value};

/// In seconds: the time to live of a mortal value, the time to idle, the age for a refresh, and the
/// timeout of a load.
pub const LIFETIME: u64 = 10;

/// The hasher, which decides whether the keys' tags tell them apart.
#[derive(Clone, Copy, Default)]
pub enum Tags {
    #[default]
    Colliding,
    Distinct,
    /// Distinct, and each key is in its [`quarter`] of a table that grows.
    Spread,
    /// Distinct, and all keys but `F` are in the first quarter, so that their set overflows.
    Crowded,
}

/// So of two sets, the first has `A`, `C` and `E`, and the second `B` and `D`.
fn quarter(key: Key) -> u64 {
    match key {
        A | E => 0,
        C | F => 1,
        B => 2,
        D => 3,
        _ => panic!("the models do not know the key {key}"),
    }
}

/// What the cache makes of a hash. [`Fixture::assert_spread`] notices if that changes.
fn mix(hash: u64) -> u64 {
    let fold = |hash: u64| {
        let product = u128::from(hash) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    };
    fold(fold(hash))
}

pub struct TagHasher(Tags, u64);

impl BuildHasher for Tags {
    type Hasher = TagHasher;

    fn build_hasher(&self) -> TagHasher {
        TagHasher(*self, 1)
    }
}

impl Hasher for TagHasher {
    fn write(&mut self, bytes: &[u8]) {
        let key = bytes[0];
        let in_quarter = |quarter| (u64::from(key) << 8..).find(|hash| mix(*hash) >> 62 == quarter);
        self.1 = match self.0 {
            Tags::Colliding => 1,
            Tags::Distinct => key.into(),
            Tags::Spread => in_quarter(quarter(key)).unwrap(),
            Tags::Crowded => in_quarter((key == F).into()).unwrap(),
        };
    }

    fn finish(&self) -> u64 {
        self.1
    }
}

/// The policy.
#[derive(Clone, Copy, Default)]
pub enum Victim {
    /// It keeps no stamps, whose races would multiply the schedules.
    #[default]
    LowestKey,
    LeastRecent,
}

impl Policy<Tracked, Tracked> for Victim {
    type SetState = ();
    type SlotState = ();

    fn sizing(&self) -> Sizing {
        Sizing::shared()
    }

    fn rank(&self, way: Way<'_, Tracked, Tracked>) -> Option<u64> {
        Some(way.key().number().into())
    }

    fn on_insert(&self, way: Way<'_, Tracked, Tracked>, hash: u64) {
        if let Self::LeastRecent = self {
            Lru.on_insert(way, hash);
        }
    }

    fn on_hit(&self, way: Way<'_, Tracked, Tracked>, hash: u64) {
        if let Self::LeastRecent = self {
            Lru.on_hit(way, hash);
        }
    }

    fn victim(&self, set: Set<'_, Tracked, Tracked>, incoming: Option<u64>) -> Option<usize> {
        match self {
            Self::LowestKey => Some(set.iter().min_by_key(|way| way.key().number())?.index()),
            Self::LeastRecent => Lru.victim(set, incoming),
        }
    }
}

/// Unlike `ManualClock`, it is read and moved in steps that loom sees.
#[derive(Clone, Default)]
struct ModelClock(Arc<AtomicU64>);

impl Clock for ModelClock {
    fn now(&self) -> Duration {
        Duration::from_secs(self.0.load(SeqCst))
    }
}

/// The value at which the weigher panics.
pub const UNWEIGHABLE: Value = Value::MAX;

fn weigh(_key: &Tracked, value: &Tracked) -> u64 {
    match value.number() {
        // Unlike `panic!`, it prints nothing.
        UNWEIGHABLE => resume_unwind(Box::new(())),
        number => number.into(),
    }
}

/// A [`RemovalCause`] that can be sorted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    Explicit,
    Replaced,
    Size,
    Expired,
}

impl From<RemovalCause> for Cause {
    fn from(cause: RemovalCause) -> Self {
        match cause {
            RemovalCause::Explicit => Self::Explicit,
            RemovalCause::Replaced => Self::Replaced,
            RemovalCause::Size => Self::Size,
            RemovalCause::Expired => Self::Expired,
            other => panic!("the models do not know {other:?}"),
        }
    }
}

/// What an execution leaves behind, sorted.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Remains {
    pub entries: Vec<(Key, Value)>,
    pub notices: Vec<(Key, Value, Cause)>,
}

#[derive(Clone, Copy, Default)]
pub struct Setup {
    /// The ways of the only set, or the capacity of a table that grows.
    pub capacity: usize,
    pub grows: bool,
    /// The entries that a table which grows always has room for.
    pub reserved: usize,
    pub tags: Tags,
    pub victim: Victim,
    pub max_weight: Option<u64>,
    pub expires_when_idle: bool,
    pub refreshes: bool,
    pub loads_time_out: bool,
    pub releases_promptly: bool,
    /// A cache with no service at all takes shorter paths.
    pub lacks_listener: bool,
    /// See [`shim::let_releases_lag`].
    pub releases_lag: bool,
    pub tuning: Tuning,
}

impl Setup {
    pub fn ways(ways: usize) -> Self {
        Self {
            capacity: ways,
            ..Self::default()
        }
    }

    /// The table starts as one set. Each set has two ways, so a third key splits it.
    pub fn growing(capacity: usize) -> Self {
        Self {
            capacity,
            grows: true,
            tags: Tags::Spread,
            ..Self::default()
        }
    }

    pub fn with_lagging_releases(self) -> Self {
        Self {
            releases_lag: true,
            ..self
        }
    }

    pub fn with_distinct_tags(self) -> Self {
        Self {
            tags: Tags::Distinct,
            ..self
        }
    }

    pub fn with_bags_of(mut self, values: u64) -> Self {
        self.tuning.values_per_bag = values;
        self
    }

    /// No write scans for its garbage. That spares a model of the table most of its schedules.
    pub fn without_scans(self) -> Self {
        self.with_bags_of(16)
    }

    /// Two scans take a record that is not used meanwhile off the list.
    pub fn with_dormant_records(mut self) -> Self {
        self.tuning.checks_records = true;
        self
    }

    pub fn build(self) -> Arc<Fixture> {
        self.tuning.apply();
        if self.releases_lag {
            shim::let_releases_lag();
        }
        let clock = ModelClock::default();
        let notices = Arc::<Mutex<Vec<_>>>::default();
        let mut builder = (Cache::builder().capacity(self.capacity))
            .policy(self.victim)
            .hasher(self.tags)
            .clock(clock.clone());
        if !self.grows {
            builder = builder.sets(1).ways(self.capacity);
        }
        if !self.lacks_listener {
            let notices = Arc::clone(&notices);
            builder = builder.eviction_listener(move |key: &Tracked, value: &Tracked, cause| {
                let notice = (key.number(), value.number(), cause.into());
                notices.lock().unwrap().push(notice);
            });
        }
        if let Some(max_weight) = self.max_weight {
            builder = (builder.max_weight(max_weight)).weigher(weigh);
        }
        if self.expires_when_idle {
            builder = builder.time_to_idle(Duration::from_secs(LIFETIME));
        }
        if self.refreshes {
            builder = builder.refresh_after(Duration::from_secs(LIFETIME));
        }
        if self.reserved > 0 {
            builder = builder.initial_capacity(self.reserved);
        }
        if self.loads_time_out {
            builder = builder.load_timeout(Duration::from_secs(LIFETIME));
        }
        if self.releases_promptly {
            builder = builder.release_promptly();
        }
        Arc::new(Fixture {
            cache: builder.build().unwrap(),
            setup: self,
            clock,
            notices,
        })
    }
}

pub struct Fixture {
    pub cache: Cache<Tracked, Tracked, Victim, ByHash, Tags>,
    setup: Setup,
    clock: ModelClock,
    notices: Arc<Mutex<Vec<(Key, Value, Cause)>>>,
}

impl Fixture {
    pub fn advance(&self, seconds: u64) {
        self.clock.0.fetch_add(seconds, SeqCst);
        shim::thread::time_passes();
    }

    pub fn get(&self, key: Key) -> Option<Value> {
        self.cache.read(&Tracked::new(key), Tracked::number)
    }

    pub fn insert(&self, key: Key, value: Value) {
        self.cache.insert(Tracked::new(key), Tracked::new(value));
    }

    /// Gives each key the value 1.
    pub fn fill(&self, keys: &[Key]) {
        keys.iter().for_each(|key| self.insert(*key, 1));
    }

    pub fn remove(&self, key: Key) -> Option<Value> {
        let removed = self.cache.remove(&Tracked::new(key));
        removed.as_ref().map(Tracked::number)
    }

    /// Waits for the key's permit, whatever value the key has.
    pub fn permit(&self, key: Key) -> Permit<'_, Tracked, Tracked> {
        match self.cache.claim(&Tracked::new(key), |_| false) {
            Claim::Permit(permit) => permit,
            Claim::Found(_) => panic!("a value was accepted against the predicate"),
        }
    }

    fn evictions(&self) -> usize {
        let notices = self.notices.lock().unwrap();
        let is_eviction = |notice: &&(Key, Value, Cause)| notice.2 == Cause::Size;
        notices.iter().filter(is_eviction).count()
    }

    /// Whether any value has left the cache.
    pub fn has_notices(&self) -> bool {
        !self.notices.lock().unwrap().is_empty()
    }

    /// What an iteration yields, sorted.
    pub fn entries(&self) -> Vec<(Key, Value)> {
        let numbers = |(key, value): (Tracked, Tracked)| (key.number(), value.number());
        let mut entries: Vec<_> = self.cache.iter().map(numbers).collect();
        entries.sort_unstable();
        let is_repeated = |pair: &[(Key, Value)]| pair[0].0 == pair[1].0;
        assert!(!entries.windows(2).any(is_repeated), "a key is there twice");
        entries
    }

    /// Checks that an iteration, which goes set by set, meets the keys in the order of their quarters.
    pub fn assert_spread(&self) {
        if !matches!(self.setup.tags, Tags::Spread) {
            return;
        }
        let sets = self.cache.sets() as u64;
        let set_of = |(key, _): (Tracked, Tracked)| quarter(key.number()) * sets / 4;
        assert!(
            self.cache.iter().map(set_of).is_sorted(),
            "a key is misplaced"
        );
    }

    /// Checks the invariants of a cache at rest.
    pub fn finish(&self) -> Remains {
        let evictions = self.evictions();
        self.cache.run_pending_tasks();
        assert_eq!(self.evictions(), evictions, "the cache was left too full");
        let entries = self.entries();
        assert_eq!(self.cache.len(), entries.len(), "the length is wrong");
        assert_eq!(Tracked::alive(), 2 * entries.len(), "garbage is stranded");
        for (key, value) in &entries {
            assert_eq!(self.get(*key), Some(*value), "a lookup misses an entry");
        }
        if self.setup.max_weight.is_some() {
            let weight = entries
                .iter()
                .map(|(_, value)| u64::from(*value))
                .sum::<u64>();
            assert_eq!(self.cache.weight(), weight, "the weight is wrong");
        }
        let mut notices = self.notices.lock().unwrap().clone();
        notices.sort_unstable();
        Remains { entries, notices }
    }
}
