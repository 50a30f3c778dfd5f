//! Shadows each live allocation with one of loom's cells, which fails any two accesses that
//! conflict unless one happens before the other.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::thread;

use loom::cell::UnsafeCell;

thread_local! {
    static LIVE: RefCell<BTreeMap<usize, UnsafeCell<()>>> = const { RefCell::new(BTreeMap::new()) };
}

/// The memory at `address` is filled or changed.
pub fn write(address: usize) {
    LIVE.with_borrow_mut(|live| live.entry(address).or_default().with_mut(|_| ()));
}

/// The memory at `address` is read.
pub fn read(address: usize) {
    LIVE.with_borrow(|live| match live.get(&address) {
        Some(cell) => cell.with(|_| ()),
        None => fail("use after free"),
    });
}

/// The memory at `address` is given up.
pub fn free(address: usize) {
    match LIVE.with_borrow_mut(|live| live.remove(&address)) {
        Some(cell) => cell.with_mut(|_| ()),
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
