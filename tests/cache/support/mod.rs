//! What the behaviour tests share.

pub mod hashers;
mod observed;
mod setup;
mod task;
mod threads;
mod traffic;

pub use self::observed::*;
pub use self::setup::*;
pub use self::task::*;
pub use self::threads::*;
pub use self::traffic::*;
