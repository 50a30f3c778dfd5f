//! Shadows each live allocation with one of loom's cells, which fails any two accesses that
//! conflict unless one happens before the other.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::AcqRel;
use std::thread;

use loom::cell::UnsafeCell;

use crate::variable::Variable;

struct Shadow {
    contents: UnsafeCell<()>,
    /// Stands for the flag by which two owners share the allocation.
    owners: Variable,
}

thread_local! {
    static LIVE: RefCell<BTreeMap<usize, Shadow>> = const { RefCell::new(BTreeMap::new()) };
}

/// The memory at `address` is filled or changed.
pub fn write(address: usize) {
    let new = || Shadow {
        contents: UnsafeCell::default(),
        owners: Variable::new(0),
    };
    LIVE.with_borrow_mut(|live| {
        let shadow = live.entry(address).or_insert_with(new);
        shadow.contents.with_mut(|_| ());
    });
}

/// The memory at `address` is read.
pub fn read(address: usize) {
    LIVE.with_borrow(|live| match live.get(&address) {
        Some(shadow) => shadow.contents.with(|_| ()),
        None => fail("use after free"),
    });
}

/// An owner lets go of the memory at `address`, by an `AcqRel` update that loom cannot see.
///
/// Each allocation has a variable of its own for this, so it orders only the owners of that one.
pub fn hand_over(address: usize) {
    match LIVE.with_borrow(|live| live.get(&address).map(|shadow| shadow.owners)) {
        Some(owners) => _ = owners.modify(AcqRel, |atomic| atomic.swap(0, AcqRel), |_| Some(0)),
        None => fail("use after free"),
    }
}

/// The memory at `address` is given up.
pub fn free(address: usize) {
    match LIVE.with_borrow_mut(|live| live.remove(&address)) {
        Some(shadow) => shadow.contents.with_mut(|_| ()),
        None => fail("double free"),
    }
}

/// A second panic, from a destructor, would abort the other models too.
fn fail(fault: &str) {
    assert!(thread::panicking(), "{fault}");
}

pub(crate) fn reset() {
    LIVE.take();
}

pub(crate) fn assert_all_freed() {
    assert_eq!(LIVE.take().len(), 0, "allocations were leaked");
}
