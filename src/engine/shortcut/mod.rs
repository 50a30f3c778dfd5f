//! The short cuts of an insert: the usual case in straight-line code, and without a `Write`.
//!
//! Each takes the same steps as [`write`](super::write) and [`eviction`](super::eviction), in the same
//! order. If it meets anything unusual before it has changed the table, it hands the entry back. If it
//! does so afterwards, it builds a `Write` with what it has done so far, and that finishes the call.

mod admission;
mod replacement;

use super::Raw;
use super::parts::Writer;
use super::upkeep::Aftermath;
use crate::services::clock::Nanos;

/// One call of a short cut. The callee fills in `aftermath` only if it has needed a `Write`.
pub(super) struct ShortCut<'w> {
    pub(super) raw: &'w Raw<'w>,
    pub(super) writer: &'w Writer<'w>,
    /// The time of the write, if the clock was read.
    pub(super) now: Option<Nanos>,
    pub(super) aftermath: &'w mut Option<Aftermath>,
}
