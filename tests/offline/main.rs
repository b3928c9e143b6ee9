//! The tests that need no broker.

mod auction;
mod backtest;
mod cli;
mod files;
mod files_xlsx;
