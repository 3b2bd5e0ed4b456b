//! The `tracing` span of a load.

use tracing::instrument::WithSubscriber;
use tracing::{Instrument, Span, info_span};

use super::task::Audience;

/// Makes the span of a task, in the context of the call that begins it. Keys are left out, because
/// they need not be printable and may be secret.
pub(super) fn span(audience: Audience, keys: usize) -> Span {
    match audience {
        // If a filter turns this span off, the loader's own spans still belong to the caller's.
        Audience::Caller => info_span!(target: "sharded_lfu", "load", keys).or_current(),
        // As a child, it would keep the span of a request open after that had been answered.
        Audience::Nobody => {
            let span = info_span!(target: "sharded_lfu", parent: None, "refresh", keys);
            span.follows_from(Span::current());
            span
        }
    }
}

pub(super) fn inside(span: Span, task: impl Future<Output = ()>) -> impl Future<Output = ()> {
    task.instrument(span).with_current_subscriber()
}
