//! What operators see: metrics, health and a read-only API. All of it shows committed state only.

mod api;
mod auction_json;
mod board;
mod census;
mod holds;
mod http;
mod labels;
mod limits;
mod markets;
mod metrics;
mod sheet;
mod tally;

pub(crate) use api::{bears, names_loopback};
pub use board::{Board, Lag, Stall, View};
pub use http::router;
pub use metrics::Metrics;
pub(crate) use metrics::register;
pub use tally::Tally;
