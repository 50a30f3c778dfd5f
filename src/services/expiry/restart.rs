//! Carrying an entry's times over a restart.
//!
//! A cache's clock has an origin of its own, so a snapshot holds spans from the moment at which it was
//! begun. Only that moment is in wall-clock time.

use std::time::{Duration, SystemTime};

use super::Expiry;
use crate::services::clock::{NEVER, Nanos, nanos};
use crate::services::deadline::{self, FOREVER, nanos_of};
use crate::support::sync::AtomicU64;
use crate::table::Extras;

/// An entry's times, from the moment of a snapshot. Each is [`NEVER`] if the entry had none.
#[derive(Clone, Copy)]
pub(crate) struct Spans {
    pub(crate) expires_in: Nanos,
    pub(crate) idles_in: Nanos,
    /// Since the value was written. Only a cache that refreshes knows it.
    pub(crate) age: Nanos,
}

impl Spans {
    pub(crate) fn has_deadline(self) -> bool {
        self.expires_in != NEVER
    }
}

/// One moment, by the cache's clock and since the Unix epoch.
#[derive(Clone, Copy)]
pub(crate) struct Instant {
    own: Nanos,
    pub(crate) wall: Option<Nanos>,
}

impl Instant {
    /// The wall-clock time since `earlier`. It is 0 if that clock has stepped back, or is missing.
    pub(crate) fn since(self, earlier: Option<Nanos>) -> Nanos {
        (self.wall.zip(earlier)).map_or(0, |(now, earlier)| now.saturating_sub(earlier))
    }
}

impl Expiry {
    pub(crate) fn instant(&self) -> Instant {
        let has_wall_clock = !cfg!(all(target_family = "wasm", target_os = "unknown"));
        let wall = has_wall_clock.then(|| SystemTime::UNIX_EPOCH.elapsed().ok());
        Instant {
            own: if self.time.works() { self.now() } else { 0 },
            wall: wall.flatten().map(nanos),
        }
    }

    pub(crate) fn spans(&self, times: &[AtomicU64], start: Instant) -> Spans {
        let read = |word: Option<&AtomicU64>| {
            (word.map(deadline::read))
                .filter(|time| *time != FOREVER)
                .map(nanos_of)
        };
        let left = |word| read(word).map_or(NEVER, |end| end.saturating_sub(start.own));
        let refresh = times
            .get(self.refresh_index)
            .filter(|_| self.refresh_after != NEVER);
        Spans {
            expires_in: left(times.first()),
            idles_in: left(self.deadlines(times).get(1)),
            age: read(refresh).map_or(NEVER, |due| {
                (start.own.saturating_add(self.refresh_after))
                    .saturating_sub(due)
                    .min(NEVER - 1)
            }),
        }
    }

    /// The times of an entry whose `spans` began `downtime` before `start`, or `None` if it has expired.
    /// `own` is what `expire_after` has said.
    pub(crate) fn resume(
        &self,
        spans: Spans,
        own: Option<Duration>,
        (start, downtime): (Instant, Nanos),
    ) -> Option<Extras> {
        let left = |span: Nanos| match span {
            NEVER => NEVER,
            _ => span.saturating_sub(downtime),
        };
        let to_live = left(spans.expires_in)
            .min(own.map_or(NEVER, nanos))
            .min(self.time_to_live);
        let to_idle = left(spans.idles_in).min(self.time_to_idle);
        let mut extras = Extras::default();
        if to_live.min(to_idle).min(self.refresh_after) == NEVER {
            return Some(extras);
        }
        if !self.time.works() || start.own.saturating_add(to_live.min(to_idle)) <= self.now() {
            return None;
        }
        if to_live.min(self.time_to_idle).min(self.refresh_after) != NEVER {
            extras.push_time(deadline::after(start.own, to_live));
        }
        // Without a time to idle no use could renew that deadline, so it is not kept.
        if self.time_to_idle != NEVER {
            extras.push_time(deadline::after(start.own, to_idle));
        }
        if self.refresh_after != NEVER {
            // A value of unknown age is at least as old as the snapshot.
            let age = if spans.age == NEVER { 0 } else { spans.age };
            let due = start.own.saturating_add(self.refresh_after);
            extras.push_time(deadline::time(
                due.saturating_sub(age.saturating_add(downtime)),
            ));
        }
        Some(extras)
    }
}
