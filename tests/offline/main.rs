//! The tests that need no broker.

#[path = "../common/mod.rs"]
mod common;

mod auction;
mod observe;
mod simulation;
