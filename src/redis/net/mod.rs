//! Connections to Redis servers, whatever their role.
//!
//! The `redis` crate encodes commands and parses replies. The connections are our own, because the
//! crate's cannot tell a slow server from a long queue, and hide which node a notice came from.
//!
//! A request waits in one of its [`connection`]'s [`lanes`] until there is room in the [`window`] of
//! requests in flight. The [`driver`] moves it along, and judges the server by its [`lag`].

mod connection;
mod connector;
mod driver;
mod home;
mod lag;
mod lanes;
mod pacing;
mod request;
mod tls;
mod url;
mod window;

pub(super) use self::connection::{Connection, Listener};
pub(super) use self::connector::{CONNECT_TIMEOUT, Connector, Credentials, Greeted, Login, Mode};
pub(super) use self::home::Home;
pub(super) use self::lanes::Lane;
pub(super) use self::request::{Replies, Request, convert};
pub(super) use self::tls::Certificates;
pub(super) use self::url::{Address, Servers, Url};
