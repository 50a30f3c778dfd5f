//! Belady's optimum: evict the key whose next request is furthest away.

use std::collections::{BTreeSet, HashMap};

/// The most hits that any cache can score if it admits every key.
pub fn hits(keys: &[u64], capacity: usize) -> usize {
    // A cached key is known by the position of its next request.
    let mut cached = BTreeSet::new();
    let mut hits = 0;
    for (position, next) in next_requests(keys).into_iter().enumerate() {
        if cached.remove(&position) {
            hits += 1;
        } else if cached.len() == capacity {
            cached.pop_last();
        }
        cached.insert(next);
    }
    hits
}

/// A key's last request gets a position of its own past the end.
fn next_requests(keys: &[u64]) -> Vec<usize> {
    let mut later = HashMap::new();
    let mut next = vec![0; keys.len()];
    for (position, key) in keys.iter().enumerate().rev() {
        next[position] = later.insert(key, position).unwrap_or(keys.len() + position);
    }
    next
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_textbook_sequence_has_nine_misses() {
        let keys = [7, 0, 1, 2, 0, 3, 0, 4, 2, 3, 0, 3, 2, 1, 2, 0, 1, 7, 0, 1];
        assert_eq!(super::hits(&keys, 3), keys.len() - 9);
    }
}
