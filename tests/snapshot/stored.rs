//! The golden files, and making other snapshots by the documented format alone.

use serde_json::{Value, json};
use waycache::Snapshot;

/// Never change these. A new format gets new files.
pub const JSON: &str = include_str!("golden/format-1.json");
pub const POSTCARD: &[u8] = include_bytes!("golden/format-1.postcard");

pub type Golden = Snapshot<String, u64>;

pub const ENTRY_FIELDS: [&str; 5] = ["uses", "unused_for", "expires_in", "idles_in", "age"];

/// Changes the body of a snapshot, and mends its checksum.
pub fn edited(snapshot: &Snapshot<u64, u64>, edit: impl FnOnce(&mut Value)) -> Snapshot<u64, u64> {
    let mut stored = serde_json::to_value(snapshot).unwrap();
    let body = &mut stored["waycache"];
    edit(body);
    let number = |value: &Value| value.as_u64().unwrap_or(u64::MAX);
    let entries = body["entries"].as_array().unwrap();
    let mut numbers = vec![number(&body["taken_at"]), entries.len() as u64];
    numbers.extend(
        entries
            .iter()
            .flat_map(|entry| ENTRY_FIELDS.map(|field| number(&entry[field]))),
    );
    let bytes = numbers.into_iter().flat_map(u64::to_le_bytes);
    let fnv = |sum: u32, byte| (sum ^ u32::from(byte)).wrapping_mul(16_777_619);
    body["checksum"] = json!(bytes.fold(2_166_136_261, fnv));
    serde_json::from_value(stored).unwrap()
}
