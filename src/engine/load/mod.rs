//! Single flight: loading a missing value once, however many callers ask for it.
//!
//! # The idea
//!
//! The right to load a key is its *permit*. A caller gets it by listing a [flight](crate::table::Flight)
//! for the key in a table of flights, which has room for one a key, and is then the *leader*. Others find
//! that flight and wait in its queue, as *followers*. Three rules keep a value with its key:
//!
//! 1. A flight owns its key, and the loaded value is written beside that key.
//! 2. A flight keeps its address, and is never evicted.
//! 3. A leader owns its flight, and never looks it up by a name that could be reused.
//!
//! Blocking, async and bulk callers all lead, follow and take over by the same code.
//!
//! | Files | Job |
//! |---|---|
//! | `single`, `many`, `permit` | The three kinds of call, each from its lookup to its result |
//! | `claimant`, `request`, `key` | What one caller knows of one key, without its types and with them |
//! | `lead`, `follow` | Getting the permit, or waiting for whoever has it |
//! | `store`, `land` | The leader's write, and giving the permit back |
//! | `flights`, `void` | The table of flights, and what other writes do there |
//!
//! # Why a write wins
//!
//! A value that was loaded before a write must not be stored after it, and the write may not wait for
//! the loader. So the write *voids* the flight, and the leader stores only if it is not void. Each side
//! must see the other, and the control word of the key's set makes sure of that:
//!
//! | Who | Steps, in this order |
//! |---|---|
//! | A new leader | lists its flight; marks the key's entry, if there is one; changes the control word; looks at the value |
//! | A write to an absent key or a marked entry | reads the control word; voids the key's flight, if there is one; commits |
//! | The leader's store | reads the control word; checks that it is not void; commits |
//!
//! A commit succeeds only if the control word is still as it was read. A *marked* entry has a flag in its
//! slot, after which only a commit can replace or remove it.
//!
//! - A write that finds no flight read the control word before the leader changed it. So either it
//!   commits first, and the leader sees its result and loads after it, or it fails and looks again.
//! - A store that has passed its check read the control word before the write's commit. So either it
//!   commits first, and the write then replaces or removes its value, or it fails and checks again.
//! - A write to an unmarked entry is one CAS, and does not look for flights at all. It either comes before
//!   the mark, and the leader sees its result, or it fails.
//!
//! A removal that finds nothing to remove, and a `retain`, change the control word with an empty commit.
//! An eviction voids nothing, so a load outlasts the old value.
//!
//! It follows that a key which its leader has found absent stays absent until the flight is void. So the
//! usual store does not search the set again.
//!
//! # A void may be needless
//!
//! A write voids before it knows that its commit will succeed. A leader may get its permit between the
//! write's probe and its look at the flights. That leader has changed the control word, so the write voids
//! it, fails and probes again. Mostly it then writes, and has won as if it had begun after the permit. But
//! a conditional write, such as a `compute`, may now decide to write nothing.
//!
//! That breaks no guarantee. It takes a call that set out to write the key, and that was running while the
//! permit was held. The leader's store changes nothing and says so, its callers still get the value, and
//! the key's history is that of a cache in which the value was never stored. Only a load is wasted. Voiding
//! after the commit instead would let a stale value in between the two.

mod claimant;
mod flights;
mod follow;
mod key;
mod land;
mod lead;
mod many;
mod permit;
mod request;
mod single;
mod store;
mod void;

pub(crate) use claimant::{ClaimGuard, Claimant, ToRaw};
pub(crate) use flights::Details;
pub use key::{Borrowed, ToKey};
pub(crate) use many::Runs;
pub(crate) use permit::Claimed;
pub(crate) use single::ErrorSharing;
