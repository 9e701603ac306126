//! Wrong set-ups. Each must be named by `check`, by `check --connect`, or by `status`.

mod accounts;
mod config;
mod content;
mod overrides;
mod postgres;
mod services;
mod sinks;
mod traffic;
