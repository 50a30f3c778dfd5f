//! Keys and values that account for their own drops. They take no lock.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

/// A trait method of [`Tracked`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Call {
    Hash,
    Eq,
    Clone,
    Drop,
}

/// Makes [`Tracked`] values and counts them. Each test has its own; clones share the counts.
#[derive(Clone, Default)]
pub struct Tracker(Arc<Ledger>);

#[derive(Default)]
struct Ledger {
    created: AtomicU64,
    live: AtomicI64,
    /// The sum of the live values' seals. Unlike in `live`, a leak cannot hide a double drop here.
    seals: AtomicU64,
    double_drops: AtomicU64,
    hook: Option<Box<dyn Fn(Call) + Send + Sync>>,
}

impl Tracker {
    pub fn new() -> Self {
        Self::default()
    }

    /// A tracker whose values run `hook` in each [`Call`]. It may panic, block or use a cache.
    pub fn with_hook(hook: impl Fn(Call) + Send + Sync + 'static) -> Self {
        Self(Arc::new(Ledger {
            hook: Some(Box::new(hook)),
            ..Ledger::default()
        }))
    }

    /// A value that hashes and compares as `id` does.
    pub fn track(&self, id: u64) -> Tracked {
        let serial = self.0.created.fetch_add(1, Relaxed);
        self.0.live.fetch_add(1, Relaxed);
        self.0.seals.fetch_add(seal(id, serial), Relaxed);
        Tracked {
            id,
            serial,
            seal: AtomicU64::new(seal(id, serial)),
            tracker: self.clone(),
        }
    }

    /// How many values and clones exist.
    #[track_caller]
    pub fn live(&self) -> usize {
        assert_eq!(self.0.double_drops.load(Relaxed), 0, "double drops");
        usize::try_from(self.0.live.load(Relaxed)).expect("more drops than values")
    }

    /// Checks that each value and clone was dropped exactly once.
    #[track_caller]
    pub fn assert_all_dropped(&self) {
        assert_eq!(self.live(), 0, "values that were never dropped");
        assert_eq!(self.0.seals.load(Relaxed), 0, "a leak and a double drop");
    }

    fn report(&self, call: Call) {
        if let Some(hook) = &self.0.hook {
            hook(call);
        }
    }
}

/// A checksum that is never 0.
fn seal(id: u64, serial: u64) -> u64 {
    let scramble = |bits: u64| (bits ^ bits >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93);
    scramble(scramble(serial + 1) ^ id) | 1
}

/// A key or value from [`Tracker::track`]. Any use after its drop panics.
pub struct Tracked {
    id: u64,
    serial: u64,
    /// Matches the two fields above until the drop clears it.
    seal: AtomicU64,
    tracker: Tracker,
}

impl Tracked {
    #[track_caller]
    pub fn id(&self) -> u64 {
        assert!(self.is_intact(), "a value was used after its drop");
        self.id
    }

    fn is_intact(&self) -> bool {
        self.seal.load(Relaxed) == seal(self.id, self.serial)
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        let ledger = &self.tracker.0;
        if !self.is_intact() {
            ledger.double_drops.fetch_add(1, Relaxed);
            // Makes up for the second drop of the field, so that the ledger lives to tell.
            std::mem::forget(self.tracker.clone());
            return;
        }
        ledger.seals.fetch_sub(self.seal.swap(0, Relaxed), Relaxed);
        ledger.live.fetch_sub(1, Relaxed);
        self.tracker.report(Call::Drop);
    }
}

impl Clone for Tracked {
    fn clone(&self) -> Self {
        self.tracker.report(Call::Clone);
        self.tracker.track(self.id())
    }
}

impl Hash for Tracked {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.tracker.report(Call::Hash);
        state.write_u64(self.id());
    }
}

impl PartialEq for Tracked {
    fn eq(&self, other: &Self) -> bool {
        self.tracker.report(Call::Eq);
        self.id() == other.id()
    }
}

impl Eq for Tracked {}

/// Lets a plain `u64` look up a tracked key.
impl waycache::Equivalent<Tracked> for u64 {
    fn equivalent(&self, key: &Tracked) -> bool {
        key.tracker.report(Call::Eq);
        *self == key.id()
    }
}

impl fmt::Debug for Tracked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Tracked({})", self.id)
    }
}
