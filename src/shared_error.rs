//! Passing on an error that several callers share.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

type DynError = dyn Error + Send + Sync + 'static;

/// A failed load, with the loader's error as its [`source`](Error::source).
///
/// The callers of one load share its error in an `Arc`. That is an [`Error`] itself only if the
/// loader's is, and `anyhow::Error`, `eyre::Report` and boxed errors are not. This makes `?` work for
/// them, and keeps their whole chain of causes.
///
/// ```
/// use sharded_lfu::{ShardedLfu, SharedError};
///
/// fn port(ports: &ShardedLfu<String, u16>, text: &str) -> anyhow::Result<u16> {
///     let parse = || anyhow::Ok(text.parse()?);
///     Ok(ports.try_get_or_insert_with(text, parse).map_err(SharedError::from)?)
/// }
///
/// let error = port(&ShardedLfu::new(10), "eighty").unwrap_err();
/// assert!(error.root_cause().is::<std::num::ParseIntError>());
/// ```
#[derive(Clone)]
pub struct SharedError(Arc<dyn AsRef<DynError> + Send + Sync>);

impl SharedError {
    /// For an error that is an [`Error`] itself.
    #[cfg(feature = "tokio")]
    pub(crate) fn of<E: Error + Send + Sync + 'static>(error: Arc<E>) -> Self {
        Self(Arc::new(error as Arc<DynError>))
    }
}

impl<E: AsRef<DynError> + Send + Sync + 'static> From<Arc<E>> for SharedError {
    fn from(error: Arc<E>) -> Self {
        Self(error)
    }
}

impl fmt::Debug for SharedError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SharedError").field(&(*self.0).as_ref()).finish()
    }
}

impl fmt::Display for SharedError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the load failed")
    }
}

impl Error for SharedError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some((*self.0).as_ref())
    }
}
