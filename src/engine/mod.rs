//! Each operation, written once, on a private type that owns the cache's parts.

mod bulk;
mod departure;
mod eviction;
mod fit;
mod hand;
mod iterate;
mod load;
mod lookup;
mod op;
mod retime;
mod settings;
mod sweep;
mod update;
mod upkeep;
mod write;

use std::any::type_name;
use std::hash::{BuildHasher, Hash};

use crate::policy::mapper::SetMapper;
use crate::policy::{Policy, Scene, States};
use crate::reclaim::View;
use crate::services::budget::{Budget, Purse};
use crate::services::expiry::Expiry;
use crate::services::flights::Flights;
use crate::services::listener::Listener;
use crate::services::stats::{self, Count, Counts, Stats};
use crate::support::error::Rigidity;
use crate::support::hash;
use crate::support::sync::Tally;
use crate::table::{self, Cover, Eligible, Geometry, Place, SendProof, Table, prefix};

pub(crate) use iterate::Cursor;
pub use load::{Borrowed, ToKey};
pub(crate) use load::{Claimed, Grant, Hold, Issuer, Loaded, Own, Patience, Shared};
pub(crate) use lookup::Access;
pub use op::{Computed, Op};
pub(crate) use settings::Settings;

/// What the policy `P` keeps for each stage of the table.
pub(crate) type StatesOf<K, V, P> =
    States<<P as Policy<K, V>>::SetState, <P as Policy<K, V>>::SlotState>;

type Guard<'t, K, V, P> = table::Guard<'t, K, V, StatesOf<K, V, P>, Local>;
type Set<'g, K, V, P> = table::Set<'g, K, V, StatesOf<K, V, P>>;
type Way<'g, K, V, P> = table::Way<'g, K, V, StatesOf<K, V, P>>;
type Held<'g, K, V, P> = table::Held<'g, K, V, StatesOf<K, V, P>>;
type Probe<'g, K, V, P> = table::Probe<'g, K, V, StatesOf<K, V, P>>;
type Departed<'g, K, V, P> = table::Departed<'g, K, V, StatesOf<K, V, P>>;

/// What each running call has to itself.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Local {
    writes: Tally,
    subject: load::Subject,
    purse: Purse,
    counts: Counts,
    hand: hand::Hand,
    /// The position at which the next search through the policy goes on.
    turn: Tally,
    /// The position at which the next sweep for expired entries goes on.
    broom: Tally,
    wish: retime::Wish,
}

/// `T` is always the default. Naming it lets a future be `Send` without a proof that `P` is a policy
/// for every lifetime in `K`.
pub(crate) struct Engine<K, V, P: Policy<K, V>, M, S, T = StatesOf<K, V, P>> {
    table: Table<K, V, T, Local>,
    hasher: S,
    mapper: M,
    policy: P,
    /// The sets of a strict table, or 0.
    fixed_sets: usize,
    /// Leave for the table to grow, or why it has none.
    growth: Result<SendProof<T>, Rigidity>,
    /// Whether a write must do more than change the table and tell the policy. One flag for all
    /// the services keeps them off the path of a cache that has none.
    has_services: bool,
    records_stats: bool,
    budget: Budget<K, V>,
    expiry: Expiry<K, V>,
    listener: Option<Listener<K, V>>,
    flights: Flights<K, V>,
}

impl<K, V, P: Policy<K, V>, M, S: BuildHasher> Engine<K, V, P, M, S> {
    #[inline(always)]
    pub(crate) fn place<Q: Hash + ?Sized>(&self, key: &Q) -> Place
    where
        M: SetMapper<Q>,
    {
        let hash = hash::mix(self.hasher.hash_one(key));
        let position = match self.fixed_sets {
            0 => prefix(hash),
            sets => {
                let set = self.mapper.set_of(key, hash, sets);
                if set >= sets {
                    out_of_range("set mapper", type_name::<M>(), "set", set, sets);
                }
                set as u64
            }
        };
        Place { hash, position }
    }
}

impl<K, V, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    #[inline]
    pub(crate) fn view(&self) -> View {
        self.table.view()
    }

    pub(crate) fn geometry(&self) -> Geometry {
        *self.table.enter().stage().geometry()
    }

    /// It may be above the capacity while calls are in progress.
    fn entries(&self) -> usize {
        self.budget
            .len(self.table.locals().map(|local| &local.purse))
    }

    pub(crate) fn len(&self) -> usize {
        self.entries().min(self.capacity())
    }

    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.budget.capacity()
    }

    pub(crate) fn weight(&self) -> u64 {
        self.budget.weight()
    }

    pub(crate) fn max_weight(&self) -> Option<u64> {
        self.budget
            .has_weigher()
            .then(|| self.budget.max_weight.target())
    }

    pub(crate) fn stats(&self) -> Stats {
        stats::sum(self.table.locals().map(|local| &local.counts))
    }

    /// Counts in `local`, or else in a record that it claims for this.
    #[inline(always)]
    fn count(&self, local: Option<&Local>, count: Count) {
        if self.records_stats {
            match local {
                Some(local) => local.counts.add(count),
                None => self.count_alone(count),
            }
        }
    }

    #[inline(never)]
    fn count_alone(&self, count: Count) {
        self.table.enter().local().counts.add(count);
    }

    /// What a policy sees of the set that `cover` is for.
    #[inline(always)]
    fn scene<'a>(
        &'a self,
        cover: Cover<'a, K, V, StatesOf<K, V, P>>,
    ) -> Scene<'a, K, V, P::SetState, P::SlotState> {
        Scene {
            cover,
            eligible: Eligible::default(),
            candidates: None,
            turnover: self.budget.turnover(),
            arrival: None,
        }
    }
}

#[cold]
fn out_of_range(role: &str, culprit: &str, unit: &str, index: usize, count: usize) -> ! {
    panic!("the {role} `{culprit}` chose {unit} {index}, which is out of range for {count} {unit}s")
}
