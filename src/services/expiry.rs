//! When an entry expires, and when it is due for a refresh.
//!
//! An entry that can do either has a deadline. An idle deadline follows if the cache has a time to
//! idle, and then the time of the refresh if the cache refreshes. Each is a [`Time`].
//! [`deadline`] says how the first two may move.

mod restart;

use std::time::Duration;

use super::clock::{Clock, NEVER, Nanos, TimeSource, horizon, nanos};
use super::deadline::{self, FOREVER, LAPSED, Time, lapse, nanos_of, time};
use crate::support::error::{BuildError, Problem};
use crate::support::sync::{AtomicU64, Ordering};
use crate::table::Extras;

pub(crate) use restart::{Instant, Spans};

/// A hit moves an idle deadline only by more than 1/1024 of the time to idle, or by more than
/// this, so that most hits on a hot key write nothing.
const MAX_IDLE_SLACK: Nanos = 1_000_000;

/// The builder's settings for expiry.
#[derive(Default)]
pub(crate) struct ExpirySettings {
    pub(crate) time_to_live: Option<Duration>,
    pub(crate) time_to_idle: Option<Duration>,
    pub(crate) refresh_after: Option<Duration>,
    pub(crate) load_timeout: Option<Duration>,
    pub(crate) has_expire_after: bool,
    pub(crate) clock: Option<Box<dyn Clock>>,
}

/// Where a new value gets its deadline.
#[derive(Clone, Copy)]
pub(crate) enum Lifetime {
    /// From the cache's settings, with what `expire_after` has said.
    Usual(Option<Duration>),
    Of(Duration),
    /// From the value before it.
    Until(Time),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Status {
    Fresh,
    DueForRefresh,
    Expired,
}

pub(crate) struct Expiry {
    /// As they were given, with no clock.
    pub(crate) settings: ExpirySettings,
    time_to_live: Nanos,
    time_to_idle: Nanos,
    refresh_after: Nanos,
    idle_slack: Nanos,
    load_timeout: Nanos,
    time: TimeSource,
    /// Whether a coarse clock can clear a hit, and the last of the times that it must clear then.
    has_horizon: bool,
    refresh_index: usize,
    /// How many times a new entry is likely to have.
    usual_times: usize,
}

impl Expiry {
    pub(crate) fn new(mut settings: ExpirySettings) -> Result<Self, BuildError> {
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
        let configured =
            settings.has_expire_after || time_to_live.min(time_to_idle).min(refresh_after) != NEVER;
        let time = TimeSource::new(settings.clock.take());
        let load_timeout = or_never(settings.load_timeout);
        let (is_idle, refreshes) = (
            usize::from(time_to_idle != NEVER),
            usize::from(refresh_after != NEVER),
        );
        if (configured || load_timeout != NEVER) && !time.works() {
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
            load_timeout,
            has_horizon: time.has_horizon() && time_to_idle == NEVER,
            refresh_index: refreshes * (1 + is_idle),
            usual_times: usize::from(configured) + is_idle + refreshes,
            time,
            settings,
        })
    }

    /// It is 0 unless the builder has set something that gives entries deadlines.
    #[inline]
    pub(crate) fn usual_times(&self) -> usize {
        self.usual_times
    }

    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        self.time.now()
    }

    pub(crate) fn has_custom_clock(&self) -> bool {
        self.time.is_custom()
    }

    /// When a load that starts now will time out.
    #[inline]
    pub(crate) fn load_deadline(&self) -> Nanos {
        if self.load_timeout == NEVER {
            NEVER
        } else {
            self.now().saturating_add(self.load_timeout)
        }
    }

    #[inline]
    pub(crate) fn has_passed(&self, load_deadline: Nanos) -> bool {
        load_deadline != NEVER && self.now() >= load_deadline
    }

    /// Adds to `extras` the times of an entry that is written now, and returns that time if it had to read
    /// the clock. It fails if the entry would expire at once.
    #[inline]
    pub(crate) fn add_times(
        &self,
        extras: &mut Extras,
        lifetime: Lifetime,
    ) -> Result<Option<Nanos>, ()> {
        let time_to_live = match lifetime {
            Lifetime::Usual(own) => own.map_or(NEVER, nanos).min(self.time_to_live),
            Lifetime::Of(ttl) => nanos(ttl),
            Lifetime::Until(FOREVER) => NEVER,
            Lifetime::Until(deadline) => nanos_of(deadline).max(1),
        };
        match time_to_live.min(self.time_to_idle) {
            0 => return Err(()),
            NEVER if self.refresh_after == NEVER => return Ok(None),
            _ => {}
        }
        let now = self.now();
        extras.push_time(match lifetime {
            Lifetime::Until(deadline) => deadline,
            Lifetime::Usual(_) | Lifetime::Of(_) => deadline::after(now, time_to_live),
        });
        for age in [self.time_to_idle, self.refresh_after] {
            if age != NEVER {
                extras.push_time(deadline::after(now, age));
            }
        }
        Ok(Some(now))
    }

    /// Adds to `extras` the times of a copy of an entry, which is to expire at `wanted`.
    ///
    /// The copy of an entry with a deadline cannot have the new one from the start. The old one may pass
    /// just before the copy is linked, and a value that was seen to expire would return. So it gets the old
    /// one, marked as *pending*, and keeps the wanted one as its last time. Whoever needs a pending
    /// deadline first [grants](deadline::grant) the wanted one, unless the time has passed.
    pub(crate) fn copy_times(&self, extras: &mut Extras, times: &[AtomicU64], wanted: Time) {
        // Only a cache with no time to idle and no refresh has entries without times.
        if !times.is_empty() {
            extras.push_time(deadline::pending(self.seal(times)));
            let others = &times[1..self.deadlines(times).len().max(self.refresh_index + 1)];
            others
                .iter()
                .for_each(|time| extras.push_time(time.load(Ordering::SeqCst)));
        }
        extras.push_time(wanted);
    }

    /// Returns an entry's deadline, which will stay as it is.
    pub(crate) fn seal(&self, times: &[AtomicU64]) -> Time {
        let (Some(word), Some(wanted)) = (times.first(), times.last()) else {
            return FOREVER;
        };
        loop {
            if let Some(sealed) = deadline::seal(word) {
                return sealed;
            }
            // Relaxed: it never changes.
            deadline::grant(word, wanted.load(Ordering::Relaxed), time(self.now()));
        }
    }

    /// The deadline, and the idle deadline if there is one.
    #[inline]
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

    /// A short cut for most hits: whether the coarse clock shows that none of these times is near, and
    /// a use need not move any.
    #[inline]
    pub(crate) fn is_clearly_fresh(&self, times: &[AtomicU64]) -> bool {
        let Some(deadline) = times.first() else {
            return true;
        };
        self.has_horizon && {
            // A marked deadline is below zero here, and is left to the precise clock.
            let horizon = horizon() as i64;
            let is_far = |time: &AtomicU64| time.load(Ordering::SeqCst) as i64 > horizon;
            is_far(deadline) && is_far(&times[self.refresh_index])
        }
    }

    #[inline(never)]
    pub(crate) fn is_expired(&self, times: &[AtomicU64]) -> bool {
        !self.is_clearly_fresh(times) && self.is_over(times, self.now())
    }

    /// Once this has said yes, it says so for ever.
    #[inline]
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
    #[inline]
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
        match self.refresh_after != NEVER && times.get(self.refresh_index).is_some_and(is_due) {
            true => Status::DueForRefresh,
            false => Status::Fresh,
        }
    }
}
