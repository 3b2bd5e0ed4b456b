//! The last keys to be evicted, kept to notice when one is asked for again.

use crate::hash::{KeyHash, scale};

/// One key in this many is watched in a second, far margin, which so reaches as many times further
/// back. Without it, keys that all return a little too late for the near one would go unnoticed.
const FAR_SAMPLE: u32 = 8;

/// Fingerprints, in pairs of near and far. A newer one overwrites an older one.
#[derive(Clone, Default)]
pub(super) struct Ghosts(Box<[[u16; 2]]>);

impl Ghosts {
    pub(super) fn with_room_for(keys: usize) -> Self {
        Self(vec![[0; 2]; keys].into())
    }

    #[inline]
    pub(super) fn add(&mut self, hash: KeyHash) {
        if let Some(pair) = self.0.get_mut(scale(hash.0, self.0.len())) {
            pair[margin(hash)] = hash.0 as u16;
        }
    }

    /// Forgets a key, and returns whether it was among the ghosts.
    #[inline]
    pub(super) fn take(&mut self, hash: KeyHash) -> bool {
        let at = scale(hash.0, self.0.len());
        let is_found = at < self.0.len() && self.0[at][margin(hash)] == hash.0 as u16;
        if is_found {
            self.0[at][margin(hash)] = !(hash.0 as u16);
        }
        is_found
    }
}

/// Which of a pair a key goes in.
#[inline]
fn margin(hash: KeyHash) -> usize {
    usize::from((hash.0 >> u16::BITS).is_multiple_of(FAR_SAMPLE))
}

#[cfg(all(test, not(sharded_lfu_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_ghost_is_met_once_and_by_its_own_key_only() {
        let mut ghosts = Ghosts::with_room_for(50);
        ghosts.add(KeyHash(7));
        assert_eq!([8, 7, 7].map(|hash| ghosts.take(KeyHash(hash))), [false, true, false]);
    }
}
