//! The kinds of cache that a history is recorded on.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Services {
    None,
    Listener,
    /// Also expiry of each kind, refresh, statistics and a weight budget that binds.
    All,
}

/// In all but the first, the table follows the entries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Size {
    Strict {
        sets: usize,
        ways: usize,
    },
    /// A capacity that the sets share.
    Shared(usize),
    /// A weight budget alone. It needs a listener, since no policy hears of a refused value.
    Weight(u64),
    Unbounded,
}

#[derive(Debug, Clone, Copy)]
pub struct Shape {
    pub size: Size,
    pub keys: u64,
    /// How many hashes the keys have between them, so that some tags collide and some differ.
    pub hashes: u64,
    pub services: Services,
}

impl Shape {
    pub(super) fn max_weight(&self) -> Option<u64> {
        let entries = match self.size {
            Size::Strict { sets, ways } => sets * ways,
            Size::Shared(capacity) => capacity,
            Size::Weight(max_weight) => return Some(max_weight),
            Size::Unbounded => return None,
        };
        // Even keys weigh 1 and odd ones 2, so the weight binds about as often as the count does.
        (self.services == Services::All).then_some(entries as u64 * 3 / 2)
    }
}
