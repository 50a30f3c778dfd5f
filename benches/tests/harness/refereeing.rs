//! A round counts only if the cores ran together on both sides of it, while repeats last.

use std::sync::Mutex;
use std::time::Duration;

use waycache_benches::race::Schedule;
use waycache_benches::referee::{Referee, Rulings};

/// The numbers of the two rounds that count, when the checks give these answers in turn.
fn play(threads: usize, patience: usize, checks: &'static [bool]) -> (Vec<u32>, Rulings) {
    let checks = Mutex::new(checks.iter());
    let referee = Referee::asking(move || *checks.lock().unwrap().next().unwrap());
    let schedule = Schedule {
        referee: Some(&referee),
        patience,
        ..Schedule::new(2, Duration::ZERO)
    };
    let mut numbers = 0..;
    let kept = schedule.play(threads, || numbers.next().unwrap());
    (kept, referee.take_rulings())
}

fn rulings(repeated: usize, doubtful: usize) -> Rulings {
    Rulings { repeated, doubtful }
}

#[test]
fn a_failed_check_voids_the_round_on_each_side() {
    let outcome = play(2, 3, &[true, true, false, true, true]);
    assert_eq!(outcome, (vec![0, 3], rulings(2, 0)));
}

#[test]
fn rounds_are_kept_in_doubt_once_the_repeats_run_out() {
    assert_eq!(play(2, 1, &[false; 5]), (vec![2, 3], rulings(2, 2)));
}

#[test]
fn one_thread_needs_no_check() {
    assert_eq!(play(1, 3, &[]), (vec![0, 1], rulings(0, 0)));
}
