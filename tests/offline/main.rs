//! The tests that need no broker.

mod adaptive;
mod adaptive_auction;
mod auction;
mod backtest;
mod cli;
mod files;
mod files_xlsx;
mod mechanism;
mod mechanism_allocation;
mod mechanism_markets;
