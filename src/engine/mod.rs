//! Each operation, written once, on a private type that owns the cache's parts.
//!
//! The engine has two halves. [`Engine`] knows the user's types, and does only what needs them: it
//! hashes, compares, clones and allocates, and has the short cuts of a lookup and a replacement.
//! [`Raw`] does all the rest, and is compiled once, here, rather than for each cache type in each
//! user's build. It reaches the user's code through [`UserCode`](hooks::UserCode) and closures.
//!
//! A *short cut* is a fast path. It takes the steps of the general path for the usual case, and
//! hands over at anything else. `docs/walkthrough.md` follows three calls through both.
//!
//! A write to a key wins against a load of that key, whose value is then not stored. The argument
//! is under "Why a write wins" in [`load`] (`load/mod.rs`), and every write has a part in it.
//!
//! | Files | Job |
//! |---|---|
//! | `parts`, `hooks`, `settings` | What a cache is made of, and putting it together |
//! | `lookup`, `iterate` | Reading |
//! | `verdict`, `write`, `upkeep`, `eviction`, `sweep` | The steps of every write, and what follows each |
//! | `shortcut` | The same steps in a straight line, for the usual insert |
//! | `insert`, `update`, `retime`, `bulk` | The writes to one key, and to all |
//! | `load` | Single flight, and why a write wins against a load |
//! | `snapshot`, `restore` | Warm restarts |
//! | `profile` | What another size would bring |

mod bulk;
mod eviction;
mod hooks;
mod insert;
mod iterate;
mod load;
mod lookup;
mod op;
mod parts;
mod profile;
mod restore;
mod retime;
mod settings;
mod shortcut;
mod snapshot;
mod sweep;
mod update;
mod upkeep;
mod verdict;
mod write;

use std::any::type_name;
use std::hash::{BuildHasher, Hash};

use crate::policy::Policy;
use crate::policy::mapper::SetMapper;
use crate::support::hash;
use crate::table::{Place, Typed};
use hooks::Hooks;

pub(crate) use iterate::Cursor;
pub use load::{Borrowed, ToKey};
pub(crate) use load::{ClaimGuard, Claimant, Claimed, ErrorSharing, Runs, ToRaw};
pub(crate) use lookup::Access;
pub use op::{Computed, Op};
pub(crate) use parts::{Parts, Raw};
pub(crate) use profile::Profiler;
pub(crate) use settings::Settings;

/// What the policy `P` keeps for each set and for each way.
pub(crate) type StatesOf<K, V, P> = (
    <P as Policy<K, V>>::SetState,
    <P as Policy<K, V>>::SlotState,
);

/// `T` is always the default. Naming it lets a future be `Send` without a proof that `P` is a policy
/// for every lifetime in `K`.
pub(crate) struct Engine<K, V, P: Policy<K, V>, M, S, T = StatesOf<K, V, P>> {
    pub(crate) parts: Parts,
    hooks: Hooks<K, V, P, T>,
    hasher: S,
    mapper: M,
}

impl<K, V, P: Policy<K, V>, M, S> Engine<K, V, P, M, S> {
    #[inline]
    pub(crate) fn raw(&self) -> Raw<'_> {
        Raw {
            parts: &self.parts,
            user: &self.hooks,
            native: self.hooks.policy.native(),
        }
    }

    #[inline]
    fn typed(&self) -> Typed<K, V> {
        self.hooks.owner.typed()
    }

    #[inline]
    fn hash<Q: Hash + ?Sized>(&self, key: &Q) -> u64
    where
        S: BuildHasher,
    {
        hash::mix(self.hasher.hash_one(key))
    }

    #[inline]
    pub(crate) fn place<Q: Hash + ?Sized>(&self, key: &Q) -> Place
    where
        M: SetMapper<Q>,
        S: BuildHasher,
    {
        let hash = self.hash(key);
        match self.parts.fixed_sets {
            0 => Place::by_hash(hash),
            sets => {
                let set = self.mapper.set_of(key, hash, sets);
                if set >= sets {
                    out_of_range("set mapper", type_name::<M>(), "set", set, sets);
                }
                Place {
                    hash,
                    position: set as u64,
                }
            }
        }
    }
}

#[cold]
fn out_of_range(role: &str, culprit: &str, unit: &str, index: usize, count: usize) -> ! {
    panic!("the {role} `{culprit}` chose {unit} {index}, which is out of range for {count} {unit}s")
}
