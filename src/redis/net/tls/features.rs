//! Which of the `redis` crate's TLS features the program has turned on.
//!
//! The first release connected through that crate, so those features changed what it trusted, and they
//! still do. `cfg` cannot see another crate's features, so each is recognised by an item that it adds
//! or takes away. The feature `tls-native-tls` does the same to both items, and so counts as both.

/// Whether `tls-rustls-insecure` is on. A URL alone, which often comes from the environment, must not
/// be able to turn the checks of certificates off.
pub(in crate::redis::net) fn allows_insecure() -> bool {
    // The feature adds this method, and a type's own method takes precedence over a trait's.
    #[allow(dead_code, reason = "it is unused when the feature is on")]
    trait WithoutMethod {
        fn set_danger_accept_invalid_hostnames(&mut self, _: bool) -> StandIn {
            StandIn
        }
    }
    impl WithoutMethod for redis::ConnectionAddr {}

    let mut address = redis::ConnectionAddr::Tcp(String::new(), 0);
    !is_stand_in(|| address.set_danger_accept_invalid_hostnames(false))
}

/// Whether `tls-rustls-webpki-roots` is on.
pub(super) fn trusts_webpki_roots() -> bool {
    // The feature takes this function away, and an import in an inner block shadows an outer item.
    #[allow(dead_code, reason = "it is unused when the feature is off")]
    fn invalidate_cert_bundle() -> StandIn {
        StandIn
    }
    {
        #[allow(unused_imports, reason = "it is unused when the feature is on")]
        use redis::*;
        is_stand_in(invalidate_cert_bundle)
    }
}

/// What our stand-ins for the crate's items return. The crate's own return `()`.
struct StandIn;

/// It does not call the function.
fn is_stand_in<T: 'static>(_: impl FnOnce() -> T) -> bool {
    std::any::TypeId::of::<T>() == std::any::TypeId::of::<StandIn>()
}
