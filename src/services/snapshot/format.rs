//! Stored format 1, which `docs/restarts.md` describes.
//!
//! Every later release must read it, so the names, types and order of the fields here never change. A new
//! format gets new types and a higher version. Each type serves both directions, with references for
//! writing and owned values for reading.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Contents, Saved};
use crate::policy::worth::Worth;
use crate::services::clock::NEVER;
use crate::services::expiry::Spans;

const VERSION: u32 = 1;

/// The version also comes first by the alphabet, so it is read first even after a tool has sorted the keys.
#[derive(Serialize, Deserialize)]
struct Snapshot<B> {
    #[serde(deserialize_with = "known_version")]
    version: u32,
    waycache: B,
}

#[derive(Serialize, Deserialize)]
struct Body<E> {
    taken_at: Option<u64>,
    entries: E,
    checksum: u32,
}

#[derive(Serialize, Deserialize)]
struct Entry<K, V> {
    // Naming the function makes a missing field an error even if its type is an `Option`.
    #[serde(
        deserialize_with = "K::deserialize",
        bound(deserialize = "K: Deserialize<'de>")
    )]
    key: K,
    #[serde(
        deserialize_with = "V::deserialize",
        bound(deserialize = "V: Deserialize<'de>")
    )]
    value: V,
    uses: u32,
    unused_for: u64,
    expires_in: Option<u64>,
    idles_in: Option<u64>,
    age: Option<u64>,
}

/// It fails before the rest is read, which a newer format may lay out in any way.
fn known_version<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
    match u32::deserialize(deserializer)? {
        VERSION => Ok(VERSION),
        0 => Err(D::Error::custom(
            "the snapshot is damaged: there is no format version 0",
        )),
        newer => Err(D::Error::custom(format_args!(
            "the snapshot has format version {newer}, which is newer than version {VERSION} \
             that this release of waycache reads"
        ))),
    }
}

impl<K: Serialize, V: Serialize> Serialize for Saved<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let known = |span| (span != NEVER).then_some(span);
        let entry = Entry {
            key: &self.key,
            value: &self.value,
            uses: self.worth.uses,
            unused_for: self.worth.unused_for,
            expires_in: known(self.spans.expires_in),
            idles_in: known(self.spans.idles_in),
            age: known(self.spans.age),
        };
        entry.serialize(serializer)
    }
}

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Deserialize<'de> for Saved<K, V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let entry = Entry::deserialize(deserializer)?;
        Ok(Self {
            key: entry.key,
            value: entry.value,
            worth: Worth {
                uses: entry.uses,
                unused_for: entry.unused_for,
            },
            spans: Spans {
                expires_in: entry.expires_in.unwrap_or(NEVER),
                idles_in: entry.idles_in.unwrap_or(NEVER),
                age: entry.age.unwrap_or(NEVER),
            },
        })
    }
}

impl<K: Serialize, V: Serialize> Serialize for Contents<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let waycache = Body {
            taken_at: self.taken_at,
            entries: &self.entries[..],
            checksum: self.checksum(),
        };
        Snapshot {
            version: VERSION,
            waycache,
        }
        .serialize(serializer)
    }
}

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Deserialize<'de> for Contents<K, V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let body: Body<List<_>> = Snapshot::deserialize(deserializer)?.waycache;
        let contents = Self {
            taken_at: body.taken_at,
            entries: body.entries.0,
        };
        if body.checksum != contents.checksum() {
            return Err(D::Error::custom(
                "the snapshot is damaged: its checksum does not match",
            ));
        }
        Ok(contents)
    }
}

/// A sequence that grows with the items which are really there, whatever length it claims.
struct List<T>(Vec<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(ListVisitor(PhantomData))
    }
}

struct ListVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for ListVisitor<T> {
    type Value = List<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut sequence: A) -> Result<List<T>, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = sequence.next_element()? {
            items.push(item);
        }
        items.shrink_to_fit();
        Ok(List(items))
    }
}
