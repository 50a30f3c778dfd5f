//! The default policy. It ranks entries by hit density, as the LHD policy does.
//!
//! Time is counted in *turns*: as many admissions as would fill the cache. Each way's [stamp](stamp)
//! holds when its key was last used, and a class for how often. [Ghosts](ghosts) keep the same for keys
//! that have left. From a [sample](sampling) of reuses and waits, the [statistics](statistics) learn how
//! soon keys of each class and age come back, and the [ranks](ranks) turn that into the hits that an entry
//! can be expected to earn. A [clock hand](hand) looks for a way of low rank, and a [window](window) keeps
//! it away from the newest keys. `docs/hit-ratio.md` has the measurements.
//!
//! All state here only steers evictions and publishes no other memory, so every access is relaxed
//! and a racing update may be lost. Nothing drifts: stamps and ghosts are overwritten whole, and
//! the statistics fade.

mod bearings;
mod clock;
mod ghosts;
mod hand;
mod local;
mod native;
mod ranks;
mod restart;
mod sampling;
mod stamp;
mod statistics;
mod window;

use std::collections::TryReserveError;
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

use super::{BuiltIn, Policy, RemovalCause, Set, Sizing, Way};
use crate::reclaim::OnceBox;
use crate::support::defaults;
use crate::table::{self, Eligible};
use clock::SharedClock;
use ghosts::Ghosts;
use ranks::Ranks;
use sampling::Draw;
use stamp::{Class, Moment, Stamp, Usage};
use statistics::{Event, Statistics};

pub(crate) use bearings::Bearings;
pub(crate) use hand::Wanted;
pub(crate) use local::Local;
pub(crate) use native::{Native, Pace};
pub(crate) use restart::{Appraiser, Restorer};
pub(crate) use stamp::TURN;

/// What is added to the rank of a key in the window, so that all others go first.
const YOUNG_RANK: u32 = 1 << 20;

/// The default policy: it learns from the traffic which entries are worth their place.
///
/// It measures how often keys come back, by how often they were used and how long ago, and evicts
/// the way that promises the fewest hits for the time it would stay. So it resists scans, keeps
/// part of a loop that does not fit, and moves between recency and frequency as the traffic does.
/// There is nothing to tune.
///
/// A new key is always admitted. On one thread it outlives the admission of the next 1/128 of the
/// capacity or weight budget, unless its own set is full. A hit on a warm key writes nothing.
/// To make room for weight,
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
/// It gets the same ranks, but not the minimum stay of a new key.
#[derive(Default)]
pub struct Adaptive {
    /// How far one admission moves its set's clock in a strict cache, and otherwise 0.
    tick: u64,
    /// Whether it takes fewer censuses as it matures.
    is_thrifty: bool,
    /// The ghosts of a strict cache. Otherwise each stage of the table has its own.
    ghosts: Box<[AtomicU64]>,
    learner: OnceBox<Learner>,
    /// How much has been admitted to sets that share a capacity. They share a clock, so that their ranks
    /// compare. Tenants keep their own.
    clock: CachePadded<SharedClock>,
}

/// What the cache tells the policy about a key that has just entered.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    /// Its part of the cache, in [`TURN`]s.
    pub(crate) share: u64,
    /// The thread's calls since it last admitted a key.
    pub(crate) calls: u64,
}

#[repr(C, align(64))]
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

impl Adaptive {
    /// For the miniatures of a profile. They are so small that half their work would be learning.
    pub(crate) fn thrifty() -> Self {
        Self {
            is_thrifty: true,
            ..Self::default()
        }
    }

    #[inline]
    fn now(&self, set: table::Set<'_>) -> u64 {
        if set.is_strict() {
            crate::support::cold_path();
            return set.clock().load(Relaxed);
        }
        self.clock.now()
    }

    #[inline]
    fn ranks(&self) -> &Ranks {
        &self.learner.get_or_init(Learner::new).ranks
    }

    /// Notes that a key with this past was asked for again, and returns its new class.
    #[inline]
    fn reuse(&self, past: Usage, draw: Draw, local: Option<&Local>) -> Class {
        if let Some(learner) = draw.counts_reuses().then(|| self.learner.get()).flatten() {
            learner
                .statistics
                .count(Event::Reuse, past, local.map(|local| &local.observed));
        }
        past.class_after_use()
    }

    /// Records the use of a key that is not warm.
    #[inline(never)]
    fn restamp(&self, set: table::Set<'_>, way: table::Way<'_>, hash: u64, local: Option<&Local>) {
        let (stamp, now) = (Stamp(set.stamp(way)), self.now(set));
        let class = self.reuse(
            stamp.usage(now),
            Draw::new(set.geometry(), hash, now),
            local,
        );
        match set.short_stamp(way) {
            // The weight class lies in another line, and has not changed.
            Some(short) => short.store(stamp.used(now, class).0 as u16, Relaxed),
            None => set.set_stamp(way, stamp.used(now, class).0),
        }
    }

    #[inline]
    fn hit(&self, set: table::Set<'_>, way: table::Way<'_>, hash: u64, local: Option<&Local>) {
        if !Stamp(set.stamp(way)).is_warm(self.now(set)) {
            self.restamp(set, way, hash, local);
        }
    }

    fn reweigh(set: table::Set<'_>, way: table::Way<'_>, weight: u64) {
        let stamp = Stamp(set.stamp(way));
        if stamp.with_weight(weight).0 != stamp.0 {
            set.set_stamp(way, stamp.with_weight(weight).0);
        }
    }

    #[inline]
    fn ghosts<'a>(&'a self, set: table::Set<'a>) -> Ghosts<'a> {
        match set.is_strict() {
            true => Ghosts(&self.ghosts).of_set(set.geometry(), set.index()),
            false => Ghosts(set.stage().history.get().map_or(&[], |words| words)),
        }
    }

    #[inline]
    fn bearings<'a>(&'a self, set: table::Set<'a>) -> Bearings<'a> {
        Bearings {
            policy: self,
            now: self.now(set),
            ghosts: self.ghosts(set),
        }
    }

    #[inline]
    fn rank_of(ranks: &Ranks, stamp: Stamp, now: Moment, is_for_weight: bool) -> u32 {
        let rank = ranks.of(stamp, now, is_for_weight);
        if !stamp.is_young(now) {
            return rank;
        }
        // Few keys are young, so a branch spares the others the sum.
        crate::support::cold_path();
        rank + YOUNG_RANK
    }

    fn rank_in(&self, set: table::Set<'_>, way: table::Way<'_>, is_for_weight: bool) -> u64 {
        Self::rank_of(
            self.ranks(),
            Stamp(set.stamp(way)),
            Moment::of(self.now(set)),
            is_for_weight,
        )
        .into()
    }

    /// Ties go to the first way, so that equals take turns in one way and leave the others alone,
    /// which is what a loop needs.
    fn victim_in(&self, set: table::Set<'_>, eligible: Eligible) -> Option<usize> {
        let (ranks, now, mut lowest) = (self.ranks(), Moment::of(self.now(set)), u64::MAX);
        for_each_stamp(set, eligible, |way, stamp| {
            let rank = Self::rank_of(ranks, stamp, now, eligible.only_weighed);
            lowest = lowest.min(u64::from(rank) << u32::BITS | way as u64);
        });
        (lowest != u64::MAX).then_some(lowest as u32 as usize)
    }
}

/// Shows `visit` the index and the stamp of each eligible way. Short stamps show by themselves which
/// ways are taken, which spares the lines of the slots.
#[inline]
fn for_each_stamp(set: table::Set<'_>, eligible: Eligible, mut visit: impl FnMut(usize, Stamp)) {
    if eligible.only_weighed || eligible.spared.is_some() || !set.has_short_stamps() {
        return set
            .occupied(eligible)
            .for_each(|way| visit(way.index(), Stamp(set.stamp(way))));
    }
    let mut next = Some(set.stamped_ways(table::StampedWays::START));
    while let Some(mut ways) = next {
        ways.by_ref()
            .for_each(|(way, stamp)| visit(way.index(), Stamp(stamp.into())));
        next = ways.following(set);
    }
}

fn ghost_words(
    sets: usize,
    entries_per_set: usize,
    is_strict: bool,
) -> Result<Box<[AtomicU64]>, TryReserveError> {
    defaults(sets.saturating_mul(Ghosts::words_per_set(sets, entries_per_set, is_strict)))
}

/// The cache calls these only through a policy that wraps this one. Otherwise it takes short cuts.
impl<K, V> Policy<K, V> for Adaptive {
    type SetState = ();
    type SlotState = ();

    fn built_in(&self) -> Option<BuiltIn> {
        Some(BuiltIn::Adaptive)
    }

    fn sizing(&self) -> Sizing {
        Sizing::shared()
    }

    #[inline]
    fn native(&self) -> Option<Native<'_>> {
        Some(Native(self))
    }

    fn prepare(&mut self, sets: usize, ways: usize) -> Result<(), TryReserveError> {
        self.prepare_strict(sets, ways)
    }

    fn on_insert(&self, way: Way<'_, K, V>, hash: u64) {
        self.on_wrapped_insert(way.set().scene, way.raw(), way.entry, hash);
    }

    fn on_update(&self, way: Way<'_, K, V>, hash: u64) {
        self.on_hit(way, hash);
        Self::reweigh(
            way.set().raw(),
            way.raw(),
            way.set().scene.kind.weight(way.entry),
        );
    }

    fn on_hit(&self, way: Way<'_, K, V>, hash: u64) {
        self.hit(way.set().raw(), way.raw(), hash, way.set().scene.local);
    }

    fn on_remove(&self, way: Way<'_, K, V>, cause: RemovalCause) {
        self.bearings(way.set().raw()).remember(
            way.set().raw(),
            Stamp(way.stamp()),
            way.entry.hash(),
            cause,
        );
    }

    fn rank(&self, way: Way<'_, K, V>) -> Option<u64> {
        Some(self.rank_in(
            way.set().raw(),
            way.raw(),
            way.set().scene.eligible.only_weighed,
        ))
    }

    fn victim(&self, set: Set<'_, K, V>, _incoming: Option<u64>) -> Option<usize> {
        self.victim_in(set.raw(), set.scene.eligible)
    }
}

impl Adaptive {
    fn prepare_strict(&mut self, sets: usize, ways: usize) -> Result<(), TryReserveError> {
        let ways = ways.max(1);
        self.tick = TURN / ways as u64;
        self.ghosts = ghost_words(sets, ways, true)?;
        self.learner.get_or_init(Learner::new);
        Ok(())
    }

    fn on_wrapped_insert(
        &self,
        scene: &super::Scene<'_>,
        way: table::Way<'_>,
        entry: table::EntryRef<'_>,
        hash: u64,
    ) {
        // A wrapper may pass on another event as an insert, and that moves no shared clock.
        let (set, arrival) = (
            scene.cover.set(),
            scene.arrival.unwrap_or(Arrival { share: 0, calls: 0 }),
        );
        let stamp = match scene.local {
            Some(local) => self.bearings(set).admit(set, hash, (arrival, false), local),
            None => {
                return set.set_stamp(
                    way,
                    Stamp::new(self.now(set), Class::NEW)
                        .with_weight(scene.kind.weight(entry))
                        .0,
                );
            }
        };
        set.set_stamp(way, stamp.with_weight(scene.kind.weight(entry)).0);
    }
}

impl fmt::Debug for Adaptive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Adaptive").finish_non_exhaustive()
    }
}
