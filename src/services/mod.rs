//! What a cache does beyond holding entries. Each service owns its state, and knows no operation.

pub(crate) mod budget;
pub(crate) mod clock;
pub(crate) mod deadline;
pub(crate) mod expiry;
pub(crate) mod flights;
pub(crate) mod listener;
pub(crate) mod profile;
pub(crate) mod snapshot;
pub(crate) mod stats;
