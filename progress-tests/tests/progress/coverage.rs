//! Going through the steps of a call, and noting where threads were stopped.

use std::collections::BTreeSet;

use shim::Step;

use crate::recorded::Request;
use crate::scenario::{EVERYTHING, Run};

/// The other thread's first call meets the half-done state, and its last decides what the stopped
/// one wakes to. So each stop before a write is tried with several of them. The loads in between
/// leave the same state, and each gets another order.
const ORDERS_PER_STOP: usize = 3;

#[derive(Default)]
pub struct Coverage {
    runs: usize,
    writes: usize,
    user_code: BTreeSet<&'static str>,
}

impl Coverage {
    /// Tries each step in turn, until `stop` finds that there are no more.
    pub fn every_step(&mut self, orders: usize, stop: impl Fn(usize) -> (Run, Option<Step>)) {
        for index in 0.. {
            for order in 0..orders {
                let (run, step) = stop(index);
                run.finish(self.runs + order * EVERYTHING.len() / orders);
                if !self.note(step) {
                    return;
                }
                if !matches!(step, Some(Step::Write(_))) {
                    break;
                }
            }
        }
    }

    pub fn every_step_of(&mut self, request: Request, prepare: impl Fn() -> Run) {
        self.every_step(ORDERS_PER_STOP, |index| {
            let mut run = prepare();
            let step = run.stop(request, index);
            (run, step)
        });
    }

    /// One run for each step of `request`, which `finish` ends.
    pub fn every_step_with(
        &mut self,
        request: Request,
        prepare: impl Fn() -> Run,
        finish: impl Fn(Run, usize),
    ) {
        for index in 0.. {
            let mut run = prepare();
            let step = run.stop(request, index);
            finish(run, index);
            if !self.note(step) {
                return;
            }
        }
    }

    /// Returns whether the thread was stopped at all.
    fn note(&mut self, step: Option<Step>) -> bool {
        self.runs += 1;
        match step {
            Some(Step::Write(_)) => self.writes += 1,
            Some(Step::UserCode(site)) => drop(self.user_code.insert(site)),
            Some(Step::Load | Step::Fence) | None => {}
        }
        step.is_some()
    }

    #[track_caller]
    pub fn assert_reached(&self, sites: &str) {
        println!("{} runs, stopped in {:?}", self.runs, self.user_code);
        assert!(self.writes > 0, "no thread stopped before a write");
        for site in sites.split_whitespace() {
            assert!(self.user_code.contains(site), "no stop in {site}");
        }
    }
}
