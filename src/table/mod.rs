//! The lock-free table: sets of slots that point to immutable entries.
//!
//! # The problem
//!
//! A key may live in any way of its set. Replacing or removing it is one compare-and-swap (CAS) on its
//! slot. Admitting a new key is harder: two threads that both miss could pick two ways, and the key
//! would be there twice. And the table must be able to grow while all of this goes on.
//!
//! # The idea
//!
//! Each set has a *control word*. A write reads it before it searches, and [commits](commit) only if
//! the word has not changed since. Any thread can finish a commit that it finds half done, so nobody
//! waits. A full set gets an [overflow block](block), so no key is ever lost for lack of room. The
//! table moves to a larger or smaller [stage](stage) by [cooperative migration](migration).
//!
//! # The files, from the bottom up
//!
//! | Files | Job |
//! |---|---|
//! | `word`, `tags`, `system` | Packed words, the search over tags, and what the processor and the kernel offer |
//! | `entry`, `flight`, `erased` | The allocations that slots point to |
//! | `geometry`, `growth` | How many sets and ways there are, and when that changes |
//! | `block`, `due`, `weighed`, `stage`, `set`, `occupancy` | The memory of the sets, and views of it |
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
mod listing;
mod migration;
mod occupancy;
mod search;
mod set;
mod stage;
pub(crate) mod system;
mod tables;
mod tags;
mod typed;
mod weighed;
mod word;
mod write;

pub(crate) use block::{Format, StampWidth};
pub(crate) use entry::{EntryRef, Fresh, KeyRef, Kind, Reserved, Shape, Terms, Unlinked};
pub(crate) use erased::Erased;
pub(crate) use flight::{Flight, Lead};
pub(crate) use geometry::{FULL, Geometry};
pub(crate) use growth::{Demand, greatest_common_divisor};
pub(crate) use listing::NewFlight;
pub(crate) use migration::Mover;
pub(crate) use occupancy::{Eligible, StampedWays};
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
