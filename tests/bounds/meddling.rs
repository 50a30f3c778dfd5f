//! User code that blocks, or writes to other keys, in the middle of a call.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock, mpsc};
use std::thread;
use std::time::Duration;

use waycache::policy::{Policy, Set, Sizing, Way};
use waycache::{Cache, Claim, Op, RemovalCause};

/// The waiter's own upkeep tells the listener, which blocks while the holder's wake arrives. Whether
/// that happens just after the waiter has begun to listen depends on the phase of its sweeps.
#[test]
fn a_listener_that_blocks_does_not_swallow_the_wake_of_a_waiter() {
    for phase in 0..48 {
        let ((go, went), (ack, acked)) = (mpsc::channel(), mpsc::channel::<()>());
        let acked = Mutex::new(acked);
        let cache: Cache<u32, u32> = Cache::builder()
            .capacity(100)
            .eviction_listener(move |_, _, _| {
                let _ = go.send(());
                let _ = acked.lock().unwrap().recv();
            })
            .build()
            .unwrap();
        let Claim::Permit(permit) = cache.claim(&1, |_| true) else {
            panic!("the key has no value");
        };
        let ((done, result), waiter) = (mpsc::channel(), cache.clone());
        thread::spawn(move || {
            (0..phase).for_each(|_| _ = waiter.invalidate(&9));
            waiter.insert_with_ttl(2, 2, Duration::from_millis(1));
            thread::sleep(Duration::from_millis(3));
            done.send(waiter.get_or_insert_with(&1, || 0)).unwrap();
        });
        let _ = went.recv_timeout(Duration::from_millis(20));
        thread::sleep(Duration::from_millis(2));
        // The holder's own write may tell the listener too.
        thread::scope(|scope| {
            scope.spawn(|| permit.insert(7));
            thread::sleep(Duration::from_millis(3));
            drop(ack);
        });
        assert_eq!(
            result.recv_timeout(Duration::from_secs(30)),
            Ok(7),
            "phase {phase}"
        );
    }
}

#[test]
fn a_removal_is_decided_once_whatever_its_closure_does_to_other_keys() {
    let cache = Cache::new(100);
    cache.get_or_insert_with(&0, || 0);
    let mut runs = 0;
    let mut meddle = || {
        runs += 1;
        assert!(
            runs <= 3,
            "a closure has run again for a key that has not changed"
        );
        cache.invalidate(&2);
        cache.get_or_insert_with(&2, || 2);
    };
    let mut remove = |_: Option<&u32>| {
        meddle();
        Op::Remove
    };
    cache.compute(1, &mut remove);
    // A claim that turns a value down leaves it marked.
    cache.insert(1, 1);
    drop(cache.claim(&1, |_| false));
    cache.compute(1, remove);
    assert_eq!(cache.get(&1), None);

    cache.insert(1, 1);
    drop(cache.claim(&1, |_| false));
    let removed = cache.remove_if(&1, |_| {
        meddle();
        true
    });
    assert_eq!((removed, cache.get(&1)), (Some(1), None));
}

/// It has another thread insert a key during its fiftieth eviction.
#[derive(Default)]
struct Interrupted {
    cache: Arc<OnceLock<Cache<u32, u32, Self>>>,
    evictions: AtomicUsize,
}

impl Policy<u32, u32> for Interrupted {
    type SetState = ();
    type SlotState = ();

    fn sizing(&self) -> Sizing {
        Sizing::shared()
    }

    fn victim(&self, set: Set<'_, u32, u32>, _: Option<u64>) -> Option<usize> {
        set.iter().next().map(|way| way.index())
    }

    fn on_remove(&self, _: Way<'_, u32, u32>, _: RemovalCause) {
        if self.evictions.fetch_add(1, SeqCst) == 49 {
            thread::scope(|scope| _ = scope.spawn(|| self.cache.get().unwrap().insert(1_000, 0)));
        }
    }
}

#[test]
fn an_insert_does_not_repeat_the_evictions_of_a_falling_capacity() {
    let policy = Interrupted::default();
    let slot = Arc::clone(&policy.cache);
    let cache = slot.get_or_init(|| {
        Cache::builder()
            .capacity(100)
            .policy(policy)
            .build()
            .unwrap()
    });
    (0..100).for_each(|key| cache.insert(key, key));
    cache.set_capacity(50).unwrap();
    assert!((49..=50).contains(&cache.len()), "{} are left", cache.len());
}
