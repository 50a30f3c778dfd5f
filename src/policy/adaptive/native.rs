//! The default policy as the cache runs it: on short stamps, and without building views.
//!
//! Beyond what a wrapped [`Adaptive`] does, it keeps the stamp of a vacant way at 0, keeps the window,
//! and finds victims with the hand.

use std::sync::atomic::Ordering::Relaxed;

use super::hand::Wanted;
use super::local::Local;
use super::stamp::{Class, Moment, Stamp};
use super::window::{Newcomer, serial_of};
use super::{Adaptive, Arrival};
use crate::policy::RemovalCause;
use crate::table::{Eligible, EntryRef, InHand, Layers, Set, Stage, Way, Writer};

/// Under a weight budget one admission may need no victim and the next several, so this many released
/// keys stay candidates.
const SPARE_CANDIDATES: usize = 4;

/// It is not exported, so no other policy can offer one.
#[derive(Clone, Copy)]
#[allow(missing_debug_implementations)]
pub struct Native<'a>(pub(super) &'a Adaptive);

impl Native<'_> {
    /// `local` is asked only if the key is not warm.
    #[inline(always)]
    pub(crate) fn on_hit<'l>(
        self,
        set: Set<'_>,
        way: Way<'_>,
        hash: u64,
        local: impl FnOnce() -> Option<&'l Local>,
    ) {
        let stamp = set.short_stamp(way).map_or(0, |stamp| stamp.load(Relaxed));
        if !Stamp(stamp.into()).is_warm(self.0.now(set)) {
            crate::support::cold_path();
            self.0.restamp(set, way, hash, local());
        }
    }

    #[inline]
    pub(crate) fn on_reweigh(self, set: Set<'_>, way: Way<'_>, weight: u64) {
        Adaptive::reweigh(set, way, weight);
    }

    /// An admission needs the key's ghost last, and would otherwise wait for it.
    #[inline]
    pub(crate) fn prefetch(self, set: Set<'_>, hash: u64) {
        self.0.ghosts(set).prefetch(hash);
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

    /// `stay` is what the key adds to the window's progress, or `None` if the cache is so far from full
    /// that the key needs no protection.
    #[inline]
    pub(crate) fn on_insert<L: Layers>(
        self,
        writer: &Writer<'_, L>,
        (set, new): (Set<'_>, &InHand<'_>),
        (hash, weight): (u64, u64),
        (arrival, stay): (Arrival, Option<u64>),
        local: &Local,
    ) {
        let spare = if weight > 0 { SPARE_CANDIDATES } else { 0 };
        while let Some(newcomer) = local.window.pop_released(spare) {
            Self::release(writer, set.stage(), newcomer);
        }
        let mut stamp = self.0.admit(set, hash, arrival, local).with_weight(weight);
        local.window.advance(stay.unwrap_or(arrival.share));
        if stay.is_some() {
            let most = 16 + set.geometry().capacity() / 16;
            local
                .window
                .push(set.index(), new.way().index(), new.entry().identity(), most);
            stamp = stamp.with_youth(true);
        }
        set.set_stamp(new.way(), stamp.0);
    }

    #[inline]
    fn hold<'g, L: Layers>(
        writer: &'g Writer<'_, L>,
        stage: &'g Stage,
        newcomer: Newcomer,
    ) -> Option<(Set<'g>, InHand<'g>)> {
        let index = newcomer.set as usize;
        let set = (index < stage.geometry().sets()).then(|| stage.set(index))?;
        let held = writer.hold(set, set.way(newcomer.way as usize)?).ok()??;
        (serial_of(held.entry().identity()) == newcomer.serial).then_some((set, held))
    }

    #[inline(never)]
    fn release<L: Layers>(writer: &Writer<'_, L>, stage: &Stage, newcomer: Newcomer) {
        if let Some((set, held)) = Self::hold(writer, stage, newcomer) {
            Self::end_youth(set, held.way());
        }
    }

    #[inline]
    fn end_youth(set: Set<'_>, way: Way<'_>) {
        if let Some(short) = set.short_stamp(way) {
            short.store(
                Stamp(short.load(Relaxed).into()).with_youth(false).0 as u16,
                Relaxed,
            );
        }
    }

    /// With `is_vacant`, no other entry has taken the way in the same step.
    #[inline]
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
        self.0.remember(set, stamp, entry.hash(), cause);
    }

    pub(crate) fn victim(self, set: Set<'_>, eligible: Eligible) -> Option<usize> {
        self.0.victim_in(set, eligible)
    }

    pub(crate) fn rank(self, set: Set<'_>, way: Way<'_>, is_for_weight: bool) -> u64 {
        self.0.rank_in(set, way, is_for_weight)
    }

    /// A victim from any set of `stage`, which is the table's current one and is not strict. `None`
    /// means that the stamps show none, or that the way has changed.
    #[inline]
    pub(crate) fn find_victim<'g, L: Layers>(
        self,
        writer: &'g Writer<'_, L>,
        stage: &'g Stage,
        wanted: Wanted,
        local: &Local,
    ) -> Option<(Set<'g>, InHand<'g>)> {
        let ranking = (self.0.ranks(), Moment::of(self.0.clock.load(Relaxed)));
        let (threshold, mut best) = (local.hand.begin(wanted), None);
        let candidate = local
            .window
            .pop_released(0)
            .and_then(|newcomer| Self::hold(writer, stage, newcomer));
        if let Some((set, held)) = candidate {
            let rank = ranking.0.of(
                Stamp(set.stamp(held.way())),
                ranking.1,
                wanted.is_for_weight,
            );
            let is_eligible = held.entry().is_weighed() || !wanted.is_for_weight;
            // The caller may yet prefer another victim to a light one.
            if wanted.is_for_weight || rank >= threshold {
                Self::end_youth(set, held.way());
            }
            if is_eligible && rank < threshold {
                return Some((set, held));
            }
            best = is_eligible.then_some((set, held.way(), rank));
        }
        let (set, way, _) = local.hand.search(stage, ranking, wanted, threshold, best)?;
        let held = writer.hold(set, way).ok()?;
        if held.is_none() {
            // A hit has stamped the way just after its entry left.
            set.short_stamp(way)
                .inspect(|short| short.store(0, Relaxed));
        }
        Some((set, held?))
    }
}
