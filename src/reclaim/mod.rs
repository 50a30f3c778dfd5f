//! Frees what writers remove, once no reader can still see it.
//!
//! # The problem
//!
//! A lookup takes no lock and no reference count, so a writer that unlinks an entry cannot tell
//! whether another thread is reading it. The entry must wait. It must not wait for long, though: a
//! thread that the scheduler has put to sleep may not make the cache's memory grow without bound.
//!
//! # The idea
//!
//! Two known methods are combined.
//!
//! - **Epochs** are the cheap one. The cache has a counter, its *epoch*. Each call announces the
//!   epoch at which it began, and each piece of garbage is labelled with the epoch at which it had
//!   been unlinked. A call that began in a later epoch cannot have seen it.
//! - **Hazard pointers** are the exact one. Each call also announces the addresses of the few
//!   entries that it is reading. So a call that stalls in an old epoch holds back those entries and
//!   no others.
//!
//! A call makes its announcements in a [record](record), which it claims for its duration. A writer
//! puts garbage in that record's [bag](bag). When the bag has its share of the allowance, the
//! writer [tidies](tidy): it starts a new epoch, [scans](scan) the records, and frees what no call
//! can see. It publishes the oldest epoch that it found, so that one scan usually serves all bags.
//!
//! Two words come from the table. A *stage* is the array of all its sets at one size, which becomes
//! garbage when the table has moved to the next. A key's *position* is the number that decides its
//! set: the top 28 bits of its hash, or the set's index in a table that never resizes. Each set has
//! a range of positions, and an entry keeps its position in every stage.
//!
//! | Reader | Announces | Holds back |
//! |---|---|---|
//! | any call | its epoch | the stages that are retired while it runs |
//! | a lookup or write | hazard pointers | the entries in its hands |
//! | a policy that reads a whole set | a range of positions | what leaves that set meanwhile |
//! | a [view](views) | an epoch of crossbeam-epoch or seize | all that is removed while it lives |
//!
//! # Why nothing is freed too early
//!
//! A reader announces first, and then checks that its target is still linked. A writer unlinks
//! first, and then reads the announcements. All four steps are `SeqCst`, so they fall in one order.
//! Either the writer's scan comes after the announcement and sees it, or the reader's check comes
//! after the unlinking and fails.
//!
//! A scan skips the record of its own call, which holds no entry by then. An entry that awaits the
//! listener is retired only after the listener has returned.
//!
//! In two cases an entry can be reached in more than one way.
//!
//! - **A frozen slot.** A migration leaves the old slot pointing to its entry for good, so reading
//!   that slot again proves nothing. But the entry can be unlinked only from the next stage, and
//!   only after its set has moved. So the reader announces, and then checks that the set has not
//!   moved. That check is in `table/search.rs`.
//! - **An entry that is shared with a flight.** A load in progress, or *flight*, keeps its key in
//!   the entry that later gets the value. Other threads read that key under a hazard pointer to the
//!   flight, and not to the entry. So the table and the flight each own a share, and `release` in
//!   `table/spares.rs` frees the entry only with the second. The table's share waits as any garbage
//!   does. The flight's waits with the flight, unless no thread has asked for the key and none can
//!   any more: see `SEEN` and `ENDED` in `table/flight.rs`.
//!
//! # Why little waits
//!
//! Only a fixed number of records may keep garbage between calls, and their shares add up to the
//! [`Allowance`]. Beyond that, only what running calls announce can wait. The [`Reclaimer`] owns
//! all its garbage and shares nothing with another, so any thread can free it, no cache holds back
//! another's, and all is gone when the reclaimer is.

mod bag;
mod guard;
mod handle;
mod hazard;
mod once;
mod record;
mod ring;
mod scan;
mod tidy;
mod views;

#[cfg_attr(waycache_loom, path = "model.rs")]
#[cfg_attr(all(not(waycache_loom), feature = "seize"), path = "seize.rs")]
#[cfg_attr(all(not(waycache_loom), not(feature = "seize")), path = "epoch.rs")]
mod backend;

pub(crate) use bag::{Garbage, Size};
pub(crate) use guard::{Guard, Reclaimer, Writer};
pub(crate) use handle::Handle;
pub(crate) use hazard::{Hazard, HazardCell, Reader, Region, RegionGuard, Shield};
pub(crate) use once::OnceBox;
pub(crate) use record::{Client, ID_BITS};
pub(crate) use ring::Ring;
pub(crate) use tidy::{Allowance, Effort};
pub(crate) use views::View;
