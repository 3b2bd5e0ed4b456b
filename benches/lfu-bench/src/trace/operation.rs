//! The words for reads and writes in the traces of web servers, caches, object stores and disks.

use super::text::is_among;

const READS: &str = "get gets gat gats head mget hget hmget hgetall lookup fetch select \
    read r rs ra";

const OTHERS: &str = "post put patch delete options connect trace purge list copy \
    set setex mset hset add replace cas append prepend incr decr touch expire del unlink \
    insert update remove evict invalidate write w ws d flush trim discard";

#[derive(Clone, Copy, PartialEq)]
pub enum Operation {
    Read,
    Other,
}

impl Operation {
    /// Goes by the first word, so that `GET_LEASE`, `GetObject` and `REST.GET.OBJECT` are reads.
    pub fn of(cell: &[u8]) -> Option<Self> {
        if !cell.iter().all(|byte| byte.is_ascii_alphabetic() || b"_.".contains(byte)) {
            return None;
        }
        let name = cell.strip_prefix(b"REST.").unwrap_or(cell);
        let ends_word = |pair: &[u8]| {
            !pair[1].is_ascii_alphabetic()
                || (pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase())
        };
        match &name[..name.windows(2).position(ends_word).map_or(name.len(), |at| at + 1)] {
            verb if is_among(verb, READS) => Some(Self::Read),
            verb if is_among(verb, OTHERS) => Some(Self::Other),
            _ => None,
        }
    }
}
