//! What Redis holds for a key. `docs/redis.md` gives the layout.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use serde::Serialize;

use crate::snapshot::codec;

const VERSION: u8 = 1;

/// A record's first bytes, which tell it from every other: its version, kind and token.
pub(super) const IDENTITY_LEN: usize = 2 + size_of::<Token>();

/// Names one lease, and the record that its load stores. It is an [`Epoch`] and a [`Nonce`], or
/// else all random, if its writer knew no epoch.
pub(super) type Token = [u8; 16];

/// Names a stretch of time in which a server has lost no invalidation. A token of another is void.
pub(super) type Epoch = [u8; 8];

/// Each epoch begins with this. A random token seldom does, and its record is then only a miss.
pub(super) const EPOCH_MARK: &[u8; 3] = b"e1:";

pub(super) type Nonce = [u8; 8];

pub(super) fn new_nonce() -> Nonce {
    RandomState::new().hash_one(()).to_be_bytes()
}

/// Names one run of one server. A server that restarts from its disk, or a replica that is
/// promoted, may have missed invalidations, so records from another run do not count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ServerRun(pub(super) u64);

impl ServerRun {
    /// For a user who may not ask.
    pub(super) const UNKNOWN: Self = Self(0);

    pub(super) fn may_be(self, other: Self) -> bool {
        self == other || self == Self::UNKNOWN || other == Self::UNKNOWN
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Value = 0,
    Absent = 1,
    /// A value that took the place of one that its writer could not decode.
    Replacement = 2,
}

pub(super) struct Record<'bytes> {
    pub(super) kind: Kind,
    pub(super) token: Token,
    pub(super) server: ServerRun,
    /// When the load ended, since the Unix epoch by the server's clock.
    pub(super) loaded_at: Duration,
    pub(super) payload: &'bytes [u8],
}

impl<'bytes> Record<'bytes> {
    pub(super) fn parse(bytes: &'bytes [u8]) -> Option<Self> {
        let (&[VERSION, kind], rest) = bytes.split_first_chunk()? else { return None };
        let (&token, rest) = rest.split_first_chunk()?;
        let (&server, rest) = rest.split_first_chunk()?;
        let (&millis, payload) = rest.split_first_chunk()?;
        let kinds = [Kind::Value, Kind::Absent, Kind::Replacement];
        Some(Self {
            kind: kinds.into_iter().find(|&known| known as u8 == kind)?,
            token,
            server: ServerRun(u64::from_be_bytes(server)),
            loaded_at: Duration::from_millis(u64::from_be_bytes(millis)),
            payload,
        })
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let (server, millis) = (self.server.0, self.loaded_at.as_millis() as u64);
        let head = [VERSION, self.kind as u8];
        [&head[..], &self.token, &server.to_be_bytes(), &millis.to_be_bytes(), self.payload]
            .concat()
    }
}

/// A value's payload, unless it does not encode or is over `max_bytes`.
pub(super) fn payload_of(value: &impl Serialize, max_bytes: usize) -> Option<Vec<u8>> {
    let mut payload = Vec::new();
    codec::encode(value, &mut payload).ok()?;
    (payload.len() <= max_bytes).then_some(payload)
}
