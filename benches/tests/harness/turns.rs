//! Threads that take turns keep the order of the requests.

use std::collections::HashSet;
use std::sync::Mutex;
use std::thread;

use waycache_bench_common::turns::take_turns;

#[test]
fn turns_go_round_distinct_threads_in_order() {
    for (threads, turns) in [(1, 5), (4, 0), (4, 3), (64, 1_000)] {
        let log = Mutex::new(Vec::new());
        take_turns(threads, turns, |me, turn| {
            let entry = (me, turn, thread::current().id());
            log.lock().unwrap().push(entry);
        });
        let log = log.into_inner().unwrap();
        let expected = (0..turns).map(|turn| (turn % threads, turn, log[turn % threads].2));
        assert_eq!(log, Vec::from_iter(expected));
        let distinct: HashSet<_> = log.iter().map(|entry| entry.2).collect();
        assert_eq!(distinct.len(), threads.min(turns));
    }
}
