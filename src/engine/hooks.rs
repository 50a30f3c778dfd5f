//! The user's policy, listener, weigher and lifetimes, as the untyped half of the engine calls them.

use std::any::type_name;
use std::cell::Cell;
use std::time::Duration;

use crate::policy::{Policy, RemovalCause, Scene, Types};
use crate::support::unless_nested;
use crate::table::{EntryRef, Erased, Geometry, Owner, Set, Way};

pub(crate) type Weigher<K, V> = Box<dyn Fn(&K, &V) -> u64 + Send + Sync>;
pub(crate) type ExpireAfter<K, V> = Box<dyn Fn(&K, &V) -> Option<Duration> + Send + Sync>;
pub(crate) type Listener<K, V> = Box<dyn Fn(&K, &V, RemovalCause) + Send + Sync>;

/// What has happened in a way, with the key's hash or the cause.
#[derive(Clone, Copy)]
pub(super) enum Event {
    Insert(u64),
    Update(u64),
    Hit(u64),
    Remove(RemovalCause),
}

/// Any of these may panic, or call the cache. Those of the policy are not used for the default one.
pub(super) trait UserCode {
    fn policy_name(&self) -> &'static str;
    fn tell_policy(&self, scene: &Scene<'_>, way: Way<'_>, entry: EntryRef<'_>, event: Event);
    fn on_move(&self, from: (Set<'_>, Way<'_>), to: (Set<'_>, Way<'_>));
    fn victim(&self, scene: &Scene<'_>, incoming: Option<u64>) -> Option<usize>;
    fn rank(&self, scene: &Scene<'_>, way: Way<'_>, entry: EntryRef<'_>) -> Option<u64>;
    fn new_states(&self, geometry: &Geometry) -> Option<Erased>;
    fn tell_listener(&self, entry: EntryRef<'_>, cause: RemovalCause);
}

pub(super) struct Hooks<K, V, P, T> {
    pub(super) policy: P,
    pub(super) weigher: Option<Weigher<K, V>>,
    pub(super) expire_after: Option<ExpireAfter<K, V>>,
    pub(super) listener: Option<Listener<K, V>>,
    pub(super) owner: Owner<K, V, T>,
}

thread_local! {
    /// A write from inside `on_move` would go on with the same move, and call it again without end.
    static IS_IN_ON_MOVE: Cell<bool> = const { Cell::new(false) };
}

impl<K, V, P: Policy<K, V>> Hooks<K, V, P, (P::SetState, P::SlotState)> {
    #[inline]
    pub(super) fn types(&self) -> Types<K, V, P::SetState, P::SlotState> {
        Types(self.owner.typed(), self.owner.states())
    }
}

impl<K, V, P: Policy<K, V>> UserCode for Hooks<K, V, P, (P::SetState, P::SlotState)> {
    fn policy_name(&self) -> &'static str {
        type_name::<P>()
    }

    fn tell_policy(&self, scene: &Scene<'_>, way: Way<'_>, entry: EntryRef<'_>, event: Event) {
        let view = self.types().way(scene, way, entry);
        match event {
            Event::Insert(hash) => {
                self.owner.states().prepare(scene.cover.set(), way);
                self.policy.on_insert(view, hash);
            }
            Event::Update(hash) => self.policy.on_update(view, hash),
            Event::Hit(hash) => self.policy.on_hit(view, hash),
            Event::Remove(cause) => self.policy.on_remove(view, cause),
        }
    }

    fn on_move(&self, from: (Set<'_>, Way<'_>), to: (Set<'_>, Way<'_>)) {
        let states = self.owner.states();
        unless_nested(&IS_IN_ON_MOVE, || {
            states.prepare(to.0, to.1);
            self.policy
                .on_move(states.of_way(from.0, from.1), states.of_way(to.0, to.1));
        });
    }

    fn victim(&self, scene: &Scene<'_>, incoming: Option<u64>) -> Option<usize> {
        self.policy.victim(self.types().set(scene), incoming)
    }

    fn rank(&self, scene: &Scene<'_>, way: Way<'_>, entry: EntryRef<'_>) -> Option<u64> {
        self.policy.rank(self.types().way(scene, way, entry))
    }

    fn new_states(&self, geometry: &Geometry) -> Option<Erased> {
        self.owner.states().build(geometry.sets(), geometry.ways())
    }

    fn tell_listener(&self, entry: EntryRef<'_>, cause: RemovalCause) {
        if let Some(listener) = &self.listener {
            let typed = self.owner.typed();
            listener(typed.key(entry.key()), typed.value(entry), cause);
        }
    }
}
