//! Setting up TLS from the builder's PEM text, and connecting with it.

mod features;
mod unchecked;

use std::fmt::Display;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{CertificateError, ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

pub(super) use self::features::allows_insecure;
use self::unchecked::AnyCertificate;
use super::url::Transport;
use crate::redis::{Error, ErrorKind};

#[derive(Default)]
pub(in crate::redis) struct Certificates {
    pub(in crate::redis) roots: Option<Vec<u8>>,
    /// A chain and its private key.
    pub(in crate::redis) client: Option<(Vec<u8>, Vec<u8>)>,
}

pub(super) struct Tls {
    certificates: Certificates,
    transport: Transport,
    connector: Mutex<TlsConnector>,
}

impl Tls {
    /// `None` for a URL without TLS.
    pub(super) fn new(
        certificates: Certificates,
        transport: Transport,
    ) -> Result<Option<Self>, Error> {
        if transport == Transport::Plain {
            return match certificates {
                Certificates { roots: None, client: None } => Ok(None),
                _ => Err(invalid("certificates need a URL that begins with rediss://")),
            };
        }
        let connector = Mutex::new(certificates.connector(transport)?);
        Ok(Some(Self { certificates, transport, connector }))
    }

    /// `name` is the host that the server's certificate has to be for.
    pub(super) async fn connect(
        &self,
        name: &str,
        stream: TcpStream,
    ) -> io::Result<TlsStream<TcpStream>> {
        let name = ServerName::try_from(name.to_owned()).map_err(io::Error::other)?;
        let connector = self.connector.lock().clone();
        let connected = connector.connect(name, stream).await;
        // The system may have been given a new authority, so the next attempt gets its latest list.
        if connected.as_ref().is_err_and(has_unknown_issuer)
            && let Ok(connector) = self.certificates.connector(self.transport)
        {
            *self.connector.lock() = connector;
        }
        connected
    }
}

/// A new authority with the name of an old one shows as a bad signature.
fn has_unknown_issuer(error: &io::Error) -> bool {
    use CertificateError::{BadSignature, UnknownIssuer};
    let cause = error.get_ref().and_then(|cause| cause.downcast_ref());
    matches!(cause, Some(rustls::Error::InvalidCertificate(UnknownIssuer | BadSignature)))
}

impl Certificates {
    fn connector(&self, transport: Transport) -> Result<TlsConnector, Error> {
        // Left to choose, rustls panics in a program that is built with two providers.
        let provider = CryptoProvider::get_default().cloned().unwrap_or_else(|| {
            #[allow(deprecated, reason = "a program that wants post-quantum TLS installs its own")]
            let provider = ring::default_provider();
            _ = provider.clone().install_default();
            Arc::new(provider)
        });
        let algorithms = provider.signature_verification_algorithms;
        let config =
            ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let config = config.map_err(invalid)?.with_root_certificates(self.root_store()?);
        let mut config = match &self.client {
            Some((chain, key)) => {
                // The parser's error could quote a line of the key.
                let key = PrivateKeyDer::from_pem_slice(key)
                    .map_err(|_| invalid("the client's key is not a private key in PEM"))?;
                config.with_client_auth_cert(parse(chain)?, key).map_err(invalid)?
            }
            None => config.with_no_client_auth(),
        };
        if transport == Transport::UncheckedTls {
            config.dangerous().set_certificate_verifier(Arc::new(AnyCertificate(algorithms)));
        }
        Ok(Arc::new(config).into())
    }

    fn root_store(&self) -> Result<RootCertStore, Error> {
        let mut store = RootCertStore::empty();
        if let Some(pem) = &self.roots {
            parse(pem)?.into_iter().try_for_each(|root| store.add(root).map_err(invalid))?;
            return Ok(store);
        }
        store.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        if features::trusts_webpki_roots() {
            store.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
        }
        Ok(store)
    }
}

fn parse(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, Error> {
    CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>().map_err(invalid)
}

fn invalid(cause: impl Display) -> Error {
    Error::new(ErrorKind::InvalidConfig, format!("cannot set up TLS for Redis: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With `--features redis/tls-rustls-webpki-roots`, set `REDIS_HAS_WEBPKI_ROOTS`.
    #[test]
    fn the_bundled_roots_are_trusted_only_if_the_program_asks_for_them() {
        let mut expected = RootCertStore::empty();
        expected.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        if std::env::var_os("REDIS_HAS_WEBPKI_ROOTS").is_some() {
            expected.roots.extend_from_slice(webpki_roots::TLS_SERVER_ROOTS);
        }
        assert!(Certificates::default().root_store().unwrap().roots == expected.roots);
        let own = Certificates { roots: Some(Vec::new()), client: None };
        assert!(own.root_store().unwrap().is_empty());
    }
}
