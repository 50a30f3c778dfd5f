//! The short cut of an admission that evicts: under a weight budget, and with deadlines.

use crate::harness::{A, B, C, Cause, D, Scales, Tracked, assert_outcomes, spawn};

/// Either may take the other's victim, or the other's new entry.
#[test]
fn two_heavy_keys_after_one_victim() {
    assert_outcomes(2, [1], || {
        let scales = Scales::new(4, Some(8));
        scales.insert(A, 4);
        let other = spawn(&scales, |scales| scales.insert(B, 5));
        scales.insert(C, 6);
        other.join();
        let len = scales.finish();
        assert_eq!(scales.gone(Cause::Size).len(), 3 - len, "a notice is lost");
        len
    });
}

/// The removal may take the first victim or the second from under the write.
#[test]
fn several_victims_against_remove() {
    assert_outcomes(2, [vec![A, B], vec![B]], || {
        let scales = Scales::new(4, Some(8));
        scales.insert(A, 3);
        scales.insert(B, 4);
        let remover = spawn(&scales, |scales| scales.cache.invalidate(&Tracked::new(A)));
        scales.insert(D, 7);
        remover.join();
        assert_eq!(scales.finish(), 1);
        scales.gone(Cause::Size)
    });
}

/// The write must count the weight that its victim has when it goes.
#[test]
fn victim_against_a_change_of_its_weight() {
    assert_outcomes(2, [1, 2], || {
        let scales = Scales::new(4, Some(8));
        scales.insert(A, 5);
        let other = spawn(&scales, |scales| scales.insert(A, 2));
        scales.insert(B, 6);
        other.join();
        scales.finish()
    });
}

#[test]
fn even_exchange_against_a_lower_budget() {
    assert_outcomes(2, [0], || {
        let scales = Scales::new(4, Some(8));
        scales.insert(B, 5);
        let setter = spawn(&scales, |scales| scales.cache.set_max_weight(4));
        scales.insert(A, 5);
        setter.join();
        scales.finish()
    });
}

/// The cache is full, and `B` has expired in the set of `D`. The sweep gives that set a new due time.
fn mortal_key_against_a_sweep(capacity: usize, max_weight: Option<u64>) {
    assert_outcomes(2, [vec![B, D]], move || {
        let scales = Scales::new(capacity, max_weight);
        scales.insert(A, 2);
        scales.insert(C, 2);
        scales.insert_mortal(B, 4);
        scales.expire();
        let sweeper = spawn(&scales, |scales| scales.cache.run_pending_tasks());
        scales.insert_mortal(D, 4);
        sweeper.join();
        scales.expire();
        scales.cache.run_pending_tasks();
        scales.finish();
        scales.gone(Cause::Expired)
    });
}

#[test]
fn mortal_key_against_a_sweep_at_the_capacity() {
    mortal_key_against_a_sweep(3, None);
}

#[test]
fn mortal_key_against_a_sweep_at_the_budget() {
    mortal_key_against_a_sweep(4, Some(8));
}
