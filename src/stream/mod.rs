//! The service on Kafka.
//!
//! ```text
//!  input p ──► Inbox ──► Engine ──► events ───────┐
//!                │          └─────► state changes ├─► one transaction, with the input offsets
//!                └────────────────► dead letters ─┘
//!  state p ──► Restore ──► Engine, offsets
//! ```
//!
//! [`Worker`] runs that against a [`Cluster`], which is Kafka in service and a seeded model in
//! tests. `docs/exactly-once.md` says why it neither loses nor doubles a payment.

pub mod changelog;
mod claim;
mod cluster;
mod crew;
mod dead_letter;
mod decider;
mod inbox;
pub mod kafka;
mod outbox;
mod pace;
mod partition;
mod record;
mod repair;
mod reply;
mod restore;
pub mod routing;
mod runtime;
mod service;
mod shares;
mod slot;
mod status;
mod transaction;
mod trouble;
mod worker;

pub use cluster::{
    Answer, Bounds, Cluster, ClusterError, Committed, Ends, Fetched, Interruption, Notice,
    Obstacle, Offsets, Query, Sent, Source, Stream, Survey,
};
pub use decider::{HOLD_HEADER, RULES_HEADER};
pub use outbox::{Outgoing, Sink};
pub use record::{Header, OwnedRecord, Record};
pub use repair::{Repair, repair};
pub use reply::{REPLY_HEADER, REQUEST_HEADER, Reply};
pub use runtime::{Stop, block_on, blocking};
pub use service::{Checks, run, serve};
pub use status::{PartitionStatus, Status, TopicStatus, status};
pub use worker::{Context, Fatal, Worker};

pub use crate::clock::now_ms;
pub use crate::fault::{Defect, Halt, HaltCause};
