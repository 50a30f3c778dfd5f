//! Sets with more keys than ways, under a policy that keeps a state for each slot.

use waycache::policy::Sizing;

use crate::common::{ConstantHasher, Tracker, check_invariants};
use crate::fixture::builder;
use crate::spy::{MOVES, STATE_AT_HIT, Spy};

const KEYS: u64 = 300;

#[test]
fn each_key_keeps_its_state_while_the_table_grows_and_shrinks() {
    let builder = builder().unbounded().policy(Spy(Sizing::growing));
    let (cache, values) = (
        builder.hasher(ConstantHasher).build().unwrap(),
        Tracker::new(),
    );
    let assert_states = |keys: std::ops::Range<u64>| {
        for key in keys {
            assert_eq!(cache.get(&key).unwrap().id(), key);
            assert_eq!(STATE_AT_HIT.get(), key);
        }
        check_invariants(&cache);
    };
    (1..KEYS).for_each(|key| cache.insert(key, values.track(key)));
    assert!(cache.len() > 4 * cache.ways() && MOVES.get() > cache.ways());
    assert_states(1..KEYS);

    let sets = cache.sets();
    (1..KEYS - 40).for_each(|key| assert!(cache.invalidate(&key)));
    cache.run_pending_tasks();
    assert!(cache.sets() < sets, "{cache:?}");
    assert_states(KEYS - 40..KEYS);
    drop(cache);
    values.assert_all_dropped();
}

#[test]
fn the_policy_chooses_its_victims_from_the_overflow_too() {
    let builder = builder().max_weight(KEYS).weigher(|_, _| 1);
    let builder = builder.policy(Spy(Sizing::growing)).hasher(ConstantHasher);
    let (cache, values) = (builder.build().unwrap(), Tracker::new());
    // The lowest keys, which this policy evicts, come last and so lie in the overflow.
    (0..KEYS)
        .rev()
        .for_each(|key| cache.insert(key, values.track(key)));
    assert_eq!(cache.len() as u64, KEYS);
    cache.set_max_weight(KEYS / 2);
    let mut left = Vec::from_iter(cache.iter().map(|(key, _)| key));
    left.sort_unstable();
    assert_eq!(left, Vec::from_iter(KEYS / 2..KEYS));
    check_invariants(&cache);
}
