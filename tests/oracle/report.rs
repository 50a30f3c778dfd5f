//! What a run has done, reached and found.

use std::collections::{BTreeSet, VecDeque};
use std::fmt;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The kinds of fault.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Check {
    /// A key has another key's value.
    WrongValue,
    /// A key has two loads or permits at once.
    SecondPermit,
    /// An entry was evicted from a cache that had room for it.
    LostEntry,
    /// Any other result differs from the model's.
    Answer,
    /// The listener heard too much, too little or the wrong cause.
    Notice,
    /// A call loads or waits where it should not, or fails to where it should.
    Loading,
    /// The length, the weight, a bound or a statistic is off.
    Count,
    /// A key or value was dropped twice, late or never.
    Drops,
    /// The run panicked or hung. This is never ignored.
    Crash,
}

impl Check {
    pub fn named(name: &str) -> Option<Self> {
        use Check::*;
        let all = [
            WrongValue,
            SecondPermit,
            LostEntry,
            Answer,
            Notice,
            Loading,
            Count,
            Drops,
            Crash,
        ];
        all.into_iter().find(|check| format!("{check:?}") == name)
    }
}

/// What must happen in some runs, or else the test proves less than it claims.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    Growth,
    Shrinking,
    /// A value lies at the address of an earlier one.
    Reuse,
    Eviction,
    Expiry,
    ListenerWrite,
    Wait,
    /// A caller loads after it has waited.
    HandOver,
    VoidLoad,
    FailedLoad,
    Refresh,
    /// A loader asks for its own key.
    Cycle,
    /// A caller takes the key of a load that has timed out.
    Timeout,
    /// The loader of a bulk call runs again.
    SecondRound,
    /// A restore stores an entry.
    #[cfg(not(waycache_e0985c0))]
    Restore,
    /// A profile has samples.
    #[cfg(not(waycache_e0985c0))]
    Profile,
}

const LAST_CALLS: usize = 60;

#[derive(Default)]
pub struct Findings {
    pub setup: String,
    pub fault: Option<(Check, String)>,
    pub reached: BTreeSet<Event>,
    calls: VecDeque<String>,
}

/// Faults are recorded and not raised, since a panic in a listener or loader would be one more
/// input to the cache.
#[derive(Default)]
pub struct Report {
    only: Option<Check>,
    trace: bool,
    has_failed: AtomicBool,
    has_ignored: AtomicBool,
    findings: Mutex<Findings>,
}

impl Report {
    pub fn new(only: Option<Check>, trace: bool) -> Self {
        Self {
            only,
            trace,
            ..Self::default()
        }
    }

    pub fn findings(&self) -> MutexGuard<'_, Findings> {
        self.findings.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed.load(Relaxed)
    }

    /// Whether a fault has been ignored, after which the model may be wrong about any key.
    pub fn has_ignored(&self) -> bool {
        self.has_ignored.load(Relaxed)
    }

    pub fn log(&self, line: fmt::Arguments<'_>) {
        if self.has_failed() {
            return;
        }
        if self.trace {
            eprintln!("{line}");
        }
        let calls = &mut self.findings().calls;
        if calls.len() == LAST_CALLS {
            calls.pop_front();
        }
        calls.push_back(line.to_string());
    }

    pub fn reach(&self, event: Event) {
        self.findings().reached.insert(event);
    }

    pub fn fail(&self, check: Check, message: fmt::Arguments<'_>) {
        let counts = check == Check::Crash || self.only.is_none_or(|only| only == check);
        if !counts {
            self.has_ignored.store(true, Relaxed);
        } else if !self.has_failed.swap(true, Relaxed) {
            self.findings().fault = Some((check, message.to_string()));
        }
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\nThe last calls:", self.setup)?;
        for call in &self.calls {
            writeln!(f, "    {call}")?;
        }
        match &self.fault {
            Some((check, message)) => writeln!(f, "{check:?}: {message}"),
            None => Ok(()),
        }
    }
}

/// Records a fault of that kind unless the condition holds.
macro_rules! ensure {
    ($report:expr, $check:ident, $holds:expr, $($message:tt)+) => {{
        let holds: bool = $holds;
        if !holds {
            $report.fail($crate::report::Check::$check, format_args!($($message)+));
        }
    }};
}

pub(crate) use ensure;
