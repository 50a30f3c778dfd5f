//! The progress check can fail: it does for each cache that the benchmarks build from locks.

use std::sync::Arc;
use std::time::Duration;

use shim::Step;

use crate::common::Tracked;
use crate::recorded::tracker;
use crate::stopped::{PATIENCE, Stopped, others_finish};
use locked::{Locked, Locks, MutexPerSet, OneMutex, RwLockPerSet};

#[allow(dead_code)]
#[path = "../../../benches/src/locked.rs"]
mod locked;

/// Whether a read of a key ends while an insert of that key is stopped in `site`.
fn makes_progress<L>(
    cache: &Arc<Locked<L, std::hash::RandomState>>,
    site: &'static str,
    patience: Duration,
) -> bool
where
    L: Locks<Key = Tracked, Value = u64> + Send + Sync + 'static,
{
    let key = || tracker().track(0);
    cache.insert(key(), 1);
    let (writer, reader) = (Arc::clone(cache), Arc::clone(cache));
    let stopped = Stopped::at(
        move |step| step == Step::UserCode(site),
        || (),
        move || writer.insert(key(), 2),
    );
    assert!(stopped.at.is_some(), "the insert never ran {site}");
    let read = move || assert!(reader.get(&key()).is_some());
    // Once the writer is released the reader ends, so it was the writer that held it up.
    let held_up = others_finish(vec![stopped], patience, read).err();
    held_up.map(|reader| reader.join().unwrap()).is_none()
}

fn assert_blocks<L>(cache: Locked<L, std::hash::RandomState>)
where
    L: Locks<Key = Tracked, Value = u64> + Send + Sync + 'static,
{
    let cache = Arc::new(cache);
    // A key is hashed outside the lock, and compared inside it. No wait would be long enough for
    // the second, so a slow machine cannot fail this.
    assert!(makes_progress(&cache, "Hash", PATIENCE));
    assert!(!makes_progress(&cache, "Eq", Duration::from_millis(300)));
}

#[test]
fn one_mutex_blocks() {
    assert_blocks(OneMutex::new(16));
}

#[test]
fn a_mutex_per_set_blocks() {
    assert_blocks(MutexPerSet::new(16));
}

#[test]
fn an_rwlock_per_set_blocks() {
    assert_blocks(RwLockPerSet::new(16));
}
