//! The default policy as the cache runs it: on short stamps, and without building views.
//!
//! Beyond what a wrapped [`Adaptive`] does, it keeps the stamp of a vacant way at 0, keeps the window,
//! and finds victims with the hand.

use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

use super::hand::Wanted;
use super::local::Local;
use super::stamp::{Class, Moment, Stamp};
use super::window::{Newcomer, most_keys, serial_of};
use super::{Adaptive, Arrival, Bearings};
use crate::policy::RemovalCause;
use crate::reclaim::Hazard;
use crate::support::cold_path;
use crate::table::{Eligible, EntryRef, InHand, Layers, Set, Stage, Way, Writer};

/// Under a weight budget one admission may need no victim and the next several, so this many released
/// keys stay candidates.
const SPARE_CANDIDATES: usize = 4;

/// How soon a new key may meet an eviction.
#[derive(Clone, Copy)]
pub(crate) struct Pace {
    /// Whether the limits of entries and of weight are near. If neither is, the key needs no protection.
    nearness: (bool, bool),
    /// Whether its own write is known to evict, and so to take a key from the window.
    evicts: bool,
}

impl Pace {
    #[inline]
    pub(crate) fn new((by_entries, by_weight): (bool, bool), evicts: bool, set: Set<'_>) -> Self {
        // A single set is full whenever the cache is, and then the policy is asked for that set.
        let nearness = (by_entries & (by_weight | set.has_peers()), by_weight);
        Self { nearness, evicts }
    }
}

/// It is not exported, so no other policy can offer one.
#[derive(Clone, Copy)]
#[allow(missing_debug_implementations)]
pub struct Native<'a>(pub(super) &'a Adaptive);

impl<'a> Native<'a> {
    /// `local` is asked only if the key is not warm.
    #[inline]
    pub(crate) fn on_hit<'l>(
        self,
        set: Set<'_>,
        way: Way<'_>,
        hash: u64,
        local: impl FnOnce() -> Option<&'l Local>,
    ) {
        let is_warm = |short: &AtomicU16, now: u64| Stamp(short.load(Relaxed).into()).is_warm(now);
        let is_warm = match set.short_stamp_unless_strict(way) {
            Some(short) => is_warm(short, self.0.clock.now()),
            None => {
                cold_path();
                set.short_stamp(way)
                    .is_some_and(|short| is_warm(short, self.0.now(set)))
            }
        };
        if !is_warm {
            cold_path();
            // Passing `set` and `way` themselves on would make every hit keep all their parts.
            self.0.restamp(
                set.stage().set(set.index()),
                way.in_its_block(),
                hash,
                local(),
            );
        }
    }

    #[inline]
    pub(crate) fn on_reweigh(self, set: Set<'_>, way: Way<'_>, weight: u64) {
        Adaptive::reweigh(set, way, weight);
    }

    /// For the changes to `set`, and to any set that shares a capacity with it.
    #[inline]
    pub(crate) fn bearings(self, set: Set<'a>) -> Bearings<'a> {
        self.0.bearings(set)
    }

    /// A vacant way of `set`, if it has one.
    #[inline]
    pub(crate) fn vacant_way(self, set: Set<'_>) -> Option<Way<'_>> {
        match set.unstamped_way() {
            Some(way) if !way.is_occupied() => return Some(way),
            // The entry is just being admitted, or its predecessor's removal has wiped its stamp.
            Some(way) => self.mend_stamp(set, way),
            None => {}
        }
        set.vacant_way()
    }

    #[cold]
    fn mend_stamp(self, set: Set<'_>, way: Way<'_>) {
        let stamp = Stamp::new(self.0.now(set), Class::NEW).0 as u16;
        set.short_stamp(way)
            .inspect(|short| _ = short.compare_exchange(0, stamp, Relaxed, Relaxed));
    }

    pub(crate) fn victim(self, set: Set<'_>, eligible: Eligible) -> Option<usize> {
        self.0.victim_in(set, eligible)
    }

    pub(crate) fn rank(self, set: Set<'_>, way: Way<'_>, is_for_weight: bool) -> u64 {
        self.0.rank_in(set, way, is_for_weight)
    }
}

impl Bearings<'_> {
    /// An admission needs the key's ghost last, and would otherwise wait for it.
    #[inline]
    pub(crate) fn prefetch(self, hash: u64) {
        self.ghosts.prefetch(hash);
    }

    #[inline(always)]
    pub(crate) fn on_insert<L: Layers>(
        self,
        writer: &Writer<'_, L>,
        (set, way, identity): (Set<'_>, Way<'_>, u64),
        (hash, weight): (u64, u64),
        (arrival, pace): (Arrival, Pace),
        local: &Local,
    ) {
        // An eviction takes the key that an admission has released. So released keys pile up only when
        // nothing is evicted.
        let spare = if weight > 0 { SPARE_CANDIDATES } else { 0 };
        if !pace.evicts && local.window.has_released(spare) {
            release(writer, set.stage(), spare, local);
        }
        let (by_entries, by_weight) = pace.nearness;
        let stamp = self.admit(set, hash, (arrival, by_entries | by_weight), local);
        // With both limits near, light keys take their share of the one, and heavy keys of the other.
        local
            .window
            .advance(arrival.share >> u32::from(by_entries & by_weight));
        if by_entries | by_weight {
            let most = || most_keys(set.geometry());
            local.window.push(set.index(), way.index(), identity, most);
        }
        set.set_stamp(way, stamp.with_weight(weight).0);
    }

    /// With `is_vacant`, no other entry has taken the way in the same step.
    #[inline(always)]
    pub(crate) fn on_remove(
        self,
        set: Set<'_>,
        way: Way<'_>,
        entry: EntryRef<'_>,
        cause: RemovalCause,
        is_vacant: bool,
    ) {
        let Some(short) = set.short_stamp(way) else {
            return;
        };
        let stamp = Stamp(short.load(Relaxed).into());
        if is_vacant {
            short.store(0, Relaxed);
        }
        self.remember(set, stamp, entry.hash(), cause);
    }

    /// A victim from any set of the stage of `home`, which is the table's current one and is not strict.
    /// `None` means that the stamps show none, or that the way has changed. It uses one hazard pointer at
    /// a time.
    #[inline]
    pub(crate) fn find_victim<'g>(
        self,
        home: Set<'g>,
        wanted: Wanted,
        local: &Local,
        hazard: impl Fn() -> Hazard<'g>,
    ) -> Option<(Set<'g>, InHand<'g>)> {
        let (ranks, now) = (self.policy.ranks(), Moment::of(self.now));
        let (threshold, mut best) = (local.hand.begin(wanted), None);
        let newcomer = local.window.pop_candidate();
        if let Some((set, held)) = newcomer.and_then(|newcomer| hold(home, newcomer, hazard())) {
            let stamp = match wanted.is_for_weight {
                true => set.stamp(held.way()),
                false => set.short_stamp(held.way())?.load(Relaxed).into(),
            };
            let rank = ranks.of(Stamp(stamp), now, wanted.is_for_weight);
            let is_eligible = held.entry().is_weighed() || !wanted.is_for_weight;
            // The caller may yet prefer another victim to a light one.
            if wanted.is_for_weight || rank >= threshold {
                end_youth(set, held.way());
            }
            if is_eligible && rank < threshold {
                return Some((set, held));
            }
            best = is_eligible.then_some((set.index(), held.way(), rank));
        }
        let (index, way, _) =
            local
                .hand
                .search(home.stage(), (ranks, now), wanted, threshold, best)?;
        let set = home.peer(index)?;
        let held = set.hold(way, hazard()).ok()?;
        if held.is_none() {
            // A hit has stamped the way just after its entry left.
            set.short_stamp(way)
                .inspect(|short| short.store(0, Relaxed));
        }
        Some((set, held?))
    }
}

/// The entry of a key from the window, if it is still where it was admitted.
#[inline(always)]
fn hold<'g>(
    home: Set<'g>,
    newcomer: Newcomer,
    hazard: Hazard<'g>,
) -> Option<(Set<'g>, InHand<'g>)> {
    let set = home.peer(newcomer.set as usize)?;
    let held = set.hold(set.way(newcomer.way as usize)?, hazard).ok()??;
    (serial_of(held.entry().identity()) == newcomer.serial).then_some((set, held))
}

/// Ends the youth of the released keys that no eviction has taken, but for the last `spare`.
#[inline(never)]
fn release<L: Layers>(writer: &Writer<'_, L>, stage: &Stage, spare: usize, local: &Local) {
    while let Some(newcomer) = local.window.pop_released(spare) {
        if let Some((set, held)) = hold(stage.set(0), newcomer, writer.hazard()) {
            end_youth(set, held.way());
        }
    }
}

#[inline]
fn end_youth(set: Set<'_>, way: Way<'_>) {
    if let Some(short) = set.short_stamp(way) {
        short.store(
            Stamp(short.load(Relaxed).into()).grown_up().0 as u16,
            Relaxed,
        );
    }
}
