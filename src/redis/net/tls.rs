//! Setting up TLS from the builder's PEM text.

use std::fmt::Display;
use std::sync::Arc;

use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};
use tokio_rustls::TlsConnector;

use super::unchecked::AnyCertificate;
use super::url::Transport;
use crate::redis::{Error, ErrorKind};

#[derive(Default)]
pub(in crate::redis) struct Certificates {
    pub(in crate::redis) roots: Option<Vec<u8>>,
    /// A chain and its private key.
    pub(in crate::redis) client: Option<(Vec<u8>, Vec<u8>)>,
}

impl Certificates {
    pub(super) fn into_connector(
        self,
        transport: Transport,
    ) -> Result<Option<TlsConnector>, Error> {
        if transport == Transport::Plain {
            return match self {
                Self { roots: None, client: None } => Ok(None),
                _ => Err(invalid("certificates need a URL that begins with rediss://")),
            };
        }
        // Left to choose, rustls panics in a program that is built with two providers.
        let provider = CryptoProvider::get_default().cloned().unwrap_or_else(|| {
            #[allow(deprecated, reason = "a program that wants post-quantum TLS installs its own")]
            let provider = ring::default_provider();
            _ = provider.clone().install_default();
            Arc::new(provider)
        });
        let algorithms = provider.signature_verification_algorithms;
        let mut roots = RootCertStore::empty();
        match &self.roots {
            Some(pem) => {
                parse(pem)?.into_iter().try_for_each(|it| roots.add(it).map_err(invalid))?;
            }
            None => {
                _ = roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            }
        }
        let config =
            ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let config = config.map_err(invalid)?.with_root_certificates(roots);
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
        Ok(Some(Arc::new(config).into()))
    }
}

fn parse(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, Error> {
    CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>().map_err(invalid)
}

fn invalid(cause: impl Display) -> Error {
    Error::new(ErrorKind::InvalidConfig, format!("cannot set up TLS for Redis: {cause}"))
}
