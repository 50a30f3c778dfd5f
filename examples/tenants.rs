//! Fair shares: with sets of its own, a tenant's entries are safe from the traffic of the others.
//!
//! ```text
//! cargo run --example tenants
//! ```

use waycache::policy::Lru;
use waycache::{BuildError, ByHash, Cache, SetMapper};

const TENANTS: usize = 4;
const SETS_EACH: usize = 8;
const WAYS: usize = 32;

const QUIET: usize = 0;
const NOISY: usize = 1;

#[derive(PartialEq, Eq, Hash)]
struct Key {
    tenant: usize,
    id: usize,
}

/// Gives each tenant an equal run of sets, and spreads its keys over those by hash.
struct ByTenant;

impl SetMapper<Key> for ByTenant {
    fn set_of(&self, key: &Key, hash: u64, _sets: usize) -> usize {
        key.tenant * SETS_EACH + ByHash.set_of(key, hash, SETS_EACH)
    }
}

/// How many of the quiet tenant's entries are left after the noisy one has flooded the cache.
fn survivors(mapper: impl SetMapper<Key>) -> Result<usize, BuildError> {
    let builder = Cache::builder().sets(TENANTS * SETS_EACH).ways(WAYS);
    let cache = builder.policy(Lru).mapper(mapper).build()?;
    for (tenant, entries) in [(QUIET, WAYS), (NOISY, 100_000)] {
        for id in 0..entries {
            cache.insert(Key { tenant, id }, ());
        }
    }
    let pinned = cache.pin();
    Ok(pinned.iter().filter(|(key, _)| key.tenant == QUIET).count())
}

fn main() -> Result<(), BuildError> {
    let (shared, isolated) = (survivors(ByHash)?, survivors(ByTenant)?);
    println!(
        "Of {WAYS} entries, a quiet tenant keeps {shared} in shared sets, {isolated} in its own"
    );
    assert_eq!((shared, isolated), (0, WAYS));
    Ok(())
}
