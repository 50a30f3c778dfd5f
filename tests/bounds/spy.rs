//! A policy that opts in to growth, counts what it is asked, and can stop its thread.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use waycache::Cache;
use waycache::policy::{Policy, Set, Sizing, Way};

use crate::common::Tracked;
use crate::stop::{Site, pass};

pub type SpiedCache = Cache<u64, Tracked, Spy>;

thread_local! {
    /// The calls of `on_move` on this thread.
    pub static MOVES: Cell<usize> = const { Cell::new(0) };
    /// The calls of `victim` on this thread.
    pub static VICTIMS: Cell<usize> = const { Cell::new(0) };
    /// The state of the way that this thread last hit.
    pub static STATE_AT_HIT: Cell<u64> = const { Cell::new(0) };
}

/// Evicts the lowest key. A way's state is its key.
pub struct Spy(pub fn() -> Sizing<(), AtomicU64>);

type SpiedWay<'a> = Way<'a, u64, Tracked, (), AtomicU64>;

impl Policy<u64, Tracked> for Spy {
    type SetState = ();
    type SlotState = AtomicU64;

    fn sizing(&self) -> Sizing<(), AtomicU64> {
        self.0()
    }

    fn on_insert(&self, way: SpiedWay, _hash: u64) {
        way.state().store(*way.key(), Relaxed);
        pass(Site::OnInsert);
    }

    fn on_update(&self, _way: SpiedWay, _hash: u64) {
        pass(Site::OnUpdate);
    }

    fn on_hit(&self, way: SpiedWay, _hash: u64) {
        STATE_AT_HIT.set(way.state().load(Relaxed));
    }

    fn on_move(&self, from: &AtomicU64, to: &AtomicU64) {
        MOVES.set(MOVES.get() + 1);
        pass(Site::OnMove);
        to.store(from.load(Relaxed), Relaxed);
    }

    fn rank(&self, way: SpiedWay) -> Option<u64> {
        Some(*way.key())
    }

    fn victim(&self, set: Set<u64, Tracked, (), AtomicU64>, _: Option<u64>) -> Option<usize> {
        VICTIMS.set(VICTIMS.get() + 1);
        let lowest = set.iter().min_by_key(|way| *way.key())?;
        pass(Site::Victim);
        // The value must have outlived the stop, which `id` checks.
        lowest.value().id();
        Some(lowest.index())
    }
}
