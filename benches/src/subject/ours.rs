//! waycache, on each of its reclamation back ends and as it was released.

use super::{Key, Subject, Value};

macro_rules! back_end {
    ($name:ident) => {
        impl<K: Key, V: Value> Subject<K, V> for $name::Cache<K, V> {
            own_get_and_insert!();

            #[inline]
            fn read<R>(&self, key: &K, reader: impl FnOnce(&V) -> R) -> Option<R> {
                self.read(key, reader)
            }

            #[inline]
            fn get_pinned(&self, keys: &[K], on_hit: impl FnMut(&V)) {
                let pinned = self.pin();
                keys.iter()
                    .filter_map(|key| pinned.get(key))
                    .for_each(on_hit);
            }

            #[inline]
            fn get_many(&self, keys: &[K], on_hit: impl FnMut(&V)) {
                self.pin().get_many(keys).flatten().for_each(on_hit);
            }

            #[inline]
            fn get_or_load(&self, key: &K, load: impl FnOnce() -> V) -> V {
                self.get_or_insert_with(key, load)
            }

            fn settle(&self) {
                self.run_pending_tasks();
            }
        }
    };
}

back_end!(waycache);
back_end!(waycache_seize);
#[cfg(feature = "released")]
back_end!(waycache_released);
