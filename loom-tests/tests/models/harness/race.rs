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
}

impl Race {
    pub fn on(setup: Setup) -> Self {
        Self {
            setup,
            given: Vec::new(),
            threads: Vec::new(),
        }
    }

    /// Calls that come before the race.
    pub fn given(mut self, calls: &[Call]) -> Self {
        self.given = calls.to_vec();
        self
    }

    pub fn thread(mut self, calls: &[Call]) -> Self {
        self.threads.push(calls.to_vec());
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
        };
        serial.collect_outcomes(None, preemptions, &mut missing);

        for history in explore(preemptions, move || self.execute()) {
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
    }

    fn execute(&self) -> History {
        let fixture = self.setup.build();
        for call in &self.given {
            call.perform(&fixture);
        }
        let time = Arc::new(AtomicUsize::new(0));
        let start = |calls: &Vec<Call>| {
            let (calls, time) = (calls.clone(), Arc::clone(&time));
            spawn(&fixture, move |fixture| record(&calls, fixture, &time))
        };
        let threads: Vec<_> = self.threads.iter().map(start).collect();
        History {
            threads: (threads.into_iter().map(|thread| thread.join())).collect(),
            remains: fixture.finish(),
        }
    }
}

/// `time` is std's atomic, so it orders nothing in the model.
fn record(calls: &[Call], fixture: &Fixture, time: &AtomicUsize) -> Vec<Record> {
    let mut records = Vec::new();
    for call in calls {
        let began = time.fetch_add(1, Relaxed);
        let replies = call.perform(fixture);
        let returned = match call {
            // The limit is a relaxed atomic: threads that do not synchronize may see it late.
            Call::SetMaxWeight(_) => usize::MAX,
            _ => time.fetch_add(1, Relaxed),
        };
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
}

impl Serial<'_> {
    fn collect_outcomes(
        &self,
        running: Option<usize>,
        preemptions: usize,
        outcomes: &mut BTreeSet<Outcome>,
    ) {
        if self.remaining.iter().all(|calls| calls.is_empty()) {
            outcomes.insert((self.replies.clone(), self.state.remains()));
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
