//! A model that is a list of calls for each thread.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::call::{Call, Reply};
use super::explore::{explore, spawn};
use super::fixture::Remains;
use super::history::{History, Record};
use super::sequential::Sequential;
use super::{Fixture, Setup};

/// Each thread's replies, and what was left.
type Outcome = (Vec<Vec<Reply>>, Remains);

#[derive(Clone)]
#[must_use = "a race does nothing until it is checked"]
pub struct Race {
    setup: Setup,
    given: Vec<Call>,
    threads: Vec<Vec<Call>>,
    /// Whether the last of `threads` is the one that has made the given calls.
    has_old_thread: bool,
    afterwards: Vec<Call>,
    sets: Option<(usize, Vec<usize>)>,
}

impl Race {
    pub fn on(setup: Setup) -> Self {
        Self {
            setup,
            given: Vec::new(),
            threads: Vec::new(),
            has_old_thread: false,
            afterwards: Vec::new(),
            sets: None,
        }
    }

    /// Calls that come before the race.
    pub fn given(mut self, calls: &[Call]) -> Self {
        self.given = calls.to_vec();
        self
    }

    pub fn thread(mut self, calls: &[Call]) -> Self {
        assert!(!self.has_old_thread, "the old thread comes last");
        self.threads.push(calls.to_vec());
        self
    }

    /// The thread that has made the given calls, and so has a record with a bag and a lease already.
    pub fn old_thread(self, calls: &[Call]) -> Self {
        Self {
            has_old_thread: true,
            ..self.thread(calls)
        }
    }

    /// Calls that come after the race.
    pub fn afterwards(mut self, calls: &[Call]) -> Self {
        self.afterwards = calls.to_vec();
        self
    }

    /// The table has `before` sets when the race begins, and each number of `after` at some end.
    pub fn sets(mut self, before: usize, after: &[usize]) -> Self {
        self.sets = Some((before, after.to_vec()));
        self
    }

    /// Checks that a sequential cache explains every execution, and that the executions reach
    /// every outcome that whole calls in any order within the bound would give.
    pub fn check(self, preemptions: usize) {
        let mut start = Sequential::new(self.setup);
        for step in self.given.iter().flat_map(|call| call.steps()) {
            start.apply(step);
        }
        let mut missing = BTreeSet::new();
        let serial = Serial {
            state: start.clone(),
            remaining: self.threads.iter().map(Vec::as_slice).collect(),
            replies: vec![Vec::new(); self.threads.len()],
            afterwards: &self.afterwards,
        };
        serial.collect_outcomes(None, preemptions, &mut missing);

        let mut missing_sets = self.sets.clone().map_or(Vec::new(), |(_, after)| after);
        for (history, sets) in explore(preemptions, move || self.execute()) {
            missing_sets.retain(|missing| *missing != sets);
            assert!(
                history.is_linearizable(&start),
                "not linearizable: {history:?}"
            );
            let replies = |records: &Vec<Record>| records.iter().map(|step| step.reply).collect();
            missing.remove(&(
                history.threads.iter().map(replies).collect(),
                history.remains,
            ));
        }
        assert!(
            missing.is_empty(),
            "outcomes were never reached: {missing:?}"
        );
        assert!(
            missing_sets.is_empty(),
            "sizes were never reached: {missing_sets:?}"
        );
    }

    /// Also returns the number of sets at the end.
    fn execute(&self) -> (History, usize) {
        let fixture = self.setup.build();
        for call in &self.given {
            call.perform(&fixture);
        }
        if let Some((before, _)) = self.sets {
            assert_eq!(
                fixture.cache.sets(),
                before,
                "the table starts at another size"
            );
            fixture.assert_spread();
        }
        let time = Arc::new(AtomicUsize::new(0));
        let start = |calls: &Vec<Call>| {
            let (calls, time) = (calls.clone(), Arc::clone(&time));
            spawn(&fixture, move |fixture| record(&calls, fixture, &time))
        };
        let (new, old) =
            (self.threads).split_at(self.threads.len() - usize::from(self.has_old_thread));
        let threads: Vec<_> = new.iter().map(start).collect();
        let old = old.first().map(|calls| record(calls, &fixture, &time));
        let mut threads: Vec<_> = threads.into_iter().map(|thread| thread.join()).collect();
        threads.extend(old);
        threads.push(record(&self.afterwards, &fixture, &time));
        let remains = fixture.finish();
        (History { threads, remains }, fixture.cache.sets())
    }
}

/// `time` is std's atomic, so it orders nothing in the model.
fn record(calls: &[Call], fixture: &Fixture, time: &AtomicUsize) -> Vec<Record> {
    let mut records = Vec::new();
    for call in calls {
        let began = time.fetch_add(1, Relaxed);
        let replies = call.perform(fixture);
        let returned = time.fetch_add(1, Relaxed);
        records.extend(
            call.steps()
                .into_iter()
                .zip(replies)
                .map(|(step, reply)| Record {
                    step,
                    reply,
                    began,
                    returned,
                }),
        );
    }
    records
}

/// A race on the sequential cache, in which calls do not overlap.
#[derive(Clone)]
struct Serial<'r> {
    state: Sequential,
    remaining: Vec<&'r [Call]>,
    replies: Vec<Vec<Reply>>,
    afterwards: &'r [Call],
}

impl Serial<'_> {
    fn collect_outcomes(
        &self,
        running: Option<usize>,
        preemptions: usize,
        outcomes: &mut BTreeSet<Outcome>,
    ) {
        if self.remaining.iter().all(|calls| calls.is_empty()) {
            let (mut state, mut replies) = (self.state.clone(), self.replies.clone());
            let steps = self.afterwards.iter().flat_map(|call| call.steps());
            replies.push(steps.map(|step| state.apply(step)).collect());
            outcomes.insert((replies, state.remains()));
        }
        for (thread, calls) in self.remaining.iter().enumerate() {
            let preempts = running.is_some_and(|running| running != thread);
            if let Some((call, rest)) = calls.split_first()
                && let Some(preemptions) = preemptions.checked_sub(preempts.into())
            {
                let mut next = self.clone();
                next.remaining[thread] = rest;
                for step in call.steps() {
                    next.replies[thread].push(next.state.apply(step));
                }
                next.collect_outcomes((!rest.is_empty()).then_some(thread), preemptions, outcomes);
            }
        }
    }
}
