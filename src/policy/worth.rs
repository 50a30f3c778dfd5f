//! What a policy knows, in terms that another policy or a cache of another size can use.
//!
//! Time is counted in *admissions*: new keys that have entered the cache. Unlike a stamp, that means the
//! same in every table.

/// What is known of one entry's use.
#[derive(Clone, Copy, Default)]
pub(crate) struct Worth {
    /// How often it was used again after it came, as far as the policy counts that.
    pub(crate) uses: u32,
    /// The admissions since its last use.
    pub(crate) unused_for: u64,
}

/// Where an entry stands among all of the cache. It is not exported, so only the built-in policies can
/// make one.
#[derive(Clone, Copy, Default)]
#[allow(missing_debug_implementations)]
pub struct Standing {
    /// The higher one is worth more. Of equals, it is the one with the higher `tie`.
    pub(crate) rank: u64,
    pub(crate) tie: u32,
    pub(crate) worth: Worth,
}

impl Standing {
    pub(crate) fn order(&self) -> (u64, u32) {
        (self.rank, self.tie)
    }
}

/// An entry that a restore has just stored. Like [`Standing`], it is not exported.
#[derive(Clone, Copy)]
#[allow(missing_debug_implementations)]
pub struct Restored {
    pub(crate) hash: u64,
    pub(crate) worth: Worth,
    /// How many entries of the snapshot are worth more, and how many it has.
    pub(crate) place: u64,
    pub(crate) among: u64,
}

/// A policy that cannot be told a count hears of at most this many uses, which fills two bits.
pub(super) const MOST_REPLAYED_USES: u32 = 3;

impl<K, V, S, W> super::Way<'_, K, V, S, W> {
    /// The part of its set that is older, where `u32::MAX` is all. Ages themselves do not compare between
    /// sets, since a busy set's clock runs faster.
    pub(super) fn recency(&self) -> u32 {
        let (age, mut older, mut all) = (self.age(), 0_u64, 0_u64);
        for other in self.set().slots() {
            older += u64::from(other.age() > age);
            all += 1;
        }
        // The middle of its own part, so that an entry which is alone is neither first nor last.
        (u64::from(u32::MAX / 2) * (2 * older + 1) / all.max(1)) as u32
    }

    /// Makes a way that has just been touched older than all that were restored before it. A restore goes
    /// from the most valuable entry down, which would otherwise leave the best as the oldest.
    pub(super) fn backdate(&self, restored: Restored) {
        let (set, stamp) = (self.set(), self.stamp());
        // Any other stamp is not a time, and only the policy knows what it means.
        if stamp != 0 && stamp == set.clock() {
            // The clock is moved on first, for policies that compare stamps and so cannot have them wrap.
            let now = set.advance((2 * restored.among).saturating_sub(stamp));
            // Two ticks for each place, since each insert moves the clock by one.
            self.set_stamp(now.wrapping_sub(2 * restored.place + 1));
        }
    }
}
