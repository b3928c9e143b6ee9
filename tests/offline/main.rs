//! The tests that need no broker.

mod auction;
mod observe;
