//! Keys and values that say what they are, and whose drops are counted.

use std::hash::{BuildHasherDefault, Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

use crate::bytes::scramble;
use crate::keys::{self, Id};

/// Counts the live instances of a type. It is relaxed throughout, so that it orders nothing which
/// the cache should have ordered, and hides no race from a sanitizer.
#[derive(Default)]
pub struct Ledger {
    made: AtomicU64,
    live: AtomicI64,
    /// The sum of the live instances' marks. With it, a leak cannot cancel a second drop.
    marks: AtomicU64,
}

impl Ledger {
    pub fn live(&self) -> i64 {
        self.live.load(Relaxed)
    }

    pub fn is_balanced(&self) -> bool {
        self.live() == 0 && self.marks.load(Relaxed) == 0
    }
}

struct Token {
    ledger: Arc<Ledger>,
    /// It is never zero until the drop.
    mark: AtomicU64,
}

impl Token {
    fn new(ledger: &Arc<Ledger>) -> Self {
        let mark = scramble(ledger.made.fetch_add(1, Relaxed)) | 1;
        ledger.live.fetch_add(1, Relaxed);
        ledger.marks.fetch_add(mark, Relaxed);
        Self {
            ledger: Arc::clone(ledger),
            mark: AtomicU64::new(mark),
        }
    }

    fn assert_alive(&self) {
        assert_ne!(self.mark.load(Relaxed), 0, "used after its drop");
    }
}

impl Clone for Token {
    fn clone(&self) -> Self {
        self.assert_alive();
        Self::new(&self.ledger)
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        let mark = self.mark.swap(0, Relaxed);
        self.ledger.live.fetch_sub(1, Relaxed);
        self.ledger.marks.fetch_sub(mark, Relaxed);
    }
}

#[derive(Clone)]
pub struct Key(Id, Token);

impl Key {
    pub fn id(&self) -> Id {
        self.1.assert_alive();
        self.0
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl Eq for Key {}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(keys::hash_of(self.id()));
    }
}

/// Leaves the choice of the hash to the key, and is the same in every run.
pub type Verbatim = BuildHasherDefault<VerbatimHasher>;

#[derive(Default)]
pub struct VerbatimHasher(u64);

impl Hasher for VerbatimHasher {
    fn write(&mut self, _: &[u8]) {
        unreachable!("a key writes one u64");
    }

    fn write_u64(&mut self, hash: u64) {
        self.0 = hash;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// Tells the values of one run apart. Later values have higher versions.
pub type Version = usize;

/// What a value says about itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Label {
    pub key: Id,
    pub version: Version,
}

impl Label {
    /// What the weigher returns. A few values weigh nothing, and a few exceed a small budget.
    pub fn weight(self) -> u64 {
        [1, 1, 2, 3, 0, 1, 5, 2, 8, 1, 40][self.version % 11]
    }

    /// What `expire_after` returns, in milliseconds.
    pub fn lifetime(self) -> Option<u64> {
        [None, Some(30), None, Some(5), Some(200), None, Some(0)][self.version % 7]
    }
}

#[derive(Clone)]
pub struct Value(Label, Token);

impl Value {
    pub fn label(&self) -> Label {
        self.1.assert_alive();
        self.0
    }
}

/// Makes the keys and values of one run.
#[derive(Default)]
pub struct Mint {
    pub keys: Arc<Ledger>,
    pub values: Arc<Ledger>,
}

impl Mint {
    pub fn key(&self, id: Id) -> Key {
        Key(id, Token::new(&self.keys))
    }

    pub fn keys(&self, ids: &[Id]) -> Vec<Key> {
        ids.iter().map(|&id| self.key(id)).collect()
    }

    pub fn value(&self, label: Label) -> Value {
        Value(label, Token::new(&self.values))
    }

    pub fn is_balanced(&self) -> bool {
        self.keys.is_balanced() && self.values.is_balanced()
    }
}
