//! The cache that a run uses.

use std::time::Duration;

use waycache::policy::{Adaptive, Lru, Policy};
use waycache::{Cache, ManualClock, RemovalCause};

use crate::bytes::Bytes;
use crate::tracked::{Key, Value, Verbatim};

/// Whether the cache under test is the release, whose docs promise other results in four places.
pub const RELEASED: bool = cfg!(waycache_e0985c0);

/// All times are milliseconds on a manual clock, and this one never comes.
pub const NEVER: u64 = u64::MAX;

pub const CAPACITIES: &[usize] = &[300, 0, 1, 7, 40, 130, 600, 2_000, 20_000];
pub const BUDGETS: &[u64] = &[1_000, 0, 6, 30, 200, 3_000, 50_000];
pub const LIFETIMES: &[u64] = &[20, 0, 1, 10, 50, 300, NEVER];

pub fn duration(millis: u64) -> Duration {
    match millis {
        NEVER => Duration::MAX,
        _ => Duration::from_millis(millis),
    }
}

pub type Subject<P> = Cache<Key, Value, P, waycache::ByHash, Verbatim>;

pub trait AnyPolicy:
    Policy<Key, Value, SetState: Send + Sync, SlotState: Send + Sync> + Default + Send + Sync + 'static
{
}

impl AnyPolicy for Adaptive {}

impl AnyPolicy for Lru {}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Size {
    Unbounded,
    Capacity(usize),
    Weight(u64),
    Both(usize, u64),
    Strict {
        sets: usize,
        ways: usize,
        budget: Option<u64>,
    },
}

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub size: Size,
    /// `Lru` stands in for the default policy, which has other state to move when a table grows.
    pub lru: bool,
    pub time_to_live: Option<u64>,
    pub time_to_idle: Option<u64>,
    pub expire_after: bool,
    pub refresh_after: Option<u64>,
    pub listener_calls: bool,
    pub load_timeout: Option<u64>,
    pub release_promptly: bool,
    #[cfg_attr(waycache_e0985c0, expect(dead_code))]
    initial_capacity: Option<usize>,
    /// Whether the size is given by `max_capacity`, where that can say it.
    as_in_moka: bool,
    #[cfg_attr(waycache_e0985c0, expect(dead_code))]
    pub profiles: bool,
}

impl Settings {
    /// It begins with the same bytes for the release, so that a seed means the same cache there.
    pub fn new(bytes: &mut Bytes) -> Self {
        let (capacity, budget) = (bytes.pick(CAPACITIES), bytes.pick(BUDGETS));
        let size = match bytes.below(8) {
            0..3 => Size::Unbounded,
            3..5 => Size::Capacity(capacity),
            5 => Size::Weight(budget),
            6 => Size::Both(capacity, budget),
            _ => Size::Strict {
                sets: bytes.pick(&[1, 2, 5, 16]),
                ways: bytes.pick(&[1, 2, 8, 32, 40]),
                budget: bytes.one_in(3).then_some(budget),
            },
        };
        let mut maybe = |odds, choices| Some(bytes.pick(choices)).filter(|_| bytes.one_in(odds));
        Self {
            size,
            time_to_live: maybe(3, &[40, 400]),
            time_to_idle: maybe(4, &[25, 250]),
            refresh_after: maybe(2, &[10, 0, 30]),
            load_timeout: maybe(3, &[5, 20, 100]).filter(|_| !RELEASED),
            initial_capacity: maybe(4, &[0, 50, 1_000])
                .filter(|_| !matches!(size, Size::Strict { .. }))
                .map(|entries| entries as usize),
            expire_after: bytes.one_in(5),
            listener_calls: bytes.one_in(2),
            release_promptly: bytes.one_in(4) && !RELEASED,
            as_in_moka: bytes.one_in(3),
            lru: bytes.one_in(4) && !matches!(size, Size::Capacity(_) | Size::Both(..)),
            profiles: !RELEASED && bytes.one_in(3),
        }
    }

    pub fn capacity(&self) -> usize {
        match self.size {
            Size::Unbounded | Size::Weight(_) => usize::MAX,
            Size::Capacity(capacity) | Size::Both(capacity, _) => capacity,
            Size::Strict { sets, ways, .. } => sets * ways,
        }
    }

    pub fn budget(&self) -> Option<u64> {
        match self.size {
            Size::Unbounded | Size::Capacity(_) => None,
            Size::Weight(budget) | Size::Both(_, budget) => Some(budget),
            Size::Strict { budget, .. } => budget,
        }
    }

    pub fn is_strict(&self) -> bool {
        matches!(self.size, Size::Strict { .. })
    }

    pub fn build<P: AnyPolicy>(
        &self,
        clock: &ManualClock,
        listener: impl Fn(&Key, &Value, RemovalCause) + Send + Sync + 'static,
    ) -> Subject<P> {
        let mut builder = Cache::<Key, Value>::builder()
            .clock(clock.clone())
            .record_stats()
            .eviction_listener(listener);
        builder = match (self.size, self.as_in_moka) {
            (Size::Unbounded, true) if !RELEASED => builder.max_capacity(u64::MAX),
            (Size::Unbounded, _) => builder.unbounded(),
            (Size::Capacity(capacity), true) => builder.max_capacity(capacity as u64),
            (Size::Capacity(capacity), false) => builder.capacity(capacity),
            (Size::Weight(budget), true) => builder.max_capacity(budget),
            (Size::Weight(budget), false) => builder.max_weight(budget),
            (Size::Both(capacity, budget), _) => builder.capacity(capacity).max_weight(budget),
            (Size::Strict { sets, ways, budget }, _) => match budget {
                Some(budget) => builder.sets(sets).ways(ways).max_weight(budget),
                None => builder.sets(sets).ways(ways),
            },
        };
        if self.budget().is_some() {
            builder = builder.weigher(|_, value| value.label().weight());
        }
        if let Some(millis) = self.time_to_live {
            builder = builder.time_to_live(duration(millis));
        }
        if let Some(millis) = self.time_to_idle {
            builder = builder.time_to_idle(duration(millis));
        }
        if let Some(millis) = self.refresh_after {
            builder = builder.refresh_after(duration(millis));
        }
        if self.expire_after {
            builder = builder.expire_after(|_, value| value.label().lifetime().map(duration));
        }
        #[cfg(not(waycache_e0985c0))]
        {
            if let Some(millis) = self.load_timeout {
                builder = builder.load_timeout(duration(millis));
            }
            if let Some(entries) = self.initial_capacity {
                builder = builder.initial_capacity(entries);
            }
            if self.release_promptly {
                builder = builder.release_promptly();
            }
            if self.profiles {
                builder = builder.record_profile();
            }
            builder = builder.huge_pages(self.as_in_moka);
        }
        let builder = builder.policy(P::default()).hasher(Verbatim::default());
        builder.build().unwrap()
    }
}
