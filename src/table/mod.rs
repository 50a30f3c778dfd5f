//! The lock-free table: sets of slots that point to immutable entries.
//!
//! # The problem
//!
//! A key's hash picks a *set*, and the key may live in any *way* of that set. Replacing or removing
//! it is one compare-and-swap (CAS) on that way's slot. Admitting a new key is harder: two threads
//! that both miss could pick two ways, and the key would be there twice. And the table must be able
//! to grow while all of this goes on.
//!
//! # The idea
//!
//! Each set has a *control word*. A write reads it before it searches, and [commits](commit) only
//! if the word has not changed since. Any thread can finish a commit that it finds half done, so
//! nobody waits. A full set of a growing table can get an [overflow block](block), so no key is
//! lost while the cache has room. The array of all sets is a [stage](stage), and the table moves to
//! a larger or smaller one by [cooperative migration](migration).
//!
//! # Two tables
//!
//! A cache has one table of entries, and from its first load a second one of flights. A
//! [flight](flight) stands for one load of one key that is in progress. Other callers find it there
//! and wait for its value, and a write finds it there to stop that value from being stored. Both
//! tables use the same sets, commits and migration.
//!
//! # The files, from the bottom up
//!
//! | Files | Job |
//! |---|---|
//! | `word`, `tags`, `system` | Packed words, the search over tags, and the platform's services |
//! | `entry`, `kind`, `spares`, `owned`, `flight`, `erased` | The allocations that slots point to |
//! | `geometry`, `growth` | How many sets and ways there are, and when that changes |
//! | `block`, `due`, `weighed`, `stage` | The memory of the sets |
//! | `set`, `occupancy` | Views of that memory |
//! | `search` | Reading a set, under hazard pointers |
//! | `tables` | The owner of it all, and its garbage |
//! | `commit`, `migration`, `write`, `listing` | Changing it |
//! | `typed` | The one place that knows the types of keys, values and a policy's states |
//!
//! This layer knows nothing of hashing, policies or services. It offers single attempts, and the
//! layers above loop over them. It is compiled once for all key and value types, so it cannot check
//! that a set, an entry and a guard belong to the same cache. Its callers never mix two caches.

mod block;
mod commit;
mod due;
mod entry;
mod erased;
mod flight;
mod geometry;
mod growth;
mod kind;
mod listing;
mod migration;
mod occupancy;
mod owned;
mod search;
mod set;
mod spares;
mod stage;
pub(crate) mod system;
mod tables;
mod tags;
mod typed;
mod weighed;
mod word;
mod write;

pub(crate) use block::{Format, StampWidth};
pub(crate) use due::Due;
pub(crate) use entry::{EntryRef, KeyRef, Shape};
pub(crate) use erased::Erased;
pub(crate) use flight::{Flight, Lead};
pub(crate) use geometry::{FULL, Geometry};
pub(crate) use growth::{Demand, greatest_common_divisor};
pub(crate) use kind::{Extras, Kind};
pub(crate) use migration::Mover;
pub(crate) use occupancy::{Eligible, StampedWays};
pub(crate) use owned::{Fresh, Reserved, Unlinked};
pub(crate) use search::{Cover, Guess, Held, Place};
pub(crate) use set::{Set, Way};
pub(crate) use stage::Stage;
pub(crate) use tables::{Guard, Layers, Table, Tables, Writer};
pub(crate) use typed::{Owner, SendProof, Typed, TypedStates};
pub(crate) use word::{kept_bits, prefix};
pub(crate) use write::{Absence, Frozen, InHand, Probe, Written};

#[cfg(not(target_has_atomic = "64"))]
compile_error!(
    "waycache needs 64-bit atomics: a slot must have room for a number that does not repeat"
);
