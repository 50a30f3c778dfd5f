//! Single flight: loading a missing value once, however many callers ask for it.
//!
//! # The idea
//!
//! The right to load a key is its *permit*. A caller gets it by listing a [flight](crate::table::Flight)
//! for the key in a table of flights, which has room for one a key. Others find that flight and wait in
//! its queue. Three rules keep a value with its key:
//!
//! 1. A flight owns its key, and the loaded value is written beside that key.
//! 2. A flight keeps its address, and is never evicted.
//! 3. A holder owns its flight, and never looks it up by a name that could be reused.
//!
//! One function, [`Raw::poll_claim`](super::Raw::poll_claim), leads, waits and takes over for blocking,
//! async and bulk callers alike.
//!
//! # Why a write wins
//!
//! A value that was loaded before a write must not be stored after it, and the write may not wait for
//! the loader. So the write *voids* the flight, and the holder stores only if it is not void. Each side
//! must see the other, and the control word of the key's set makes sure of that:
//!
//! | Who | Steps, in this order |
//! |---|---|
//! | A new holder | lists its flight; marks the key's entry, if there is one; changes the control word; looks at the value |
//! | A write to an absent key or a marked entry | reads the control word; voids the key's flight, if there is one; commits |
//! | The holder's store | reads the control word; checks that it is not void; commits |
//!
//! A commit succeeds only if the control word is still as it was read.
//!
//! - A write that finds no flight read the control word before the holder changed it. So either it
//!   commits first, and the holder sees its result and loads after it, or it fails and looks again.
//! - A store that has passed its check read the control word before the write's commit. So either it
//!   commits first, and the write then replaces or removes its value, or it fails and checks again.
//! - A write to an unmarked entry is one CAS, and does not look for flights at all. It either comes before
//!   the mark, and the holder sees its result, or it fails.
//!
//! A removal that finds nothing to remove, and a `retain`, change the control word with an empty commit.
//! An eviction voids nothing, so a load outlasts the old value.

mod claim;
mod flights;
mod hold;
mod key;
mod many;
mod shortcut;
mod single;
mod store;

pub(crate) use claim::{Claimant, Patience};
pub(crate) use flights::Details;
pub(crate) use hold::{Claimed, Hold, Issuer, ToRaw};
pub use key::{Borrowed, ToKey};
pub(crate) use many::Loader;
pub(crate) use single::Failure;
