//! Why a loading cache has no answer.

use std::any::Any;
use std::error::Error;
use std::sync::Arc;
use std::{fmt, io};

use crate::SharedError;

/// Why a [`LoadingCache`](crate::LoadingCache) has no answer for a key. The next call loads again,
/// unless [errors are remembered](crate::LoadingBuilder::remember_errors).
///
/// It is an [`Error`] whenever `E` can be printed, so `?` turns it into an `anyhow::Error`, a
/// `Box<dyn Error>` or an [`io::Error`], even if `E` is not an `Error` itself. It prints as the
/// loader's error does with `{:#}`, which for anyhow includes the causes. An `io::Error` keeps its
/// kind, and it or a boxed error its [`source`](Error::source). To keep an error of another type
/// as the source, use [`with_source`](Self::with_source).
///
/// ```
/// use std::io;
/// use sharded_lfu::{LoadingCache, ShardedLfu};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let names: LoadingCache<u64, String, io::Error> =
///     LoadingCache::new(ShardedLfu::new(10), |_| async { Err(io::ErrorKind::NotConnected.into()) });
/// let error = names.get(&7).await.unwrap_err();
/// assert_eq!(io::Error::from(error).kind(), io::ErrorKind::NotConnected);
/// # }
/// ```
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LoadError<E> {
    /// The loader's own error, which all who waited for it share.
    Failed(Arc<E>),
    /// The loader panicked, with this message.
    Panicked(Arc<str>),
    /// The [`load_timeout`](crate::LoadingBuilder::load_timeout) passed.
    TimedOut,
    /// A loader asked for a key whose load is waiting for that loader.
    Cycle,
    /// The key needs a load, and the caller is not inside a tokio runtime.
    NoRuntime,
    /// The load's task ended without an answer: its runtime has shut down, or user code
    /// such as the weigher panicked while the value was being stored.
    Aborted,
}

impl<E> LoadError<E> {
    pub(crate) fn failed(error: E) -> Self {
        Self::Failed(Arc::new(error))
    }

    pub(super) fn from_panic(payload: &(dyn Any + Send)) -> Self {
        let literal = payload.downcast_ref::<&str>().copied();
        let message = literal.or_else(|| payload.downcast_ref::<String>().map(String::as_str));
        Self::Panicked(message.unwrap_or("no message").into())
    }
}

impl<E: Error + Send + Sync + 'static> LoadError<E> {
    /// Makes an error whose [`source`](Error::source) is the loader's own, so that `?` keeps its
    /// type and its causes: `users.get(&7).await.map_err(LoadError::with_source)?`.
    pub fn with_source(self) -> SharedError {
        match self {
            Self::Failed(error) => SharedError::of(error),
            other => SharedError::of(Arc::new(other)),
        }
    }
}

impl<E: 'static> LoadError<E> {
    /// The loader's error, if it has one of the standard library's catch-all types. A bound of
    /// `E: Error` would find the others, but shut out `anyhow::Error` and boxed errors.
    fn as_std_error(&self) -> Option<&(dyn Error + 'static)> {
        let Self::Failed(error) = self else { return None };
        let error: &dyn Any = &**error;
        match error.downcast_ref::<Box<dyn Error + Send + Sync>>() {
            Some(boxed) => Some(&**boxed),
            None => Some(error.downcast_ref::<io::Error>()?),
        }
    }
}

impl<E> Clone for LoadError<E> {
    fn clone(&self) -> Self {
        match self {
            Self::Failed(error) => Self::Failed(Arc::clone(error)),
            Self::Panicked(message) => Self::Panicked(Arc::clone(message)),
            Self::TimedOut => Self::TimedOut,
            Self::Cycle => Self::Cycle,
            Self::NoRuntime => Self::NoRuntime,
            Self::Aborted => Self::Aborted,
        }
    }
}

impl<E: fmt::Display> fmt::Display for LoadError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Failed(error) => write!(f, "{error:#}"),
            Self::Panicked(message) => write!(f, "the loader panicked: {message}"),
            Self::TimedOut => f.write_str("the load timed out"),
            Self::Cycle => f.write_str("a loader asked for a key whose load is waiting for it"),
            Self::NoRuntime => f.write_str("a load needs a tokio runtime, and the caller has none"),
            Self::Aborted => f.write_str(
                "the load was aborted: its runtime shut down, or storing its value panicked",
            ),
        }
    }
}

impl<E: fmt::Debug + fmt::Display + 'static> Error for LoadError<E> {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.as_std_error()?.source()
    }
}

impl<E: fmt::Debug + fmt::Display + Send + Sync + 'static> From<LoadError<E>> for io::Error {
    fn from(error: LoadError<E>) -> Self {
        let kind = match error.as_std_error().and_then(|error| error.downcast_ref::<Self>()) {
            Some(own) => match own.raw_os_error() {
                Some(code) => return Self::from_raw_os_error(code),
                None => own.kind(),
            },
            None if matches!(error, LoadError::TimedOut) => io::ErrorKind::TimedOut,
            None => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}
