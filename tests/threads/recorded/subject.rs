//! The cache under test, and what must hold when all calls to it are over.

use std::hash::{BuildHasher, Hasher};
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use waycache::{ByHash, Cache, Clock, ManualClock};

use super::Request;
use super::history::{Event, History, Kind, Saw};
use super::loading::Unconfirmed;
use super::shape::{Services, Shape, Size};
use super::witness::{Change, Observed, Witness, notice};
use crate::common::{Call, Tracked, Tracker, check_invariants};
use crate::in_user_code;

// A value is its key in the low 16 bits, these flags, and a serial number above them.
pub(super) const LOADED: u64 = 1 << 16;
pub(super) const TOO_HEAVY: u64 = 1 << 17;
const SERIAL_SHIFT: u32 = 18;

const REFRESH_AFTER: Duration = Duration::from_secs(1);
pub(super) const LIFETIME: Duration = Duration::from_secs(2);

/// What a verified history held.
#[derive(Debug, Default)]
pub struct Summary {
    pub events: usize,
    pub evictions: usize,
    pub racing_writes: usize,
}

#[derive(Default)]
pub(super) struct Record {
    pub(super) history: History,
    pub(super) departed: Vec<u64>,
    pub(super) unconfirmed: Vec<Unconfirmed>,
}

pub struct Subject<P: Observed = Witness> {
    pub(super) cache: Cache<Tracked, Tracked, P, ByHash, FewHashes>,
    pub(super) clock: ManualClock,
    /// Locked only between calls into the cache, and with no atomic step inside.
    pub(super) record: Mutex<Record>,
    pub(super) shape: Shape,
    tracker: Tracker,
    ticks: AtomicU64,
}

/// Makes keys and values that report their trait methods as user code.
pub fn tracker() -> Tracker {
    Tracker::with_hook(|call| {
        in_user_code(match call {
            Call::Hash => "Hash",
            Call::Eq => "Eq",
            Call::Clone => "Clone",
            Call::Drop => "Drop",
        });
    })
}

fn weight_of(value: &Tracked) -> u64 {
    match value.id() & TOO_HEAVY {
        0 => 1 + value.id() % 2,
        _ => u64::MAX,
    }
}

impl<P: Observed> Subject<P> {
    pub fn new(shape: Shape) -> Self {
        let clock = ManualClock::new();
        let mut builder = Cache::builder().clock(clock.clone());
        builder = match shape.size {
            Size::Strict { sets, ways } => builder.sets(sets).ways(ways),
            Size::Shared(capacity) => builder.capacity(capacity),
            Size::Weight(_) => builder,
            Size::Unbounded => builder.unbounded(),
        };
        if let Some(max_weight) = shape.max_weight() {
            builder = builder.max_weight(max_weight).weigher(|_, value| {
                in_user_code("weigher");
                weight_of(value)
            });
        }
        if shape.services != Services::None {
            builder = builder.eviction_listener(|key, value, cause| {
                in_user_code("listener");
                notice(key, value, Change::Left(cause));
            });
        }
        if shape.services == Services::All {
            builder = (builder.refresh_after(REFRESH_AFTER))
                .time_to_live(LIFETIME)
                .time_to_idle(LIFETIME)
                .expire_after(|_, _| {
                    in_user_code("expire_after");
                    Some(LIFETIME)
                })
                .record_stats();
        }
        let policy = P::new(shape.services);
        let hasher = FewHashes {
            hashes: shape.hashes,
            key: 0,
        };
        Self {
            cache: builder.policy(policy).hasher(hasher).build().unwrap(),
            clock,
            record: Mutex::default(),
            shape,
            tracker: tracker(),
            ticks: AtomicU64::new(0),
        }
    }

    /// Makes every entry due for a refresh. No call may be in progress.
    pub fn age(&self) {
        self.clock.advance(REFRESH_AFTER);
    }

    /// Lets every entry expire, if the cache has all services. No call may be in progress.
    pub fn expire(&self) {
        if self.shape.services == Services::All {
            self.clock.advance(LIFETIME);
            self.add_for_each_key(Kind::Write(None));
        }
    }

    /// Lets time pass, unless the cache has all services: the history knows no idle times. No call
    /// may be in progress.
    pub fn wait(&self, time: Duration) {
        if self.shape.services != Services::All {
            self.clock.advance(time);
            self.add_for_each_key(Kind::Wait(time));
        }
    }

    fn add_for_each_key(&self, kind: Kind) {
        let (during, saw) = (self.tick()..self.tick(), Saw::Anything);
        let event = Event { during, saw, kind };
        let history = &mut self.record.lock().unwrap().history;
        self.keys().for_each(|key| history.add(key, event.clone()));
    }

    pub fn sets(&self) -> usize {
        self.cache.sets()
    }

    /// The keys and values that exist outside the cache, counted in pairs.
    pub fn garbage(&self) -> usize {
        (self.tracker.live().div_ceil(2)).saturating_sub(self.cache.len())
    }

    /// Whether a value may be due for a refresh, or have used up some of its idle time.
    pub(super) fn has_aged(&self) -> bool {
        self.shape.services == Services::All && !self.clock.now().is_zero()
    }

    /// Checks the contents, the length, the weight, the history, the notices and the drops.
    pub fn verify(self) -> Summary {
        for key in self.keys() {
            self.perform(Request::Get(key));
            self.perform(Request::RemainingTtl(key));
        }
        check_invariants(&self.cache);
        if self.shape.max_weight().is_some() {
            let pinned = self.cache.pin();
            let weight: u64 = pinned.iter().map(|(_, value)| weight_of(value)).sum();
            assert_eq!(self.cache.weight(), weight);
            assert!(Some(weight) <= self.cache.max_weight());
        }
        self.perform(Request::Clear);
        assert_eq!((self.cache.len(), self.cache.weight()), (0, 0));
        drop(self.cache);
        self.tracker.assert_all_dropped();

        let mut record = self.record.into_inner().unwrap();
        for load in record.unconfirmed.drain(..) {
            load.confirm(&record.departed, &mut record.history);
        }
        if let Err(violation) = record.history.check() {
            panic!("{:?}: {violation}", self.shape);
        }
        let kinds = || record.history.events().map(|event| event.kind);
        if self.shape.services != Services::None {
            let mut stored: Vec<u64> = kinds().filter_map(stored_value).collect();
            stored.sort_unstable();
            record.departed.sort_unstable();
            assert_eq!(record.departed, stored, "one notice for each value");
        }
        let evictions = kinds().filter(|kind| *kind == Kind::Eviction).count();
        if self.shape.size == Size::Unbounded {
            assert_eq!(evictions, 0, "an unbounded cache has evicted");
        }
        Summary {
            events: kinds().count(),
            evictions,
            racing_writes: record.history.racing_writes(),
        }
    }

    /// Checks that, with no guard alive, the pending tasks leave only the stored entries.
    pub fn assert_no_garbage(&self) {
        self.perform(Request::RunPendingTasks);
        assert_eq!(self.tracker.live(), 2 * self.cache.len());
    }

    pub(super) fn tick(&self) -> u64 {
        self.ticks.fetch_add(1, SeqCst)
    }

    pub(super) fn keys(&self) -> Range<u64> {
        0..self.shape.keys
    }

    pub(super) fn key(&self, key: u64) -> Tracked {
        self.tracker.track(key)
    }

    pub(super) fn new_value(&self, key: u64, flags: u64) -> Tracked {
        (self.tracker).track(self.tick() << SERIAL_SHIFT | flags | key)
    }
}

fn stored_value(kind: Kind) -> Option<u64> {
    match kind {
        Kind::Write(value) | Kind::Publication(value) => value,
        Kind::WriteWithTtl(value, _) | Kind::Update(value) => Some(value),
        Kind::Read | Kind::Load | Kind::Eviction | Kind::SetTtl(_) | Kind::Wait(_) => None,
    }
}

#[derive(Clone, Copy)]
pub(super) struct FewHashes {
    hashes: u64,
    key: u64,
}

impl BuildHasher for FewHashes {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        *self
    }
}

impl Hasher for FewHashes {
    fn write(&mut self, bytes: &[u8]) {
        self.key = u64::from_ne_bytes(bytes.try_into().expect("keys hash as one u64"));
    }

    fn finish(&self) -> u64 {
        self.key % self.hashes
    }
}
