//! A second copy of a request, for when the answer to the first turns out to be of no use.

use std::any::Any;
use std::sync::Arc;

use bytes::Bytes;
use http::Request;
use http_body_util::{Empty, Full};

use super::Exchange;

impl<S: Clone, B: 'static> Exchange<S, B> {
    /// For a request without a body. `None` if no empty body of its type can be made.
    pub(super) fn duplicate(&self) -> Option<Self> {
        let mut request = Request::new(empty_body()?);
        *request.method_mut() = self.request.method().clone();
        *request.uri_mut() = self.request.uri().clone();
        *request.version_mut() = self.request.version();
        *request.headers_mut() = self.request.headers().clone();
        *request.extensions_mut() = self.request.extensions().clone();
        Some(Self { store: Arc::clone(&self.store), service: self.service.clone(), request })
    }
}

/// The layer takes any body, so it cannot ask for `Default`: hyper's `Incoming` has none.
fn empty_body<B: 'static>() -> Option<B> {
    default_if_same::<axum::body::Body, B>()
        .or_else(default_if_same::<String, B>)
        .or_else(default_if_same::<Empty<Bytes>, B>)
        .or_else(default_if_same::<Full<Bytes>, B>)
}

fn default_if_same<Known: Default + 'static, B: 'static>() -> Option<B> {
    let mut body = None::<B>;
    *(&mut body as &mut dyn Any).downcast_mut::<Option<Known>>()? = Some(Known::default());
    body
}
