//! Choosing what goes: for room in a set, and for the budget of the whole cache.
//!
//! For the capacity, the default policy has a [hand](super::hand). Otherwise a write asks its own set
//! for a victim and then further sets in turn, and takes the one that ranks lowest. Whatever has
//! expired in the write's set or the victim's goes first.

use std::any::type_name;
use std::cmp::Reverse;

use super::write::Write;
use super::{Held, Set, StatesOf, Way, out_of_range};
use crate::policy::{Policy, RemovalCause, Scene};
use crate::services::budget::Excess;
use crate::table::{Eligible, Frozen, Occupied};

/// After losing this many races in a row, a write picks a way without the policy. Otherwise a policy that
/// itself changes the set whenever it is asked would make it lose for ever.
const MOST_LOST_RACES: usize = 32;

/// A search goes on until it has seen this many entries, or this many sets and any entry.
const ENOUGH_ENTRIES: usize = if cfg!(loom) { 2 } else { 16 };
const ENOUGH_SETS: usize = 8;

/// A write that evicts many entries helps the table shrink once in this many.
const EVICTIONS_PER_STEP: usize = 4;

/// Where a new key goes.
pub(super) struct Room<'g, K, V, P: Policy<K, V>> {
    pub(super) way: usize,
    /// What must go in return, if the way is vacant and the cache is full.
    pub(super) victim_elsewhere: Option<Way<'g, K, V, P>>,
}

/// One set's victim.
struct Pick<'g, K, V, P: Policy<K, V>> {
    victim: Held<'g, K, V, P>,
    rank: Option<u64>,
    /// How many it was chosen from.
    crowd: usize,
}

impl<K, V, P: Policy<K, V>> Pick<'_, K, V, P> {
    fn order(&self) -> (Option<u64>, Reverse<usize>) {
        (self.rank, Reverse(self.crowd))
    }

    /// Whether it would take many like it, and the write can afford to look at one more set.
    #[inline]
    fn is_too_light(&self, excess: Excess, reach: &mut usize) -> bool {
        let (Excess::Weight(needed), Some(_)) = (excess, self.rank) else {
            return false;
        };
        let victims = usize::try_from(needed / self.victim.entry().weight()).unwrap_or(usize::MAX);
        *reach = (*reach).min(victims.saturating_mul(ENOUGH_ENTRIES));
        let is_too_light = victims >= 4 && *reach > 0;
        if is_too_light {
            *reach = reach.saturating_sub(ENOUGH_ENTRIES);
        }
        is_too_light
    }
}

/// How far a search has come.
#[derive(Default)]
struct Search {
    sets: usize,
    entries: usize,
    /// The positions that the hand has passed.
    distance: u64,
}

impl Search {
    #[inline]
    fn is_enough(&self) -> bool {
        self.sets >= 2 && (self.entries >= ENOUGH_ENTRIES || self.sets >= ENOUGH_SETS)
    }
}

/// The table changed under a search, which may have left it with less to do.
struct Changed;

impl<'g, K, V, P: Policy<K, V>, M, S> Write<'g, K, V, P, M, S> {
    /// Returns `None` if the write must look for its key again.
    #[inline(always)]
    pub(super) fn make_room(&mut self, home: Set<'g, K, V, P>) -> Option<Room<'g, K, V, P>> {
        let at_home = |way| Room {
            way,
            victim_elsewhere: None,
        };
        let is_full = self.engine.budget.is_full(&self.tab);
        let Some(way) = home.vacant_way() else {
            return self.make_room_in_full(home, is_full).map(at_home);
        };
        if !is_full {
            return Some(at_home(way));
        }
        let victim = match self.victim_at_hand() {
            Some(way) if self.remove_expired(home) || self.remove_expired(way.set()) => {
                return None;
            }
            Some(way) => Some(way),
            None => (self
                .choose_victim(Some(home), Excess::Entries, &mut 0)
                .ok()?)
            .map(|victim| victim.way()),
        };
        Some(match victim {
            Some(victim) if victim.set() == home => at_home(victim.index()),
            victim_elsewhere => Room {
                way,
                victim_elsewhere,
            },
        })
    }

    /// The same for a set with no vacant way.
    #[inline(never)]
    fn make_room_in_full(&mut self, home: Set<'g, K, V, P>, is_cache_full: bool) -> Option<usize> {
        // An expired entry is removed first, and not simply overwritten, so that a value which
        // replaces it meanwhile is not lost.
        if self.remove_expired(home) || (!is_cache_full && self.relieve(home)) {
            return None;
        }
        let scene = self.engine.scene(self.guard.cover(home));
        let chosen = self.ask_policy(&scene, Some(self.place.hash));
        Some(chosen.unwrap_or(self.place.hash as usize % home.ways()))
    }

    #[inline]
    fn ask_policy(
        &self,
        scene: &Scene<'_, K, V, P::SetState, P::SlotState>,
        incoming: Option<u64>,
    ) -> Option<usize> {
        if self.lost_races >= MOST_LOST_RACES {
            return None;
        }
        let (way, ways) = (
            self.engine.policy.victim(scene.set(), incoming)?,
            scene.set().ways(),
        );
        if way >= ways {
            out_of_range("eviction policy", type_name::<P>(), "way", way, ways);
        }
        Some(way)
    }

    /// Evicts until the budget holds, or nothing is left to evict. Then the excess is another
    /// write's, which has yet to publish.
    #[inline(never)]
    pub(super) fn evict_excess(&mut self, has_home: bool) {
        let (mut reach, mut evictions) = (usize::MAX, 0);
        let mut is_weight_spent = false;
        while let Some(excess) = self.engine.budget.excess(&self.tab, is_weight_spent) {
            let home = has_home.then(|| self.guard.home(self.place.position, self));
            match self.choose_victim(home, excess, &mut reach) {
                Ok(None) if excess == Excess::Entries => return,
                Ok(None) => is_weight_spent = true,
                Ok(Some(victim)) if self.remove(&victim, RemovalCause::Size).is_some() => {
                    (evictions, self.lost_races) = (evictions + 1, 0);
                }
                Ok(Some(_)) => self.lost_races += 1,
                Err(Changed) => {}
            }
            if evictions == EVICTIONS_PER_STEP {
                evictions = 0;
                self.adapt();
            }
        }
    }

    /// `reach` is how many entries the write may still look at in search of a heavy victim. That
    /// costs no more than evicting many light ones, and spares them if there is one.
    #[inline(never)]
    fn choose_victim(
        &mut self,
        home: Option<Set<'g, K, V, P>>,
        excess: Excess,
        reach: &mut usize,
    ) -> Result<Option<Held<'g, K, V, P>>, Changed> {
        let (mut search, mut next) = (Search::default(), home);
        let mut best: Option<Pick<'g, K, V, P>> = None;
        while let Some(set) = next.or_else(|| self.next_in_turn(home, &mut search, reach)) {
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
            next = None;
            if search.is_enough()
                && best
                    .as_ref()
                    .is_some_and(|best| !best.is_too_light(excess, reach))
            {
                break;
            }
        }
        Ok(best.map(|best| best.victim))
    }

    /// The set at this call's hand, unless the search has been all the way round.
    #[inline]
    fn next_in_turn(
        &mut self,
        home: Option<Set<'g, K, V, P>>,
        search: &mut Search,
        reach: &mut usize,
    ) -> Option<Set<'g, K, V, P>> {
        let (hand, positions) = (
            &self.guard.local().turn,
            self.guard.stage().geometry().positions(),
        );
        while search.distance < positions {
            let set = self.guard.home(hand.get(), self);
            let end = set.end();
            search.distance += end - hand.get();
            hand.set(if end < positions { end } else { 0 });
            if Some(set) != home {
                return Some(set);
            }
        }
        *reach = 0;
        None
    }

    /// The victim that the [hand](super::hand) finds, if the policy and the table allow one.
    #[inline(always)]
    fn victim_at_hand(&self) -> Option<Way<'g, K, V, P>> {
        let ranking = self.engine.policy.ranking(self.engine.budget.turnover())?;
        let circuit = Some(self.guard.circuit()).filter(|circuit| circuit.sets() > 1)?;
        let way = self.guard.local().hand.find_victim(circuit, ranking)?;
        way.prefetch_entry();
        Some(way)
    }

    #[inline(always)]
    fn rank(&mut self, victim: &Held<'g, K, V, P>, excess: Excess) -> Option<u64> {
        let engine = self.engine;
        self.panic.catch(|| {
            let mut scene = engine.scene(victim.cover());
            scene.eligible.only_weighed = excess != Excess::Entries;
            engine.policy.rank(scene.way(victim.way(), victim.entry()))
        })?
    }

    /// The policy's victim among the entries of `set` that would lessen `excess`.
    #[inline]
    fn pick(
        &mut self,
        set: Set<'g, K, V, P>,
        excess: Excess,
    ) -> Result<Option<Pick<'g, K, V, P>>, Changed> {
        let (engine, guard) = (self.engine, self.guard);
        // The limits may have dropped since the write's own entry was weighed.
        let own = self
            .stored
            .as_ref()
            .filter(|own| engine.budget.could_hold(own.entry().weight()));
        let eligible = Eligible {
            only_weighed: excess != Excess::Entries,
            spared: own.and_then(|own| own.way_in(set)),
        };
        let own = own.map(|own| own.entry().address());
        let candidates: Occupied<'g, K, V, StatesOf<K, V, P>> = set.occupied(eligible);
        let crowd = candidates.len();
        if crowd == 0 {
            return Ok(None);
        }
        let scene = Scene {
            eligible,
            candidates: Some(&candidates),
            ..engine.scene(guard.cover(set))
        };
        // The budget must hold even if the policy fails.
        let mut panic = std::mem::take(self.panic);
        let chosen = panic.catch(|| self.ask_policy(&scene, None)).flatten();
        *self.panic = panic;
        drop(scene);
        let way = chosen
            .and_then(|way| candidates.get(way))
            .or_else(|| candidates.clone().next());
        let is_eligible = |victim: &Held<'g, K, V, P>| {
            Some(victim.entry().address()) != own
                && (!eligible.only_weighed || victim.entry().weight() > 0)
        };
        let victim = match way.map(|way| guard.hold(way)) {
            Some(Ok(Some(victim))) if is_eligible(&victim) => victim,
            Some(Err(Frozen)) => {
                guard.home(set.start(), self);
                return Err(Changed);
            }
            _ => {
                self.lost_races += 1;
                return Err(Changed);
            }
        };
        let rank = self.rank(&victim, excess);
        Ok(Some(Pick {
            victim,
            rank,
            crowd,
        }))
    }
}
