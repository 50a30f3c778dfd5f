//! What single flight needs beside the table: [waiting](queue) for a load, [waking](relay) and
//! [parking](park), and noticing [deadlocks](cycle) among loads.
//!
//! These are the only parts of the crate that take a lock. Only a caller who waits for a load reaches
//! them, and the holder who wakes that caller.

pub(crate) mod cycle;
pub(crate) mod park;
pub(crate) mod queue;
mod relay;
