//! The tests that need no broker.

mod auction;
mod wire;
mod wire_evolution;
mod wire_fuzz;
mod wire_values;
