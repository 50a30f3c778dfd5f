//! Lets threads take turns, one request each, so that a few cores can stand for many.

use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::{process, thread};

/// Calls `take_turn(thread, turn)` for each of `0..turns` in order, on thread `turn % threads`.
///
/// No two calls overlap. The threads are all pinned to the caller's first core, which spares them
/// the wake-ups across cores.
pub fn take_turns(threads: usize, turns: usize, take_turn: impl Fn(usize, usize) + Sync) {
    let core = core_affinity::get_core_ids().and_then(|cores| cores.first().copied());
    let next = AtomicUsize::new(usize::MAX);
    let crew = OnceLock::<Vec<thread::Thread>>::new();
    let hand_on = |turn: usize| {
        // The partner is the `Acquire` load below, so each turn sees all before it.
        next.store(turn, Release);
        crew.wait()[turn % threads].unpark();
    };
    let work = |me: usize| {
        let _watch = ExitOnPanic;
        core.map(core_affinity::set_for_current);
        for turn in (me..turns).step_by(threads) {
            while next.load(Acquire) != turn {
                thread::park();
            }
            take_turn(me, turn);
            hand_on(turn + 1);
        }
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads)
            .map(|me| scope.spawn(move || work(me)))
            .collect();
        crew.get_or_init(|| workers.iter().map(|one| one.thread().clone()).collect());
        hand_on(0);
        // Unlike the end of the scope, a join also waits for the thread's destructors.
        for worker in workers {
            worker.join().expect("a panic ends the process");
        }
    });
}

/// Otherwise the other threads would wait for ever for the turn of one that panicked.
struct ExitOnPanic;

impl Drop for ExitOnPanic {
    fn drop(&mut self) {
        if thread::panicking() {
            process::exit(101);
        }
    }
}
