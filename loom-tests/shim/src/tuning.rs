//! Numbers of the cache's upkeep that each model may choose for itself.

use std::cell::Cell;

/// The default frees all garbage at the earliest legal moment, and lets no record go dormant.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tuning {
    /// How many removed values a record may keep without a scan.
    pub values_per_bag: u64,
    /// Whether every scan checks for records that nobody uses.
    pub checks_records: bool,
}

thread_local! {
    static CURRENT: Cell<Tuning> = Cell::default();
}

impl Tuning {
    /// That of this execution.
    pub fn current() -> Self {
        CURRENT.get()
    }

    /// Holds for the rest of this execution.
    pub fn apply(self) {
        CURRENT.set(self);
    }
}
