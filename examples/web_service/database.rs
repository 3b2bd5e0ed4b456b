//! A table of pages in a database file. It knows nothing of the cache.

use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, Result};
use tokio::sync::Semaphore;
use tokio::task;

pub type PageId = i64;

const READERS: usize = 4;

/// Clones share the connections.
#[derive(Clone)]
pub struct Database {
    readers: Arc<Pool>,
    /// The database runs one write at a time, so this pool has one connection.
    writer: Arc<Pool>,
    /// Each read holds its connection this much longer, to stand in for a slow database.
    pub read_delay: Duration,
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
        // A database that has no file, such as `:memory:`, is visible only to its own connection.
        let is_private = connection.path() == Some("");
        let writer = Pool::new(vec![connection]);
        let readers = if is_private {
            Arc::clone(&writer)
        } else {
            Pool::new((0..READERS).map(|_| Connection::open(path)).collect::<Result<_>>()?)
        };
        Ok(Self { readers, writer, read_delay: Duration::ZERO })
    }

    /// How many reads can run at once.
    pub fn readers(&self) -> usize {
        self.readers.size
    }

    /// Runs `job` on one of the connections for reading.
    pub async fn read<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Connection) -> T + Send + 'static,
    ) -> T {
        let delay = self.read_delay;
        let job = move |connection: &Connection| {
            thread::sleep(delay);
            job(connection)
        };
        Arc::clone(&self.readers).run(job).await
    }

    /// If this future is dropped, the job either never starts or runs to its end.
    pub async fn write<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Connection) -> T + Send + 'static,
    ) -> T {
        Arc::clone(&self.writer).run(job).await
    }
}

struct Pool {
    size: usize,
    idle: Mutex<Vec<Connection>>,
    /// There is a permit for each idle connection.
    permits: Arc<Semaphore>,
}

impl Pool {
    fn new(connections: Vec<Connection>) -> Arc<Self> {
        let size = connections.len();
        Arc::new(Self { size, idle: connections.into(), permits: Arc::new(Semaphore::new(size)) })
    }

    /// Runs `job` on a thread that may block.
    async fn run<T: Send + 'static>(
        self: Arc<Self>,
        job: impl FnOnce(&Connection) -> T + Send + 'static,
    ) -> T {
        // The permit is taken first, so that a queued job waits as a task and not as a thread.
        let permit = Arc::clone(&self.permits).acquire_owned().await.expect("it is never closed");
        let outcome = task::spawn_blocking(move || {
            let connection = self.idle.lock().unwrap().pop().expect("a permit has a connection");
            // The connection goes back even if the job panics, since the permit does.
            let outcome = panic::catch_unwind(AssertUnwindSafe(|| job(&connection)));
            self.idle.lock().unwrap().push(connection);
            drop(permit);
            outcome
        });
        let outcome = outcome.await.expect("the runtime outlives its tasks");
        outcome.unwrap_or_else(|panic| panic::resume_unwind(panic))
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
