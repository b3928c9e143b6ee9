//! The first release, as a program outside this crate relies on it.
//!
//! Every match here has no wildcard and every struct is written whole, so a new variant or field
//! stops these files from compiling, as it would stop that program. Every expected value is what
//! the release gives. Mend the library when one fails, and leave the test as it is.

mod auction;
mod codes;
mod mechanism;
mod settings;
mod wire;
