//! The source of every choice, so that a seed and a fuzzer can drive the same code.

/// Expands a seed into a script.
pub fn from_seed(seed: u64, len: usize) -> Vec<u8> {
    let start = scramble(seed);
    (0..len as u64)
        .map(|index| scramble(start.wrapping_add(index)) as u8)
        .collect()
}

/// SplitMix64. It is written out so that no update of a dependency changes what a seed means.
pub fn scramble(number: u64) -> u64 {
    let mut bits = number.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// Reads choices from a string of bytes. Past its end, each choice is the first alternative.
pub struct Bytes(std::vec::IntoIter<u8>);

impl Bytes {
    pub fn new(bytes: impl Into<Vec<u8>>) -> Self {
        Self(bytes.into().into_iter())
    }

    pub fn is_spent(&self) -> bool {
        self.0.len() == 0
    }

    /// A number below `limit`, which is at most 65,536.
    pub fn below(&mut self, limit: usize) -> usize {
        let mut next = || usize::from(self.0.next().unwrap_or(0));
        match limit {
            ..=256 => next() % limit,
            _ => ((next() << 8) | next()) % limit,
        }
    }

    pub fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == odds - 1
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// About half of the choices, and at least one. A run that lacks some features goes further
    /// with the others, which is known as swarm testing.
    pub fn subset<T: Copy>(&mut self, choices: &[T]) -> Vec<T> {
        let mut subset = vec![self.pick(choices)];
        subset.extend(choices.iter().filter(|_| self.one_in(2)));
        subset
    }
}
