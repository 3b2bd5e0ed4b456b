//! A table of pages in a database file. It knows nothing of the cache.

use std::panic;
use std::path::Path;
use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension, Result};
use tokio::sync::Mutex;
use tokio::task;

pub type PageId = i64;

/// Clones share one connection.
#[derive(Clone)]
pub struct Database {
    connection: Arc<Mutex<Connection>>,
}

impl Database {
    /// Opens or creates the file. If it has no pages, it gets pages 1 to `sample_pages`.
    pub fn open(path: &Path, sample_pages: u32) -> Result<Self> {
        let connection = Connection::open(path)?;
        connection.execute_batch(
            "PRAGMA journal_mode = WAL;
             PRAGMA synchronous = NORMAL;
             CREATE TABLE IF NOT EXISTS pages (id INTEGER PRIMARY KEY, body BLOB NOT NULL);",
        )?;
        connection.execute(
            "WITH RECURSIVE ids (id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids LIMIT ?1)
             INSERT INTO pages
             SELECT id, CAST(format('Page %-194d\n', id) AS BLOB) FROM ids
             WHERE NOT EXISTS (SELECT 1 FROM pages)",
            [sample_pages],
        )?;
        Ok(Self { connection: Arc::new(Mutex::new(connection)) })
    }

    /// Runs `job` on a thread that may block. If this future is dropped, the job either never
    /// starts or runs to its end.
    pub async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Connection) -> T + Send + 'static,
    ) -> T {
        // Locked first, so that a queued job waits as a task and not as a thread.
        let connection = Arc::clone(&self.connection).lock_owned().await;
        task::spawn_blocking(move || job(&connection))
            .await
            .unwrap_or_else(|error| panic::resume_unwind(error.into_panic()))
    }
}

pub fn select_page(connection: &Connection, id: PageId) -> Result<Option<Vec<u8>>> {
    let mut select = connection.prepare_cached("SELECT body FROM pages WHERE id = ?1")?;
    select.query_row([id], |row| row.get(0)).optional()
}

pub fn store_page(connection: &Connection, id: PageId, body: &[u8]) -> Result<()> {
    let mut replace = connection.prepare_cached("REPLACE INTO pages VALUES (?1, ?2)")?;
    replace.execute((id, body)).map(drop)
}
