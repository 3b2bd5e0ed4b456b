//! Reading a URL. No error quotes it, because it may hold a password.

use std::path::PathBuf;

use redis::{ConnectionAddr, IntoConnectionInfo};

use super::{Login, tls};
use crate::redis::{Error, ErrorKind};

const SENTINEL_PORT: u16 = 26379;

const PLAIN_FORM: &str = "redis://[[user]:password@]host[:port][/database]";
const SENTINEL_FORM: &str =
    "redis+sentinel://[[user]:password@]host[:port][,host[:port]...]/name[/database]";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::redis) enum Address {
    Tcp(String, u16),
    Unix(PathBuf),
}

pub(in crate::redis) struct Url {
    pub(in crate::redis) servers: Servers,
    pub(super) transport: Transport,
    pub(super) login: Option<Login>,
    pub(super) database: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Transport {
    Plain,
    Tls,
    /// The server's certificate is not checked.
    UncheckedTls,
}

#[derive(Clone)]
pub(in crate::redis) enum Servers {
    /// A primary, or any node of a cluster.
    One(Address),
    Sentinels {
        addresses: Vec<Address>,
        primary_name: String,
        login: Option<Login>,
    },
}

impl Url {
    pub(in crate::redis) fn parse(url: &str) -> Result<Self, Error> {
        let (parsed, form) = match url.split_once("+sentinel://") {
            Some((scheme, rest)) if !scheme.contains(':') => {
                (Self::parse_sentinel(scheme, rest), SENTINEL_FORM)
            }
            _ => (Self::parse_plain(url), PLAIN_FORM),
        };
        parsed.map_err(|cause| {
            let message = format!("bad Redis URL ({cause}): expected {form}, percent-encoded");
            Error::new(ErrorKind::InvalidConfig, message)
        })
    }

    fn parse_plain(url: &str) -> Result<Self, String> {
        let info = url.into_connection_info().map_err(|error| error.to_string())?;
        let (address, transport) = match info.addr().clone() {
            ConnectionAddr::Tcp(host, port) => (Address::Tcp(host, port), Transport::Plain),
            ConnectionAddr::TcpTls { host, port, insecure: false, .. } => {
                (Address::Tcp(host, port), Transport::Tls)
            }
            ConnectionAddr::TcpTls { host, port, .. } if tls::allows_insecure() => {
                (Address::Tcp(host, port), Transport::UncheckedTls)
            }
            ConnectionAddr::Unix(path) => (Address::Unix(path), Transport::Plain),
            _ => return fail("#insecure needs the redis crate's feature tls-rustls-insecure"),
        };
        let settings = info.redis_settings();
        let login = settings.password().map(|password| Login {
            user: settings.username().unwrap_or_default().to_owned(),
            password: password.to_owned(),
        });
        Ok(Self { servers: Servers::One(address), transport, login, database: settings.db() })
    }

    /// Each Sentinel's address is put into a plain URL of its own, and read from that.
    fn parse_sentinel(scheme: &str, rest: &str) -> Result<Self, String> {
        let (rest, fragment) = rest.split_at(rest.find('#').unwrap_or(rest.len()));
        if !["", "#insecure"].contains(&fragment) {
            return fail("only `insecure` may follow a #");
        }
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
        let (primary_name, database) = path.split_once('/').unwrap_or((path, ""));
        let (login, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
        if primary_name.is_empty() || path.contains('@') {
            return fail("the name of the primary is missing");
        }
        let (mut addresses, mut last) = (Vec::new(), None);
        for host in hosts.split(',') {
            let has_port = host.rsplit(']').next().is_some_and(|end| end.contains(':'));
            let port = if has_port { String::new() } else { format!(":{SENTINEL_PORT}") };
            let url = format!("{scheme}://{login}{host}{port}/{database}{fragment}");
            let url = Self::parse_plain(&url)?;
            if let Servers::One(address) = &url.servers {
                addresses.push(address.clone());
            }
            last = Some(url);
        }
        let (primary_name, login) = (primary_name.to_owned(), sentinel_login(query)?);
        let servers = Servers::Sentinels { addresses, primary_name, login };
        last.map_or_else(|| fail("no Sentinel is named"), |url| Ok(Self { servers, ..url }))
    }
}

fn sentinel_login(query: &str) -> Result<Option<Login>, String> {
    // In a query a plus stands for a space, which a password's owner would not expect.
    let url = redis::parse_redis_url(&format!("redis://host?{}", query.replace('+', "%2B")));
    let (mut user, mut password) = (String::new(), None);
    for (option, value) in url.iter().flat_map(|url| url.query_pairs()) {
        match &*option {
            "sentinel_username" => user = value.into_owned(),
            "sentinel_password" => password = Some(value.into_owned()),
            _ => return fail("the only options are sentinel_username and sentinel_password"),
        }
    }
    Ok(password.map(|password| Login { user, password }))
}

fn fail<T>(cause: &str) -> Result<T, String> {
    Err(cause.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sentinel_url_gives_each_part_to_its_owner() {
        let text = "rediss+sentinel://app:a%40b@one,[::1],[::1]:5/main/3?sentinel_password=c+%26";
        let url = Url::parse(text).unwrap();
        let Servers::Sentinels { addresses, primary_name, login } = url.servers else { panic!() };
        let tcp = |host: &str, port| Address::Tcp(host.to_owned(), port);
        assert_eq!(addresses, [tcp("one", 26379), tcp("::1", 26379), tcp("::1", 5)]);
        assert_eq!((&*primary_name, url.database, url.transport), ("main", 3, Transport::Tls));
        let pair = |login: Option<Login>| login.map(|it| it.user + ":" + &it.password).unwrap();
        assert_eq!([pair(url.login), pair(login)], ["app:a@b", ":c+&"]);
    }

    #[test]
    fn a_bad_sentinel_url_is_refused_without_its_password() {
        for rest in
            ["one", "one/", "/main", "one,/main", "one:x/main", "one/main/x", "one/main?x=1"]
        {
            for password in ["hunter2", "hunter2/", "#hunter2"] {
                let url = format!("redis+sentinel://:{password}@{rest}");
                let error = Url::parse(&url).err().expect(rest).to_string();
                assert!(error.contains(SENTINEL_FORM) && !error.contains("hunter2"), "{error}");
            }
        }
    }
}
