//! How much one transaction may write.
//!
//! A quota or a slow link can make a transaction outlast its time-out, and the same one would fail
//! again. So the allowance starts small, grows while commits are quick, and falls when one is slow.

const FIRST_BYTES: usize = 256 << 10;
/// A commit that succeeds never lowers the allowance below this, since it may be slow at any size.
const SMALL_BYTES: usize = 16 << 10;

#[derive(Debug)]
pub(super) struct Pace {
    allowance: usize,
    /// Up to here the allowance doubles. Beyond, there has been trouble, so it grows by an eighth.
    proven: usize,
    timeout_ms: i64,
}

impl Pace {
    pub fn new(transaction_timeout_ms: u32) -> Self {
        Self {
            allowance: FIRST_BYTES,
            proven: usize::MAX,
            timeout_ms: transaction_timeout_ms.into(),
        }
    }

    /// In bytes. It is at least 1, so a transaction always has room for one record.
    pub fn allowance(&self) -> usize {
        self.allowance
    }

    /// Whether a transaction that took this long may have failed for that reason.
    pub fn is_slow(&self, took_ms: i64) -> bool {
        took_ms > self.timeout_ms / 4
    }

    pub fn committed(&mut self, bytes: usize, took_ms: i64) {
        if took_ms > self.timeout_ms / 2 {
            self.fall_to((bytes / 2).max(SMALL_BYTES));
        } else if !self.is_slow(took_ms) && bytes >= self.allowance / 2 {
            let doubles = self.allowance < self.proven.max(SMALL_BYTES);
            self.allowance += if doubles { self.allowance } else { self.allowance / 8 };
        }
    }

    pub fn failed(&mut self, bytes: usize, took_ms: i64) {
        if self.is_slow(took_ms) {
            self.fall_to((bytes.min(self.allowance) / 8).max(1));
        }
    }

    fn fall_to(&mut self, bytes: usize) {
        self.allowance = self.allowance.min(bytes);
        self.proven = self.allowance;
    }
}
