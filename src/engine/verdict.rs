//! What the settings make of a value that is about to be written: its weight, its times, and whether it may
//! stay at all.

use super::{Engine, Parts};
use crate::policy::{Policy, RemovalCause};
use crate::services::clock::Nanos;
use crate::services::expiry::Lifetime;
use crate::table::Extras;

#[derive(Default)]
pub(super) struct Verdict {
    pub(super) extras: Extras,
    /// Why it must leave as soon as it is written, if it must.
    pub(super) refusal: Option<RemovalCause>,
    /// The time of the write, if the clock was read.
    pub(super) now: Option<Nanos>,
}

impl<K, V, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    /// Runs the weigher, and `expire_after` unless the value has a lifetime of its own.
    #[inline]
    pub(super) fn judge(&self, key: &K, value: &V, lifetime: Option<Lifetime>) -> Verdict {
        let weight = self
            .hooks
            .weigher
            .as_ref()
            .map_or(0, |weigh| weigh(key, value));
        let usual = || {
            Lifetime::Usual(
                self.hooks
                    .expire_after
                    .as_ref()
                    .and_then(|after| after(key, value)),
            )
        };
        self.parts.judge(weight, lifetime.unwrap_or_else(usual))
    }
}

impl Parts {
    #[inline]
    pub(super) fn judge(&self, weight: u64, lifetime: Lifetime) -> Verdict {
        let is_timeless =
            self.expiry.usual_times() == 0 && matches!(lifetime, Lifetime::Usual(None));
        match is_timeless && self.could_hold(weight) {
            true => Verdict {
                extras: Extras::weighing(weight),
                ..Verdict::default()
            },
            false => self.judge_thoroughly(weight, lifetime),
        }
    }

    #[inline(never)]
    fn judge_thoroughly(&self, weight: u64, lifetime: Lifetime) -> Verdict {
        let mut extras = Extras::weighing(weight);
        let outcome = match self.could_hold(weight) {
            true => self
                .expiry
                .add_times(&mut extras, lifetime)
                .or(Err(RemovalCause::Expired)),
            false => Err(RemovalCause::Size),
        };
        let (now, refusal) = (outcome.ok().flatten(), outcome.err());
        if now.is_some() {
            self.note_deadlines();
        }
        Verdict {
            extras,
            refusal,
            now,
        }
    }
}
