//! Stops a thread in user code that a cache calls, as if it had been descheduled there. The thread
//! keeps whatever lock the cache holds at that point.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;

use waycache_benches::workload::Ranked;

#[derive(Clone, Copy, PartialEq)]
pub enum Point {
    /// The `Eq` of a [`StallingKey`].
    KeyComparison,
    /// [`on_eviction`].
    Listener,
}

thread_local! {
    /// Makes this thread report on the sender, and wait for the receiver to close.
    static STALL: Cell<Option<(Sender<()>, Receiver<()>)>> = const { Cell::new(None) };
    /// Where this thread is still to stall. Cheaper to ask than `STALL`, as it has no destructor.
    static ARMED: Cell<Option<Point>> = const { Cell::new(None) };
}

#[derive(Clone, Copy, Eq)]
pub struct StallingKey(pub u64);

impl PartialEq for StallingKey {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        pass(Point::KeyComparison);
        self.0 == other.0
    }
}

impl Hash for StallingKey {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl Ranked for StallingKey {
    fn of_rank(rank: usize) -> Self {
        Self(u64::of_rank(rank))
    }
}

pub fn on_eviction() {
    pass(Point::Listener);
}

#[inline]
fn pass(point: Point) {
    if ARMED.get() == Some(point) {
        stall();
    }
}

#[cold]
fn stall() {
    ARMED.set(None);
    let (stalled, release) = STALL.take().expect("an armed thread has its channels");
    stalled.send(()).expect("the director waits for this");
    release.recv().expect_err("the release is a hang-up");
}

/// Has a thread `write` one key after another until it stalls at `point`, and runs `meanwhile`.
/// Returns false if the keys ran out first.
pub fn with_stalled_writer(
    point: Point,
    keys: impl Iterator<Item = StallingKey> + Send,
    write: impl Fn(StallingKey) + Send,
    meanwhile: &mut dyn FnMut(),
) -> bool {
    let (report, stalled) = mpsc::channel();
    let (release, released) = mpsc::channel();
    thread::scope(|scope| {
        scope.spawn(move || {
            STALL.set(Some((report, released)));
            ARMED.set(Some(point));
            keys.take_while(|_| ARMED.get().is_some()).for_each(write);
            ARMED.set(None);
            STALL.take();
        });
        let did_stall = stalled.recv().is_ok();
        meanwhile();
        drop(release);
        did_stall
    })
}
