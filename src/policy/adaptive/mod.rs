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

use super::{Policy, Set, Way};
use crate::RemovalCause;
use ghosts::Ghosts;
use ranks::Ranks;
use sampler::Sampler;
use stamp::{Class, Stamp, TURN, Usage};
use statistics::Statistics;

/// The default policy: it learns from the traffic which entries are worth their place.
///
/// It measures how often keys come back, by how often they were used and how long ago, and evicts
/// the way that promises the fewest hits for the time it would stay. So it resists scans, keeps
/// part of a loop that does not fit, and moves between recency and frequency as the traffic does.
/// There is nothing to tune.
///
/// A new key is always admitted, and a hit on a warm key writes nothing. The policy takes about 5
/// bytes per entry, all allocated when the cache is built. The sets share what is learned, but a
/// key only ever evicts from its own set.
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
/// A policy that wraps this one must forward every method, [`prepare`](Policy::prepare) included.
#[derive(Default)]
pub struct Adaptive {
    /// How far one admission moves its set's clock.
    tick: u64,
    sampler: Sampler,
    ghosts: Ghosts,
    statistics: Statistics,
    ranks: Ranks,
}

impl Adaptive {
    /// Notes that a key with this past was asked for again, and returns its new class.
    #[inline]
    fn reuse(&self, set: usize, now: u64, past: Usage) -> Class {
        if self.sampler.draw(set, now).counts_reuses() {
            self.statistics.count_reuse(past);
        }
        past.class_after_use().min(self.statistics.top_class())
    }

    #[inline(never)]
    fn restamp(&self, set: usize, now: u64, stamp: Stamp, hash: u64) -> Stamp {
        Stamp::new(now, self.reuse(set, now, stamp.usage(now)), hash)
    }

    /// Counts the keys that could be reused now, whether they are in the set or its ghosts.
    #[cold]
    fn take_census<K, V>(&self, set: Set<'_, K, V>, now: u64) {
        let residents = set.iter().map(|way| Stamp(way.stamp()).usage(now));
        let keys = residents.chain(self.ghosts.of_set(set.index(), now));
        self.statistics.count_waiting(keys);
    }

    #[cold]
    fn learn(&self) {
        self.ranks.update(&self.statistics.read_and_fade());
    }
}

impl<K, V> Policy<K, V> for Adaptive {
    type SetState = ();
    type SlotState = ();

    fn prepare(&mut self, sets: usize, ways: usize) -> Result<(), TryReserveError> {
        let ways = ways.max(1);
        let sampler = Sampler::new(sets, ways);
        *self = Self {
            tick: TURN / ways as u64,
            ghosts: Ghosts::new(sets, ways)?,
            statistics: Statistics::new(&sampler)?,
            ranks: Ranks::new()?,
            sampler,
        };
        self.learn();
        Ok(())
    }

    #[inline]
    fn on_insert(&self, way: Way<'_, K, V>, hash: u64) {
        let set = way.set();
        let now = set.advance(self.tick);
        let class = match self.ghosts.take(set.index(), now, hash) {
            Some(past) => self.reuse(set.index(), now, past),
            None => Class::NEW,
        };
        way.set_stamp(Stamp::new(now, class, hash).0);

        let draw = self.sampler.draw(set.index(), now);
        if draw.takes_census() {
            self.take_census(set, now);
        }
        if draw.learns() {
            self.learn();
        }
    }

    #[inline]
    fn on_hit(&self, way: Way<'_, K, V>, hash: u64) {
        let (stamp, now) = (Stamp(way.stamp()), way.set().clock());
        if !stamp.is_warm(now) {
            way.set_stamp(self.restamp(way.set().index(), now, stamp, hash).0);
        }
    }

    /// A key that was invalidated or has expired is as popular as before, so any cause leaves a
    /// ghost.
    #[inline]
    fn on_remove(&self, way: Way<'_, K, V>, _cause: RemovalCause) {
        let set = way.set();
        self.ghosts
            .add(set.index(), set.clock(), Stamp(way.stamp()));
    }

    #[inline]
    fn victim(&self, set: Set<'_, K, V>, _incoming: Option<u64>) -> Option<usize> {
        let stamps = set.iter().map(|way| (way.index(), Stamp(way.stamp())));
        self.ranks.lowest(stamps, set.clock())
    }
}

impl fmt::Debug for Adaptive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Adaptive").finish_non_exhaustive()
    }
}
