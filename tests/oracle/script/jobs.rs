//! A job that goes through many keys in one order, a page at a time, as a reload or a copy does.

use super::Script;
use crate::calls::{Keyed, Outcome, Release, Via};
use crate::keys::Keys;
use crate::model::Kind;
use crate::settings::AnyPolicy;
use crate::tracked::Version;

/// After this many keys, some other step interrupts the job.
const UNDISTURBED: usize = 2_000;

#[derive(Clone, Copy)]
enum Method {
    Inserts,
    Permits,
    Futures,
    BlockingCalls,
}

impl<P: AnyPolicy> Script<'_, P> {
    /// It may begin some pages before it finishes the first, and may remove each when it is done.
    pub(super) fn job(&self, mut keys: Keys, total: usize) {
        use Method::*;
        let (cache, bulk_kind) = (self.cache, self.bulk_kind());
        let method = self.pick(&[Inserts, Permits, Futures, Futures, BlockingCalls]);
        let (len, ahead) = (self.pick(&[10, 20, 40, 100]), self.below(5));
        let removes = self.one_in(2);
        let mut pages = vec![keys.batch(&mut cache.bytes(), len)];
        for count in (len..=total).step_by(len) {
            let page = pages.last().expect("the next page is always there");
            match method {
                Inserts => (page.iter()).for_each(|&id| cache.keyed(Keyed::Insert, Via::Cache, id)),
                Permits => {
                    for &id in page {
                        let held = cache.claim(Kind::Claim(Version::MAX), id);
                        self.permits.borrow_mut().extend(held);
                    }
                }
                Futures => self.poll(cache.spawn(bulk_kind, page)),
                BlockingCalls => cache.load(bulk_kind, page, Outcome::Succeed, &|| {}),
            }
            self.finish_all_but(ahead * len, ahead);
            if pages.len() > ahead {
                for id in pages.remove(0).into_iter().filter(|_| removes) {
                    cache.keyed(Keyed::Remove, Via::Cache, id);
                }
            }
            if self.has_failed() {
                return;
            }
            if count % UNDISTURBED == 0 {
                self.outer_step();
            }
            pages.push(keys.next_page(len));
        }
    }

    /// Lets the oldest permits and tasks store their values.
    fn finish_all_but(&self, permits: usize, tasks: usize) {
        let count = self.permits.borrow().len().saturating_sub(permits);
        for held in (0..count).map_while(|_| self.take(&self.permits, 0)) {
            self.cache.release(held, Release::Insert);
        }
        let count = self.tasks.borrow().len().saturating_sub(tasks);
        for task in (0..count).map_while(|_| self.take(&self.tasks, 0)) {
            task.decide(Outcome::Succeed);
            self.poll(task);
        }
    }
}
