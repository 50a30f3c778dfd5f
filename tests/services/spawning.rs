//! The loading futures can be spawned, also if their error type has a lifetime in it. The compiler
//! erases those lifetimes when it checks a future for `Send`, so these tests only need to compile.

use std::borrow::Cow;
use std::error::Error;
use std::future::ready;

use waycache::Cache;

fn spawn(task: impl Future<Output = ()> + Send + 'static) {
    futures::executor::block_on(task);
}

macro_rules! awaits_every_load {
    ($error:ty) => {
        let cache = Cache::<u64, u64>::new(8);
        spawn(async move {
            let one = || ready(Ok::<u64, $error>(1));
            let none = |_| ready(Ok::<Vec<(u64, u64)>, $error>(vec![]));
            assert!(cache.get_or_load_async(&1, one()).await.is_ok());
            assert!(cache.try_get_or_insert_async(&2, one()).await.is_ok());
            assert!(cache.get_or_load_many_async(&[3], none).await.is_ok());
            assert!(cache.get_or_load_all_async(&[4], none).await.is_ok());
        });
    };
}

#[test]
fn with_the_usual_types_of_error() {
    awaits_every_load!(Box<dyn Error + Send + Sync>);
    awaits_every_load!(&'static str);
    awaits_every_load!(Cow<'static, str>);
}
