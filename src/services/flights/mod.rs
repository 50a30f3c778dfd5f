//! What single flight needs beside the table: the [queue] of a load's followers, [waking](relay) and
//! [parking](park) them, and noticing [deadlocks](cycle) among loading [calls].
//!
//! These are the only parts of the crate that take a lock. Only a follower reaches one, and the leader
//! who wakes that follower.

pub(crate) mod calls;
pub(crate) mod cycle;
pub(crate) mod park;
pub(crate) mod queue;
pub(crate) mod relay;
