//! The listener, which tells the model and may then call the cache.

use waycache::RemovalCause;

use super::{Checked, Keyed, Via};
use crate::keys::SPARE;
use crate::report::Event;
use crate::settings::AnyPolicy;
use crate::tracked::{Key, Value};

/// A chain of listeners that write ends here, which is deeper than the cache lets them nest.
const MOST_CALLS: usize = 8;

impl<P: AnyPolicy> Checked<P> {
    pub(super) fn listen(&self, key: &Key, value: &Value, cause: RemovalCause) {
        let (id, label) = (key.id(), value.label());
        self.log(format_args!("    {cause:?}: {label:?}"));
        let mut model = self.model();
        model.hear(id, label, cause);
        if !self.settings.listener_calls || model.call.listener_calls == MOST_CALLS {
            return;
        }
        let calls = [
            None,
            Some(Keyed::Get),
            Some(Keyed::Insert),
            Some(Keyed::Insert),
            Some(Keyed::Invalidate),
        ];
        let Some(mut call) = self.bytes().pick(&calls) else {
            return;
        };
        let mut target = id ^ self.bytes().below(2);
        if model.call.sweep_from.is_some() || model.call.unsettled.contains(&target) {
            // The model cannot know what that key has just now, but it does for a new one.
            (call, target) = (Keyed::Insert, 2 * SPARE + 2 * model.next_version());
        }
        if !matches!(call, Keyed::Get) {
            self.report.reach(Event::ListenerWrite);
            model.call.is_compound = true;
            model.disturb();
        }
        model.call.listener_calls += 1;
        model.call.listener_depth += 1;
        drop(model);
        self.keyed(call, Via::Cache, target);
        self.model().call.listener_depth -= 1;
    }
}
