//! What has lately gone wrong with one partition: whether it must commit apart from the others, and
//! whether it has stalled.

/// How long a partition may wait without a word in the log, and the pause between such words.
const FIRST_WARNING_MS: i64 = 5_000;
const REMINDER_MS: i64 = 15_000;
/// The longest that a failing partition stands back for the others.
const MAX_REST_MS: i64 = 60_000;

/// It outlives restores and rebalances, since those are how a fault comes round again.
#[derive(Debug, Default)]
pub(super) struct Trouble {
    /// The last failed transaction, unless one has committed since.
    failure: Option<Failure>,
    /// Why the last query failed, unless one has been answered since.
    pub unanswered: Option<String>,
    waiting: Option<Waiting>,
}

/// Work with no progress.
#[derive(Debug)]
struct Waiting {
    waited_ms: i64,
    /// What `waited_ms` must reach for the next word in the log.
    warn_at_ms: i64,
    looked_ms: i64,
}

#[derive(Debug)]
struct Failure {
    cause: String,
    /// Whether it was slow, or not the first. One quick failure is most often a rebalance.
    serious: bool,
    rest_until_ms: i64,
    /// How many transactions the worker had committed.
    commits: u64,
}

impl Trouble {
    /// Whether the partition must have transactions of its own, so that it cannot fail others'.
    pub fn is_apart(&self) -> bool {
        self.failure.as_ref().is_some_and(|failure| failure.serious)
    }

    pub fn is_resting(&self, now_ms: i64) -> bool {
        let rest_ms = self.failure.as_ref().map_or(0, |failure| failure.rest_until_ms - now_ms);
        (1..=MAX_REST_MS).contains(&rest_ms)
    }

    /// `commits` is how many transactions the worker has committed for any partition.
    pub fn failed(&mut self, cause: String, slow: bool, took_ms: i64, commits: u64, now_ms: i64) {
        // The worker can do nothing else during an attempt. If others have got through since the
        // last, the fault is this partition's own, and they get most of the time.
        let own = self.failure.as_ref().is_some_and(|last| last.commits != commits);
        let rest_until_ms = now_ms + if own { (4 * took_ms).min(MAX_REST_MS) } else { 0 };
        let serious = slow || self.failure.is_some();
        self.failure = Some(Failure { cause, serious, rest_until_ms, commits });
    }

    pub fn committed(&mut self) {
        self.failure = None;
    }

    pub fn failure(&self) -> Option<&str> {
        self.failure.as_ref().map(|failure| &*failure.cause)
    }

    /// There has been progress, or there is nothing to do.
    pub fn relax(&mut self) {
        self.waiting = None;
    }

    pub fn is_waiting(&self) -> bool {
        self.waiting.is_some()
    }

    /// There is work. Returns how long it has waited, and whether it is time to say so. The time
    /// since the last call is added only if it `counts`.
    pub fn wait(&mut self, counts: bool, now_ms: i64) -> (i64, bool) {
        let first = Waiting { waited_ms: 0, warn_at_ms: FIRST_WARNING_MS, looked_ms: now_ms };
        let waiting = self.waiting.get_or_insert(first);
        let elapsed_ms = now_ms - std::mem::replace(&mut waiting.looked_ms, now_ms);
        waiting.waited_ms += if counts { elapsed_ms.max(0) } else { 0 };
        let warn = waiting.waited_ms >= waiting.warn_at_ms;
        if warn {
            waiting.warn_at_ms = waiting.waited_ms + REMINDER_MS;
        }
        (waiting.waited_ms, warn)
    }
}
