//! What the behaviour tests share.

pub mod hashers;
mod setup;
mod threads;
mod traffic;

pub use self::setup::*;
pub use self::threads::*;
pub use self::traffic::*;
