//! The checksum of stored format 1.
//!
//! It covers every number that the cache itself has written, so damage cannot lengthen a lifetime or lose
//! an entry unnoticed. It cannot cover keys and values: their bytes are the serializer's, and a sum over
//! their fields would refuse a snapshot in which a `HashSet` came back in another order, or a deploy had
//! added a field.

use super::{Contents, Saved};
use crate::services::clock::NEVER;

impl<K, V> Contents<K, V> {
    pub(super) fn checksum(&self) -> u32 {
        let head = [self.taken_at.unwrap_or(NEVER), self.entries.len() as u64];
        let add_entry = |sum, Saved { worth, spans, .. }: &Saved<K, V>| {
            fnv(
                sum,
                &[
                    worth.uses.into(),
                    worth.unused_for,
                    spans.expires_in,
                    spans.idles_in,
                    spans.age,
                ],
            )
        };
        self.entries.iter().fold(fnv(0x811c_9dc5, &head), add_entry)
    }
}

/// Goes on with a 32-bit FNV-1a hash. Each number is eight bytes, with the lowest first.
fn fnv(sum: u32, numbers: &[u64]) -> u32 {
    let bytes = numbers.iter().flat_map(|number| number.to_le_bytes());
    bytes.fold(sum, |sum, byte| {
        (sum ^ u32::from(byte)).wrapping_mul(0x0100_0193)
    })
}
