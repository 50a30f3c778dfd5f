//! A cache that records every call, and the check that the record is linearizable.
//!
//! The progress tests include this module too. Each binary defines `in_user_code` at its root,
//! which runs wherever the cache calls user code.

// Each binary uses a different part.
#![allow(dead_code, unused_imports)]

mod history;
mod loading;
mod request;
mod shape;
mod subject;
mod witness;

pub use history::{Event, History, Kind, Saw};
pub use request::Request;
pub use shape::{Services, Shape, Size};
pub use subject::{Subject, Summary, tracker};
pub use witness::{Observed, Witness};
