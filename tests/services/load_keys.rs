//! Loading by a borrowed form of the key.

use std::future::ready;
use std::sync::Arc;

use waycache::{Borrowed, Cache};

use crate::callers::{found, permit};
use crate::common::{catch, planted_panic};
use crate::task::{Task, slowly};

#[test]
fn every_call_for_one_key_takes_a_str_for_an_arc() {
    let cache = Arc::new(Cache::<Arc<str>, u64>::new(16));
    let ok = |value| Ok::<u64, ()>(value);
    cache.get_or_insert_with(&Borrowed("0"), || 0);
    cache.get_or_load(&Borrowed("1"), || ok(1)).unwrap();
    Task::new(cache.get_or_load_async(&Borrowed("2"), ready(ok(2))))
        .finish()
        .unwrap();
    permit(cache.claim(&Borrowed("3"), |_| true)).insert(3);
    permit(Task::new(cache.claim_async(&Borrowed("4"), |_| true)).finish()).insert(4);
    permit(cache.try_claim(&Borrowed("5"), |_| true).unwrap()).insert(5);
    for value in 0..6 {
        let key = &*value.to_string();
        assert_eq!(cache.get(key), Some(value));
        assert_eq!(cache.get_and_refresh(&Borrowed(key), drop), Some(value));
    }
}

#[test]
fn the_borrowed_and_the_owned_form_are_one_key() {
    let (cache, owned) = (Cache::<Box<str>, u64>::new(8), Box::<str>::from("key"));
    assert!(catch(|| cache.get_or_insert_with(&Borrowed("key"), || planted_panic())).is_err());

    let voided = Task::waiting(cache.get_or_insert_async(&Borrowed("key"), slowly(1)));
    cache.invalidate("key");
    assert_eq!((voided.finish(), cache.get("key")), (1, None));

    let leader = Task::waiting(cache.get_or_insert_async(&Borrowed("key"), slowly(2)));
    let waiter = Task::waiting(cache.claim_async(&owned, |_| true));
    assert_eq!((leader.finish(), found(waiter.finish())), (2, Some(2)));
    assert_eq!(cache.get("key"), Some(2));
}
