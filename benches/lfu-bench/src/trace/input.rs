//! Opens a file or standard input, and decompresses it by its first bytes.

use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read};
use std::path::Path;

use anyhow::{Result, bail};
use flate2::read::MultiGzDecoder;

pub type Bytes = Box<dyn Read>;

pub fn open(path: &Path) -> Result<Bytes> {
    let mut source: Bytes = match path.to_str() {
        Some("-") => Box::new(io::stdin()),
        _ => Box::new(File::open(path)?),
    };
    let mut magic = Vec::new();
    source.by_ref().take(6).read_to_end(&mut magic)?;
    let whole = Cursor::new(magic.clone()).chain(source);
    Ok(match magic[..] {
        [0x1f, 0x8b, 8, ..] => Box::new(Archive("gzip", MultiGzDecoder::new(whole))),
        // The second form is a skippable frame, which pzstd writes first.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            Box::new(Archive("zstd", zstd::Decoder::new(whole)?))
        }
        [0x1f, 0x8b] | [0x28, 0xb5] | [0x28, 0xb5, 0x2f] => bail!("the archive is truncated"),
        [b'P', b'K', 3, 4, ..] => {
            bail!("this is a zip archive or a spreadsheet; unpack it, or save it as CSV")
        }
        [0xfd, b'7', b'z', b'X', b'Z', 0] | [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A'] => {
            bail!("xz and bzip2 are not read; decompress the file, or pipe it in as `-`")
        }
        _ => Box::new(whole),
    })
}

/// The file's name without `.gz` or `.zst`.
pub fn uncompressed_name(path: &Path) -> String {
    if path == Path::new("-") {
        return "stdin".into();
    }
    let compressed = path.extension().is_some_and(|extension| {
        ["gz", "zst", "zstd"].iter().any(|known| extension.eq_ignore_ascii_case(known))
    });
    let name = match compressed {
        true => path.file_stem(),
        false => path.file_name(),
    };
    name.unwrap_or_default().to_string_lossy().into_owned()
}

/// A decompressor whose errors say what is wrong with the file.
struct Archive<R>(&'static str, R);

impl<R: Read> Read for Archive<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self(kind, decoder) = self;
        decoder.read(buffer).map_err(|error| match error.kind() {
            ErrorKind::Interrupted => error,
            ErrorKind::UnexpectedEof => {
                io::Error::other(format!("the {kind} archive is truncated"))
            }
            _ => io::Error::other(format!("the {kind} archive is damaged: {error}")),
        })
    }
}
