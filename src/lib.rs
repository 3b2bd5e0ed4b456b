//! A concurrent O(1) LFU cache.

#![forbid(unsafe_code)]
