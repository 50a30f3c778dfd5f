//! The default policy. `docs/hit-ratio.md` explains the design and gives the measurements.
//!
//! All state here only steers evictions and publishes no other memory, so every access is relaxed
//! and a racing update may be lost. Nothing drifts: stamps and ghosts are overwritten whole, and
//! the statistics fade.

mod ghosts;
mod ranks;
mod sampler;
mod stamp;
mod statistics;

use std::collections::TryReserveError;
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::state::defaults;
use super::{Policy, RemovalCause, Set, Sizing, States, Way};
use crate::reclaim::OnceBox;
use crate::support::cold_path;
use crate::table::{self, Eligible, Geometry, StampCell, StampWidth};
use ghosts::Ghosts;
use ranks::Ranks;
use sampler::{Draw, observed_entries};
use stamp::{Class, Moment, Stamp, Usage};
use statistics::Statistics;

pub(crate) use stamp::TURN;

/// Hits do not move the clock, so a cache that seldom misses cannot tell keys in use from stale ones,
/// and hardly learns. Two things show that: a warm key that comes back after its eviction, and new keys
/// that evict each other among many hits. Such an admission counts for up to this many.
const HASTE: u64 = 24;

/// The default policy: it learns from the traffic which entries are worth their place.
///
/// It measures how often keys come back, by how often they were used and how long ago, and evicts
/// the way that promises the fewest hits for the time it would stay. So it resists scans, keeps
/// part of a loop that does not fit, and moves between recency and frequency as the traffic does.
/// There is nothing to tune.
///
/// A new key is always admitted, and a hit on a warm key writes nothing. To make room for weight,
/// it prefers entries that take much of it for their hits. It takes about 5 bytes per entry: in a
/// strict cache when that is built, and otherwise from the first eviction on.
///
/// ```
/// use waycache::{Cache, policy::Adaptive};
///
/// let cache = Cache::builder().capacity(100).policy(Adaptive::default()).build()?;
/// cache.insert(0, "in use");
/// cache.get(&0);
/// for key in 1..1_000 {
///     cache.insert(key, "scanned once");
/// }
/// assert_eq!(cache.get(&0), Some("in use"));
/// # Ok::<(), waycache::BuildError>(())
/// ```
///
/// A policy that wraps this one must forward the hooks and [`prepare`](Policy::prepare). To share
/// the capacity among the sets, it forwards [`sizing`](Policy::sizing) and [`rank`](Policy::rank) too.
#[derive(Default)]
pub struct Adaptive {
    /// How far one admission moves its set's clock in a strict cache.
    tick: u64,
    /// The ghosts of a strict cache. Otherwise each stage of the table has its own.
    ghosts: Box<[AtomicU64]>,
    learner: OnceBox<Learner>,
}

/// The ranks of all stamps at one time, for an eviction that is not for weight.
///
/// It is not exported, so no other policy can offer one.
#[derive(Clone, Copy)]
#[allow(missing_debug_implementations)]
pub struct Ranking<'a>(&'a Ranks, Moment);

impl Ranking<'_> {
    #[inline(always)]
    pub(crate) fn of(self, stamp: u64) -> u64 {
        self.0.of(Stamp(stamp), self.1, false)
    }
}

struct Learner {
    statistics: Statistics,
    ranks: Ranks,
}

impl Learner {
    fn new() -> Self {
        let learner = Self {
            statistics: Statistics::default(),
            ranks: Ranks::new(),
        };
        learner.learn(0);
        learner
    }

    #[cold]
    fn learn(&self, observed_entries: usize) {
        self.ranks
            .update(&self.statistics.read_and_fade(observed_entries));
    }
}

/// Sets that share a capacity share a clock, so that their ranks compare. Tenants keep their own.
#[inline(always)]
fn now<K, V>(set: Set<'_, K, V>) -> u64 {
    if set.geometry().is_strict() {
        set.clock()
    } else {
        set.turnover()
    }
}

impl Adaptive {
    /// Notes that a key with this past was asked for again, and returns its new class.
    #[inline]
    fn reuse(&self, past: Usage, draw: Draw) -> Class {
        if let Some(learner) = draw.counts_reuses().then(|| self.learner.get()).flatten() {
            learner.statistics.count_reuse(past);
        }
        past.class_after_use()
    }

    #[inline(always)]
    fn touch(&self, cell: StampCell, geometry: &Geometry, now: u64, hash: u64) {
        if !Stamp(cell.get()).is_warm(now) {
            self.restamp(cell, geometry, now, hash);
        }
    }

    #[cold]
    #[inline(never)]
    fn restamp(&self, cell: StampCell, geometry: &Geometry, now: u64, hash: u64) {
        let stamp = Stamp(cell.get());
        let class = self.reuse(stamp.usage(now), Draw::new(geometry, hash, now));
        cell.set(Stamp::new(now, class, stamp.lightness()).0);
    }

    #[inline(always)]
    fn ghosts<'a, K, V>(&'a self, set: Bare<'a, K, V>) -> Ghosts<'a> {
        match set.geometry().is_strict() {
            true => Ghosts(&self.ghosts).of_set(set.geometry(), set.index()),
            false => Ghosts(set.attachment().history.get().map_or(&[], |words| words)),
        }
    }

    /// Counts the keys that could be reused now: those in the set, and its part of the ghosts.
    #[cold]
    #[inline(never)]
    fn take_census<K, V>(&self, set: Bare<'_, K, V>, now: u64, learns: bool) {
        let (Some(learner), geometry) = (self.learner.get(), set.geometry()) else {
            return;
        };
        let residents =
            (set.occupied(Eligible::default())).map(|way| Stamp(way.stamp()).usage(now));
        let ghosts = match geometry.is_strict() {
            true => self.ghosts(set),
            false => self.ghosts(set).of_set(geometry, set.index()),
        };
        learner
            .statistics
            .count_waiting(residents.chain(ghosts.iter(now)));
        if learns {
            learner.learn(observed_entries(geometry));
        }
    }
}

/// A set without its scene, which then need not be built.
type Bare<'a, K, V> = table::Set<'a, K, V, States<(), ()>>;

#[cold]
fn start_history(states: &States<(), ()>, geometry: &Geometry) {
    let words = || ghost_words(geometry.sets(), geometry.entries_per_set(), false);
    states.history.get_or_init(|| words().unwrap_or_default());
}

fn ghost_words(
    sets: usize,
    entries_per_set: usize,
    is_strict: bool,
) -> Result<Box<[AtomicU64]>, TryReserveError> {
    defaults(sets.saturating_mul(Ghosts::words_per_set(sets, entries_per_set, is_strict)))
}

impl<K, V> Policy<K, V> for Adaptive {
    type SetState = ();
    type SlotState = ();

    fn sizing(&self) -> Sizing {
        Sizing::shared()
    }

    fn stamp_width(&self, is_weighted: bool) -> StampWidth {
        match is_weighted {
            true => StampWidth::Full,
            false => StampWidth::Short,
        }
    }

    fn prepare(&mut self, sets: usize, ways: usize) -> Result<(), TryReserveError> {
        let ways = ways.max(1);
        self.tick = TURN / ways as u64;
        self.ghosts = ghost_words(sets, ways, true)?;
        self.learner.get_or_init(Learner::new);
        Ok(())
    }

    #[inline]
    fn on_insert(&self, way: Way<'_, K, V>, hash: u64) {
        let (set, geometry) = (way.set(), way.set().geometry());
        let now = if geometry.is_strict() {
            set.advance(self.tick)
        } else {
            set.turnover()
        };
        let draw = Draw::new(geometry, hash, now);
        let past = self.ghosts(set.raw()).take(hash, now);
        let set_turns = match set.arrival().filter(|_| !geometry.is_strict()) {
            None => self.tick,
            Some(arrival) => {
                let mut haste = arrival.calls_beside_churn / 2;
                if let Some(past) = past.filter(|past| past.age < 2 * TURN) {
                    arrival.regret();
                    haste = if past.is_warm() { HASTE } else { haste };
                }
                if haste > 1 {
                    let hasty = (arrival.share() * haste.min(HASTE)).min(TURN / 4);
                    arrival.set_share(hasty.max(arrival.share()));
                }
                arrival.share().saturating_mul(geometry.sets() as u64)
            }
        };
        let class = past.map_or(Class::NEW, |past| self.reuse(past, draw));
        way.set_stamp(Stamp::new(now, class, Stamp::lightness_of(way.weight())).0);

        if draw.takes_census(set_turns) {
            self.take_census(set.raw(), now, draw.learns(set_turns, geometry));
        }
    }

    #[inline(always)]
    fn on_update(&self, way: Way<'_, K, V>, hash: u64) {
        self.on_hit(way, hash);
        if way.weight() > 0 {
            let stamp = Stamp(way.stamp()).with_lightness(Stamp::lightness_of(way.weight()));
            if stamp.0 != way.stamp() {
                way.set_stamp(stamp.0);
            }
        }
    }

    #[inline(always)]
    fn on_hit(&self, way: Way<'_, K, V>, hash: u64) {
        let set = way.set();
        match way.usual_stamp_cell() {
            Some(cell) => self.touch(cell, set.geometry(), set.turnover(), hash),
            None => {
                cold_path();
                self.touch(way.stamp_cell(), set.geometry(), now(set), hash);
            }
        }
    }

    /// A key that was invalidated or has expired is as popular as before, so any cause leaves a
    /// ghost. But a cache that never evicts needs none.
    #[inline]
    fn on_remove(&self, way: Way<'_, K, V>, cause: RemovalCause) {
        let (set, now) = (way.set(), now(way.set()));
        let geometry = set.geometry();
        if set.states().history.get().is_none()
            && cause == RemovalCause::Size
            && !geometry.is_strict()
        {
            start_history(set.states(), geometry);
        }
        (self.ghosts(set.raw())).add(way.kept_hash(), Stamp(way.stamp()).usage(now), now);
    }

    #[inline]
    fn rank(&self, way: Way<'_, K, V>) -> Option<u64> {
        let (ranks, now) = (&self.learner.get()?.ranks, Moment::of(now(way.set())));
        Some(ranks.of(Stamp(way.stamp()), now, way.set().is_for_weight()))
    }

    #[inline(always)]
    fn ranking(&self, turnover: &AtomicU64) -> Option<Ranking<'_>> {
        let turnover = turnover.load(Relaxed);
        Some(Ranking(&self.learner.get()?.ranks, Moment::of(turnover)))
    }

    /// Ties go to the first way, so that equals take turns in one way and leave the others alone,
    /// which is what a loop needs.
    // Inlined into a write, the loop runs out of registers.
    #[inline(never)]
    fn victim(&self, set: Set<'_, K, V>, _incoming: Option<u64>) -> Option<usize> {
        let (ranks, now) = (
            &self.learner.get_or_init(Learner::new).ranks,
            Moment::of(now(set)),
        );
        match set.is_for_weight() {
            true => set.lowest_by_stamp(|stamp| ranks.of(Stamp(stamp), now, true)),
            false => set.lowest_by_stamp(|stamp| ranks.of(Stamp(stamp), now, false)),
        }
    }
}

impl fmt::Debug for Adaptive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Adaptive").finish_non_exhaustive()
    }
}
