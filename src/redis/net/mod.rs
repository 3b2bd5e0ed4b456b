//! Connections to Redis servers, whatever their role.
//!
//! The `redis` crate encodes commands and parses replies. The connections are our own, because the
//! crate's cannot tell a slow server from a long queue, and hide which node a notice came from.

mod connection;
mod connector;
mod driver;
mod home;
mod pacing;
mod tls;
mod unchecked;
mod url;

pub(super) use self::connection::{Connection, Lane, Listener, Replies, Request, convert};
pub(super) use self::connector::{CONNECT_TIMEOUT, Connector, Credentials, Greeted, Login, Mode};
pub(super) use self::home::Home;
pub(super) use self::tls::Certificates;
pub(super) use self::url::{Address, Servers, Url};
