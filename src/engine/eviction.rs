//! Choosing what goes: for room in a set, and for the budget of the whole cache.
//!
//! A new key takes a vacant way of its set if there is one, and the write then evicts from any set until
//! the budget holds. The default policy finds those victims with its hand. For any other, and wherever
//! the hand finds none, the write asks its own set for a victim and then further sets in turn, and takes
//! the one that ranks lowest. What has expired goes before any of them.

use std::cmp::Reverse;

use super::out_of_range;
use super::parts::feature;
use super::write::Write;
use crate::policy::adaptive::Wanted;
use crate::policy::{RemovalCause, Scene};
use crate::services::budget::{Excess, LeaseHolders};
use crate::support::IS_MODEL;
use crate::support::unwind::HeldPanic;
use crate::table::{Eligible, Frozen, InHand, Set, Way};

/// After losing this many races in a row, a write picks a way without the policy. Otherwise a policy that
/// itself changes the set whenever it is asked would make it lose for ever.
const MOST_LOST_RACES: u32 = 32;

/// A search goes on until it has seen this many entries, or this many sets and any entry.
const ENOUGH_ENTRIES: usize = if IS_MODEL { 2 } else { 16 };
const ENOUGH_SETS: usize = 8;

/// A write that evicts many entries helps the table shrink once in this many.
const EVICTIONS_PER_STEP: u32 = 8;

type Victim<'w> = (Set<'w>, InHand<'w>);

/// One set's victim.
struct Pick<'w> {
    victim: Victim<'w>,
    rank: Option<u64>,
    /// How many it was chosen from.
    crowd: usize,
}

impl Pick<'_> {
    fn order(&self) -> (Option<u64>, Reverse<usize>) {
        (self.rank, Reverse(self.crowd))
    }
}

/// How far a search has come.
#[derive(Default)]
struct Search {
    sets: usize,
    entries: usize,
    /// The positions that it has passed.
    distance: u64,
    /// Whether it goes only to sets that are noted as having weight.
    skips_weightless: bool,
}

impl Search {
    fn is_enough(&self) -> bool {
        self.sets >= 2 && (self.entries >= ENOUGH_ENTRIES || self.sets >= ENOUGH_SETS)
    }
}

/// The table changed under a search, which may have left it with less to do.
struct Changed;

/// Whether it would take so many victims of this weight that a heavier one is worth a search.
#[inline]
pub(super) fn is_light(weight: u64, needed: u64) -> bool {
    needed / 4 >= weight
}

impl<'w> Write<'w> {
    /// The way whose entry must go from a set with no vacant way. Returns `None` if the write must look
    /// for its key again, because there may be room by now.
    #[inline(never)]
    pub(super) fn make_room(&mut self, home: Set<'w>) -> Option<Way<'w>> {
        // An expired entry is removed first, and not simply overwritten, so that a value which
        // replaces it meanwhile is not lost.
        if self.remove_expired(home) {
            return None;
        }
        // Looking at the budget may recall leases.
        self.checks_budget = true;
        if !home.geometry().is_strict() && !self.raw.parts.budget.is_full(&self.delta, self.writer)
        {
            match self.writer.overflow(home) {
                true => _ = self.resize(),
                false => self.checks_size = true,
            }
            return None;
        }
        let chosen = self.ask_policy(home, Eligible::default(), Some(self.place.hash));
        chosen.and_then(|way| home.way(way)).or_else(|| {
            home.way(self.place.hash as usize % home.ways())
                .or(home.way(0))
        })
    }

    fn ask_policy(&self, set: Set<'w>, eligible: Eligible, incoming: Option<u64>) -> Option<usize> {
        if self.lost_races >= MOST_LOST_RACES {
            return None;
        }
        if let Some(native) = self.raw.native {
            return native.victim(set, eligible);
        }
        let way = self.raw.user.victim(
            &Scene {
                eligible,
                ..self.scene(set)
            },
            incoming,
        )?;
        if way >= set.ways() {
            out_of_range(
                "eviction policy",
                self.raw.user.policy_name(),
                "way",
                way,
                set.ways(),
            );
        }
        Some(way)
    }

    /// Evicts until the budget holds, or nothing is left to evict. Then the excess is another
    /// write's, which has yet to publish.
    #[inline(never)]
    pub(super) fn evict_excess(&mut self, mut excess: Excess) {
        let budget = &self.raw.parts.budget;
        // How many entries the write may still look at in search of a heavy victim. That costs no more
        // than evicting many light ones, and spares them if there is one.
        let mut reach = usize::MAX;
        let mut is_weight_spent = false;
        loop {
            let victim = match self.victim_at_hand(excess, &mut reach) {
                Ok(None) => self.choose_victim(excess, &mut reach),
                found => found,
            };
            match victim {
                Ok(Some((set, victim))) if self.evict(set, &victim, RemovalCause::Size) => {
                    drop(victim);
                    self.lost_races = 0;
                    // Beyond its own entry, it is evicting an excess that other writes see too.
                    let is_beyond_own = match excess {
                        Excess::Entries => self.delta.entries < 0,
                        Excess::Weight(_) => self.delta.weight < 0,
                    };
                    if is_beyond_own {
                        self.publish();
                    }
                    if self.departures % EVICTIONS_PER_STEP == 0 {
                        self.resize_if_unfit();
                    }
                }
                Ok(Some(_)) => self.lost_races += 1,
                Ok(None) if self.recall_leases() => {}
                Ok(None) if excess == Excess::Entries => return,
                Ok(None) => is_weight_spent = true,
                Err(Changed) => {}
            }
            match budget.excess(&self.delta, self.writer, is_weight_spent) {
                Some(left) => excess = left,
                None => return,
            }
        }
    }

    /// Returns whether any record had a lease.
    #[cold]
    pub(super) fn recall_leases(&self) -> bool {
        let mut has_recalled = false;
        self.writer
            .for_each(&mut |leases| has_recalled |= self.raw.parts.budget.recall(leases));
        has_recalled
    }

    /// How many ways it pays to look at for a heavier victim, if it would take many like this one.
    #[inline]
    fn distance_for_heavier(&self, victim: &InHand<'_>, excess: Excess, reach: usize) -> usize {
        let weight = self.raw.parts.kind().weight(victim.entry());
        match excess {
            Excess::Weight(needed) if is_light(weight, needed) => {
                let victims = usize::try_from(needed / weight.max(1)).unwrap_or(usize::MAX);
                victims.saturating_mul(ENOUGH_ENTRIES).min(reach)
            }
            _ => 0,
        }
    }

    /// Whether an eviction for `excess` may take this entry. The write's own goes only if the limits have
    /// dropped since it was weighed.
    #[inline]
    fn may_take(&self, victim: &InHand<'_>, excess: Excess) -> bool {
        let parts = self.raw.parts;
        let is_own = self
            .stored
            .as_ref()
            .is_some_and(|own| own.entry().address() == victim.entry().address());
        (excess == Excess::Entries || victim.entry().is_weighed())
            && !(is_own && parts.could_hold(parts.kind().weight(victim.entry())))
    }

    /// The victim that the default policy's hand finds, if the policy and the table allow one.
    #[inline]
    fn victim_at_hand(
        &mut self,
        excess: Excess,
        reach: &mut usize,
    ) -> Result<Option<Victim<'w>>, Changed> {
        let (parts, writer) = (self.raw.parts, self.writer);
        let stage = parts.tables.entries.stage(writer);
        let Some(native) = self
            .raw
            .native
            .filter(|_| parts.fixed_sets == 0 && stage.geometry().sets() > 1)
        else {
            return Ok(None);
        };
        let has_deadlines = parts.has(feature::DEADLINES);
        if has_deadlines && self.remove_expired_nearby() {
            return Err(Changed);
        }
        let mut wanted = Wanted {
            is_for_weight: excess != Excess::Entries,
            distance: 0,
        };
        let (any_set, mut light) = (stage.set(0), None);
        let (set, victim) = loop {
            let found = native.bearings(any_set).find_victim(
                any_set,
                wanted,
                &writer.scratch().policy,
                || writer.hazard(),
            );
            let Some(found) = found
                .filter(|(_, victim)| self.may_take(victim, excess))
                .or(light.take())
            else {
                return Ok(None);
            };
            let distance = self.distance_for_heavier(&found.1, excess, *reach);
            if distance == 0 {
                break found;
            } else if wanted.distance > 0 {
                *reach = 0;
                break found;
            }
            (wanted.distance, light) = (distance, Some(found));
        };
        if has_deadlines && self.remove_expired(set) {
            return Err(Changed);
        }
        Ok(Some((set, victim)))
    }

    #[inline(never)]
    fn choose_victim(
        &mut self,
        excess: Excess,
        reach: &mut usize,
    ) -> Result<Option<Victim<'w>>, Changed> {
        if self.raw.parts.has(feature::DEADLINES) && self.remove_expired_nearby() {
            return Err(Changed);
        }
        let skips_weightless = excess != Excess::Entries;
        match self.search_sets(
            excess,
            Search {
                skips_weightless,
                ..Search::default()
            },
            reach,
        )? {
            None if skips_weightless => self.search_sets(excess, Search::default(), reach),
            victim => Ok(victim),
        }
    }

    fn search_sets(
        &mut self,
        excess: Excess,
        mut search: Search,
        reach: &mut usize,
    ) -> Result<Option<Victim<'w>>, Changed> {
        let home = self
            .stored
            .is_some()
            .then(|| self.home(self.place.position));
        let (mut next, mut best) = (home, None::<Pick<'w>>);
        while let Some(set) = next.take().or_else(|| self.next_in_turn(home, &mut search)) {
            if self.remove_expired(set) {
                return Err(Changed);
            }
            search.sets += 1;
            if let Some(pick) = self.pick(set, excess)? {
                search.entries += pick.crowd;
                if best.as_ref().is_none_or(|best| pick.order() < best.order()) {
                    best = Some(pick);
                }
            }
            if let Some(Pick { victim, rank, .. }) = best.as_ref().filter(|_| search.is_enough()) {
                // Without ranks, a heavier victim would be no more likely to win.
                let distance =
                    rank.map_or(0, |_| self.distance_for_heavier(&victim.1, excess, *reach));
                if distance == 0 {
                    return Ok(best.map(|best| best.victim));
                }
                *reach = distance.saturating_sub(ENOUGH_ENTRIES);
            }
        }
        *reach = 0;
        Ok(best.map(|best| best.victim))
    }

    /// The set at which this record's searches go on, unless this one has been all the way round.
    fn next_in_turn(&mut self, home: Option<Set<'w>>, search: &mut Search) -> Option<Set<'w>> {
        let (cursor, stage) = (
            &self.writer.scratch().search_position,
            self.raw.parts.tables.entries.stage(self.writer),
        );
        let (geometry, positions) = (stage.geometry(), stage.geometry().positions());
        while search.distance < positions {
            let mut position = cursor.get() % positions;
            if search.skips_weightless && !stage.is_moving() {
                let next = stage.next_weighed(geometry.set_at(position))?;
                if next != geometry.set_at(position) {
                    search.distance += (geometry.start_of(next) + positions - position) % positions;
                    position = geometry.start_of(next);
                }
            }
            let set = self.home(position);
            search.distance += set.end() - position;
            cursor.set(set.end());
            if Some(set) != home {
                return Some(set);
            }
        }
        None
    }

    /// The policy's victim among the entries of `set` that would lessen `excess`.
    fn pick(&mut self, set: Set<'w>, excess: Excess) -> Result<Option<Pick<'w>>, Changed> {
        let own = self
            .stored
            .as_ref()
            .filter(|own| !self.may_take(own, Excess::Entries));
        let eligible = Eligible {
            only_weighed: excess != Excess::Entries,
            spared: own.and_then(|own| own.way_in(set)),
        };
        let mut candidates = set.occupied(eligible);
        let crowd = candidates.len();
        if crowd == 0 {
            if eligible.only_weighed && eligible.spared.is_none() {
                set.note_weightless();
            }
            return Ok(None);
        }
        // The budget must hold even if the policy fails.
        let mut panic = HeldPanic::default();
        let chosen = panic
            .catch(|| self.ask_policy(set, eligible, None))
            .flatten();
        let way = chosen
            .and_then(|index| candidates.get(index))
            .or_else(|| candidates.next());
        self.panic.absorb(panic);
        let victim = match way.map(|way| self.writer.hold(set, way)) {
            Some(Ok(Some(victim))) if self.may_take(&victim, excess) => victim,
            Some(Err(Frozen)) => {
                self.home(set.start());
                return Err(Changed);
            }
            _ => {
                self.lost_races += 1;
                return Err(Changed);
            }
        };
        let (raw, scene) = (
            self.raw,
            Scene {
                eligible: Eligible {
                    spared: None,
                    ..eligible
                },
                ..self.scene(set)
            },
        );
        let rank = match raw.native {
            Some(native) => Some(native.rank(set, victim.way(), eligible.only_weighed)),
            None => self
                .panic
                .catch(|| raw.user.rank(&scene, victim.way(), victim.entry()))
                .flatten(),
        };
        Ok(Some(Pick {
            victim: (set, victim),
            rank,
            crowd,
        }))
    }
}
