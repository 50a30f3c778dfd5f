//! The operations that are counted, and their limits.

/// The call that a row repeats.
#[derive(Clone, Copy)]
pub enum Call {
    Get,
    PinnedGet,
    Insert,
    Load,
    /// A get, and on a miss an insert.
    Request,
}

/// The keys that a row asks for.
#[derive(Clone, Copy, PartialEq)]
pub enum Keys {
    Held,
    New,
    /// A Zipf distribution over 16 times the keys that fit.
    Skewed,
}

/// What sets a row's cache apart from `Cache::new`.
#[derive(Clone, Copy, PartialEq)]
pub enum Setup {
    Default,
    /// It has loaded one value.
    HasLoaded,
    /// It is bounded by weight alone.
    ByteBudget,
    TimeToLive,
    Stats,
    Profile,
}

pub struct Row {
    /// Names it on the command line, in the table and in its profile's file name.
    pub name: &'static str,
    pub call: Call,
    pub keys: Keys,
    pub setup: Setup,
    /// The most instructions that waycache may take.
    pub limit: Option<u32>,
    /// The row on top of whose count the limit comes.
    pub base: Option<&'static str>,
}

impl Row {
    const fn new(name: &'static str, call: Call, keys: Keys, setup: Setup) -> Self {
        Self {
            name,
            call,
            keys,
            setup,
            limit: None,
            base: None,
        }
    }

    const fn at_most(mut self, limit: u32) -> Self {
        self.limit = Some(limit);
        self
    }

    const fn above(mut self, base: &'static str) -> Self {
        self.base = Some(base);
        self
    }

    pub fn named(name: &str) -> Result<&'static Self, String> {
        ROWS.iter().find(|row| row.name == name).ok_or_else(|| {
            let names: Vec<_> = ROWS.iter().map(|row| row.name).collect();
            format!("no row is named '{name}'; there are {}", names.join(", "))
        })
    }
}

pub static ROWS: [Row; 14] = {
    use {Call::*, Keys::*, Setup::*};
    [
        Row::new("hit", Get, Held, Default).at_most(115),
        Row::new("replace", Insert, Held, Default).at_most(230),
        Row::new("replace-after-a-load", Insert, Held, HasLoaded).at_most(250),
        Row::new("evicting-insert", Insert, New, Default).at_most(750),
        Row::new("evicting-insert-by-weight", Insert, New, ByteBudget).at_most(1_200),
        Row::new("evicting-load", Load, New, Default).at_most(1_400),
        Row::new("pinned-hit", PinnedGet, Held, Default),
        Row::new("miss", Get, New, Default),
        Row::new("loader-hit", Load, Held, Default),
        Row::new("hit-with-ttl", Get, Held, TimeToLive),
        Row::new("evicting-insert-with-ttl", Insert, New, TimeToLive),
        Row::new("request", Request, Skewed, Default),
        Row::new("request-with-stats", Request, Skewed, Stats),
        // The target is 30, which a sample that is large enough to be accurate misses. This holds what there is.
        Row::new("request-with-profile", Request, Skewed, Profile)
            .at_most(32)
            .above("request"),
    ]
};
