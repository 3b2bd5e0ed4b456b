//! TLS that accepts any certificate, for a URL that ends in `#insecure`.

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{DigitallySignedStruct, Error, SignatureScheme};

/// Whether the program has opted in, by turning on the `redis` crate's feature `tls-rustls-insecure`.
/// A URL alone, which often comes from the environment, must not be able to turn the checks off.
///
/// `cfg` cannot see another crate's features. This one adds a method to `ConnectionAddr`, as does
/// `tls-native-tls`, and a type's own method takes precedence over a trait's of the same name.
pub(super) fn is_allowed() -> bool {
    struct IsOn(bool);
    impl From<()> for IsOn {
        fn from((): ()) -> Self {
            Self(true)
        }
    }

    #[allow(dead_code, reason = "it is unused when the feature is on")]
    trait WithoutFeature {
        fn set_danger_accept_invalid_hostnames(&mut self, _: bool) -> IsOn {
            IsOn(false)
        }
    }
    impl WithoutFeature for redis::ConnectionAddr {}

    let mut address = redis::ConnectionAddr::Tcp(String::new(), 0);
    #[allow(clippy::useless_conversion, clippy::unit_arg, reason = "the type varies by feature")]
    IsOn::from(address.set_danger_accept_invalid_hostnames(false)).0
}

/// The server must still hold the key of the certificate that it shows.
#[derive(Debug)]
pub(super) struct AnyCertificate(pub(super) WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
