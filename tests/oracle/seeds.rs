//! Runs a form of the test for each seed, and says which one failed.

use std::collections::BTreeMap;
use std::env;
use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use crate::report::{Check, Event, Report};

/// A seed takes a fraction of a second. This limit only gives a deadlock a seed and a report.
const HUNG: Duration = Duration::from_secs(120);

/// In how many runs each event happened.
#[derive(Default)]
pub struct Reached {
    runs: u64,
    events: BTreeMap<Event, u64>,
    /// A few chosen seeds need not reach everything.
    is_a_sample: bool,
}

impl Reached {
    /// Each event happened in at least one run of five.
    pub fn assert_common(&self, events: &[Event]) {
        self.assert_at_least(self.runs / 5, events);
    }

    pub fn assert_some(&self, events: &[Event]) {
        self.assert_at_least(1, events);
    }

    fn assert_at_least(&self, least: u64, events: &[Event]) {
        for event in events.iter().filter(|_| !self.is_a_sample) {
            let (count, runs) = (self.events.get(event).unwrap_or(&0), self.runs);
            assert!(*count >= least, "{event:?} in only {count} of {runs} runs");
        }
    }
}

pub fn run(usual: Range<u64>, form: fn(u64, &Arc<Report>)) -> Reached {
    let seeds = env::var("WAYCACHE_SEEDS").map_or(usual.clone(), |text| {
        parse(&text).expect("WAYCACHE_SEEDS is a seed or a range, such as 7, 0..500 or 500..")
    });
    let only = env::var("WAYCACHE_CHECK")
        .ok()
        .map(|name| Check::named(&name).expect("WAYCACHE_CHECK is a variant of `Check`"));
    let is_survey = env::var_os("WAYCACHE_SURVEY").is_some();
    let trace = env::var_os("WAYCACHE_TRACE").is_some();

    let mut reached = Reached::default();
    let mut faults = BTreeMap::<Check, u64>::new();
    for seed in seeds {
        let report = Arc::new(Report::new(only, trace));
        supervise(seed, form, &report);
        let findings = report.findings();
        if let Some((check, message)) = &findings.fault {
            assert!(is_survey, "WAYCACHE_SEEDS={seed} fails.\n{findings}");
            println!("seed {seed}: {check:?}: {message} | {}", findings.setup);
            *faults.entry(*check).or_default() += 1;
        }
        reached.runs += 1;
        for &event in &findings.reached {
            *reached.events.entry(event).or_default() += 1;
        }
        if reached.runs % 10_000 == 0 {
            println!("up to seed {seed}");
        }
    }
    println!("{} runs reached {:?}", reached.runs, reached.events);
    assert!(faults.is_empty(), "of {} seeds: {faults:?}", reached.runs);
    reached.is_a_sample = reached.runs < usual.end - usual.start;
    reached
}

fn parse(text: &str) -> Option<Range<u64>> {
    Some(match text.split_once("..") {
        Some((start, "")) => start.parse().ok()?..u64::MAX,
        Some((start, end)) => start.parse().ok()?..end.parse().ok()?,
        None => text.parse().ok().map(|seed: u64| seed..seed + 1)?,
    })
}

/// Each seed gets a thread, so that it inherits no thread-local state from the one before.
fn supervise(seed: u64, form: fn(u64, &Arc<Report>), report: &Arc<Report>) {
    let (done, finished) = mpsc::channel();
    let shared = Arc::clone(report);
    let builder = thread::Builder::new().name(format!("seed {seed}"));
    let thread = builder.spawn(move || {
        form(seed, &shared);
        done.send(()).ok();
    });
    let thread = thread.unwrap();
    if finished.recv_timeout(HUNG) == Err(RecvTimeoutError::Timeout) {
        report.fail(Check::Crash, format_args!("a call never returned"));
    } else if thread.join().is_err() {
        report.fail(Check::Crash, format_args!("it panicked, as printed above"));
    }
}
