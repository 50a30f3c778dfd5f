//! Learns what a call did beyond its result, from the policy and the listener. Both run on the
//! thread whose call made the change, which for an eviction may be a helping writer.

use std::cell::RefCell;
use std::collections::TryReserveError;

use waycache::RemovalCause;
use waycache::policy::{Adaptive, Policy, Set, Sizing, Way};

use super::shape::Services;
use crate::common::Tracked;
use crate::in_user_code;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Change {
    Admitted,
    Updated,
    Left(RemovalCause),
}

pub struct Notice {
    pub key: u64,
    pub value: u64,
    pub change: Change,
}

thread_local! {
    static NOTICES: RefCell<Vec<Notice>> = const { RefCell::new(Vec::new()) };
}

pub fn notice(key: &Tracked, value: &Tracked, change: Change) {
    let (key, value) = (key.id(), value.id());
    NOTICES.with_borrow_mut(|notices| notices.push(Notice { key, value, change }));
}

/// What this thread has noticed since it last asked.
pub fn take_notices() -> Vec<Notice> {
    NOTICES.take()
}

/// The default policy, observed.
pub struct Witness {
    policy: Adaptive,
    /// For a cache with no listener, whose writes take a shorter path.
    notices_removals: bool,
}

type SetState = <Adaptive as Policy<Tracked, Tracked>>::SetState;
type SlotState = <Adaptive as Policy<Tracked, Tracked>>::SlotState;
type TrackedWay<'a> = Way<'a, Tracked, Tracked, SetState, SlotState>;

/// A policy that histories can be recorded under.
pub trait Observed:
    Policy<Tracked, Tracked, SetState = SetState, SlotState = SlotState> + Send + Sync + 'static
{
    /// Whether it notices the values that are stored. If not, only the listener tells of them, when they leave.
    const NOTICES_STORES: bool;

    fn new(services: Services) -> Self;
}

impl Observed for Witness {
    const NOTICES_STORES: bool = true;

    fn new(services: Services) -> Self {
        Self {
            policy: Adaptive::default(),
            notices_removals: services == Services::None,
        }
    }
}

/// The engine has paths of its own for the default policy, which it does not take for a wrapped one.
impl Observed for Adaptive {
    const NOTICES_STORES: bool = false;

    fn new(services: Services) -> Self {
        assert_ne!(services, Services::None, "this history needs a listener");
        Self::default()
    }
}

impl Policy<Tracked, Tracked> for Witness {
    type SetState = SetState;
    type SlotState = SlotState;

    fn sizing(&self) -> Sizing<SetState, SlotState> {
        Policy::<Tracked, Tracked>::sizing(&self.policy)
    }

    fn prepare(&mut self, sets: usize, ways: usize) -> Result<(), TryReserveError> {
        Policy::<Tracked, Tracked>::prepare(&mut self.policy, sets, ways)
    }

    fn on_insert(&self, way: TrackedWay<'_>, hash: u64) {
        in_user_code("on_insert");
        notice(way.key(), way.value(), Change::Admitted);
        self.policy.on_insert(way, hash);
    }

    fn on_update(&self, way: TrackedWay<'_>, hash: u64) {
        in_user_code("on_update");
        notice(way.key(), way.value(), Change::Updated);
        self.policy.on_update(way, hash);
    }

    fn on_hit(&self, way: TrackedWay<'_>, hash: u64) {
        in_user_code("on_hit");
        self.policy.on_hit(way, hash);
    }

    fn on_remove(&self, way: TrackedWay<'_>, cause: RemovalCause) {
        in_user_code("on_remove");
        if self.notices_removals {
            notice(way.key(), way.value(), Change::Left(cause));
        }
        self.policy.on_remove(way, cause);
    }

    fn on_move(&self, from: &SlotState, to: &SlotState) {
        in_user_code("on_move");
        Policy::<Tracked, Tracked>::on_move(&self.policy, from, to);
    }

    fn rank(&self, way: TrackedWay<'_>) -> Option<u64> {
        in_user_code("rank");
        self.policy.rank(way)
    }

    fn victim(
        &self,
        set: Set<'_, Tracked, Tracked, SetState, SlotState>,
        incoming: Option<u64>,
    ) -> Option<usize> {
        let victim = self.policy.victim(set, incoming);
        in_user_code("victim");
        victim
    }
}
