//! An insert that evicts as much as it adds changes no total, so no other call can tell that it has happened.

use std::cell::Cell;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::rc::Rc;
use std::sync::Arc;

use shim::Step;
use waycache::policy::Adaptive;
use waycache::{ByHash, Cache};

use crate::alone;
use crate::stopped::Stopped;

type Shared = Cache<u64, Arc<()>, Adaptive, ByHash, BuildHasherDefault<DefaultHasher>>;

/// A limit comes down by 64 at a time, so the last write on the way to 0 starts from one entry.
const CAPACITY: u64 = 129;

/// An insert that has seen the cache exactly full, and has yet to open its commit.
fn stop_before_commit(cache: &Shared, key: u64) -> Stopped {
    let (cache, same, mut writes) = (cache.clone(), cache.clone(), 0);
    // A commit writes three words to its record, and then the control word.
    let is_fourth_write = move |step| {
        writes = if let Step::Write(_) = step {
            writes + 1
        } else {
            0
        };
        writes == 4
    };
    let claim_a_record = move || _ = same.invalidate(&key);
    Stopped::at(is_fourth_write, claim_a_record, move || {
        cache.insert(key, Arc::new(()))
    })
}

/// Lowers the capacity to 0. Two inserts stop when one entry is left, and each goes on after its number of
/// further steps of that call. Returns the steps for which an entry was left.
fn empty_beside(inserts: [(u64, usize); 2]) -> usize {
    let builder = Cache::builder().capacity(CAPACITY as usize);
    let cache: Shared = builder
        .hasher(BuildHasherDefault::default())
        .build()
        .unwrap();
    let value = Arc::new(());
    (0..CAPACITY).for_each(|key| cache.insert(key, Arc::clone(&value)));

    let (same, steps, mut stopped) = (cache.clone(), Rc::new(Cell::new(0)), [None, None]);
    let count = Rc::clone(&steps);
    let hook = move |_| {
        // A write drops its victims after it has published their removal.
        if Arc::strong_count(&value) > 10 {
            return;
        }
        if count.get() == 0 {
            stopped[1] = Some(stop_before_commit(&same, inserts[1].0));
            // This moves the policy's clock, so that neither insert spares the other's key as young.
            same.insert(u64::MAX, Arc::new(()));
            stopped[0] = Some(stop_before_commit(&same, inserts[0].0));
            assert!(stopped.iter().flatten().all(|insert| insert.at.is_some()));
            assert!(same.iter().count() == 1 && same.sets() > 1, "no short cut");
        }
        for ((_, turn), stopped) in inserts.into_iter().zip(&mut stopped) {
            if count.get() == turn || same.iter().next().is_none() {
                stopped.take().into_iter().for_each(Stopped::release);
            }
        }
        count.set(count.get() + usize::from(same.iter().next().is_some()));
    };
    shim::with_hook(hook, || cache.set_capacity(0).unwrap());
    assert_eq!(cache.iter().count(), 0, "an entry is left by {inserts:?}");
    steps.get()
}

/// The first insert takes the victim that the hand has chosen, so a search of all sets follows. The second comes
/// into a set which that search has passed, and evicts from one that it has yet to reach.
#[test]
fn even_exchanges_behind_a_search_keep_to_a_lower_capacity() {
    let _alone = alone();
    let steps = empty_beside([(1_000, usize::MAX), (1_001, usize::MAX)]);
    // The order of the two keys' sets decides whether the search misses both, so this tries many.
    for keys in (1_000..1_016).map(|key| (key, key ^ 1)) {
        for first in [steps - 40, steps - 20] {
            for second in (first + 1..first + 200).step_by(25) {
                empty_beside([(keys.0, first), (keys.1, second)]);
            }
        }
    }
}
