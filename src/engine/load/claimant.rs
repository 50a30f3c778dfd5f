//! One caller's claim to one key, from its miss to a value or the permit.
//!
//! ```text
//!         ┌───── an answer that will not do ─────┐
//!         ▼                                      │
//!       idle ──the key has a leader──▶ following ┴──an answer──▶ a value, or an error
//!         │                               │
//!         │ it has none                   │ the leader gave up or timed out, or waiting might never end
//!         └───────────▶ leading ◀─────────┘
//! ```

use std::mem;

use super::flights::Lead;
use super::follow::Follower;
use super::request::Request;
use crate::engine::Raw;
use crate::services::flights::calls::{CallId, Frame};
use crate::services::flights::queue::{Outcome, Role, SharedError, TakesError};
use crate::table::Place;

/// The untyped side of a claim. It is idle if it has neither a lead nor a place as a follower.
pub(crate) struct Claimant {
    pub(super) place: Place,
    pub(crate) frame: Frame,
    pub(super) lead: Option<Lead>,
    pub(super) follower: Option<Box<Follower>>,
    pub(super) takes_error: TakesError,
    pub(super) role: Role,
    /// Whether it is a user's own claim, which takes from a leader only a value that was stored.
    pub(super) is_explicit: bool,
    was_sent_back: bool,
    /// Whether its caller has been granted the permit, so that giving that up is a failed load.
    pub(super) is_granted: bool,
    /// Whether the key had a value at that time.
    pub(super) has_old: bool,
}

/// How far a claim has come.
pub(super) enum Progress {
    /// The claimant has the permit.
    Granted,
    /// The request has accepted a value.
    Found,
    Failed(SharedError),
    /// A bulk loader has left the key out.
    Absent,
    /// The key has another leader.
    Pending,
    /// The claimant is idle again, with no answer.
    Again,
}

impl Claimant {
    #[inline]
    pub(super) fn lead(&mut self) -> &mut Lead {
        self.lead.as_mut().expect("only a leader writes")
    }

    /// What a claimant who has left its queue makes of its answer.
    pub(super) fn judge(&mut self, answer: Outcome, request: &mut dyn Request) -> Progress {
        match answer {
            Outcome::Error(error) => return Progress::Failed(error),
            Outcome::Absent => return Progress::Absent,
            Outcome::Value(value, is_stored) => {
                if (is_stored || !self.is_explicit) && request.accept_shared(&value) {
                    return Progress::Found;
                } else if is_stored {
                    self.role = Role::PermitOnly;
                }
            }
            // Otherwise each of n permits that lose to a write would wake all the others.
            _ if self.is_explicit && mem::replace(&mut self.was_sent_back, true) => {
                self.role = Role::PermitOnly;
            }
            Outcome::Retry | Outcome::Abandoned => {}
        }
        Progress::Again
    }
}

/// A handle of some kind on a cache.
pub(crate) trait ToRaw {
    fn to_raw(&self) -> Raw<'_>;
}

/// A claim that is given up if it is dropped, as when its loader panics or its future is cancelled.
pub(crate) struct ClaimGuard<C: ToRaw> {
    pub(crate) cache: C,
    pub(crate) claimant: Claimant,
}

impl<C: ToRaw> ClaimGuard<C> {
    #[inline]
    pub(super) fn new(cache: C, place: Place, call: CallId, role: Role) -> Self {
        let claimant = Claimant {
            place,
            frame: Frame { call, detour: 0 },
            lead: None,
            follower: None,
            takes_error: |_| false,
            role,
            is_explicit: false,
            was_sent_back: false,
            is_granted: false,
            has_old: false,
        };
        Self { cache, claimant }
    }

    /// The same claim, through another handle on the same cache.
    pub(crate) fn through<D: ToRaw>(mut self, cache: D) -> ClaimGuard<D> {
        let claimant = Claimant {
            lead: self.claimant.lead.take(),
            follower: self.claimant.follower.take(),
            ..self.claimant
        };
        ClaimGuard { cache, claimant }
    }
}

impl<C: ToRaw> Drop for ClaimGuard<C> {
    #[inline]
    fn drop(&mut self) {
        if self.claimant.lead.is_some() || self.claimant.follower.is_some() {
            let raw = self.cache.to_raw();
            raw.give_up(&mut self.claimant, Outcome::Abandoned);
        }
    }
}
