//! A cache in which every piece of user code can spring a trap.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::Duration;

use waycache::policy::{Lru, Policy, Set, Way};
use waycache::{Cache, Clock, ManualClock, RemovalCause, SetMapper};

use crate::common::{Call, ConstantHasher, Tracked, Tracker, catch, check_invariants};

pub const MAX_WEIGHT: u64 = 12;
pub const REFRESH_AFTER: Duration = Duration::from_secs(4);
pub const TIME_TO_LIVE: Duration = Duration::from_secs(10);

/// A value's id is its key's, plus a multiple of this that no other value has.
const KEY_SPACE: u64 = 1 << 20;

/// A place where the cache runs user code.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Site {
    Trait(Call),
    OnInsert,
    OnUpdate,
    OnHit,
    OnRemove,
    Victim,
    Rank,
    Mapper,
    Closure,
    Loader,
    Clock,
    Weigher,
    ExpireAfter,
    Listener,
}

/// Runs `action` in some of the calls at one site.
pub struct Trap {
    pub site: Site,
    pub calls: Range<u64>,
    pub action: fn(&Rig),
}

pub struct Rig {
    pub cache: Cache<Tracked, Tracked, Wire, Wire, ConstantHasher>,
    pub clock: ManualClock,
    pub has_services: bool,
    tracker: Tracker,
    trap: Trap,
    armed: AtomicBool,
    calls: AtomicU64,
    sprung: AtomicU64,
    serial: AtomicU64,
    stored: Mutex<BTreeSet<u64>>,
    notices: Mutex<Vec<u64>>,
}

/// The policy, mapper and clock, which report to the rig.
#[derive(Clone)]
pub struct Wire(Weak<Rig>);

impl Wire {
    fn pass(&self, site: Site) {
        if let Some(rig) = self.0.upgrade() {
            rig.pass(site);
        }
    }

    fn visit(&self, site: Site, way: Way<Tracked, Tracked>) {
        self.pass(site);
        assert_belongs(way.key().id(), way.value());
        way.touch();
    }
}

impl Policy<Tracked, Tracked> for Wire {
    type SetState = ();
    type SlotState = ();

    fn on_insert(&self, way: Way<Tracked, Tracked>, _hash: u64) {
        self.visit(Site::OnInsert, way);
    }

    fn on_update(&self, way: Way<Tracked, Tracked>, _hash: u64) {
        self.visit(Site::OnUpdate, way);
    }

    fn on_hit(&self, way: Way<Tracked, Tracked>, _hash: u64) {
        self.visit(Site::OnHit, way);
    }

    fn on_remove(&self, way: Way<Tracked, Tracked>, _cause: RemovalCause) {
        self.visit(Site::OnRemove, way);
    }

    fn rank(&self, way: Way<Tracked, Tracked>) -> Option<u64> {
        self.pass(Site::Rank);
        assert_belongs(way.key().id(), way.value());
        Some(way.stamp())
    }

    fn victim(&self, set: Set<Tracked, Tracked>, incoming: Option<u64>) -> Option<usize> {
        let victim = Lru.victim(set, incoming);
        self.pass(Site::Victim);
        victim
    }
}

impl SetMapper<Tracked> for Wire {
    fn set_of(&self, key: &Tracked, _hash: u64, sets: usize) -> usize {
        self.pass(Site::Mapper);
        key.id() as usize % sets
    }
}

impl Clock for Wire {
    fn now(&self) -> Duration {
        self.pass(Site::Clock);
        self.0.upgrade().unwrap().clock.now()
    }
}

#[track_caller]
pub fn assert_belongs(key: u64, value: &Tracked) {
    assert_eq!(value.id() % KEY_SPACE, key, "another key's value");
}

/// Key 9 is heavier than the whole budget.
fn weight_of(key: &Tracked) -> u64 {
    [1, 2, 1, 2, 3, 1, 2, 6, 3, MAX_WEIGHT + 1][key.id() as usize % 10]
}

impl Rig {
    pub fn new(trap: Trap, has_services: bool) -> Arc<Self> {
        Arc::new_cyclic(|rig| {
            let wire = Wire(rig.clone());
            let [traits, weigher, expiry, listener] = [(); 4].map(|()| wire.clone());
            let mut builder = Cache::builder().sets(2).ways(3).clock(wire.clone());
            if has_services {
                builder = (builder.record_stats().max_weight(MAX_WEIGHT))
                    .refresh_after(REFRESH_AFTER)
                    .weigher(move |key, _| {
                        weigher.pass(Site::Weigher);
                        weight_of(key)
                    })
                    .expire_after(move |_, _| {
                        expiry.pass(Site::ExpireAfter);
                        Some(TIME_TO_LIVE)
                    })
                    .eviction_listener(move |key: &Tracked, value: &Tracked, _| {
                        let rig = listener.0.upgrade().unwrap();
                        rig.notices.lock().unwrap().push(value.id());
                        rig.pass(Site::Listener);
                        assert_belongs(key.id(), value);
                    });
            }
            let builder = builder.policy(wire.clone()).mapper(wire);
            Self {
                cache: builder.hasher(ConstantHasher).build().unwrap(),
                clock: ManualClock::new(),
                has_services,
                tracker: Tracker::with_hook(move |call| traits.pass(Site::Trait(call))),
                trap,
                armed: AtomicBool::new(false),
                calls: AtomicU64::new(0),
                sprung: AtomicU64::new(0),
                serial: AtomicU64::new(0),
                stored: Mutex::default(),
                notices: Mutex::default(),
            }
        })
    }

    pub fn key(&self, id: u64) -> Tracked {
        self.tracker.track(id)
    }

    pub fn value(&self, key: u64) -> Tracked {
        self.tracker.track(self.fresh_number() * KEY_SPACE + key)
    }

    pub fn fresh_number(&self) -> u64 {
        self.serial.fetch_add(1, Relaxed)
    }

    /// How often the trap has sprung.
    pub fn sprung(&self) -> u64 {
        self.sprung.load(Relaxed)
    }

    pub fn pass(&self, site: Site) {
        // A second panic out of a destructor aborts any Rust program.
        if site != self.trap.site || !self.armed.load(Relaxed) || thread::panicking() {
            return;
        }
        if self.trap.calls.contains(&self.calls.fetch_add(1, Relaxed)) {
            self.sprung.fetch_add(1, Relaxed);
            self.armed.store(false, Relaxed);
            let outcome = catch(|| (self.trap.action)(self));
            self.armed.store(true, Relaxed);
            outcome.unwrap_or_else(|message| std::panic::resume_unwind(Box::new(message)));
        }
    }

    /// Runs one call with the trap armed, and checks what it leaves behind.
    pub fn attempt(&self, call: impl FnOnce()) -> Result<(), String> {
        self.armed.store(true, Relaxed);
        let outcome = catch(call);
        self.armed.store(false, Relaxed);

        let mut keys = BTreeSet::new();
        for (key, value) in &self.cache.pin() {
            assert!(keys.insert(key.id()), "{key:?} is in two ways");
            assert_belongs(key.id(), value);
            self.stored.lock().unwrap().insert(value.id());
        }
        assert!(self.cache.weight() <= MAX_WEIGHT, "over the budget");
        outcome
    }

    /// Checks that the cache still works, and that its books balance.
    pub fn audit(self: Arc<Self>) {
        let cache = &self.cache;
        check_invariants(cache);
        assert_eq!(self.tracker.live(), 2 * cache.len(), "undropped values");
        if self.has_services {
            let weights = cache.pin().iter().map(|(key, _)| weight_of(key)).sum();
            assert_eq!(cache.weight(), weights);
        }
        cache.clear();
        for id in 0..9 {
            let loaded = cache.get_or_insert_with(&self.key(id), || self.value(id));
            assert_eq!(cache.remove(&self.key(id)), Some(loaded));
        }
        assert_eq!((cache.len(), cache.weight()), (0, 0));
        if self.has_services {
            let notices = self.notices.lock().unwrap();
            let distinct: BTreeSet<_> = notices.iter().copied().collect();
            assert_eq!(distinct.len(), notices.len(), "a notice came twice");
            let stored = self.stored.lock().unwrap();
            assert!(distinct.is_superset(&stored), "a notice never came");
        }
        let tracker = self.tracker.clone();
        drop(self);
        tracker.assert_all_dropped();
    }
}
