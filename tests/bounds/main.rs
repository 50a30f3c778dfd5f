//! The bounds on size, memory and expired entries. Each is checked by counting, and never by time.

#[path = "../common/mod.rs"]
mod common;

mod budget;
mod capacity;
mod duels;
mod exiting;
mod fixture;
mod garbage;
mod growth;
mod handles;
mod lifetimes;
mod listeners;
mod meddling;
mod minimum_stay;
mod overflow;
mod prompt_release;
mod resizing;
mod settings;
mod spy;
mod stalls;
mod stop;
mod sweeping;
mod views;
mod weight;
