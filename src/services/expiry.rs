//! When an entry expires, and when it is due for a refresh.
//!
//! An entry that can do either has a deadline. An idle deadline follows if the cache has a time to
//! idle, and last comes the time of the refresh if the cache refreshes. Each is a [`Time`].
//! [`deadline`] says how the first two may move.

use std::time::Duration;

use super::clock::{Clock, NEVER, Nanos, TimeSource, horizon, nanos};
use super::deadline::{self, Change, FOREVER, LAPSED, Time, lapse, nanos_of, time};
use crate::support::error::{BuildError, Problem};
use crate::support::sync::{AtomicBool, AtomicU64, Ordering};
use crate::table::{EntryRef, Times};

/// A hit moves an idle deadline only by more than 1/1024 of the time to idle, or by more than
/// this, so that most hits on a hot key write nothing.
const MAX_IDLE_SLACK: Nanos = 1_000_000;

type ExpireAfter<K, V> = Box<dyn Fn(&K, &V) -> Option<Duration> + Send + Sync>;

/// The builder's settings for expiry.
pub(crate) struct ExpirySettings<K, V> {
    pub(crate) time_to_live: Option<Duration>,
    pub(crate) time_to_idle: Option<Duration>,
    pub(crate) refresh_after: Option<Duration>,
    pub(crate) expire_after: Option<ExpireAfter<K, V>>,
    pub(crate) clock: Option<Box<dyn Clock>>,
}

impl<K, V> Default for ExpirySettings<K, V> {
    fn default() -> Self {
        Self {
            time_to_live: None,
            time_to_idle: None,
            refresh_after: None,
            expire_after: None,
            clock: None,
        }
    }
}

/// Where a new value gets its deadline.
#[derive(Clone, Copy)]
pub(crate) enum Lifetime {
    /// From the cache's settings.
    Usual,
    Of(Duration),
    /// From the value before it.
    Until(Time),
}

/// The times of an entry that is about to be written.
#[derive(Default)]
pub(crate) struct Birth {
    pub(crate) times: Times,
    /// The time of the write, if the clock was read.
    pub(crate) now: Option<Nanos>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Status {
    Fresh,
    DueForRefresh,
    Expired,
}

/// A time that has not come yet, which is quicker to read than the time itself.
#[derive(Clone, Copy)]
pub(crate) struct Horizon(i64);

impl Horizon {
    /// A short cut for most hits: whether none of these times is near, and a use need not move any.
    #[inline(always)]
    pub(crate) fn clears(self, times: &[AtomicU64]) -> bool {
        // A marked deadline is below zero here, and is left to the precise clock.
        let is_far = |time: &AtomicU64| time.load(Ordering::SeqCst) as i64 > self.0;
        times.first().is_none_or(is_far) && times.last().is_none_or(is_far)
    }
}

pub(crate) struct Expiry<K, V> {
    time_to_live: Nanos,
    time_to_idle: Nanos,
    refresh_after: Nanos,
    idle_slack: Nanos,
    expire_after: Option<ExpireAfter<K, V>>,
    time: TimeSource,
    /// Whether there are deadlines, and a coarse clock can clear a hit of them.
    has_horizon: std::sync::atomic::AtomicBool,
    configured: bool,
    /// Whether any entry has had a deadline.
    in_use: AtomicBool,
}

impl<K, V> Expiry<K, V> {
    pub(crate) fn new(settings: ExpirySettings<K, V>) -> Result<Self, BuildError> {
        let or_never = |setting: Option<Duration>| setting.map_or(NEVER, nanos);
        let is_too_late =
            |(age, ttl): &(Duration, Duration)| (nanos(*ttl)..NEVER).contains(&nanos(*age));
        let ages = settings.refresh_after.zip(settings.time_to_live);
        if let Some((refresh_after, time_to_live)) = ages.filter(is_too_late) {
            return Err(Problem::RefreshTooLate {
                refresh_after,
                time_to_live,
            }
            .into());
        }
        let time_to_live = or_never(settings.time_to_live);
        let time_to_idle = or_never(settings.time_to_idle);
        let refresh_after = or_never(settings.refresh_after);
        let configured = settings.expire_after.is_some()
            || time_to_live.min(time_to_idle).min(refresh_after) != NEVER;
        let time = TimeSource::new(settings.clock);
        if configured && !time.works() {
            return Err(Problem::NoClock.into());
        }
        Ok(Self {
            time_to_live,
            time_to_idle,
            refresh_after,
            // Tests that drive the clock expect exact answers.
            idle_slack: if time.is_custom() {
                0
            } else {
                (time_to_idle / 1024).min(MAX_IDLE_SLACK)
            },
            expire_after: settings.expire_after,
            has_horizon: Default::default(),
            time,
            configured,
            in_use: AtomicBool::new(false),
        })
    }

    /// Whether the builder set anything that gives entries deadlines.
    pub(crate) fn is_configured(&self) -> bool {
        self.configured
    }

    /// Whether a search for expired entries could find any.
    #[inline]
    pub(crate) fn is_in_use(&self) -> bool {
        // Relaxed: set before the first such entry is published, and read after it is seen.
        self.in_use.load(Ordering::Relaxed)
    }

    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        self.time.now()
    }

    fn start_using(&self) {
        if !self.is_in_use() {
            let has_horizon = self.time.has_horizon() && self.time_to_idle == NEVER;
            self.has_horizon.store(has_horizon, Ordering::Relaxed);
            self.in_use.store(true, Ordering::Relaxed);
        }
    }

    /// The times of an entry that is written now, or `None` if it would expire at once.
    #[inline]
    pub(crate) fn birth(&self, key: &K, value: &V, lifetime: Lifetime) -> Option<Birth> {
        let time_to_live = match lifetime {
            Lifetime::Usual => {
                let own = self
                    .expire_after
                    .as_ref()
                    .and_then(|expire_after| expire_after(key, value));
                own.map_or(NEVER, nanos).min(self.time_to_live)
            }
            Lifetime::Of(ttl) => nanos(ttl),
            Lifetime::Until(FOREVER) => NEVER,
            Lifetime::Until(deadline) => nanos_of(deadline).max(1),
        };
        match time_to_live.min(self.time_to_idle) {
            0 => return None,
            NEVER if self.refresh_after == NEVER => return Some(Birth::default()),
            _ => self.start_using(),
        }
        let (mut times, now) = (Times::default(), self.now());
        times.push(match lifetime {
            Lifetime::Until(deadline) => deadline,
            Lifetime::Usual | Lifetime::Of(_) => deadline::after(now, time_to_live),
        });
        for age in [self.time_to_idle, self.refresh_after] {
            if age != NEVER {
                times.push(deadline::after(now, age));
            }
        }
        let now = Some(now);
        Some(Birth { times, now })
    }

    /// The same times for a copy of an entry, but with this word for its deadline.
    pub(crate) fn copy(&self, deadline: u64, times: &[AtomicU64]) -> Times {
        self.start_using();
        let mut copy = Times::default();
        // Only a cache with no time to idle and no refresh has entries without times.
        copy.push(deadline);
        (times.iter().skip(1)).for_each(|time| copy.push(time.load(Ordering::SeqCst)));
        copy
    }

    pub(crate) fn set_ttl(&self, times: &[AtomicU64], ttl: Duration) -> Change {
        match times.first() {
            Some(word) => {
                let now = self.now();
                deadline::change(word, deadline::after(now, nanos(ttl)), time(now))
            }
            None if nanos(ttl) == NEVER => Change::Made(FOREVER),
            None => Change::NeedsCopy,
        }
    }

    /// The deadline, and the idle deadline if there is one.
    #[inline(always)]
    fn deadlines<'t>(&self, times: &'t [AtomicU64]) -> &'t [AtomicU64] {
        &times[..times.len().min(1 + usize::from(self.time_to_idle != NEVER))]
    }

    /// When the entry expires unless something puts that off, if ever.
    #[inline]
    pub(crate) fn earliest(&self, times: &[AtomicU64]) -> Option<Time> {
        let deadlines = self.deadlines(times).iter();
        let earliest = deadlines.map(deadline::read).min();
        earliest.filter(|earliest| *earliest != FOREVER)
    }

    /// How long an entry that was live a moment ago has left.
    pub(crate) fn remaining(&self, times: &[AtomicU64]) -> Duration {
        self.earliest(times).map_or(Duration::MAX, |earliest| {
            Duration::from_nanos(nanos_of(earliest).saturating_sub(self.now()))
        })
    }

    /// Read it at the start of a call. An entry that it clears was live at some instant of that call.
    #[inline(always)]
    pub(crate) fn horizon(&self) -> Horizon {
        // Relaxed: either answer is right.
        match self.has_horizon.load(Ordering::Relaxed) {
            true => Horizon(horizon() as i64),
            false => Horizon(i64::MAX),
        }
    }

    /// Whether an entry is neither expired nor due for a refresh, by the precise clock.
    #[cold]
    #[inline(never)]
    pub(crate) fn is_fresh(&self, entry: EntryRef<'_, K, V>, is_use: bool) -> bool {
        let now = self.now();
        self.status(entry.times(), now, is_use) == Status::Fresh
    }

    #[inline(never)]
    pub(crate) fn is_expired(&self, times: &[AtomicU64]) -> bool {
        !self.horizon().clears(times) && self.is_over(times, self.now())
    }

    /// Once this has said yes, it says so for ever.
    #[inline(always)]
    pub(crate) fn is_over(&self, times: &[AtomicU64], now: Nanos) -> bool {
        let has_passed =
            |word: &AtomicU64| deadline::read(word) <= time(now) && lapse(word, time(now));
        match self.deadlines(times) {
            [] => false,
            [deadline] => has_passed(deadline),
            [deadline, idle, ..] => has_passed(deadline) || has_passed(idle),
        }
    }

    /// Judges an entry at `now`. A use of a live one starts its idle time again.
    #[inline(always)]
    pub(crate) fn status(&self, times: &[AtomicU64], now: Nanos, is_use: bool) -> Status {
        if self.is_over(times, now) {
            return Status::Expired;
        }
        if let (true, [_, idle]) = (is_use, self.deadlines(times)) {
            let renewed = deadline::after(now, self.time_to_idle);
            let renew = |old: Time| {
                (old != LAPSED && renewed.saturating_sub(old) > self.idle_slack).then_some(renewed)
            };
            let _ = idle.fetch_update(Ordering::SeqCst, Ordering::SeqCst, renew);
        }
        // Relaxed: it never changes.
        let is_due = |refresh: &AtomicU64| refresh.load(Ordering::Relaxed) <= time(now);
        match self.refresh_after != NEVER && times.last().is_some_and(is_due) {
            true => Status::DueForRefresh,
            false => Status::Fresh,
        }
    }
}
