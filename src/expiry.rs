//! When an entry expires, and when it is due for a refresh.

use std::time::Duration;

use crate::clock::{Clock, NEVER, Nanos, TimeSource, nanos};
use crate::error::{BuildError, Problem};
use crate::sync::{AtomicBool, AtomicU64, Ordering};

/// An idle deadline that a reader has seen pass. It is the largest value, so that the late
/// `fetch_max` of a slower reader cannot bring the entry back.
const LAPSED: Nanos = NEVER;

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

/// One entry's deadlines.
pub(crate) struct Lifetime {
    deadline: Nanos,
    refresh_at: Nanos,
    /// Relaxed throughout: it only grows, and no other data depends on it.
    idle_deadline: AtomicU64,
}

impl Lifetime {
    /// Once this has said yes, it says so for ever.
    #[inline]
    pub(crate) fn is_over(&self, now: Nanos) -> bool {
        let lapse = |deadline: Nanos| (deadline <= now).then_some(LAPSED);
        now >= self.deadline
            || matches!(
                (self.idle_deadline).fetch_update(Ordering::Relaxed, Ordering::Relaxed, lapse),
                Ok(_) | Err(LAPSED)
            )
    }

    #[inline]
    pub(crate) fn is_due_for_refresh(&self, now: Nanos) -> bool {
        now >= self.refresh_at
    }
}

pub(crate) struct Expiry<K, V> {
    time_to_live: Nanos,
    time_to_idle: Nanos,
    refresh_after: Nanos,
    idle_slack: Nanos,
    expire_after: Option<ExpireAfter<K, V>>,
    time: TimeSource,
    configured: bool,
    /// Whether any entry has had a deadline.
    in_use: AtomicBool,
}

impl<K, V> Expiry<K, V> {
    pub(crate) fn new(settings: ExpirySettings<K, V>) -> Result<Self, BuildError> {
        let or_never = |setting: Option<Duration>| setting.map_or(NEVER, nanos);
        if let (Some(refresh_after), Some(time_to_live)) =
            (settings.refresh_after, settings.time_to_live)
            && (nanos(time_to_live)..NEVER).contains(&nanos(refresh_after))
        {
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
        let time = TimeSource::new(settings.clock, configured);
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

    /// The deadlines of an entry that is written now, or `None` if it would expire at once.
    pub(crate) fn lifetime(&self, key: &K, value: &V, ttl: Option<Duration>) -> Option<Lifetime> {
        let time_to_live = ttl.map(nanos).unwrap_or_else(|| {
            let own =
                (self.expire_after.as_ref()).and_then(|expire_after| expire_after(key, value));
            own.map_or(NEVER, nanos).min(self.time_to_live)
        });
        let now = match time_to_live.min(self.time_to_idle) {
            0 => return None,
            NEVER if self.refresh_after == NEVER => 0,
            _ => {
                if !self.is_in_use() {
                    self.in_use.store(true, Ordering::Relaxed);
                }
                self.time.now()
            }
        };
        Some(Lifetime {
            deadline: now.saturating_add(time_to_live),
            refresh_at: now.saturating_add(self.refresh_after),
            idle_deadline: AtomicU64::new(self.idle_deadline(now)),
        })
    }

    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        self.time.now()
    }

    /// Whether the clock has any say over this entry.
    #[inline]
    pub(crate) fn is_timed(&self, lifetime: &Lifetime) -> bool {
        lifetime.deadline & lifetime.refresh_at & self.time_to_idle != NEVER
    }

    #[inline(never)]
    pub(crate) fn is_expired(&self, lifetime: &Lifetime) -> bool {
        self.is_timed(lifetime) && lifetime.is_over(self.now())
    }

    /// Starts an entry's idle time again.
    #[inline]
    pub(crate) fn renew(&self, lifetime: &Lifetime, now: Nanos) {
        let renewed = self.idle_deadline(now);
        let current = lifetime.idle_deadline.load(Ordering::Relaxed);
        if renewed.saturating_sub(current) > self.idle_slack {
            lifetime.idle_deadline.fetch_max(renewed, Ordering::Relaxed);
        }
    }

    #[inline]
    fn idle_deadline(&self, now: Nanos) -> Nanos {
        now.saturating_add(self.time_to_idle).min(LAPSED - 1)
    }
}
