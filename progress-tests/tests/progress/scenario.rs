//! One run: a cache, some stopped calls, and another thread that does everything.

use std::fmt::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use shim::Step;

use crate::recorded::Request::{self, *};
use crate::recorded::{Services, Shape, Size, Subject};
use crate::stopped::{PATIENCE, Stopped, nth, others_finish};

pub const WAYS: usize = 2;
pub const ONE_SET: Size = Size::Strict {
    sets: 1,
    ways: WAYS,
};

pub const TTL: Duration = Duration::from_millis(500);

/// The key that the calls fight over.
pub const KEY: u64 = 0;
/// It has the same hash as [`KEY`]. The other keys have their own.
pub const TWIN: u64 = 4;
/// Only the other thread loads it, since a second loader of a key may wait.
const LOADED_BY_OTHERS: u64 = 3;

/// Each operation, on the contested key and on its neighbours.
pub const EVERYTHING: [Request; 25] = [
    Insert(KEY),
    ComputeKeep(KEY),
    Remove(KEY),
    InsertIfAbsent(KEY),
    Insert(1),
    Insert(TWIN),
    ComputePut(KEY),
    Load(LOADED_BY_OTHERS),
    Iterate,
    ComputeRemove(KEY),
    Insert(2),
    Clear,
    ComputePut(1),
    RunPendingTasks,
    InsertIfAbsent(KEY),
    Reject(KEY),
    InsertTooHeavy(2),
    Remove(1),
    ComputePutWithTtl(KEY, TTL),
    SetCapacity(WAYS + 1),
    SetTtl(KEY, Duration::from_millis(300)),
    ComputeUpdate(KEY),
    PermitInsert(LOADED_BY_OTHERS),
    SetCapacity(WAYS),
    InvalidateKeys(KEY),
];

pub struct Run {
    pub subject: Arc<Subject>,
    stopped: Vec<Stopped>,
    /// For the message of a failure.
    story: String,
}

impl Run {
    pub fn new(size: Size, services: Services, keys: &[u64]) -> Self {
        let shape = Shape {
            size,
            keys: TWIN + 1,
            hashes: TWIN,
            services,
        };
        Self::with_shape(shape, keys)
    }

    pub fn with_shape(shape: Shape, keys: &[u64]) -> Self {
        let subject = Arc::new(Subject::new(shape));
        keys.iter().for_each(|key| subject.perform(Insert(*key)));
        Self {
            subject,
            stopped: Vec::new(),
            story: format!("{shape:?}, keys: {keys:?}"),
        }
    }

    /// Stops `request` before its step of this index, and returns that step if there is one.
    pub fn stop(&mut self, request: Request, index: usize) -> Option<Step> {
        self.stop_after_repeats(0, request, index)
    }

    /// As [`Self::stop`], on a thread that first makes the same call `repeats` times in full.
    pub fn stop_after_repeats(
        &mut self,
        repeats: usize,
        request: Request,
        index: usize,
    ) -> Option<Step> {
        write!(self.story, ", step {index} of").unwrap();
        self.stop_where(nth(index), repeats, request)
    }

    /// The indices of the steps of `request` that write.
    pub fn indices_of_writes(mut self, request: Request) -> Vec<usize> {
        let (note, steps) = mpsc::channel();
        self.stop_where(move |step| note.send(step).is_err(), 0, request);
        let writes = steps
            .try_iter()
            .enumerate()
            .filter(|(_, step)| matches!(step, Step::Write(_)));
        writes.map(|(index, _)| index).collect()
    }

    /// Leaves a load of `key` in flight.
    pub fn stop_in_loader(&mut self, key: u64) {
        self.stop_where(|step| step == Step::UserCode("loader"), 0, Load(key))
            .expect("the key needs a load");
    }

    /// Leaves the permit for `key` in the hands of a holder who means to insert.
    pub fn stop_with_permit(&mut self, key: u64) {
        self.stop_where(
            |step| step == Step::UserCode("loader"),
            0,
            PermitInsert(key),
        );
    }

    fn stop_where(
        &mut self,
        is_the_step: impl FnMut(Step) -> bool + Send + 'static,
        repeats: usize,
        request: Request,
    ) -> Option<Step> {
        let (early, subject) = (Arc::clone(&self.subject), Arc::clone(&self.subject));
        let stopped = Stopped::at(
            is_the_step,
            move || (0..repeats).for_each(|_| early.perform(request)),
            move || subject.perform(request),
        );
        let at = stopped.at;
        write!(self.story, " {request:?} at {at:?}").unwrap();
        self.stopped.push(stopped);
        at
    }

    /// Releases the stopped calls last first.
    pub fn reverse(&mut self) {
        self.stopped.reverse();
    }

    /// Has another thread do [`EVERYTHING`], from the request at `first` round to the one before
    /// it, and read after each. Then releases the stopped calls and verifies the whole.
    pub fn finish(mut self, first: usize) {
        write!(self.story, "; others begin at {first}").unwrap();
        self.finish_after(move |subject| {
            let requests = EVERYTHING.iter().cycle().skip(first % EVERYTHING.len());
            subject.perform(Get(KEY));
            for request in requests.take(EVERYTHING.len()) {
                for request in [*request, Get(KEY), RemainingTtl(KEY), Contains(1)] {
                    subject.perform(request);
                }
            }
        });
    }

    /// Runs `others` on another thread. Then releases the stopped calls and verifies the whole.
    pub fn finish_after(self, others: impl FnOnce(&Subject) + Send + 'static) {
        let subject = Arc::clone(&self.subject);
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let progress = others_finish(self.stopped, PATIENCE, move || others(&subject));
            assert!(progress.is_ok(), "a stopped thread holds up another");
            self.subject.assert_no_garbage();
            Arc::into_inner(self.subject).unwrap().verify();
        }));
        assert!(outcome.is_ok(), "{}", self.story);
    }
}
