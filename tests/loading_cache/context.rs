//! What a loader knows of its caller.

use std::io;

use sharded_lfu::{LoadingCache, ShardedLfu};

tokio::task_local!(static TENANT: u32);

#[tokio::test]
async fn a_wrapper_carries_a_task_local_to_the_loaders_closure() {
    let loader = |_: u32| std::future::ready(io::Result::Ok(Some(TENANT.get())));
    let rows = LoadingCache::builder(ShardedLfu::new(10), loader).max_concurrent_loads(1);
    let rows = rows.wrap_task(|task| TENANT.scope(TENANT.get(), task)).build();
    let answers = tokio::join!(TENANT.scope(10, rows.get(&1)), TENANT.scope(20, rows.get(&2)));
    assert_eq!((answers.0.unwrap(), answers.1.unwrap()), (Some(10), Some(20)));
}

#[cfg(feature = "tracing")]
mod spans {
    use std::sync::mpsc::{self, Sender};

    use tracing::span::Id;
    use tracing::{Event, Instrument, Subscriber, info, info_span};
    use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
    use tracing_subscriber::registry::LookupSpan;

    use crate::rig::*;

    /// Sends the spans around each event, and each link between two spans.
    struct Log(Sender<String>);

    impl<S: Subscriber + for<'span> LookupSpan<'span>> Layer<S> for Log {
        fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
            let spans = context.event_scope(event).unwrap().from_root().map(|span| span.name());
            self.0.send(Vec::from_iter(spans).join(" > ")).unwrap();
        }

        fn on_follows_from(&self, span: &Id, cause: &Id, context: Context<'_, S>) {
            let [span, cause] = [span, cause].map(|id| context.span(id).unwrap().name());
            self.0.send(format!("{span} follows {cause}")).unwrap();
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_load_is_a_child_of_its_caller_and_a_refresh_follows_from_it() {
        let (sender, log) = mpsc::channel();
        let _default =
            tracing::subscriber::set_default(tracing_subscriber::registry().with(Log(sender)));
        let rows = Rows::new(timed().build(), |key| {
            info!("the closure runs");
            async move { Ok(Some(key)) }
        });
        for _ in 0..2 {
            value(&rows, 7).instrument(info_span!("request")).await;
            tokio::time::sleep(AGE).await;
        }
        assert_eq!(
            Vec::from_iter(log.try_iter()),
            ["request > load", "refresh follows request", "refresh"]
        );
    }
}
