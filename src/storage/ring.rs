//! Circular doubly linked lists of slots, for the frequency list and the timer wheel.
//!
//! Each ring runs through an anchor that its owner stores. A slot can therefore leave its ring
//! without knowing which one it is in, and two rings join in O(1).

use super::Slot;

const ANCHOR_BIT: u32 = Slot::LIMIT as u32;

/// The number of a ring.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Anchor(pub(crate) u32);

impl Anchor {
    #[inline]
    pub(crate) fn position(self) -> usize {
        self.0 as usize
    }
}

/// A slot or an anchor, in four bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Link(u32);

enum Target {
    Slot(Slot),
    Anchor(Anchor),
}

impl Link {
    #[inline]
    fn target(self) -> Target {
        if self.0 & ANCHOR_BIT == 0 {
            Target::Slot(Slot(self.0))
        } else {
            Target::Anchor(Anchor(self.0 & !ANCHOR_BIT))
        }
    }

    #[inline]
    pub(crate) fn slot(self) -> Option<Slot> {
        match self.target() {
            Target::Slot(slot) => Some(slot),
            Target::Anchor(_) => None,
        }
    }
}

impl From<Slot> for Link {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn from(slot: Slot) -> Self {
        Self(slot.0)
    }
}

impl From<Anchor> for Link {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn from(anchor: Anchor) -> Self {
        Self(anchor.0 | ANCHOR_BIT)
    }
}

/// From an anchor, `next` is the oldest slot and `prev` the newest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Links {
    pub(crate) prev: Link,
    pub(crate) next: Link,
}

impl Links {
    pub(crate) fn empty(anchor: Anchor) -> Self {
        Self { prev: anchor.into(), next: anchor.into() }
    }
}

pub(crate) trait Rings {
    fn slot_links(&self, slot: Slot) -> Links;
    fn slot_links_mut(&mut self, slot: Slot) -> &mut Links;
    fn ring_links(&self, ring: Anchor) -> Links;
    fn ring_links_mut(&mut self, ring: Anchor) -> &mut Links;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn links(&self, at: Link) -> Links {
        match at.target() {
            Target::Slot(slot) => self.slot_links(slot),
            Target::Anchor(ring) => self.ring_links(ring),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn links_mut(&mut self, at: Link) -> &mut Links {
        match at.target() {
            Target::Slot(slot) => self.slot_links_mut(slot),
            Target::Anchor(ring) => self.ring_links_mut(ring),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn join(&mut self, prev: Link, next: Link) {
        self.links_mut(prev).next = next;
        self.links_mut(next).prev = prev;
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn oldest(&self, ring: Anchor) -> Option<Slot> {
        self.ring_links(ring).next.slot()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn push_newest(&mut self, ring: Anchor, slot: Slot) {
        let prev = std::mem::replace(&mut self.ring_links_mut(ring).prev, slot.into());
        self.links_mut(prev).next = slot.into();
        *self.slot_links_mut(slot) = Links { prev, next: ring.into() };
    }

    /// Makes a ring's `oldest` slot its newest.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn rotate(&mut self, ring: Anchor, oldest: Slot) {
        self.join(ring.into(), self.slot_links(oldest).next);
        self.push_newest(ring, oldest);
    }

    fn push_oldest(&mut self, ring: Anchor, slot: Slot) {
        self.join(slot.into(), self.ring_links(ring).next);
        self.join(ring.into(), slot.into());
    }

    /// Takes a slot out of its ring, and returns the ring if that emptied it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn unlink(&mut self, slot: Slot) -> Option<Anchor> {
        let Links { prev, next } = self.slot_links(slot);
        self.join(prev, next);
        match prev.target() {
            Target::Anchor(ring) if prev == next => Some(ring),
            _ => None,
        }
    }

    /// Points the neighbours of an entry that has just moved at its new slot.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn moved_to(&mut self, slot: Slot) {
        let Links { prev, next } = self.slot_links(slot);
        self.links_mut(prev).next = slot.into();
        self.links_mut(next).prev = slot.into();
    }

    /// Moves the whole of `from`, which must not be empty, to the newest end of `to`.
    fn append(&mut self, to: Anchor, from: Anchor) {
        let moved = std::mem::replace(self.links_mut(from.into()), Links::empty(from));
        self.join(self.links(to.into()).prev, moved.next);
        self.join(moved.prev, to.into());
    }

    /// A ring's slots from oldest to newest, for invariant checks. Panics on a broken link.
    fn checked_members(&self, ring: Anchor) -> Vec<Slot> {
        let (mut members, mut at) = (Vec::new(), Link::from(ring));
        loop {
            let next = self.links(at).next;
            assert_eq!(self.links(next).prev, at, "links disagree");
            let Some(slot) = next.slot() else {
                assert_eq!(next, ring.into(), "a ring has two anchors");
                return members;
            };
            members.push(slot);
            at = next;
        }
    }
}
