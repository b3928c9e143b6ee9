//! The tests that need no broker.

#[path = "../common/mod.rs"]
mod common;

mod auction;
mod simulation;
mod adaptive;
mod adaptive_auction;
mod auction;
mod mechanism;
mod mechanism_allocation;
mod mechanism_markets;
