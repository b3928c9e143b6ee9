//! The service on Kafka.
//!
//! ```text
//!  input p ──► Inbox ──► Engine ──► events ───────┐
//!                │          └─────► state changes ├─► one transaction, with the input offsets
//!                └────────────────► dead letters ─┘
//!  state p ──► Restore ──► Engine, offsets
//! ```
//!
//! A payment is neither lost nor doubled because of four rules:
//!
//! 1. All that a record causes commits together with the offset after it, or not at all.
//! 2. Each transaction commits an offset for every partition that it touches, under the group
//!    generation that assigned them. The broker refuses a former owner.
//! 3. A new owner waits until no offset commit is pending, then reads the state to its true end.
//!    It resumes at the offsets in that state, and not at the group's, which people can move.
//! 4. After a failed commit, memory is dropped and restored, because the commit may have happened.
//!
//! [`Worker`] keeps these rules against a [`Cluster`], which is Kafka in service and a seeded model
//! in tests. `docs/exactly-once.md` has the whole argument.

pub mod changelog;
mod cluster;
mod dead_letter;
mod deployment;
mod halt;
mod inbox;
pub mod kafka;
mod outbox;
mod partition;
mod record;
mod restore;
pub mod routing;
mod service;
mod worker;

pub use cluster::{
    Answer, Bounds, Cluster, ClusterError, Committed, Ends, Fetched, Notice, Offsets, Query,
    Source, Stream, Survey,
};
pub use dead_letter::Defect;
pub use deployment::{Repair, repair};
pub use halt::{Halt, HaltCause};
pub use outbox::{Outgoing, Sink};
pub use record::{Header, OwnedRecord, Record};
pub use service::{Checks, Stop, run};
pub use worker::{Context, Fatal, Worker};

/// The wall clock in Unix milliseconds.
pub fn now_ms() -> i64 {
    let since_epoch = std::time::SystemTime::now().duration_since(std::time::UNIX_EPOCH);
    since_epoch.map_or(0, |elapsed| elapsed.as_millis() as i64)
}
