//! Poor hashers.

use std::hash::{BuildHasherDefault, Hasher};

pub type Constant = BuildHasherDefault<ConstantHasher>;
pub type Identity = BuildHasherDefault<IdentityHasher>;

#[derive(Default)]
pub struct ConstantHasher;

impl Hasher for ConstantHasher {
    fn write(&mut self, _: &[u8]) {}

    fn finish(&self) -> u64 {
        0
    }
}

/// Hashes an integer of up to eight bytes to itself.
#[derive(Default)]
pub struct IdentityHasher(u64);

impl Hasher for IdentityHasher {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.iter().rev().fold(0, |hash, &byte| hash << 8 | u64::from(byte));
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
