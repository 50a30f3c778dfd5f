//! What the services attach to an entry, and the table's types with that filled in.

use crate::expiry::Lifetime;
use crate::table;

/// An entry has terms only if it can expire, be refreshed or has a weight.
pub(crate) struct Terms {
    pub(crate) lifetime: Lifetime,
    pub(crate) weight: u64,
}

pub(crate) type Table<K, V> = table::Table<K, V, Terms>;
pub(crate) type Guard<'t, K, V> = table::Guard<'t, K, V, Terms>;
pub(crate) type Sets<'g, K, V> = table::Sets<'g, K, V, Terms>;
pub(crate) type RawSet<'g, K, V> = table::Set<'g, K, V, Terms>;
pub(crate) type Tenant<'g, K, V> = table::Tenant<'g, K, V, Terms>;
pub(crate) type EntryRef<'g, K, V> = table::EntryRef<'g, K, V, Terms>;
pub(crate) type Fresh<K, V> = table::Fresh<K, V, Terms>;
pub(crate) type Writer<'g, K, V> = table::Writer<'g, K, V, Terms>;
