//! Where expiry gets the time.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use crate::support::sync::Ordering;

/// Nanoseconds since a clock's origin.
pub(crate) type Nanos = u64;

/// A deadline that no clock reaches.
pub(crate) const NEVER: Nanos = Nanos::MAX;

/// Clocks stop here, after 584 years, which leaves the values above it free to mean something else.
const END_OF_TIME: Nanos = NEVER - 8;

pub(crate) fn nanos(duration: Duration) -> Nanos {
    Nanos::try_from(duration.as_nanos()).unwrap_or(NEVER)
}

/// A source of time for expiry and refresh.
///
/// If it steps back, the cache treats time as standing still until it has caught up.
///
/// ```
/// use std::time::{Duration, SystemTime};
///
/// /// Unlike the default clock, it also counts the time for which the machine was suspended.
/// struct WallClock;
///
/// impl waycache::Clock for WallClock {
///     fn now(&self) -> Duration {
///         SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
///     }
/// }
/// ```
pub trait Clock: Send + Sync {
    /// The time since any fixed origin. The cache counts up to 584 years from there.
    fn now(&self) -> Duration;
}

impl<C: Clock + ?Sized> Clock for Arc<C> {
    fn now(&self) -> Duration {
        (**self).now()
    }
}

impl<C: Clock + ?Sized> Clock for Box<C> {
    fn now(&self) -> Duration {
        (**self).now()
    }
}

/// A clock for tests, which moves only when told to. Clones share one time.
///
/// ```
/// use std::time::Duration;
/// use waycache::{Cache, ManualClock};
///
/// let clock = ManualClock::new();
/// let cache = Cache::builder().capacity(8).clock(clock.clone()).build()?;
/// cache.insert_with_ttl("key", 1, Duration::from_secs(60));
/// clock.advance(Duration::from_secs(60));
/// assert_eq!(cache.get("key"), None);
/// # Ok::<(), waycache::BuildError>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct ManualClock(Arc<AtomicU64>);

impl ManualClock {
    /// A clock at time zero.
    pub fn new() -> Self {
        Self::default()
    }

    /// Moves the time forward. It stops at about 584 years.
    pub fn advance(&self, duration: Duration) {
        let later = |now: Nanos| Some(now.saturating_add(nanos(duration)));
        // SeqCst: pairs with `now`, and puts the step in one order with the cache's operations.
        let _ = (self.0).fetch_update(Ordering::SeqCst, Ordering::SeqCst, later);
    }
}

impl Clock for ManualClock {
    fn now(&self) -> Duration {
        Duration::from_nanos(self.0.load(Ordering::SeqCst))
    }
}

pub(crate) enum TimeSource {
    System(system::Clock),
    Custom {
        clock: Box<dyn Clock>,
        latest: AtomicU64,
    },
}

impl TimeSource {
    pub(crate) fn new(custom: Option<Box<dyn Clock>>) -> Self {
        match custom {
            Some(clock) => Self::Custom {
                clock,
                latest: AtomicU64::new(0),
            },
            None => Self::System(system::Clock::default()),
        }
    }

    pub(crate) fn is_custom(&self) -> bool {
        matches!(self, Self::Custom { .. })
    }

    pub(crate) fn works(&self) -> bool {
        self.is_custom() || !cfg!(all(target_family = "wasm", target_os = "unknown"))
    }

    /// It never steps back.
    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        let now = match self {
            Self::System(clock) => clock.now(),
            Self::Custom { clock, latest } => {
                let now = nanos(clock.now());
                // Relaxed: one variable, which only grows.
                latest.fetch_max(now, Ordering::Relaxed).max(now)
            }
        };
        now.min(END_OF_TIME)
    }

    /// Whether [`horizon`] goes by this source.
    pub(crate) fn has_horizon(&self) -> bool {
        !self.is_custom() && cfg!(all(target_os = "linux", not(miri)))
    }
}

pub(crate) use system::horizon;

#[cfg(all(target_os = "linux", not(miri)))]
mod system {
    use super::Nanos;
    use crate::table::system::linux::monotonic_clock;

    const SECOND: Nanos = 1_000_000_000;

    #[derive(Default)]
    pub(crate) struct Clock(());

    impl Clock {
        #[inline]
        pub(super) fn now(&self) -> Nanos {
            let (seconds, nanos) = monotonic_clock(false);
            seconds * SECOND + nanos
        }
    }

    /// A time that has not come yet, more quickly than the time itself.
    ///
    /// The coarse clock is the precise one as of the last timer tick. It lags by some milliseconds,
    /// and this allows it from one to two seconds.
    #[inline]
    pub(crate) fn horizon() -> Nanos {
        (monotonic_clock(true).0 + 2) * SECOND
    }
}

#[cfg(not(all(target_os = "linux", not(miri))))]
mod system {
    use std::time::Instant;

    use super::{Nanos, nanos};
    use crate::reclaim::OnceBox;

    /// The origin is taken on first use, since some targets have no clock at all.
    #[derive(Default)]
    pub(crate) struct Clock(OnceBox<Instant>);

    impl Clock {
        pub(super) fn now(&self) -> Nanos {
            nanos(self.0.get_or_init(Instant::now).elapsed())
        }
    }

    pub(crate) fn horizon() -> Nanos {
        unreachable!("this target has no coarse clock")
    }
}
