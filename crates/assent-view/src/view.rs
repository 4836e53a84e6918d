//! The view itself: what it is made of, and how events get in.

use std::{
    path::Path,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
};

use assent_core::{
    ConsentEvent, ErasureSecret, Origin, Policies, PolicyConflict, PolicyRevision, Timestamp, Void, VoidError,
};
use parking_lot::{Mutex, RwLock};

use crate::{
    Batch, Keyer, Progress, Reader, ViewError,
    buffer::{Buffer, WARM_AHEAD},
    cache::BlockCache,
    checkpoint::{Basis, Checkpoint, Reading},
    links::{Crowded, Spellings},
    no_filter::NoFilter,
    pack,
    shape::Shapes,
    storage::{Folder, Run, Stored, Volume},
};

/// With this many runs, sealing waits for merging to catch up.
const MOST_RUNS: usize = 96;
/// The two kinds of view have their own folders, so that a release which knows only the first never opens the second.
const PLAIN: &str = "view";
const ERASABLE: &str = "erasable-view";

pub struct View {
    pub(crate) keyer: Keyer,
    /// What checkpoints hold. For an erasable log it only tells one secret from another, and makes no key.
    stored_keyer: Keyer,
    /// For an erasable log.
    pub(crate) secret_id: Option<String>,
    pub(crate) shapes: Arc<Shapes>,
    pub(crate) state: RwLock<State>,
    pub(crate) cache: BlockCache,
    pub(crate) next_serial: AtomicU64,
    /// The newest run's volume, if that run was a full buffer: the next one joins it. It is locked for the whole of a store.
    pub(crate) joinable: Mutex<Option<Arc<Volume>>>,
    /// The last full buffer, stored and emptied. Fresh memory for each would slow a catch-up.
    pub(crate) spare: Mutex<Option<Buffer>>,
    pub(crate) policies: RwLock<Arc<Policies>>,
    single: Mutex<Batch>,
    has_links: AtomicBool,
    pub(crate) crowded: Crowded,
    pub(crate) spellings: OnceLock<Box<Spellings>>,
    /// Last, so that the lock outlives the runs.
    pub(crate) folder: Option<Folder>,
}

pub(crate) struct State {
    /// Shared only while a scan is on, and copied if it is written to meanwhile.
    pub buffer: Arc<Buffer>,
    pub layers: Arc<Layers>,
    /// No act in the view has a later time.
    latest_act: Timestamp,
    /// The same for the layers alone.
    pub latest_in_layers: Timestamp,
    pub noes: NoFilter,
    pub reading: Reading,
    pub basis: Basis,
}

#[derive(Clone, Default)]
pub(crate) struct Layers {
    pub sealed: Option<Sealed>,
    /// Oldest first.
    pub runs: Vec<Arc<Run>>,
}

/// A buffer on its way to becoming a run.
#[derive(Clone)]
pub(crate) struct Sealed {
    pub buffer: Arc<Buffer>,
    pub checkpoint: Arc<Checkpoint>,
}

impl View {
    /// A view that is never stored, for commands that work on files.
    pub fn in_memory() -> Self {
        Self::assemble(None, (Vec::new(), None), None).0
    }

    /// The same with a fixed secret, so that people come in the same order in every run. It is for simulations.
    #[doc(hidden)]
    pub fn in_memory_with_seed(seed: u64) -> Self {
        Self::assemble(None, (Vec::new(), Some(Checkpoint::empty(Keyer::from_seed(seed)))), None).0
    }

    /// The same for an erasable log.
    #[doc(hidden)]
    pub fn erasable_in_memory(secret: &ErasureSecret) -> Self {
        Self::assemble(None, (Vec::new(), None), Some(secret)).0
    }

    /// Opens or creates the view in a state folder, and says how far it had read. A damaged one is set aside.
    pub fn open(state_folder: &Path) -> Result<(Self, Progress), ViewError> {
        let folder = Folder::lock(state_folder, PLAIN)?;
        let stored = folder.load()?;
        Ok(Self::assemble(Some(folder), stored, None))
    }

    /// The same for an erasable log, whose keys are made with the secret. A view from before that is deleted.
    #[doc(hidden)]
    pub fn open_erasable(state_folder: &Path, secret: &ErasureSecret) -> Result<(Self, Progress), ViewError> {
        let folder = Folder::lock(state_folder, ERASABLE)?;
        let stored = folder.load()?;
        if stored.1.as_ref().is_some_and(|checkpoint| checkpoint.keyer != Keyer::derived(secret, "stored")) {
            return Err(ViewError::OtherSecret(state_folder.to_owned()));
        }
        if Self::has_plain(state_folder) {
            let plain = state_folder.join(PLAIN);
            folder.remove_damaged()?;
            std::fs::remove_dir_all(&plain).map_err(ViewError::io(&plain))?;
        }
        Ok(Self::assemble(Some(folder), stored, Some(secret)))
    }

    /// Whether the folder holds a view that [`open_erasable`](Self::open_erasable) would delete.
    #[doc(hidden)]
    pub fn has_plain(state_folder: &Path) -> bool {
        state_folder.join(PLAIN).exists()
    }

    fn assemble(
        folder: Option<Folder>,
        (runs, checkpoint): Stored,
        secret: Option<&ErasureSecret>,
    ) -> (Self, Progress) {
        let empty = || Checkpoint::empty(secret.map_or_else(Keyer::random, |secret| Keyer::derived(secret, "stored")));
        let Checkpoint { keyer: stored_keyer, shapes, policies, progress, latest_act, reading, basis, has_links } =
            checkpoint.unwrap_or_else(empty);
        let keyer = secret.map_or(stored_keyer, |secret| Keyer::derived(secret, "view"));
        let noes = NoFilter::new(runs.is_empty());
        let shapes = Arc::new(Shapes::new(&shapes));
        let next_serial = runs.iter().map(|run| run.volume.name.serial.saturating_add(1)).max().unwrap_or(0).into();
        let layers = Arc::new(Layers { sealed: None, runs: runs.into_iter().map(Arc::new).collect() });
        let view = Self {
            keyer,
            stored_keyer,
            secret_id: secret.map(ErasureSecret::id),
            single: Mutex::new(Batch::new(keyer, secret.is_some(), shapes.clone())),
            shapes,
            state: RwLock::new(State {
                buffer: Arc::default(),
                layers,
                latest_act,
                latest_in_layers: latest_act,
                noes,
                reading,
                basis,
            }),
            cache: BlockCache::default(),
            next_serial,
            joinable: Mutex::default(),
            spare: Mutex::default(),
            policies: RwLock::new(Arc::new(policies)),
            has_links: has_links.into(),
            crowded: Crowded::default(),
            spellings: OnceLock::new(),
            folder,
        };
        (view, progress)
    }

    pub fn keyer(&self) -> Keyer {
        self.keyer
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader::new(self, self.state.read().layers.clone())
    }

    pub fn policies(&self) -> Arc<Policies> {
        self.policies.read().clone()
    }

    /// `Ok(false)` where the very same revision is known already.
    pub fn add_policy(&self, revision: PolicyRevision, arrived: Option<Timestamp>) -> Result<bool, PolicyConflict> {
        Arc::make_mut(&mut self.policies.write()).add(revision, arrived)
    }

    /// `Ok(false)` where the very same void is known already.
    pub fn add_void(&self, void: &Void, arrived: Timestamp) -> Result<bool, VoidError> {
        let mut policies = self.policies.write();
        let mut changed = Policies::clone(&policies);
        let is_new = changed.void(void, arrived)?;
        *policies = Arc::new(changed);
        Ok(is_new)
    }

    /// While this is false, no look-up spends anything on links.
    #[inline]
    pub fn has_links(&self) -> bool {
        self.has_links.load(Ordering::SeqCst)
    }

    /// For a log whose links have yet to be read: from now on an erasure keeps the noes that they may need.
    pub fn expect_links(&self) {
        self.has_links.store(true, Ordering::SeqCst);
    }

    /// As last set, or as stored.
    pub fn basis(&self) -> Basis {
        self.state.read().basis.clone()
    }

    /// It is stored with the next [`seal`](Self::seal).
    pub fn set_basis(&self, basis: Basis) {
        self.state.write().basis = basis;
    }

    /// Adds one event. For many, a [`Batch`] is quicker.
    pub fn record(&self, event: &ConsentEvent<'_>, origin: Option<Origin>) {
        let mut batch = self.single.lock();
        batch.push(&event.subject, &event.act(origin));
        self.apply(&mut batch);
    }

    pub fn batch(&self) -> Batch {
        Batch::new(self.keyer, self.is_erasable(), self.shapes.clone())
    }

    #[doc(hidden)]
    pub fn is_erasable(&self) -> bool {
        self.secret_id.is_some()
    }

    /// Makes the whole batch visible at once, and empties it.
    pub fn apply(&self, batch: &mut Batch) {
        if batch.changes().next().is_some() {
            if batch.has_links {
                self.expect_links();
            }
            let state = &mut *self.state.write();
            state.latest_act = state.latest_act.max(batch.latest_act);
            let buffer = Arc::make_mut(&mut state.buffer);
            for (index, (key, subject, item)) in batch.changes().enumerate() {
                if index % WARM_AHEAD == 0 {
                    buffer.warm_places(batch.keys(index..).take(WARM_AHEAD));
                }
                buffer.add(key, subject, item);
                if pack::is_no(item) {
                    state.noes.insert(key, subject);
                }
            }
        }
        batch.clear();
    }

    /// Whether the writer must [`seal`](Self::seal) before it applies more.
    pub fn is_full(&self) -> bool {
        self.folder.is_some() && self.state.read().buffer.is_full()
    }

    /// Hands all that was applied, with the `progress` that it stands for, to [`store`](Self::store).
    /// `false` while the one before is not stored yet.
    pub fn seal(&self, progress: &Progress) -> bool {
        let is_busy = |layers: &Layers| layers.sealed.is_some() || layers.runs.len() >= MOST_RUNS;
        if is_busy(&self.state.read().layers) {
            return false;
        }
        // Under a heavy load the next buffer fills too, and growing it step by step would copy it each time.
        let spare = self.spare.lock().take();
        let roomy = || spare.unwrap_or_else(|| self.state.read().buffer.as_roomy());
        let next = self.is_full().then(roomy).unwrap_or_default();
        let (shapes, policies, progress) = (self.shapes.to_vec(), Policies::clone(&self.policies()), progress.clone());
        let mut state = self.state.write();
        state.latest_in_layers = state.latest_act;
        let checkpoint = Arc::new(Checkpoint {
            keyer: self.stored_keyer,
            shapes,
            policies,
            progress,
            latest_act: state.latest_act,
            reading: state.reading,
            basis: state.basis.clone(),
            has_links: self.has_links(),
        });
        let sealed = Sealed { buffer: std::mem::replace(&mut state.buffer, Arc::new(next)), checkpoint };
        state.layers = Arc::new(Layers { sealed: Some(sealed), runs: state.layers.runs.clone() });
        true
    }

    /// The runs, and `part` of each buffer, as of one moment.
    pub(crate) fn snapshot(&self, part: impl Fn(&Arc<Buffer>) -> Arc<Buffer>) -> (Vec<Arc<Buffer>>, Vec<Arc<Run>>) {
        let state = self.state.read();
        let sealed = state.layers.sealed.iter().map(|sealed| &sealed.buffer);
        (sealed.chain([&state.buffer]).map(part).collect(), state.layers.runs.clone())
    }
}
