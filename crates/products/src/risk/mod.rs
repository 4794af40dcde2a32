//! What concerns many trades together.

pub mod cva;
