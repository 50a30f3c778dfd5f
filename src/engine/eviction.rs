//! Choosing what goes: for room in a set, and for the budget of the whole cache.
//!
//! For the budget, a write asks its own set for a victim and then further sets in turn, and takes
//! the one that ranks lowest. Whatever has expired in those sets goes first.

use std::any::type_name;
use std::cmp::Reverse;

use super::write::Write;
use super::{Held, Set, StatesOf, out_of_range};
use crate::policy::{Policy, RemovalCause, Scene};
use crate::services::budget::Excess;
use crate::table::{Eligible, Frozen, Occupied};

/// After losing this many races, a write picks a way without the policy. Otherwise a policy that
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
    pub(super) victim_elsewhere: Option<Held<'g, K, V, P>>,
}

/// One set's victim.
struct Pick<'g, K, V, P: Policy<K, V>> {
    victim: Held<'g, K, V, P>,
    rank: Option<u64>,
    /// How many it was chosen from.
    crowd: usize,
}

/// The table changed under a search, which may have left it with less to do.
struct Changed;

impl<'g, K, V, P: Policy<K, V>, M, S> Write<'g, K, V, P, M, S> {
    /// Returns `None` if the write must look for its key again.
    #[inline]
    pub(super) fn make_room(&mut self, home: Set<'g, K, V, P>) -> Option<Room<'g, K, V, P>> {
        let at_home = |way| {
            Some(Room {
                way,
                victim_elsewhere: None,
            })
        };
        let (vacancy, is_full) = (home.vacant_way(), self.engine.budget.is_full(&self.tab));
        let Some(way) = vacancy else {
            // An expired entry is removed first, and not simply overwritten, so that a value which
            // replaces it meanwhile is not lost.
            if self.remove_expired(home) || (!is_full && self.relieve(home)) {
                return None;
            }
            let scene = self.engine.scene(self.guard.cover(home));
            return at_home(
                self.ask_policy(&scene, Some(self.place.hash))
                    .unwrap_or(self.place.hash as usize % home.ways()),
            );
        };
        if !is_full {
            return at_home(way);
        }
        match self
            .choose_victim(Some(home), Excess::Entries, &mut 0)
            .ok()?
        {
            Some(victim) if victim.set() == home => at_home(victim.way().index()),
            victim_elsewhere => Some(Room {
                way,
                victim_elsewhere,
            }),
        }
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
                    evictions += 1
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
        let local = self.guard.local();
        let (mut best, mut next): (Option<Pick<'g, K, V, P>>, _) = (None, home);
        let (mut entries, mut sets, mut distance) = (0, 0, 0);
        loop {
            let set = match next.take() {
                Some(home) => home,
                None => {
                    let positions = self.guard.stage().geometry().positions();
                    if distance >= positions {
                        *reach = 0;
                        break;
                    }
                    let set = self.guard.home(local.hand.get(), self);
                    let end = set.end();
                    distance += end - local.hand.get();
                    local.hand.set(if end < positions { end } else { 0 });
                    if Some(set) == home {
                        continue;
                    }
                    set
                }
            };
            if self.remove_expired(set) {
                return Err(Changed);
            }
            sets += 1;
            if let Some(pick) = self.pick(set, excess)? {
                entries += pick.crowd;
                let order = |pick: &Pick<'g, K, V, P>| (pick.rank, Reverse(pick.crowd));
                if best.as_ref().is_none_or(|best| order(&pick) < order(best)) {
                    best = Some(pick);
                }
            }
            let Some(Pick { victim, rank, .. }) = &best else {
                continue;
            };
            // A victim that is no better than the last needs no rival.
            let has_rival =
                sets > 1 || rank.is_some_and(|rank| rank <= local.last_victims_rank.get());
            if !has_rival || (entries < ENOUGH_ENTRIES && sets < ENOUGH_SETS) {
                continue;
            }
            let (Excess::Weight(needed), Some(_)) = (excess, rank) else {
                break;
            };
            let victims_needed =
                usize::try_from(needed / victim.entry().weight()).unwrap_or(usize::MAX);
            *reach = (*reach).min(victims_needed.saturating_mul(ENOUGH_ENTRIES));
            if victims_needed < 4 || *reach == 0 {
                break;
            }
            *reach = reach.saturating_sub(ENOUGH_ENTRIES);
        }
        Ok(best.map(|best| {
            local.last_victims_rank.set(best.rank.unwrap_or(0));
            best.victim
        }))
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
        let rank = self.panic.catch(|| {
            let scene = Scene {
                eligible,
                ..engine.scene(victim.cover())
            };
            engine.policy.rank(scene.way(victim.way(), victim.entry()))
        });
        let rank = rank.flatten();
        Ok(Some(Pick {
            victim,
            rank,
            crowd,
        }))
    }
}
